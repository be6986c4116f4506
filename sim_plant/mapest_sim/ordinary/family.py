"""What describes a kind of plant: its equations as text for the plant file, and as Python for the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Values = Sequence[float]
# Equations take the states, the inputs and a factor on each map, all in the order of their declaration.
Equations = Callable[[Values, Values, Values], Values]


@dataclass(frozen=True)
class Span:
    """The working range of an input or of a map's axis."""

    name: str
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


@dataclass(frozen=True)
class State:
    name: str
    rate: str
    start: float
    sd: float
    noise: float
    least: float | None = None


@dataclass(frozen=True)
class Sensor:
    name: str
    reads: str
    noise: float
    every: int = 1  # The number of steps from one reading to the next.


@dataclass(frozen=True)
class Map:
    name: str
    axes: tuple[Span, ...]
    curve: Callable[..., float]

    def at(self, *coordinates: Array) -> Array:
        """The true values, given one array for each axis."""
        return np.asarray(np.vectorize(self.curve)(*coordinates), dtype=float)


@dataclass(frozen=True)
class Expression:
    """A named expression, with a function that works it out from the true inputs and states."""

    name: str
    text: str
    value: Callable[[Mapping[str, Array]], Array]


@dataclass(frozen=True)
class Loop:
    """A PI controller that moves the first input to hold the first sensor at a set point."""

    setpoint: Span
    gain: float
    reset: float  # The integral time, in seconds.


@dataclass(frozen=True)
class Family:
    """The first input is the driven one, and the others are measured disturbances."""

    name: str
    step: float
    constants: Mapping[str, float]
    inputs: tuple[Span, ...]
    states: tuple[State, ...]
    sensors: tuple[Sensor, ...]
    maps: tuple[Map, ...]
    rates: Equations
    readings: Equations
    parameters: Mapping[str, float] = field(default_factory=dict)  # The true values of plain parameters.
    expressions: tuple[Expression, ...] = ()
    loop: Loop | None = None
