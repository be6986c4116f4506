"""Newton's method for the input at which a plant settles at a target.

The *unknowns* are the states that bear on the target, and last the input. There is an equation for each: the
first says that the target is met, and the others that a state rests. Solving for all at once serves an
integrator too, which rests at no value for any other input.
"""

import math

from mapest.kernels.derived.records import SOLVED, UNREACHABLE, UNSOLVED, Room
from mapest.kernels.frame.equations import evaluate_derived
from mapest.kernels.model import Derivation, Model
from mapest.kernels.runtime.arithmetic import clip, finite, shortest
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

ITERATIONS = 24
NUDGE, CLOSE = 1e-6, 3e-4  # shares of a scale: for a slope, and for a last move, which is still made
STRIDE = 0.25  # the share of its range that the input may move by in one iteration
PEAK = 0.01  # the share within which it is hemmed in at a peak, where Newton points far away to either side


@inlined
def scale_of(model: Model, spec: Derivation, room: Room, row: int) -> float:
    if row == model.n_variables:
        return spec.high - spec.low
    spread = math.sqrt(model.initial_variance[row]) if row < model.n_variables else 0.0
    return float(abs(room.centre[row]) + spread or 1.0)


@inlined
def linearise(model: Model, z: Floats, room: Room, d: int) -> None:
    """Column 0 of the results is the centre's. Then come the changes for each unknown and given."""
    spec = model.derivations[d]
    n, count = spec.n_unknown, 1 + spec.n_unknown + spec.n_given
    for j in range(1, count):
        row = spec.unknown[j - 1] if j <= n else spec.given[j - 1 - n]
        nudge = NUDGE * scale_of(model, spec, room, row)
        high = spec.high if j == n else model.high[row] if row < model.n_scalars else math.inf
        room.nudge[j] = -nudge if room.centre[row] + nudge > high else nudge
        for column in range(count):
            room.point[row, column] = room.centre[row]
        room.point[row, j] += room.nudge[j]
    evaluate_derived(model, room.signals, z, room.point, room.result, d, count)
    for i in range(n):
        for j in range(1, count):
            room.result[i, j] -= room.result[i, 0]
    miss = room.result[0, 0] - spec.target
    room.result[0, 0] = shortest(miss, spec.cycle) if spec.cycle else miss


@inlined
def eliminate(room: Room, n: int, count: int) -> bool:
    """Gauss's elimination. It leaves Newton's move in the room, and the input's own equation in row n - 1."""
    A = room.result
    for k in range(n):
        pivot, best = k, 0.0
        for i in range(k, n):
            size = 0.0
            for j in range(1 + k, 1 + n):
                size = max(size, abs(A[i, j]))
            if abs(A[i, 1 + k]) > best * size:  # against its own row, so that units do not matter
                pivot, best = i, abs(A[i, 1 + k]) / size
        for j in range(count if pivot != k else 0):
            A[k, j], A[pivot, j] = A[pivot, j], A[k, j]
        for i in range(k + 1, n):
            share = A[i, 1 + k] / A[k, 1 + k]
            for j in range(count):
                A[i, j] -= share * A[k, j]
    probe = 0.0
    for k in range(n - 1, -1, -1):
        rest = A[k, 0]
        for j in range(k + 1, n):
            rest += A[k, 1 + j] * room.move[j]
        room.move[k] = -rest / A[k, 1 + k]
        probe += room.move[k]
    for k in range(n):
        room.move[k] *= room.nudge[1 + k]
    return finite(probe)


@kernel
def settle(model: Model, z: Floats, room: Room, d: int) -> int:
    """Move the room's centre to a solution, or to the limit or peak that stands in the way of one."""
    spec, u = model.derivations[d], model.n_variables
    n, span = spec.n_unknown, spec.high - spec.low
    stride, last, pushing = STRIDE * span, 0.0, 0
    for _ in range(ITERATIONS):
        linearise(model, z, room, d)
        if not eliminate(room, n, 1 + n + spec.n_given):
            return UNSOLVED
        move = room.move[n - 1]
        if move * last < 0.0:  # or it could go back and forth over a map's node for ever
            stride = min(stride, 0.5 * abs(last))
        at_limit = room.centre[u] >= spec.high if move > 0.0 else room.centre[u] <= spec.low
        pushing = pushing + 1 if at_limit else 0
        share, close, resting = 1.0 if at_limit else min(stride / abs(move), 1.0), True, True
        for k in range(n):
            row = spec.unknown[k]
            before, near = room.centre[row], CLOSE * scale_of(model, spec, room, row)
            room.centre[row] += share * room.move[k]
            if row == u:
                room.centre[row] = clip(room.centre[row], spec.low, spec.high)
            elif row < model.n_states:
                room.centre[row] = clip(room.centre[row], model.low[row], model.high[row])
            close &= abs(room.move[k]) <= near
            resting &= abs(room.centre[row] - before) <= near
        if close:
            return SOLVED
        if pushing > (0 if resting else 2) or (stride < PEAK * span and abs(move) > 4.0 * PEAK * span):
            return UNREACHABLE
        last = share * move
    return UNSOLVED
