"""Whether a controller acts on a sensor's readings.

This is Granger's test. Each input's move is explained by the last moves of all inputs, and then by those of
the reading too. A controller's output is a sum of just such terms, so the reading explains most of what was
left. An input that is set by hand, by a program or by the weather owes nothing to it.
"""

import math
from typing import Annotated

from mapest.kernels.honesty.records import FIRST_INPUT, INNOVATION, MOVE, PREDICTION, RECORDED, Honesty
from mapest.kernels.model import WATCHED, Model
from mapest.kernels.runtime.arithmetic import add_scaled, clip, dot, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import on_stack, view
from mapest.kernels.runtime.records import Floats, Record
from mapest.kernels.thresholds import RECENT, SURE

WINDOW, LAGS = 512, 3  # readings
EXPLAINED = 0.3  # the least share; open loops stay below 0.2, and digital controllers are near 1
STEP = 4.0  # times a signal's mean move: a larger one, such as a change of set point, counts as this large
TERMS = (LAGS + 1) * (WATCHED + 1)


class Regression(Record):
    """Signal 0 is the reading, and the others are the watched inputs."""

    most: Annotated[Floats, WATCHED + 1]  # that a move may count for
    moves: Annotated[Floats, WATCHED + 1]  # that were not 0
    effects: Annotated[Floats, WATCHED + 1]  # positive if the model's reading rises with it
    terms: Annotated[Floats, TERMS]  # the inputs' past moves, the reading's, its present one, and theirs
    sums: Annotated[Floats, TERMS, TERMS]  # of their products, and then the Cholesky factor of that


new_regression = on_stack(Regression)


@inlined
def move_of(model: Model, honesty: Honesty, j: int, signal: int, reading: int) -> float:
    """A signal's change up to the reading of this number."""
    rows, sent = view(honesty.rings), FIRST_INPUT + model.sensors[j].n_watched + signal - 1
    now, last = rows[j * RECORDED + reading % RECORDED], rows[j * RECORDED + (reading - 1) % RECORDED]
    if signal:
        move = now[sent] - last[sent]
    else:
        move = now[PREDICTION] + now[INNOVATION] - last[PREDICTION] - last[INNOVATION]
    return float(move) if finite(move) else 0.0


@kernel
def is_controlled(model: Model, honesty: Honesty, j: int) -> bool:
    """Going by sensor j's last readings. One with a dead time reaches the controller that much later."""
    spec, last, fit = model.sensors[j], honesty.sensors[j].readings, new_regression()
    inputs, late = spec.n_watched, max(int(spec.delay.seconds / model.step) // max(spec.period, 1) - 1, 0)
    first, past = max(last - WINDOW, LAGS + 1 + late), LAGS * inputs
    n, count = past + LAGS + 1 + inputs, last - first
    if count < 2 * n + RECENT or late + WINDOW + LAGS >= RECORDED:
        return False
    for signal in range(inputs + 1):
        fit.most[signal] = fit.moves[signal] = fit.effects[signal] = 0.0
        for reading in range(first, last):
            move = move_of(model, honesty, j, signal, reading)
            fit.most[signal] += STEP * abs(move) / count
            fit.moves[signal] += move != 0.0
            fit.effects[signal] += move * view(honesty.rings)[j * RECORDED + reading % RECORDED, MOVE]
    for a in range(n):
        for b in range(n):
            fit.sums[a, b] = 0.0
    for reading in range(first, last):
        for signal in range(inputs + 1):
            for lag in range(LAGS + 1):
                move = move_of(model, honesty, j, signal, reading - lag - (0 if signal else late))
                fit.terms[place_of(inputs, signal, lag)] = clip(move, -fit.most[signal], fit.most[signal])
        for a in range(n):
            add_scaled(fit.sums[a][: a + 1], fit.terms[a], fit.terms)
    return explains_an_input(model, fit, j, count)


@inlined
def place_of(inputs: int, signal: int, lag: int) -> int:
    if signal == 0:
        return LAGS * inputs + (lag - 1 if lag else LAGS)
    return LAGS * (signal - 1) + lag - 1 if lag else LAGS * (inputs + 1) + signal


@inlined
def explains_an_input(model: Model, fit: Regression, j: int, count: int) -> bool:
    """The squares in an input's row of the factor are what each term adds to explaining it."""
    spec, L, found = model.sensors[j], fit.sums, False
    past, present = LAGS * spec.n_watched, place_of(spec.n_watched, 0, 0)
    for b in range(present + 1):
        pivot = L[b, b] - dot(L[b], L[b], b)
        scale = 1.0 / math.sqrt(pivot) if pivot > 1e-9 * L[b, b] else 0.0
        for a in range(b + 1, present + 1 + spec.n_watched):
            L[a, b] = (L[a, b] - dot(L[a], L[b], b)) * scale
    for k in range(spec.n_watched):
        a = present + 1 + k
        # A reading that depends on the input at once moves with it, whoever sets it. So does the reading
        # before, if its clock is a little off, whereas a controller moves against that one.
        direct = has(spec.direct, spec.watched[k])
        before = L[a, a] - dot(L[a], L[a], past)
        after = L[a, a] - dot(L[a], L[a], present if direct else present + 1)
        if direct and L[a, past] * fit.effects[k + 1] > 0.0 and L[a, past] ** 2 > 0.1 * (before - after):
            continue
        after += STEP * L[a, present] ** 2 if direct else 0.0
        if fit.moves[k + 1] >= RECENT and before > 1e-6 * L[a, a]:
            found |= after < before * min(1.0 - EXPLAINED, math.exp(-4.0 * SURE / count))
    return found
