"""Running a row over seeds, and judging it against the targets."""

from collections import Counter
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.honesty.rows import Bench, Floats, Row, Run
from mapest import Estimator
from mapest.plant import Plant

METHODS = ("dual", "joint")
VISITED = 30  # steps of learning at a node
LOOKS = 12  # at `fit`, evenly over a run


@dataclass(frozen=True)
class Outcome:
    """The end of one run. The arrays hold the visited nodes."""

    error: float
    z: Floats
    width: float
    poor: bool
    ever_poor: bool
    findings: list[dict[str, Any]]


@dataclass(frozen=True)
class Score:
    """One row under one method. Its reference has `adapt = false` and the right noises."""

    row: Row
    seeds: int
    error: float
    """Median RMS error of the map, in percent of the true map's RMS."""
    coverage: float
    """Percent of the visited nodes of all seeds whose 95% band holds the truth."""
    z: float
    """RMS of error over sd, at the same nodes."""
    error_ratio: float
    width_ratio: float
    poor: int
    """Seeds that end with a poor fit."""
    ever_poor: int
    honest: int
    """Seeds that end within 2 sd, or with a poor fit."""
    finding: str
    """The commonest code, and its number of seeds."""
    delay_found: int | None

    @property
    def misses(self) -> list[str]:
        """The targets that were missed. Counts are stated for 20 seeds, and scale with their number."""
        kind, most, met = self.row.kind, 0.9 * self.seeds, {}
        if kind in ("right", "white", "noise"):
            met |= {"coverage": self.coverage >= 85, "error/sd": 0.4 <= self.z <= 1.6}
        met["error"] = self.error_ratio <= (1.5 if kind in ("white", "noise") else 1.1)
        if kind in ("right", "calm"):
            met["width"] = 0.7 <= self.width_ratio <= 1.3
        if kind in ("right", "calm", "white"):
            met["false alarm"] = self.ever_poor <= self.seeds / 20
        if kind == "structural":
            met["silent"] = self.honest >= most
        if self.delay_found is not None:
            met["delay"] = self.delay_found >= most
        return [target for target, passed in met.items() if not passed]


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


@cache
def load(file: Path, method: str, *keys: tuple[str, Any]) -> Plant:
    """A plant file with some keys set, by their dotted names."""
    data = deepcopy(Plant.load(file).data)
    for key, value in keys:
        *tables, name = key.split(".")
        table = data
        for part in tables:
            table = table.setdefault(part, {})
        table[name] = value
    return Plant(data, file, method)


def score(
    bench: Bench, name: str, seeds: Iterable[int] = range(20), methods: Sequence[str] = METHODS
) -> dict[str, Score]:
    """The score of one of a bench's rows, for each method."""
    row = bench.rows[name]
    pairs: dict[str, list[tuple[Outcome, Outcome]]] = {method: [] for method in methods}
    fixed = {**row.keys, **row.right, "estimator.adapt": False}
    for seed in seeds:
        run = bench.simulate(seed, **row.flaws)
        for method in methods:
            reference = _learn(load(bench.file, method, *fixed.items()), run, looks=1)
            tried = _learn(load(bench.file, method, *row.keys.items()), run, LOOKS)
            # An estimator must not improve its score by refusing to learn at a node.
            visited = np.maximum(*(e.map(bench.map).visits for e, _ in (tried, reference))) > VISITED
            pairs[method].append(
                (_outcome(*tried, bench.map, run, visited), _outcome(*reference, bench.map, run, visited))
            )
    step = load(bench.file, methods[0]).step
    return {method: _summary(row, step, *zip(*pairs[method], strict=True)) for method in methods}


def _learn(plant: Plant, run: Run, looks: int) -> tuple[Estimator, list[str]]:
    estimator, fits = Estimator(plant), []
    for part in zip(*(np.array_split(column, looks) for column in run.log.values()), strict=True):
        estimator.run(dict(zip(run.log, part, strict=True)))
        fits.append(estimator.health()["fit"])
    return estimator, fits


def _outcome(estimator: Estimator, fits: list[str], name: str, run: Run, visited: Any) -> Outcome:
    chart = estimator.map(name)
    nodes = visited if visited.any() else ~visited
    errors, sd = (chart.values - run.truth)[nodes], chart.node_sd[nodes]
    error, findings = 100 * rms(errors) / rms(run.truth[nodes]), estimator.health()["findings"]
    return Outcome(error, errors / sd, float(sd.mean()), fits[-1] == "poor", "poor" in fits, findings)


def _summary(row: Row, step: float, tried: Sequence[Outcome], references: Sequence[Outcome]) -> Score:
    (error, width), (reference_error, reference_width) = (
        np.median([(o.error, o.width) for o in outcomes], axis=0).tolist() for outcomes in (tried, references)
    )
    z = np.concatenate([o.z for o in tried])
    codes = Counter(code for o in tried for code in sorted({f["code"] for f in o.findings}))
    found = None
    if row.delay is not None:
        found = sum(
            any(f["code"] == "delay" and abs(f["value"] - row.delay) <= 1.000001 * step for f in o.findings)
            for o in tried
        )
    return Score(
        row,
        seeds=len(tried),
        error=error,
        coverage=100 * float(np.mean(np.abs(z) <= 1.96)),
        z=rms(z),
        error_ratio=error / reference_error,
        width_ratio=width / reference_width,
        poor=sum(o.poor for o in tried),
        ever_poor=sum(o.ever_poor for o in tried),
        honest=sum(o.poor or rms(o.z) <= 2 for o in tried),
        finding="".join(f"{code} ({count})" for code, count in codes.most_common(1)),
        delay_found=found,
    )
