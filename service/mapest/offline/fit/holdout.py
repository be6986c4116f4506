"""Judging a tuning by how well what it has learned up to a cut predicts the rest of the log."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.findings import MISFITS
from mapest.maps.map import Floats
from mapest.offline.fit.model import Model
from mapest.offline.fit.rewrite import Changes, changed
from mapest.offline.fit.several import later_starts, replayed
from mapest.offline.fit.steps import Steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

CUTS = np.linspace(0.3, 0.86, 8)  # shares of the steps that have a reading
FEWEST_CUTS = 3
MARGIN = 0.02  # a smaller relative change of the error counts as none
BROKEN = 1e6  # the error of a run that broke down, in standard deviations of the readings


@dataclass(frozen=True)
class Trial:
    """One tuning under one method."""

    errors: Floats
    """The free run's RMS error, with a row per cut and a column per sensor. NaN where nothing was read."""
    misfits: frozenset[str]
    """The sensors whose errors, by the live estimator's own test, may follow something."""

    def losses(self, other: "Trial") -> Floats:
        """For each cut, the logarithm of this error over the other's, averaged over the sensors."""
        ratios = np.ma.masked_invalid(np.log(self.errors / other.errors))
        return np.asarray(ratios.mean(axis=1).compressed())

    def beats(self, other: "Trial") -> bool:
        """Whether it is better by the margin, and by twice the standard error over the cuts."""
        losses = self.losses(other)
        if len(losses) < FEWEST_CUTS:
            return False
        return bool(-losses.mean() > max(MARGIN, 2 * losses.std(ddof=1) / math.sqrt(len(losses))))

    def matches(self, other: "Trial") -> bool:
        """Whether it is no worse, to within the margin."""
        losses = self.losses(other)
        return not len(losses) or bool(losses.mean() <= MARGIN)


def under_each_method(plant: Plant) -> dict[str, Plant]:
    """The plant under its own method, and then under those of dual and joint that can serve it too."""
    plants = {str(plant.file.estimator.method): plant}
    for method in ("dual", "joint"):
        if method not in plants:
            with suppress(InputError):
                plants[method] = Estimator(Plant(plant.data, plant.path, method)).plant
    return plants


def _from(steps: Steps, first: int) -> Steps:
    starts = np.append(0, steps.starts[steps.starts > first] - first)
    tables = steps.sensed[first:], steps.readings[first:], steps.driving[first:]
    return Steps(steps.t[first:], starts, *tables, steps.seams)


def _cuts(plant: Plant, log: Batch, steps: Steps) -> list[tuple[int, int]]:
    """For each cut, how many rows are learned from, and the first step of the run that is scored.

    The cuts lie between the logs, if there are enough of those.
    """
    if len(starts := later_starts(log)) >= FEWEST_CUTS:
        firsts = [span.start for span in steps.seams.spans(steps.t).values()][1:]
        between = list(zip(starts, firsts, strict=True))
        return between if len(between) <= len(CUTS) else [between[int(c * len(between))] for c in CUTS]
    read, newest = np.flatnonzero(np.isfinite(steps.readings).any(axis=1)), np.maximum.accumulate(log.t)
    return [
        (int(np.searchsorted(newest, steps.t[first] + 0.5 * plant.step)), first)
        for first in read[(CUTS * len(read)).astype(int)]
    ]


class Holdout:
    """The live estimator learns from `log`, and its free runs are scored against `steps`."""

    def __init__(self, plant: Plant, log: Batch, steps: Steps, ran: Callable[[], None]) -> None:
        self.plants, self._log, self._ran = under_each_method(plant), log, ran
        self._trials: dict[tuple[str, frozenset[object]], Trial] = {}
        self._cuts: dict[int, Model] = {}
        for rows, first in _cuts(plant, log, steps):
            with suppress(InputError):  # a dead time or a `learn_when` leaves nothing to score after it
                self._cuts[rows] = Model(plant, _from(steps, first))

    def trial(self, tuning: Changes, method: str) -> Trial:
        if (key := (method, frozenset(tuning.items()))) not in self._trials:
            self._ran()
            self._trials[key] = self._tried(changed(self.plants[method], tuning))
        return self._trials[key]

    def is_safe(self, tuning: Changes, other: Changes) -> bool:
        """Whether `tuning` predicts no worse than `other` under every method."""
        return all(self.trial(tuning, method).matches(self.trial(other, method)) for method in self.plants)

    def helps(self, tuning: Changes, other: Changes) -> bool:
        """Whether `tuning` predicts clearly better than `other` under the plant's own method."""
        method = next(iter(self.plants))
        return self.trial(tuning, method).beats(self.trial(other, method))

    def _tried(self, plant: Plant) -> Trial:
        estimator, done = Estimator(plant), 0
        errors = np.full((len(self._cuts), len(plant.file.sensors)), np.nan)
        for i, (rows, model) in enumerate(self._cuts.items()):
            table, done = replayed(estimator, self._log, done, rows), rows
            unknowns = np.concatenate([model.start[: model.n_states], estimator.method.memory().mean])
            reached = int(self._log.seams.which(table["t"][-1:])[0])
            unknowns[model.first_states(reached)] = [table[name][-1] for name in plant.file.states]
            errors[i] = _errors(model, unknowns)
        replayed(estimator, self._log, done)
        about = {found.signal for found in estimator.method.findings() if found.code in MISFITS}
        sensors = frozenset(plant.file.sensors)
        return Trial(errors, sensors & about if about <= sensors else sensors)


def _errors(model: Model, unknowns: Floats) -> Floats:
    """Each sensor's RMS error in a free run. The first step is the last that was learned from."""
    settle = model.unseen_settle
    predicted, free = (
        model.simulated(unknowns, settle, variables=True).predicted,
        model.free_steps(settle) == 1,
    )
    free[0] = False
    errors = np.full(len(model.spread), np.nan)
    for j, (readings, spread) in enumerate(zip(model.steps.readings.T, model.spread, strict=True)):
        if (scored := free & np.isfinite(readings)).any():
            misses = np.fmin(np.abs(predicted[j] - readings)[scored], BROKEN * spread)
            errors[j] = max(math.sqrt(np.mean(misses**2)), spread / BROKEN**2)
    return errors
