"""Drawing sigma points within the bounds.

Points are drawn in the n *chosen* variables alone: all for a prediction, and for a reading those that the
sensor's equation uses. With their covariance L Lᵀ, point 0 is the mean, and points 1 + j and 1 + n + j are
the mean ± γ L[:, j]. Each of those weighs 1 / (2γ²). As γ² is n, or at least 3, no weight is negative.
"""

import math
from typing import Annotated

from mapest.kernels.filter.belief import Belief, size_of
from mapest.kernels.filter.stages import Stages
from mapest.kernels.frame.equations import POINTS
from mapest.kernels.maps.interpolants import interpolate
from mapest.kernels.maps.records import Curves
from mapest.kernels.maps.slopes import is_located, slope_at
from mapest.kernels.model import COEFFICIENTS, METERS, STATE, STATES, VARIABLES, Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, dot, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Scratch, Wholes

RANK_TOLERANCE = 1e-14  # share of a variance below which what is left of it is rounding error


class Sigma(Scratch):
    """The sigma points, and what the filter works out from them. `ukf` explains the terms."""

    n: int
    spread: float  # γ
    noise: float  # the variance of the present reading
    noise_scale: float  # that over the plant file's
    unexplained: float  # the part of S that the slope does not account for
    chosen: Annotated[Wholes, VARIABLES]
    inverse: Annotated[Floats, VARIABLES]  # of L's diagonal, or 0 where that is 0
    mean: Annotated[Floats, VARIABLES]
    profile: Annotated[Floats, POINTS]  # of the present reading
    weights: Annotated[Floats, VARIABLES]  # by which it follows the chosen variables
    cross: Annotated[Floats, VARIABLES]  # its covariance with all variables, over √S
    gain: Annotated[Floats, VARIABLES]  # the same, but 0 for those that are held
    withheld: Annotated[Floats, VARIABLES]  # `cross` less `gain`, if any are held
    L: Annotated[Floats, VARIABLES, VARIABLES]
    G: Annotated[Floats, VARIABLES, POINTS]  # each predicted state's profile
    nudged: Annotated[Floats, METERS, STATES]  # the result at the mean, with each level a little higher
    origin: Annotated[Floats, STATES, POINTS]  # the named disturbances before the prediction
    lookup: Annotated[Floats, COEFFICIENTS]  # what the sensors see of z, where a map is anchored
    stages: Stages


@kernel
def factorise(model: Model, belief: Belief, sigma: Sigma, variables: Mask) -> None:
    """Choose these variables, and find their Cholesky factor. A dependent or pinned one gets no column."""
    P, L, chosen, n = belief.P, sigma.L, sigma.chosen, 0
    for i in range(size_of(model, belief)):
        chosen[n] = i
        n += has(variables, i)
    sigma.n, sigma.spread = n, math.sqrt(max(n, 3))
    for j in range(n):
        row = P[chosen[j]]
        pivot = (0.0 if has(model.pinned, chosen[j]) else row[chosen[j]]) - dot(L[j], L[j], j)
        L[j, j] = math.sqrt(pivot) if pivot > RANK_TOLERANCE * abs(row[chosen[j]]) else 0.0
        sigma.inverse[j] = inverse = 1.0 / L[j, j] if L[j, j] > 0.0 else 0.0
        for i in range(j + 1, n):
            L[i, j], L[j, i] = (row[chosen[i]] - dot(L[i], L[j], j)) * inverse, 0.0


@kernel
def draw_sigma_points(model: Model, belief: Belief, curves: Curves, sigma: Sigma, variables: Mask) -> int:
    """Fill the points, where a steady map's row holds its value plus the offset. Returns their count."""
    factorise(model, belief, sigma, variables)
    n, spread = sigma.n, sigma.spread
    for a in range(n):
        i = sigma.chosen[a]
        centre, low, high, m = belief.x[i], model.low[i], model.high[i], i - model.n_scalars
        if 0 <= m < model.n_maps and model.charts[m].steady:
            centre += interpolate(curves.here[m], curves.z)
        elif m >= 0:
            low, high = -math.inf, math.inf
        row, reach = sigma.stages.points.point[i], sigma.L[a]
        row[0] = clip(centre, low, high)
        for j in range(n):
            row[1 + j] = clip(centre + spread * reach[j], low, high)
            row[1 + n + j] = clip(centre - spread * reach[j], low, high)
    return 2 * n + 1


@kernel
def summarise(model: Model, sigma: Sigma, row: Floats, profile: Floats) -> float:
    """The weighted mean of a result over the points. Also fills its profile.

    That has the slope, and then n + 1 bends, which are zero for a linear plant. The covariance of two results
    is the dot product of their profiles.
    """
    n, half, total = sigma.n, 0.5 / sigma.spread, 0.0
    for j in range(n):
        profile[j] = (row[1 + j] - row[1 + n + j]) * half
        profile[n + j] = bend = (row[1 + j] - row[0]) + (row[1 + n + j] - row[0])
        # A measured input is spread by its noise already. Spreading it again must not shift the mean.
        total += 0.0 if has(model.input_errors, sigma.chosen[j]) else bend
    shift = 2.0 * half * half * total
    for j in range(n):
        profile[n + j] = (profile[n + j] - 2.0 * shift) * half
    profile[2 * n] = -shift * math.sqrt(1.0 - n / 3.0) if n < 3 else 0.0
    return float(row[0] + shift)


@inlined
def regress(sigma: Sigma) -> None:
    """Find the present reading's weights, which are its slope times L⁻¹."""
    for j in range(sigma.n - 1, -1, -1):
        rest = sigma.profile[j]
        for i in range(j + 1, sigma.n):
            rest -= sigma.weights[i] * sigma.L[i, j]
        sigma.weights[j] = rest * sigma.inverse[j]


@kernel
def linearise_maps(model: Model, belief: Belief, curves: Curves, sigma: Sigma, variables: Mask) -> None:
    """Put each anchored map's whole value into the points, and zeros in its place in `sigma.lookup`."""
    copy_vector(sigma.lookup, curves.z, model.n_coefficients)
    point = sigma.stages.points.point
    for m in range(model.n_maps):
        chart, here = model.charts[m], curves.here[m]
        if has(variables, chart.variable) and is_located(chart, belief.P):
            for k in range(chart.first, chart.last):
                sigma.lookup[k] = 0.0
            for p in range(2 * sigma.n + 1):
                point[chart.variable, p] += interpolate(here, curves.z)
            for a in range(chart.n_axes):
                axis, slope = chart.axes[a], slope_at(chart, curves, m, a)
                for p in range(2 * sigma.n + 1 if axis.kind == STATE else 0):
                    centre = point[axis.source, 0] if axis.cycle else here.point[a]
                    point[chart.variable, p] += slope * (point[axis.source, p] - centre)
