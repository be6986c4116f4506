"""Passing recorded steps through the plant's equations with given values, as a filter or as a simulation."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mapest.kernels.offline.ekf import EkfWork, run_ekf
from mapest.maps.map import Floats
from mapest.methods import native
from mapest.methods.description import describe_structure, describe_tuning
from mapest.plant import Plant


@dataclass(frozen=True)
class Pass:
    """Arrays with a column per step. `variables` and `unmet` are empty unless they were asked for."""

    predicted: Floats
    variance: Floats
    variables: Floats
    unmet: Floats
    """Two rows of bits: the parameters whose `learn_when` is false, and the sensors whose `use_when` is."""
    needed: int
    """If the plant file's `substeps` were too few to be stable, how many would do; otherwise 0."""


class Ekf:
    """Use it from one thread at a time. It lets other threads run meanwhile."""

    def __init__(self, plant: Plant, noise: Floats) -> None:
        """`noise` is each sensor's standard deviation."""
        self._names, self._work = plant.system.variables, EkfWork()
        model, plant = self._work.model, plant.with_method("standard")
        describe_structure(model, plant, plant.system)
        describe_tuning(model, plant, plant.system)
        self._kernel = native.compile_kernel(run_ekf, nogil=True)
        self._process_noise = model.process_noise[: model.n_variables].copy()
        self._shown = [self._names.index(name) for name in plant.variables]
        self._written = self._shown[: len(self._shown) - len(plant.maps)]  # the unknowns before the maps
        self._hidden = range(len(plant.file.states), model.n_states)
        for sensor, sd in zip(model.sensors, noise, strict=False):
            sensor.noise = sd**2

    def run(
        self,
        rows: Floats,
        unknowns: Floats,
        held: Floats,
        uncertain: Collection[str],
        filtering: bool,
        details: bool,
        narrowing: float = 1.0,
    ) -> Pass:
        """`rows` are as `kernels.offline.ekf` says. The filter estimates the `uncertain` variables, and
        the hidden states if it is `filtering` at all.

        The unknowns are the first states, then a memory's vector. A parameter that may not learn in some
        step has its value from `held` there. The parameters' `sd` and `drift` are multiplied by `narrowing`.
        """
        work, ekf, model = self._work, self._work.ekf, self._work.model
        n, scalars, n_sensors = model.n_variables, len(self._written), model.n_sensors
        for x, z, values in ((ekf.x, ekf.z, unknowns), (ekf.other_x, ekf.other_z, held)):
            x[:n], x[self._written], z[: len(values) - scalars] = 0.0, values[:scalars], values[scalars:]
        chosen = np.array([name in uncertain for name in self._names], dtype=bool)
        chosen[self._hidden] = filtering
        is_state = np.arange(n) < model.n_states
        share = np.where(is_state, 1.0, narrowing**2) * chosen
        ekf.P[:n, :n], ekf.held[:], ekf.blocked = np.diag(model.initial_variance[:n] * share), 0.0, 0
        model.process_noise[:n] = self._process_noise * np.where(is_state, 1.0, share)
        out = np.full((2 * n_sensors + (n + 2) * details, len(rows)), np.nan)
        ekf.needed = work.stages.needed = 0
        work.rows.point_at(rows)
        work.results.point_at(out)
        passages = np.empty((len(rows) if model.passages else 0, model.n_inputs + n_sensors))
        work.passages.point_at(passages)
        self._kernel(work.pointer)
        predicted, variance, variables, unmet = np.split(out, np.cumsum([n_sensors, n_sensors, n]))
        return Pass(predicted, variance, variables[self._shown] if details else variables, unmet, ekf.needed)
