"""A parameter map, as it is handed out."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mapest.errors import InputError
from mapest.maps.inverse import Curve
from mapest.maps.scale import band, shown, shown_sd

Floats = NDArray[np.float64]
SLICES = {1: (4,), 2: (3, 2)}  # how many to draw along the axes after the first two, by their number


def frozen(values: ArrayLike) -> Floats:
    copy = np.array(values, dtype=float)
    copy.flags.writeable = False
    return copy


@dataclass(frozen=True, eq=False)
class Grid:
    """A map's nodes, and how it runs between them. Nodes are numbered with the first axis slowest."""

    over: dict[str, Floats]
    interpolant: str
    scale: str = "linear"
    periods: dict[str, float] = field(default_factory=dict)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.over.values())

    @cached_property
    def n_nodes(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def closed(self) -> dict[str, Floats]:
        """The ends of each axis's intervals: its nodes and, if it wraps, the first again one period on."""
        return {
            axis: frozen([*nodes, nodes[0] + self.periods[axis]]) if axis in self.periods else nodes
            for axis, nodes in self.over.items()
        }

    @cached_property
    def cells(self) -> NDArray[np.intp]:
        """For each cell between nodes, a row with the indices of the map's coefficients that apply in it."""
        widths = [(0, int(axis in self.periods)) for axis in self.over]
        numbers = np.pad(np.arange(self.n_nodes).reshape(self.shape), widths, "wrap")
        sides = product((slice(-1), slice(1, None)), repeat=len(self.over))
        corners = np.stack([numbers[side].ravel() for side in sides], axis=-1)
        return np.hstack([corners, corners + self.n_nodes]) if self.interpolant == "cubic" else corners

    def fine_axes(self) -> list[Floats]:
        """Points to draw the map at: its nodes, and some between."""
        return [np.union1d(nodes, np.linspace(nodes[0], nodes[-1], 81)) for nodes in self.closed.values()]

    def slices(self) -> list[tuple[int, ...]]:
        """Where to cut the map to draw it over its first two axes: a node's index on each further axis."""
        sizes = self.shape[2:]
        spread = (
            np.linspace(0, size - 1, min(size, count)).round().astype(int).tolist()
            for size, count in zip(sizes, SLICES.get(len(sizes), ()), strict=True)
        )
        return list(product(*spread))

    def wrapped(self, axis: str, points: Any) -> Any:
        """Points on an axis that wraps, brought into the period that starts at its first node."""
        first = self.over[axis][0]
        return first + (points - first) % self.periods[axis] if axis in self.periods else points

    def stencil(self, *points: ArrayLike) -> tuple[NDArray[np.intp], Floats]:
        """The cell that each point lies in, and the interpolation weights of that cell's coefficients."""
        if len(points) != len(self.over):
            raise InputError(f"give one argument per axis ({', '.join(self.over)}), not {len(points)}")
        arrays = np.broadcast_arrays(*map(_as_numbers, points))
        cell, weights = np.zeros(arrays[0].shape, np.intp), np.ones((*arrays[0].shape, 1))
        for (axis, nodes), along in zip(self.closed.items(), arrays, strict=True):
            node, s = _find_interval(nodes, self.wrapped(axis, along))
            cell = cell * (len(nodes) - 1) + node
            pairs = weights[..., None] * np.stack([1 - s, s], axis=-1)[..., None, :]
            weights = pairs.reshape(*s.shape, 2 * weights.shape[-1])
        if self.interpolant == "linear":
            return cell, weights
        inside, width = np.clip(s, 0, 1), np.diff(nodes)[cell]
        rise = inside**2 * (3 - 2 * inside)
        left = width * (inside * (1 - inside) ** 2 + np.minimum(s, 0))
        right = width * (inside**2 * (inside - 1) + np.maximum(s - 1, 0))
        return cell, np.stack([1 - rise, rise, left, right], axis=-1)


def shown_blocks(blocks: Floats, margins: Floats) -> Floats:
    """The covariances of each cell as they are shown: the filter's, with each node's margin."""
    return blocks + margins[:, :, None] * margins[:, None, :]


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
    """Like the blocks and the bounds, it is of the logarithm if that is the grid's scale."""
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
        return np.clip(shown(self.scale, np.sum(c * self._z[self._grid.cells[cell]], axis=-1)), *self.bounds)

    def sd(self, *points: ArrayLike) -> Any:
        """Standard deviation of the map's value."""
        cell, c = self._grid.stencil(*points)
        sd = np.sqrt(np.maximum(np.einsum("...i,...ij,...j->...", c, self._blocks[cell], c), 0))
        return self(*points) * shown_sd("log", 0.0, sd) if self.scale == "log" else sd

    def band(self, *points: ArrayLike) -> tuple[Any, Any]:
        """The edges of the 95% band."""
        return band(self.scale, self(*points), self.sd(*points))

    def inverse(self, value: ArrayLike) -> Any:
        """Where a map over one axis takes that value, for a scalar or an array. NaN gives NaN.

        It looks beyond the nodes only for a value that the map does not take within them. It raises
        `InputError` if there is no such place, or more than one.
        """
        return self._curve.inverse(value)

    @cached_property
    def _curve(self) -> Curve:
        return curve_of(self)

    @property
    def scale(self) -> str:
        return self._grid.scale

    @property
    def periods(self) -> dict[str, float]:
        """The period of each axis that wraps."""
        return dict(self._grid.periods)

    @property
    def bounds(self) -> tuple[float, float]:
        if self.scale == "linear":
            return self._bounds
        # Rounding gives back the numbers of the plant file, which a logarithm changes in the last digits.
        low, high = (
            float(f"{np.exp(bound):.13g}") if np.isfinite(bound) else bound for bound in self._bounds
        )
        return low, high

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
        return self._per_node(
            np.clip(shown("log", self._z), *self.bounds) if self.scale == "log" else self._z
        )

    @property
    def slopes(self) -> Floats | None:
        """A cubic map's derivative at each node."""
        if self.interpolant != "cubic":
            return None
        return frozen(self._z[self._grid.n_nodes :] * (self.values if self.scale == "log" else 1.0))

    @property
    def node_sd(self) -> Floats:
        """Standard deviation of each of `values`."""
        return frozen(shown_sd(self.scale, *self.internal))

    @property
    def internal(self) -> tuple[Floats, Floats]:
        """The mean and sd at each node, as the filter holds them."""
        variance = np.empty(len(self._z))
        variance[self._grid.cells] = np.diagonal(self._blocks, axis1=1, axis2=2)
        return self._per_node(self._z), self._per_node(np.sqrt(np.maximum(variance, 0)))

    @property
    def visits(self) -> Floats:
        """Steps of learning at each node. A step is shared among the nodes around it."""
        return self._per_node(self._visits)

    def _per_node(self, vector: Floats) -> Floats:
        return frozen(vector[: self._grid.n_nodes].reshape(self._grid.shape))

    def __repr__(self) -> str:
        return f"Map({self.name!r}, over={list(self._grid.over)}, values={self.values.tolist()})"


def curve_of(chart: Map) -> Curve:
    grid = chart._grid
    if len(grid.over) != 1:
        raise InputError(
            f'only a map over one axis has an inverse, and "{chart.name}" is over {", ".join(grid.over)}'
        )
    ((axis, nodes),) = grid.closed.items()
    ends = np.arange(len(nodes)) % grid.n_nodes
    slopes = chart._z[grid.n_nodes + ends] if grid.interpolant == "cubic" else None
    return Curve(
        chart.name, axis, grid.scale, bool(grid.periods), nodes, chart._z[ends], slopes, chart._bounds
    )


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
        key: bound for key, bound in zip(("min", "max"), chart.bounds, strict=True) if np.isfinite(bound)
    }
    if chart.scale != "linear":
        body["scale"] = chart.scale
    if chart.periods:
        body["periods"] = chart.periods
    if chart.slopes is not None:
        body["slopes"] = chart.slopes.tolist()
    if chart.baseline is not None:
        body |= {"baseline": chart.baseline.tolist(), "wear": chart.wear}
    return body
