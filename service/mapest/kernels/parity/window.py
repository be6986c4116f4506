"""Estimation by elimination over a sliding window (Srinivasarengan, Ragot, Maquin and Aubrun).

In the paper's observability form 1 the window's readings are Y = O(θ) x + G(θ) U, with x the window's first
states. Triangularising [O | ∂Y/∂θ | error] eliminates x: the rows below O's are the parity equations in an
orthonormal basis, linearised in θ. Newton's method solves them from several starts, and back-substitution
gives the states.
"""

import math

from mapest.kernels.frame.equations import DYNAMICS, evaluate
from mapest.kernels.model import Model
from mapest.kernels.parity.records import AMBIGUOUS, FILLING, PROLONGATION, SOLVED, STARTS, UNEXCITED, Parity
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats
from mapest.kernels.runtime.triangular import absorb, column_length, solve, variance_along, variance_of

NUDGE = 1e-5
INDEPENDENT = 1e-6  # share of a column that must be left once the earlier ones are eliminated
EXACT = 1e-22  # share of the squared readings, below which a fit has no error
INDISTINCT = 9.0  # difference in χ² within which noise cannot tell two roots apart


@kernel
def eliminate(model: Model, parity: Parity, length: int) -> float:
    """Triangularise the last `length` steps at `parity.guess`. Returns the sum of squared errors.

    Point 0 is the guess. One more per state, and two per parameter, give the derivatives.
    """
    history, n, states = view(parity.history), model.n_variables, model.n_states
    count, cost = 1 + states + 2 * (n - states), 0.0
    for i in range(n):
        for j in range(count):
            parity.points.point[i, j] = parity.guess[i]
        for k in range(n + 1):
            parity.R[i, k] = 0.0
        parity.nudge[i] = (
            abs(parity.guess[i]) + parity.scale[i]
            if i < states
            else NUDGE * (abs(parity.guess[i]) + parity.scale[i])
        )
        parity.points.point[i, 1 + i] += parity.nudge[i]
        if i >= states:
            parity.points.point[i, 1 + i + n - states] -= parity.nudge[i]
    parity.size = 0.0
    for k in range(len(history) - length, len(history)):
        for j in range(model.n_sensors):
            reading, weight = history[k, model.n_inputs + j], parity.weight[j]
            if finite(reading):
                evaluate(model, history[k], model.tables, parity.points, 1 + j, count)
                differentiate(model, parity, parity.points.result[0], weight)
                parity.row[n] = weight * (reading - parity.points.result[0, 0])
                cost, parity.size = (
                    cost + parity.row[n] * parity.row[n],
                    parity.size + (weight * reading) ** 2,
                )
                absorb(parity.R, parity.row, n)
        if k < len(history) - 1:
            evaluate(model, history[k], model.tables, parity.points, DYNAMICS, count)
            for i in range(states):
                for j in range(count):
                    parity.points.point[i, j] = parity.points.result[i, j]
    return cost


@inlined
def differentiate(model: Model, parity: Parity, results: Floats, weight: float) -> None:
    n, states = model.n_variables, model.n_states
    for i in range(n):
        change = (
            results[1 + i] - results[0]
            if i < states
            else 0.5 * (results[1 + i] - results[1 + i + n - states])
        )
        parity.row[i] = 0.0 if has(parity.fixed | model.frozen, i) else weight * change / parity.nudge[i]


@kernel
def fit_states(model: Model, parity: Parity, length: int) -> float:
    """The best first states for the guessed parameters. They enter linearly, so one step finds them."""
    eliminate(model, parity, length)
    solve(parity.R, parity.change, model.n_states, model.n_variables)
    for i in range(model.n_states):
        parity.guess[i] += parity.change[i]
    return eliminate(model, parity, length)


@kernel
def descend(model: Model, parity: Parity, length: int) -> float:
    """Newton's method from the guess, within the bounds. Leaves R at the result, and returns its cost."""
    n = model.n_variables
    cost = fit_states(model, parity, length)
    for _ in range(30):
        solve(parity.R, parity.step, n, n)
        moved = 0.0
        for i in range(n):
            parity.before[i] = parity.guess[i]
            moved = max(
                moved,
                abs(parity.step[i]) / (abs(parity.guess[i]) + parity.scale[i])
                if i >= model.n_states
                else 0.0,
            )
        if not moved > 1e-13:
            break
        share, trial = 1.0, math.inf
        while share > 1e-3 and not trial < cost:
            for i in range(n):
                free = parity.before[i] + share * parity.step[i]
                parity.guess[i] = free if i < model.n_states else clip(free, model.low[i], model.high[i])
            trial, share = fit_states(model, parity, length), share / 4 if moved > 1e-7 else 0.0
        if not trial < cost:
            for i in range(n):
                parity.guess[i] = parity.before[i]
            return eliminate(model, parity, length)
        settled, cost = trial > (1.0 - 1e-9) * cost, trial
        if settled:
            break
    return cost


@kernel
def find_root(model: Model, parity: Parity, length: int) -> bool:
    """Put the best root into `best`, preferring the one nearest the last. False if another is as good."""
    n, best, unique = model.n_variables, math.inf, True
    for start in range(1 + STARTS):
        for i in range(n):
            tried = start > 0 and i >= model.n_states and not has(parity.fixed | model.frozen, i)
            parity.guess[i] = parity.starts[start - 1, i] if tried else parity.last[i]
        cost = descend(model, parity, length)
        apart = nearer = 0.0
        for i in range(model.n_states, n):
            apart = max(
                apart, abs(parity.guess[i] - parity.best[i]) / (abs(parity.best[i]) + parity.scale[i])
            )
            nearer += ((parity.best[i] - parity.last[i]) / parity.scale[i]) ** 2 - (
                (parity.guess[i] - parity.last[i]) / parity.scale[i]
            ) ** 2
        exact = min(cost, best) <= EXACT * parity.size or not parity.noisy
        tie = abs(cost - best) <= (EXACT * parity.size + 1e-6 * cost if exact else INDISTINCT)
        rival = tie and apart > (1e-4 if exact else 0.25)
        better = finite(cost) and not cost >= best
        unique = not rival if better and not tie else unique and not rival
        if start == 0 or (nearer > 0.0 if rival and exact else better):
            for i in range(n):
                parity.best[i] = parity.guess[i]
            best = cost
    return unique


@inlined
def is_complete(parity: Parity, length: int) -> bool:
    """Whether every signal that the equations use is there for the last `length` steps."""
    history, complete = view(parity.history), length <= parity.filled
    for k in range(max(len(history) - length, 0), len(history)):
        for column in range(history.shape[1]):
            complete &= finite(history[k, column]) or not parity.needed[column]
    return bool(complete)


@inlined
def is_determined(model: Model, parity: Parity, first: int, last: int) -> bool:
    determined = True
    for i in range(first, last):
        if not has(parity.fixed | model.frozen, i):
            tells = i < model.n_states or abs(parity.R[i, i]) * parity.scale[i] > 1e-7 * math.sqrt(
                parity.size
            )
            determined &= tells and abs(parity.R[i, i]) > INDEPENDENT * column_length(parity.R, i)
            determined &= (
                not parity.noisy
                or variance_of(parity.R, i, parity.row, last)
                <= max(parity.useful[i], 0.5 * abs(parity.guess[i]) * parity.unguided[i]) ** 2
            )
    return determined


@inlined
def solve_window(model: Model, parity: Parity, values: Floats) -> None:
    """Set the outcome, and put what the window determines into `values`."""
    n, length = model.n_variables, parity.window
    parity.outcome = FILLING
    if is_complete(parity, length):
        while True:
            unique, blind = find_root(model, parity, length), math.inf
            if parity.noisy:  # noise alone can suit some far-off model, in which it then looks informative
                for i in range(n):
                    parity.guess[i] = parity.last[i]
                blind = fit_states(model, parity, length)
                blind = math.inf if is_determined(model, parity, 0, n) else blind
            for i in range(n):
                parity.guess[i] = parity.best[i]
            cost = eliminate(model, parity, length)
            determined = (
                finite(cost) and is_determined(model, parity, 0, n) and not blind < cost + 3.0 * INDISTINCT
            )
            parity.outcome = UNEXCITED if not determined else SOLVED if unique else AMBIGUOUS
            if (
                parity.outcome != AMBIGUOUS
                or length == parity.window + PROLONGATION
                or not is_complete(parity, length + 1)
            ):
                break
            length += 1  # prolongation: a false root does not fit the step before as well
        if parity.outcome == SOLVED:
            describe_solution(model, parity, values, n, cost, length)
        else:
            for i in range(n):
                parity.guess[i] = parity.last[i]
            cost = fit_states(model, parity, length)
            if finite(cost) and is_determined(model, parity, 0, model.n_states):
                describe_solution(model, parity, values, model.n_states, cost, length)


@kernel
def describe_solution(
    model: Model, parity: Parity, values: Floats, unknowns: int, cost: float, length: int
) -> None:
    """The present states, and the parameters if they are among the unknowns."""
    spare = length * model.n_sensors - unknowns
    scatter = 1.0 if parity.noisy else cost / max(spare, 1)
    for i in range(unknowns):
        differentiate(model, parity, parity.points.point[i], 1.0)
        values[i] = clip(parity.points.point[i, 0], model.low[i], model.high[i])
        values[model.n_variables + i] = math.sqrt(scatter * variance_along(parity.R, parity.row, unknowns))
