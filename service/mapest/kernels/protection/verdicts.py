"""The verdict on a reading: whether it is fused, and whether it teaches. Fusing it is the method's job.

It follows from the reading, its prediction and the sensor's state, which `machine` keeps.
"""

import math

from mapest.kernels.frame.magnitude import forget_magnitude, is_unheard_of
from mapest.kernels.frame.readings import beside, interval_of
from mapest.kernels.frame.signals import Signals, is_in_range
from mapest.kernels.model import Model, Sensor
from mapest.kernels.protection.records import (
    CONTESTED,
    FAILED,
    FUSED,
    MISSING,
    OUT_OF_RANGE,
    PROBATION,
    REJECTED,
    SHIFTED,
    STILL,
    STUCK,
    TRUSTED,
    UNUSED,
    Guard,
    Trust,
)
from mapest.kernels.protection.symptoms import has_jumped, is_frozen, lies_still, worth_of
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import ABSURD, AGREEMENT, EXPERIENCE, FAR, RUN, SMALL, TWICE


@inlined
def open_verdicts(model: Model, guard: Guard) -> None:
    guard.taught = guard.blocked_before = guard.excluded_before = 0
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
    if has(guard.unused, j):
        sensor.verdict = UNUSED
        return False
    if reading != reading or (signals.unknown | signals.waiting) & spec.inputs:
        return False
    period = max(spec.period, sensor.history.hold)
    if (
        reading == sensor.history.last
        and model.protect
        and max(sensor.silent + 1, 3 * sensor.absent) < period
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
    sensor.waited = sensor.silent if sensor.counts[FUSED] else 0
    if spec.coarse:
        sensor.low, sensor.high = interval_of(
            spec, sensor.reading, sensor.reading == sensor.history.last, noise
        )
    note_prediction(spec, sensor, predicted, S)
    sensor.miss = sensor.innovation / math.sqrt(S)
    if model.predicts:
        sensor.absurd = abs(sensor.miss) > ABSURD * (abs(sensor.predicted) / math.sqrt(S) + FAR)
    else:
        sensor.absurd = is_unheard_of(sensor.magnitude, sensor.reading)
    inside = sensor.miss**2 <= gate * gate * sensor.history.spread or gate == math.inf
    sensor.outside, sensor.jumped = not inside, False
    if model.predicts and not finite(predicted + S):
        sensor.verdict = FAILED
    elif sensor.absurd:
        sensor.verdict = REJECTED
    elif watchful and sensor.state == STILL and stays_put(sensor):
        sensor.verdict = STUCK
    else:
        sensor.verdict = judge_outlier(model, guard, j) if sensor.outside else FUSED
    trusted = sensor.state <= TRUSTED and not (sensor.outside or is_frozen(sensor))
    sensor.teaches = sensor.verdict == FUSED and (trusted or not model.protect)


@inlined
def stays_put(sensor: Trust) -> bool:
    return sensor.reading == sensor.history.last if sensor.history.repeats >= TWICE else lies_still(sensor)


@inlined
def is_excused(model: Model, guard: Guard, j: int) -> bool:
    """Whether the plant file excludes the present mode from all that sensor j could teach."""
    reach = model.sensors[j].reach
    return guard.excluded & reach != 0 and not reach & model.learnable & ~(guard.blocked | model.frozen)


@inlined
def is_proven(model: Model, guard: Guard, j: int) -> bool:
    """Whether the model has long been right about sensor j, and has learned at this operating point."""
    return guard.sensors[j].confirmed >= EXPERIENCE and not guard.untried & model.sensors[j].reach


@kernel
def judge_outlier(model: Model, guard: Guard, j: int) -> int:
    """A run of outliers ends in a *recovery*: the states start again from the reading."""
    sensor, free = guard.sensors[j], free_variables(model, guard, j)
    sensor.jumped = has_jumped(sensor)
    if is_excused(model, guard, j):
        sensor.loosens = free & model.states
        return FUSED if sensor.loosens else UNUSED
    if sensor.disturbed and model.protect and is_load_step(model.sensors[j], sensor, free):
        return FUSED
    if (sensor.jumped and sensor.waited < AGREEMENT) or not (model.protect and free):
        return REJECTED
    doubted = PROBATION <= sensor.state <= SHIFTED or guard.excluded & model.sensors[j].reach != 0
    follows = doubted and sensor.run == 0
    if follows or sensor.steady + worth_of(sensor) >= (TWICE if sensor.reacquires else RUN):
        sensor.loosens, sensor.recovers = free, not follows
        return FUSED
    return REJECTED


@inlined
def is_load_step(spec: Sensor, sensor: Trust, free: Mask) -> bool:
    """Whether a disturbance explains an outlier: it crept in, or jumped no further than one could move it."""
    crept = abs(sensor.onset) < SMALL * abs(sensor.innovation) or sensor.run == 0
    explained = crept or abs(sensor.onset) < FAR * sensor.load_reach
    vouched = spec.reads_states and not free
    return explained and sensor.run < AGREEMENT and not (sensor.jumped or vouched or is_frozen(sensor))


@inlined
def note_prediction(spec: Sensor, sensor: Trust, predicted: float, S: float) -> None:
    sensor.predicted, sensor.variance = beside(spec, predicted, sensor.reading), S
    sensor.innovation = clip(sensor.predicted, sensor.low, sensor.high) - sensor.predicted


@inlined
def note_disturbance(sensor: Trust, disturbed: bool, reach: float) -> None:
    sensor.disturbed, sensor.load_reach = disturbed, reach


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
    """The variables that healthy sensors other than j are reading, unless more sensors side with j.

    A reading from long ago has no vote against sensor j, nor has one that rests on what is being learned.
    """
    vouched, votes = 0, -1
    for k in range(model.n_sensors):
        spec, other, is_peer = model.sensors[k], guard.sensors[k], has(model.sensors[j].peers, k)
        healthy = (other.state == CONTESTED or TRUSTED <= other.state <= PROBATION) and other.run == 0
        lately = RUN + other.history.hold + spec.pending
        if k != j and healthy and other.unfused <= lately + spec.period and other.history.repeats < RUN:
            votes_now = other.unfused <= lately and not spec.variables & model.parameters
            vouched |= spec.variables if votes_now else spec.variables & ~model.sensors[j].variables
            votes += is_peer and votes_now
        elif is_peer and other.run > 0 and other.silent <= lately:
            votes -= abs(other.history.residual - guard.sensors[j].innovation) < SMALL * abs(
                other.history.residual
            )
    return vouched if votes >= 0 else vouched & ~model.sensors[j].variables


@inlined
def free_variables(model: Model, guard: Guard, j: int) -> Mask:
    """What may jump to explain sensor j: its states, or else its plain parameters that drift."""
    unvouched = model.sensors[j].variables & ~vouched_variables(model, guard, j)
    return unvouched & model.states or unvouched & model.drifting & ~model.frozen


@inlined
def is_overdue(spec: Sensor, sensor: Trust) -> bool:
    """Whether a sensor without a present reading has been silent for too long, or was not fused last time."""
    failed = sensor.unfused > sensor.silent and sensor.shown_verdict != UNUSED
    return sensor.silent >= max(spec.period, sensor.history.hold) + spec.pending or failed


@inlined
def disputed_parameters(model: Model, guard: Guard) -> tuple[Mask, Mask]:
    """The parameters within reach of a sensor that is being rejected, and those for which that is news.

    It is news if the model has long been right there, or if the reading has not moved at all.
    """
    disputed = unexpected = 0
    for j in range(model.n_sensors if guard.troubled else 0):
        sensor, reach = guard.sensors[j], model.sensors[j].reach
        disputed |= reach if sensor.run >= TWICE else 0
        unmoved = sensor.history.still > sensor.run and sensor.confirmed >= EXPERIENCE
        no_symptom = sensor.state == TRUSTED and not sensor.onset and sensor.history.repeats < sensor.run
        if 2 * sensor.run >= RUN and no_symptom and (unmoved or is_proven(model, guard, j)):
            unexpected |= reach
    return disputed, unexpected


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
