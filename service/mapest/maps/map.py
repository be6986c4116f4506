"""A parameter map, as it is handed out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapest.errors import InputError

Floats = NDArray[np.float64]


def frozen(values: ArrayLike) -> Floats:
    copy = np.array(values, dtype=float)
    copy.flags.writeable = False
    return copy


@dataclass(frozen=True, eq=False)
class Grid:
    """A map's nodes and interpolant."""

    over: dict[str, Floats]
    interpolant: str

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.over.values())

    @cached_property
    def n_nodes(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def cells(self) -> NDArray[np.intp]:
        """For each cell between nodes, a row with the indices of the map's coefficients that apply in it."""
        corners = np.arange(self.n_nodes).reshape(self.shape)[(slice(-1),) * len(self.shape)].reshape(-1, 1)
        line = len(self.shape) == 1 and self.interpolant == "linear"
        return np.asarray(corners + np.array([0, 1] if line else [0, 1, self.shape[-1], self.shape[-1] + 1]))

    def fine_axes(self) -> list[Floats]:
        """Points to draw the map at: its nodes, and some between."""
        return [np.union1d(nodes, np.linspace(nodes[0], nodes[-1], 81)) for nodes in self.over.values()]

    def stencil(self, *points: ArrayLike) -> tuple[NDArray[np.intp], Floats]:
        """The cell that each point lies in, and the interpolation weights of that cell's coefficients."""
        if len(points) != len(self.over):
            raise InputError(f"give one argument per axis ({', '.join(self.over)}), not {len(points)}")
        axes = list(self.over.values())
        (cell, s), *second = map(_find_interval, axes, np.broadcast_arrays(*map(_as_numbers, points)))
        if second:
            column, r = second[0]
            cell = cell * (self.shape[1] - 1) + column
            return cell, np.stack([(1 - s) * (1 - r), (1 - s) * r, s * (1 - r), s * r], axis=-1)
        if self.interpolant == "linear":
            return cell, np.stack([1 - s, s], axis=-1)
        inside, width = np.clip(s, 0, 1), np.diff(axes[0])[cell]
        rise = inside**2 * (3 - 2 * inside)
        left = width * (inside * (1 - inside) ** 2 + np.minimum(s, 0))
        right = width * (inside**2 * (inside - 1) + np.maximum(s - 1, 0))
        return cell, np.stack([1 - rise, rise, left, right], axis=-1)


def _as_numbers(points: ArrayLike) -> Floats:
    return np.asarray(points, dtype=float)


def _find_interval(nodes: Floats, points: Floats) -> tuple[NDArray[np.intp], Floats]:
    node = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, len(nodes) - 2)
    return node, (points - nodes[node]) / (nodes[node + 1] - nodes[node])


@dataclass(frozen=True, eq=False, repr=False)
class Map:
    """What is known about one map at one moment. Call it with one argument per axis, scalars or arrays."""

    name: str
    unit: str
    _grid: Grid
    _z: Floats
    _blocks: Floats
    """The covariance of each cell's coefficients. It is all that `sd` needs, and grows only linearly with the
    number of nodes."""
    _visits: Floats
    _bounds: tuple[float, float]
    baseline: Floats | None = None
    """The values when the baseline was set."""
    wear: dict[str, Any] | None = None
    """How far the map has moved from the baseline."""

    def __call__(self, *points: ArrayLike) -> Any:
        cell, c = self._grid.stencil(*points)
        return np.clip(np.sum(c * self._z[self._grid.cells[cell]], axis=-1), *self._bounds)

    def sd(self, *points: ArrayLike) -> Any:
        """Standard deviation of the map's value."""
        cell, c = self._grid.stencil(*points)
        return np.sqrt(np.maximum(np.einsum("...i,...ij,...j->...", c, self._blocks[cell], c), 0))

    @property
    def over(self) -> dict[str, Floats]:
        """The nodes of each axis."""
        return dict(self._grid.over)

    @property
    def interpolant(self) -> str:
        return self._grid.interpolant

    @property
    def values(self) -> Floats:
        """The value at each node, with one array dimension per axis."""
        return self._per_node(self._z)

    @property
    def slopes(self) -> Floats | None:
        """A cubic map's derivative at each node."""
        return frozen(self._z[self._grid.n_nodes :]) if self.interpolant == "cubic" else None

    @property
    def node_sd(self) -> Floats:
        """Standard deviation of each of `values`."""
        variance = np.empty(len(self._z))
        variance[self._grid.cells] = np.diagonal(self._blocks, axis1=1, axis2=2)
        return self._per_node(np.sqrt(np.maximum(variance, 0)))

    @property
    def visits(self) -> Floats:
        """Steps of learning at each node. A step is shared among the nodes around it."""
        return self._per_node(self._visits)

    def _per_node(self, vector: Floats) -> Floats:
        return frozen(vector[: self._grid.n_nodes].reshape(self._grid.shape))

    def __repr__(self) -> str:
        return f"Map({self.name!r}, over={list(self._grid.over)}, values={self.values.tolist()})"


def describe(chart: Map) -> dict[str, Any]:
    """A map as plain numbers and strings: the body of its message, without the time."""
    body: dict[str, Any] = {
        "name": chart.name,
        "unit": chart.unit,
        "interpolant": chart.interpolant,
        "over": {axis: nodes.tolist() for axis, nodes in chart.over.items()},
        "values": chart.values.tolist(),
        "sd": chart.node_sd.tolist(),
        "visits": chart.visits.tolist(),
    }
    body |= {
        key: bound for key, bound in zip(("min", "max"), chart._bounds, strict=True) if np.isfinite(bound)
    }
    if chart.slopes is not None:
        body["slopes"] = chart.slopes.tolist()
    if chart.baseline is not None:
        body |= {"baseline": chart.baseline.tolist(), "wear": chart.wear}
    return body
