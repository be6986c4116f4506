"""The pump and vessel of the reference scenario, with the imperfections of a real plant on request."""

import math
import random
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

from mapest_sim.curves import Curve
from mapest_sim.curves import true_gain as true_gain
from mapest_sim.parts import LOAD_SHAPES, Actuator, Transmitter, random_walk

AREA = 0.0154  # m²
OUTLET = 5e-5  # m²
GRAVITY = 9.81
SUBSTEP = 0.25  # s, at most


@dataclass
class Pump:
    """Each source of chance that is added has a random stream of its own, so it leaves the others alone."""

    seed: int = 0
    step: float = 1.0
    level: float = 0.3
    process_noise: float = 1e-4
    """Random walk of the level, in m per square root of a second."""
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
    _: KW_ONLY
    curve: Curve = true_gain
    area: float = AREA
    inflow: float = 0.0
    """Standard deviation of an unmeasured inflow, in mL/s. Its mean is 0."""
    inflow_memory: float = 200.0
    """Seconds in which that inflow's correlation falls to 1/e. For a cycle, its period."""
    inflow_shape: str = "wandering"
    voltage_noise: float = 0.0
    """Noise on the voltage that is logged. The pump gets the true one."""
    input_delay: float = 0.0
    """Dead time in seconds. Before the start, the first voltage has held."""
    input_lag: float = 0.0
    backlash: float = 0.0
    """Whole width of the play in volts: the pump stays half of it behind the voltage."""
    gauge_delay: float = 0.0
    """Dead time in seconds. Before the start, the first level has held."""
    gauge_lag: float = 0.0
    gauge_correlation: float = 0.0
    """Of `gauge_noise` from one reading to the next. Its standard deviation stays the same."""
    relative_noise: float = 0.0
    """Further white noise on the gauge, as a share of the level."""
    resolution: float = 0.0
    deadband: float = 0.0
    """The gauge repeats its last reading until it has moved this far from it."""
    saturates: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self._random = random.Random(self.seed)
        self._relative, self._logging, self._walk, inflow = (
            random.Random(f"{self.seed} {name}") for name in ("relative", "logging", "walk", "inflow")
        )
        self._samples = 0
        self._error: float | None = None
        self._reading = math.inf
        self._actuator = Actuator(self.step, self.input_delay, self.input_lag, self.backlash)
        self._transmitter = None
        if self.gauge_delay or self.gauge_lag:
            self._transmitter = Transmitter(self.step, self.gauge_delay, self.gauge_lag, self.level)
        substeps = math.ceil(self.step / (SUBSTEP * min(1, 10 * self.area / AREA)))  # a narrow vessel is fast
        h = self.step / substeps
        shape = LOAD_SHAPES[self.inflow_shape]
        self._inflow = shape(1e-6 * self.inflow, self.inflow_memory, h, inflow) if self.inflow else None
        cuts = [instant % self.step for instant in self._actuator.instants()]
        self._substeps = [_pieces(i * h, h, cuts) for i in range(substeps)]
        self._times = [*(start for pieces in self._substeps for start, _ in pieces), self.step]

    def gain(self, voltage: Any) -> Any:
        """The gain as worn and damaged by now."""
        worn = self.wear * min(max(self._samples - self.wear_from, 0) / self.wear_over, 1)
        dent = (
            self.damage * (self._samples >= self.damage_from) * math.e ** -((voltage - self.damage_at) ** 2)
        )
        return self.curve(voltage) * (1 - worn) * (1 - dent)

    def gauge(self) -> float:
        """The present step's reading."""
        level = self._transmitter.shown if self._transmitter else self.level
        error, kept = self._random.gauss(0, self.gauge_noise), self.gauge_correlation
        if kept and self._error is not None:
            error = kept * self._error + math.sqrt(1 - kept**2) * error
        self._error = error
        reading = level + error
        if self.relative_noise:
            reading += self._relative.gauss(0, self.relative_noise * level)
        if self.resolution:
            reading -= math.remainder(reading, self.resolution)
        if self.saturates:
            reading = min(max(reading, self.saturates[0]), self.saturates[1])
        if abs(reading - self._reading) >= self.deadband * (1 - 1e-9):  # it may be a whole resolution
            self._reading = reading
        return self._reading

    def logged(self, voltage: float) -> float:
        """The voltage as the log has it."""
        return self._logging.gauss(voltage, self.voltage_noise) if self.voltage_noise else voltage

    def advance(self, voltage: float) -> None:
        """One step at a constant command, by the midpoint rule."""
        actuator, area, level, sqrt = self._actuator, self.area, self.level, math.sqrt
        actuator.command(voltage)
        levels, acting, pumped = [level], math.nan, 0.0
        for pieces in self._substeps:
            unmeasured = self._inflow.mean() if self._inflow else 0.0
            for start, h in pieces:
                if (now := actuator.act(start, h)) != acting:
                    acting, pumped = now, float(1e-6 * self.gain(now) * now)
                inflow = pumped + unmeasured
                middle = level + h / 2 * ((inflow - OUTLET * sqrt(2 * GRAVITY * max(level, 0))) / area)
                level += h * ((inflow - OUTLET * sqrt(2 * GRAVITY * max(middle, 0))) / area)
                levels.append(level)
        self._samples += 1
        kick = self._random.gauss(0, self.process_noise * sqrt(self.step))
        self.level = max(level + kick, 0)
        if self._transmitter:
            walk = random_walk(self._times, kick, self.process_noise, self._walk)
            self._transmitter.follow(self._times, [max(a + b, 0) for a, b in zip(levels, walk, strict=True)])

    def voltages(self) -> Iterator[float]:
        while True:
            voltage = self._random.uniform(2, 10)
            for _ in range(self._random.randint(*self.hold)):
                yield voltage

    def row(self, voltage: float, gauge: float) -> dict[str, float]:
        """The present sample: the signals, and the truth behind them under names that start with "true_"."""
        truth = {"true_level": self.level, "true_gain": self.gain(voltage)}
        if self.voltage_noise:
            truth["true_voltage"] = voltage
        if self._inflow:
            truth["true_load"] = 1e6 * self._inflow.value
        return {"voltage": self.logged(voltage), "gauge": gauge, **truth}

    def rows(self) -> Iterator[dict[str, float]]:
        """Samples without end, with the voltage in random steps."""
        for voltage in self.voltages():
            yield self.row(voltage, self.gauge())
            self.advance(voltage)


def _pieces(start: float, seconds: float, cuts: list[float]) -> list[tuple[float, float]]:
    """A substep, cut at those times that fall inside it: the start and the length of each piece."""
    inside = sorted({round((cut - start) / seconds, 9) for cut in cuts} | {0.0, 1.0})
    shares = [share for share in inside if 0 <= share <= 1]
    return [(start + a * seconds, (b - a) * seconds) for a, b in pairwise(shares)]
