"""The error that a map has because of its grid, which the filter's covariance knows nothing of.

Straight segments cannot follow a bend. Where the nodes have the second difference d, the best segments miss a
parabola by d / √180, as an RMS. And a node that the plant has never come near is only known by extending a
slope, which says nothing of a bend on the way there.

A plant that stays at one point of a segment meets no bend. But what little it moves may be the doing of the
parameter itself, as when a weir's discharge strays and the level with it. The slope that is learned from that
is false, so there the band covers what the slope makes of those small moves.
"""

import math

from mapest.kernels.honesty.records import Bands
from mapest.kernels.maps.records import Maps, Stencil
from mapest.kernels.model import SIGNAL, Chart, Model
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.thresholds import EXPERIENCE, RECENT

PER_BEND = 180.0  # a bend's square over the variance that it adds
CLOSE = 0.25  # a node's weight at an operating point that is near it
SWEPT = 0.2  # the sd of a node's weight over time, from which on the plant has swept its segments
UNSEEN_BEND = 0.1  # share of its first guess's sd by which a node that was never near may be off


@inlined
def note_nearness(bands: Bands, at: Stencil) -> None:
    for k in range(at.n):
        node, c = at.index[k], at.c[k]
        bands.near[node] += c > CLOSE
        for power in range(3 if c != 0.0 else 0):
            bands.moments[power, node] += 1.0 if power == 0 else c if power == 1 else c * c


@inlined
def sweep(bands: Bands, node: int) -> float:
    """How far the plant has moved about near a node, from 0 to 1."""
    count = bands.moments[0, node]
    if count < RECENT:
        return 1.0
    variance = bands.moments[2, node] / count - (bands.moments[1, node] / count) ** 2
    return min(math.sqrt(max(variance, 0.0)) / SWEPT, 1.0)


@inlined
def false_slope_variance(chart: Chart, maps: Maps, bands: Bands, node: int) -> float:
    stride, z, rise, swept = chart.n_nodes, maps.curves.z, 0.0, sweep(bands, node)
    for a in range(chart.n_axes if swept < 1.0 else 0):
        stride //= chart.axes[a].size
        place = (node - chart.first) // stride % chart.axes[a].size
        for side in range(-1, 2 if chart.axes[a].kind != SIGNAL else -1, 2):
            if 0 <= place + side < chart.axes[a].size and bands.moments[0, node + side * stride] > 0.0:
                rise = max(rise, abs(z[node + side * stride] - z[node]))
    return (rise * swept * SWEPT) ** 2 * (1.0 - swept * swept)


@inlined
def grid_variance(model: Model, chart: Chart, maps: Maps, bands: Bands, node: int) -> float:
    if node >= chart.first + chart.n_nodes:
        return 0.0
    variance = (
        UNSEEN_BEND**2
        * model.cap[node]
        * clip(1.0 - bands.near[node] / clip(maps.visits[node], RECENT, 2.0 * EXPERIENCE), 0.0, 1.0)
    )
    for a in range(chart.n_axes):
        variance += bands.coarse[a, node]
    return float(variance) + false_slope_variance(chart, maps, bands, node)


@kernel
def review_grid(model: Model, chart: Chart, maps: Maps, bands: Bands) -> None:
    """Where a bend is not known well enough, the mean of those that are stands in."""
    stride = chart.n_nodes
    for a in range(0 if chart.cubic else chart.n_axes):
        stride, coarse, total, count = stride // chart.axes[a].size, bands.coarse[a], 0.0, 0.0
        for node in range(chart.first, chart.first + chart.n_nodes if chart.axes[a].size > 2 else 0):
            bend, variance = second_difference(chart, maps, a, stride, node)
            known = bend * bend > 4.0 * variance
            coarse[node] = bend * bend / PER_BEND if known else -4.0 * variance / PER_BEND
            total, count = total + known * coarse[node], count + known
        for node in range(chart.first, chart.first + chart.n_nodes):
            coarse[node] = coarse[node] if coarse[node] > 0.0 else min(-coarse[node], total / max(count, 1.0))
            coarse[node] *= sweep(bands, node) ** 2


@inlined
def second_difference(chart: Chart, maps: Maps, a: int, stride: int, node: int) -> tuple[float, float]:
    """Along axis a, with its variance. A node at an end takes its neighbour's."""
    nodes, z, Z = chart.axes[a].nodes, maps.curves.z, view(maps.Z)
    place = (node - chart.first) // stride % chart.axes[a].size
    middle = min(max(place, 1), chart.axes[a].size - 2)
    j = node + (middle - place) * stride
    i, k, share = (
        j - stride,
        j + stride,
        (nodes[middle] - nodes[middle - 1]) / (nodes[middle + 1] - nodes[middle - 1]),
    )
    u, w = 2.0 * (1.0 - share), 2.0 * share
    variance = u * u * Z[i, i] + 4.0 * Z[j, j] + w * w * Z[k, k]
    variance += 2.0 * u * w * Z[i, k] - 4.0 * (u * Z[i, j] + w * Z[j, k])
    return float(u * z[i] - 2.0 * z[j] + w * z[k]), float(variance)
