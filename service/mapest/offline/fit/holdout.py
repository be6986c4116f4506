"""Cutting a log, predicting the rows after each cut, and telling which of two plants does that better."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mapest.errors import InputError
from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.offline.fit.model import Model
from mapest.offline.fit.refine import memory_of
from mapest.offline.fit.several import cut_at, replayed
from mapest.offline.fit.steps import Steps
from mapest.offline.logs import Batch
from mapest.plant import Plant

LEAST, SURE = 0.01, 2.0  # a winner removes this share of the error, and by this many standard errors
BROKEN = 1e6  # the error of a run that broke down, in standard deviations of the readings


@dataclass(frozen=True)
class Gain:
    share: float
    """Of the error that is removed."""
    sureness: float
    """The gain in its own standard errors."""
    independent: float = 0.0
    """How many independent errors the later rows are worth."""

    def wins(self, rivals: int = 1, least: float = LEAST, sure: float = SURE) -> bool:
        """The best of 30 changes looks good by luck, so it must make the later rows 30 times as likely."""
        evidence = -self.independent * math.log(max(1 - self.share, 1e-300))
        return self.share >= least and self.sureness >= sure and evidence >= math.log(rivals)

    @property
    def ties(self) -> bool:
        """A loss that is too small to count as a gain. A larger one is no tie, however unsure it is."""
        return self.share > -LEAST


def _sureness(differences: Floats) -> float:
    """Differences that hang together count as fewer."""
    scatter = differences - differences.mean()
    error = math.sqrt(np.mean(scatter**2) * memory_of(scatter) / len(scatter))
    return float(differences.mean() / error) if error else 0.0


def gain_in_error(old: Floats, new: Floats) -> Gain:
    """From errors by sensor and step, or by cut, sensor and step. Each sensor and each cut counts alike.

    A step is one piece of evidence, however many cuts predict it.
    """
    old, new = np.array(old, ndmin=3), np.array(new, ndmin=3)
    both = ~np.isnan(old) & ~np.isnan(new)
    if not both.any() or np.isinf(new[both]).any():
        return Gain(-math.inf, 0.0)
    if np.isinf(old[both]).any():
        return Gain(1.0, math.inf, math.inf)
    before, after = np.where(both, old, 0) ** 2, np.where(both, new, 0) ** 2
    size = np.maximum(before.sum(axis=2, keepdims=True), 1e-300)
    before, after = ((squares / size).sum(axis=(0, 1))[both.any(axis=(0, 1))] for squares in (before, after))
    rows = [row[read] for row, read in zip(new[0], both[0], strict=True) if read.any()]
    independent = sum(len(row) / memory_of(row, 2) for row in rows)
    return Gain(1 - math.sqrt(after.sum() / (before.sum() or 1.0)), _sureness(before - after), independent)


def gain_in_surprise(old: Floats, new: Floats) -> Gain:
    """From negative log-likelihoods. The share is that of an error that would make the same difference."""
    differences = (old - new)[np.isfinite(old) & np.isfinite(new)]
    if not differences.size:
        return Gain(-math.inf, 0.0)
    independent = len(differences) / memory_of(differences - differences.mean())
    return Gain(1 - math.exp(min(-differences.mean(), 50)), _sureness(differences), independent)


def cuts_of(log: Batch, shares: Iterable[float]) -> list[int]:
    """For each cut, how many rows lie before it. Cuts that move to the start of the same log are one."""
    return sorted({cut_at(log, share) for share in shares} - {0, len(log)})


def errors_of(model: Model, unknowns: Floats, free_run: bool) -> Floats:
    """By sensor and step. NaN is a step that is not scored, and infinity a run that broke down."""
    settle, readings = model.unseen_settle, model.steps.readings.T
    with np.errstate(all="ignore"):
        run = model.simulated(unknowns, settle) if free_run else model.filtered(unknowns)
        errors = run.predicted - readings
        for j, sensor in enumerate(model.plant.file.sensors.values()):
            if sensor.wraps:
                period = sensor.wraps[1] - sensor.wraps[0]
                errors[j] = (errors[j] + period / 2) % period - period / 2
            if sensor.saturates:
                errors[j] = np.clip(run.predicted[j], sensor.saturates[0], sensor.saturates[1]) - readings[j]
    errors[~(np.abs(errors) < 1e100) & np.isfinite(readings)] = np.inf
    if free_run or settle:
        errors[:, model.free_steps(settle if free_run else 1) == 0] = np.nan
    return np.asarray(errors)


class Holdout:
    """An estimator learns from `log` up to each cut, and from there predicts the rest of `steps`."""

    def __init__(self, plant: Plant, log: Batch, steps: Steps, cuts: list[int], free_run: bool) -> None:
        self._log, self._length, self._free_run = log, len(steps), free_run
        self._models: dict[int, Model] = {}
        for rows in cuts:  # a run begins with the last step that was learned from
            first = max(int(np.searchsorted(steps.t, log.t[:rows].max() + plant.step / 2)) - 1, 0)
            with suppress(InputError):  # a dead time or a `learn_when` leaves nothing to score after it
                self._models[rows] = Model(plant, steps.since(first))

    def errors(self, estimator: Estimator) -> Floats:
        """By cut, sensor and step. The estimator must be new, and has learned the whole log afterwards."""
        file, done = estimator.plant.file, 0
        errors = np.full((len(self._models), len(file.sensors), self._length), np.nan)
        for i, (rows, model) in enumerate(self._models.items()):
            table, done = replayed(estimator, self._log, done, rows), rows
            unknowns = np.concatenate([model.start[: model.n_states], estimator.method.memory().mean])
            reached = int(self._log.seams.which(table["t"][-1:])[0])
            unknowns[model.first_states(reached)] = [table[name][-1] for name in file.states]
            later, most = errors_of(model, unknowns, self._free_run)[:, 1:], BROKEN * model.spread[:, None]
            errors[i, :, self._length - later.shape[1] :] = np.clip(later, -most, most)
        replayed(estimator, self._log, done)
        return errors
