"""Passing a log through the plant's equations with given values, as a filter or as a simulation."""

import threading
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from mapest.errors import KeyProblem
from mapest.kernels import ekf, layout
from mapest.maps import priors
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.base import point_at, require, require_readings
from mapest.methods.kalman import Kalman
from mapest.offline.fit.steps import Steps
from mapest.plant import Plant
from mapest.support import tomlfile

RESETTLE = 20  # readings that set the states after a gap, when the first states are fitted


class _Workspace(Kalman):
    WORKSPACE = layout.EKF
    KERNEL = ekf.run_ekf
    RELEASES_GIL = True


@dataclass(frozen=True)
class Pass:
    """Arrays with a column per step."""

    predicted: Floats
    variance: Floats
    variables: Floats


class Model:
    """A plant and a log. Its *unknowns* are the first states, then a memory's vector. Safe across threads."""

    def __init__(self, plant: Plant, steps: Steps) -> None:
        with tomlfile.blame(plant.path):
            if plant.file.estimator.method == "arx":
                raise KeyProblem(
                    "estimator.method", '"arx" has no equations to work with; use "mapest replay"'
                )
            require_readings(plant)
            require(plant, "parameters", "sd")
        self.plant, self.steps = plant, steps
        self.prior = Memory.prior(plant)
        self.n_states = n = len(plant.file.states)
        self.parts = {name: slice(i, i + 1) for i, name in enumerate(plant.file.states)}
        self.parts |= {
            name: slice(e.part.start + n, e.part.stop + n) for name, e in self.prior.entries.items()
        }
        self.start = np.array([state.initial for state in plant.file.states.values()] + list(self.prior.mean))
        self.sd = np.array(
            [state.sd or 0.0 for state in plant.file.states.values()]
            + list(np.sqrt(self.prior.covariance.diagonal()))
        )
        self.low, self.high = np.full(len(self.start), -np.inf), np.full(len(self.start), np.inf)
        for name, part in self.parts.items():
            entry = plant.file.states.get(name) or plant.file.parameters[name]
            values = slice(
                part.start,
                part.start + (priors.grid_of(plant.maps[name]).n_nodes if name in plant.maps else 1),
            )
            self.low[values], self.high[values] = entry.min, entry.max
        spreads = [np.nanstd(column) if np.isfinite(column).any() else 0.0 for column in steps.readings.T]
        noises = [sensor.noise or 0.0 for sensor in plant.file.sensors.values()]
        self.spread = np.array(
            [spread or noise or 1.0 for spread, noise in zip(spreads, noises, strict=True)]
        )
        self.noise = np.where(noises, noises, 1e-3 * self.spread)
        self._local = threading.local()
        self._rows: dict[tuple[int | None, bool], Floats] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.plant.data, self.plant.path, self.plant.method_override, self.steps)

    def filtered(self, unknowns: Floats, augmented: Collection[str] = (), variables: bool = False) -> Pass:
        """The EKF on the states and the `augmented` parameters, with the plant file's noises."""
        return self._pass(
            unknowns, self._table(None, False), [*self.plant.file.states, *augmented], variables
        )

    def simulated(self, unknowns: Floats, settle: int = 0, variables: bool = False) -> Pass:
        """A free run. With `settle`, that many readings set the states first, and again after each gap."""
        rows = self._table(settle or RESETTLE, not settle)
        return self._pass(unknowns, rows, list(self.plant.file.states) if settle else [], variables)

    def free_steps(self, settle: int) -> Floats:
        """Whether each step runs free, when `settle` readings set the states."""
        marks = self._table(settle or RESETTLE, not settle)[:, 0]
        last = np.maximum.accumulate(np.where(marks > 0, np.arange(len(marks)), 0))
        return np.asarray((marks[last] == ekf.FIX_STATES) | (not self.n_states), dtype=float)

    def _table(self, settle: int | None, exact_start: bool) -> Floats:
        if (settle, exact_start) not in self._rows:
            steps, marks = self.steps, np.zeros(len(self.steps))
            read = np.flatnonzero(np.isfinite(steps.readings).any(axis=1))
            for first, end in zip(steps.starts, [*steps.starts[1:], len(steps)], strict=True):
                marks[first] = ekf.START
                settling = read[np.searchsorted(read, first) :][: settle or 0]
                fixed = 1 if exact_start and first == 0 else settling[-1] + 1 if len(settling) else end
                marks[fixed : min(fixed + 1, end)] = ekf.FIX_STATES
            self._rows[settle, exact_start] = np.column_stack(
                [marks, steps.sensed, steps.readings, steps.driving]
            )
        return self._rows[settle, exact_start]

    def _pass(self, unknowns: Floats, rows: Floats, uncertain: list[str], variables: bool) -> Pass:
        if not hasattr(self._local, "space"):
            self._local.space = _Workspace(self.plant.with_method("standard"))
            self._local.noise = self._local.space.w["process_noise"].copy()
        space, names, n_sensors = self._local.space, self.plant.variables, len(self.noise)
        w, n, scalars = space.w, len(names), len(names) - len(self.plant.maps)
        chosen = np.array([name in uncertain for name in names], dtype=bool)
        w["belief"]["x"][:n], w["belief"]["x"][:scalars] = 0.0, unknowns[:scalars]
        w["belief"]["z"][: len(unknowns) - scalars] = unknowns[scalars:]
        w["belief"]["P"][:n, :n] = np.diag(w["initial_variance"][:n] * chosen)
        w["process_noise"][:n] = self._local.noise[:n] * (chosen | (np.arange(n) < self.n_states))
        w["sensors"]["noise"][:n_sensors], w["signal"] = self.noise**2, 0.0
        out = np.empty((2 * n_sensors + n * variables, len(rows)))
        point_at(w["samples"], rows)
        point_at(w["estimates"], out)
        space.kernel(space.work)
        return Pass(out[:n_sensors], out[n_sensors : 2 * n_sensors], out[2 * n_sensors :])


def _rebuild(data: dict[str, Any], path: Any, method: str | None, steps: Steps) -> Model:
    return Model(Plant(data, path, method), steps)
