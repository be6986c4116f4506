"""Whether a finding names the flaw that was planted in an ordinary plant, and whether its advice helps.

Health is read as the run goes on, as a daemon's is, and the last reading counts. A changed plant counts if
it is named at any time after the change, as that finding passes. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.ordinary import METHODS, map_figures, table_row
from mapest import Estimator
from mapest.findings import MISFITS
from mapest.plant import Plant as PlantFile
from mapest_sim.ordinary import FAMILIES, Plant, draw

# For each flaw, the code that names it.
CODES = {
    "input delay": "delay",
    "sensor delay": "delay",
    "input lag": "lag",
    "sensor lag": "lag",
    "backlash": "backlash",
    "wrong constant": "dynamics",
    "missing axis": "follows",
    "change": "changed",
    "noisy input": "input_noise",
}
# The constant that sets each family's speed. A map would absorb an error in most others without a trace.
SPEEDS = {"feeder": "belt", "weir": "area", "oven": "capacity", "turbine": "inertia"}
NAMED, WRONG, HELPED = 80, 5, 90  # the targets, in percent
STEPS, LOOKS = 12_000, 4


@dataclass(frozen=True)
class Trial:
    plant: Plant
    named: bool
    wrong: bool  # Another cause was named.
    poor: bool
    helped: bool | None  # The advised `delay` or `lag` lowered the map's error. None without such advice.


def planted(name: str, seed: int, flaw: str, regime: str | None) -> Plant:
    family = FAMILIES[name]
    if flaw == "wrong constant":  # it is planted in the first one
        family = replace(family, constants={SPEEDS[name]: 0.0, **family.constants})
    return draw(family, seed, steps=STEPS, regime=regime, structural=flaw)


def error_of(plant: Plant, estimator: Estimator) -> float:
    return max(
        float(map_figures(estimator.map(name), plant.visited[name], truth)[0])
        for name, truth in plant.truth.items()
    )


def advised(plant: Plant, findings: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The plant file with the keys that the findings advise."""
    data = tomllib.loads(plant.text)
    for finding in findings:
        table = "inputs" if finding["signal"] in data["inputs"] else "sensors"
        ramp = "`between" in finding["text"]
        data[table][finding["signal"]] |= (
            {"between": "linear"} if ramp else {finding["code"]: finding["value"]}
        )
    return data


def try_flaw(plant: Plant, code: str, method: str) -> Trial:
    estimator, looks = Estimator(PlantFile(tomllib.loads(plant.text), Path("plant.toml"), method)), []
    for part in zip(*(np.array_split(column, LOOKS) for column in plant.log.values()), strict=True):
        estimator.run(dict(zip(plant.log, part, strict=True)))
        looks.append(estimator.health())
    counted = looks[LOOKS // 2 :] if code == "changed" else looks[-1:]
    codes = {finding["code"] for health in counted for finding in health["findings"]}
    advice = [finding for finding in looks[-1]["findings"] if finding["code"] in ("delay", "lag")]
    helped = None
    if advice:
        mended = Estimator(PlantFile(advised(plant, advice), Path("plant.toml"), method))
        mended.run(plant.log)
        helped = error_of(plant, mended) < error_of(plant, estimator)
    wrong = bool(codes.intersection(MISFITS) - {code, "pattern"})
    return Trial(plant, code in codes, wrong, looks[-1]["fit"] == "poor", helped)


def percent(flags: Iterable[bool | None]) -> float:
    known = [flag for flag in flags if flag is not None]
    return 100 * sum(known) / len(known) if known else np.nan


def figures(trials: Sequence[Trial]) -> list[float]:
    return [
        percent(trial.named for trial in trials),
        percent(trial.wrong for trial in trials),
        percent(trial.poor for trial in trials),
        percent(trial.helped for trial in trials),
        percent(trial.named for trial in trials if trial.plant.regime != "steady"),
        percent(trial.named for trial in trials if trial.plant.regime in ("busy", "on-off")),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="plants of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--flaw", action="append", choices=CODES, help="only this one; may be repeated")
    parser.add_argument("--regime", help="run all plants in this way, such as busy")
    options = parser.parse_args()
    if options.seeds < 1 or options.first < 0:
        parser.error("--seeds must be at least 1, and --first at least 0")

    cases = list(product(enumerate(SPEEDS), range(options.first, options.first + options.seeds)))
    print(f"Shares of {len(cases)} runs for each flaw, in percent. The last two are the shares named")
    print("on the plants that do not run steadily, and on the busy and on-off plants.")
    print(table_row(" " * 16, ["named", "wrong cause", "fit poor", "advice helped", "if moving", "if busy"]))
    missed = False
    for flaw in options.flaw or CODES:
        trials = [
            try_flaw(planted(name, seed, flaw, options.regime), CODES[flaw], METHODS[(k + seed) % 2])
            for (k, name), seed in cases
        ]
        named, wrong, _, helped, *_ = row = figures(trials)
        print(table_row(f"{flaw:16}", ("" if np.isnan(each) else f"{each:.0f}" for each in row)), flush=True)
        missed |= named < NAMED or wrong > WRONG or helped < HELPED
    print(table_row(f"{'target':16}", [str(NAMED), str(WRONG), "", str(HELPED)]))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
