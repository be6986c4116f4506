"""The joint filter of Gentsch and King's equation (13), at O(n_z²) a step.

The plant sees the grid vector z only through θ = cᵀz. So sigma points are drawn in the filter's variables
alone, with each map's offset standing for δ = cᵀ(z - ẑ), and z follows by its linear regression on them.
Z is the covariance of z, and C that of the variables with z.
"""

import math

from mapest.kernels.maps.curves import clip_map, new_downdate, weigh_rows
from mapest.kernels.maps.interpolants import copy_stencil, covariance, interpolate
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import add_scaled, has
from mapest.kernels.runtime.jit import dense, inlined
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask


@dense
def tie_offset(model: Model, maps: Maps, m: int, to: Stencil, kept: float) -> None:
    """Move map m's variable to the stencil `to`, and give it its covariance with z."""
    at, size = maps.curves.at[m], model.n_coefficients
    row, stray = maps.curves.C[model.charts[m].variable][:size], maps.probes.weights[:size]
    if kept:
        for k in range(size):
            stray[k] = 0.0
        weigh_rows(view(maps.Z), at, 0, stray)
        for k in range(size):
            stray[k] = row[k] - stray[k]
    weigh_rows(view(maps.Z), to, 0, row)
    if kept:
        add_scaled(row, kept, stray)
    copy_stencil(at, to)


@inlined
def regress(model: Model, maps: Maps, L: Floats, slope: Floats, out: Floats) -> None:
    """The covariance with z of a result that has this slope along the columns of L: slope L⁻¹ C."""
    n, regression = model.n_variables, maps.probes.regression
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(n - 1, -1, -1):
        rest = slope[j]
        for i in range(j + 1, n):
            rest -= regression[i] * L[i, j]
        regression[j] = rest / L[j, j] if L[j, j] > 0.0 else 0.0
        if regression[j] != 0.0:
            add_scaled(out, regression[j], maps.curves.C[j])


@dense
def carry_through_prediction(model: Model, maps: Maps, L: Floats, slopes: Floats) -> None:
    """Move C one step on. `slopes` has a row for each predicted state."""
    size, carried = model.n_coefficients, maps.probes.carried
    for i in range(model.n_states):
        regress(model, maps, L, slopes[i], carried[i][:size])
    for i in range(model.n_states):
        row, new = maps.curves.C[i], carried[i]
        for k in range(size):
            # Ties to nodes left long ago decay without end, and subnormal numbers are slow.
            row[k] = new[k] if abs(new[k]) > 1e-290 else 0.0


@dense
def carry_through_correction(
    model: Model, maps: Maps, L: Floats, slope: Floats, cross: Floats, innovation: float, S: float, held: Mask
) -> None:
    """Correct z and C by a reading, and queue the change of Z.

    `cross` is the covariance of the reading with the variables.
    """
    curves, size, scale = maps.curves, model.n_coefficients, 1.0 / math.sqrt(S)
    g = new_downdate(maps, 0, size, held & model.offsets).g[:size]
    regress(model, maps, L, slope, g)
    for k in range(size):
        g[k] = g[k] * scale if abs(g[k] * scale) > 1e-150 else 0.0
    for m in range(model.n_maps):
        chart = model.charts[m]
        first, last, map_held = chart.first, chart.last, has(held, chart.variable)
        for i in range(model.n_variables):
            if not (map_held and has(held, i)):
                add_scaled(curves.C[i][first:last], -cross[i] * scale, g[first:last])
        if not map_held:
            add_scaled(curves.z[first:last], innovation * scale, g[first:last])
            clip_map(chart, curves.z)


@inlined
def variance_at(maps: Maps, i: int, at: Stencil) -> float:
    """cᵀ Z c for the map of variable i, with the open step's downdates applied."""
    variance = covariance(view(maps.Z), at, at)
    for d in range(maps.n_downdates):
        if not has(maps.downdates[d].held, i):
            variance -= interpolate(at, maps.downdates[d].g) ** 2
    return max(variance, 0.0)
