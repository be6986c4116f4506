"""A free run: the model driven by a log's inputs alone, and scored against its sensors."""

from typing import Any

import numpy as np

from mapest.errors import MapestError
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline.fit.model import Model
from mapest.offline.fit.stability import too_few
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant


def free_run(plant: Plant, memory: Memory, log: Batch, settle: int = 1) -> dict[str, Floats]:
    """A row per step: the states and parameters, and each sensor as NAME.predicted and NAME.measured.

    The first `settle` readings set the states, and so do those after each gap that the estimator would not
    predict through. "free" is 1 in the other rows.
    """
    model = Model(plant, on_steps(plant, log), learning=False)
    model.needed = 0  # the first guesses may have been tried, which `memory` replaces
    table = table_of(model, np.concatenate([model.start[: model.n_states], memory.mean]), settle)
    if model.needed:
        raise MapestError(f"{plant.path}: {too_few(plant, model.needed, 'on this log')}")
    return table


def table_of(model: Model, unknowns: Floats, settle: int) -> dict[str, Floats]:
    run = model.simulated(unknowns, settle, variables=True)
    table = {"t": model.steps.t} | dict(zip(model.plant.variables, run.variables, strict=True))
    table |= {
        name: np.exp(table[name])
        for name, p in model.plant.file.parameters.items()
        if name in table and p.scale == "log"
    }
    for j, name in enumerate(model.plant.file.sensors):
        table |= {f"{name}.predicted": run.predicted[j], f"{name}.measured": model.steps.readings[:, j]}
    return table | {"free": model.free_steps(settle)}


def score(plant: Plant, run: dict[str, Floats]) -> dict[str, dict[str, Any]]:
    """Each sensor's errors over the steps that ran free. A run that broke down has no score."""
    scores: dict[str, dict[str, Any]] = {}
    for name in plant.file.sensors:
        scored = (run["free"] == 1) & np.isfinite(run[f"{name}.measured"])
        errors = (run[f"{name}.predicted"] - run[f"{name}.measured"])[scored]
        failed = int(np.count_nonzero(~np.isfinite(errors)))
        scores[name] = {"rows": len(errors), "failed": failed, "rmse": None, "bias": None, "worst": None}
        if len(errors) and not failed:
            worst = float(np.max(np.abs(errors)))
            rmse = worst * float(np.sqrt(np.mean((errors / (worst or 1.0)) ** 2)))
            scores[name] |= {"rmse": rmse, "bias": float(np.mean(errors)), "worst": worst}
    return scores
