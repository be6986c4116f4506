"""How well `departure_alarm` tells a changed plant from a healthy one.

Each ordinary plant gets a 10% alarm on every map and a baseline at half its run. Some run again, with an
earlier baseline and their first map 20% lower from half the run on. With `MAPEST_DATA`, a measured pump is
scored against its authors' labels. The exit status is 1 if a target is missed.
"""

import argparse
import os
import sys
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mapest import Estimator
from mapest.maps.map import Floats
from mapest.methods.departure import Departure
from mapest.methods.kalman import Kalman
from mapest.offline.logs import Log
from mapest.plant import Plant
from mapest_sim import ordinary

ALARM, CHANGE = 10, 0.2
PUMP_ALARM, PUMP_BASELINE = 3, 570
MOST_FALSE_RUNS, LEAST_F1, MOST_FALSE_ROWS = 0.01, 0.75, 0.02


def watching(text: str, alarm: float, method: str | None = None) -> Plant:
    data: dict[str, Any] = tomllib.loads(text)
    for parameter in data["parameters"].values():
        if "over" in parameter and parameter["sd"]:
            parameter["departure_alarm"] = alarm
    return Plant(data, Path("plant.toml"), method)


def alarms(plant: Plant, log: dict[str, Floats], baseline_at: int, t: Floats | None = None) -> Any:
    """For each row after the baseline, whether some departure alarm stands."""
    estimator = Estimator(plant)
    assert isinstance(estimator.method, Kalman) and isinstance(estimator.method.watch.departure, Departure)
    departure = estimator.method.watch.departure
    for rows in (slice(baseline_at), slice(baseline_at, None)):
        if rows.start:
            estimator.set_baseline()
            departure.record()
        estimator.run({name: column[rows] for name, column in log.items()}, None if t is None else t[rows])
    return np.any([table[:, 1] == 1 for table in departure.record().values()], axis=0)


def pump_loop(data: Path, rows: slice = slice(None)) -> tuple[float, float]:
    """The F1 score over these rows of the day, and the share of the healthy ones with an alarm."""
    folder = data / "pump_loop"
    plant = watching((folder / "first_guess.toml").read_text(), PUMP_ALARM)
    log = Log(folder / "day.csv", plant).whole()
    scored = np.arange(len(log))[rows]
    scored = scored[scored >= PUMP_BASELINE]
    found = alarms(plant, log.values, PUMP_BASELINE, log.t)[scored - PUMP_BASELINE]
    throttled = pl.read_csv(folder / "day.csv", separator=";")["anomaly"].to_numpy()[scored] > 0
    return 2 * np.sum(found & throttled) / (found.sum() + throttled.sum()), float(found[~throttled].mean())


def delay(family: str, seed: int, method: str) -> float:
    """Steps from a change of the first map to the alarm. The change comes at half the run."""
    plant = ordinary.draw(family, seed, structural="change", size=CHANGE)
    before = ordinary.STEPS // 20
    found = alarms(watching(plant.text, ALARM, method), plant.log, ordinary.STEPS // 2 - before)[before:]
    return float(np.argmax(found)) if found.any() else np.inf


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="plants of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--changed", type=int, default=4, help="how many of those also run with a change")
    options = parser.parse_args()
    false, delays = [], []
    for family in ordinary.FAMILIES:
        seeds = range(options.first, options.first + options.seeds)
        methods = {seed: ("dual", "joint")[seed // len(ordinary.REGIMES) % 2] for seed in seeds}
        for seed, method in methods.items():
            plant = ordinary.draw(family, seed)
            found = alarms(watching(plant.text, ALARM, method), plant.log, ordinary.STEPS // 2)
            false.append(found.any())
            if found.any():
                print(f"false alarm in {found.sum()} rows: {plant.label} under {method}", flush=True)
        own = [delay(family, seed, methods[seed]) for seed in seeds[: options.changed]]
        delays += own
        print(f"{family}: steps to the alarm {own}", flush=True)
    print(f"healthy runs with an alarm: {sum(false)} of {len(false)} (target: under {MOST_FALSE_RUNS:.0%})")
    if delays:
        seen = np.isfinite(delays).sum()
        print(f"changes found: {seen} of {len(delays)}, in a median of {np.median(delays):.0f} steps")
    missed = bool(np.mean(false) >= MOST_FALSE_RUNS)
    if data := os.environ.get("MAPEST_DATA"):
        f1, wrong = pump_loop(Path(data))
        print(f"pump_loop: F1 {f1:.2f} (target {LEAST_F1}), alarm on {wrong:.2%} of the healthy rows")
        missed |= f1 < LEAST_F1 or wrong >= MOST_FALSE_ROWS
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
