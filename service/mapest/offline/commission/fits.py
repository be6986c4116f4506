"""The fits before and after the search. With a deadline they end at the best values so far."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline.commission.judging import Clock, Judge, Stopped, Values
from mapest.offline.fit.identify import EXPLAINS, Identified, Progress, explained, identify
from mapest.offline.fit.model import Model
from mapest.offline.fit.refine import MOST_STEPS, ROUGH_STEPS, Problem
from mapest.offline.fit.search import Surface
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

SLOWER = 8  # times as long as a plain descent, that `identify` may take
NO_SURFACE = Surface({}, [], np.zeros(()), np.zeros(()), np.zeros(0))


def _until(clock: Clock, model: Model, free_run: bool, unknowns: Floats, steps: int = MOST_STEPS) -> Floats:
    """The first step is taken however late it is, so that there is a fit."""
    problem = Problem(model, free_run)
    try:
        return problem.descend(unknowns, lambda: None if problem.reached is None else clock.check(), steps)
    except Stopped:
        assert problem.reached is not None
        return problem.reached


def fitted(memory: Memory, fit: Identified) -> Memory:
    """`memory` with the fit's parameters. The arrays are views of the fit's."""
    n = fit.model.n_states
    return replace(memory, mean=fit.fit.unknowns[n:], covariance=fit.fit.covariance[n:, n:])


def with_bands(model: Model, unknowns: Floats, free_run: bool) -> Identified:
    problem = Problem(model, free_run)
    problem.weigh(unknowns)
    result = Identified(model, NO_SURFACE, [], problem.fit_at(unknowns), free_run)
    fitted(model.prior, result).constrain(model.prior.entries)
    return result


def first_fit(
    plant: Plant, log: Batch, progress: Progress, scheduler: str | None, clock: Clock
) -> tuple[Values, bool]:
    """The values, and whether a free run follows the log.

    With a deadline, a plain descent comes first. It stands if there is no time for `identify`.
    """
    quick = _descended(plant, log, clock) if clock.deadline < math.inf else None

    def timed(stage: str, done: int, total: int) -> None:
        if quick and (stage, done) != ("fit of the free run", total):  # finished work is not thrown away
            clock.check()
        progress(stage, done, total)

    try:
        if quick and time.time() + SLOWER * quick.seconds > clock.deadline:
            raise Stopped
        first = identify(plant, log, timed, scheduler=scheduler)
    except Stopped:
        assert quick
        return quick.values, quick.free_run
    return Values.of(first.model, first.fit.unknowns), first.free_run


class _Quick(NamedTuple):
    values: Values
    free_run: bool
    seconds: float


def _descended(plant: Plant, log: Batch, clock: Clock) -> _Quick | None:
    """None if the first guess is no start, which `identify` can mend or explain."""
    model = Model(plant, on_steps(plant, without_spikes(plant, log)))
    if not model.sd[model.n_states :].any() or Problem(model, False).breaks(model.start):
        return None
    began = time.time()
    filtered = _until(clock, model, False, model.start, ROUGH_STEPS)
    simulated = _until(clock, model, True, filtered)
    free_run = explained(model, Problem(model, True), simulated) > EXPLAINS
    return _Quick(Values.of(model, simulated if free_run else filtered), free_run, time.time() - began)


def refit(judge: Judge, plant: Plant, rows: int, start: Values, clock: Clock) -> tuple[Model, Floats]:
    if clock.deadline == math.inf:
        return judge.fit(plant, rows, start)
    model = Model(plant, on_steps(plant, judge.log[:rows]))
    return model, _until(clock, model, judge.free_run, start.unknowns(model))
