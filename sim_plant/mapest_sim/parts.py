"""What stands between a real plant and its log: dead time, lag, backlash and disturbances."""

import math
import random
from collections import deque


def in_steps(seconds: float, step: float) -> tuple[int, float]:
    """Whole steps, and the seconds that remain. A remainder that is only rounding error is 0."""
    whole = math.floor(seconds / step + 1e-9)
    rest = seconds - whole * step
    return whole, rest if rest > 1e-9 * step else 0.0


class Line:
    """Gives values back `length` turns later. Until then it gives the first."""

    def __init__(self, length: int) -> None:
        self._values: deque[float] = deque(maxlen=length + 1)

    def shift(self, value: float) -> float:
        self._values.append(value)
        return self._values[0]


class Actuator:
    """From the voltage that is commanded to the one that acts: dead time, then lag, then backlash."""

    def __init__(self, step: float, delay: float, lag: float, backlash: float) -> None:
        whole, self.switch = in_steps(delay, step)
        """Seconds into each step at which the next command arrives."""
        self._line, self._lag, self._play = Line(whole), lag, backlash / 2
        self._old = self._new = self._drive = self._position = math.nan

    def instants(self) -> list[float]:
        """Times within a step at which to cut it, so that the voltage is nearly constant in each piece."""
        settling = [self._lag * k * k / 32 for k in range(1, 17)] if 0 < self._lag < 2 else []
        return [self.switch + after for after in (0.0, *settling)]

    def command(self, voltage: float) -> None:
        """Begin a step."""
        if self._new != self._new:
            self._new = self._drive = self._position = voltage
        self._old, self._new = self._new, self._line.shift(voltage)

    def act(self, start: float, seconds: float) -> float:
        """Move through a piece of the step, and return the voltage that acts in it."""
        target = self._old if start + seconds / 2 < self.switch else self._new
        mean = end = target
        if self._lag:
            moved = (self._drive - target) * math.expm1(-seconds / self._lag)
            mean = target - moved * self._lag / seconds
            end = self._drive = self._drive + moved
        if self._play:
            mean = min(max(self._position, mean - self._play), mean + self._play)
            self._position = min(max(mean, end - self._play), end + self._play)
        return mean


class Transmitter:
    """From the level to what a gauge would show without noise: lag, then dead time."""

    def __init__(self, step: float, delay: float, lag: float, level: float) -> None:
        whole, rest = in_steps(delay, step)
        self._instant = step - rest  # into each step, at which the level is taken
        self._line, self._lag = Line(whole), lag
        self._lagged = level
        self.shown = self._line.shift(level)

    def follow(self, times: list[float], levels: list[float]) -> None:
        """Take a step's course of the level, which is straight between the given points."""
        taken = self._lagged
        for i in range(1, len(times)):
            start, seconds = times[i - 1], times[i] - times[i - 1]
            slope = (levels[i] - levels[i - 1]) / seconds
            if start < self._instant:
                taken = self._after(min(seconds, self._instant - start), levels[i - 1], slope)
            self._lagged = taken if times[i] <= self._instant else self._after(seconds, levels[i - 1], slope)
        self.shown = self._line.shift(taken)

    def _after(self, seconds: float, level: float, slope: float) -> float:
        """The exact response of the lag to a ramp."""
        if not self._lag:
            return level + slope * seconds
        share = -math.expm1(-seconds / self._lag)
        return self._lagged + share * (level - self._lagged) + slope * (seconds - share * self._lag)


class Disturbance:
    """A stationary first-order random process (Ornstein–Uhlenbeck), sampled exactly every `seconds`."""

    def __init__(self, sd: float, memory: float, seconds: float, chance: random.Random) -> None:
        x = seconds / memory
        self._gauss, self.value = chance.gauss, chance.gauss(0, sd)
        self._kept, self._fresh = math.exp(-x), sd * math.sqrt(-math.expm1(-2 * x))
        # Given the values at both ends, the mean between them has this weight on each, and this spread.
        self._weight = math.tanh(x / 2) / x
        self._spread = sd * math.sqrt(max(2 * (x - 2 * math.tanh(x / 2)), 0)) / x

    def mean(self) -> float:
        """Move on by one interval, and return the mean over it."""
        before = self.value
        self.value = self._gauss(self._kept * before, self._fresh)
        return self._gauss(self._weight * (before + self.value), self._spread)


class Steps:
    """A disturbance that holds its value, and draws a new one on average once in `memory` seconds."""

    def __init__(self, sd: float, memory: float, seconds: float, chance: random.Random) -> None:
        self._sd, self._chance, self._odds = sd, chance, -math.expm1(-seconds / memory)
        self.value = chance.gauss(0, sd)

    def mean(self) -> float:
        """Move on by one interval, and return the mean over it."""
        held = self.value
        if self._chance.random() < self._odds:
            self.value = self._chance.gauss(0, self._sd)
        return held


class Cycle:
    """A disturbance that is a sine wave, with a period of `memory` seconds."""

    def __init__(self, sd: float, memory: float, seconds: float, chance: random.Random) -> None:
        self._peak, self._turn = sd * math.sqrt(2), math.tau * seconds / memory
        self._phase = chance.uniform(0, math.tau)

    @property
    def value(self) -> float:
        return self._peak * math.sin(self._phase)

    def mean(self) -> float:
        """Move on by one interval, and return the mean over it."""
        before = self._phase
        self._phase = (before + self._turn) % math.tau
        return self._peak * (math.cos(before) - math.cos(self._phase)) / self._turn


LOAD_SHAPES: dict[str, type[Disturbance | Steps | Cycle]] = {
    "wandering": Disturbance,
    "steps": Steps,
    "cycle": Cycle,
}


def random_walk(times: list[float], end: float, noise: float, chance: random.Random) -> list[float]:
    """A walk from 0 to `end` at the given times, with `noise` per square root of a second."""
    walk = [0.0]
    for i in range(1, len(times) - 1):
        seconds = times[i] - times[i - 1]
        share = seconds / (times[-1] - times[i - 1])
        spread = noise * math.sqrt(seconds * (1 - share))
        walk.append(chance.gauss(walk[-1] + share * (end - walk[-1]), spread))
    return [*walk, end]
