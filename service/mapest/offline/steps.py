"""A log on the estimator's grid of whole steps, for the tools that pass over it many times."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mapest.errors import InputError
from mapest.maps import Floats
from mapest.methods.base import possible_range
from mapest.offline.logs import Batch
from mapest.plant import Plant

SPIKE = 30.0  # times the usual change from one reading to the next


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


def without_spikes(plant: Plant, log: Batch) -> Batch:
    """The log without its invalid values, and without readings that stand far out from their neighbours."""
    values = {}
    for name, column in log.values.items():
        sensor = plant.file.sensors.get(name)
        low, high = sensor.valid if sensor else possible_range(plant, name)
        values[name] = column = np.where(
            np.isfinite(column) & (low <= column) & (column <= high), column, np.nan
        )
        if sensor and len(read := np.flatnonzero(np.isfinite(column))) > 5:
            nearby = np.median(
                np.lib.stride_tricks.sliding_window_view(np.pad(column[read], 2, "reflect"), 5), axis=1
            )
            usual = max(float(np.quantile(np.abs(np.diff(column[read])), 0.75)), sensor.noise or 0.0)
            column[read[np.abs(column[read] - nearby) > SPIKE * (usual or np.inf)]] = np.nan
    return Batch(log.t, values)


def _held(column: Floats) -> Floats:
    return column[np.maximum.accumulate(np.where(np.isfinite(column), np.arange(len(column)), 0))]


def on_steps(plant: Plant, log: Batch) -> Steps:
    """Rows before every input has had a value are left out."""
    inputs = np.array([_held(log.values[name]) for name in plant.file.inputs]).reshape(-1, len(log)).T
    used = plant.equations.reach(plant.equations.by_key.values())
    inputs[:, [name not in used for name in plant.file.inputs]] = 0.0
    known = np.isfinite(inputs).all(axis=1)
    readings = np.column_stack([log.values[name] for name in plant.file.sensors])
    if not known.any():
        raise InputError("the log has no row in which every input has had a value")
    t, inputs, readings = log.t[known], inputs[known], readings[known]
    gaps = np.diff(t) / plant.step
    breaks = np.flatnonzero((gaps > plant.file.estimator.max_gap + 1.5) | (gaps < -16)) + 1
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
