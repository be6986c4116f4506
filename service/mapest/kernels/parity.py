"""Estimation by elimination over a sliding window (Srinivasarengan, Ragot, Maquin and Aubrun).

In the paper's observability form 1 the window's readings are Y = O(θ) x + G(θ) U, with x the window's first
states. Triangularising [O | ∂Y/∂θ | error] eliminates x: the rows below O's are the parity equations in an
orthonormal basis, linearised in θ. Newton's method solves them from several starts, and back-substitution
gives the states. A row of `history` holds one step's inputs and readings; the last is the present step.
"""

import math

from mapest.kernels.batch import each_sample
from mapest.kernels.clock import AFRESH
from mapest.kernels.health import overall_status, screen
from mapest.kernels.jit import Array, Record, clip, finite, has, inlined, kernel, view
from mapest.kernels.layout import DEGRADED, FUSED, REJECTED
from mapest.kernels.learning import paused_by_signals
from mapest.kernels.method_layouts import AMBIGUOUS, FILLING, PROLONGATION, SOLVED, STARTS, UNEXCITED
from mapest.kernels.model import DYNAMICS, evaluate
from mapest.kernels.signals import (
    close_signals,
    open_signals,
    publish_values,
    report_signals,
    take_signals,
)
from mapest.kernels.triangular import absorb, column_length, solve, variance_along, variance_of

NUDGE = 1e-5
INDEPENDENT = 1e-6  # share of a column that must be left once the earlier ones are eliminated
EXACT = 1e-22  # share of the squared readings, below which a fit has no error
INDISTINCT = 9.0  # difference in χ² within which noise cannot tell two roots apart
ABSURD = 1e9  # times the largest reading so far


@inlined
def take_sample(w: Record, steps: int, sample: Array) -> None:
    for _ in range(1 if steps == AFRESH else steps):
        if w.open:
            close_step(w)
        open_signals(w, steps == AFRESH)
        for i in range(w.n_states if steps == AFRESH else 0):
            w.last[i] = w.initial[i]
        w.filled = 1 if steps == AFRESH else min(w.filled + 1, w.history.rows)
        note_signals(w)
        hold(w)
    take_signals(w, sample)
    note_signals(w)
    hold(w)
    estimate(w)
    w.failed = not publish_values(w)
    report_signals(w, max(overall_status(w), DEGRADED if w.outcome != SOLVED else 0))


@inlined
def close_step(w: Record) -> None:
    """Keep the step's estimate, move its states one step on, and slide the window."""
    history, n = view(w.history), w.n_variables
    for i in range(w.n_inputs):  # an input that skips only a step or two is no source of changes
        signal = w.inputs[i]
        w.drops_out[i] = (w.drops_out[i] or signal.streak >= 5) and signal.silent < 3
    close_signals(w)
    for i in range(n):
        w.point[i, 0] = w.last[i] = w.values[i] if finite(w.values[i]) else w.last[i]
        w.last_sd[i] = w.values[n + i] if finite(w.values[n + i]) else w.last_sd[i]
    evaluate(w, DYNAMICS, 1)
    for i in range(w.n_states):
        w.last[i] = clip(w.result[i, 0], w.low[i], w.high[i]) if abs(w.result[i, 0]) < 1e150 else w.initial[i]
    for j in range(w.n_sensors):
        if w.sensors[j].verdict == FUSED:
            w.largest[j] = max(w.largest[j], abs(w.sensors[j].reading))
    for k in range(len(history) - 1):
        for column in range(history.shape[1]):
            history[k, column] = history[k + 1, column]
    w.age += w.clock.step


@kernel
def note_signals(w: Record) -> None:
    present = view(w.history)[w.history.rows - 1]
    for i in range(w.n_inputs):
        signal = w.inputs[i]
        dropout = not signal.given and signal.silent < 3 and w.drops_out[i]
        present[i] = math.nan if dropout or has(w.unknown_inputs | w.suspect_inputs, i) else w.signal[i]
    for i in range(w.n_variables):
        w.point[i, 0] = w.last[i]
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        if screen(w, sensor):
            absurd = sensor.changes > 10 and abs(sensor.reading) > ABSURD * w.largest[j]
            evaluate(w, 1 + j, 1)
            sensor.predicted, sensor.variance = w.result[0, 0], sensor.noise
            sensor.verdict, sensor.teaches = REJECTED if absurd else FUSED, not absurd
        present[w.n_inputs + j] = sensor.reading if sensor.verdict == FUSED else math.nan


@kernel
def hold(w: Record) -> None:
    for i in range(w.n_variables):
        w.values[i], w.values[w.n_variables + i] = w.last[i], w.last_sd[i]


@kernel
def eliminate(w: Record, length: int) -> float:
    """Triangularise the last `length` steps at `w.guess`. Returns the sum of squared errors.

    Point 0 is the guess. One more per state, and two per parameter, give the derivatives.
    """
    history, n, states = view(w.history), w.n_variables, w.n_states
    count, cost = 1 + states + 2 * (n - states), 0.0
    for i in range(n):
        for j in range(count):
            w.point[i, j] = w.guess[i]
        for k in range(n + 1):
            w.R[i, k] = 0.0
        w.nudge[i] = abs(w.guess[i]) + w.scale[i] if i < states else NUDGE * (abs(w.guess[i]) + w.scale[i])
        w.point[i, 1 + i] += w.nudge[i]
        if i >= states:
            w.point[i, 1 + i + n - states] -= w.nudge[i]
    w.size = 0.0
    for k in range(len(history) - length, len(history)):
        for column in range(history.shape[1]):
            w.signal[column] = history[k, column]
        for j in range(w.n_sensors):
            reading, weight = history[k, w.n_inputs + j], w.weight[j]
            if finite(reading):
                evaluate(w, 1 + j, count)
                differentiate(w, w.result[0], weight)
                w.row[n] = weight * (reading - w.result[0, 0])
                cost, w.size = cost + w.row[n] * w.row[n], w.size + (weight * reading) ** 2
                absorb(w.R, w.row, n)
        if k < len(history) - 1:
            evaluate(w, DYNAMICS, count)
            for i in range(states):
                for j in range(count):
                    w.point[i, j] = w.result[i, j]
    return cost


@inlined
def differentiate(w: Record, results: Array, weight: float) -> None:
    n, states = w.n_variables, w.n_states
    for i in range(n):
        change = (
            results[1 + i] - results[0]
            if i < states
            else 0.5 * (results[1 + i] - results[1 + i + n - states])
        )
        w.row[i] = 0.0 if has(w.fixed | w.frozen, i) else weight * change / w.nudge[i]


@kernel
def fit_states(w: Record, length: int) -> float:
    """The best first states for the guessed parameters. They enter linearly, so one step finds them."""
    eliminate(w, length)
    solve(w.R, w.change, w.n_states, w.n_variables)
    for i in range(w.n_states):
        w.guess[i] += w.change[i]
    return eliminate(w, length)


@kernel
def descend(w: Record, length: int) -> float:
    """Newton's method from `w.guess`, within the bounds. Leaves R at the result, and returns its cost."""
    n = w.n_variables
    cost = fit_states(w, length)
    for _ in range(30):
        solve(w.R, w.step, n, n)
        moved = 0.0
        for i in range(n):
            w.before[i] = w.guess[i]
            moved = max(moved, abs(w.step[i]) / (abs(w.guess[i]) + w.scale[i]) if i >= w.n_states else 0.0)
        if not moved > 1e-13:
            break
        share, trial = 1.0, math.inf
        while share > 1e-3 and not trial < cost:
            for i in range(n):
                free = w.before[i] + share * w.step[i]
                w.guess[i] = free if i < w.n_states else clip(free, w.low[i], w.high[i])
            trial, share = fit_states(w, length), share / 4 if moved > 1e-7 else 0.0
        if not trial < cost:
            for i in range(n):
                w.guess[i] = w.before[i]
            return eliminate(w, length)
        settled, cost = trial > (1.0 - 1e-9) * cost, trial
        if settled:
            break
    return cost


@kernel
def find_root(w: Record, length: int) -> bool:
    """Put the best root into `w.best`, preferring the one nearest the last. False if another is as good."""
    n, best, unique = w.n_variables, math.inf, True
    for start in range(1 + STARTS):
        for i in range(n):
            tried = start > 0 and i >= w.n_states and not has(w.fixed | w.frozen, i)
            w.guess[i] = w.starts[start - 1, i] if tried else w.last[i]
        cost = descend(w, length)
        apart = nearer = 0.0
        for i in range(w.n_states, n):
            apart = max(apart, abs(w.guess[i] - w.best[i]) / (abs(w.best[i]) + w.scale[i]))
            nearer += ((w.best[i] - w.last[i]) / w.scale[i]) ** 2 - (
                (w.guess[i] - w.last[i]) / w.scale[i]
            ) ** 2
        exact = min(cost, best) <= EXACT * w.size or not w.noisy
        tie = abs(cost - best) <= (EXACT * w.size + 1e-6 * cost if exact else INDISTINCT)
        rival = tie and apart > (1e-4 if exact else 0.25)
        better = finite(cost) and not cost >= best
        unique = not rival if better and not tie else unique and not rival
        if start == 0 or (nearer > 0.0 if rival and exact else better):
            for i in range(n):
                w.best[i] = w.guess[i]
            best = cost
    return unique


@inlined
def is_complete(w: Record, length: int) -> bool:
    """Whether every signal that the equations use is there for the last `length` steps."""
    history, complete = view(w.history), length <= w.filled
    for k in range(max(len(history) - length, 0), len(history)):
        for column in range(history.shape[1]):
            complete &= finite(history[k, column]) or not w.needed[column]
    return bool(complete)


@inlined
def is_determined(w: Record, first: int, last: int) -> bool:
    determined = True
    for i in range(first, last):
        if not has(w.fixed | w.frozen, i):
            tells = i < w.n_states or abs(w.R[i, i]) * w.scale[i] > 1e-7 * math.sqrt(w.size)
            determined &= tells and abs(w.R[i, i]) > INDEPENDENT * column_length(w.R, i)
            determined &= (
                not w.noisy
                or variance_of(w.R, i, w.row, last)
                <= max(w.useful[i], 0.5 * abs(w.guess[i]) * w.unguided[i]) ** 2
            )
    return determined


@inlined
def estimate(w: Record) -> None:
    n, length = w.n_variables, w.window
    w.outcome, w.paused = FILLING, paused_by_signals(w)
    for column in range(w.history.columns):
        w.held[column] = w.signal[column]
    if is_complete(w, length):
        while True:
            unique, blind = find_root(w, length), math.inf
            if w.noisy:  # noise alone can suit some far-off model, in which it then looks informative
                for i in range(n):
                    w.guess[i] = w.last[i]
                blind = fit_states(w, length)
                blind = math.inf if is_determined(w, 0, n) else blind
            for i in range(n):
                w.guess[i] = w.best[i]
            cost = eliminate(w, length)
            determined = finite(cost) and is_determined(w, 0, n) and not blind < cost + 3.0 * INDISTINCT
            w.outcome = UNEXCITED if not determined else SOLVED if unique else AMBIGUOUS
            if w.outcome != AMBIGUOUS or length == w.window + PROLONGATION or not is_complete(w, length + 1):
                break
            length += 1  # prolongation: a false root does not fit the step before as well
        if w.outcome == SOLVED:
            describe_solution(w, n, cost, length)
        else:
            for i in range(n):
                w.guess[i] = w.last[i]
            cost = fit_states(w, length)
            if finite(cost) and is_determined(w, 0, w.n_states):
                describe_solution(w, w.n_states, cost, length)
    w.paused |= -1 << w.n_states if w.outcome != SOLVED else 0
    for column in range(w.history.columns):
        w.signal[column] = w.held[column]


@kernel
def describe_solution(w: Record, unknowns: int, cost: float, length: int) -> None:
    """The present states, and the parameters if they are among the unknowns."""
    spare = length * w.n_sensors - unknowns
    scatter = 1.0 if w.noisy else cost / max(spare, 1)
    for i in range(unknowns):
        differentiate(w, w.point[i], 1.0)
        w.values[i] = clip(w.point[i, 0], w.low[i], w.high[i])
        w.values[w.n_variables + i] = math.sqrt(scatter * variance_along(w.R, w.row, unknowns))


take_samples = each_sample(take_sample)


def run_parity(work: Array) -> None:
    take_samples(work[0])
