"""A bank of filters, one per point of a grid of parameters, weighed by Bayes' rule (Preisig).

Each row of `filters` is a point: its log weight, its log prior, its last prediction and S, the derived
values, then x and P. The gridded parameters are variables without variance. A point is loaded into the
workspace's belief, stepped by the ordinary UKF, and stored again.
"""

import math

from mapest.kernels.bank.records import DERIVED, LOG_PRIOR, LOG_WEIGHT, PREDICTED, VARIANCE, Bank
from mapest.kernels.bank.regrid import refine_grid
from mapest.kernels.filter.belief import (
    Belief,
    drift_parameters,
    load_belief,
    reopen,
    restart_states,
    store_belief,
)
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.filter.ukf import fuse_reading, predict_reading, predict_states
from mapest.kernels.frame.equations import DERIVED_VALUES, evaluate
from mapest.kernels.kalman.correction import loosen
from mapest.kernels.maps.records import Curves
from mapest.kernels.protection.learning import begin_correction, blocked_here, held_parameters
from mapest.kernels.protection.records import FUSED, REJECTED
from mapest.kernels.protection.verdicts import judge, screen
from mapest.kernels.runtime.arithmetic import copy_matrix, finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.skeleton import stepping

BROKEN = 1e6  # log weight that a point loses when its equations fail
REFINE_EVERY = 5  # steps


class BankWork(Frame):
    bank: Bank
    belief: Belief  # of the point that is being stepped
    sigma: Sigma
    curves: Curves  # stays empty, as a bank has no maps


@inlined
def close(work: BankWork) -> None:
    """Forgetting goes on during rejections, or a bank that is sure would never hear of a change."""
    model, guard, bank = work.model, work.guard, work.bank
    if bank.forgetting < 1.0 and not (model.frozen | guard.blocked) & bank.gridded:
        for j in range(model.n_sensors):
            bank.weighed |= guard.sensors[j].verdict == REJECTED or guard.sensors[j].verdict == FUSED


@inlined
def advance(work: BankWork, afresh: bool) -> bool:
    model, signals, bank, belief, curves = work.model, work.signals, work.bank, work.belief, work.curves
    if bank.refine and bank.weighed and work.progress.steps % REFINE_EVERY == 0:
        refine_grid(bank, model.n_variables)
    filters, failures = view(bank.filters), 0
    for p in range(len(filters)):
        point = filters[p]
        if bank.weighed and bank.forgetting < 1.0:
            point[LOG_WEIGHT] = point[LOG_PRIOR] + bank.forgetting * (point[LOG_WEIGHT] - point[LOG_PRIOR])
        load_belief(belief, point[bank.belief :], model.n_variables)
        if afresh:
            restart_states(model, belief, curves)
        elif (signals.unknown | signals.suspect | signals.waiting) & model.dynamics_inputs:
            reopen(model, belief, curves, model.states)
        elif model.n_states > 0 and not predict_states(
            model, signals.held, signals.lines, belief, curves, work.sigma
        ):
            restart_states(model, belief, curves)
            point[LOG_WEIGHT] -= BROKEN
            failures += 1
        if not afresh:
            drift_parameters(model, belief, work.progress.age, 0)
        store_belief(belief, point[bank.belief :], model.n_variables)
    for p in range(len(filters) if failures == len(filters) else 0):
        filters[p, LOG_WEIGHT] += BROKEN  # that says nothing about which point is right
    bank.weighed = False
    return failures < len(filters)


@inlined
def keep(work: BankWork) -> None:
    copy_matrix(view(work.bank.priors), view(work.bank.filters))


@kernel
def revert(work: BankWork) -> None:
    copy_matrix(view(work.bank.filters), view(work.bank.priors))


@kernel
def normalise(bank: Bank) -> None:
    """Make the weights sum to one, and put them into `weights`."""
    filters, weights, top, total = view(bank.filters), view(bank.weights)[0], -math.inf, 0.0
    for p in range(len(filters)):
        top = max(top, filters[p, LOG_WEIGHT])
    for p in range(len(filters)):
        weights[p] = math.exp(filters[p, LOG_WEIGHT] - top)
        total += weights[p]
    shift = top + math.log(total)
    for p in range(len(filters)):
        weights[p] /= total
        filters[p, LOG_WEIGHT] -= shift


@kernel
def moments(bank: Bank, mean_at: int, variance_at: int) -> tuple[float, float]:
    """Mean and variance over the points of a column, with each point's own variance if it has one."""
    filters, weights, mean, variance = view(bank.filters), view(bank.weights)[0], 0.0, 0.0
    for p in range(len(filters)):
        mean += weights[p] * filters[p, mean_at] if weights[p] > 0.0 else 0.0
    for p in range(len(filters)):
        own = filters[p, variance_at] if variance_at >= 0 else 0.0
        variance += weights[p] * ((filters[p, mean_at] - mean) ** 2 + own) if weights[p] > 0.0 else 0.0
    return mean, variance


@inlined
def correct(work: BankWork) -> None:
    model, signals, guard = work.model, work.signals, work.guard
    blocked = blocked_here(
        model, guard, signals.held, work.report.values, work.curves, work.sigma.stages.points
    )
    begin_correction(model, signals, guard, blocked, work.progress.failed)
    work.bank.weighed = False
    for j in range(model.n_sensors):
        if screen(model, signals, guard, j):
            gate = math.inf if is_plausible(work, j) else model.sensors[j].gate
            predicted, S = moments(work.bank, PREDICTED, VARIANCE)
            judge(model, guard, j, predicted, S, work.sigma.noise, gate, model.protect)
            if guard.sensors[j].verdict == FUSED:
                fuse_everywhere(work, j)


@inlined
def is_plausible(work: BankWork, j: int) -> bool:
    """Let each point predict sensor j. True if one makes the reading plausible.

    The mean and variance over all points may not show that.
    """
    model, bank, reading = work.model, work.bank, work.signals.readings[j]
    filters, best, broken = view(bank.filters), -math.inf, 0
    for p in range(len(filters)):
        load_belief(work.belief, filters[p][bank.belief :], model.n_variables)
        predicted, S = predict_reading(model, work.signals.held, work.belief, work.curves, work.sigma, j, 1.0)
        filters[p, PREDICTED], filters[p, VARIANCE] = predicted, S
        broken += not finite(predicted + S)
    for p in range(len(filters) if 0 < broken < len(filters) else 0):
        filters[p, LOG_WEIGHT] -= 0.0 if finite(filters[p, PREDICTED] + filters[p, VARIANCE]) else BROKEN
    normalise(bank)
    for p in range(len(filters)):
        fit = filters[p, LOG_WEIGHT] - 0.5 * (reading - filters[p, PREDICTED]) ** 2 / filters[p, VARIANCE]
        best = fit if fit > best else best
    return best > -0.5 * model.sensors[j].gate ** 2


@inlined
def fuse_everywhere(work: BankWork, j: int) -> None:
    model, held, bank, belief, sigma = work.model, work.signals.held, work.bank, work.belief, work.sigma
    filters, sensor, untaught = (
        view(bank.filters),
        work.guard.sensors[j],
        held_parameters(model, work.guard, j),
    )
    weighs = not untaught & bank.gridded
    bank.weighed |= weighs
    for p in range(len(filters)):
        point = filters[p]
        if finite(point[PREDICTED] + point[VARIANCE]):
            load_belief(belief, point[bank.belief :], model.n_variables)
            if sensor.loosens:
                predicted, S = loosen(model, held, work.guard, belief, work.curves, sigma, j, 1.0)
            else:
                predicted, S = predict_reading(model, held, belief, work.curves, sigma, j, 1.0)
            if weighs:  # L in the paper is 1 / S
                point[LOG_WEIGHT] -= 0.5 * (math.log(S) + (sensor.reading - predicted) ** 2 / S)
            fuse_reading(model, belief, sigma, sensor.reading - predicted, S, untaught)
            store_belief(belief, point[bank.belief :], model.n_variables)


@inlined
def describe(work: BankWork) -> bool:
    model, bank, points, values = work.model, work.bank, work.sigma.stages.points, work.report.values
    filters, n, first = view(bank.filters), model.n_variables, bank.belief
    normalise(bank)
    for p in range(len(filters) if first > DERIVED else 0):
        for i in range(n):
            points.point[i, 0] = filters[p, first + i]
        evaluate(model, work.signals.held, work.curves.z, points, DERIVED_VALUES + model.n_sensors, 1)
        for k in range(first - DERIVED):
            filters[p, DERIVED + k] = points.result[k, 0] if finite(points.result[k, 0]) else 0.0
    for i in range(model.n_outputs):
        mean, variance = moments(
            bank, first + i if i < n else DERIVED + i - n, first + n + n * i + i if i < n else -1
        )
        values[i], values[model.n_outputs + i] = mean, math.sqrt(variance)
    return work.sigma.stages.needed == 0


take_samples = stepping(
    close=close, advance=advance, keep=keep, revert=revert, correct=correct, describe=describe
)


def run_bank(work: BankWork) -> None:
    take_samples(work)
