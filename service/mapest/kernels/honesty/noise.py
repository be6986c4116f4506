"""Learning the noise levels while the filter runs.

A right filter's errors are white, with the variance that it expects. Their fast part, how they bend from one
reading to the next, measures the sensor's noise. Their slow part, the sum over a block, measures the process
noise. Each level stays as it is until the evidence against it is significant, and never falls below the plant
file's. Rejected readings count too, with their errors clipped, or a gate that is too tight would starve this.
"""

import math

from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.records import BLOCK, Errors, Evidence, Honesty
from mapest.kernels.honesty.ring import record_reading
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import SIGNAL, Model
from mapest.kernels.protection.machine import NOISE_ACCEPTED
from mapest.kernels.protection.records import ERRATIC, FUSED, PROBATION, REJECTED, Guard, Trust
from mapest.kernels.protection.symptoms import is_frozen, rescale
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats
from mapest.kernels.thresholds import AGREEMENT, FAR, NEAR, PATIENCE, SMALL

CLIP = 4.0  # standard deviations
SLACK = 1.2  # a variance that is within this factor is good enough
SURE, LIKELY = 12.0, 7.0  # log-likelihood ratios: to leave the plant file's level, and to move a learned one
LEAP = 10.0  # the most that one block may change a variance by
MUCH = 2.0  # a rise of a variance that changes what the filter has learned
QUIET_SPELL = 12.0  # blocks, after which a level may fall; a solar array is quiet every night


@inlined
def noise_scale(model: Model, errors: Errors, sensor: Trust) -> float:
    """The variance in force for a sensor's next reading, over the plant file's."""
    return errors.scale * (sensor.history.roughness if model.adapt and sensor.state == ERRATIC else 1.0)


@inlined
def watch_errors(model: Model, held: Floats, guard: Guard, curves: Curves, honesty: Honesty) -> None:
    """Add the closing step's errors."""
    for j in range(model.n_sensors):
        spec, sensor, errors = model.sensors[j], guard.sensors[j], honesty.sensors[j]
        judged = sensor.verdict in (FUSED, REJECTED) and not (sensor.absurd or sensor.recovers)
        paused = guard.paused & ~(spec.reach if sensor.state == PROBATION else 0)  # other than by itself
        sound = not (sensor.state > PROBATION or is_frozen(sensor) or (guard.blocked | paused) & spec.reach)
        if sensor.verdict in (FUSED, REJECTED):
            record_reading(model, held, sensor, curves, honesty, j, sound and not sensor.absurd)
        if sensor.state > PROBATION or (sensor.recovers and sensor.onset != 0.0):  # they may be a fault's
            errors.count = 0
        elif judged and sound:
            note_error(sensor, errors)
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
    # A steady bias is no noise, so the slow part is the change from the block before.
    total = errors.total / math.sqrt(count)
    errors.one_sided = errors.one_sided + 1 if total * errors.last_total > 0.0 else 0
    slow, errors.last_total = min(0.5 * (total - errors.last_total) ** 2, NEAR * NEAR), total
    overruled = sensor.state == PROBATION or sensor.confirmed < min(sensor.taught, PATIENCE)
    if errors.one_sided > NEAR or overruled:  # more process noise would only hide a change of the plant
        errors.slow.low_count = errors.slow.low_sum = 0.0
    elif model.sensors[j].answers_for:
        errors.process_scale = max(
            errors.process_scale * weigh(errors.slow, slow, 0.7, errors.process_scale), 1.0
        )
    # Without states to disturb, all of the scatter is the sensor's.
    ratio = (
        errors.roughness / count
        if model.sensors[j].upstream
        else (errors.power - total * total) / (count - 1)
    )
    change = weigh(errors.rough, ratio, count / 2.0, errors.scale)
    rescale(sensor.history, max(change, 1.0 / errors.scale))
    errors.scale = max(errors.scale * change, 1.0)
    errors.rise = max(errors.scale / errors.peak, errors.process_scale / errors.process_peak)
    errors.peak, errors.process_peak = (
        max(errors.peak, errors.scale),
        max(errors.process_peak, errors.process_scale),
    )
    set_process_noise(model, honesty)


@kernel
def weigh(evidence: Evidence, ratio: float, freedom: float, scale: float) -> float:
    """Add a block's ratio of found to expected variance. Returns the factor to change the variance by.

    Evidence counts from the block at which it began to lean one way, as in Page's test.
    """
    evidence.low_count, evidence.low_sum = evidence.low_count + freedom, evidence.low_sum + freedom * ratio
    evidence.high_count, evidence.high_sum = (
        evidence.high_count + freedom,
        evidence.high_sum + freedom * ratio,
    )
    slack = SLACK if scale == 1.0 else math.sqrt(SLACK)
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
def set_process_noise(model: Model, honesty: Honesty) -> None:
    """Each state takes the largest scale among the sensors that answer for it."""
    for i in range(model.n_states):
        scale = 1.0
        for j in range(model.n_sensors):
            scale = max(
                scale, honesty.sensors[j].process_scale if model.sensors[j].answers_for >> i & 1 else 1.0
            )
        honesty.process_noise[i] = model.process_noise[i] + (scale - 1.0) * model.process_unit[i]


@inlined
def take_rise(errors: Errors, sensor: Trust) -> float:
    """Between steps: the factor by which a sensor's highest level so far has just risen."""
    if sensor.changed and sensor.code == NOISE_ACCEPTED:
        errors.scale *= sensor.accepted
        rescale(sensor.history, sensor.accepted)
    rise, errors.rise = max(errors.rise, 1.0), 1.0
    return rise


@inlined
def is_in_loop(model: Model, signals: Signals, guard: Guard, errors: Errors, j: int) -> bool:
    """Between steps: whether an input that drives what sensor j reads jitters with that sensor's noise.

    Or it swings from cell to cell of a map, as under a controller that uses that map while it is young.
    """
    for m in range(model.n_maps):
        axis = model.charts[m].axes[0]
        if axis.kind == SIGNAL and axis.source < model.n_inputs and model.inputs[axis.source].drives:
            source = signals.sources[axis.source]
            if source.turns > NEAR and abs(source.move) > axis.spacing:
                return True
    for i in range(model.n_inputs):
        source = signals.sources[i]
        if source.turns > NEAR and model.inputs[i].drives & model.sensors[j].upstream:
            together = math.copysign(1.0, source.move * guard.sensors[j].history.surprise)
            errors.feedback += (together * (guard.sensors[j].silent == 0) - errors.feedback) / AGREEMENT
    return abs(errors.feedback) > SMALL
