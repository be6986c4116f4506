"""Recursive map adaptation: Gentsch and King, equations (15), (16) and (25).

The filter estimates each map's offset δ, and the map takes the offset over by recursive least squares.
z is the grid vector, c its coefficients at the operating point, and Z the inverse information matrix.
Three things differ from the paper, unless a constant weight asks for its plain form.

- An update weighs what the step learned about δ, w = 1/P⁺ - 1/P⁻, which makes Z a covariance.
- It takes the value that this new information alone points to, (δ⁺/P⁺ - δ⁻/P⁻) / w, rather than δ⁺. The
  filtered offset still leans on the old map, and would confirm it.
- Moving the operating point adds Δcᵀ Z Δc to the variance of δ.
"""

import math

from mapest.kernels.belief import clip_map, new_downdate, weigh_rows
from mapest.kernels.interpolants import covariance, interpolate, same_stencil
from mapest.kernels.jit import Record, clip, inlined, kernel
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
    if chart.weight > 0.0:
        scatter, miss = 1.0 / chart.weight, belief.x[i]
    else:
        scatter = before * after / (before - after)  # 1 / w
        miss = chart.offset_before + (belief.x[i] - chart.offset_before) * scatter / after

    downdate = new_downdate(w, chart.first, chart.last, 0)
    g, z = downdate.g[chart.first : chart.last], belief.z[chart.first : chart.last]
    weigh_rows(w, at, chart.first, g)
    scale = 1.0 / math.sqrt(scatter + interpolate(at, downdate.g))
    parameter = interpolate(at, belief.z) + belief.x[i]
    for k in range(len(g)):
        g[k] *= scale
        z[k] += miss * scale * g[k]
    clip_map(w, m)
    belief.x[i] = parameter - interpolate(at, belief.z)


@inlined
def clip_offset(w: Record, m: int) -> None:
    """Keep map plus offset within the bounds, or the offset would wind up behind them."""
    i, value = w.n_variables - w.n_maps + m, interpolate(w.belief.here[m], w.belief.z)
    w.belief.x[i] = clip(w.belief.x[i], min(w.low[i] - value, 0.0), max(w.high[i] - value, 0.0))


@inlined
def is_far_out(w: Record, at: Record) -> bool:
    """Whether the stencil extrapolates by many node spacings."""
    size = 0.0
    for k in range(STENCIL):
        size += at.c[k] * at.c[k] * w.relative_variance[at.index[k]]
    return size > 100.0


@kernel
def drop_offset(w: Record, m: int) -> None:
    """An offset from far outside the nodes says nothing about the next operating point."""
    belief, i = w.belief, w.n_variables - w.n_maps + m
    belief.x[i] = 0.0
    for k in range(w.n_variables):
        belief.P[i, k] = belief.P[k, i] = 0.0
    for k in range(STENCIL):
        belief.at[m].c[k] = 0.0
