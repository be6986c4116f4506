"""Ways of running a plant. Each gives a demand from 0 to 1, for the driven input or for a set point."""

from collections.abc import Callable
from math import exp, sqrt

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.signal import lfilter

from mapest_sim.ordinary.family import Array


def coloured(random: Generator, steps: int, memory: float) -> Array:
    """Stationary noise with a standard deviation of 1, which forgets its past in `memory` steps."""
    pole = exp(-1 / memory)
    shocks = random.standard_normal(steps)
    shocks[1:] *= sqrt(1 - pole**2)
    return np.asarray(lfilter([1.0], [1.0, -pole], shocks), dtype=float)


def spells(random: Generator, steps: int, shortest: int, longest: int) -> NDArray[np.intp]:
    """The number of the spell that each step belongs to, for spells of random lengths."""
    ends = np.cumsum(random.integers(shortest, longest, size=steps // shortest + 1))
    return np.searchsorted(ends, np.arange(steps), side="right")


def levels(random: Generator, steps: int, shortest: int, longest: int) -> Array:
    spell = spells(random, steps, shortest, longest)
    return np.asarray(random.random(int(spell[-1]) + 1)[spell], dtype=float)


def busy(random: Generator, steps: int) -> Array:
    return levels(random, steps, 15, 100)


def daily(random: Generator, steps: int) -> Array:
    phase = 2 * np.pi * (np.arange(steps) / random.uniform(2000, 4000) + random.random())
    demand = 0.5 + 0.3 * np.sin(phase) + 0.1 * np.sin(2 * phase + 1) + 0.06 * coloured(random, steps, 400)
    return np.asarray(np.clip(demand, 0, 1), dtype=float)


def rare(random: Generator, steps: int) -> Array:
    return levels(random, steps, 700, 3000)


def on_off(random: Generator, steps: int) -> Array:
    on = spells(random, steps, 120, 600) % 2 == 1
    return np.where(on, 0.55 + 0.45 * levels(random, steps, 2000, 5000), 0.03)


def ramps(random: Generator, steps: int) -> Array:
    """It ramps up, rests, ramps down faster and rests again."""
    phase = (np.arange(steps) / random.uniform(1200, 2600) + random.random()) % 1
    return np.asarray(np.interp(phase, [0, 0.55, 0.7, 0.85, 1], [0, 1, 1, 0, 0]), dtype=float)


def steady(random: Generator, steps: int) -> Array:
    return np.full(steps, random.uniform(0.15, 0.85))


REGIMES: dict[str, Callable[[Generator, int], Array]] = {
    "busy": busy,
    "daily": daily,
    "rare": rare,
    "on-off": on_off,
    "ramps": ramps,
    "steady": steady,
}


def disturbance(random: Generator, steps: int, regime: str) -> Array:
    """An input that nobody sets, from 0 to 1. It hardly moves when the plant runs steadily."""
    wandering = coloured(random, steps, random.uniform(300, 1500))
    if regime == "steady":
        return random.uniform(0.3, 0.7) + 0.005 * wandering
    return 0.5 + 0.5 * np.tanh(0.5 * wandering)
