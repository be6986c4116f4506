"""What the thermal, mechanical and battery simulations share. None of it comes from the estimator."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from benchmarks.honesty.rows import Floats

STEPS = 6000


@dataclass
class Rig:
    """A seed and the flaws of one run. Each source of chance has a stream of its own."""

    seed: int
    step: float
    sensor: float = 1.0
    """The sensor's noise over the stated one; `process` likewise."""
    process: float = 1.0
    correlation: float = 0.0
    relative: float = 0.0
    input_noise: float = 0.0
    disturbance: float = 0.0
    delay: float = 0.0
    """Seconds, in whole steps."""
    lag: float = 0.0
    play: float = 0.0
    """The whole width of a backlash or hysteresis."""
    constant: float = 1.0
    """The true value of one of the plant's constants over the stated one."""

    def random(self, stream: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream.encode()])

    def held(self, stream: str, low: float, high: float, hold: tuple[int, int]) -> Floats:
        """Random levels, each held for a random number of steps."""
        random, count = self.random(stream), STEPS // hold[0] + 1
        return np.repeat(random.uniform(low, high, count), random.integers(*hold, count))[:STEPS]

    def kicks(self, state: str, noise: float) -> Floats:
        return self.random(state).normal(0, self.process * noise * math.sqrt(self.step), STEPS)

    def disturbances(self, memory: float) -> Floats:
        return self.disturbance * self._coloured("disturbance", math.exp(-self.step / memory))

    def logged(self, values: Floats) -> Floats:
        return values + self.random("logging").normal(0, self.input_noise, STEPS)

    def delayed(self, values: Floats) -> Floats:
        return values[np.maximum(np.arange(STEPS) - round(self.delay / self.step), 0)]

    def slack(self, values: Floats) -> Floats:
        """The far side of the backlash."""
        position, positions = float(values[0]), []
        for value in values.tolist():
            position = min(max(position, value - self.play / 2), value + self.play / 2)
            positions.append(position)
        return np.array(positions)

    def read(self, values: Floats, noise: float) -> Floats:
        """A sensor's readings. Its lag is exact for a signal that runs straight between the samples."""
        if self.lag:
            kept = math.exp(-self.step / self.lag)
            mean = (1 - kept) * self.lag / self.step
            values = values[0] + lfilter([1 - mean, mean - kept], [1, -kept], values - values[0])
        scaled = values * (1 + self.random("relative").normal(0, self.relative, STEPS))
        return scaled + self.sensor * noise * self._coloured("sensor", self.correlation)

    def _coloured(self, stream: str, kept: float) -> Floats:
        """Stationary noise with a standard deviation of 1."""
        white = self.random(stream).normal(size=STEPS)
        white[1:] *= math.sqrt(1 - kept**2)
        return np.asarray(lfilter([1], [1, -kept], white))
