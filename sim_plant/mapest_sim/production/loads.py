"""The course of a load that nobody meters."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from mapest_sim.ordinary.family import Array
from mapest_sim.ordinary.running import coloured


def in_steps(random: Generator, steps: int, memory: float) -> Array:
    """Consumers switch at random, on average once in `memory` steps."""
    lengths = random.geometric(1 / memory, size=steps)
    spell = np.searchsorted(np.cumsum(lengths), np.arange(steps), side="right")
    return random.standard_normal(steps)[spell]


def daily(random: Generator, steps: int, memory: float) -> Array:
    """A cycle with two unequal peaks, and no two days alike. A day lasts 2π times `memory`."""
    phase = np.arange(steps) / memory + 2 * np.pi * random.random()
    return np.asarray(np.cos(phase) + 0.3 * np.cos(2 * phase + 1) + 0.5 * coloured(random, steps, memory / 2))


COURSES: dict[str, Callable[[Generator, int, float], Array]] = {
    "wandering": coloured,
    "steps": in_steps,
    "daily": daily,
}
SHAPES = ("none", *COURSES)


@dataclass(frozen=True)
class Load:
    shape: str
    size: float  # The standard deviation from `start` to `end`.
    memory: float  # In steps.
    start: int
    end: int
    outside: float  # The share of its size that it has before `start` and from `end` on.

    def course(self, random: Generator, steps: int) -> Array:
        """Its mean from `start` to `end` is 0, since a steady load cannot be told from the map's level."""
        if self.shape == "none":
            return np.zeros(steps)
        values, inside = COURSES[self.shape](random, steps, self.memory), slice(self.start, self.end)
        share = np.full(steps, self.outside, dtype=float)
        share[inside] = 1
        # A short stretch of a load in steps may hold no step.
        spread = float(values[inside].std()) if np.ptp(values[inside]) else 1.0
        return np.asarray(self.size * share * (values - values[inside].mean()) / spread)

    def fitted(self, course: Array) -> "Load":
        """With the memory of the first-order process that moves as much in a step as `course` does.

        In a closed loop, a filter that is told a slightly wrong memory can get the map's level far off.
        """
        change = float(np.mean(np.diff(course[self.start : self.end]) ** 2))
        return replace(self, memory=2 * self.size**2 / change) if change else self
