"""The parts of a step under standard, dual and joint."""

import math

from mapest.kernels.derived.records import Derived
from mapest.kernels.derived.stepping import derive
from mapest.kernels.filter.belief import (
    Belief,
    copy_belief,
    drift_parameters,
    drift_through_gap,
    reopen,
    restart_states,
    size_of,
)
from mapest.kernels.filter.disturbances import move_extras, restart_disturbances, show_levels
from mapest.kernels.filter.offsets import (
    anchor_offset,
    describe_parameter,
    offset_variance,
    seed_states,
)
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.filter.tuning import tune_disturbances
from mapest.kernels.filter.ukf import predict_states
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.bands import margin_at, note_moves, review_bands
from mapest.kernels.honesty.noise import watch_errors
from mapest.kernels.honesty.records import BLOCK, Honesty
from mapest.kernels.kalman.adoption import end_trials
from mapest.kernels.kalman.correction import correct_belief, correct_rival
from mapest.kernels.kalman.hindsight import reconsider
from mapest.kernels.kalman.meters import jitters, watch_meter
from mapest.kernels.kalman.offers import start_trials
from mapest.kernels.kalman.rounds import Rounds
from mapest.kernels.kalman.trace import (
    Trace,
    belief_to_derive_from,
    trace_correction,
    trace_departure,
    trace_prediction,
    trace_sample,
)
from mapest.kernels.maps.aging import age_map, age_through_gap
from mapest.kernels.maps.curves import apply_downdates, copy_curves, count_visit, revert_maps
from mapest.kernels.maps.joint import carry_through_prediction
from mapest.kernels.maps.parking import watch_axes
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import STANDARD, Model
from mapest.kernels.protection.learning import (
    blocked_here,
    forget_taught,
    note_driving_point,
    note_experience,
    was_loosened,
)
from mapest.kernels.protection.referee import Referee, arbitrate
from mapest.kernels.protection.rivals import PLAIN, RIVALS, Rivals, note_awake, stop, stop_all
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.skeleton import stepping
from mapest.kernels.thresholds import RUN


class KalmanWork(Frame):
    belief: Belief
    prior: Belief  # before the present step's correction
    sigma: Sigma
    maps: Maps
    referee: Referee
    rivals: Rivals
    rounds: Rounds
    honesty: Honesty
    derived: Derived
    trace: Trace


@inlined
def close(work: KalmanWork) -> None:
    model, guard, maps, bands = work.model, work.guard, work.maps, work.honesty.bands
    if model.traced:
        trace_correction(model, work.signals, guard, work.progress, work.belief, maps, work.trace)
    learned = model.adapt and guard.taught != 0
    if model.adapt:
        watch_errors(model, work.signals, guard, maps.curves, work.honesty)
    if model.seeks:
        watch_signals(work)
    if learned:
        note_moves(model, work.belief, work.prior, maps, bands, was_loosened(model, work.signals, guard))
    if guard.troubled:
        note_experience(model, guard, maps)
    close_maps(model, maps, guard.taught)
    if learned and bands.steps % BLOCK == 0:
        review_bands(model, work.belief, maps, work.honesty)
    if work.belief.active and model.seeks:
        tune_disturbances(model, work.belief, maps, work.rounds.controlled, work.progress.age / model.step)
    if work.rivals.awake:
        close_rivals(work)


@inlined
def watch_signals(work: KalmanWork) -> None:
    """Note whether some trial is called for."""
    model, rounds = work.model, work.rounds
    for k in range(model.n_meters):
        watch_meter(model, work.signals, work.guard, rounds.meters[k], model.meters[k])
        rounds.due |= jitters(model, rounds.meters[k])
    for j in range(model.n_sensors):
        rounds.due |= work.honesty.sensors[j].wanders > 0


@kernel
def close_rivals(work: KalmanWork) -> None:
    model, signals, rivals = work.model, work.signals, work.rivals
    for r in range(RIVALS):
        rival, trial = rivals.filters[r], work.rounds.trials[r]
        if has(rivals.awake, r):
            taught = correct_rival(
                model, signals, work.guard, work.referee, rivals, r, trial, work.sigma, work.honesty
            )
            close_maps(model, rival.maps, taught)
            if model.seeks:
                tune_disturbances(
                    model, rival.belief, rival.maps, work.rounds.controlled, work.progress.age / model.step
                )
    show_levels(model, signals, work.belief)


@inlined
def close_maps(model: Model, maps: Maps, taught: Mask) -> None:
    apply_downdates(model, maps)
    for m in range(model.n_maps):
        if has(taught, model.n_scalars + m):
            count_visit(maps, maps.curves.at[m])
        watch_axes(model.charts[m], maps.courses[m], maps.curves.here[m])
        if model.charts[m].aging > 0.0:
            age_map(model, maps, m)


@inlined
def advance(work: KalmanWork, afresh: bool) -> bool:
    model, signals, guard, belief, maps = work.model, work.signals, work.guard, work.belief, work.maps
    trace, referee, rivals, k = work.trace, work.referee, work.rivals, work.progress.steps - 1
    restarts = afresh or (work.progress.failing > 0 and work.progress.failing % RUN == 0)
    if restarts:
        restart_states(model, belief, maps.curves)
        restart_disturbances(model, belief, maps.curves, model.everything)
    if work.progress.skipped:
        make_up_for_gap(work)
    if restarts or work.progress.failed:
        stop_all(rivals)
    if (guard.troubled or rivals.running[PLAIN] | referee.accepted) and model.protect and not restarts:
        arbitrate(model, signals, guard, referee, rivals, belief, maps, k)
    if model.seeks and (work.rounds.due or guard.troubled or rivals.awake | belief.extras) and not restarts:
        work.rounds.age = work.progress.age / model.step
        end_trials(model, signals, guard, work.rounds, rivals, belief, maps, work.honesty)
        if not referee.accepted:  # a disturbance would take up the error of a map that waits to learn anew
            start_trials(model, signals, guard, work.rounds, rivals, belief, maps, work.honesty)
        note_awake(guard, rivals, k)
    if model.adapt:
        reconsider(model, guard, rivals, belief, maps, work.honesty)
    if afresh or signals.unknown & model.dynamics_inputs:
        if not afresh:
            reopen(model, belief, maps.curves, model.states)
        if model.traced:
            trace_prediction(model, belief, work.sigma, trace, k, False)
        return True
    if model.traced and not restarts:
        trace_departure(model, belief, trace, k)
    # While learning is paused an offset's band must not grow, or in the end any reading would seem to agree.
    resting = guard.paused & model.offsets if model.method != STANDARD else 0
    sigma = work.sigma
    if rivals.awake:
        advance_rivals(work)
    if belief.active & model.levels:
        show_levels(model, signals, belief)
    anchor_offsets(model, signals.held, belief, maps, sigma, resting)
    blocked = blocked_here(model, guard, signals.held, belief.x, maps.curves, sigma.stages.points)
    note_driving_point(model, guard, blocked)
    predicted = predict(model, signals, belief, maps, sigma)
    drift_parameters(model, belief, work.progress.age, resting)
    if model.traced:
        trace_prediction(model, belief, work.sigma, trace, k, predicted and not restarts)
    return predicted


@kernel
def make_up_for_gap(work: KalmanWork) -> None:
    """What drifts or ages has done so meanwhile."""
    model, belief, maps, steps = work.model, work.belief, work.maps, work.progress.skipped
    drifting = model.parameters & ~(model.offsets if maps.coupled else 0)
    drift_through_gap(model, belief, work.progress.age, steps, drifting)
    age_through_gap(model, maps, steps)


@kernel
def advance_rivals(work: KalmanWork) -> None:
    model, signals, rivals = work.model, work.signals, work.rivals
    for r in range(RIVALS):
        belief, maps = rivals.filters[r].belief, rivals.filters[r].maps
        if has(rivals.awake, r):
            show_levels(model, signals, belief)
            anchor_offsets(model, signals.held, belief, maps, work.sigma, 0)
            if not predict(model, signals, belief, maps, work.sigma):
                stop(rivals, r, -1)
            drift_parameters(model, belief, work.progress.age, 0)
    show_levels(model, signals, work.belief)


@inlined
def anchor_offsets(
    model: Model, held: Floats, belief: Belief, maps: Maps, sigma: Sigma, resting: Mask
) -> None:
    """Make the offsets refer to the operating point that drives the next step."""
    if model.seeded and belief.unseeded:
        seed_states(model, held, belief, maps, sigma.stages.points)
    for m in range(model.n_maps):
        anchor_offset(model, held, belief, maps, m, model.persistence, has(resting, model.n_scalars + m))


@inlined
def predict(model: Model, signals: Signals, belief: Belief, maps: Maps, sigma: Sigma) -> bool:
    if model.n_states > 0:
        if not predict_states(model, signals.held, signals.lines, belief, maps.curves, sigma):
            return False
        if maps.coupled:
            carry_through_prediction(model, maps, sigma.L, sigma.inverse, sigma.G, size_of(model, belief))
    if belief.extras:
        move_extras(model, belief, maps.curves)
    return True


@inlined
def keep(work: KalmanWork) -> None:
    copy_belief(work.model, work.prior, work.belief)
    copy_curves(
        work.model, work.maps.prior, work.maps.curves, size_of(work.model, work.belief) * work.maps.coupled
    )


@kernel
def revert(work: KalmanWork) -> None:
    copy_belief(work.model, work.belief, work.prior)
    revert_maps(work.model, work.maps, size_of(work.model, work.belief))
    forget_taught(work.guard)


@inlined
def correct(work: KalmanWork) -> None:
    correct_belief(
        work.model,
        work.signals,
        work.guard,
        work.belief,
        work.maps,
        work.sigma,
        work.honesty,
        work.progress.failed,
    )


@inlined
def describe(work: KalmanWork) -> bool:
    model, belief, values, n = work.model, work.belief, work.report.values, work.model.n_outputs
    bands, sound = work.honesty.bands, work.sigma.stages.needed == 0
    if belief.active & model.levels:
        show_levels(model, work.signals, belief)
    for k in range(model.n_scalars - model.n_hidden):
        i = k if k < model.n_states - model.n_hidden else k + model.n_hidden
        values[k], values[n + k] = (
            belief.x[i],
            math.sqrt(belief.P[i, i] + bands.margin[i] ** 2),
        )
    for m in range(model.n_maps):
        i, k = model.n_scalars + m, model.n_scalars - model.n_hidden + m
        values[k], variance = describe_parameter(model, work.signals.held, belief, work.maps, m)
        if model.traced:
            trace_sample(model, work.clock, work.maps, work.trace, m)
        margin = 0.0
        if model.adapt:
            margin = (
                bands.margin[i] if model.method == STANDARD else margin_at(model, bands, work.maps.probes.at)
            )
        values[n + k] = math.sqrt(variance + margin * margin)
        values[2 * n + m] = belief.x[i]
        values[2 * n + model.n_maps + m] = math.sqrt(offset_variance(model, belief, work.maps, m, False))
    if model.traced:
        trace_sample(model, work.clock, work.maps, work.trace, -1)
        trace_correction(model, work.signals, work.guard, work.progress, belief, work.maps, work.trace)
    if model.logarithmic:
        leave_logarithms(model, values)
    if model.n_derived:
        source = belief_to_derive_from(model, work.clock, belief, work.trace)
        sound &= derive(model, work.signals, source, work.maps, bands, work.derived, values)
    return sound


@kernel
def leave_logarithms(model: Model, values: Floats) -> None:
    """Put the parameters with `scale = "log"`, and their offsets, into their own units."""
    n = model.n_outputs
    for i in range(model.n_states, model.n_variables):
        if has(model.logarithmic, i):
            k, m = i - model.n_hidden, i - model.n_scalars
            values[k] = math.exp(values[k])
            values[n + k] = values[k] * math.sqrt(math.expm1(values[n + k] ** 2))
            if m >= 0:
                offset, sd = 2 * n + m, 2 * n + model.n_maps + m
                values[offset] = -values[k] * math.expm1(-values[offset])
                values[sd] = values[k] * math.sqrt(math.expm1(values[sd] ** 2))


take_samples = stepping(
    close=close, advance=advance, keep=keep, revert=revert, correct=correct, describe=describe
)


def run_kalman(work: KalmanWork) -> None:
    if work.referee.accepted and not work.samples.rows:  # an operator's `accept` waits for no sample
        revert(work)
        arbitrate(
            work.model,
            work.signals,
            work.guard,
            work.referee,
            work.rivals,
            work.belief,
            work.maps,
            work.progress.steps,
        )
        keep(work)
    take_samples(work)
