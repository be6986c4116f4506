"""The plant file's [inputs] and [sensors] tables."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mapest.errors import KeyProblem
from mapest.plant.quantity import Quantity
from mapest.plant.values import Bound, Circle, Duration, Formula, Level, Positive, Range


class Signal(Quantity):
    """An input or a sensor."""

    column: str | None = None
    """Its column or tag in a log. Default: its own name."""
    valid: Range = Field(default_factory=lambda: [-math.inf, math.inf])
    """[low, high]. A value outside is missing."""
    delay: Duration | None = None
    """Dead time in seconds: a number, or the name of a constant or of a plain parameter. Or an expression of
    inputs, for the time that the passage would take at the present flow."""
    max_delay: Positive | None = None
    """The most seconds that a `delay` which is an expression may come to."""
    lag: Duration | None = None
    """Time constant of the actuator or transmitter in seconds: a number, or the name of a constant or of a
    plain parameter."""
    wraps: Circle | None = None
    """[low, high] of an angle or a counter, at which it starts again."""


class Input(Signal):
    """A signal that drives the plant."""

    noise: Positive | None = None
    """Standard deviation of one value, if the input is a measurement. Default: it is exact."""
    merge: Literal["last", "mean"] = "last"
    """What counts when it changes within a step: the last value, or the mean over the step's time."""
    between: Literal["held", "linear"] = "held"
    """How it runs from one step to the next: "linear" is for a smooth signal that is sampled."""

    @property
    def is_buffered(self) -> bool:
        """Whether its past values are kept, as it may change within a step."""
        return self.delay is not None or self.between == "linear"

    @property
    def may_be_linear(self) -> bool:
        return not (self.wraps or self.merge == "mean" or self.max_delay)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.wraps and self.merge == "mean":
            raise KeyProblem("merge", 'a signal that wraps has no mean; remove "merge" or "wraps"')
        if self.between == "linear" and not self.may_be_linear:
            raise KeyProblem("between", '"linear" does not go with "wraps", "max_delay" or merge = "mean"')
        return self


class Sensor(Signal):
    """A noisy reading of the plant."""

    reads: Formula | None = None
    """What it measures: any expression. Default: the state of the same name."""
    noise: Level | None = None
    """Standard deviation of one reading: a number or an expression."""
    gate: Annotated[Bound, Field(gt=0)] = 6.0
    """Reject a reading this many standard deviations from its prediction; inf turns it off."""
    period: Positive | None = None
    """Seconds between the readings of a slow sensor. Until the next is overdue, the status stays ok."""
    use_when: Formula | None = None
    """A condition. While it is false the reading is left out, and nothing is held against the sensor."""
    resolution: Positive | None = None
    """The step that its readings are rounded to."""
    deadband: Positive | None = None
    """It repeats its last reading until it has moved this far from it."""
    saturates: Range | None = None
    """[low, high]. A reading at a limit says only "this, or beyond"."""

    @property
    def fixed_noise(self) -> float | None:
        """Its `noise`, unless that is an expression."""
        return None if isinstance(self.noise, str) else self.noise

    @property
    def coarseness(self) -> float:
        """The standard deviation of the error that rounding and holding add to a reading."""
        return math.sqrt((self.resolution or 0.0) ** 2 / 12 + (self.deadband or 0.0) ** 2 / 3)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.wraps and self.saturates:
            raise KeyProblem("saturates", 'a reading that wraps has no limits; remove "saturates" or "wraps"')
        return self
