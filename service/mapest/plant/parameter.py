"""The plant file's [parameters] tables: unknown numbers, maps, and fixed tables."""

import math
from statistics import fmean, geometric_mean
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from mapest.errors import KeyProblem
from mapest.limits import MAX_AXES
from mapest.plant.quantity import Bounded
from mapest.plant.values import (
    CurveFile,
    Directions,
    Drift,
    Formula,
    Guess,
    Nodes,
    NotNegative,
    Number,
    PerAxis,
    Positive,
    Schedule,
    Spread,
    flattened,
    nested,
    node_values,
)
from mapest.support.tomlfile import Table

MAP_KEYS = ("interpolant", "slopes", "monotone")
MAP_LEARNING_KEYS = ("slope_sd", "curvature_sd", "aging", "smooth_initial", "weight")
WIDEST_LOG_SD = 10.0  # of a parameter that has only a grid


class _Gridded(Table):
    grid: Nodes

    def values(self) -> list[float]:
        return node_values(self.grid)


class Parameter(Bounded):
    """An unknown number or, with `over`, an unknown curve or surface."""

    initial: Guess = 0.0
    """First guess; for a map, one value, one per node, or { file = "curve.csv" }."""
    sd: Spread | None = None
    """Standard deviation of the first guess; for a map, one value or one per node. 0 holds a value fixed."""
    drift: Drift = 0.0
    """Random walk per square root of a second: of a plain parameter, or of a map's offset."""
    learn_when: Formula | None = None
    """A condition. While it is false, nothing is learned about this parameter."""
    learn_after: NotNegative = 0.0
    """Seconds to wait after `learn_when` has turned true."""
    over: Annotated[dict[str, Nodes], Field(json_schema_extra={"maxProperties": MAX_AXES})] | None = None
    """The inputs, states, named expressions or sensors that the map depends on, with their nodes."""
    interpolant: Literal["linear", "cubic"] = "linear"
    """How the map runs between its nodes."""
    slope_sd: PerAxis | None = None
    """Smoothing: the RMS slope to expect."""
    curvature_sd: PerAxis | None = None
    """Smoothing: the RMS second derivative to expect."""
    aging: NotNegative = 0.0
    """How fast the map itself may change, per square root of a second."""
    wear_alarm: Positive | None = None
    """Raise an alarm once it has moved this many percent from its baseline."""
    departure_alarm: Positive | None = None
    """Raise an alarm while the plant differs from its baseline by this many percent, where it runs now."""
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
    monotone: Directions | None = None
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
    def initial_values(self) -> list[float]:
        """`initial` at each node, with the first axis slowest. A plain parameter has one."""
        return self._per_node(self.initial)

    @property
    def sd_values(self) -> list[float]:
        return self._per_node(self.sd or 0.0)

    def _per_node(self, given: Any) -> list[float]:
        return flattened(given) if isinstance(given, list) else [given] * math.prod(self.shape)

    @property
    def typical(self) -> float:
        """The mean of `initial` over the nodes; under `scale = "log"`, the geometric mean."""
        if isinstance(self.initial, float):
            return self.initial
        return (geometric_mean if self.scale == "log" else fmean)(self.initial_values)

    @property
    def largest_sd(self) -> float:
        return max(flattened(self.sd or 0.0), default=0.0)

    @property
    def is_map(self) -> bool:
        return self.over is not None or isinstance(self.initial, CurveFile)

    @property
    def is_table(self) -> bool:
        """A map whose nodes are all fixed."""
        return self.is_map and self.sd is not None and not self.largest_sd

    @property
    def internal(self) -> Self:
        """The parameter as the filter learns it: under `scale = "log"`, its logarithm."""
        if self.scale == "linear":
            return self
        values, typical = self.initial_values, self.typical

        def relative(setting: Any) -> Any:
            if isinstance(setting, dict):
                return {axis: value / typical for axis, value in setting.items()}
            if isinstance(setting, Schedule):
                return setting.model_copy(update=relative({"start": setting.start, "final": setting.final}))
            return setting and setting / typical

        def shaped(numbers: list[float], *sources: Any) -> Any:
            per_node = any(isinstance(source, list) for source in sources)
            return nested(numbers, self.shape if per_node else ())

        spreads = [_log_sd(sd / value) for sd, value in zip(self.sd_values, values, strict=True)]
        update = {
            "scale": "linear",
            "initial": shaped([math.log(value) for value in values], self.initial),
            "sd": self.sd and shaped(spreads, self.initial, self.sd),
            "min": math.log(self.min) if self.min > 0 else -math.inf,
            "max": math.log(self.max),
            "grid": self.grid and [math.log(value) for value in self.grid_values],
            "slopes": self.slopes and [slope / at for slope, at in zip(self.slopes, values, strict=True)],
            "weight": self.weight and self.weight * typical**2,
        }
        rates = {key: relative(getattr(self, key)) for key in ("drift", "aging", "slope_sd", "curvature_sd")}
        return self.model_copy(update=update | rates)

    def completed(self, periods: dict[str, float], **keys: Any) -> Self:
        """A copy with the periods of its axes, and with other values for some keys."""
        copy = self.model_copy(update=keys)
        copy._periods = periods
        return copy

    @model_validator(mode="before")
    @classmethod
    def _default_to_grid(cls, data: Any) -> Any:
        """Without a first guess, a parameter with a grid may lie anywhere on it."""
        if isinstance(data, dict) and "grid" in data and "over" not in data:
            first, *_, last = _Gridded.model_validate({"grid": data["grid"]}).values()
            middle, sd = (first + last) / 2, last - first
            if data.get("scale") == "log" and first > 0:
                middle = math.sqrt(first * last)
                sd = middle * math.sqrt(math.expm1(min(math.log(last / middle), WIDEST_LOG_SD) ** 2))
            data = {"initial": middle, "sd": sd} | data
        return data

    @field_validator("over")
    @classmethod
    def _few_axes(cls, over: dict[str, Any] | None) -> dict[str, Any] | None:
        if over is not None and not 1 <= len(over) <= MAX_AXES:
            raise ValueError(f"has {len(over)} axes; a map takes 1 to {MAX_AXES}")
        return over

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
        """What depends on a map's nodes is checked by `complete_maps`, which settles them."""
        given = self.model_fields_set
        if self.learn_after and self.learn_when is None:
            raise KeyProblem(
                "learn_after", 'counts from when "learn_when" turns true; add that, or remove it'
            )
        if not self.is_map:
            for key in (*MAP_KEYS, *MAP_LEARNING_KEYS):
                if key in given:
                    raise KeyProblem(key, 'applies to maps only; add "over" or remove it')
            for key in ("initial", "sd"):
                if isinstance(getattr(self, key), list):
                    raise KeyProblem(key, 'needs one number; a map needs "over"')
            self.check_values(self.grid_values, "grid")
            self.check_values(self.initial_values)
        elif self.grid:
            raise KeyProblem("grid", 'applies to plain parameters only; remove it or "over"')
        elif self.is_table and self.sd != []:
            for key in ("drift", "learn_when", "wear_alarm", "departure_alarm", *MAP_LEARNING_KEYS):
                if key in given:
                    raise KeyProblem(key, "a map with sd = 0 is a fixed table, and learns nothing; remove it")
        return self

    def check_values(self, values: list[float], key: str = "initial") -> None:
        if self.scale == "log" and values and min(values) <= 0:
            raise KeyProblem(key, f'must be above 0 under scale = "log", not {min(values):g}')
        self.check_bounds(values, key)


def _log_sd(ratio: float) -> float:
    """The sd of the logarithm of a log-normal quantity whose sd is `ratio` times its value."""
    return math.sqrt(math.log1p(ratio**2) if ratio < 1e100 else 2 * math.log(ratio))
