"""Inputs and readings: taking them from a sample, and reporting them with the estimate."""

import math

from mapest.kernels.inputs import record_inputs, take_input
from mapest.kernels.jit import Array, Record, finite, has, inlined
from mapest.kernels.layout import MISSING
from mapest.kernels.trust import record_verdicts


@inlined
def close_signals(w: Record) -> None:
    record_inputs(w)
    record_verdicts(w)


@inlined
def open_signals(w: Record, afresh: bool) -> None:
    """A new step has no readings yet. Inputs are held."""
    w.open, w.inputs_moved, w.blind = True, False, 0
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        sensor.reading = sensor.predicted = sensor.variance = math.nan
        sensor.distance = math.inf
        sensor.verdict = MISSING
        sensor.recovering = sensor.teaches = sensor.outvoted = False
        sensor.fresh |= afresh


@inlined
def take_signals(w: Record, sample: Array) -> bool:
    """Merge a sample into the present step. True if the step's correction has to be done (again).

    The newest value of an input wins. Of a sensor's valid readings, the one nearest the step's time does.
    """
    revised = False
    for i in range(w.n_inputs):
        if sample[1 + i] == sample[1 + i]:
            revised |= take_input(w, i, sample[1 + i])
    for j in range(w.n_sensors):
        sensor, value = w.sensors[j], sample[1 + w.n_inputs + j]
        distance = w.clock.distance if finite(value) and sensor.low <= value <= sensor.high else w.clock.step
        if value == value and distance < sensor.distance:
            sensor.reading, sensor.distance = value, distance
            revised = True
    return revised


@inlined
def publish_values(w: Record) -> bool:
    """Put `w.values` into the estimate if all are finite. Otherwise the last ones stay."""
    count, probe = 2 * (w.n_outputs + w.n_maps), 0.0
    for k in range(count):
        probe += w.values[k] * 0.0
    for k in range(count if probe == 0.0 else 0):
        w.estimate[k] = w.values[k]
    return probe == 0.0


@inlined
def report_signals(w: Record, status: int) -> None:
    """Fill the part of the estimate that follows the method's own values."""
    tail = w.estimate[2 * (w.n_outputs + w.n_maps) :]
    tail[0], tail[1] = w.clock.newest, status
    for i in range(w.n_inputs):
        tail[2 + i] = math.nan if has(w.unknown_inputs, i) else w.signal[i]
    tail, n = tail[2 + w.n_inputs :], w.n_sensors
    for j in range(n):
        sensor = w.sensors[j]
        tail[j] = sensor.reading
        tail[n + j] = sensor.predicted
        tail[2 * n + j] = math.sqrt(sensor.variance)
        tail[3 * n + j] = sensor.verdict
