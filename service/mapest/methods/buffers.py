"""The memory for dead times and late samples. A plant that has neither gets none."""

import math
from collections.abc import Callable

import numpy as np

from mapest.kernels.frame.timeline import INPUT_CELLS, SENSOR_CELLS, TRANSIT_CELLS
from mapest.kernels.step.frame import Frame
from mapest.plant import Plant

# Steps that one sample may have taken again. A reading with a long dead time is old anyway, so it can wait.
MOST_REPLAYED, REPLAYED_FOR_DELAY = 256, 16
REST = 16  # steps between the copies that a resting anchor gets


def _late_steps(plant: Plant) -> int:
    late = plant.file.estimator.max_late
    return math.ceil(late / plant.step) + 2 if late else 0


class Buffers:
    def __init__(self, plant: Plant, work: Frame, twin: Callable[[], Frame], delays: bool = True) -> None:
        """`twin` makes another workspace like `work`. Without `delays`, dead times are ignored."""
        self._work, file, self._delays = work, plant.file, delays
        self._averages = any(signal.merge == "mean" for signal in file.inputs.values())
        delayed = delays and any(sensor.delay is not None for sensor in file.sensors.values())
        self.twins = [twin(), twin()] if delayed or self._averages or file.estimator.max_late else []
        length = plant.longest_delay * delayed + _late_steps(plant) + REST + 4
        if work.model.delayed_inputs:
            columns = len(file.inputs) * (2 if work.model.varying_inputs else 1)
            self._past = np.full((plant.longest_delay + length, columns), np.nan)
            for each in (work, *self.twins):
                each.signals.past.point_at(self._past)
        if self.twins:
            cells = INPUT_CELLS * len(file.inputs) + SENSOR_CELLS * len(file.sensors)
            if work.model.varying_sensors:
                cells += TRANSIT_CELLS * len(file.sensors) + len(file.inputs)
            self._rows = np.full((length, cells), np.nan)
            essential, spare = (spans_of([work, *self.twins], each) for each in (False, True))
            self._spans, work.rewind.essential = np.array(essential + spare, dtype=float), len(essential)
            work.rewind.rows.point_at(self._rows)
            work.model.rewinds = True
            work.rewind.pieces.point_at(self._spans)
            work.rewind.anchor, work.rewind.chaser = (each.pointer for each in self.twins)

    def tune(self, plant: Plant) -> None:
        """Follow the plant's dead times, once the models have their tuning."""
        if not self.twins:
            return
        rewind, late = self._work.rewind, _late_steps(plant)
        ages = [
            math.ceil(plant.written.longest(s) / plant.step) * self._delays
            for s in plant.file.sensors.values()
        ]
        rewind.horizon = late + max(ages) + self._averages
        # An open step can take one more reading. It cannot give one back, nor an earlier mean of an input.
        only_joins = rewind.horizon <= 1 and not (self._averages or self._work.model.varying_sensors)
        rewind.rest = REST if only_joins else 0
        rewind.budget = min(late + REPLAYED_FOR_DELAY, MOST_REPLAYED) + 2
        chase = 2 * (rewind.horizon // rewind.budget + 1) if rewind.horizon >= rewind.budget else 0
        for work in (self._work, *self.twins):
            for sensor, age in zip(work.model.sensors, ages, strict=False):
                sensor.pending = late + age + chase if late or age else 0


def spans_of(works: list[Frame], spare: bool) -> list[list[int]]:
    """A row for each piece of the state: its address in each workspace, and its length."""
    rows: list[list[int]] = []
    for pieces in zip(*(work.spans(works[0].model) for work in works), strict=True):
        if pieces[0].spare != spare:
            continue
        addresses, length = [piece.address for piece in pieces], pieces[0].length
        # A gap of under 8 bytes is padding.
        if rows and all(
            0 <= new - old - rows[-1][-1] < 8 for new, old in zip(addresses, rows[-1], strict=False)
        ):
            rows[-1][-1] = addresses[0] + length - rows[-1][0]
        elif length:
            rows.append([*addresses, length])
    return rows
