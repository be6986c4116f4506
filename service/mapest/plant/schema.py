"""The plant file's tables. Every uncertainty is a standard deviation in the quantity's own unit."""

import math
import unicodedata
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from mapest.errors import KeyProblem
from mapest.plant.derived import Feedforward, Output
from mapest.plant.options import EstimatorOptions
from mapest.plant.parameter import Parameter
from mapest.plant.quantity import Bounded, Quantity
from mapest.plant.service import Service
from mapest.plant.signals import Input, Sensor
from mapest.plant.values import (
    Circle,
    Formula,
    Mean,
    NotNegative,
    Number,
    Positive,
)
from mapest.support.tomlfile import Table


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
    wraps: Circle | None = None
    """[low, high] of an angle or a counter, at which it starts again."""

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
        if self.wraps and (math.isfinite(self.min) or math.isfinite(self.max)):
            raise KeyProblem("wraps", 'a state that wraps has no bounds; remove "min" and "max"')
        self.check_bounds([self.initial])
        return self


class Disturbance(Quantity):
    """A load that is not metered, and wanders about a mean. Equations use it by its name."""

    mean: Mean = 0.0
    """A number, or the name of a constant or of a plain parameter."""
    sd: Positive | None = None
    """Standard deviation about the mean. Leave it out to have it learned."""
    memory: Positive | None = None
    """The time constant, in seconds, with which it fades to its mean. Leave it out to have it learned."""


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
    disturbances: dict[str, Disturbance] = Field(default_factory=dict)
    sensors: dict[str, Sensor] = Field(min_length=1)
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    outputs: dict[str, Output] = Field(default_factory=dict)
    feedforward: dict[str, Feedforward] = Field(default_factory=dict)
    estimator: EstimatorOptions = EstimatorOptions()
    service: Service = Service()

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if any(unicodedata.category(character) == "Cc" for character in name):
            raise ValueError("must not hold control characters")
        return name
