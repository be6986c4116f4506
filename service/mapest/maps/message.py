"""Working with the body of a map's message, for those who draw or export it."""

from typing import Any

import numpy as np

from mapest.maps import scale
from mapest.maps.map import Grid, Map, frozen

PER_NODE = ("values", "sd", "visits", "slopes", "baseline")


def grid_in(body: dict[str, Any]) -> Grid:
    over = {axis: frozen(nodes) for axis, nodes in body["over"].items()}
    return Grid(over, body["interpolant"], body.get("scale", "linear"), body.get("periods", {}))


def map_in(body: dict[str, Any]) -> Map:
    """The map that a message describes. A message holds no covariances, so its sd runs from node to node."""
    grid, values = grid_in(body), np.ravel(body["values"])
    slopes = np.divide(body.get("slopes", []), values if "slopes" in body and grid.scale == "log" else 1.0)
    z = np.concatenate([scale.internal(grid.scale, values), slopes])
    sd = np.concatenate([scale.internal_sd(grid.scale, values, np.ravel(body["sd"])), 0 * slopes])[grid.cells]
    low, high = (
        float(scale.internal(grid.scale, body[key])) if key in body else absent
        for key, absent in (("min", -np.inf), ("max", np.inf))
    )
    blocks = sd[:, :, None] * sd[:, None, :]
    return Map(body["name"], body["unit"], grid, z, blocks, np.ravel(body["visits"]), (low, high))


def closed(body: dict[str, Any]) -> dict[str, Any]:
    """`body`, in which each axis that wraps ends with its first node again, one period on."""
    grid = grid_in(body)
    widths = [(0, int(axis in grid.periods)) for axis in grid.over]
    return (
        body
        | {"over": {axis: nodes.tolist() for axis, nodes in grid.closed.items()}}
        | {key: np.pad(body[key], widths, "wrap").tolist() for key in PER_NODE if key in body}
    )
