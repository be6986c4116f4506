"""A bank of filters, one per point of a grid of parameters, weighed by Bayes' rule (Preisig).

Each row of `filters` is a point: its log weight, its log prior, its last prediction and S, the derived
values, then x and P. The gridded parameters are variables without variance. A point is loaded into the
workspace's belief, stepped by the ordinary UKF, and stored again.
"""

import math

from mapest.kernels.batch import each_sample
from mapest.kernels.belief import copy_matrix, reopen, restart_states
from mapest.kernels.clock import AFRESH
from mapest.kernels.correction import recover
from mapest.kernels.health import judge, overall_status, screen
from mapest.kernels.jit import Array, Record, finite, inlined, kernel, view
from mapest.kernels.layout import FUSED, REJECTED
from mapest.kernels.learning import blocked_here, held_from, paused_by_signals
from mapest.kernels.method_layouts import DERIVED, LOG_PRIOR, LOG_WEIGHT, PREDICTED, VARIANCE
from mapest.kernels.model import evaluate
from mapest.kernels.regrid import refine_grid
from mapest.kernels.signals import (
    close_signals,
    open_signals,
    publish_values,
    report_signals,
    take_signals,
)
from mapest.kernels.ukf import fuse_reading, predict_reading, predict_states

BROKEN = 1e6  # log weight that a point loses when its equations fail
REFINE_EVERY = 5  # steps


@inlined
def take_sample(w: Record, steps: int, sample: Array) -> None:
    for _ in range(1 if steps == AFRESH else steps):
        if w.open:
            # Forgetting goes on during rejections, or a bank that is sure would never hear of a change.
            for j in range(
                w.n_sensors if w.forgetting < 1.0 and not (w.frozen | w.blocked) & w.gridded else 0
            ):
                w.taught |= w.sensors[j].verdict == REJECTED or w.sensors[j].verdict == FUSED
            close_signals(w)
        if w.refine and w.taught and w.clock.steps % REFINE_EVERY == 0:
            refine_grid(w)
        open_signals(w, steps == AFRESH)
        advance(w, steps == AFRESH)
    if steps != 0:
        copy_matrix(view(w.priors), view(w.filters))
    if take_signals(w, sample):
        if steps == 0:
            copy_matrix(view(w.filters), view(w.priors))
        correct(w)
    describe_posterior(w)
    if not publish_values(w):
        copy_matrix(view(w.filters), view(w.priors))
        w.failed = True
    report_signals(w, overall_status(w))


@kernel
def load(w: Record, point: Array) -> None:
    n, first = w.n_variables, DERIVED + w.n_outputs - w.n_variables
    for i in range(n):
        w.belief.x[i] = point[first + i]
        for k in range(n):
            w.belief.P[i, k] = point[first + n + n * i + k]


@kernel
def store(w: Record, point: Array) -> None:
    n, first = w.n_variables, DERIVED + w.n_outputs - w.n_variables
    for i in range(n):
        point[first + i] = w.belief.x[i]
        for k in range(n):
            point[first + n + n * i + k] = w.belief.P[i, k]


@inlined
def advance(w: Record, afresh: bool) -> None:
    filters, failures = view(w.filters), 0
    for p in range(len(filters)):
        point = filters[p]
        if w.taught and w.forgetting < 1.0:
            point[LOG_WEIGHT] = point[LOG_PRIOR] + w.forgetting * (point[LOG_WEIGHT] - point[LOG_PRIOR])
        load(w, point)
        if afresh:
            restart_states(w)
        elif (w.unknown_inputs | w.suspect_inputs) & w.dynamics_inputs:
            reopen(w, (1 << w.n_states) - 1)
        elif w.n_states > 0 and not predict_states(w):
            restart_states(w)
            point[LOG_WEIGHT] -= BROKEN
            failures += 1
        for i in range(w.n_states, w.n_variables):
            w.belief.P[i, i] += 0.0 if afresh else w.process_noise[i]
        store(w, point)
    for p in range(len(filters) if failures == len(filters) else 0):
        filters[p, LOG_WEIGHT] += BROKEN  # that says nothing about which point is right
    w.failed, w.taught = failures == len(filters), 0
    w.age += w.clock.step


@kernel
def normalise(w: Record) -> None:
    """Make the weights sum to one, and put them into `weights`."""
    filters, weights, top, total = view(w.filters), view(w.weights)[0], -math.inf, 0.0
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
def moments(w: Record, mean_at: int, variance_at: int) -> tuple[float, float]:
    """Mean and variance over the points of a column, with each point's own variance if it has one."""
    filters, weights, mean, variance = view(w.filters), view(w.weights)[0], 0.0, 0.0
    for p in range(len(filters)):
        mean += weights[p] * filters[p, mean_at] if weights[p] > 0.0 else 0.0
    for p in range(len(filters)):
        own = filters[p, variance_at] if variance_at >= 0 else 0.0
        variance += weights[p] * ((filters[p, mean_at] - mean) ** 2 + own) if weights[p] > 0.0 else 0.0
    return mean, variance


@inlined
def correct(w: Record) -> None:
    for i in range(w.n_variables):
        w.belief.x[i] = w.values[i]
    w.blocked, w.paused, w.taught = blocked_here(w), paused_by_signals(w), 0
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        if screen(w, sensor):
            plausible = predict_mixture(w, j)
            gate, sensor.gate = sensor.gate, math.inf if plausible else sensor.gate
            judge(w, j)
            sensor.gate = gate
            if sensor.verdict == FUSED:
                fuse_everywhere(w, j)


@inlined
def predict_mixture(w: Record, j: int) -> bool:
    """Give sensor j the bank's prediction. True if some point makes the reading plausible, which the
    mixture's mean and variance alone may not show."""
    filters, sensor, best, broken = view(w.filters), w.sensors[j], -math.inf, 0
    for p in range(len(filters)):
        load(w, filters[p])
        predict_reading(w, j)
        filters[p, PREDICTED], filters[p, VARIANCE] = sensor.predicted, sensor.variance
        broken += not finite(sensor.predicted + sensor.variance)
    for p in range(len(filters) if 0 < broken < len(filters) else 0):
        filters[p, LOG_WEIGHT] -= 0.0 if finite(filters[p, PREDICTED] + filters[p, VARIANCE]) else BROKEN
    normalise(w)
    for p in range(len(filters)):
        fit = (
            filters[p, LOG_WEIGHT]
            - 0.5 * (sensor.reading - filters[p, PREDICTED]) ** 2 / filters[p, VARIANCE]
        )
        best = fit if fit > best else best
    sensor.predicted, sensor.variance = moments(w, PREDICTED, VARIANCE)
    return bool(best > -0.5 * sensor.gate * sensor.gate)


@inlined
def fuse_everywhere(w: Record, j: int) -> None:
    filters, sensor = view(w.filters), w.sensors[j]
    predicted, variance, held = sensor.predicted, sensor.variance, held_from(w, sensor)
    weighs = not held & w.gridded
    w.taught |= weighs
    for p in range(len(filters)):
        point = filters[p]
        if finite(point[PREDICTED] + point[VARIANCE]):
            load(w, point)
            if sensor.recovering:
                recover(w, j)
            else:
                predict_reading(w, j)
            if weighs:  # L in the paper is 1 / S
                point[LOG_WEIGHT] -= 0.5 * (
                    math.log(sensor.variance) + (sensor.reading - sensor.predicted) ** 2 / sensor.variance
                )
            fuse_reading(w, sensor, held)
            store(w, point)
    sensor.predicted, sensor.variance = predicted, variance


@inlined
def describe_posterior(w: Record) -> None:
    filters, n, n_derived = view(w.filters), w.n_variables, w.n_outputs - w.n_variables
    first = DERIVED + n_derived
    normalise(w)
    for p in range(len(filters) if n_derived else 0):
        for i in range(n):
            w.point[i, 0] = filters[p, first + i]
        evaluate(w, 2 + w.n_sensors, 1)
        for k in range(n_derived):
            filters[p, DERIVED + k] = w.result[k, 0] if finite(w.result[k, 0]) else 0.0
    for i in range(w.n_outputs):
        mean, variance = (
            moments(w, first + i, first + n + n * i + i) if i < n else moments(w, DERIVED + i - n, -1)
        )
        w.values[i], w.values[w.n_outputs + i] = mean, math.sqrt(variance)


take_samples = each_sample(take_sample)


def run_bank(work: Array) -> None:
    take_samples(work[0])
