"""Checking, fitting, searching and tuning, and the score on rows that took no part in those."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline.commission import verdict
from mapest.offline.commission.edits import edited, rounded, standalone
from mapest.offline.commission.judging import Clock, Judge, Stopped, Values
from mapest.offline.commission.search import Search, Trial
from mapest.offline.commission.workers import workers
from mapest.offline.fit.checkup import examine
from mapest.offline.fit.identify import Identified, Progress, identify
from mapest.offline.fit.refine import Problem
from mapest.offline.fit.rewrite import Changes
from mapest.offline.fit.several import cut_at, in_words, replayed, within_prior
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.logs import Batch
from mapest.plant import Plant

HELD_OUT = 0.2
FEWEST = 50  # rows


@dataclass(frozen=True)
class Commissioned:
    plant: Plant
    reasons: dict[tuple[str, ...], str]
    """Why each key was changed."""
    seed: Memory
    trials: list[Trial]
    scores: dict[str, dict[str, Any]]
    run: dict[str, Floats]
    """The rows that were held out: "t", and each sensor as NAME.measured and NAME.predicted."""
    free_run: bool
    objections: list[str]
    gaps: list[str]
    notes: list[str]
    unseen: str
    """The rows that were held out, in words."""

    @property
    def verdict(self) -> str:
        return "Not ready. " + " ".join(self.objections) if self.objections else "Ready to deploy."

    def summary(self) -> dict[str, Any]:
        trials = [
            {"change": t.what, "kept": t.kept, "failure": t.failure or None}
            | {"gain": t.gain and t.gain.share, "standard_errors": t.gain and t.gain.sureness}
            for t in self.trials
        ]
        return {
            "ready": not self.objections,
            "verdict": self.verdict,
            "scores": self.scores,
            "held_out": self.unseen,
            "trials": trials,
            "gaps": self.gaps,
            "notes": self.notes,
        }


@contextmanager
def _quietly() -> Iterator[None]:
    """What the first fit has said about the log would be repeated for every change."""
    logger = logging.getLogger("mapest.offline.fit")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _refit(first: Identified, judge: Judge, plant: Plant, rows: int, start: Values) -> Identified:
    model, unknowns = judge.fit(plant, rows, start)
    problem = Problem(model, judge.free_run)
    problem.weigh(unknowns)
    fit = problem.fit_at(unknowns)
    result = replace(first, model=model, fit=fit)
    _fitted(model.prior, result).constrain(model.prior.entries)
    return result


def _fitted(memory: Memory, fit: Identified) -> Memory:
    """`memory` with the fit's parameters. The arrays are views of the fit's."""
    n = fit.model.n_states
    return replace(memory, mean=fit.fit.unknowns[n:], covariance=fit.fit.covariance[n:, n:])


def _keys(fit: Identified) -> Changes:
    """The fit as keys of the file. Rounding must not take a value out of its bounds."""
    keys = fit.changes()
    for (table, name, key), value in keys.items():
        entry, short = getattr(fit.model.plant.file, table)[name], rounded(value, 7)
        keys[table, name, key] = np.clip(short, entry.min, entry.max).tolist() if key == "initial" else short
    return keys


def commission(
    plant: Plant, log: Batch, progress: Progress, budget: float = math.inf, scheduler: str | None = None
) -> Commissioned:
    clock, plant = Clock(time.time() + budget), standalone(plant)
    if (method := plant.file.estimator.method) not in ("dual", "joint", "standard"):
        raise InputError(
            f'{plant.path}: estimator.method: commission needs "dual", "joint" or "standard", not "{method}"'
        )
    if len(log) < FEWEST:
        raise InputError(f"the log has {len(log)} rows; commission needs {FEWEST}")
    cut, notes = cut_at(log, 1 - HELD_OUT), []
    warnings = examine(plant, None)["warnings"]
    first = identify(plant, log[:cut], progress, scheduler=scheduler)
    with _quietly():
        search = Search(
            plant, Judge(without_spikes(plant, log[:cut]), first.free_run, clock), first, progress
        )
        final = Judge(without_spikes(plant, log), first.free_run, Clock())
        try:
            with workers(scheduler) as pool:
                search.structure(pool)
            search.tuning(lambda p, rows: _keys(_refit(first, search.judge, p, rows, search.values)))
        except Stopped:
            notes.append("The budget ran out before the search had ended. This is the best so far.")
        except KeyboardInterrupt:
            notes.append("The search was interrupted. This is the best so far.")
        finally:
            clock.deadline = 0.0  # ends the fits that are still running
        progress("final fit", 1, 1)
        early = _refit(first, final, search.plant, cut, search.values)
        scores, run = verdict.held_out(final, plant, early, cut)
        model, unknowns = final.fit(search.plant, len(log), Values.of(early.model, early.fit.unknowns))
        search.fix_times(values := Values.of(model, unknowns))
        fit = _refit(first, final, search.plant, len(log), values)
    keys = _keys(fit)
    ready = edited(search.plant, keys)
    estimator = Estimator(ready)
    replayed(estimator, log)
    # The replay gives the visits and the noise levels. The values are the fit's, as those were scored.
    seed = _fitted(estimator.method.memory(), fit)
    seed = within_prior(seed, fit.model.prior) if log.seams.several else seed
    findings = estimator.health()["findings"] if estimator.health()["fit"] == "poor" else []
    notes += [warning for warning in warnings if warning in examine(ready, None)["warnings"]]
    return Commissioned(
        ready,
        {key: why for key, why in search.reasons.items() if key not in keys} | dict.fromkeys(keys, "fitted"),
        seed,
        search.trials,
        scores,
        run,
        first.free_run,
        list(verdict.objections(ready, scores, findings)),
        list(verdict.gaps(estimator)),
        notes,
        in_words(log, cut),
    )
