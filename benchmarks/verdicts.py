"""Whether `commission` calls the right models ready, over ordinary plants and logs of many lengths.

It sees the first half of a log. Its model then runs free, and is scored on the second half beside the true
model. Every second plant has a flaw that its file does not state.
"""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commissioning import changes, quiet
from benchmarks.report import at_most, table
from mapest.errors import MapestError
from mapest.memory.memory import Memory
from mapest.offline.commission.commission import commission
from mapest.offline.fit.predict import free_run, score
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest_sim.ordinary import FAMILIES, draw

LENGTHS = (300, 700, 2000, 6000, 20_000)
FLAWS = ("input delay", "sensor lag", "backlash", "missing axis")


def batch(drawn) -> Batch:
    return Batch(drawn.family.step * np.arange(len(next(iter(drawn.log.values())))), drawn.log)


def true_plant(drawn) -> Plant:
    """The file with the true values, and with grids too fine to cause an error."""
    data = tomllib.loads(drawn.text)
    for name, value in drawn.family.parameters.items():
        data["parameters"][name]["initial"] = value
    for entry in drawn.family.maps:
        nodes = {a.name: np.linspace(a.low, a.high, 64 if len(entry.axes) == 1 else 12) for a in entry.axes}
        data["parameters"][entry.name] = {
            "initial": entry.at(*np.meshgrid(*nodes.values(), indexing="ij")).tolist(),
            "sd": 1,
            "over": {name: values.tolist() for name, values in nodes.items()},
        }
    for name, state in data["states"].items() if "states" in data else ():
        state["initial"] = float(drawn.actual[name][0])
    return Plant(data, Path("true.toml"))


def later_errors(plant, memory, log):
    run = free_run(plant, memory, log, settle=0)
    later = run["t"] >= log.t[len(log) // 2]
    scores = score(plant, {name: column[later] for name, column in run.items()})
    return np.array([sensor["rmse"] for sensor in scores.values()], dtype=float)


def stays(drawn, rows: int) -> bool:
    """Whether the later rows lie where the earlier ones have been, to within 2% of each axis."""
    return all(
        np.abs(course - np.clip(course, course[:rows].min(), course[:rows].max())).max() <= 0.02 * axis.width
        for entry in drawn.family.maps
        for axis in entry.axes
        for course in [drawn.actual[axis.name]]
    )


def outcomes(count: int, first: int, budget: float) -> Iterator[tuple[bool, bool, bool, float]]:
    """Whether the file is right and called ready, whether the plant `stays`, and the ratio of the errors."""
    families = list(FAMILIES)
    for seed in range(first, first + count):
        family, rows = families[seed % len(families)], LENGTHS[seed // 2 % len(LENGTHS)]
        flaw = FLAWS[seed // 2 % len(FLAWS)] if seed % 2 else None
        twin = draw(family, seed // 7, steps=2 * rows)
        drawn = draw(family, seed // 7, steps=2 * rows, structural=flaw) if flaw else twin
        log, truth = batch(drawn), true_plant(twin)
        try:
            result = commission(Plant(tomllib.loads(drawn.text), Path("p.toml")), log[:rows], quiet, budget)
        except MapestError as error:
            print(f"{drawn.label}, {rows} rows: {error}", flush=True)
            yield not flaw, False, stays(drawn, rows), np.inf
            continue
        best = later_errors(truth, Memory.prior(truth), batch(twin))
        ratio = float(np.fmax.reduce(later_errors(result.plant, result.seed, log) / best))
        print(
            f"{drawn.label}, {rows} rows, kept {changes(result)}: {ratio:.2f}. {result.verdict}", flush=True
        )
        yield not flaw, not result.objections, stays(drawn, rows), ratio


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=45)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--budget", type=float, default=10, help="seconds for each plant")
    arguments = parser.parse_args()
    *flags, ratio = np.array(list(outcomes(arguments.plants, arguments.first, arguments.budget))).T
    right, ready, stayed = np.array(flags) > 0
    shares = [
        ("Ready: off by over twice the true model", ready, ratio > 2, 5),
        ("The same, where the plant stays in the log's range", ready & stayed, ratio > 2, 5),
        ("Right equations: not ready", right, ~ready, 10),
        ("The same, where the fit is within twice the true model", right & (ratio <= 2), ~ready, 10),
    ]
    table(
        "The verdict of `commission`",
        ("Models", "Count", "Share %", "Target"),
        [(what, among.sum(), *at_most(100 * hit[among].mean(), most)) for what, among, hit, most in shares],
    )
