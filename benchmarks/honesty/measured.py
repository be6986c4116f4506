"""Bands on measured logs (docs/data.md), with the rough plant files that lie beside them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.honesty.scoring import VISITED, load, rms
from benchmarks.measured import learn
from mapest.offline.logs import Batch, Log
from mapest.plant import Plant

SETS = ["chiller", "pv_array", "house"]
FILES = [f"{name}/{file}" for name in SETS for file in ("log.csv", "first_guess.toml")]
CHILLER_BASELINE, ARRAY_BASELINE = 7.75, 723.0  # kWh and W, by least squares on the same nodes
PUBLISHED_RO = 0.01759  # K/W, by pySIP on the first 232 rows

Figure = tuple[str, float, float, float]
"""A name, a value, and the least and most that it may be."""


def split_days(plant: Plant, log: Batch, nodes: slice = slice(None)) -> float:
    """The RMS difference between the maps of the odd and the even days, over its sd. Honest bands give 1."""
    (name,), odd = plant.maps, log.t // 86400 % 2 == 1
    a, b = (learn(plant, log[days]).map(name) for days in (odd, ~odd))
    z = (a.values - b.values) / np.hypot(a.node_sd, b.node_sd)
    return rms(z[nodes][np.minimum(a.visits, b.visits)[nodes] > VISITED])


def chiller(plant: Plant, log: Batch) -> Iterator[Figure]:
    yield "split days", split_days(plant, log), 0.4, 1.6
    specific, test = learn(plant, log[:7000]).map("specific"), log[7000:].values
    errors = specific(test["load"], test["tcw"]) * test["load"] - test["energy"]
    yield "held-out error (kWh)", rms(errors), 0, 1.03 * CHILLER_BASELINE


def pv_array(plant: Plant, log: Batch) -> Iterator[Figure]:
    yield "split days", split_days(plant, log, slice(1, -1)), 0.4, 1.6
    gain, test = learn(plant, log[:3000]).map("gain"), log[3000:].values
    sun = test["ghi"]
    errors = gain(test["hour"]) * sun * (1 - 0.004 * (test["temp"] + 0.03 * sun - 25)) - test["power"]
    yield "held-out error (W)", rms(errors[sun > 0]), 0, 1.03 * ARRAY_BASELINE


def house(plant: Plant, log: Batch) -> Iterator[Figure]:
    log = log[:232]
    finer = load(plant.path, plant.file.estimator.method, ("estimator.substeps", 20))
    for name, variant in (("Ro", plant), ("with 20 substeps, Ro", finer)):
        last = learn(variant, log[:-1]).step({s: v[-1] for s, v in log.values.items()}, float(log.t[-1]))
        value, sd = last.values["Ro"], last.sd["Ro"]
        yield f"{name} {value:.4g} ± {sd:.2g}: sd from {PUBLISHED_RO}", abs(value - PUBLISHED_RO) / sd, 0, 3
        # The first guess is itself within 3 sd, so a filter that learns nothing must not pass.
        yield f"{name}: sd over the first guess's", sd / plant.data["parameters"]["Ro"]["sd"], 0, 0.5


def figures(data: Path, methods: Sequence[str], only: str = "") -> Iterator[tuple[str, str, Figure]]:
    """Each figure with its data set and method, for the sets whose name contains `only`."""
    for study in (chiller, pv_array, house):
        if only in (name := study.__name__):
            file = data / name / "first_guess.toml"
            log = Log(data / name / "log.csv", load(file, methods[0])).whole()
            for method in methods:
                yield from ((name, method, figure) for figure in study(load(file, method), log))
