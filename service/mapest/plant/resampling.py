"""Interpolating a curve file at other nodes, as a map would. It needs no NumPy, which clients lack."""

import math
from bisect import bisect_right
from itertools import product

from mapest.errors import KeyProblem
from mapest.plant.curve_file import Curve

SEAM = 1e-4  # a node this close to a whole period after the first, as a share of the period, is the first
Place = tuple[int, int, float, float]
"""The nodes on either side of a point, its share of the way between them, and their distance."""


def resampled(
    curve: Curve, axes: dict[str, list[float]], periods: dict[str, float], logarithmic: bool
) -> tuple[list[float], list[float] | None]:
    """The curve's values at the nodes of `axes`, and its slopes there if it has any."""
    for axis, period in periods.items():
        if (span := curve.axes[axis][-1] - curve.axes[axis][0]) > period * (1 + SEAM):
            raise KeyProblem("initial", f"the file spans {span:g} of {axis}, which wraps after {period:g}")
    if curve.axes == axes:
        return curve.values, curve.slopes
    values = [math.log(value) for value in curve.values] if logarithmic else curve.values
    places = [[_place(curve.axes[axis], x, periods.get(axis)) for x in nodes] for axis, nodes in axes.items()]
    slopes = curve.slopes
    if slopes is None:
        shape = [len(nodes) for nodes in curve.axes.values()]
        result = [_multilinear(values, shape, point) for point in product(*places)]
    else:
        if logarithmic:
            slopes = [slope / value for slope, value in zip(slopes, curve.values, strict=True)]
        pairs = [_hermite(values, slopes, place) for place in places[0]]
        result, slopes = [value for value, _ in pairs], [slope for _, slope in pairs]
    if logarithmic:
        result = [math.exp(min(value, 700.0)) for value in result]
        slopes = slopes and [slope * value for slope, value in zip(slopes, result, strict=True)]
    return result, slopes


def _place(nodes: list[float], x: float, period: float | None) -> Place:
    count = len(nodes)
    if period:
        count -= nodes[-1] - nodes[0] >= period * (1 - SEAM)
        x, nodes = nodes[0] + (x - nodes[0]) % period, [*nodes[:count], nodes[0] + period]
    left = min(max(bisect_right(nodes, x) - 1, 0), len(nodes) - 2)
    width = nodes[left + 1] - nodes[left]
    return left, (left + 1) % count, (x - nodes[left]) / width, width


def _multilinear(values: list[float], shape: list[int], point: tuple[Place, ...]) -> float:
    corners = [(0, 1.0)]
    for size, (left, right, share, _) in zip(shape, point, strict=True):
        sides = (left, 1 - share), (right, share)
        corners = [(node * size + side, weight * part) for node, weight in corners for side, part in sides]
    return sum(weight * values[node] for node, weight in corners)


def _hermite(values: list[float], slopes: list[float], place: Place) -> tuple[float, float]:
    left, right, share, width = place
    s, secant = min(max(share, 0.0), 1.0), (values[right] - values[left]) / width
    square = 3 * secant - 2 * slopes[left] - slopes[right]
    cube = slopes[left] + slopes[right] - 2 * secant
    slope = slopes[left] + s * (2 * square + 3 * s * cube)
    return values[left] + width * (s * (slopes[left] + s * (square + s * cube)) + (share - s) * slope), slope
