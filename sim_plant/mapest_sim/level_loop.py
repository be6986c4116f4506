"""The simulated pump under level control: its set point keeps changing, and it wears."""

import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from mapest_sim.feed import Row
from mapest_sim.plc import PiLoop
from mapest_sim.pump import AREA, GRAVITY, OUTLET, Pump

SAMPLES = 12_000
HOLD = 400  # samples for which a set point stands
WEAR = 0.2  # share of the gain that is lost over the run
LEVELS = (0.08, 0.34)  # m; the worn pump can hold up to 0.40
MIDDLE = sum(LEVELS) / 2
VOLTS = (2.0, 10.0)
# The new pump's step response in the middle of these levels.
TIME_CONSTANT = 2 * AREA / OUTLET * math.sqrt(MIDDLE / (2 * GRAVITY))
METRES_PER_VOLT = 0.092

ALONE, DATA_SHEET, MAPEST, TRUTH = "PI alone", "PI + data sheet", "PI + mapest", "PI + true curve"
FEEDFORWARD = f"""
[inputs.setpoint]

[feedforward.drive]
input = "voltage"
holds = "level"
at = "setpoint"
min = {VOLTS[0]}
max = {VOLTS[1]}
"""

# It is given each sample, and answers with the feedforward for the next scan, if it has one.
Adviser = Callable[[Row], float | None]
Course = dict[str, NDArray[np.float64]]


class Answer(Protocol):
    """An estimate, from Python or from the daemon."""

    @property
    def status(self) -> str: ...
    @property
    def values(self) -> Mapping[str, float]: ...


def with_feedforward(pump_file: str, data_sheet: bool = True) -> str:
    """The shipped pump's file, with a feedforward, and a map that follows wear from the data sheet on."""
    if data_sheet:
        nodes = [round(float(Pump().gain(voltage)), 2) for voltage in np.linspace(*VOLTS, 10)]
        pump_file = pump_file.replace("initial = 15 ", f"initial = {nodes} ")
    return pump_file.replace("# aging =", "aging =") + FEEDFORWARD


def advice(answer: Answer) -> float | None:
    return answer.values["drive"] if answer.status in ("ok", "degraded") else None


def settled_level(pump: Pump, voltage: float) -> float:
    return float((1e-6 * pump.gain(voltage) * voltage / OUTLET) ** 2 / (2 * GRAVITY))


def holding_voltage(pump: Pump, level: float) -> float:
    return float(brentq(lambda voltage: settled_level(pump, voltage) - level, *VOLTS, xtol=1e-6))


def hold_level(seed: int, adviser: Callable[[Pump], Adviser], speed: float = 1.0) -> Course:
    """One run. A seed gives the same set points and noise whatever the adviser.

    The PI loop has the lambda tuning, by which it alone is `speed` times as fast as the vessel.
    """
    pump, chance = Pump(seed, wear=WEAR, wear_over=SAMPLES), random.Random(f"{seed} set points")
    gain, lag = speed / METRES_PER_VOLT, TIME_CONSTANT / (1 + speed)
    loop = PiLoop(gain, TIME_CONSTANT, lag, *VOLTS, pump.step, holding_voltage(pump, pump.level), pump.level)
    advise, feedforward, setpoint, rows = adviser(pump), None, pump.level, []
    for count in range(SAMPLES):
        if count and count % HOLD == 0:
            setpoint = chance.uniform(MIDDLE, LEVELS[count // HOLD % 2 == 0])  # down and up in turn
        gauge = pump.gauge()
        voltage = loop.scan(setpoint, gauge, feedforward)
        feedforward = advise({"voltage": voltage, "gauge": gauge, "setpoint": setpoint})
        rows.append((count * pump.step, setpoint, pump.level, voltage))
        pump.advance(voltage)
    return dict(zip(("t", "setpoint", "level", "voltage"), np.transpose(rows), strict=True))


def held_rows(pump: Pump, setpoints: Sequence[float], every: int) -> Iterator[Row]:
    """Samples without end, while a PI loop holds the level at each set point in turn for `every` samples.

    The loop is about as fast as the vessel, and is slowed to suit the pump's dead times and lags.
    """
    vessel = TIME_CONSTANT * pump.area / AREA
    late = pump.step + pump.input_delay + pump.input_lag + pump.gauge_delay + pump.gauge_lag
    gain = vessel / (vessel + 2 * late) / METRES_PER_VOLT
    loop = PiLoop(gain, vessel, 0.0, *VOLTS, pump.step, sum(VOLTS) / 2, pump.level)
    for setpoint in cycle(setpoints):
        for _ in range(every):
            gauge = pump.gauge()
            voltage = loop.scan(setpoint, gauge, None)
            yield pump.row(voltage, gauge) | {"true_setpoint": setpoint}
            pump.advance(voltage)


def from_curve(pump: Pump) -> Adviser:
    return lambda sample: holding_voltage(pump, sample["setpoint"])


# The data sheet is exactly right for the new pump. Only a simulation knows the true curve as it wears.
RIVALS: dict[str, Callable[[Pump], Adviser]] = {
    ALONE: lambda _: lambda _: None,
    DATA_SHEET: lambda _: from_curve(Pump()),
    TRUTH: from_curve,
}


def integrated_error(course: Course) -> NDArray[np.float64]:
    """The integral of the true level's absolute error up to each sample, in m·s."""
    return np.asarray(np.cumsum(np.abs(course["level"] - course["setpoint"])) * np.diff(course["t"][:2]))
