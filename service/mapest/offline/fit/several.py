"""Cutting and replaying a batch that may hold several logs."""

from dataclasses import replace

import numpy as np

from mapest.estimator import Estimator
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.offline.advice import listed
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.plant.expressions import TIME

LEAST = 1 / 3  # of the rows that were asked for, on either side of a cut between two logs


def later_starts(log: Batch) -> list[int]:
    """The first row of each log but the first."""
    return [rows.start for rows in log.seams.spans(log.t).values()][1:]


def cut_at(log: Batch, share: float) -> int:
    """The row that has this share of the rows before it, or rather the nearest one that begins a log."""
    wanted = round(share * len(log))
    fair = [
        r for r in later_starts(log) if r >= LEAST * wanted and len(log) - r >= LEAST * (len(log) - wanted)
    ]
    return min(fair, key=lambda row: abs(row - wanted), default=wanted)


def in_words(log: Batch, cut: int) -> str:
    """The rows from `cut` on."""
    if not log.seams.several:
        return "the last fifth of the log"
    later = [(log.seams.names[i], rows) for i, rows in log.seams.spans(log.t).items() if rows.stop > cut]
    return listed(["the end of " * (rows.start < cut) + name for name, rows in later])


def within_prior(memory: Memory, prior: Memory) -> Memory:
    """With no margin that takes a band beyond the prior's, as one from logs that disagree would."""
    room = np.maximum(prior.covariance.diagonal() - memory.covariance.diagonal(), 0.0)
    return replace(memory, margin=np.minimum(memory.margin, np.sqrt(room)))


def without_trials(plant: Plant) -> Estimator:
    """An estimator that tries no disturbance, so that all which the equations lack stays in its errors."""
    estimator = Estimator(plant)
    for each in estimator.method.copies:
        each.model.seeks = False
    return estimator


def replayed(
    estimator: Estimator, log: Batch, first: int = 0, end: int | None = None, details: bool = False
) -> dict[str, Floats]:
    """`estimator.run` on these rows. Equations that use the time get each log's own."""
    part = log[first:end]
    if not (log.seams.several and len(part) and TIME in estimator.plant.used_names()):
        return estimator.run(part.values, part.t, details=details)
    tables, starts = [], later_starts(log)
    for rows in log.seams.spans(part.t).values():
        if first + rows.start in starts:  # no gap tells the estimator, so it is restarted
            estimator.method.recall(estimator.method.memory())
        tables.append(estimator.run(part[rows].values, log.seams.own(part.t[rows]), details=details))
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]} | {"t": part.t}
