"""The coefficient vector c of a map at an operating point: θ = cᵀz (Gentsch and King, section 3)."""

from mapest.kernels.jit import Array, Record, inlined, view
from mapest.kernels.layout import STENCIL


@inlined
def find_interval(axis: Record, value: float) -> tuple[int, float]:
    """The node below `value`, and how far on it lies. Beyond the ends that share leaves 0 to 1."""
    low, high = 0, axis.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= axis.nodes[middle]:
            low = middle
        else:
            high = middle
    return low, (value - axis.nodes[low]) / (axis.nodes[low + 1] - axis.nodes[low])


@inlined
def locate(chart: Record, first: float, second: float, at: Record) -> None:
    """Fill the stencil `at`, by equation (7)."""
    node, s = find_interval(chart.axes[0], first)
    node += chart.first
    at.index[0], at.index[1], at.index[2], at.index[3] = node, node + 1, node, node
    at.c[0], at.c[1], at.c[2], at.c[3] = 1.0 - s, s, 0.0, 0.0


@inlined
def locate_present(w: Record, chart: Record, at: Record) -> None:
    """The stencil at the held inputs and the estimated states."""
    first, second = chart.axes[0], chart.axes[1]
    locate(
        chart,
        w.belief.x[first.source] if first.is_state else w.signal[first.source],
        w.belief.x[second.source] if second.is_state else w.signal[second.source],
        at,
    )


@inlined
def locate_point(w: Record, chart: Record, j: int, at: Record) -> None:
    """The stencil at the held inputs and the states of point `j`."""
    first, second = chart.axes[0], chart.axes[1]
    locate(
        chart,
        w.point[first.source, j] if first.is_state else w.signal[first.source],
        w.point[second.source, j] if second.is_state else w.signal[second.source],
        at,
    )


@inlined
def interpolate(at: Record, z: Array) -> float:
    """cᵀz."""
    total = 0.0
    for k in range(STENCIL):
        total += at.c[k] * z[at.index[k]]
    return total


@inlined
def covariance(w: Record, one: Record, other: Record) -> float:
    """c₁ᵀ Z c₂."""
    Z = view(w.Z)
    total = 0.0
    for k in range(STENCIL):
        if one.c[k] != 0.0:
            total += one.c[k] * interpolate(other, Z[one.index[k]])
    return total


@inlined
def copy_stencil(target: Record, source: Record) -> None:
    for k in range(STENCIL):
        target.index[k], target.c[k] = source.index[k], source.c[k]


@inlined
def same_stencil(one: Record, other: Record) -> bool:
    same = True
    for k in range(STENCIL):
        same &= (one.index[k] == other.index[k]) & (one.c[k] == other.c[k])
    return same
