"""How the estimator, with its defaults, does on loops that are held against a load which nobody meters.

The yardstick is the plain joint filter that has been told where the load acts, its size and its memory, and
the meter's jitter. Each run that falls short is printed, then the shares, and then how well wear is found.
The exit status is 1 if a figure misses its target.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import nan, sqrt

import numpy as np

from benchmarks.ordinary import METHODS, Outcome, build, map_figures, table_row
from mapest_sim.production import KINDS, STEPS, Run, draw

# The largest share of runs, in percent, that may fall short in each way. `Verdict.shortfalls` defines them.
TARGETS = {"misled": 6, "overconfident": 4, "vague": 5, "false alarm": 4, "idle": 2}
# The largest median of the map's error over the yardstick's, with a load.
LOADED_RATIO = 1.25
# These findings hold a sensor or a meter to be at fault.
BLAMING = frozenset({"stuck", "jump", "erratic", "outvoted", "contested", "input_doubted"})

WEAR = 0.15  # The share of the map that is lost over the second half of a run.
WEAR_ALARM = 5  # In percent.
# The alarm may stand in at most this percentage of healthy runs, and must in at least that of worn ones.
MOST_FALSE, LEAST_FOUND = 3, 90
YARDSTICK = "yardstick"


@dataclass(frozen=True)
class Verdict:
    """One method on one loop."""

    label: str
    method: str
    loaded: bool
    yardstick: Outcome
    outcome: Outcome

    @property
    def shortfalls(self) -> list[str]:
        run = self.outcome
        alarmed = run.health["fit"] == "poor" or not BLAMING.isdisjoint(run.codes)
        found = {
            "misled": run.error > 2 * self.yardstick.error + 0.5,
            "overconfident": run.sds > 2.5,
            "vague": run.sds < 0.15 and run.band > 2,
            "false alarm": alarmed and run.sds < 2,
            "idle": run.ok < 0.9,
        }
        return [name for name in TARGETS if found[name]]

    def __str__(self) -> str:
        run = self.outcome
        return (
            f"{', '.join(self.shortfalls) or 'good'}: {self.label} under {self.method}: "
            f"off by {run.error:.2f}% or {run.sds:.1f} sd (yardstick {self.yardstick.error:.2f}%), "
            f"ok {run.ok:.0%}, fit {run.health['fit']} {sorted(run.codes)}"
        )


def learn(run: Run, text: str, method: str) -> Outcome:
    estimator = build(text, method)
    status = estimator.run(run.log)["status"]
    error, sds, band = map_figures(estimator.map(run.map_name), run.visited, run.truth).tolist()
    return Outcome(error, sds, band, float(np.mean(status == 0)), estimator.health())


def yardstick(run: Run) -> Outcome:
    return learn(run, run.informed, "joint")


def survey(kinds: Iterable[str], seeds: Iterable[int], *, steps: int = STEPS) -> Iterator[Verdict]:
    for kind, seed in product(kinds, seeds):
        run = draw(kind, seed, steps=steps)
        best = yardstick(run)
        for method in METHODS:
            yield Verdict(run.label, method, run.loaded, best, learn(run, run.text, method))


def shares(verdicts: Sequence[Verdict]) -> dict[str, float]:
    """The percentage of runs that fall short in each way."""
    return {name: 100 * sum(name in v.shortfalls for v in verdicts) / len(verdicts) for name in TARGETS}


def median_ratio(verdicts: Sequence[Verdict], *, loaded: bool) -> float:
    """Of the map's error to the yardstick's, over the runs with a load or those without. NaN if none."""
    ratios = [v.outcome.error / v.yardstick.error for v in verdicts if v.loaded == loaded]
    return float(np.median(ratios)) if ratios else nan


def alarm_stands(run: Run, text: str, method: str, aging: float) -> bool:
    """Whether the wear alarm stands at the end of the log, with the baseline set halfway."""
    estimator = build(f"{text}aging = {aging:.3g}\nwear_alarm = {WEAR_ALARM}\n", method)
    half = len(run.log["true_load"]) // 2
    estimator.run({name: column[:half] for name, column in run.log.items()})
    estimator.set_baseline()
    estimator.run({name: column[half:] for name, column in run.log.items()})
    return bool(estimator.health()["wear"].get(run.map_name, {}).get("alarm"))


def wear_survey(
    kinds: Iterable[str], seeds: Iterable[int], *, steps: int = STEPS
) -> dict[str, list[tuple[bool, bool]]]:
    """For each method and the yardstick, and each loop with a load: the alarm when healthy, and when worn."""
    alarms: dict[str, list[tuple[bool, bool]]] = {name: [] for name in (*METHODS, YARDSTICK)}
    for kind, seed in product(kinds, seeds):
        healthy = draw(kind, seed, steps=steps)
        if not healthy.loaded:
            continue
        worn = draw(kind, seed, steps=steps, wear=WEAR, wear_from=steps // 2)
        change, seconds = WEAR * sqrt(np.mean(healthy.truth**2)), steps / 2 * healthy.family.step
        aging = change / (5 * sqrt(seconds))
        for name, found in alarms.items():
            false, true = (
                alarm_stands(run, run.informed, "joint", aging)
                if name == YARDSTICK
                else alarm_stands(run, run.text, name, aging)
                for run in (healthy, worn)
            )
            found.append((false, true))
    return alarms


def alarm_shares(alarms: Mapping[str, Sequence[tuple[bool, bool]]], names: Sequence[str]) -> list[float]:
    """The percentages of healthy and of worn runs in which the alarm stands, over the methods named."""
    return (100 * np.mean([pair for name in names for pair in alarms[name]], axis=0)).tolist()


def report_maps(kinds: Sequence[str], seeds: range, steps: int) -> bool:
    """Prints the shares and ratios, and returns whether they meet their targets."""
    results: dict[str, list[Verdict]] = {kind: [] for kind in kinds}
    for kind, verdicts in results.items():
        for verdict in survey([kind], seeds, steps=steps):
            verdicts.append(verdict)
            if verdict.shortfalls:
                print(verdict, flush=True)
    everything = [verdict for verdicts in results.values() for verdict in verdicts]
    print(f"\nShares of {len(everything)} runs in percent, and the median error over the yardstick's:")
    print(table_row("", [*TARGETS, "with a load", "without"]))
    for title, verdicts in {**results, "all": everything}.items():
        ratios = (f"{median_ratio(verdicts, loaded=loaded):.2f}" for loaded in (True, False))
        print(table_row(title, [*(f"{share:.1f}" for share in shares(verdicts).values()), *ratios]))
    print(table_row("target", [*(f"{most:.1f}" for most in TARGETS.values()), f"{LOADED_RATIO}"]), flush=True)
    missed = any(share > TARGETS[name] for name, share in shares(everything).items())
    return not (missed or median_ratio(everything, loaded=True) > LOADED_RATIO)


def report_wear(kinds: Sequence[str], seeds: range, steps: int) -> bool:
    """Prints how often the wear alarm stands, and returns whether that meets its targets."""
    alarms = wear_survey(kinds, seeds, steps=steps)
    if not (loops := len(alarms[YARDSTICK])):
        print("\nNone of these loops has a load, so wear is not tried.")
        return True
    print(f"\nShares of {loops} loops with a load in which a wear alarm at {WEAR_ALARM}% stands, in percent:")
    print(table_row("", ["healthy", f"{WEAR:.0%} worn"]))
    for title, names in {**{name: [name] for name in alarms}, "both methods": METHODS}.items():
        print(table_row(title, (f"{share:.1f}" for share in alarm_shares(alarms, names))))
    print(table_row("target", [f"≤ {MOST_FALSE}", f"≥ {LEAST_FOUND}"]))
    false, found = alarm_shares(alarms, METHODS)
    return false <= MOST_FALSE and found >= LEAST_FOUND


def main() -> int:
    reports = {"maps": report_maps, "wear": report_wear}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=24, help="loops of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--kind", action="append", choices=KINDS, help="only this one; may be repeated")
    parser.add_argument("--steps", type=int, default=STEPS, help="steps of each run")
    parser.add_argument("--only", choices=reports, help="only this table")
    options = parser.parse_args()
    if options.seeds < 1 or options.steps < 100 or options.first < 0:
        parser.error("--seeds must be at least 1, --steps at least 100, and --first at least 0")

    kinds, seeds = list(options.kind or KINDS), range(options.first, options.first + options.seeds)
    chosen = [reports[options.only]] if options.only else reports.values()
    met = [report(kinds, seeds, options.steps) for report in chosen]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
