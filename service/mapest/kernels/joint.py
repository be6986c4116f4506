"""The joint filter of Gentsch and King's equation (13), at O(n_z²) a step.

The plant sees the grid vector z only through θ = cᵀz. So sigma points are drawn in the filter's variables
alone, with each map's offset standing for δ = cᵀ(z - ẑ), and z follows by its linear regression on them.
Z is the covariance of z, and C that of the variables with z.
"""

import math

from mapest.kernels.belief import add_scaled, clip_map, new_downdate, weigh_rows
from mapest.kernels.interpolants import covariance, interpolate
from mapest.kernels.jit import Array, Record, has, inlined


@inlined
def attach_offset(w: Record, m: int) -> None:
    """Let map m's offset be the map's error at its stencil."""
    belief, i = w.belief, w.n_variables - w.n_maps + m
    weigh_rows(w, belief.at[m], 0, belief.C[i][: w.n_coefficients])
    for k in range(w.n_variables):
        belief.P[i, k] = belief.P[k, i] = interpolate(belief.at[m], belief.C[k])


@inlined
def regress(w: Record, slope: Array, out: Array) -> None:
    """The covariance with z of a result that has this slope: slope L⁻¹ C."""
    n, regression = w.n_variables, w.regression
    for k in range(len(out)):
        out[k] = 0.0
    for j in range(n - 1, -1, -1):
        rest = slope[j]
        for i in range(j + 1, n):
            rest -= regression[i] * w.L[i, j]
        regression[j] = rest / w.L[j, j] if w.L[j, j] > 0.0 else 0.0
        if regression[j] != 0.0:
            add_scaled(out, regression[j], w.belief.C[j])


@inlined
def carry_through_prediction(w: Record) -> None:
    size = w.n_coefficients
    for i in range(w.n_states):
        regress(w, w.G[i], w.carried[i][:size])
    for i in range(w.n_states):
        row, carried = w.belief.C[i], w.carried[i]
        for k in range(size):
            # Ties to nodes left long ago decay without end, and subnormal numbers are slow.
            row[k] = carried[k] if abs(carried[k]) > 1e-290 else 0.0


@inlined
def carry_through_correction(w: Record, sensor: Record, held: int) -> None:
    """After `fuse_reading`: correct z and C by the same innovation, and queue the change of Z."""
    belief, size, offsets = w.belief, w.n_coefficients, w.n_variables - w.n_maps
    g = new_downdate(w, 0, size, held & ((1 << w.n_maps) - 1 << offsets)).g[:size]
    scale = 1.0 / math.sqrt(sensor.variance)
    regress(w, w.slope, g)
    for k in range(size):
        g[k] = g[k] * scale if abs(g[k] * scale) > 1e-150 else 0.0
    for m in range(w.n_maps):
        first, last, map_held = w.maps[m].first, w.maps[m].last, has(held, offsets + m)
        for i in range(w.n_variables):
            if not (map_held and has(held, i)):
                add_scaled(belief.C[i][first:last], -w.cross[i] * scale, g[first:last])
        if not map_held:
            add_scaled(belief.z[first:last], (sensor.reading - sensor.predicted) * scale, g[first:last])
            clip_map(w, m)
        belief.x[offsets + m] = 0.0


@inlined
def variance_at(w: Record, i: int, at: Record) -> float:
    """cᵀ Z c for the map of variable i, with the open step's downdates applied."""
    variance = covariance(w, at, at)
    for d in range(w.n_downdates):
        if not has(w.downdates[d].held, i):
            variance -= interpolate(at, w.downdates[d].g) ** 2
    return max(variance, 0.0)
