"""A free run: the learned model driven by a log's inputs alone, and scored against its sensors."""

from itertools import pairwise
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.maps import Floats
from mapest.memory import Memory
from mapest.methods.kalman import Kalman
from mapest.offline.logs import Batch
from mapest.plant import Plant


def free_run(plant: Plant, memory: Memory, log: Batch, settle: int = 1) -> dict[str, Floats]:
    """The states, and each sensor's prediction as NAME.predicted.

    The first `settle` rows with a reading set the states, and so do those after each gap that the
    estimator would not predict through. "free" is 1 in the other rows.
    """
    estimator = Estimator(plant.with_method("standard"))
    method = estimator.method
    assert isinstance(method, Kalman)
    jumps = np.abs(np.diff(log.t)) > (plant.file.estimator.max_gap + 1) * plant.step
    tables = []
    for first, last in pairwise([0, *(np.flatnonzero(jumps) + 1), len(log)]):
        stretch = log[first:last]
        read = np.flatnonzero(
            np.any([np.isfinite(stretch.values[name]) for name in plant.file.sensors], axis=0)
        )
        settled = int(read[:settle][-1]) + 1 if settle and len(read) else 0
        method.fix_parameters(memory)
        start, rest = stretch[:settled], stretch[settled:]
        tables.append(estimator.run(start.values, start.t, details=True) | {"free": np.zeros(len(start))})
        method.fix_states()
        # Readings no longer move anything, but a sensor is only predicted where it has one.
        blanks = {name: np.zeros(len(rest)) for name in plant.file.sensors}
        tables.append(
            estimator.run(rest.values | blanks, rest.t, details=True) | {"free": np.ones(len(rest))}
        )
    names = ["t", *plant.variables, *(f"{name}.predicted" for name in plant.file.sensors), "free", "status"]
    return {name: np.concatenate([table[name] for table in tables]) for name in names}


def score(plant: Plant, run: dict[str, Floats], log: Batch) -> dict[str, dict[str, Any]]:
    """Each sensor's errors over the rows that ran free."""
    scores: dict[str, dict[str, Any]] = {}
    for name in plant.file.sensors:
        errors = (run[f"{name}.predicted"] - log.values[name])[run["free"] == 1]
        errors = errors[np.isfinite(errors)]
        scores[name] = {"rows": len(errors), "rmse": None, "bias": None, "worst": None}
        if len(errors):
            worst = float(np.max(np.abs(errors)))
            rmse = worst * float(np.sqrt(np.mean((errors / (worst or 1.0)) ** 2)))
            scores[name] |= {"rmse": rmse, "bias": float(np.mean(errors)), "worst": worst}
    return scores
