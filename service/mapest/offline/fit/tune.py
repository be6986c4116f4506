"""Choosing noise levels, drift and aging by the likelihood of the innovations."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mapest.errors import InputError, KeyProblem, MapestError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.methods import method_for
from mapest.methods.kalman import Kalman
from mapest.offline.advice import on_failures
from mapest.offline.fit.innovations import innovations
from mapest.offline.fit.rewrite import Changes, changed
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.support import tomlfile

DECADES = np.log(10) * np.array([-3, -2, -1, -0.5, 0.5, 1, 2, 3])
WORTH_ADDING = 5.0  # log-likelihood that a key must gain if the plant file left it out
INDIFFERENT = 0.5  # log-likelihood
FEWEST = 30  # readings
Key = tuple[str, ...]


@dataclass(frozen=True)
class Tuned:
    before: dict[Key, float]
    after: Changes
    innovations: tuple[dict[str, Floats], dict[str, Floats]]
    """Before and after, for each sensor, in units of their predicted standard deviation."""

    def summary(self) -> dict[str, Any]:
        before, after = ({name: consistency(row) for name, row in rows.items()} for rows in self.innovations)
        keys = {
            ".".join(key): {"before": self.before[key], "after": value} for key, value in self.after.items()
        }
        return {"tuning": keys, "consistency": {"before": before, "after": after}}

    def checks(self) -> list[tuple[Any, ...]]:
        """A row per sensor, before and after."""
        return [
            (name, when, *check.values())
            for when, sensors in self.summary()["consistency"].items()
            for name, check in sensors.items()
        ]


def consistency(scaled: Floats) -> dict[str, Any]:
    """Well-tuned innovations have a mean square of 1, and do not depend on the one before."""
    scaled = scaled[np.isfinite(scaled)]
    if len(scaled) < 10 or not scaled.any():
        return {"mean_square": None, "correlation": None, "verdict": "too few readings"}
    square, slack = float(np.mean(scaled**2)), 4 / math.sqrt(len(scaled))
    correlation = float(np.mean(scaled[1:] * scaled[:-1])) / square
    if abs(math.log(square)) > 0.2 + 1.5 * slack:
        verdict = "the noises are set too low" if square > 1 else "the noises are set too high"
    elif abs(correlation) > 0.1 + slack:
        verdict = (
            "the errors hang together: the model misses something"
            if correlation > 0
            else "the filter chases noise"
        )
    else:
        verdict = "consistent"
    return {"mean_square": square, "correlation": correlation, "verdict": verdict}


class _Likelihood:
    def __init__(self, plant: Plant, log: Batch) -> None:
        self._plant, self._log = plant, without_spikes(plant, log)
        self.warnings: set[str] = set()
        if (count := np.isfinite(on_steps(plant, log).readings).sum(axis=0).max()) < FEWEST:
            raise InputError(f"the log has {count} valid readings of a sensor at most; tuning needs {FEWEST}")

    def innovations(self, tuning: Changes) -> tuple[dict[str, Floats], float]:
        """The scaled innovations, and their negative log-likelihood. No reading is gated or distrusted."""
        plant, log = self._plant, self._log
        estimator = Estimator(changed(plant, {key: value for key, value in tuning.items() if value}))
        assert isinstance(estimator.method, Kalman)
        estimator.method.trust_every_reading()
        table = estimator.run(log.values, log.t, details=True)
        self.warnings |= {each.text for each in estimator.method.findings() if each.code == "substeps"}
        index = np.floor((log.t - log.t[0]) / plant.step + 0.5)
        closing = np.append(index[1:] != index[:-1], True)  # rows that share a step share its innovation
        scaled, total = {}, math.inf if (table["status"] == 3).mean() > 0.01 else 0.0
        for name, sensor in plant.file.sensors.items():
            shown = (table[f"{name}.{field}"][closing] for field in ("reading", "predicted", "innovation_sd"))
            scaled[name], cost = innovations(sensor, *shown)
            total += cost
        return scaled, total


def _tunable(plant: Plant) -> tuple[dict[Key, float], dict[Key, float]]:
    """Each key's value in the file, or 0; and for a key that is left out, a small value to start from."""
    given: dict[Key, float] = {
        ("sensors", name, "noise"): s.fixed_noise for name, s in plant.file.sensors.items() if s.fixed_noise
    }
    small, method = {}, plant.file.estimator.method
    for name, state in plant.file.states.items():
        given["states", name, "noise"], small["states", name, "noise"] = state.noise or 0.0, state.sd or 1.0
    for name, parameter in (plant.plain | plant.maps).items():
        rates: dict[str, Any] = {} if parameter.over and method == "joint" else {"drift": parameter.drift}
        rates |= {"aging": parameter.aging} if parameter.over and method != "standard" else {}
        for key, rate in rates.items():
            if isinstance(rate, float) and parameter.largest_sd:  # a schedule is left alone
                given["parameters", name, key], small["parameters", name, key] = rate, parameter.largest_sd
    return given, {key: 1e-4 * size / math.sqrt(plant.step) for key, size in small.items() if not given[key]}


def _descend(cost: Callable[[Floats], float], start: Floats) -> Floats:
    """Leaps of whole decades first: a level that is far too low has no gradient to follow."""
    best, lowest, n = start, cost(start), len(start)
    for _ in range(4):
        before = lowest
        for direction in [np.ones(n), *np.eye(n)]:
            origin = best
            for leap in DECADES:
                if (trial := cost(origin + leap * direction)) < lowest - 0.05:
                    best, lowest = origin + leap * direction, trial
        if before - lowest < 1:
            break
    if math.isinf(lowest):
        return best
    options = {
        "initial_simplex": np.vstack([best, best + 0.5 * np.eye(n)]),
        "xatol": math.inf,
        "fatol": 0.01,
        "maxfev": 100 * n,
    }
    return np.asarray(minimize(cost, best, method="Nelder-Mead", options=options).x)


def tune(plant: Plant, log: Batch, progress: Callable[[int], None]) -> Tuned:
    with tomlfile.blame(plant.path):
        if method_for(plant) is not Kalman:
            raise KeyProblem(
                "estimator.method", 'tuning needs "dual", "joint" or "standard"; add --method joint'
            )
    likelihood, (given, optional), runs = _Likelihood(plant, log), _tunable(plant), 0

    def cost(tuning: Changes) -> float:
        nonlocal runs
        progress(runs := runs + 1)
        return likelihood.innovations(tuning)[1]

    def optimised(tuning: Changes) -> Changes:
        if not tuning:
            return tuning

        def of(logs: Floats) -> Changes:
            return dict(zip(tuning, np.exp(np.clip(logs, -300, 300)).tolist(), strict=True))

        return of(_descend(lambda logs: cost(of(logs)), np.log(list(tuning.values()))))

    best = optimised({key: value for key, value in given.items() if value})
    if not math.isfinite(cost(best)):
        raise MapestError(
            f"{plant.path}: the equations give no finite result on this log, however they are tuned; "
            f"{on_failures(plant)}"
        )
    for key, small in optional.items():
        trial = min((best | {key: small * math.exp(leap)} for leap in (0, *DECADES)), key=cost)
        if cost(trial) < cost(best) - 1 and cost(trial := optimised(trial)) < cost(best) - WORTH_ADDING:
            best = trial
    # Where the log cannot tell a level from zero, the largest that it allows keeps the filter awake.
    for key in best:
        lowest = cost(best)
        if cost(best | {key: best[key] / 100}) < lowest + INDIFFERENT:
            for _ in range(60):
                if 2 * best[key] > given[key] or cost(best | {key: 2 * best[key]}) > lowest + INDIFFERENT:
                    break
                best[key] *= 2
    best = {key: float(f"{value:.3g}") for key, value in best.items()}
    for warning in sorted(likelihood.warnings)[:1]:
        logging.getLogger(__name__).warning("%s", warning)
    return Tuned(given, best, (likelihood.innovations({})[0], likelihood.innovations(best)[0]))
