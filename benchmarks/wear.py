"""How well the time to a wear alarm is forecast, on ordinary plants whose first map wears."""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.ordinary import METHODS, build
from benchmarks.report import table
from mapest_sim.ordinary import Plant, draw
from mapest_sim.ordinary.family import Array

FAMILIES = ("feeder", "weir", "oven")
MOVING = ("busy", "daily", "ramps")
LIMIT, LEARNING, LIFE = 0.1, 8000, 40_000  # the alarm; steps before the baseline, and from there to the alarm
SEEN, LATER = round(0.4 * LIFE), round(0.1 * LIFE)
SINCE = np.arange(-LEARNING, SEEN + LATER).clip(0)
# From 40% of the way on, the second plant wears twice as fast.
COURSES = {"worn": LIMIT * (SINCE + (SINCE - SEEN).clip(0)) / LIFE, "healthy": 0.0 * SINCE}
LEFT = LIFE - SEEN, (LIFE - SEEN - 2 * LATER) / 2  # steps, at the two looks


def looks(plant: Plant, method: str) -> Iterator[dict[str, Any]]:
    """The wear at 40% of the life and a tenth later, with the `aging` that the manual advises."""
    name = plant.family.maps[0].name
    aging = LIMIT * float(np.mean(plant.truth[name])) / (5 * math.sqrt(LIFE * plant.family.step))
    header = f"[parameters.{name}]\n"
    estimator = build(
        plant.text.replace(header, f"{header}aging = {aging}\nwear_alarm = {100 * LIMIT}\n"), method
    )
    for first, end in ((0, LEARNING), (LEARNING, LEARNING + SEEN), (LEARNING + SEEN, None)):
        estimator.run({key: column[first:end] for key, column in plant.log.items()})
        if first:
            yield estimator.map(name).wear
        else:
            estimator.set_baseline(name)


def judged(wear: dict[str, Any], seconds: float) -> list[float]:
    """Whether there is a forecast, and if so its likeliest time's miss and whether its interval covers."""
    if wear["time_to_alarm"] is None:
        return [0.0, math.nan, math.nan]
    earliest, likeliest, latest = wear["time_to_alarm"]
    return [
        1.0,
        abs(likeliest / seconds - 1),
        earliest <= seconds <= (math.inf if latest is None else latest),
    ]


def one_run(family: str, seed: int) -> list[float]:
    worn, healthy = (draw(family, seed, steps=len(SINCE), worn=course) for course in COURSES.values())
    method = METHODS[seed // 6 % 2]
    steady, faster = (
        judged(wear, left * worn.family.step) for wear, left in zip(looks(worn, method), LEFT, strict=True)
    )
    false = next(looks(healthy, method))["time_to_alarm"] is not None
    return [worn.regime in MOVING, *steady, faster[2], false]


def summary(name: str, runs: Array) -> tuple[Any, ...]:
    given, _, covered, later, false = 100 * np.nanmean(runs[:, 1:], axis=0)
    return name, len(runs), given, 100 * np.nanmedian(runs[:, 2]), covered, later, false


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=24, help="plants of each family")
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.seeds)
    runs = np.array([one_run(family, seed) for family in FAMILIES for seed in seeds])
    moving = runs[:, 0] > 0
    table(
        "Time to the alarm, in percent",
        ("Plants", "Runs", "With a forecast", "Median miss", "Covered", "After doubling", "If healthy"),
        [summary("Moving", runs[moving]), summary("Resting", runs[~moving]), summary("All", runs)],
    )


if __name__ == "__main__":
    main()
