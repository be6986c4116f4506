"""The present step's correction. All that it changes can be reverted until the step closes."""

import math

from mapest.kernels.filter.belief import Belief, cut_ties, reopen, widen
from mapest.kernels.filter.disturbances import reach_of_disturbances, sees_disturbance
from mapest.kernels.filter.offsets import (
    anchor_offset,
    correct_maps_jointly,
    hand_over_offsets,
    seed_states,
)
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.filter.tuning import forget_innovations, note_reading
from mapest.kernels.filter.ukf import as_exact_reading, fuse_reading, predict_reading, without_input_noise
from mapest.kernels.frame.readings import beside
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.noise import noise_scale
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.kalman.meters import fuse_meters, place_levels
from mapest.kernels.kalman.trials import MOVE, OFFSET, Trial, is_scored, score_trial
from mapest.kernels.maps.dual import note_offset
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.learning import (
    begin_correction,
    blocked_here,
    held_parameters,
    misled_states,
    unmoved_by,
)
from mapest.kernels.protection.records import ERRATIC, FUSED, PROBATION, REJECTED, Guard, Trust
from mapest.kernels.protection.referee import Referee, score
from mapest.kernels.protection.rivals import PLAIN, Rivals, stop
from mapest.kernels.protection.symptoms import is_frozen, own_jump, worth_of
from mapest.kernels.protection.verdicts import (
    judge,
    note_disturbance,
    note_prediction,
    screen,
    vouched_variables,
)
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask
from mapest.kernels.thresholds import NEAR


@inlined
def correct_belief(
    model: Model,
    signals: Signals,
    guard: Guard,
    belief: Belief,
    maps: Maps,
    sigma: Sigma,
    honesty: Honesty,
    failed: bool,
) -> None:
    if belief.active:
        forget_innovations(model, belief)
    levels = place_levels(model, signals, belief, maps.curves) if belief.active & model.levels else 0
    prepare_offsets(model, signals, belief, maps, sigma, guard.paused)
    blocked = blocked_here(model, guard, signals.held, belief.x, maps.curves, sigma.stages.points)
    begin_correction(model, signals, guard, blocked, failed)
    misled = misled_states(model, signals, failed)
    if misled and model.parameters:
        reopen(model, belief, maps.curves, misled)
    elif guard.was_held & ~(guard.blocked | model.frozen):
        # Otherwise the states would pass on what they saw meanwhile.
        cut_ties(model, belief, maps.curves, model.states)
        reopen(model, belief, maps.curves, guard.dragged)
    if levels:
        fuse_meters(model, signals, belief, maps, sigma, levels, model.frozen | guard.blocked | guard.paused)
    for j in range(model.n_sensors):
        if screen(model, signals, guard, j):
            take_reading(
                model,
                signals,
                guard,
                belief,
                maps,
                sigma,
                j,
                noise_scale(model, honesty.sensors[j], guard.sensors[j]),
            )
    if not maps.coupled:
        hand_over_offsets(model, belief, maps, guard.taught)


@inlined
def take_reading(
    model: Model,
    signals: Signals,
    guard: Guard,
    belief: Belief,
    maps: Maps,
    sigma: Sigma,
    j: int,
    scale: float,
) -> None:
    sensor, held = guard.sensors[j], signals.held
    predicted, S = predict_reading(model, held, belief, maps.curves, sigma, j, scale)
    disturbed = sees_disturbance(model, belief, j)
    reach = reach_of_disturbances(model, belief, sigma) if disturbed and sensor.run else 0.0
    note_disturbance(sensor, disturbed, reach)
    judge(model, guard, j, predicted, S, sigma.noise, model.sensors[j].gate, model.protect)
    if sensor.loosens:
        predicted, S = loosen(model, held, guard, belief, maps.curves, sigma, j, scale)
        note_prediction(model.sensors[j], sensor, predicted, S)
    if sensor.verdict == FUSED:
        fuse(
            model,
            signals,
            belief,
            maps,
            sigma,
            j,
            sensor,
            sensor.predicted,
            S,
            held_parameters(model, guard, j),
        )
        if belief.active and tells_of_disturbance(model, guard, j) and not sensor.loosens:
            note_reading(model, belief, j, sensor.reading - sensor.predicted, S, sigma.noise)


@inlined
def prepare_offsets(
    model: Model, signals: Signals, belief: Belief, maps: Maps, sigma: Sigma, resting: Mask
) -> None:
    """Make the offsets refer to the operating point at which the readings were taken."""
    if model.seeded and belief.unseeded and not signals.unknown:
        seed_states(model, signals.held, belief, maps, sigma.stages.points)
    for m in range(model.n_maps):
        i = model.n_scalars + m
        if model.charts[m].in_sensors:
            anchor_offset(
                model, signals.held, belief, maps, m, 1.0 if model.persistence else 0.0, has(resting, i)
            )
        note_offset(maps.courses[m], belief.x[i], belief.P[i, i])


@inlined
def fuse(
    model: Model,
    signals: Signals,
    belief: Belief,
    maps: Maps,
    sigma: Sigma,
    j: int,
    sensor: Trust,
    predicted: float,
    S: float,
    held: Mask,
) -> None:
    """Take the reading that has just been predicted. It leaves the parameters in `held` as they are."""
    if model.input_errors and model.adapt and model.sensors[j].arguments & model.input_errors:
        predicted, S = without_input_noise(
            model, signals.held, belief, maps.curves, sigma, j, sensor.reading - predicted, S
        )
        predicted = beside(model.sensors[j], predicted, sensor.reading)
    innovation = sensor.reading - predicted
    if sensor.low < sensor.high:
        innovation, S = as_exact_reading(sigma, predicted, S, sensor.low, sensor.high)
    fuse_reading(model, belief, sigma, innovation, S, held)
    if maps.coupled:
        correct_maps_jointly(model, belief, maps, sigma, innovation, S, held)


@inlined
def tells_of_disturbance(model: Model, guard: Guard, j: int) -> bool:
    """Whether sensor j's reading is evidence on how large a disturbance is."""
    sensor, reach = guard.sensors[j], model.sensors[j].reach
    sound = sensor.state <= PROBATION and not is_frozen(sensor)
    return sound and not (guard.blocked | guard.paused * (sensor.state != PROBATION)) & reach


@kernel
def correct_rival(
    model: Model,
    signals: Signals,
    guard: Guard,
    referee: Referee,
    rivals: Rivals,
    r: int,
    trial: Trial,
    sigma: Sigma,
    honesty: Honesty,
) -> Mask:
    """Rival r takes the closing step's readings, all but lone spikes, and is scored. Returns what learned."""
    belief, maps, taught = rivals.filters[r].belief, rivals.filters[r].maps, 0
    held, scored = model.frozen | guard.blocked, r != PLAIN and is_scored(belief, trial)
    if r != PLAIN and trial.aim in (MOVE, OFFSET):
        held = model.parameters  # or a map could stand in for what is on trial
    levels = place_levels(model, signals, belief, maps.curves)
    prepare_offsets(model, signals, belief, maps, sigma, 0)
    fuse_meters(model, signals, belief, maps, sigma, levels, held)
    for j in range(model.n_sensors):
        spec, sensor = model.sensors[j], guard.sensors[j]
        real = sensor.verdict in (FUSED, REJECTED) and sensor.state < ERRATIC and not sensor.absurd
        spike = sensor.verdict == REJECTED and own_jump(spec, sensor) != 0.0
        if spike or not (real and spec.group >= 0 and model.groups[spec.group] & rivals.running[r]):
            continue
        predicted, S = predict_reading(
            model, signals.held, belief, maps.curves, sigma, j, honesty.sensors[j].scale
        )
        if r != PLAIN and trial.aim == OFFSET and trial.variable == j:
            predicted += sensor.jump
        predicted = beside(spec, predicted, sensor.reading)
        error = clip(predicted, sensor.low, sensor.high) - predicted
        untaught = model.parameters | unmoved_by(model, sensor) if is_frozen(sensor) else held
        if r == PLAIN and model.groups[spec.group] & model.parameters & ~untaught:
            score_plain(model, referee, belief, j, sensor, error, S, sigma.noise)
        if scored and (trial.aim == OFFSET or tells_of_disturbance(model, guard, j)):
            score_trial(trial, sensor, error, S)
        fuse(model, signals, belief, maps, sigma, j, sensor, predicted, S, untaught)
        if tells_of_disturbance(model, guard, j):
            note_reading(model, belief, j, sensor.reading - predicted, S, sigma.noise)
        taught |= spec.reach & ~untaught
        if not finite(predicted + S):
            stop(rivals, r, -1)
    if not maps.coupled:
        hand_over_offsets(model, belief, maps, taught)
    return taught


@inlined
def score_plain(
    model: Model,
    referee: Referee,
    belief: Belief,
    j: int,
    sensor: Trust,
    error: float,
    S: float,
    noise: float,
) -> None:
    spec, unit = model.sensors[j], 1.0 / math.sqrt(noise)
    outside = error * error > spec.gate**2 * S * sensor.history.spread
    for i in range(model.n_scalars, model.n_variables):  # an offset may hide that a map is wrong
        outside |= has(spec.reach, i) and belief.x[i] ** 2 > spec.gate**2 * belief.P[i, i]
    doubted = sensor.outside or sensor.state >= PROBATION
    score(
        referee.contests[spec.group],
        sensor.innovation * unit,
        error * unit,
        doubted,
        outside,
        worth_of(sensor),
    )


@kernel
def loosen(
    model: Model,
    held: Floats,
    guard: Guard,
    belief: Belief,
    curves: Curves,
    sigma: Sigma,
    j: int,
    scale: float,
) -> tuple[float, float]:
    """Widen what sensor j may move until its reading is plausible, and predict it again."""
    sensor = guard.sensors[j]
    if sensor.recovers:  # they start again, and pass nothing on to the parameters
        reopen(
            model,
            belief,
            curves,
            sensor.loosens | model.sensors[j].upstream & ~vouched_variables(model, guard, j),
        )
    for _ in range(3):  # one round is enough unless a bound or another variable hides part of the spread
        predicted, S = predict_reading(model, held, belief, curves, sigma, j, scale)
        miss = (sensor.reading - beside(model.sensors[j], predicted, sensor.reading)) / (
            1.0 if sensor.recovers else NEAR
        )
        if not miss * miss > 2.0 * S:
            return predicted, S
        widen(model, belief, sensor.loosens, min((miss * miss - sigma.noise) / (S - sigma.noise), 1e30))
    return predict_reading(model, held, belief, curves, sigma, j, scale)
