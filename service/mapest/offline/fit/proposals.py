"""The noise levels, drift and aging that make a log's innovations most likely."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.methods.kalman import Kalman
from mapest.offline.fit.innovations import innovations
from mapest.offline.fit.rewrite import Changes, changed
from mapest.offline.fit.several import replayed
from mapest.offline.logs import Batch
from mapest.plant import Plant

DECADES = np.log(10) * np.array([-3, -2, -1, -0.5, 0.5, 1, 2, 3])
SIGNIFICANT = 5.0  # log-likelihood that a key must gain to be added or changed
INDIFFERENT = 0.5  # log-likelihood
QUIETEST = 1e-4  # the lowest noise level to propose, as a share of the spread of the readings
Key = tuple[str, ...]
Cost = Callable[[Changes], float]


class Likelihood:
    """Of a log that has no spikes. `ran` is called for each pass through it."""

    def __init__(self, plant: Plant, log: Batch, ran: Callable[[], None]) -> None:
        self._plant, self._log, self._ran = plant, log, ran
        self._costs: dict[frozenset[tuple[Key, float]], float] = {}
        self.warnings: set[str] = set()
        # Readings that the equations hit exactly, as at a limit, would take a noise level down to zero.
        self._floors: dict[Key, float] = {
            ("sensors", name, "noise"): min(sensor.fixed_noise, QUIETEST * float(np.nanstd(log.values[name])))
            for name, sensor in plant.file.sensors.items()
            if sensor.fixed_noise and name in log.values and np.isfinite(log.values[name]).any()
        }

    def cost(self, tuning: Changes) -> float:
        if any(tuning.get(key, floor) < floor for key, floor in self._floors.items()):
            return math.inf
        if (key := frozenset(tuning.items())) not in self._costs:
            self._costs[key] = self.innovations(tuning)[1]
        return self._costs[key]

    def innovations(self, tuning: Changes) -> tuple[dict[str, Floats], float]:
        """The scaled innovations, and their negative log-likelihood. No reading is gated or distrusted."""
        plant, log = self._plant, self._log
        self._ran()
        estimator = Estimator(changed(plant, {key: value for key, value in tuning.items() if value}))
        assert isinstance(estimator.method, Kalman)
        estimator.method.trust_every_reading()
        table = replayed(estimator, log, details=True)
        self.warnings |= {each.text for each in estimator.method.findings() if each.code == "substeps"}
        index = np.floor((log.t - log.t[0]) / plant.step + 0.5)
        closing = np.append(index[1:] != index[:-1], True)  # rows that share a step share its innovation
        scaled, total = {}, math.inf if (table["status"] == 3).mean() > 0.01 else 0.0
        for name, sensor in plant.file.sensors.items():
            shown = (table[f"{name}.{field}"][closing] for field in ("reading", "predicted", "innovation_sd"))
            scaled[name], cost = innovations(sensor, *shown)
            total += cost
        return scaled, total


def tunable(plant: Plant) -> tuple[dict[Key, float], dict[Key, float]]:
    """Each key's value in the file, or 0; and for a key that is left out, a small value to start from."""
    given: dict[Key, float] = {
        ("sensors", name, "noise"): s.fixed_noise for name, s in plant.file.sensors.items() if s.fixed_noise
    }
    small, method = {}, plant.file.estimator.method
    for name, state in plant.file.states.items():
        if name not in plant.disturbances:  # their noise follows from their sd and memory
            given["states", name, "noise"] = state.noise or 0.0
            small["states", name, "noise"] = state.sd or 1.0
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
            for leaps in (DECADES[DECADES < 0][::-1], DECADES[DECADES > 0]):
                for leap in leaps:
                    if (trial := cost(origin + leap * direction)) < lowest - 0.05:
                        best, lowest = origin + leap * direction, trial
                    elif trial > lowest + SIGNIFICANT:
                        break
        if before - lowest < 1:
            break
    if math.isinf(lowest):
        return best
    options = {
        "initial_simplex": np.vstack([best, best + 0.5 * np.eye(n)]),
        "xatol": math.inf,
        "fatol": 0.2,
        "maxfev": 40 * n,
    }
    return np.asarray(minimize(cost, best, method="Nelder-Mead", options=options).x)


def _optimised(cost: Cost, tuning: Changes, free: Collection[Key]) -> Changes:
    keys = [key for key in tuning if key in free]
    if not keys:
        return tuning

    def of(logs: Floats) -> Changes:
        return tuning | dict(zip(keys, np.exp(np.clip(logs, -300, 300)).tolist(), strict=True))

    return of(_descend(lambda logs: cost(of(logs)), np.log([tuning[key] for key in keys])))


def likeliest(plant: Plant, cost: Cost, start: Changes, free: Collection[Key]) -> Changes:
    """`start` with the best values for the `free` keys. One that gains little keeps the file's value."""
    given, optional = tunable(plant)
    best = dict(_optimised(cost, start, free))
    if not math.isfinite(cost(best)):
        return best
    for key, small in optional.items():
        if key in free and key not in best:
            trial = min((best | {key: small * math.exp(leap)} for leap in (0, *DECADES)), key=cost)
            if cost(trial) < cost(best) - 1:
                trial = _optimised(cost, trial, free)
                best = trial if cost(trial) < cost(best) - SIGNIFICANT else best
    for key in [key for key in best if key in free]:
        lowest = cost(best)
        if cost(restored := put_back(best, key, given)) < lowest + SIGNIFICANT:
            best = restored
            continue
        # Where the log cannot tell a level from zero, the largest that it allows keeps the filter awake.
        if cost(best | {key: best[key] / 100}) < lowest + INDIFFERENT:
            for _ in range(60):
                if 2 * best[key] > given[key] or cost(best | {key: 2 * best[key]}) > lowest + INDIFFERENT:
                    break
                best[key] *= 2
        best[key] = float(f"{best[key]:.3g}")
    return best


def put_back(tuning: Changes, key: Key, given: dict[Key, float]) -> Changes:
    """The tuning with one key as the plant file has it."""
    return {name: value for name, value in (tuning | {key: given[key]}).items() if value}
