"""Recursive map adaptation: Gentsch and King, equations (15), (16) and (25).

The filter estimates each map's offset δ, and the map takes the offset over by recursive least squares.
z is the grid vector, c its coefficients at the operating point, and Z the inverse information matrix.
Two things differ from the paper. An update weighs what the step learned about δ, 1/P⁺ - 1/P⁻, which makes
Z a covariance. And moving the operating point adds Δcᵀ Z Δc to the variance of δ.
"""

import math

from mapest.kernels.interpolants import covariance, interpolate, same_stencil
from mapest.kernels.jit import Record, clip, inlined, view
from mapest.kernels.layout import DUAL, STENCIL


@inlined
def variance_of_move(w: Record, m: int, to: Record) -> float:
    """Δcᵀ Z Δc from where map m's offset was estimated. The paper's own forms leave it out."""
    at = w.belief.at[m]
    if w.method != DUAL or w.maps[m].weight > 0.0 or same_stencil(at, to):
        return 0.0
    return max(covariance(w, at, at) - 2.0 * covariance(w, at, to) + covariance(w, to, to), 0.0)


@inlined
def adapt_map(w: Record, m: int) -> None:
    belief, chart, i = w.belief, w.maps[m], w.n_variables - w.n_maps + m
    at, before, after = belief.at[m], chart.variance_before, belief.P[i, i]
    if not 0.0 < after < before * (1.0 - 1e-12):
        return
    scatter = 1.0 / chart.weight if chart.weight > 0.0 else before * after / (before - after)  # 1 / w

    downdate = w.downdates[w.n_downdates]
    w.n_downdates += 1
    downdate.first, downdate.last = chart.first, chart.last
    Z, z, g = view(w.Z), belief.z[chart.first : chart.last], downdate.g[chart.first : chart.last]
    scale = 1.0 / math.sqrt(scatter + covariance(w, at, at))
    for n in range(len(g)):
        g[n] = 0.0
    for k in range(STENCIL):
        if at.c[k] != 0.0:
            row, factor = Z[at.index[k]][chart.first : chart.last], at.c[k] * scale
            for n in range(len(g)):
                g[n] += factor * row[n]

    parameter, pull = interpolate(at, belief.z) + belief.x[i], belief.x[i] * scale
    for n in range(len(g)):
        z[n] = clip(z[n] + pull * g[n], w.low[i], w.high[i])
    belief.x[i] = parameter - interpolate(at, belief.z)
