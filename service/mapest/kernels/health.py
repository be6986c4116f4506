"""Deciding whether a reading is fused, and whether it may teach. Fusing it is the method's job.

A run of rejections ends in a *recovery*: the states are widened and take the reading. `trust` keeps the
history that the decisions here rest on.
"""

import math

from mapest.kernels.jit import Record, finite, inlined, kernel
from mapest.kernels.layout import DEGRADED, FAILED, FAULT, FUSED, MISSING, OK, OUT_OF_RANGE, REJECTED, STUCK
from mapest.kernels.stuck import FAR, is_frozen, is_stuck

RECOVER_AFTER = 10  # rejections in a row that agree with each other: a true change, not a burst of spikes
RECOVER_FRESH = 2  # the same, when the states hold only their first guess
RECOVER_ANYWAY = 50
ABSURD = 1e6  # times the prediction's size: an error code or a corrupted word, however long it lasts
ALIVE = 100  # readings; one that lies still for longer may be dead


@inlined
def is_absurd(sensor: Record) -> bool:
    size = abs(sensor.predicted) + FAR * math.sqrt(sensor.variance)
    return bool(abs(sensor.reading - sensor.predicted) > ABSURD * size)


@inlined
def judge(w: Record, j: int) -> None:
    """Give the verdict on sensor j's present reading, from its prediction and its history."""
    sensor = w.sensors[j]
    if not finite(sensor.predicted + sensor.variance):
        sensor.verdict = FAILED
    elif is_absurd(sensor):
        sensor.verdict = REJECTED
    elif w.protect and is_stuck(sensor):
        sensor.verdict = STUCK
    elif (sensor.reading - sensor.predicted) ** 2 <= sensor.gate * sensor.gate * sensor.variance:
        sensor.verdict = FUSED
        if sensor.tainted and sensor.reading != sensor.last:
            sensor.reopens = free_variables(w, j)
    else:
        judge_outlier(w, j)
    sensor.recovering = sensor.reopens != 0
    trusted = sensor.probation <= 0.0 and not sensor.recovering and not is_frozen(sensor)
    trusted &= not sensor.contested and (sensor.rejections == 0 or sensor.erratic < 1.5 or sensor.overruled)
    sensor.teaches = sensor.verdict == FUSED and (trusted or not w.protect)


@kernel
def judge_outlier(w: Record, j: int) -> None:
    sensor, free = w.sensors[j], free_variables(w, j)
    sensor.verdict, sensor.outvoted = REJECTED, sensor.reads_states and not free
    if free and sensor.overruled and sensor.reads_states and sensor.reach and not has_jumped(sensor):
        sensor.verdict = FUSED
    elif free:
        enough = RECOVER_FRESH if sensor.fresh else RECOVER_AFTER
        if (sensor.agreeing >= enough and not has_jumped(sensor)) or sensor.rejections >= RECOVER_ANYWAY:
            sensor.verdict, sensor.reopens = FUSED, free
    elif sensor.overruled and sensor.variables >> w.n_states:
        # Only parameters can explain it. Spikes are still told by the size of its usual disagreement.
        spike = abs(sensor.reading - sensor.predicted) > 5.0 * sensor.usual_miss
        sensor.verdict = REJECTED if spike else FUSED


@inlined
def has_jumped(sensor: Record) -> bool:
    """Whether the innovation is far from the one before, and from where it was heading."""
    innovation = sensor.reading - sensor.predicted
    # Without states to smooth it, a wrong model's error changes with each operating point.
    allowed = FAR * math.sqrt(sensor.variance) + (0.3 if sensor.reads_states else 0.6) * abs(innovation)
    change = innovation - sensor.last_innovation
    return not min(abs(change), abs(change - sensor.trend)) <= allowed


@kernel
def vouched_variables(w: Record, j: int) -> int:
    """Mask of the variables that healthy sensors other than j are reading."""
    vouched = 0
    for k in range(w.n_sensors):
        other = w.sensors[k]
        healthy = other.rejections == 0 and other.probation <= 0.0 and not other.fresh and other.repeats < 10
        healthy &= other.standing >= RECOVER_AFTER or other.still < ALIVE or w.sensors[j].still >= ALIVE
        if k != j and healthy and other.unfused <= RECOVER_AFTER + max(other.period, other.hold):
            vouched |= other.variables
    return vouched


@inlined
def free_variables(w: Record, j: int) -> int:
    """Mask of what may jump to explain sensor j: its states, or else its plain parameters that drift."""
    unvouched = w.sensors[j].variables & ~vouched_variables(w, j)
    return int(unvouched & ((1 << w.n_states) - 1) or unvouched & w.drifting)


@inlined
def overall_status(w: Record) -> int:
    status = (
        FAULT
        if w.failed
        else DEGRADED
        if w.unknown_inputs | w.suspect_inputs & w.used_inputs or w.clock.jumps > 1
        else OK
    )
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        if sensor.verdict == FAILED:
            status = FAULT
        elif sensor.verdict == MISSING:
            status = max(
                status,
                OK
                if sensor.silent < max(sensor.period, sensor.hold) and sensor.unfused <= sensor.silent
                else DEGRADED,
            )
        elif sensor.verdict != FUSED or sensor.probation > 0.0:
            status = max(status, DEGRADED)
    return status


@inlined
def screen(w: Record, sensor: Record) -> bool:
    """Whether there is a reading to predict and judge. If not, this gives the verdict."""
    sensor.verdict, sensor.reopens = MISSING, 0
    sensor.recovering = sensor.teaches = sensor.outvoted = False
    if sensor.reading != sensor.reading or w.unknown_inputs & sensor.inputs:
        return False
    if sensor.reading == sensor.last and sensor.silent + 1 < max(sensor.period, sensor.hold) and w.protect:
        return False
    if not (finite(sensor.reading) and sensor.low <= sensor.reading <= sensor.high):
        sensor.verdict = OUT_OF_RANGE
        return False
    return True
