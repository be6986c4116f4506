"""What the feedforward is worth: alone, beside a PI controller, and while it learns inside other loops."""

import argparse
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from benchmarks.ordinary import METHODS, build
from benchmarks.report import at_most, table
from mapest import Estimator
from mapest.support.shipped import shipped_file
from mapest_sim.feed import Row
from mapest_sim.level_loop import (
    ALONE,
    DATA_SHEET,
    RIVALS,
    TRUTH,
    Adviser,
    advice,
    hold_level,
    integrated_error,
    settled_level,
    with_feedforward,
)
from mapest_sim.ordinary import FAMILIES, Family, Plant, draw
from mapest_sim.ordinary.family import Array
from mapest_sim.ordinary.population import draw_scenario
from mapest_sim.ordinary.simulation import advance
from mapest_sim.plc import PiLoop
from mapest_sim.pump import Pump

LEARNING, WEARING = 2500, 20_000  # samples
SETTLING = 600  # samples; six of the vessel's longest time constants
VOLTAGES = np.linspace(2.2, 9.8, 9)  # the set points are the levels that these hold
LOOPS = [name for name, family in FAMILIES.items() if family.loop]
STEPS, SPELLS = 8000, 8
WILD = 2  # a loop is upset if its error or its actuator's travel is this many times a yardstick's


def pump_estimator(method: str, data_sheet: bool = False) -> Estimator:
    return build(with_feedforward(shipped_file("pump").read_text(encoding="utf-8"), data_sheet), method)


def settling_errors(seed: int, wear: float, method: str = "dual") -> tuple[float, float]:
    """The worst miss of a set point with no controller, in percent: while learning goes on, and frozen."""
    pump, errors = Pump(seed, wear=wear, wear_from=LEARNING, wear_over=WEARING), []
    estimator, rows = pump_estimator(method), pump.rows()
    for _ in range(LEARNING + WEARING * (wear > 0)):
        row = next(rows)
        estimator.step({"voltage": row["voltage"], "gauge": row["gauge"], "setpoint": 0.3})
    pump.advance(voltage := row["voltage"])
    for switch in (estimator.freeze, estimator.resume):
        switch()
        for needed in np.random.default_rng(seed).permutation(VOLTAGES):
            setpoint, levels = settled_level(pump, needed), []
            for _ in range(2 * SETTLING):
                estimate = estimator.step({"voltage": voltage, "gauge": pump.gauge(), "setpoint": setpoint})
                levels.append(pump.level)
                pump.advance(voltage)
                voltage = estimate.values["drive"]
            errors.append(100 * abs(np.mean(levels[SETTLING:]) / setpoint - 1))
    frozen, learning = np.reshape(errors, (2, -1)).max(axis=1)
    return float(learning), float(frozen)


@cache
def rival_errors(seed: int, speed: float) -> Array:
    courses = [hold_level(seed, RIVALS[name], speed) for name in (TRUTH, DATA_SHEET, ALONE)]
    return np.array([integrated_error(course)[-1] for course in courses])


def error_ratios(seed: int, method: str = "dual", speed: float = 1, data_sheet: bool = True) -> Array:
    """The integrated error with mapest's feedforward, over that with the true curve, data sheet and none."""
    estimator = pump_estimator(method, data_sheet)
    course = hold_level(seed, lambda _: lambda sample: advice(estimator.step(sample)), speed)
    return np.asarray(integrated_error(course)[-1] / rival_errors(seed, speed))


def feedforward_file(plant: Plant) -> str:
    driven, held = plant.family.inputs[0], plant.family.sensors[0]
    return (
        f'{plant.text}\n[inputs.setpoint]\n\n[feedforward.drive]\ninput = "{driven.name}"\n'
        f'holds = "{held.name}"\nat = "setpoint"\nmin = {driven.low}\nmax = {driven.high}\n'
    )


def closed_loop(plant: Plant, steps: int, advise: Adviser) -> Array:
    """The mean absolute error and the actuator's mean travel in each spell of a run under the family's PI."""
    family, tuning, driven = plant.family, plant.family.loop, plant.family.inputs[0]
    assert tuning
    scenario = draw_scenario(family, plant.seed, steps, plant.regime, plant.flaws)
    setpoints = (tuning.setpoint.low + tuning.setpoint.width * scenario.demand).tolist()
    outside = scenario.disturbances, scenario.factors, scenario.process_noise, scenario.sensor_noise
    names = [signal.name for signal in (*family.inputs, *family.sensors)] + ["setpoint"]
    x, command = (
        [float(plant.actual[state.name][0]) for state in family.states],
        driven.low + driven.width / 2,
    )
    loop = PiLoop(tuning.gain, tuning.reset, 0, driven.low, driven.high, family.step, command, setpoints[0])
    measured, feedforward, record = setpoints[0], None, []
    for setpoint, others, k, kick, noise in zip(setpoints, *(part.tolist() for part in outside), strict=True):
        before, command = command, loop.scan(setpoint, measured, feedforward)
        u = (command, *others)
        exact = family.readings(x, u, k)
        readings = [value + error for value, error in zip(exact, noise, strict=True)]
        feedforward = advise(dict(zip(names, (*u, *readings, setpoint), strict=True)))
        record.append((exact[0] - setpoint, command - before))
        measured, x = readings[0], advance(family, x, u, k, kick)
    return np.asarray(np.abs(record).reshape(SPELLS, -1, 2).mean(axis=1))


def true_feedforward(family: Family, sample: Row) -> float:
    """Each of these families has one state, which either is what the loop holds or is an integrator."""
    driven, *others = family.inputs

    def rate(command: float) -> float:
        return family.rates([sample["setpoint"]], [command, *(sample[span.name] for span in others)], [1])[0]

    if rate(driven.low) * rate(driven.high) < 0:
        return float(brentq(rate, driven.low, driven.high, rtol=1e-6))
    return min(driven.low, driven.high, key=lambda command: abs(rate(command)))


def upset(family: str, seed: int, method: str = "dual", steps: int = STEPS) -> Array:
    """The run's error over that of PI alone; then the error and the travel of the worst spell.

    A spell's yardstick is the worse of two loops that do not learn: PI alone, and PI with the true curve.
    """
    plant = draw(family, seed, steps=SPELLS)  # only its file and its start are used
    estimator = build(feedforward_file(plant), method)
    learning = closed_loop(plant, steps, lambda sample: advice(estimator.step(sample)))
    alone = closed_loop(plant, steps, lambda _: None)
    yardstick = np.maximum(alone, closed_loop(plant, steps, partial(true_feedforward, plant.family)))
    return np.array([learning[:, 0].sum() / alone[:, 0].sum(), *(learning / yardstick).max(axis=0)])


def settling_rows(seeds: range, method: str) -> Iterator[tuple[Any, ...]]:
    for name, wear, target in (("New", 0.0, 1), ("After 10% of wear", 0.1, 2)):
        learning, frozen = np.transpose([settling_errors(seed, wear, method) for seed in seeds])
        yield name, np.median(learning), *at_most(learning.max(), target), np.median(frozen), frozen.max()


def loop_rows(seeds: range, method: str) -> Iterator[tuple[Any, ...]]:
    for speed, data_sheet in ((1, True), (1, False), (4, True)):
        ratios = np.array([error_ratios(seed, method, speed, data_sheet) for seed in seeds])
        truth, sheet, alone = np.median(ratios, axis=0)
        guess = "data sheet" if data_sheet else "flat"
        yield speed, guess, truth, *at_most(ratios[:, 0].max(), 1.15), sheet, alone


def stability_rows(seeds: range, method: str) -> Iterator[tuple[Any, ...]]:
    for family in LOOPS:
        runs = np.array([upset(family, seed, method) for seed in seeds])
        wild = [seed for seed, run in zip(seeds, runs, strict=True) if not run[1:].max() <= WILD]
        yield family, np.median(runs[:, 0]), *runs.max(axis=0), ", ".join(map(str, wild)) or "none"


PARTS = {
    "alone": (
        "Feedforward alone",
        ("Pump", "Median miss %", "Worst %", "Target", "Frozen: median %", "Frozen: worst %"),
        settling_rows,
    ),
    "loop": (
        "Beside a PI controller",
        ("Speed", "First guess", "To the true curve", "Worst", "Target", "To the data sheet", "To PI alone"),
        loop_rows,
    ),
    "stability": (
        "Learning inside the loop",
        ("Family", "Median error", "Worst", "Worst spell's error", "Worst spell's travel", "Upset seeds"),
        stability_rows,
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--method", choices=METHODS, default="dual")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    for title, header, rows in map(PARTS.get, options.parts):
        table(title, header, rows(range(options.first, options.first + options.seeds), options.method))


if __name__ == "__main__":
    main()
