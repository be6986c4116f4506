"""An exponential Rosenbrock method, for a plant whose fastest time constant is far below the step.

Around a point x the rates are f and their Jacobian is J. Over a time h, the linearised plant moves by
h φ(hJ) f, with φ(z) = (eᶻ - 1) / z. That is exact for a linear plant however stiff. What the linearisation
missed is measured at the end of the move. It corrects the result to third order, and decides the next h.
M stands for τ φ(τJ) and W for exp(τJ) - I, both at τ = h / 3.
"""

import math

from mapest.kernels.filter.runge_kutta import RELATIVE
from mapest.kernels.filter.stages import Linearised, Stages
from mapest.kernels.frame.equations import DYNAMICS, evaluate
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, dot, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

TRIALS = 100  # substeps for one point, at most
NUDGE = 1e-7  # share of a state's size
ACCEPTED = 10.0  # tolerances; the correction removes most of the error that is measured


@kernel
def linearise(model: Model, inputs: Floats, z: Floats, source: Floats, j: int, near: Linearised) -> None:
    """f and J at column j of `source`. A state that presses against a bound stays there."""
    n, point, result = model.n_states, near.points.point, near.points.result
    for i in range(model.n_variables):
        for k in range(n + 1):
            point[i, k] = source[i, j]
    for i in range(n):
        nudge = NUDGE * abs(point[i, 0]) + model.tolerance[i]
        point[i, i + 1] += -nudge if point[i, 0] + nudge > model.high[i] else nudge
    evaluate(model, inputs, z, near.points, DYNAMICS, n + 1)
    for i in range(n):
        x, rate = point[i, 0], result[i, 0]
        rests = (
            has(model.discrete, i)
            or (x <= model.low[i] and rate < 0.0)
            or (x >= model.high[i] and rate > 0.0)
        )
        near.f[i] = 0.0 if rests else rate
        for k in range(n):
            slope = (result[i, k + 1] - rate) / (point[k, k + 1] - point[k, 0])
            near.J[i, k] = 0.0 if rests or has(model.discrete, k) else slope


@kernel
def combine(
    n: int, near: Linearised, target: Floats, keep: float, scale: float, left: Floats, right: Floats
) -> float:
    """target = keep target + scale left right. Returns the sum of its magnitudes."""
    for i in range(n):
        for k in range(n):
            total = 0.0
            for m in range(n):
                total += left[i, m] * right[m, k]
            near.product[i, k] = scale * total
    size = 0.0
    for i in range(n):
        for k in range(n):
            target[i, k] = near.product[i, k] + (keep * target[i, k] if keep else 0.0)
            size += abs(target[i, k])
    return size


@inlined
def set_diagonal(n: int, matrix: Floats, value: float, keep: bool) -> None:
    for i in range(n):
        for k in range(n):
            matrix[i, k] = (matrix[i, k] if keep else 0.0) + (value if i == k else 0.0)


@kernel
def fastest_rate(n: int, near: Linearised) -> float:
    """The size of J's largest eigenvalue, from the growth of its powers."""
    set_diagonal(n, near.W, 1.0, False)
    size, logarithm = combine(n, near, near.W, 0.0, 1.0, near.J, near.W), 0.0
    for squaring in range(10):
        if not size > 1e-150:
            return size
        logarithm += math.log(size) / (1 << squaring)
        size = combine(n, near, near.W, 0.0, 1.0 / (size * size), near.W, near.W)
    return math.exp(logarithm)


@inlined
def exponentiate(n: int, near: Linearised, time: float) -> None:
    """M and W, by Taylor's series at a small share of the time, which is then doubled again and again."""
    set_diagonal(n, near.M, 1.0, False)
    size, doublings = time * combine(n, near, near.W, 0.0, 1.0, near.J, near.M), 0
    while size > 0.1 and doublings < 200:
        size, time, doublings = 0.5 * size, 0.5 * time, doublings + 1
    set_diagonal(n, near.M, time, False)
    for order in range(8, 1, -1):
        combine(n, near, near.M, 0.0, time / order, near.J, near.M)
        set_diagonal(n, near.M, time, True)
    combine(n, near, near.W, 0.0, 1.0, near.J, near.M)
    for _ in range(doublings):
        combine(n, near, near.M, 2.0, 1.0, near.W, near.M)
        combine(n, near, near.W, 2.0, 1.0, near.W, near.W)


@inlined
def try_move(model: Model, inputs: Floats, z: Floats, source: Floats, j: int, near: Linearised) -> float:
    """Leave the end of the move in `near.v[0]`, not yet clipped. Returns its error in tolerances."""
    n, end, v, moved, missed = model.n_states, near.points.point, near.v[0], near.v[1], near.v[2]
    for i in range(n):
        v[i] = dot(near.M[i], near.f, n)
    for i in range(n):
        missed[i] = dot(near.W[i], v, n)
    error = 0.0
    for i in range(n):  # h φ(hJ) = (3 + 3W + W²) M
        free = source[i, j] + 3.0 * (v[i] + missed[i]) + dot(near.W[i], missed, n)
        end[i, 0] = clip(free, model.low[i], model.high[i])
        moved[i] = end[i, 0] - source[i, j]
        error += (
            abs(free - end[i, 0]) / model.tolerance[i] if n > 1 else 0.0
        )  # the others saw it beyond its bound
    evaluate(model, inputs, z, near.points, DYNAMICS, 1)
    for i in range(n):
        rate, x = near.points.result[i, 0], end[i, 0]
        rests = (
            has(model.discrete, i)
            or (x <= model.low[i] and rate < 0.0)
            or (x >= model.high[i] and rate > 0.0)
        )
        missed[i] = 0.0 if rests else rate - near.f[i] - dot(near.J[i], moved, n)
    for i in range(n):
        correction = dot(near.M[i], missed, n)
        v[i] = end[i, 0] + correction
        error += abs(correction) / (model.tolerance[i] + RELATIVE * abs(end[i, 0]))
    return error


@kernel
def integrate_stiff(model: Model, inputs: Floats, z: Floats, stages: Stages, j: int, duration: float) -> None:
    """Move point j on by `duration`."""
    near, point, left, h, moved = stages.linearised, stages.points.point, duration, duration, True
    for trials in range(TRIALS, 0, -1):
        if moved:
            linearise(model, inputs, z, point, j, near)
        # The first substeps may be tiny. Later ones have to be long enough to reach the end.
        least = left / trials * 0.7 ** max(trials - TRIALS / 2, 0.0)
        h = clip(h, least, left)
        exponentiate(model.n_states, near, h / 3.0)
        error = try_move(model, inputs, z, point, j, near)
        moved = error <= ACCEPTED or h <= least
        if moved:
            for i in range(model.n_states):
                point[i, j] = clip(near.v[0, i], model.low[i], model.high[i])
                stages.clipped |= (point[i, j] <= model.low[i] or point[i, j] >= model.high[i]) << i
            left -= h
            if left <= 0.0 or not finite(dot(near.v[0], near.v[0], model.n_states)):
                return
        h *= clip(0.8 * (ACCEPTED / error) ** (1.0 / 3.0), 0.2, 10.0) if finite(error) else 0.2
