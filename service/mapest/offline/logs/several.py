"""Several logs of one plant, read as one."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mapest.offline.logs.log import Batch, Log
from mapest.offline.logs.seams import Seams
from mapest.plant import Plant


def joined(plant: Plant, logs: Mapping[str, Batch]) -> Batch:
    """The named logs end to end, whatever their times, with gaps after which the states start afresh."""
    if len(logs) == 1:
        return next(iter(logs.values()))
    step, earliest = plant.step, 0.0
    gap = (plant.file.estimator.max_gap + 4) * step
    times, begins, shifts = [], [], []
    for log in logs.values():
        first = step * math.ceil((earliest + log.t[0] - log.t.min()) / step)
        times.append(log.t - log.t[0] + first)
        begins.append(earliest - 2 * step)
        shifts.append(float(first - log.t[0]))
        earliest = float(times[-1].max()) + gap
    signals = next(iter(logs.values())).values
    values = {name: np.concatenate([log.values[name] for log in logs.values()]) for name in signals}
    return Batch(np.concatenate(times), values, Seams(tuple(logs), tuple(begins), tuple(shifts)))


class Logs(Log):
    """Logs that are open already. `batches` have each log's own times, and `whole` joins them."""

    def __init__(self, plant: Plant, logs: list[Log]) -> None:
        distinct = len({log.path.name for log in logs}) == len(logs)
        self._plant, self._logs = plant, {log.path.name if distinct else str(log.path): log for log in logs}
        self.path = Path(f"{len(logs)} logs")
        self.notes = [f"{name} ({'; '.join(log.notes)})" for name, log in self._logs.items()]

    def __len__(self) -> int:
        return sum(map(len, self._logs.values()))

    def batches(self) -> Iterator[Batch]:
        return (batch for log in self._logs.values() for batch in log.batches())

    def whole(self) -> Batch:
        return joined(self._plant, {name: log.whole() for name, log in self._logs.items()})
