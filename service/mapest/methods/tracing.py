"""A second pass over samples, with the maps held as they were finally learned, that writes each step down.

It is the method `standard`, whose whole uncertainty lies in the filter's variables. Each map's offset then
carries what is still wrong with that map.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.filter.belief import size_of
from mapest.kernels.kalman.trace import FIRST_MAP, INDEX, OFFSET, PER_MAP, RESTART, VARIANCE
from mapest.kernels.model import Model
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.kalman import Kalman
from mapest.plant import Plant


@dataclass(frozen=True)
class Traced:
    """The tables of `kernels.kalman.trace`, cut to the steps that were taken."""

    model: Model
    kept: Floats
    """The share of each variable and extra that a step keeps. The states have `cross` instead."""
    steps: Floats
    predicted: Floats
    corrected: Floats
    cross: Floats
    reopened: Floats
    samples: Floats

    def points(self, table: Floats, m: int) -> Floats:
        """Map m's operating points in `steps` or `samples`, with a row per axis."""
        return table[:, FIRST_MAP + PER_MAP * m :][:, : self.model.charts[m].n_axes].T

    def news(self, m: int) -> tuple[Floats, Floats]:
        """For each step, the offset of map m that its readings alone point to, and their information.

        The corrected offset would not do, as it leans on all the readings before.
        """
        n, i, own = len(self.kept), self.model.n_scalars + m, self.steps[:, FIRST_MAP + PER_MAP * m :]
        before, after = self.predicted[:, n + n * i + i], own[:, VARIANCE]
        taught = (after > 0) & (after < before * (1 - 1e-12)) & (self.reopened[:, i] == 0)
        before, after = np.where(taught, before, 2.0), np.where(taught, after, 1.0)
        offset = self.predicted[:, i] + (own[:, OFFSET] - self.predicted[:, i]) * before / (before - after)
        return offset, taught * (1 / after - 1 / before)

    def step_of_samples(self, t: Floats) -> NDArray[np.intp]:
        """The step at each sample's time. A late sample's lies before the step that was open when it came."""
        starts = np.flatnonzero(self.steps[:, RESTART])
        ends = np.append(starts[1:], len(self.steps)) - 1
        came = np.maximum.accumulate(np.where(np.isnan(self.samples[:, INDEX]), 0, np.arange(len(t))))
        index, stretch = self.samples[came, INDEX], self.samples[came, RESTART].astype(np.intp)
        for rows in np.split(np.arange(len(t)), np.flatnonzero(np.diff(stretch)) + 1):
            late = rows[t[rows] < np.maximum.accumulate(t[rows])]
            own = np.floor((t[late] - t[rows[0]]) / self.model.step + 0.5)
            index[late] = np.minimum(index[late], own)
        first = starts[stretch]
        return np.asarray(np.clip(first + index - self.steps[first, INDEX], first, ends[stretch]), np.intp)


def trace(plant: Plant, memory: Memory, samples: Floats, freedom: float = 0.0) -> Traced:
    """`samples` has a row per sample: its time, the inputs and the readings. There must be at least one.

    With `freedom`, each offset may move by that share of its map's `sd` in a step, and follows any jump.
    """
    room = len(samples)
    while True:  # gaps make more steps than samples, and then the first pass counts them
        method = holding_maps(plant, memory, len(samples))
        if freedom:
            _free_offsets(method, freedom)
        n, width = size_of(method.model, method.work.belief), FIRST_MAP + PER_MAP * len(plant.maps)
        widths = {"steps": width, "cross": n * method.model.n_states, "reopened": n}
        widths |= {"predicted": n + n * n, "corrected": n + n * n}
        tables = {name: np.zeros((room, columns)) for name, columns in widths.items()}
        for each in method.copies:
            each.model.traced = True
            for name, table in tables.items():
                getattr(each.work.trace, name).point_at(table)
        method.work.trace.samples.point_at(places := np.full((len(samples), width), np.nan))
        _take(method, samples)
        while method.work.rewind.dirty or method.work.rewind.chasing:  # lets the last late samples count
            _take(method, np.array([[method.work.clock.newest] + [np.nan] * len(plant.signals)]))
        if (count := method.work.progress.steps) <= room:
            kept = np.ones(n)
            for i in range(method.model.n_variables, n):
                kept[i] = math.exp(-1 / max(method.work.belief.disturbances[i].memory, 1.0))
            return Traced(
                method.model, kept, samples=places, **{k: table[:count] for k, table in tables.items()}
            )
        room = count


def derived_from(
    plant: Plant, memory: Memory, samples: Floats, beliefs: Floats
) -> dict[str, tuple[Floats, Floats]]:
    """Each output and feedforward with its sd, if the belief at each sample is that row of `beliefs`."""
    method = holding_maps(plant, memory, len(samples))
    method.work.trace.smoothed.point_at(beliefs)
    columns, rows = method.columns, np.empty((method.columns.offset, len(samples)))
    kernel, work = method.attach(samples, rows)
    kernel(work)
    named = zip(columns.names, rows, rows[columns.sd :], strict=False)
    return {name: (values, sd) for name, values, sd in named if name not in plant.variables}


def _take(method: Kalman, samples: Floats) -> None:
    no_estimates = np.empty((0, len(samples)))
    kernel, work = method.attach(samples, no_estimates)
    kernel(work)


def _free_offsets(method: Kalman, freedom: float) -> None:
    for each in method.copies:
        model = each.model
        for i in range(model.n_scalars, model.n_variables):
            each.work.belief.P[i, i] = model.initial_variance[i]
            model.process_noise[i] = max(model.process_noise[i], freedom**2 * model.initial_variance[i])
            model.drifts[i].start = model.drifts[i].final = math.sqrt(model.process_noise[i] / model.step)
        for sensor in model.sensors[: model.n_sensors]:
            sensor.may_follow |= sensor.reach & model.offsets != 0


def holding_maps(plant: Plant, memory: Memory, steps: int, trusting: bool = False) -> Kalman:
    """An estimator that starts from `memory`. It judges readings as the plant's own method does, unless it is
    `trusting`: then it takes them all, and its noise levels stay those of `memory`.
    Its disturbances always do.
    """
    own, method = Kalman(plant), Kalman.build(plant.with_method("standard"))
    method.recall(replace(memory, margin=0 * memory.margin))
    if trusting:
        method.trust_every_reading()
        method.hold(memory)
    for each in method.copies:
        each.model.seeks = False
    for each in method.copies if plant.file.estimator.method != "standard" else ():
        model, P = each.model, each.work.belief.P
        for sensor, original in zip(model.sensors[: model.n_sensors], own.model.sensors, strict=False):
            sensor.may_follow = original.may_follow
        for name, chart in zip(plant.maps, own.model.charts, strict=False):
            i, nodes = chart.variable, memory.entries[name].values
            # The offset has to follow wear too, as the map stands still.
            model.process_noise[i] = own.model.process_noise[i] + chart.aging
            drift, original_drift = model.drifts[i], own.model.drifts[i]
            drift.start, drift.final = (
                math.sqrt(sd**2 + chart.aging / plant.step)
                for sd in (original_drift.start, original_drift.final)
            )
            variances = memory.covariance.diagonal()[nodes]
            usual = np.average(variances, weights=memory.visits[nodes] + 1e-9)
            P[i, i] = min(P[i, i], usual + chart.aging * steps)
    return method
