"""Drawing sigma points within the bounds.

With P = L Lᵀ and γ = `model.spread`, point 0 is the mean, and points 2j + 1 and 2j + 2 are the mean
± γ L[:, j]. Each of those weighs 1 / (2γ²). As γ² is at least the number of variables, no weight is negative.
"""

import math
from typing import Annotated

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.stages import Stages
from mapest.kernels.maps.interpolants import interpolate
from mapest.kernels.maps.records import Curves
from mapest.kernels.maps.slopes import is_located, slope_at
from mapest.kernels.model import COEFFICIENTS, STATE, VARIABLES, Model
from mapest.kernels.runtime.arithmetic import clip, copy_vector, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Scratch

RANK_TOLERANCE = 1e-14  # share of a variance below which what is left of it is rounding error


class Sigma(Scratch):
    """The sigma points, and what the filter works out from them. `ukf` explains the terms."""

    noise: float  # the variance of the present reading
    unexplained: float  # the part of S that the slope does not account for
    mean: Annotated[Floats, VARIABLES]
    slope: Annotated[Floats, VARIABLES]
    cross: Annotated[Floats, VARIABLES]
    gain: Annotated[Floats, VARIABLES]
    L: Annotated[Floats, VARIABLES, VARIABLES]
    G: Annotated[Floats, VARIABLES, VARIABLES]
    lookup: Annotated[Floats, COEFFICIENTS]  # what the sensors see of z, where a map is anchored
    stages: Stages


@inlined
def factorise(P: Floats, L: Floats, n: int, exact: Mask) -> None:
    """Cholesky factor of a matrix that may be singular. A dependent or `exact` variable gets no column."""
    for j in range(n):
        pivot = 0.0 if has(exact, j) else P[j, j]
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
def spread_row(model: Model, L_row: Floats, row: Floats, centre: float, low: float, high: float) -> None:
    row[0] = clip(centre, low, high)
    for j in range(model.n_variables):
        reach = model.spread * L_row[j]
        row[2 * j + 1] = clip(centre + reach, low, high)
        row[2 * j + 2] = clip(centre - reach, low, high)


@inlined
def draw_sigma_points(model: Model, belief: Belief, curves: Curves, sigma: Sigma) -> int:
    """Fill the points, where a steady map's row holds its value plus the offset. Returns their count."""
    stages = sigma.stages
    factorise(belief.P, sigma.L, model.n_variables, model.pinned)
    for i in range(model.n_variables):
        m = i - model.n_scalars
        if m >= 0 and not model.charts[m].steady:
            spread_row(model, sigma.L[i], stages.points.point[i], belief.x[i], -math.inf, math.inf)
        else:
            centre = belief.x[i] + (interpolate(curves.here[m], curves.z) if m >= 0 else 0.0)
            spread_row(model, sigma.L[i], stages.points.point[i], centre, model.low[i], model.high[i])
    return 2 * model.n_variables + 1


@kernel
def linearise_maps(model: Model, belief: Belief, curves: Curves, sigma: Sigma) -> None:
    """Put each anchored map's whole value into the points, and zeros in its place in `sigma.lookup`."""
    copy_vector(sigma.lookup, curves.z, model.n_coefficients)
    point = sigma.stages.points.point
    for m in range(model.n_maps):
        chart, here = model.charts[m], curves.here[m]
        if is_located(chart, belief.P):
            for k in range(chart.first, chart.last):
                sigma.lookup[k] = 0.0
            for p in range(2 * model.n_variables + 1):
                point[chart.variable, p] += interpolate(here, curves.z)
            for a in range(chart.n_axes):
                axis, slope = chart.axes[a], slope_at(chart, curves, m, a)
                for p in range(2 * model.n_variables + 1 if axis.kind == STATE else 0):
                    centre = point[axis.source, 0] if axis.cycle else here.point[a]
                    point[chart.variable, p] += slope * (point[axis.source, p] - centre)
