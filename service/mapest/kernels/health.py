"""Deciding whether a reading is fused. Fusing it is the method's job."""

import math

from mapest.kernels.jit import Record, finite, inlined
from mapest.kernels.layout import DEGRADED, FAILED, FAULT, FUSED, OK, REJECTED

RECOVER_AFTER = 10  # rejections in a row that show a true change rather than a burst of spikes
ABSURD = 1e6  # times the prediction's size: an error code or a corrupted word, however long it lasts


@inlined
def judge(sensor: Record) -> int:
    """The verdict on the present reading, given its prediction. May set `sensor.recovering`."""
    if not finite(sensor.predicted + sensor.variance):
        return FAILED
    miss, tolerance = abs(sensor.reading - sensor.predicted), sensor.gate * math.sqrt(sensor.variance)
    if miss <= tolerance:
        return FUSED
    if sensor.rejections >= RECOVER_AFTER and miss < ABSURD * (abs(sensor.predicted) + tolerance):
        sensor.recovering = True
        return FUSED
    return REJECTED


@inlined
def record_verdicts(w: Record) -> None:
    """Add the present step, which can no longer change, to each sensor's history."""
    failed = w.failed
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        sensor.counts[sensor.verdict] += 1
        sensor.recoveries += sensor.recovering
        failed |= sensor.verdict == FAILED
        if sensor.verdict == REJECTED:
            sensor.rejections += 1
        elif sensor.verdict == FUSED:
            sensor.rejections = 0
            w.signal[w.n_inputs + j] = sensor.reading
    w.failures += failed
    w.failed = False


@inlined
def overall_status(w: Record) -> int:
    status = FAULT if w.failed else DEGRADED if w.unknown_inputs else OK
    for j in range(w.n_sensors):
        verdict = w.sensors[j].verdict
        status = max(status, OK if verdict == FUSED else FAULT if verdict == FAILED else DEGRADED)
    return status
