"""The coefficient vector c of a map at an operating point: θ = cᵀz (Gentsch and King, section 3)."""

from mapest.kernels.jit import Array, Record, clip, inlined, kernel, view
from mapest.kernels.layout import STENCIL
from mapest.kernels.parking import PARKED_AFTER, credited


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


@kernel
def locate(chart: Record, first: float, second: float, at: Record) -> None:
    """Fill the stencil `at` for the operating point (first, second)."""
    axis = chart.axes[0]
    node, s = find_interval(axis, first)
    if chart.n_axes == 2:
        column, r = find_interval(chart.axes[1], second)
        stride = chart.axes[1].size
        place = chart.first + node * stride + column
        at.c[0], at.c[1], at.c[2], at.c[3] = (1.0 - s) * (1.0 - r), (1.0 - s) * r, s * (1.0 - r), s * r
    elif chart.cubic:
        place, stride = chart.first + node, axis.size
        hermite(s, axis.nodes[node + 1] - axis.nodes[node], at.c)
    else:
        place, stride = chart.first + node, 0
        at.c[0], at.c[1], at.c[2], at.c[3] = 1.0 - s, s, 0.0, 0.0
    at.index[0], at.index[1], at.index[2], at.index[3] = place, place + 1, place + stride, place + stride + 1


@inlined
def hermite(s: float, width: float, c: Array) -> None:
    """Equations (9) to (12): the coefficients of an interval's two values and two slopes."""
    inside = clip(s, 0.0, 1.0)
    c[1] = inside * inside * (3.0 - 2.0 * inside)
    c[0] = 1.0 - c[1]
    c[2] = width * (inside * (1.0 - inside) ** 2 + min(s, 0.0))
    c[3] = width * (inside * inside * (inside - 1.0) + max(s - 1.0, 0.0))


@inlined
def locate_present(w: Record, chart: Record, here: Record, at: Record) -> None:
    """The stencil `here` at the inputs and estimated states, and the one that learning is credited to."""
    one, two = chart.axes[0], chart.axes[1]
    first = w.belief.x[one.source] if one.is_state else w.signal[one.source]
    second = w.belief.x[two.source] if two.is_state else w.signal[two.source]
    locate(chart, first, second, here)
    if one.rested == PARKED_AFTER or two.rested == PARKED_AFTER:
        locate(chart, credited(one, first), credited(two, second), at)
    else:
        copy_stencil(at, here)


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
