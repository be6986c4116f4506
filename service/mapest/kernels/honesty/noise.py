"""Learning each sensor's noise while the filter runs, and noticing a disturbance.

A right filter's errors are white, with the variance that it expects. Their fast part, how they bend from one
reading to the next, measures the sensor's noise. That stays as it is until the evidence against it is
significant, and never falls below the plant file's. Their slow part, the sum over many readings, shows that
they wander, which wakes the rivals. Rejected readings count too, with their errors clipped, or a gate that is
too tight would starve this.
"""

import math

from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.records import BLOCK, SPANS, Errors, Evidence, Honesty
from mapest.kernels.honesty.ring import record_reading
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model
from mapest.kernels.protection.machine import NOISE_ACCEPTED
from mapest.kernels.protection.records import ERRATIC, FUSED, PROBATION, REJECTED, Guard, Trust
from mapest.kernels.protection.symptoms import is_frozen, rescale
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.thresholds import AGREEMENT, FAR, RECENT, SURE

CLIP = 4.0  # standard deviations
SLACK = 1.2  # a variance that is within this factor is good enough
WIDE_SLACK = 2.0  # the same beside a disturbance, whose own errors look much like noise
SWING = 20.0  # variances of the recent mean error, from which on it wanders
LIKELY = 7.0  # a log-likelihood ratio that moves a level which has been learned before
LEAP = 10.0  # the most that one block may change a variance by
QUIET_SPELL = 12.0  # blocks, after which a level may fall; a solar array is quiet every night


@inlined
def noise_scale(model: Model, errors: Errors, sensor: Trust) -> float:
    """The variance in force for a sensor's next reading, over the plant file's."""
    return errors.scale * (sensor.history.roughness if model.adapt and sensor.state == ERRATIC else 1.0)


@inlined
def watch_errors(model: Model, signals: Signals, guard: Guard, curves: Curves, honesty: Honesty) -> None:
    """Add the closing step's errors."""
    for j in range(model.n_sensors):
        spec, sensor, errors = model.sensors[j], guard.sensors[j], honesty.sensors[j]
        judged = sensor.verdict in (FUSED, REJECTED) and not (sensor.absurd or sensor.recovers)
        paused = guard.paused & ~(spec.reach if sensor.state == PROBATION else 0)  # other than by itself
        sound = not (sensor.state > PROBATION or is_frozen(sensor) or (guard.blocked | paused) & spec.reach)
        if sensor.verdict in (FUSED, REJECTED):
            record_reading(model, signals, sensor, curves, honesty, j, sound and not sensor.absurd)
        if sensor.state > PROBATION or (sensor.recovers and sensor.onset != 0.0):  # they may be a fault's
            errors.count = 0
        elif judged and sound:
            note_error(sensor, errors)
            errors.swing += (clip(sensor.miss, -CLIP, CLIP) - errors.swing) / RECENT
            if errors.swing**2 * (2.0 * RECENT - 1.0) > SWING * sensor.history.spread:
                errors.wanders = max(errors.wanders, RECENT)
            if errors.count >= BLOCK and (sensor.run == 0 or errors.count >= 2 * BLOCK):
                close_block(model, honesty, sensor, j)


@inlined
def note_error(sensor: Trust, errors: Errors) -> None:
    history, error = sensor.history, clip(sensor.miss, -CLIP, CLIP)
    if errors.count == 0:
        errors.total = errors.power = errors.roughness = 0.0
    surprise, kept = sensor.innovation - history.residual, errors.last_share
    expected = sensor.variance + (1.0 + kept) ** 2 * history.variance + errors.last_left
    bend = (surprise - history.surprise) ** 2 / expected
    spike = bend > FAR * FAR and history.bends[2] < CLIP  # it makes three large bends after calm ones
    errors.roughness += 1.0 if spike else min(bend, CLIP * CLIP)
    errors.last_left = kept * kept * history.variance
    errors.last_share = min(sensor.noise / sensor.variance, 1.0) if sensor.verdict == FUSED else 1.0
    errors.count, errors.total, errors.power = (
        errors.count + 1,
        errors.total + error,
        errors.power + error * error,
    )


@kernel
def close_block(model: Model, honesty: Honesty, sensor: Trust, j: int) -> None:
    errors, count = honesty.sensors[j], honesty.sensors[j].count
    errors.count = 0
    total = errors.total / math.sqrt(count)
    watch_wandering(errors, total)
    # Without states to disturb, all of the scatter is the sensor's.
    ratio = (
        errors.roughness / count
        if model.sensors[j].upstream
        else (errors.power - total * total) / (count - 1)
    )
    change = weigh(errors.rough, ratio, count / 2.0, errors.scale, WIDE_SLACK if sensor.disturbed else SLACK)
    rescale(sensor.history, max(change, 1.0 / errors.scale))
    errors.scale = max(errors.scale * change, 1.0)
    errors.rise, errors.peak = errors.scale / errors.peak, max(errors.peak, errors.scale)


@inlined
def watch_wandering(errors: Errors, total: float) -> None:
    """A steady bias is no disturbance, so what counts is the change from one stretch to the next."""
    errors.blocks += 1
    errors.one_sided = errors.one_sided + 1 if total * errors.sums[0].last > 0.0 else 0
    for k in range(SPANS):
        span, blocks = errors.sums[k], 4**k
        span.total += total
        if errors.blocks % blocks == 0:
            mean, span.total = span.total / math.sqrt(blocks), 0.0
            ratio, span.last = 0.5 * (mean - span.last) ** 2, mean
            if weigh(span.slow, min(ratio, CLIP * CLIP), 0.7, 1.0, SLACK) > 1.0:
                errors.wanders, errors.wandered = blocks * BLOCK, True
            if k == SPANS - 1:
                errors.stretches = min(errors.stretches + 1.0, AGREEMENT)
                errors.excess += (ratio - errors.excess) / errors.stretches


@kernel
def weigh(evidence: Evidence, ratio: float, freedom: float, scale: float, slack: float) -> float:
    """Add a block's ratio of found to expected variance. Returns the factor to change the variance by.

    Evidence counts from the block at which it began to lean one way, as in Page's test.
    """
    evidence.low_count, evidence.low_sum = evidence.low_count + freedom, evidence.low_sum + freedom * ratio
    evidence.high_count, evidence.high_sum = (
        evidence.high_count + freedom,
        evidence.high_sum + freedom * ratio,
    )
    slack = slack if scale == 1.0 else math.sqrt(SLACK)
    if evidence.low_sum <= slack * evidence.low_count:
        evidence.low_count = evidence.low_sum = 0.0
    if evidence.high_sum * slack >= evidence.high_count or scale == 1.0:
        evidence.high_count = evidence.high_sum = 0.0
    for turn in range(2):
        count, total = (
            (evidence.low_count, evidence.low_sum) if turn else (evidence.high_count, evidence.high_sum)
        )
        enough = count > (0.0 if turn else QUIET_SPELL * freedom)
        if enough and likelihood_ratio(total / count, count) > (SURE if scale == 1.0 else LIKELY):
            evidence.low_count = evidence.low_sum = evidence.high_count = evidence.high_sum = 0.0
            return clip(total / count, 1.0 / (LEAP * LEAP), LEAP)
    return 1.0


@inlined
def likelihood_ratio(ratio: float, freedom: float) -> float:
    """Its logarithm, of a variance being `ratio` times the expected one against its being as expected."""
    return 0.5 * freedom * (ratio - 1.0 - math.log(max(ratio, 1e-12)))


@inlined
def explain_noise(errors: Errors, sensor: Trust) -> None:
    """A disturbance or a jitter has been found, which may be what the sensor's noise was raised for."""
    scale = max(errors.scale / LEAP, 1.0)
    rescale(sensor.history, scale / errors.scale)
    errors.scale = scale


@inlined
def take_rise(errors: Errors, sensor: Trust) -> float:
    """Between steps: the factor by which a sensor's highest level so far has just risen."""
    if sensor.changed and sensor.code == NOISE_ACCEPTED:
        errors.scale *= sensor.accepted
        rescale(sensor.history, sensor.accepted)
    rise, errors.rise = max(errors.rise, 1.0), 1.0
    return rise


@inlined
def take_wandering(errors: Errors) -> int:
    """Between steps: the span over which a sensor's errors have just proved to wander, or 0."""
    span, errors.wanders = errors.wanders, 0
    return span
