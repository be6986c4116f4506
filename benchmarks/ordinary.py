"""Whether the estimator, with its defaults, does harm on ordinary plants.

The yardstick is the plain joint filter on the same file and log, with `adapt = false` and `gate = inf`.
Each run that falls short is printed, and then the shares. The exit status is 1 if one is over its target.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mapest import Estimator, Map
from mapest_sim.ordinary import FAMILIES, STEPS, Plant, break_sensor, draw
from mapest_sim.ordinary.family import Array

METHODS = ("dual", "joint")
# The largest share of runs, in percent, that may fall short in each way. `Verdict.shortfalls` defines them.
TARGETS = {
    "harmed": 1,
    "ruined": 0,
    "idle": 2,
    "overconfident": 2,
    "vague": 5,
    "false alarm": 4,
    "spoiled": 3,
}
# These findings hold a sensor to be at fault.
BLAMING = frozenset({"stuck", "jump", "erratic", "disputing", "outvoted", "contested"})


@dataclass(frozen=True)
class Outcome:
    """How one run ended. Where a plant has several maps, each figure is that of the worst."""

    error: float  # The map's RMS error where the plant has been, in percent of the truth's RMS.
    sds: float  # The same error in the map's own standard deviations.
    band: float  # The median standard deviation, in percent of the truth's RMS.
    ok: float  # The share of steps with the status `ok`, of those at which every fast sensor was read.
    health: Mapping[str, Any]

    @property
    def codes(self) -> set[str]:
        return {finding["code"] for finding in self.health["findings"]}


@dataclass(frozen=True)
class Verdict:
    """One method on one plant: as it is, and with a sensor broken for a while."""

    label: str
    method: str
    fault: str
    yardstick: Outcome
    healthy: Outcome
    faulted: Outcome

    @property
    def shortfalls(self) -> list[str]:
        run, plain = self.healthy, self.yardstick.error
        alarmed = run.health["fit"] == "poor" or not BLAMING.isdisjoint(run.codes)
        found = {
            "harmed": run.error > 2 * plain + 0.5,
            "ruined": run.error > 10 * plain + 5,
            "idle": run.ok < 0.9,
            "overconfident": run.sds > 2.5,
            "vague": run.sds < 0.15 and run.band > 2,
            "false alarm": alarmed and run.sds < 2 and run.error < 2,
            "spoiled": self.faulted.error > 2 * run.error + 0.5,
        }
        return [name for name in TARGETS if found[name]]

    def __str__(self) -> str:
        run = self.healthy
        return (
            f"{', '.join(self.shortfalls) or 'good'}: {self.label} under {self.method}: "
            f"off by {run.error:.2f}% or {run.sds:.1f} sd (plain {self.yardstick.error:.2f}%, "
            f"after {self.fault} {self.faulted.error:.2f}%), ok {run.ok:.0%}, "
            f"fit {run.health['fit']} {sorted(run.codes)}"
        )


def unprotected(text: str) -> str:
    """The plant file of the plain filter."""
    return text.replace("\nreads = ", "\ngate = inf\nreads = ") + "\n[estimator]\nadapt = false\n"


def build(text: str, method: str) -> Estimator:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "plant.toml"
        path.write_text(text)
        return Estimator.from_file(path, method)


def map_figures(learned: Map, points: Sequence[Array], truth: Array) -> Array:
    """The `error`, `sds` and `band` of one map. A figure that is not a number counts as infinite."""
    miss, sd = np.asarray(learned(*points)) - truth, np.asarray(learned.sd(*points))
    error, sds, size = np.sqrt(np.mean(np.square([miss, miss / sd, truth]), axis=1))
    figures = np.array([100 * error / size, sds, 100 * np.median(sd) / size])
    return np.where(np.isnan(figures), np.inf, figures)


def learn(
    plant: Plant, method: str, *, log: Mapping[str, Array] | None = None, text: str | None = None
) -> Outcome:
    """Runs one method over the plant's log with the plant's file, or with the ones given."""
    log = plant.log if log is None else log
    estimator = build(text or plant.text, method)
    status = estimator.run(log)["status"]
    figures = [
        map_figures(estimator.map(name), plant.visited[name], plant.truth[name]) for name in plant.truth
    ]
    error, sds, band = np.max(figures, axis=0).tolist()
    missing = np.isnan([log[sensor.name] for sensor in plant.family.sensors if sensor.every == 1]).any(axis=0)
    return Outcome(error, sds, band, float(np.mean(status[~missing] == 0)), estimator.health())


def yardstick(plant: Plant) -> Outcome:
    return learn(plant, "joint", text=unprotected(plant.text))


def judge(plant: Plant, methods: Sequence[str] = METHODS) -> list[Verdict]:
    plain, fault = yardstick(plant), break_sensor(plant)
    return [
        Verdict(plant.label, name, fault.kind, plain, learn(plant, name), learn(plant, name, log=fault.log))
        for name in methods
    ]


def draw_and_judge(case: tuple[str, int], steps: int) -> list[Verdict]:
    return judge(draw(*case, steps=steps))


def survey(
    families: Iterable[str], seeds: Iterable[int], *, steps: int = STEPS, jobs: int = 1
) -> Iterator[Verdict]:
    """The verdicts on each seed of each family, in the same order for any number of processes."""
    work, cases = partial(draw_and_judge, steps=steps), product(families, seeds)
    if jobs == 1:
        for case in cases:
            yield from work(case)
        return
    with ProcessPoolExecutor(jobs, mp_context=get_context("spawn")) as pool:
        for verdicts in pool.map(work, cases):
            yield from verdicts


def shares(verdicts: Sequence[Verdict]) -> dict[str, float]:
    """The percentage of runs that fall short in each way."""
    return {name: 100 * sum(name in v.shortfalls for v in verdicts) / len(verdicts) for name in TARGETS}


def table_row(title: str, cells: Iterable[str]) -> str:
    return f"{title:12}" + "".join(f"{cell:>14}" for cell in cells)


def summary(title: str, verdicts: Sequence[Verdict]) -> str:
    medians = np.median([(v.yardstick.error, v.healthy.error) for v in verdicts], axis=0)
    return table_row(
        title, [*(f"{s:.1f}" for s in shares(verdicts).values()), *(f"{m:.2f}" for m in medians)]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="plants of each family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--family", action="append", choices=FAMILIES, help="only this one; may be repeated")
    parser.add_argument("--steps", type=int, default=STEPS, help="steps of each run")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options = parser.parse_args()
    if min(options.seeds, options.steps, options.jobs) < 1 or options.first < 0:
        parser.error("--seeds, --steps and --jobs must be at least 1, and --first at least 0")

    seeds = range(options.first, options.first + options.seeds)
    results: dict[str, list[Verdict]] = {family: [] for family in options.family or FAMILIES}
    for family, verdicts in results.items():
        for verdict in survey([family], seeds, steps=options.steps, jobs=options.jobs):
            verdicts.append(verdict)
            if verdict.shortfalls:
                print(verdict, flush=True)

    everything = [verdict for verdicts in results.values() for verdict in verdicts]
    print(f"\nShares of {len(everything)} runs, and the maps' median errors, in percent:")
    print(table_row("", [*TARGETS, "plain error", "error"]))
    for title, verdicts in {**results, "all": everything}.items():
        print(summary(title, verdicts))
    print(table_row("target", (f"{most:.1f}" for most in TARGETS.values())))
    return int(any(share > TARGETS[name] for name, share in shares(everything).items()))


if __name__ == "__main__":
    sys.exit(main())
