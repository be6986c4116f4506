"""The coefficient vector c of a map at an operating point: θ = cᵀz (Gentsch and King, section 3)."""

from mapest.kernels.maps.parking import PARKED_AFTER, credited
from mapest.kernels.maps.records import STENCIL, Course, Stencil
from mapest.kernels.model import Axis, Chart
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats


@inlined
def find_interval(axis: Axis, value: float) -> tuple[int, float]:
    """The node below `value`, and its share of the way to the next: below 0 or above 1 beyond the ends."""
    low, high = 0, axis.size - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= axis.nodes[middle]:
            low = middle
        else:
            high = middle
    return low, (value - axis.nodes[low]) / (axis.nodes[low + 1] - axis.nodes[low])


@kernel
def locate(chart: Chart, first: float, second: float, at: Stencil) -> None:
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
def hermite(s: float, width: float, c: Floats) -> None:
    """Equations (9) to (12): the coefficients of an interval's two values and two slopes."""
    inside = clip(s, 0.0, 1.0)
    c[1] = inside * inside * (3.0 - 2.0 * inside)
    c[0] = 1.0 - c[1]
    c[2] = width * (inside * (1.0 - inside) ** 2 + min(s, 0.0))
    c[3] = width * (inside * inside * (inside - 1.0) + max(s - 1.0, 0.0))


@inlined
def locate_present(chart: Chart, course: Course, x: Floats, held: Floats, here: Stencil, at: Stencil) -> None:
    """Fill `here` for the variables x and the held inputs, and `at` for where learning is credited."""
    one, two = chart.axes[0], chart.axes[1]
    first = x[one.source] if one.is_state else held[one.source]
    second = x[two.source] if two.is_state else held[two.source]
    locate(chart, first, second, here)
    if course.axes[0].rested == PARKED_AFTER or course.axes[1].rested == PARKED_AFTER:
        locate(chart, credited(course.axes[0], first), credited(course.axes[1], second), at)
    else:
        copy_stencil(at, here)


@inlined
def locate_point(chart: Chart, point: Floats, j: int, held: Floats, at: Stencil) -> None:
    """Fill `at` for the held inputs and the states in column j of `point`."""
    first, second = chart.axes[0], chart.axes[1]
    locate(
        chart,
        point[first.source, j] if first.is_state else held[first.source],
        point[second.source, j] if second.is_state else held[second.source],
        at,
    )


@inlined
def interpolate(at: Stencil, z: Floats) -> float:
    """cᵀz."""
    total = 0.0
    for k in range(STENCIL):
        total += at.c[k] * z[at.index[k]]
    return total


@inlined
def covariance(Z: Floats, one: Stencil, other: Stencil) -> float:
    """c₁ᵀ Z c₂."""
    total = 0.0
    for k in range(STENCIL):
        if one.c[k] != 0.0:
            total += one.c[k] * interpolate(other, Z[one.index[k]])
    return total


@inlined
def copy_stencil(target: Stencil, source: Stencil) -> None:
    for k in range(STENCIL):
        target.index[k], target.c[k] = source.index[k], source.c[k]


@inlined
def same_stencil(one: Stencil, other: Stencil) -> bool:
    same = True
    for k in range(STENCIL):
        same &= (one.index[k] == other.index[k]) & (one.c[k] == other.c[k])
    return same
