"""A map's message as the curve, or the heat maps, that show it."""

import math
from typing import Any

import numpy as np

from mapest.maps import priors
from mapest.maps.map import Grid
from mapest.maps.message import PER_NODE, closed, grid_in, map_in
from mapest.plant.parameter import Parameter

Body = dict[str, Any]


def views_of(body: Body, parameter: Parameter | None, now: dict[str, float | None]) -> list[Body]:
    """Each view is like the message of a map over one or two axes, with these further keys.

    `at` is its place on the other axes, `known` says which nodes are visited or fixed, and `range` spans the
    values of all views. `now` is the operating point, on the nearest view. The daemon does not publish the
    value of a named expression, so a map over one has no `now`.
    """
    grid, whole = grid_in(body), closed(body)
    arrays: Body = {key: np.array(whole[key]) for key in PER_NODE if key in whole}
    arrays["known"] = (arrays["visits"] >= 1) | (arrays["sd"] == 0)
    shared = {key: body[key] for key in ("name", "unit", "scale") if key in body} | {
        "over": dict(list(whole["over"].items())[:2]),
        "range": [float(arrays["values"].min()), float(arrays["values"].max())],
    }
    views: list[Body] = [
        shared
        | {key: array[(..., *cut)].tolist() for key, array in arrays.items()}
        | {"at": {axis: body["over"][axis][i] for axis, i in zip(list(grid.over)[2:], cut, strict=True)}}
        for cut in grid.slices()
    ]
    marked = list(grid.over)
    if len(grid.over) == 1:
        views[0] |= _curves(body, grid, parameter)
        marked.append(body["name"])
    point = {name: value for name in marked if (value := now.get(name)) is not None and math.isfinite(value)}
    if len(point) == len(marked):
        point |= {axis: float(grid.wrapped(axis, point[axis])) for axis in grid.over}
        nearest = min(views, key=lambda view: _distance(grid, view["at"], point))
        nearest["now"] = list(point.values())[:2]
    return views


def _curves(body: Body, grid: Grid, parameter: Parameter | None) -> Body:
    chart, (x,) = map_in(body), grid.fine_axes()
    low, high = chart.band(x)
    curves = {"curve": {"x": x.tolist(), "y": chart(x).tolist(), "low": low.tolist(), "high": high.tolist()}}
    if parameter and len(parameter.axes) == 1:
        (x,) = priors.grid_of(parameter).fine_axes()
        curves["initial"] = {"x": x.tolist(), "y": priors.table_map(chart.name, parameter)(x).tolist()}
    return curves


def _distance(grid: Grid, at: dict[str, float], point: dict[str, float]) -> float:
    """How far a point lies from a view, with each axis's span as its unit."""
    total = 0.0
    for axis, node in at.items():
        share = abs(point[axis] - node) / float(np.ptp(grid.closed[axis]))
        total += min(share, 1 - share) if axis in grid.periods else share
    return total
