"""The slopes from which a reading tells about a hidden state that a map runs over.

A cell's voltage is a map over its charge. Shift both, and the voltage is the same, so no reading can tell.
But a filter that takes the map's slope as it is now, which wobbles and has kinks, finds that it can. It locks
on to a wrong charge with a tiny band. So each node keeps one slope, and these are interpolated as the values
are. A shift then stays unseen. When a slope is renewed, the covariance is turned with it, to the same end.
Huang, Mourikis and Roumeliotis (2010) trace the same fault in the mapping of robots.
"""

from mapest.kernels.maps.interpolants import interpolate
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import STATE, Chart, Model
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats

CLOSE_ENOUGH = 0.1  # share of a slope
CLEARLY = 2.0  # standard deviations
LOCATED = 0.5  # node spacings; with a wider sd, a state's sigma points have to look the map up


@inlined
def is_located(chart: Chart, P: Floats) -> bool:
    located = chart.anchored
    for a in range(chart.n_axes if located else 0):
        axis = chart.axes[a]
        located &= axis.kind != STATE or P[axis.source, axis.source] < (LOCATED * axis.spacing) ** 2
    return located


@inlined
def hidden_axis(chart: Chart, P: Floats) -> int:
    """The first uncertain state that an anchored map runs over, or -1."""
    for a in range(chart.n_axes if chart.anchored else 0):
        if chart.axes[a].kind == STATE and P[chart.axes[a].source, chart.axes[a].source] > 0.0:
            return chart.axes[a].source
    return -1


@inlined
def slope_at(chart: Chart, curves: Curves, m: int, a: int) -> float:
    """Along axis a, at the operating point."""
    here, slopes = curves.here[m], curves.slopes[a]
    if chart.cubic:
        share = clip(here.shares[0], 0.0, 1.0)
        return float((1.0 - share) * slopes[here.index[0]] + share * slopes[here.index[1]])
    return interpolate(here, slopes)


@kernel
def renew_slope(chart: Chart, maps: Maps, a: int, node: int) -> float:
    """Take a node's slope from its neighbours along axis a, if it is clearly wrong. Returns the change."""
    axis, z, Z, stride = chart.axes[a], maps.curves.z, view(maps.Z), 1
    for later in range(a + 1, chart.n_axes):
        stride *= chart.axes[later].size
    place = (node - chart.first) // stride % axis.size
    below, above = max(place - 1, 0), min(place + 1, axis.size - 1)
    low, high = node + (below - place) * stride, node + (above - place) * stride
    width, before = axis.nodes[above] - axis.nodes[below], maps.curves.slopes[a, node]
    slope, variance = (
        (z[high] - z[low]) / width,
        (Z[low, low] + Z[high, high] - 2.0 * Z[low, high]) / width**2,
    )
    if abs(slope - before) <= CLOSE_ENOUGH * abs(slope) or (slope - before) ** 2 <= CLEARLY**2 * variance:
        return 0.0
    maps.curves.slopes[a, node] = slope
    return float(slope - before) if before == before and maps.visits[node] > 0.0 else 0.0


@inlined
def shear_node(model: Model, maps: Maps, P: Floats, node: int, state: int, share: float) -> None:
    """Add this share of a state's error to a node's."""
    Z, C = view(maps.Z), maps.curves.C
    for k in range(model.n_coefficients):
        Z[node, k] += share * C[state, k]
        Z[k, node] += share * C[state, k]
    Z[node, node] += share * share * P[state, state]
    for i in range(model.n_variables + model.n_extras):
        C[i, node] += share * P[i, state]
