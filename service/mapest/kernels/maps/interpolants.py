"""The coefficient vector c of a map at an operating point: θ = cᵀz (Gentsch and King, section 3)."""

from mapest.kernels.maps.records import Stencil
from mapest.kernels.model import Axis, Chart
from mapest.kernels.runtime.arithmetic import clip, wrap
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats


@inlined
def find_interval(axis: Axis, value: float) -> tuple[int, int, float, float]:
    """The nodes either side of `value`, its share of the way between them, and their distance.

    Beyond the ends the share is below 0 or above 1. On an axis that wraps, the first node follows the last.
    """
    low, high = 0, axis.size - 1
    if axis.cycle > 0.0:
        value = wrap(value, axis.nodes[0], axis.cycle)
        if value >= axis.nodes[high]:
            width = axis.nodes[0] + axis.cycle - axis.nodes[high]
            return high, 0, (value - axis.nodes[high]) / width, width
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= axis.nodes[middle]:
            low = middle
        else:
            high = middle
    width = axis.nodes[high] - axis.nodes[low]
    return low, high, (value - axis.nodes[low]) / width, width


@kernel
def locate(chart: Chart, at: Stencil) -> None:
    """Fill the stencil for its operating point. Each axis doubles the corners."""
    low, high, s, width = find_interval(chart.axes[0], at.point[0])
    at.n, at.index[0], at.index[1], at.c[0], at.c[1] = 2, low, high, 1.0 - s, s
    at.shares[0] = s
    if chart.cubic:
        at.n, at.index[2], at.index[3] = 4, chart.n_nodes + low, chart.n_nodes + high
        hermite(s, width, at.c)
    for a in range(1, chart.n_axes):
        low, high, s, width = find_interval(chart.axes[a], at.point[a])
        for k in range(at.n - 1, -1, -1):
            place, c = at.index[k] * chart.axes[a].size, at.c[k]
            at.index[2 * k], at.index[2 * k + 1] = place + low, place + high
            at.c[2 * k], at.c[2 * k + 1] = c * (1.0 - s), c * s
        at.n, at.shares[a] = 2 * at.n, s
    for k in range(at.n if chart.first else 0):
        at.index[k] += chart.first


@inlined
def hermite(s: float, width: float, c: Floats) -> None:
    """Equations (9) to (12): the coefficients of an interval's two values and two slopes."""
    inside = clip(s, 0.0, 1.0)
    c[1] = inside * inside * (3.0 - 2.0 * inside)
    c[0] = 1.0 - c[1]
    c[2] = width * (inside * (1.0 - inside) ** 2 + min(s, 0.0))
    c[3] = width * (inside * inside * (inside - 1.0) + max(s - 1.0, 0.0))


@inlined
def interpolate(at: Stencil, z: Floats) -> float:
    """cᵀz."""
    total = float(at.c[0] * z[at.index[0]] + at.c[1] * z[at.index[1]])
    for k in range(2, at.n):
        total += at.c[k] * z[at.index[k]]
    return total


@inlined
def covariance(Z: Floats, one: Stencil, other: Stencil) -> float:
    """c₁ᵀ Z c₂."""
    total = 0.0
    for k in range(one.n):
        if one.c[k] != 0.0:
            total += one.c[k] * interpolate(other, Z[one.index[k]])
    return total


@inlined
def copy_stencil(target: Stencil, source: Stencil) -> None:
    """All but the operating point. The first two corners go outside the loop, which is quicker."""
    target.n, target.index[0], target.index[1] = source.n, source.index[0], source.index[1]
    target.c[0], target.c[1] = source.c[0], source.c[1]
    for k in range(2, source.n):
        target.index[k], target.c[k] = source.index[k], source.c[k]


@inlined
def same_stencil(one: Stencil, other: Stencil) -> bool:
    same = one.n == other.n
    for k in range(one.n):
        same &= (one.index[k] == other.index[k]) & (one.c[k] == other.c[k])
    return same
