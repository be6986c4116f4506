"""Choosing noise levels, drift and aging: likelihood proposes, and prediction of later rows decides."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapest.errors import InputError, KeyProblem, MapestError
from mapest.estimator import Estimator
from mapest.findings import MISFITS
from mapest.maps.map import Floats
from mapest.methods import method_for
from mapest.methods.kalman import Kalman
from mapest.offline.advice import on_failures
from mapest.offline.fit.consistency import CONSISTENT, consistency
from mapest.offline.fit.holdout import Gain, Holdout, cuts_of, gain_in_error
from mapest.offline.fit.proposals import Key, Likelihood, likeliest, put_back, tunable
from mapest.offline.fit.rewrite import Changes, changed
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.support import tomlfile

CUTS = np.linspace(0.3, 0.86, 8)  # shares of the steps that have a reading
SECONDED = 1.0  # standard errors that a gain needs, given that the likelihood already speaks for it
FEWEST = 30  # readings
WHEN = ("before", "after")
Checks = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Tuned:
    before: dict[Key, float]
    after: Changes
    """Every key that can be tuned and is not zero, whether it has changed or not."""
    innovations: tuple[dict[str, Floats], dict[str, Floats]]
    """Before and after, for each sensor, in units of their predicted standard deviation."""
    consistency: tuple[Checks, Checks]
    prediction: dict[str, dict[str, dict[str, float]]]
    """For each method and sensor, the RMS error on later rows before and after, averaged over the cuts."""

    def changes(self) -> Changes:
        return {key: value for key, value in self.after.items() if value != self.before[key]}

    def summary(self) -> dict[str, Any]:
        keys = {
            ".".join(key): {"before": self.before[key], "after": value} for key, value in self.after.items()
        }
        checks = dict(zip(WHEN, self.consistency, strict=True))
        return {"tuning": keys, "consistency": checks, "prediction": self.prediction}

    def checks(self) -> list[tuple[Any, ...]]:
        """A row per sensor, before and after."""
        return [
            (name, when, *check.values())
            for when, sensors in self.summary()["consistency"].items()
            for name, check in sensors.items()
        ]

    def scores(self) -> list[tuple[Any, ...]]:
        """A row per sensor and method, with the error on later rows before and after."""
        return [
            (name, method, *pair.values())
            for method, sensors in self.prediction.items()
            for name, pair in sensors.items()
        ]


def _under_each_method(plant: Plant) -> dict[str, Plant]:
    """The plant under its own method, and then under those of dual and joint that can serve it too."""
    plants = {str(plant.file.estimator.method): plant}
    for method in ("dual", "joint"):
        if method not in plants:
            with suppress(InputError):
                plants[method] = Estimator(Plant(plant.data, plant.path, method)).plant
    return plants


class _Tuner:
    def __init__(self, plant: Plant, log: Batch, ran: Callable[[], None]) -> None:
        clean = without_spikes(plant, log)
        steps = on_steps(plant, clean)
        if (count := np.isfinite(steps.readings).sum(axis=0).max()) < FEWEST:
            raise InputError(f"the log has {count} valid readings of a sensor at most; tuning needs {FEWEST}")
        self.plant, self.given = plant, tunable(plant)[0]
        self.start: Changes = {key: value for key, value in self.given.items() if value}
        times = np.quantile(steps.t[np.isfinite(steps.readings).any(axis=1)], CUTS)
        cuts = cuts_of(log, [float(np.mean(log.t <= t)) for t in times])
        self.holdout, self.plants = Holdout(plant, log, steps, cuts, True), _under_each_method(plant)
        self.likelihoods = {name: Likelihood(each, clean, ran) for name, each in self.plants.items()}
        self.likelihood, self._ran = self.likelihoods[plant.file.estimator.method], ran
        self._trials: dict[tuple[str, frozenset[object]], tuple[Floats, set[str]]] = {}

    def _trial(self, tuning: Changes, method: str) -> tuple[Floats, set[str]]:
        """The errors on later rows, and the sensors whose errors the live estimator finds a pattern in."""
        if (key := (method, frozenset(tuning.items()))) not in self._trials:
            self._ran()
            estimator, sensors = Estimator(changed(self.plants[method], tuning)), set(self.plant.file.sensors)
            errors = self.holdout.errors(estimator)
            about = {found.signal for found in estimator.method.findings() if found.code in MISFITS}
            self._trials[key] = errors, sensors & about if about <= sensors else sensors
        return self._trials[key]

    def _gains(self, tuning: Changes, other: Changes) -> list[Gain]:
        """Under each method, the plant's own first."""
        return [gain_in_error(self._trial(other, m)[0], self._trial(tuning, m)[0]) for m in self.plants]

    def proposals(self) -> Iterator[Changes]:
        """The likeliest noise levels; then with the likeliest rates too; then the steps between the two."""
        plant, cost = self.plant, self.likelihood.cost
        noises = [key for key in self.given if key[-1] == "noise"]
        levels = full = likeliest(plant, cost, self.start, noises)
        if len(noises) < len(self.given):
            full = likeliest(plant, cost, levels, self.given)
        if not math.isfinite(cost(full)):
            raise MapestError(
                f"{plant.path}: the equations give no finite result on this log, however they are tuned; "
                f"{on_failures(plant)}"
            )
        yield levels
        yield full
        # Likelihood overrates a rate, which lets the filter follow what the equations miss.
        raised = {key: full[key] for key in full if key not in noises and full[key] > self.given[key]}
        for share in (0.1, 0.01):
            yield levels | {key: max(float(f"{share * v:.3g}"), self.given[key]) for key, v in raised.items()}

    def checks(self, tuning: Changes) -> Checks:
        """A sensor is consistent only if it is so under every method, and its errors follow nothing."""
        checks: Checks = {}
        for method, likelihood in self.likelihoods.items():
            misfits = self._trial(tuning, method)[1]
            for name, scaled in likelihood.innovations(tuning)[0].items():
                check = consistency(scaled)
                if check["verdict"] == CONSISTENT and name in misfits:
                    check["verdict"] = "the errors follow a signal: the model misses something"
                if checks.setdefault(name, check)["verdict"] == CONSISTENT != check["verdict"]:
                    checks[name]["verdict"] = f"under {method}, {check['verdict']}"
        return checks

    def _honest(self, tuning: Changes) -> set[str]:
        """The sensors whose errors are as the filter expects them, under the plant's own method."""
        scaled = self.likelihood.innovations(tuning)[0]
        return {name for name, row in scaled.items() if consistency(row)["verdict"] == CONSISTENT}

    def improves(self, tuning: Changes, other: Changes) -> bool:
        """Whether it predicts clearly better, or as well and with bands that now hold."""
        gains = self._gains(tuning, other)
        if tuning == other or not all(gain.ties for gain in gains + self._gains(tuning, self.start)):
            return False
        return gains[0].wins(sure=SECONDED) or self._honest(tuning) > self._honest(other)

    def best(self) -> Changes:
        best = self.start
        for proposal in self.proposals():
            if self.improves(proposal, best):
                best = proposal
        for key in list(best):  # each change has to earn its place
            simpler = put_back(best, key, self.given)
            if simpler != best and not self.improves(best, simpler) and self.improves(simpler, self.start):
                best = simpler
        return best

    def prediction(self, best: Changes) -> dict[str, dict[str, dict[str, float]]]:
        def mean(tuning: Changes, method: str, j: int) -> float:
            cuts = [row for row in self._trial(tuning, method)[0][:, j] if np.isfinite(row).any()]
            return float(np.mean([np.sqrt(np.nanmean(row**2)) for row in cuts])) if cuts else math.nan

        return {
            method: {
                name: {"before": mean(self.start, method, j), "after": mean(best, method, j)}
                for j, name in enumerate(self.plant.file.sensors)
            }
            for method in self.plants
        }


def tune(plant: Plant, log: Batch, progress: Callable[[int], None]) -> Tuned:
    with tomlfile.blame(plant.path):
        if method_for(plant) is not Kalman:
            raise KeyProblem(
                "estimator.method", 'tuning needs "dual", "joint" or "standard"; add --method joint'
            )
    runs = itertools.count(1)
    tuner = _Tuner(plant, log, lambda: progress(next(runs)))
    start, best, likelihood = tuner.start, tuner.best(), tuner.likelihood
    for warning in sorted(likelihood.warnings)[:1]:
        logging.getLogger(__name__).warning("%s", warning)
    return Tuned(
        tuner.given,
        best,
        (likelihood.innovations(start)[0], likelihood.innovations(best)[0]),
        (tuner.checks(start), tuner.checks(best)),
        tuner.prediction(best),
    )
