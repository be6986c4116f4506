"""Connecting an estimator to the compiled form of its `step`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mapest.estimate import Columns, Estimate
from mapest.kernels.runtime.door import Door
from mapest.kernels.runtime.plain import array_at
from mapest.maps.map import Floats
from mapest.methods import native
from mapest.methods.base import Method


def _slots(columns: Columns) -> list[int]:
    """In which of its words an estimate holds its parts. Writing those is quicker than setting attributes."""
    probe = Estimate(columns, [0.0] * columns.width)
    words = array_at(id(probe), np.int64, Estimate.__basicsize__ // 8).tolist()
    return [words.index(id(getattr(probe, name))) for name in ("_columns", "_numbers", "_values")]


class Stepper:
    """`step(values, t)` gives the estimate, or None if Python has to look at them. Keep this object alive."""

    def __init__(self, method: Method[Any], signals: Sequence[str], sample: Floats, estimate: Floats) -> None:
        self._door, self._kept = Door(), [sample, estimate]
        door, columns = self._door, method.columns
        door.sample.point_at(sample)
        door.estimate.point_at(estimate)
        door.none, door.method, door.take = self._addresses(None, method, "take")
        door.arguments, door.estimate_class = self._addresses((method.work.pointer,), Estimate)
        (door.columns,), door.slots[:] = self._addresses(columns), _slots(columns)
        door.signals[: len(signals)], door.n_names = self._addresses(*signals), len(columns.names)
        door.names[: door.n_names] = self._addresses(*columns.names)
        self.step: Callable[[Any, Any], Estimate | None] = native.compile_door(door.pointer)

    def _addresses(self, *objects: Any) -> list[int]:
        self._kept += objects
        return list(map(id, objects))
