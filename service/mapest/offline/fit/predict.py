"""A free run: the model driven by a log's inputs alone, and scored against its sensors."""

import logging
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mapest.errors import InputError, MapestError
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods import method_for
from mapest.methods.forecast import Forecaster
from mapest.methods.kalman import Kalman
from mapest.offline.fit.model import Model
from mapest.offline.fit.stability import too_few
from mapest.offline.fit.steps import Steps, on_steps
from mapest.offline.logs import Batch
from mapest.offline.logs.seams import Seams
from mapest.plant import Plant

logger = logging.getLogger(__name__)
BAND = 1.96  # standard deviations, which should hold 95% of the readings


def free_run(
    plant: Plant, memory: Memory, log: Batch, settle: int = 1, bands: bool = False
) -> dict[str, Floats]:
    """A row per step: the states and parameters, and each sensor as NAME.predicted and NAME.measured.

    The first `settle` readings set the states, and so do those after each gap that the estimator would not
    predict through. "free" is 1 in the other rows. `bands` adds NAME_sd for each state and
    NAME.innovation_sd for each sensor, if the plant file states the uncertainties.
    """
    model = Model(plant, on_steps(plant, log), learning=False)
    model.needed = 0  # the first guesses may have been tried, which `memory` replaces
    table = table_of(model, np.concatenate([model.start[: model.n_states], memory.mean]), settle)
    if model.needed:
        raise MapestError(f"{plant.path}: {too_few(plant, model.needed, 'on this log')}")
    return table | (_bands(plant, memory, model.steps, table["free"]) if bands else {})


def _bands(plant: Plant, memory: Memory, steps: Steps, free: Floats) -> dict[str, Floats]:
    """Those of a forecast from each row at which the states have been set. The other rows have none."""
    try:
        kalman = method_for(plant := plant if method_for(plant) is Kalman else plant.with_method("joint"))
    except InputError as error:
        logger.warning("the prediction has no bands, as those need what the Kalman methods need: %s", error)
        return {}
    method = kalman.build(plant)
    forecaster = Forecaster(method)
    names = [f"{name}_sd" for name in plant.file.states] + [f"{n}.innovation_sd" for n in plant.file.sensors]
    bands = {name: np.full(len(steps), np.nan) for name in names}
    t = steps.seams.own(steps.t)
    samples = np.column_stack([t, steps.driving, steps.readings])
    edges = np.union1d(steps.starts, np.flatnonzero(np.diff(free)) + 1)
    memory = replace(memory, frozen=method.parameters)
    for first, end in pairwise([*edges, len(steps)]):
        if first in steps.starts:
            method.recall(memory)
        if free[first]:
            ahead = forecaster.begin(steps.driving[first:end], t=t[first])()
            for name, column in bands.items():
                column[first:end] = ahead[name]
        else:
            kernel, work = method.attach(samples[first:end], no_estimates := np.empty((0, end - first)))
            kernel(work)
            del no_estimates
    return bands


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


def told_apart(run: dict[str, Floats], seams: Seams) -> dict[str, Any]:
    """The run to write out. Several logs have their own times, and are counted from 1 in "log.number"."""
    return (
        {"log.number": seams.which(run["t"]) + 1} | run | {"t": seams.own(run["t"])} if seams.several else run
    )


def score_each(plant: Plant, run: dict[str, Floats], seams: Seams) -> dict[str, dict[str, dict[str, Any]]]:
    """The `score` of each log, if there are several."""
    return {
        seams.names[i]: score(plant, {name: column[rows] for name, column in run.items()})
        for i, rows in seams.spans(run["t"]).items()
        if seams.several
    }


def score(plant: Plant, run: dict[str, Floats]) -> dict[str, dict[str, Any]]:
    """Each sensor's errors over the steps that ran free. A run that broke down has no score.

    "coverage" is the share of the readings that lie within the band, if the run has one.
    """
    scores: dict[str, dict[str, Any]] = {}
    for name in plant.file.sensors:
        scored = (run["free"] == 1) & np.isfinite(run[f"{name}.measured"])
        errors = (run[f"{name}.predicted"] - run[f"{name}.measured"])[scored]
        failed = int(np.count_nonzero(~np.isfinite(errors)))
        scores[name] = {"rows": len(errors), "failed": failed, "rmse": None, "bias": None, "worst": None}
        sd = run.get(f"{name}.innovation_sd", np.full(len(scored), np.nan))[scored]
        inside = (np.abs(errors) <= BAND * sd)[np.isfinite(sd)]
        scores[name]["coverage"] = float(np.mean(inside)) if len(inside) and not failed else None
        if len(errors) and not failed:
            worst = float(np.max(np.abs(errors)))
            rmse = worst * float(np.sqrt(np.mean((errors / (worst or 1.0)) ** 2)))
            scores[name] |= {"rmse": rmse, "bias": float(np.mean(errors)), "worst": worst}
    return scores
