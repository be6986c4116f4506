"""The pump and vessel of the reference scenario."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

AREA = 0.0154  # m²
OUTLET = 5e-5  # m²
GRAVITY = 9.81
SUBSTEP = 0.25  # s, at most


def true_gain(voltage: Any) -> Any:
    """In mL/s/V, for a number or an array."""
    return 24 * (1 - math.e ** (-voltage / 2.5)) - 0.06 * voltage**2


@dataclass
class Pump:
    seed: int = 0
    step: float = 1.0
    level: float = 0.3
    process_noise: float = 1e-4
    gauge_noise: float = 2e-3
    hold: tuple[int, int] = (15, 45)
    """Fewest and most samples for which a voltage is held."""
    wear: float = 0.0
    """Share of the gain that is lost, evenly over `wear_over` samples from `wear_from` on."""
    wear_from: int = 0
    wear_over: int = 20_000
    damage: float = 0.0
    """Share of the gain that is lost at once at sample `damage_from`, in a dent around `damage_at` volts."""
    damage_from: int = 2500
    damage_at: float = 6.0

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)
        self._samples = 0

    def gain(self, voltage: Any) -> Any:
        """The gain as worn and damaged by now."""
        worn = self.wear * min(max(self._samples - self.wear_from, 0) / self.wear_over, 1)
        dent = (
            self.damage * (self._samples >= self.damage_from) * math.e ** -((voltage - self.damage_at) ** 2)
        )
        return true_gain(voltage) * (1 - worn) * (1 - dent)

    def gauge(self) -> float:
        return self.level + self._random.gauss(0, self.gauge_noise)

    def advance(self, voltage: float) -> None:
        """One step at a constant voltage, by the midpoint rule."""
        inflow = 1e-6 * self.gain(voltage) * voltage
        substeps = math.ceil(self.step / SUBSTEP)
        h = self.step / substeps

        def rise(level: float) -> float:
            return float(inflow - OUTLET * math.sqrt(2 * GRAVITY * max(level, 0))) / AREA

        self._samples += 1
        for _ in range(substeps):
            self.level += h * rise(self.level + h / 2 * rise(self.level))
        self.level = max(self.level + self._random.gauss(0, self.process_noise * math.sqrt(self.step)), 0)

    def voltages(self) -> Iterator[float]:
        while True:
            voltage = self._random.uniform(2, 10)
            for _ in range(self._random.randint(*self.hold)):
                yield voltage

    def rows(self) -> Iterator[dict[str, float]]:
        """Samples without end: the signals, and the truth behind them under names that start with "true_"."""
        for voltage in self.voltages():
            truth = {"true_level": self.level, "true_gain": self.gain(voltage)}
            yield {"voltage": voltage, "gauge": self.gauge(), **truth}
            self.advance(voltage)
