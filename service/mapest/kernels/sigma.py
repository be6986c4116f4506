"""Sigma points: drawing them within the bounds, and carrying them through the plant's dynamics.

With P = L Lᵀ and γ = `w.spread`, point 0 is the mean and points 2j + 1 and 2j + 2 are the mean ± γ L[:, j].
Each of those weighs 1 / (2γ²). As γ² is at least the number of variables, no weight is negative.
"""

import math

from mapest.kernels.interpolants import interpolate, locate_point
from mapest.kernels.jit import Array, Record, clip, has, inlined, kernel
from mapest.kernels.model import DYNAMICS, evaluate

RANK_TOLERANCE = 1e-14  # share of a variance below which what is left of it is rounding error


@inlined
def factorise(P: Array, L: Array, n: int) -> None:
    """Cholesky factor of a matrix that may be singular: a dependent variable gets a zero column."""
    for j in range(n):
        pivot = P[j, j]
        for k in range(j):
            pivot -= L[j, k] * L[j, k]
        L[j, j] = math.sqrt(pivot) if pivot > RANK_TOLERANCE * abs(P[j, j]) else 0.0
        inverse = 1.0 / L[j, j] if L[j, j] > 0.0 else 0.0
        for i in range(j + 1, n):
            rest = P[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            L[i, j] = rest * inverse


@inlined
def spread_row(w: Record, i: int, row: Array, centre: float, low: float, high: float) -> None:
    row[0] = clip(centre, low, high)
    for j in range(w.n_variables):
        reach = w.spread * w.L[i, j]
        row[2 * j + 1] = clip(centre + reach, low, high)
        row[2 * j + 2] = clip(centre - reach, low, high)


@inlined
def follow_states(w: Record, count: int) -> None:
    """Look up each map over a state at every point's own states."""
    for m in range(w.n_maps if w.follows_states else 0):
        if w.maps[m].follows_states:
            i = w.n_variables - w.n_maps + m
            for j in range(count):
                locate_point(w, w.maps[m], j, w.probe)
                w.point[i, j] = clip(interpolate(w.probe, w.belief.z) + w.offset[m, j], w.low[i], w.high[i])


@inlined
def draw_sigma_points(w: Record) -> int:
    """Fill `w.point`, where a map's row holds the map's value plus the offset. Returns the count."""
    belief, n = w.belief, w.n_variables
    factorise(belief.P, w.L, n)
    for i in range(n):
        m = i - (n - w.n_maps)
        if m >= 0 and w.maps[m].follows_states:
            spread_row(w, i, w.offset[m], belief.x[i], -math.inf, math.inf)
        else:
            centre = belief.x[i] + (interpolate(belief.here[m], belief.z) if m >= 0 else 0.0)
            spread_row(w, i, w.point[i], centre, w.low[i], w.high[i])
    return int(2 * n + 1)


@kernel
def propagate(w: Record, count: int) -> int:
    """Move the points' states one step on, by Runge-Kutta. Returns the mask of states that were clipped.

    Every stage is clipped too: a bound often marks where the equations stop being defined.
    """
    h = w.clock.step / w.substeps
    clipped = 0
    for i in range(w.n_states):
        for j in range(count):
            w.start[i, j] = w.point[i, j]
    all_discrete = w.discrete == (1 << w.n_states) - 1
    for turn in range(1 if all_discrete else 4 * w.substeps):
        stage = turn & 3
        follow_states(w, count)
        evaluate(w, DYNAMICS, count)
        for i in range(w.n_states):
            if not has(w.discrete, i):
                clipped |= runge_kutta_stage(w, i, stage, h, count) << i
            elif turn == 0:
                for j in range(count):
                    w.total[i, j] = w.result[i, j]
    for i in range(w.n_states):
        if has(w.discrete, i):
            for j in range(count):
                w.point[i, j] = clip(w.total[i, j], w.low[i], w.high[i])
                clipped |= (w.point[i, j] != w.total[i, j]) << i
    return clipped


@inlined
def runge_kutta_stage(w: Record, i: int, stage: int, h: float, count: int) -> bool:
    """From the rates just evaluated, place state `i` for the next stage. True if its result was clipped."""
    point, start, total, rate = w.point[i], w.start[i], w.total[i], w.result[i]
    low, high = w.low[i], w.high[i]
    clipped = False
    if stage == 0:
        for j in range(count):
            total[j] = rate[j]
            point[j] = clip(start[j] + 0.5 * h * rate[j], low, high)
    elif stage < 3:
        reach = 0.5 * h * stage
        for j in range(count):
            total[j] += 2.0 * rate[j]
            point[j] = clip(start[j] + reach * rate[j], low, high)
    else:
        for j in range(count):
            free = start[j] + h * (1.0 / 6.0) * (total[j] + rate[j])
            start[j] = point[j] = clip(free, low, high)
            clipped |= (free <= low) | (free >= high)
    return clipped
