"""The plant file's [parameters] tables: unknown numbers, maps, and fixed tables."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from mapest.errors import KeyProblem
from mapest.limits import MAX_AXES
from mapest.plant.quantity import Bounded
from mapest.plant.values import (
    Drift,
    Formula,
    Nodes,
    NotNegative,
    Number,
    PerAxis,
    PerNode,
    Positive,
    node_values,
)
from mapest.support.tomlfile import Table

Direction = Literal["increasing", "decreasing"]


class _Gridded(Table):
    grid: Nodes

    def values(self) -> list[float]:
        return node_values(self.grid)


class Parameter(Bounded):
    """An unknown number or, with `over`, an unknown curve or surface."""

    initial: PerNode = 0.0
    """First guess; for a map, one value or one per node."""
    sd: NotNegative | None = None
    """Standard deviation of the first guess; 0 holds a plain parameter fixed."""
    drift: Drift = 0.0
    """Random walk per square root of a second: of a plain parameter, or of a map's offset."""
    learn_when: Formula | None = None
    """A condition. While it is false, nothing is learned about this parameter."""
    over: Annotated[dict[str, Nodes], Field(min_length=1, max_length=MAX_AXES)] | None = None
    """The inputs or states that the map depends on, with their nodes."""
    interpolant: Literal["linear", "cubic"] = "linear"
    """How the map runs between its nodes."""
    slope_sd: PerAxis | None = None
    """Smoothing: the RMS slope to expect."""
    curvature_sd: PerAxis | None = None
    """Smoothing: the RMS second derivative to expect."""
    aging: NotNegative = 0.0
    """How fast the map itself may change, per square root of a second."""
    wear_alarm: Positive | None = None
    """Raise an alarm once the map has moved this many percent from its baseline."""
    slopes: list[Number] | None = None
    """First guess of a cubic map's derivative at each node. Default: as `initial` implies."""
    smooth_initial: bool = True
    """Whether smoothing pulls `initial` too, or only the changes from it."""
    grid: Nodes | None = None
    """The values of a plain parameter that bank and identify try."""
    weight: Positive | None = None
    """Under dual, a constant weight for every map update instead of the information gained."""
    scale: Literal["linear", "log"] = "linear"
    """A positive quantity that is known to a factor takes "log". Values and sd stay in its own unit."""
    monotone: Direction | dict[str, Direction] | None = None
    """The way that the map runs along every axis, or along those that a table names."""
    _periods: dict[str, float] = PrivateAttr(default_factory=dict)

    @property
    def periods(self) -> dict[str, float]:
        """The period of each axis that wraps. Its last node lies less than a period after its first."""
        return self._periods

    @property
    def directions(self) -> dict[str, int]:
        """1 for each axis along which the map rises, and -1 for each along which it falls."""
        ways = dict.fromkeys(self.axes, self.monotone) if isinstance(self.monotone, str) else self.monotone
        return {axis: 1 if way == "increasing" else -1 for axis, way in (ways or {}).items()}

    @property
    def largest_sd(self) -> float:
        return self.sd or 0.0

    @property
    def is_table(self) -> bool:
        """A map whose nodes are all fixed."""
        return bool(self.over) and self.sd is not None and not self.largest_sd

    @property
    def internal(self) -> Self:
        """The parameter as the filter learns it: under `scale = "log"`, its logarithm."""
        return self

    @model_validator(mode="before")
    @classmethod
    def _default_to_grid(cls, data: Any) -> Any:
        """Without a first guess, a parameter with a grid may lie anywhere on it."""
        if isinstance(data, dict) and "grid" in data and "over" not in data:
            values = _Gridded.model_validate({"grid": data["grid"]}).values()
            data = {"initial": (values[0] + values[-1]) / 2, "sd": values[-1] - values[0]} | data
        return data

    @property
    def grid_values(self) -> list[float]:
        return node_values(self.grid) if self.grid else []

    @property
    def axes(self) -> dict[str, list[float]]:
        return {axis: node_values(nodes) for axis, nodes in (self.over or {}).items()}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(nodes) for nodes in self.axes.values())

    @property
    def coefficients(self) -> int:
        """How many numbers describe the map: one per node, or two if it is cubic."""
        return math.prod(self.shape) * (2 if self.interpolant == "cubic" else 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.over is None:
            for key in (
                "interpolant",
                "slope_sd",
                "curvature_sd",
                "aging",
                "wear_alarm",
                "slopes",
                "smooth_initial",
                "weight",
            ):
                if key in self.model_fields_set:
                    raise KeyProblem(key, 'applies to maps only; add "over" or remove it')
        elif self.sd == 0:
            raise KeyProblem("sd", "should be greater than 0 for a map")
        elif self.interpolant == "cubic" and len(self.over) > 1:
            raise KeyProblem("interpolant", 'a map over two axes is bilinear; remove "cubic"')
        for key, value in (("slope_sd", self.slope_sd), ("curvature_sd", self.curvature_sd)):
            for axis in value if isinstance(value, dict) else ():
                if axis not in self.axes:
                    raise KeyProblem(f"{key}.{axis}", f"is not one of the axes {', '.join(self.axes)}")
        if self.over and self.grid:
            raise KeyProblem("grid", 'applies to plain parameters only; remove it or "over"')
        if self.slopes is not None and (self.interpolant != "cubic" or (len(self.slopes),) != self.shape):
            raise KeyProblem("slopes", "needs a cubic map, and one number per node")
        self.check_bounds(self._initial_values())
        self.check_bounds(self.grid_values, "grid")
        return self

    def _initial_values(self) -> list[float]:
        if not isinstance(self.initial, list):
            return [self.initial]
        rows: list[Any] = self.initial
        nested = bool(rows) and isinstance(rows[0], list)
        shape = (len(rows), *{len(row) for row in rows}) if nested else (len(rows),)
        if shape != self.shape:
            wanted = " lists of ".join(map(str, self.shape))
            problem = f"needs one number, or {wanted} numbers: one per node"
            raise KeyProblem("initial", problem if self.over else 'needs one number; a map needs "over"')
        return [value for row in rows for value in row] if nested else rows
