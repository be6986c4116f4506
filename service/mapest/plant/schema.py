"""The plant file's tables. Every uncertainty is a standard deviation in the quantity's own unit."""

import math
import unicodedata
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mapest.errors import KeyProblem
from mapest.plant.options import EstimatorOptions
from mapest.plant.service import Service
from mapest.plant.values import (
    Bound,
    Drift,
    Formula,
    Nodes,
    NotNegative,
    Number,
    PerAxis,
    PerNode,
    Positive,
    Range,
    node_values,
)
from mapest.support.tomlfile import Table


class Quantity(Table):
    unit: str = ""
    """Shown beside the values; never converted."""


class Signal(Quantity):
    """An input or a sensor."""

    column: str | None = None
    """Its column or tag in a log. Default: its own name."""
    valid: Range = Field(default_factory=lambda: [-math.inf, math.inf])
    """[low, high]. A value outside is missing."""


class Input(Signal):
    """A signal that drives the plant and is taken as exact."""


class Sensor(Signal):
    """A noisy reading of the plant."""

    reads: Formula | None = None
    """What it measures: any expression. Default: the state of the same name."""
    noise: Positive | None = None
    """Standard deviation of one reading."""
    gate: Annotated[Bound, Field(gt=0)] = 6.0
    """Reject a reading this many standard deviations from its prediction; inf turns it off."""
    period: Positive | None = None
    """Seconds between the readings of a slow sensor. Until the next is overdue, the status stays ok."""


class Bounded(Quantity):
    min: Bound = -math.inf
    """The estimate never falls below this."""
    max: Bound = math.inf
    """The estimate never rises above this."""

    @model_validator(mode="before")
    @classmethod
    def _start_within_bounds(cls, data: Any) -> Any:
        """If `initial` is left out and 0 is out of bounds, start midway between them, or at the only
        bound."""
        given = data if isinstance(data, dict) else {"initial": 0}
        bounds = [
            bound
            for key in ("min", "max")
            if isinstance(bound := given.get(key), int | float) and abs(bound) < 1e300
        ]
        if (
            bounds
            and given.keys().isdisjoint({"initial", "grid"})
            and len(bounds) == len(given.keys() & {"min", "max"})
        ):
            excluded = given.get("min", 0) > 0 or given.get("max", 0) < 0
            return given | {"initial": sum(bounds) / len(bounds)} if excluded else given
        return data

    def check_bounds(self, values: list[float], key: str = "initial") -> None:
        if not self.min < self.max:
            raise KeyProblem("max", f"must be above min ({self.min:g}), not {self.max:g}")
        for value in values:
            if not self.min <= value <= self.max:
                raise KeyProblem(key, f"{value:g} lies outside min {self.min:g} and max {self.max:g}")


class State(Bounded):
    """A quantity that the plant remembers from step to step."""

    rate: Formula | None = None
    """Time derivative, per second."""
    next: Formula | None = None
    """Value one step later."""
    initial: Number = 0.0
    """First guess."""
    sd: NotNegative | None = None
    """Standard deviation of the first guess."""
    noise: Positive | None = None
    """Process noise per square root of a second. Leave it out for none."""

    @field_validator("noise", mode="before")
    @classmethod
    def _not_zero(cls, value: Any) -> Any:
        if value == 0:
            raise ValueError("should be greater than 0; leave the key out for no process noise")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.rate is None) == (self.next is None):
            raise KeyProblem("rate", 'give exactly one of "rate" and "next"')
        self.check_bounds([self.initial])
        return self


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
    over: Annotated[dict[str, Nodes], Field(min_length=1, max_length=2)] | None = None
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


class PlantFile(Table):
    """A plant for mapest: its equations, its tuning and its service."""

    name: str = Field(min_length=1, max_length=100)
    """Names the topics and the checkpoint's owner."""
    step: Positive
    """Seconds per step."""
    constants: dict[str, Formula] = Field(default_factory=dict)
    """Named numbers, which may be worked out from other constants."""
    expressions: dict[str, Formula] = Field(default_factory=dict)
    """Named intermediate results."""
    inputs: dict[str, Input] = Field(default_factory=dict)
    states: dict[str, State] = Field(default_factory=dict)
    sensors: dict[str, Sensor] = Field(min_length=1)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    estimator: EstimatorOptions = EstimatorOptions()
    service: Service = Service()

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if any(unicodedata.category(character) == "Cc" for character in name):
            raise ValueError("must not hold control characters")
        return name
