"""What the tables of signals, states and parameters share."""

import math
from typing import Any

from pydantic import model_validator

from mapest.errors import KeyProblem
from mapest.plant.values import (
    Bound,
)
from mapest.support.tomlfile import Table


class Quantity(Table):
    unit: str = ""
    """Shown beside the values; never converted."""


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
