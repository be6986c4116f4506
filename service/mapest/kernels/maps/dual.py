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

from mapest.kernels.maps.curves import clip_map, detach, new_downdate, weigh_rows
from mapest.kernels.maps.interpolants import copy_stencil, covariance, interpolate, same_stencil
from mapest.kernels.maps.records import Course, Maps, Stencil
from mapest.kernels.model import DUAL, Model
from mapest.kernels.runtime.jit import dense, inlined
from mapest.kernels.runtime.pointers import view

FAR_OUT = 10.0  # node spacings beyond the last node, roughly


@inlined
def variance_of_move(model: Model, maps: Maps, m: int, to: Stencil) -> float:
    """Δcᵀ Z Δc from where map m's offset was estimated. The paper's own forms leave it out."""
    at, Z = maps.curves.at[m], view(maps.Z)
    if model.method != DUAL or model.charts[m].weight > 0.0 or same_stencil(at, to):
        return 0.0
    return max(covariance(Z, at, at) - 2.0 * covariance(Z, at, to) + covariance(Z, to, to), 0.0)


@inlined
def comes_back(model: Model, maps: Maps, m: int, to: Stencil) -> bool:
    """Whether the operating point returns from far outside the nodes. An offset from there says nothing."""
    plain_form = model.method != DUAL or model.charts[m].weight > 0.0
    return not plain_form and is_far_out(model, maps.curves.at[m]) and not is_far_out(model, to)


@inlined
def is_far_out(model: Model, at: Stencil) -> bool:
    size = 0.0
    for k in range(at.n):
        size += at.c[k] * at.c[k] * model.relative_variance[at.index[k]]
    return size > FAR_OUT * FAR_OUT


@inlined
def move_offset(model: Model, maps: Maps, m: int, to: Stencil, afresh: bool) -> float:
    """Let map m's offset refer to `to`. Returns the variance that it gains: all of the map's, if `afresh`."""
    at = maps.curves.at[m]
    if afresh:
        detach(at)
    variance = variance_of_move(model, maps, m, to)
    copy_stencil(at, to)
    return variance


@inlined
def note_offset(course: Course, offset: float, variance: float) -> None:
    """Keep δ⁻ and P⁻, from before the step's readings."""
    course.offset_before, course.variance_before = offset, variance


@dense
def adapt_map(model: Model, maps: Maps, m: int, offset: float, after: float) -> float:
    """Let map m take over the corrected offset, whose variance is `after`. Returns what is left of it."""
    chart, course, curves = model.charts[m], maps.courses[m], maps.curves
    at, before = curves.at[m], course.variance_before
    if not 0.0 < after < before * (1.0 - 1e-12):
        return offset
    if chart.weight > 0.0:
        scatter, miss = 1.0 / chart.weight, offset
    else:
        scatter = before * after / (before - after)  # 1 / w
        miss = course.offset_before + (offset - course.offset_before) * scatter / after

    downdate = new_downdate(maps, chart.first, chart.last, 0)
    g, z = downdate.g[chart.first : chart.last], curves.z[chart.first : chart.last]
    weigh_rows(view(maps.Z), at, chart.first, g)
    scale = 1.0 / math.sqrt(scatter + interpolate(at, downdate.g))
    parameter = interpolate(at, curves.z) + offset
    for k in range(len(g)):
        g[k] *= scale
        z[k] += miss * scale * g[k]
    clip_map(chart, curves.z)
    return parameter - interpolate(at, curves.z)
