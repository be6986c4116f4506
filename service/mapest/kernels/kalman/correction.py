"""The present step's correction. All that it changes can be reverted until the step closes."""

import math

from mapest.kernels.filter.belief import Belief, cut_ties, reopen, widen
from mapest.kernels.filter.offsets import (
    anchor_offset,
    correct_maps_jointly,
    hand_over_offsets,
    seed_states,
)
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.filter.ukf import as_exact_reading, fuse_reading, predict_reading, without_input_noise
from mapest.kernels.frame.readings import beside
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.noise import noise_scale
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.maps.dual import note_offset
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.learning import begin_correction, blocked_here, held_parameters, misled_states
from mapest.kernels.protection.records import ERRATIC, FUSED, PROBATION, REJECTED, Guard, Trust
from mapest.kernels.protection.referee import Referee, score, stop
from mapest.kernels.protection.symptoms import is_frozen, own_jump, worth_of
from mapest.kernels.protection.verdicts import judge, note_prediction, screen, vouched_variables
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


@kernel
def correct_plainly(
    model: Model, signals: Signals, guard: Guard, referee: Referee, sigma: Sigma, honesty: Honesty
) -> Mask:
    """The plain filter takes the closing step's readings, all but lone spikes. Returns what learned."""
    belief, maps, held, taught = referee.plain.belief, referee.plain.maps, model.frozen | guard.blocked, 0
    prepare_offsets(model, signals, belief, maps, sigma, 0)
    for j in range(model.n_sensors):
        spec, sensor = model.sensors[j], guard.sensors[j]
        real = sensor.verdict in (FUSED, REJECTED) and sensor.state < ERRATIC and not sensor.absurd
        spike = sensor.verdict == REJECTED and own_jump(spec, sensor) != 0.0
        if real and not spike and spec.group >= 0 and model.groups[spec.group] & referee.running:
            scale = honesty.sensors[j].scale
            predicted, S = predict_reading(model, signals.held, belief, maps.curves, sigma, j, scale)
            predicted, unit = beside(spec, predicted, sensor.reading), 1.0 / math.sqrt(sigma.noise)
            untaught = model.parameters if is_frozen(sensor) else held
            if model.groups[spec.group] & model.parameters & ~untaught:
                error = clip(predicted, sensor.low, sensor.high) - predicted
                outside = error * error > spec.gate**2 * S * sensor.history.spread
                for i in range(model.n_scalars, model.n_variables):  # an offset may hide that a map is wrong
                    outside |= has(spec.reach, i) and belief.x[i] ** 2 > spec.gate**2 * belief.P[i, i]
                doubted = sensor.outside or sensor.state >= PROBATION
                contest = referee.contests[spec.group]
                score(contest, sensor.innovation * unit, error * unit, doubted, outside, worth_of(sensor))
            fuse(model, signals, belief, maps, sigma, j, sensor, predicted, S, untaught)
            taught |= spec.reach & ~untaught
            if not finite(predicted + S):
                stop(referee, model.everything)
    if not maps.coupled:
        hand_over_offsets(model, belief, maps, taught)
    return taught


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
