"""The verdict on a reading: whether it is fused, and whether it teaches. Fusing it is the method's job.

It follows from the reading, its prediction and the sensor's state, which `machine` keeps.
"""

import math

from mapest.kernels.frame.magnitude import forget_magnitude, is_unheard_of
from mapest.kernels.frame.readings import beside, interval_of
from mapest.kernels.frame.signals import Signals, is_in_range
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.habits import has_jumped, is_frozen, lies_still
from mapest.kernels.protection.records import (
    CONTESTED,
    DISPUTING,
    ERRATIC,
    FAILED,
    FUSED,
    MISSING,
    OUT_OF_RANGE,
    REJECTED,
    SHIFTED,
    STILL,
    STUCK,
    Guard,
    Trust,
)
from mapest.kernels.runtime.arithmetic import clip, finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import ABSURD, FAR, RUN, SHORT_RUN


@inlined
def open_verdicts(model: Model, guard: Guard) -> None:
    guard.taught = guard.blocked_before = 0
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        sensor.reading = sensor.predicted = sensor.innovation = sensor.variance = math.nan
        sensor.verdict, sensor.loosens = MISSING, 0
        sensor.outside = sensor.recovers = sensor.teaches = False


@inlined
def screen(model: Model, signals: Signals, guard: Guard, j: int) -> bool:
    """Whether sensor j has a reading to predict and judge. If not, this gives the verdict."""
    spec, sensor, reading = model.sensors[j], guard.sensors[j], signals.readings[j]
    sensor.reading, sensor.verdict, sensor.loosens = reading, MISSING, 0
    sensor.outside = sensor.recovers = sensor.teaches = False
    if reading != reading or (signals.unknown | signals.waiting) & spec.inputs:
        return False
    if (
        reading == sensor.habits.last
        and sensor.silent + 1 < max(spec.period, sensor.habits.hold)
        and model.protect
    ):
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
        sensor.low, sensor.high = interval_of(
            spec, sensor.reading, sensor.reading == sensor.habits.last, noise
        )
    note_prediction(spec, sensor, predicted, S)
    sensor.miss = sensor.innovation / math.sqrt(S)
    if model.predicts:
        sensor.absurd = abs(sensor.miss) > ABSURD * (abs(sensor.predicted) / math.sqrt(S) + FAR)
    else:
        sensor.absurd = is_unheard_of(sensor.magnitude, sensor.reading)
    sensor.outside, sensor.jumped = not (abs(sensor.miss) <= gate or gate == math.inf), False
    if model.predicts and not finite(predicted + S):
        sensor.verdict = FAILED
    elif sensor.absurd:
        sensor.verdict = REJECTED
    elif watchful and sensor.state == STILL and stays_put(sensor):
        sensor.verdict = STUCK
    else:
        sensor.verdict = judge_outlier(model, guard, j) if sensor.outside else FUSED
    trusted = (sensor.state <= DISPUTING or has_prevailed(model, sensor)) and not (
        sensor.recovers or is_frozen(sensor)
    )
    sensor.teaches = sensor.verdict == FUSED and (trusted or not model.protect)


@inlined
def stays_put(sensor: Trust) -> bool:
    return sensor.reading == sensor.habits.last if sensor.habits.repeats >= SHORT_RUN else lies_still(sensor)


@inlined
def patience_of(model: Model, sensor: Trust) -> float:
    return clip(sensor.lessons, 2.0 * RUN, model.patience)


@inlined
def has_prevailed(model: Model, sensor: Trust) -> bool:
    """Where noise is not learned, a sensor that stays erratic is in the end taken as it is."""
    return sensor.state == ERRATIC and not model.adapt and sensor.age >= patience_of(model, sensor)


@kernel
def judge_outlier(model: Model, guard: Guard, j: int) -> int:
    """A run of outliers ends in a *recovery*: the states start again from the reading."""
    spec, sensor, free = model.sensors[j], guard.sensors[j], free_variables(model, guard, j)
    sensor.jumped = has_jumped(sensor)
    if has_prevailed(model, sensor):
        return FUSED
    if sensor.jumped or not model.protect or (spec.reads_states and not free):
        return REJECTED
    follows = sensor.state >= DISPUTING and sensor.state <= SHIFTED and sensor.run == 0
    if free and (follows or sensor.steady + 1 >= (SHORT_RUN if sensor.hasty else RUN)):
        sensor.loosens, sensor.recovers = free, not follows
        return FUSED
    return FUSED if sensor.state == DISPUTING and not free else REJECTED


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
def vouched_variables(model: Model, guard: Guard, j: int) -> Mask:
    """The variables that healthy sensors other than j are reading."""
    vouched = 0
    for k in range(model.n_sensors):
        spec, other = model.sensors[k], guard.sensors[k]
        healthy = (other.state == CONTESTED or 0 < other.state <= DISPUTING) and other.run == 0
        recent = other.unfused <= RUN + max(spec.period, other.habits.hold) + spec.pending
        vouched |= spec.variables if k != j and healthy and recent and other.habits.repeats < RUN else 0
    return vouched


@inlined
def free_variables(model: Model, guard: Guard, j: int) -> Mask:
    """What may jump to explain sensor j: its states, or else its plain parameters that drift."""
    unvouched = model.sensors[j].variables & ~vouched_variables(model, guard, j)
    return unvouched & model.states or unvouched & model.drifting & ~model.frozen


@inlined
def is_overdue(spec: Sensor, sensor: Trust) -> bool:
    """Whether a sensor without a present reading has been silent for too long, or was not fused last time."""
    return (
        sensor.silent >= max(spec.period, sensor.habits.hold) + spec.pending or sensor.unfused > sensor.silent
    )


@inlined
def disputed_parameters(model: Model, guard: Guard) -> Mask:
    """The parameters within reach of a sensor that has been rejected twice in a row."""
    disputed = 0
    for j in range(model.n_sensors):
        disputed |= model.sensors[j].reach if guard.sensors[j].run >= SHORT_RUN else 0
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
