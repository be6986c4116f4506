"""A log on the estimator's grid of whole steps, for the tools that pass over it many times."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mapest.errors import InputError
from mapest.maps.map import Floats
from mapest.offline.logs import Batch
from mapest.plant import Plant

logger = logging.getLogger(__name__)
LONGEST_HOLD = 10  # rows, for an input that most rows have


@dataclass(frozen=True)
class Steps:
    """Arrays with a row per step. The rules are those of the live estimator."""

    t: Floats
    starts: Floats
    """The steps at which the states start afresh."""
    sensed: Floats
    """The inputs as they were when the step's readings were taken."""
    readings: Floats
    driving: Floats

    def __len__(self) -> int:
        return len(self.t)


def held(column: Floats) -> Floats:
    return column[np.maximum.accumulate(np.where(np.isfinite(column), np.arange(len(column)), 0))]


def _lost(name: str, column: Floats) -> NDArray[np.bool_]:
    """The rows of an input's long dropouts. One that is logged only when it changes has none."""
    there = np.isfinite(column)
    run = np.cumsum(there)
    lost = ~there & (run > 0) & (np.bincount(run)[run] > LONGEST_HOLD + 1) & (there.mean() > 0.5)
    if lost.any():
        logger.warning("%d rows are left out, as %s is missing for long", lost.sum(), name)
    return np.asarray(lost)


def on_steps(plant: Plant, log: Batch) -> Steps:
    """Rows before every input has had a value are left out, and so are its long dropouts."""
    inputs = np.array([held(log.values[name]) for name in plant.file.inputs]).reshape(-1, len(log)).T
    used = plant.equations.reach(plant.equations.by_key.values())
    inputs[:, [name not in used for name in plant.file.inputs]] = 0.0
    known = np.isfinite(inputs).all(axis=1)
    for name in used & set(plant.file.inputs):
        known &= ~_lost(name, log.values[name])
    readings = np.column_stack([log.values[name] for name in plant.file.sensors])
    if not known.any():
        raise InputError("the log has no row in which every input has had a value")
    t, inputs, readings = log.t[known], inputs[known], readings[known]
    gaps = np.diff(t) / plant.step
    too_long = gaps > plant.file.estimator.max_gap + 1.5
    if plant.file.states and too_long.sum() > max(0.5 * np.count_nonzero(gaps), 1):
        raise InputError(
            f"{plant.path}: estimator.max_gap: the log's rows are about {np.median(gaps[too_long]):.0f} "
            "steps apart, so the states would start afresh at most of them; raise max_gap or step"
        )
    breaks = np.flatnonzero(too_long | (gaps < -16) | (np.diff(np.flatnonzero(known)) > 1)) + 1
    parts = [
        _stretch(t[a:b], inputs[a:b], readings[a:b], plant.step) for a, b in pairwise([0, *breaks, len(t)])
    ]
    starts = np.cumsum([0] + [len(part[0]) for part in parts[:-1]])
    times, *arrays = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Steps(times, starts, *arrays)


def _stretch(
    t: Floats, inputs: Floats, readings: Floats, step: float
) -> tuple[Floats, Floats, Floats, Floats]:
    index = np.floor((t - t[0]) / step + 0.5).astype(int)
    timely = index == np.maximum.accumulate(index)
    t, index, inputs, readings = t[timely], index[timely], inputs[timely], readings[timely]
    grid = np.arange(index[-1] + 1)
    driving = inputs[np.searchsorted(index, grid, side="right") - 1]
    sensed, taken = driving.copy(), np.full((len(grid), readings.shape[1]), np.nan)
    by_nearness = np.lexsort((np.abs(t - t[0] - index * step), index))
    for j, column in enumerate(readings.T):
        rows = by_nearness[np.isfinite(column[by_nearness])]
        rows = rows[np.unique(index[rows], return_index=True)[1]]
        taken[index[rows], j] = column[rows]
        # A log with a row per tag gives a reading's inputs in later rows of the same time.
        same_time = np.searchsorted(np.maximum.accumulate(t), t[rows], side="right") - 1
        sensed[index[rows]] = inputs[np.maximum(same_time, rows)]
    return t[0] + grid * step, sensed, taken, driving
