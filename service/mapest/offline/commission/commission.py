"""Checking, fitting, searching and tuning, and the score on rows that took no part in those."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline.commission import linear, verdict
from mapest.offline.commission.edits import edited, rounded, standalone
from mapest.offline.commission.fits import first_fit, fitted, refit, with_bands
from mapest.offline.commission.judging import Clock, Judge, Stopped, Values
from mapest.offline.commission.patterns import patterns
from mapest.offline.commission.search import Search, Trial
from mapest.offline.commission.workers import workers
from mapest.offline.fit.checkup import examine
from mapest.offline.fit.identify import Identified, Progress
from mapest.offline.fit.rewrite import Changes
from mapest.offline.fit.several import cut_at, in_words, replayed, within_prior
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.logs import Batch
from mapest.plant import Plant

HELD_OUT = 0.2
FEWEST = 50  # rows
# The shares of the budget by which each part ends. What is left is for the bands, the replay and the verdict.
FIRST_FIT, SEARCH, SCORED_FIT, LAST_FIT = 0.3, 0.85, 0.9, 0.95
AMPLE = 0.02  # if the first fit takes less of it, the search has time to start each fit twice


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
    grounds: list[verdict.Reason]
    """Of the verdict."""
    gaps: list[str]
    notes: list[str]
    unseen: str
    """The rows that were held out, in words."""

    def said(self, kind: str) -> list[str]:
        return [reason.text for reason in self.grounds if reason.kind == kind]

    @property
    def objections(self) -> list[str]:
        return self.said("against")

    @property
    def headline(self) -> str:
        if self.objections:
            return "Not ready."
        return "Ready to deploy, within the range that the log covers." if self.gaps else "Ready to deploy."

    @property
    def verdict(self) -> str:
        return " ".join([self.headline, *self.objections])

    def summary(self) -> dict[str, Any]:
        trials = [
            {"change": t.what, "kept": t.kept, "failure": t.failure or None}
            | {"gain": t.gain and t.gain.share, "standard_errors": t.gain and t.gain.sureness}
            for t in self.trials
        ]
        return {
            "ready": not self.objections,
            "verdict": self.verdict,
            "reasons": {kind: self.said(kind) for kind in ("against", "for", "limit")},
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


@contextmanager
def _compiling_said_once() -> Iterator[None]:
    """Most changes give new equations, each of which would be announced."""
    logger, said = logging.getLogger("mapest.methods.native"), list[logging.LogRecord]()

    def is_news(record: logging.LogRecord) -> bool:
        if not str(record.msg).startswith("compiling"):
            return True
        said.append(record)
        record.msg = "compiling; a first run takes a few minutes longer, and each new equation a second"
        return record is said[0]

    logger.addFilter(is_news)
    try:
        yield
    finally:
        logger.removeFilter(is_news)


def _replay(plant: Plant, log: Batch) -> Estimator:
    estimator = Estimator(plant)
    replayed(estimator, log)
    return estimator


def _keys(fit: Identified) -> Changes:
    """The fit as keys of the file. Rounding must not take a value out of its bounds."""
    keys = fit.changes()
    for (table, name, key), value in keys.items():
        entry, short = getattr(fit.model.plant.file, table)[name], rounded(value, 7)
        keys[table, name, key] = np.clip(short, entry.min, entry.max).tolist() if key == "initial" else short
    return keys


@_compiling_said_once()
def commission(
    plant: Plant,
    log: Batch,
    progress: Progress,
    budget: float = math.inf,
    scheduler: str | None = None,
    tolerances: Mapping[str, float] | None = None,
) -> Commissioned:
    began, plant = time.time(), standalone(plant)

    def by(share: float) -> Clock:
        return Clock(began + share * budget)

    if (method := plant.file.estimator.method) not in ("dual", "joint", "standard"):
        raise InputError(
            f'{plant.path}: estimator.method: commission needs "dual", "joint" or "standard", not "{method}"'
        )
    if len(log) < FEWEST:
        raise InputError(f"the log has {len(log)} rows; commission needs {FEWEST}")
    cut, notes = cut_at(log, 1 - HELD_OUT), []
    warnings = examine(plant, None)["warnings"]
    values, free_run = first_fit(plant, log[:cut], progress, scheduler, by(FIRST_FIT))
    with _quietly():
        judge = Judge(
            without_spikes(plant, log[:cut]), free_run, by(SEARCH), time.time() < by(AMPLE).deadline
        )
        search, final = (
            Search(plant, judge, values, progress),
            Judge(without_spikes(plant, log), free_run, Clock()),
        )
        try:
            with workers(scheduler) as pool:
                search.structure(pool)
            search.tuning(lambda p, rows: _keys(with_bands(*judge.fit(p, rows, search.values), free_run)))
        except Stopped:
            notes.append("The budget ran out before the search had ended. This is the best so far.")
        except KeyboardInterrupt:
            notes.append("The search was interrupted. This is the best so far.")
        progress("final fit", 1, 1)
        early = with_bands(*refit(final, search.plant, cut, search.values, by(SCORED_FIT)), free_run)
        scores, run = verdict.held_out(final, plant, early, cut)
        values = Values.of(early.model, early.fit.unknowns)
        values = Values.of(*refit(final, search.plant, len(log), values, by(LAST_FIT)))
        search.fix_times(values)
        fit = with_bands(*refit(final, search.plant, len(log), values, by(LAST_FIT)), free_run)
    keys = _keys(fit)
    ready = edited(search.plant, keys)
    estimator = _replay(ready, log)
    # The replay gives the visits and the noise levels. The values are the fit's, as those were scored.
    seed = fitted(estimator.method.memory(), fit)
    seed = within_prior(seed, fit.model.prior) if log.seams.several else seed
    # Only an estimator that adapts records its errors.
    adapting = edited(ready, {("estimator", "adapt"): True})
    tested = estimator if ready.file.estimator.adapt else _replay(adapting, log)
    found = patterns(tested, search.tried, partial(linear.responds, ready, fit.model.steps))
    notes += [warning for warning in warnings if warning in examine(ready, None)["warnings"]]
    return Commissioned(
        ready,
        {key: why for key, why in search.reasons.items() if key not in keys} | dict.fromkeys(keys, "fitted"),
        seed,
        search.trials,
        scores,
        run,
        free_run,
        list(verdict.reasons(plant, scores, found, tolerances or {})),
        list(verdict.gaps(estimator)),
        notes,
        in_words(log, cut),
    )
