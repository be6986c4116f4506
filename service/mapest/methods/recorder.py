"""Putting a log on the grid of whole steps, by the live estimator's own rules."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.offline.recorder import AFRESH, INPUTS, TIME, RecorderWork, run_recorder
from mapest.maps.map import Floats
from mapest.methods import native
from mapest.methods.base import prepare_frame
from mapest.methods.buffers import Buffers
from mapest.methods.description import describe_tuning
from mapest.plant import Plant


@dataclass(frozen=True)
class Recording:
    """Arrays with a row per step."""

    t: Floats
    afresh: NDArray[np.bool_]
    sensed: Floats
    """The inputs as they were when the step's readings were taken."""
    readings: Floats
    driving: Floats
    conditions: Floats
    """Of each input: GIVEN, SILENT, INVALID or UNKNOWN."""
    regular: list[bool]
    """For each input, whether it came with every step by the end of the log."""


def record(plant: Plant, samples: Floats) -> Recording:
    """`samples` has a row per sample: its time, the inputs and the readings.

    Dead times are left out. They may be among the unknowns of a fit, so each pass applies them.
    """
    n_inputs, n_sensors, count = len(plant.file.inputs), len(plant.file.sensors), 1

    def prepared() -> RecorderWork:
        work = RecorderWork()
        prepare_frame(work, plant)
        describe_tuning(work.model, plant, plant.system)
        work.model.predicts, work.model.delayed_inputs = False, 0
        work.model.varying_inputs = work.model.varying_sensors = 0
        for sensor in work.model.sensors[:n_sensors]:
            sensor.delay.seconds, sensor.delay.variable = 0.0, -1
        work.clock.max_gap = plant.file.estimator.max_gap
        work.recorder.steps.point_at(steps)
        return work

    for _ in range(2):  # the first pass counts the steps
        steps = np.empty((max(count, 1), INPUTS + 3 * n_inputs + n_sensors))
        buffers = Buffers(plant, work := prepared(), prepared, delays=False)
        buffers.tune(plant)
        work.samples.point_at(samples)
        kernel = native.compile_kernel(run_recorder)
        kernel(work.pointer)
        while work.rewind.dirty or work.rewind.chasing:  # empty samples let the last late ones count
            work.samples.point_at(
                empty := np.array([[work.clock.newest] + [np.nan] * (n_inputs + n_sensors)])
            )
            kernel(work.pointer)
            del empty
        count = work.recorder.count
    steps, regular = steps[:count], [source.regular for source in work.signals.sources[:n_inputs]]
    sensed, readings, driving, conditions = np.split(
        steps[:, INPUTS:], np.cumsum([n_inputs, n_sensors, n_inputs]), axis=1
    )
    return Recording(steps[:, TIME], steps[:, AFRESH] > 0, sensed, readings, driving, conditions, regular)
