"""The tables [outputs] and [feedforward]: what is worked out from the estimate for the controller."""

from typing import Self

from pydantic import model_validator

from mapest.errors import KeyProblem
from mapest.plant.quantity import Quantity
from mapest.plant.values import Formula, Number


class Output(Quantity):
    """A soft sensor, which is published with its standard deviation at every step."""

    value: Formula | None = None
    """Any expression. Leave it out to publish the named expression of the same name."""


class Feedforward(Quantity):
    """The value of one input at which something would settle at a target."""

    input: str
    """The input whose value is sought. The others stay as they are."""
    holds: str
    """A state, a sensor or an output."""
    at: Formula
    """The target: a number, or an expression of inputs and constants."""
    min: Number
    """The least value that the input may take."""
    max: Number
    """The greatest."""

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if not self.min < self.max:
            raise KeyProblem("max", f"must be above min ({self.min:g}), not {self.max:g}")
        return self
