"""A feedforward: which of the solutions it takes, and how well that is known.

Each step follows the last solution, which takes one iteration as a rule. The whole range is searched only
when there is none to follow, or when the input or the solution has moved far. So noise in the map never makes
it leave a solution that it has.
"""

import math

from mapest.kernels.derived.records import SOLVED, UNREACHABLE, UNSOLVED, Result, Room
from mapest.kernels.derived.settling import settle
from mapest.kernels.derived.spread import between_maps, show, variance_of
from mapest.kernels.filter.belief import Belief
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.records import Bands
from mapest.kernels.maps.lookup import locate_in_column
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import STANDARD, Derivation, Model
from mapest.kernels.runtime.arithmetic import clip, finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

STARTS = 9  # of a search, spread over the input's range
FAR = 1 / 16  # of that range
NEARER = 0.75  # a solution is left only for one that is this much nearer to the input
PAUSE = 64  # samples between two searches that are unlikely to find anything new


@inlined
def place(model: Model, signals: Signals, belief: Belief, room: Room) -> None:
    """Centre on the estimate. A settled parameter lies on its map, unless the method learns none."""
    for k in range(model.n_signals):
        room.signals[k] = signals.raw[k] if k < model.n_inputs else signals.held[k]
    for i in range(model.n_variables):
        room.centre[i] = belief.x[i] if i < model.n_scalars or model.method == STANDARD else 0.0
    for j in range(model.n_sensors):
        room.centre[model.n_variables + 1 + j] = signals.held[model.n_inputs + j]


@kernel
def adopt(
    model: Model, belief: Belief, maps: Maps, bands: Bands, room: Room, spec: Derivation, result: Result
) -> None:
    """Take the room's solution. The maps count with their error there, not where the plant is now."""
    n, axis = spec.n_unknown, spec.n_unknown
    for a in range(spec.n_given):
        i = spec.given[a]
        m, variance, j = i - model.n_scalars, belief.P[i, i], 1 + n + a
        room.slope[i] = -room.result[n - 1, j] / room.nudge[j] * room.nudge[n] / room.result[n - 1, n]
        if m >= 0:
            locate_in_column(model.charts[m], room.result, axis, room.at[m])
            axis += model.charts[m].n_axes
            if model.method != STANDARD:
                variance = between_maps(maps, i, room.at[m], i, room.at[m])
        show(model, bands, room, i, variance)
    sd, span = math.sqrt(variance_of(model, belief, maps, room, spec)), spec.high - spec.low
    result.value, result.sd = room.centre[model.n_variables], min(sd, span) if finite(sd) else span
    for k in range(n):
        result.solution[k] = room.centre[spec.unknown[k]]
    result.found = True


@kernel
def advise(
    model: Model,
    signals: Signals,
    z: Floats,
    belief: Belief,
    maps: Maps,
    bands: Bands,
    room: Room,
    d: int,
    result: Result,
) -> None:
    spec, u = model.derivations[d], model.n_variables
    n, span, present = spec.n_unknown, spec.high - spec.low, signals.raw[spec.input]
    present = clip(present if finite(present) else spec.low, spec.low, spec.high)
    was, result.state, bar = result.state, UNSOLVED, math.inf
    result.age += 1
    for start in range(-1 if result.found else 0, STARTS + 1):
        place(model, signals, belief, room)
        for k in range(n if start < 0 else 0):
            room.centre[spec.unknown[k]] = result.solution[k]
        if start == 0:
            result.several, result.age, result.input_then = False, 0, present
        room.centre[u] = (
            result.value if start < 0 else spec.low + span * (start - 1) / (STARTS - 1) if start else present
        )
        room.centre[u] = clip(room.centre[u], spec.low, spec.high)
        state = settle(model, z, room, d)
        # Of two limits, the better one is that which falls shorter.
        distance = abs(room.centre[u] - present) if state == SOLVED else abs(room.move[n - 1])
        if state == SOLVED == result.state:
            result.several |= abs(room.centre[u] - result.value) > FAR * span
        if state < result.state or (state == result.state != UNSOLVED and distance < bar):
            adopt(model, belief, maps, bands, room, spec, result)
            result.state, bar = state, distance * (NEARER if start < 0 or state == UNREACHABLE else 1.0)
        if start < 0:
            moved = max(abs(present - result.input_then), abs(result.value - result.value_then)) > FAR * span
            if state == SOLVED:
                worth = moved and (result.several or result.age > PAUSE) and distance > FAR * span / 2.0
            else:
                worth = moved or state != was or result.age > PAUSE
            if not worth:
                return
    result.value_then = result.value


@inlined
def hold(spec: Derivation, result: Result, present: float) -> None:
    """With no solution, keep the last one within the limits. Before the first, advise no change."""
    if not result.found:
        result.value, result.sd = present if finite(present) else spec.low, spec.high - spec.low
    result.value = clip(result.value, spec.low, spec.high)
