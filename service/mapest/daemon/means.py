"""Under the wall clock, the mean over time of the inputs that have `merge = "mean"`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from mapest.plant import Plant


@dataclass(slots=True)
class Held:
    value: float  # the last valid one
    given: float = math.nan  # what the estimator holds; NaN before the first tick that knew a value
    at_tick: float = math.nan  # `value` at the last tick
    excess: float = 0.0  # the integral of value − at_tick since then, up to `since`
    since: float = 0.0

    def hold_until(self, now: float) -> None:
        self.excess += (self.value - self.at_tick) * (now - self.since)
        self.since = now


class Means:
    """A tick gives the estimator each input's newest value, to drive the step that begins. What the mean over
    that step was is known only at the next tick, which corrects it before moving on."""

    def __init__(self, plant: Plant) -> None:
        self._held: dict[str, Held] = {}
        self._ticked = -math.inf
        self._follow(plant)

    def _follow(self, plant: Plant) -> None:
        self._plant = plant
        self._valid = {name: spec.valid for name, spec in plant.file.inputs.items() if spec.merge == "mean"}
        self._held = {name: held for name, held in self._held.items() if name in self._valid}

    def take(self, values: Mapping[str, float], now: float) -> None:
        for name in self._valid:
            if (value := self._valid_value(values, name)) is not None:
                held = self._held.setdefault(name, Held(value))
                held.hold_until(now)
                held.value = value

    def forget(self, bad: Iterable[str]) -> None:
        """A step in which an input was bad has no mean, and an amendment would pass for a good value."""
        for name in bad:
            self._held.pop(name, None)

    def tick(self, values: Mapping[str, float], now: float, plant: Plant) -> dict[str, float]:
        """The means since the last tick, where they differ from what the estimator holds.

        `values` are those that this tick will give it, and `plant` is the file now in force.
        """
        means = {}
        for name, held in self._held.items():
            held.hold_until(now)
            if not math.isnan(held.at_tick) and now > self._ticked:
                mean = held.at_tick + held.excess / (now - self._ticked)
                if mean != held.given:
                    means[name] = held.given = mean
            if self._valid_value(values, name) is not None:
                held.given = held.value
            held.at_tick, held.excess = held.value, 0.0
        self._ticked = now
        if plant is not self._plant:
            self._follow(plant)
        return means

    def _valid_value(self, values: Mapping[str, float], name: str) -> float | None:
        value, (low, high) = values.get(name, math.nan), self._valid[name]
        return float(value) if math.isfinite(value) and low <= value <= high else None
