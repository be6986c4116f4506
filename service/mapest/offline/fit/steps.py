"""A log on the estimator's grid of whole steps, for the tools that pass over it many times."""

import logging
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mapest.errors import InputError
from mapest.kernels.offline.recorder import GIVEN, INVALID, UNKNOWN
from mapest.kernels.thresholds import RUN
from mapest.maps.map import Floats
from mapest.methods.recorder import Recording, record
from mapest.offline.logs import Batch
from mapest.offline.logs.seams import Seams
from mapest.plant import Plant

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Steps:
    """Arrays with a row per step. The rules are those of the live estimator."""

    t: Floats
    starts: NDArray[np.intp]
    """The steps at which the states start afresh."""
    sensed: Floats
    """The inputs as they were when the step's readings were taken."""
    readings: Floats
    driving: Floats
    seams: Seams = field(default_factory=Seams)

    def __len__(self) -> int:
        return len(self.t)

    def since(self, first: int) -> "Steps":
        starts = np.append(0, self.starts[self.starts > first] - first)
        tables = self.sensed[first:], self.readings[first:], self.driving[first:]
        return Steps(self.t[first:], starts, *tables, self.seams)


def on_steps(plant: Plant, log: Batch) -> Steps:
    """Steps before every input has had a value are left out, and so are an input's long dropouts."""
    if not log.seams.several:
        return _of_one(plant, log, "")
    parts = [
        _of_one(plant, log[rows], f"{log.seams.names[i]}: ") for i, rows in log.seams.spans(log.t).items()
    ]
    firsts = np.cumsum([0, *map(len, parts[:-1])])
    starts = np.concatenate([first + part.starts for first, part in zip(firsts, parts, strict=True)])
    t, sensed, readings, driving = map(
        np.concatenate, zip(*((p.t, p.sensed, p.readings, p.driving) for p in parts), strict=True)
    )
    return Steps(t, starts, sensed, readings, driving, log.seams)


def _of_one(plant: Plant, log: Batch, where: str) -> Steps:
    values = log.values | dict.fromkeys(plant.advisory_inputs, np.zeros(len(log)))  # no fit waits for these
    steps = record(plant, np.column_stack([log.t, *(values[name] for name in plant.signals)]))
    known = (steps.conditions != UNKNOWN).all(axis=1)
    used = plant.used_names()
    for i, name in enumerate(plant.file.inputs):
        if name in used and (lost := _dropouts(steps, i) & known).any():
            logger.warning(
                "%s%d steps are left out, as %s is missing or invalid for long", where, lost.sum(), name
            )
            known &= ~lost
    if not known.any():
        raise InputError(f"{where}the log has no row in which every input has had a value")
    if plant.file.states and (jumps := np.count_nonzero(steps.afresh) - 1) > max(
        0.5 * (len(np.unique(log.t)) - 1), 1
    ):
        gap = np.median(np.diff(steps.t)[steps.afresh[1:]]) / plant.step
        raise InputError(
            f"{plant.path}: estimator.max_gap: {where}the log's rows are about {gap:.0f} steps apart, "
            f"so the states would start afresh at {jumps:,} of them; raise max_gap or step"
        )
    starts = np.flatnonzero((steps.afresh | ~np.append(False, known[:-1]))[known])
    return Steps(steps.t[known], starts, steps.sensed[known], steps.readings[known], steps.driving[known])


def _dropouts(steps: Recording, i: int) -> NDArray[np.bool_]:
    """The steps in which input i is held for so long that the live estimator would not trust the states.

    A source that sends only changes has none, unless it has sent an invalid value.
    """
    given = steps.conditions[:, i] == GIVEN
    since = np.cumsum(given)  # numbers the stretches from one valid value to the next
    invalids = np.cumsum(steps.conditions[:, i] == INVALID)
    doubtful = ~given & (steps.regular[i] | (invalids > np.maximum.accumulate(invalids * given)))
    # Steps that the log has no row for are predicted through, as they are live.
    noticed = doubtful & (np.isfinite(steps.readings).any(axis=1) | (steps.conditions[:, i] == INVALID))
    return np.asarray(doubtful & (np.bincount(since, noticed)[since] > RUN))
