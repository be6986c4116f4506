"""Deciding whether a reading is fused, and whether it may teach. Fusing it is the method's job.

A run of rejections ends in a *recovery*: the states are widened and take the reading. `trust` keeps the
history that the decisions here rest on.
"""

import math

from mapest.kernels.frame.magnitude import forget_magnitude, is_unheard_of
from mapest.kernels.frame.readings import beside, interval_of
from mapest.kernels.frame.signals import Signals, is_in_range
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.records import (
    FAILED,
    FUSED,
    MISSING,
    OUT_OF_RANGE,
    REJECTED,
    STUCK,
    Guard,
    Trust,
)
from mapest.kernels.protection.stuck import FAR, is_frozen, is_stuck
from mapest.kernels.runtime.arithmetic import clip, finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask

RECOVER_AFTER = 10  # rejections in a row that agree with each other: a true change, not a burst of spikes
RECOVER_FRESH = 2  # the same, when the states hold only their first guess
RECOVER_ANYWAY = 50
ABSURD = 1e6  # times the prediction's size: an error code or a corrupted word, however long it lasts
ALIVE = 100  # readings; a sensor that lies still for longer may be dead


@inlined
def open_verdicts(model: Model, guard: Guard, afresh: bool) -> None:
    guard.taught = guard.blocked_before = 0
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        sensor.reading = sensor.predicted = sensor.innovation = sensor.variance = math.nan
        sensor.verdict = MISSING
        sensor.recovering = sensor.teaches = sensor.outvoted = False
        sensor.fresh |= afresh


@inlined
def screen(model: Model, signals: Signals, guard: Guard, j: int) -> bool:
    """Whether sensor j has a reading to predict and judge. If not, this gives the verdict."""
    spec, sensor, reading = model.sensors[j], guard.sensors[j], signals.readings[j]
    sensor.reading, sensor.verdict, sensor.reopens = reading, MISSING, 0
    sensor.recovering = sensor.teaches = sensor.outvoted = False
    if reading != reading or (signals.unknown | signals.waiting) & spec.inputs:
        return False
    if reading == sensor.last and sensor.silent + 1 < max(spec.period, sensor.hold) and model.protect:
        return False  # the last poll's value again
    if not is_in_range(spec, reading):
        sensor.verdict = OUT_OF_RANGE
        return False
    return True


@inlined
def judge(
    model: Model, guard: Guard, j: int, predicted: float, S: float, noise: float, gate: float, watchful: bool
) -> None:
    """Give the verdict on sensor j's present reading. Only a `watchful` method finds it stuck."""
    spec, sensor = model.sensors[j], guard.sensors[j]
    sensor.noise, sensor.low, sensor.high = noise, sensor.reading, sensor.reading
    if spec.coarse:
        sensor.low, sensor.high = interval_of(spec, sensor.reading, sensor.reading == sensor.last, noise)
    note_prediction(spec, sensor, predicted, S)
    innovation = sensor.innovation
    if model.predicts:
        sensor.absurd = abs(innovation) > ABSURD * (abs(sensor.predicted) + FAR * math.sqrt(S))
    else:
        sensor.absurd = is_unheard_of(sensor.magnitude, sensor.reading)
    if model.predicts and not finite(predicted + S):
        sensor.verdict = FAILED
    elif sensor.absurd:
        sensor.verdict = REJECTED
    elif watchful and is_stuck(spec, sensor):
        sensor.verdict = STUCK
    elif innovation * innovation <= gate * gate * S or gate == math.inf:
        sensor.verdict = FUSED
        if sensor.tainted and sensor.reading != sensor.last:
            sensor.reopens = free_variables(model, guard, j)
    else:
        judge_outlier(model, guard, j)
    sensor.recovering = sensor.reopens != 0
    trusted = sensor.probation <= 0.0 and not sensor.recovering and not is_frozen(sensor)
    trusted &= not sensor.contested and (sensor.rejections == 0 or sensor.erratic < 1.5 or sensor.overruled)
    sensor.teaches = sensor.verdict == FUSED and (trusted or not model.protect)


@inlined
def note_prediction(spec: Sensor, sensor: Trust, predicted: float, S: float) -> None:
    sensor.predicted, sensor.variance = beside(spec, predicted, sensor.reading), S
    sensor.innovation = clip(sensor.predicted, sensor.low, sensor.high) - sensor.predicted


@inlined
def withhold(sensor: Trust) -> None:
    """The method has reasons of its own not to learn from the present reading."""
    sensor.teaches = False


@inlined
def forget_size(sensor: Trust) -> None:
    """The readings so far held a spike, so they say nothing about the signal's size."""
    forget_magnitude(sensor.magnitude)


@kernel
def judge_outlier(model: Model, guard: Guard, j: int) -> None:
    spec, sensor, free = model.sensors[j], guard.sensors[j], free_variables(model, guard, j)
    sensor.verdict, sensor.outvoted = REJECTED, spec.reads_states and not free
    jumped = has_jumped(spec, sensor)
    if free and sensor.overruled and spec.reads_states and spec.reach and not jumped:
        sensor.verdict = FUSED
    elif free:
        enough = RECOVER_FRESH if sensor.fresh else RECOVER_AFTER
        if (sensor.agreeing >= enough and not jumped) or sensor.rejections >= RECOVER_ANYWAY:
            sensor.verdict, sensor.reopens = FUSED, free
    elif sensor.overruled and spec.variables & model.parameters:
        # Only parameters can explain it. Spikes are still told by the size of its usual disagreement.
        spike = abs(sensor.innovation) > 5.0 * sensor.usual_miss
        sensor.verdict = REJECTED if spike else FUSED


@inlined
def has_jumped(spec: Sensor, sensor: Trust) -> bool:
    """Whether the innovation is far from the one before, and from where it was heading."""
    innovation = sensor.innovation
    # Without states to smooth it, a wrong model's error changes with each operating point.
    allowed = FAR * math.sqrt(sensor.variance) + (0.3 if spec.reads_states else 0.6) * abs(innovation)
    change = innovation - sensor.last_innovation
    return not min(abs(change), abs(change - sensor.trend)) <= allowed


@kernel
def vouched_variables(model: Model, guard: Guard, j: int) -> Mask:
    """The variables that healthy sensors other than j are reading."""
    vouched = 0
    for k in range(model.n_sensors):
        other = guard.sensors[k]
        healthy = other.rejections == 0 and other.probation <= 0.0 and not other.fresh and other.repeats < 10
        healthy &= other.standing >= RECOVER_AFTER or other.still < ALIVE or guard.sensors[j].still >= ALIVE
        if k != j and healthy and other.unfused <= RECOVER_AFTER + max(model.sensors[k].period, other.hold):
            vouched |= model.sensors[k].variables
    return vouched


@inlined
def free_variables(model: Model, guard: Guard, j: int) -> Mask:
    """What may jump to explain sensor j: its states, or else its plain parameters that drift."""
    unvouched = model.sensors[j].variables & ~vouched_variables(model, guard, j)
    return unvouched & model.states or unvouched & model.drifting & ~model.frozen


@inlined
def is_overdue(spec: Sensor, sensor: Trust) -> bool:
    """Whether a sensor without a present reading has been silent for too long, or was not fused last time."""
    return sensor.silent >= max(spec.period, sensor.hold) + spec.pending or sensor.unfused > sensor.silent


@inlined
def disputed_parameters(model: Model, guard: Guard) -> Mask:
    """The parameters within reach of a sensor that has been rejected twice in a row."""
    disputed = 0
    for j in range(model.n_sensors):
        disputed |= model.sensors[j].reach if guard.sensors[j].rejections >= 2 else 0
    return disputed


@inlined
def shows_last(spec: Sensor, sensor: Trust) -> bool:
    """A sensor with a dead time has no reading of the present step, so its last one is shown instead."""
    delayed = spec.delay.seconds > 0.0 or spec.delay.variable >= 0
    return (
        delayed
        and sensor.verdict == MISSING
        and sensor.shown_verdict != MISSING
        and sensor.silent < spec.pending
    )
