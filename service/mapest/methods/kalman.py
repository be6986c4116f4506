"""The methods built on one unscented Kalman filter: standard, dual and joint."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.kernels import layout, undo
from mapest.kernels.kalman import run_kalman
from mapest.maps import priors
from mapest.maps.map import Floats, Map, frozen
from mapest.maps.wear import measure_wear
from mapest.memory.memory import Memory
from mapest.methods.base import Method, mask, point_at, require, require_readings
from mapest.plant import Plant
from mapest.plant.values import Schedule

CODES = {"standard": layout.STANDARD, "dual": layout.DUAL, "joint": layout.JOINT}


class Kalman(Method):
    WORKSPACE = layout.KALMAN
    KERNEL = run_kalman

    @classmethod
    def check(cls, plant: Plant) -> None:
        require_readings(plant)
        for table, key in (("sensors", "noise"), ("states", "sd"), ("parameters", "sd")):
            require(plant, table, key)

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.w["method"] = CODES[plant.file.estimator.method]
        self.w["spread"] = math.sqrt(max(len(plant.variables), 3))
        self.grids = {name: priors.grid_of(parameter) for name, parameter in plant.maps.items()}
        self.parts: dict[str, slice] = {}
        self._lay_out_maps()
        size = int(self.w["n_coefficients"])
        self.Z, self._safe_Z = np.zeros((size, size)), np.zeros((size, size))
        point_at(self.w["safe_Z"], self._safe_Z)
        self.w["conditional"] = bool(plant.equations.conditions)
        self.w["dynamics_variables"] = mask(
            plant.variables, plant.equations.reach(plant.equations.dynamics.values())
        )
        point_at(self.w["Z"], self.Z)
        self.baseline, self.baseline_sd = np.full((2, size), np.nan)
        self.retune(plant)
        self.recall(Memory.prior(plant))
        self.w["cap"][:size] = np.diag(self.Z)

    def _lay_out_maps(self) -> None:
        w, plant = self.w, self.plant
        states, inputs = list(plant.file.states), list(plant.file.inputs)
        sensed = plant.equations.reach(plant.equations.sensors.values())
        for chart, (name, parameter) in zip(w["maps"], plant.maps.items(), strict=False):
            chart["first"] = w["n_coefficients"]
            chart["last"] = w["n_coefficients"] = chart["first"] + parameter.coefficients
            self.parts[name] = slice(int(chart["first"]), int(chart["last"]))
            w["relative_variance"][self.parts[name]] = (priors.relative_scales(parameter) / 3) ** 2
            w["relative_variance"][self.parts[name]][: self.grids[name].n_nodes] = 1.0
            chart["n_nodes"], chart["cubic"] = self.grids[name].n_nodes, parameter.interpolant == "cubic"
            chart["n_axes"], chart["in_sensors"] = len(parameter.axes), name in sensed
            for axis, (source, nodes) in zip(chart["axes"], parameter.axes.items(), strict=False):
                axis["is_state"], axis["size"] = source in states, len(nodes)
                axis["source"] = (states if source in states else inputs).index(source)
                axis["spacing"] = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
                axis["nodes"][: len(nodes)] = nodes
            chart["follows_states"] = chart["axes"]["is_state"].any()
        w["follows_states"] = w["maps"]["follows_states"].any()

    def retune(self, plant: Plant) -> None:
        super().retune(plant)
        w, parameters = self.w, plant.plain | plant.maps
        w["drifting"] = mask(plant.variables, (name for name, plain in plant.plain.items() if plain.drift))
        w["scheduled"] = any(isinstance(parameter.drift, Schedule) for parameter in parameters.values())
        for i, parameter in enumerate(parameters.values(), start=len(plant.file.states)):
            drift = 0.0 if parameter.over and w["method"] == layout.JOINT else parameter.drift
            if isinstance(drift, Schedule):
                w["drifts"][i] = drift.start, drift.final, drift.half_life
            else:
                w["drifts"][i] = drift, drift, math.inf
                w["process_noise"][i] = drift**2 * plant.step
        for chart, parameter in zip(w["maps"], plant.maps.values(), strict=False):
            chart["weight"] = parameter.weight or 0.0
            chart["bounded"] = math.isfinite(parameter.min) or math.isfinite(parameter.max)
            chart["aging"] = 0.0 if w["method"] == layout.STANDARD else parameter.aging**2 * plant.step

    def _covariance(self, rows: Any, columns: Any) -> Floats:
        """Z[rows, columns] for index arrays, with the open step's downdates and the idle nodes' aging."""
        entries: Floats = self.Z[rows, columns]
        for downdate in self.w["downdates"][: self.w["n_downdates"]]:
            g = np.zeros(len(self.Z))
            part = slice(downdate["first"], downdate["last"])
            g[part] = downdate["g"][part]
            held = np.zeros(len(self.Z))
            for i, block in enumerate(self.parts.values(), start=self._plain.stop):
                held[block] = int(downdate["held"]) >> i & 1
            entries -= g[rows] * g[columns] * (1 - held[rows] * held[columns])
        idle = np.zeros(len(self.Z))
        for chart in self.w["maps"][: len(self.parts)]:
            nodes = slice(chart["first"], chart["first"] + chart["n_nodes"])
            room = self.w["cap"][nodes] - self.Z.diagonal()[nodes]
            idle[nodes] = np.clip(room, 0.0, chart["aged"] - self.w["aged"][nodes])
        return entries + (rows == columns) * idle[rows]  # type: ignore[no-any-return]

    def map(self, name: str) -> Map:
        part, parameter, grid = self.parts[name], self.plant.maps[name], self.grids[name]
        z, visits = frozen(self.w["belief"]["z"][part]), frozen(self.w["visits"][part])
        places = grid.cells + part.start
        blocks = self._covariance(places[:, :, None], places[:, None, :])
        chart = Map(name, parameter.unit, grid, z, blocks, visits, (parameter.min, parameter.max))
        if np.isnan(self.baseline[part.start]):
            return chart
        baseline, sd = (
            frozen(vector[part][: grid.n_nodes].reshape(grid.shape))
            for vector in (self.baseline, self.baseline_sd)
        )
        wear = measure_wear(chart, baseline, sd, parameter.sd or 0.0, parameter.wear_alarm)
        return replace(chart, baseline=baseline, wear=wear)

    def set_frozen(self, names: Iterable[str]) -> None:
        super().set_frozen(names)
        self.w["doubt"] = undo.NONE  # going back to an older copy would change what is frozen now

    def set_baseline(self, name: str) -> None:
        places = np.arange(len(self.Z))[self.parts[name]]
        self.baseline[places] = self.w["belief"]["z"][places]
        self.baseline_sd[places] = np.sqrt(np.maximum(self._covariance(places, places), 0.0))

    @property
    def _plain(self) -> slice:
        """The plain parameters among the variables."""
        return slice(len(self.plant.file.states), len(self.plant.variables) - len(self.parts))

    def memory(self) -> Memory:
        belief, n_plain, size = self.w["belief"], len(self.plant.plain), len(self.Z)
        covariance = np.zeros((n_plain + size, n_plain + size))
        covariance[:n_plain, :n_plain] = belief["P"][self._plain, self._plain]
        covariance[n_plain:, n_plain:] = self._covariance(*np.ix_(range(size), range(size)))
        covariance[:n_plain, n_plain:] = belief["C"][self._plain, :size]
        covariance[n_plain:, :n_plain] = covariance[:n_plain, n_plain:].T
        mean = np.concatenate([belief["x"][self._plain], belief["z"][:size]])
        visits, baseline, baseline_sd = (
            np.concatenate([np.zeros(n_plain), vector[:size]])
            for vector in (self.w["visits"], self.baseline, self.baseline_sd)
        )
        return replace(
            self._remembered(),
            mean=mean,
            covariance=covariance,
            visits=visits,
            baseline=baseline,
            baseline_sd=baseline_sd,
        )

    def recall(self, memory: Memory) -> None:
        w, belief, plant = self.w, self.w["belief"], self.plant
        n, n_plain, size = len(plant.variables), len(plant.plain), len(self.Z)
        belief["x"][:n], belief["P"][:n, :n], belief["at"] = w["initial"][:n], 0.0, 0
        belief["x"][self._plain] = memory.mean[:n_plain]
        belief["P"][self._plain, self._plain] = memory.covariance[:n_plain, :n_plain]
        belief["z"][:size], w["visits"][:size] = memory.mean[n_plain:], memory.visits[n_plain:]
        self.baseline[:], self.baseline_sd[:] = memory.baseline[n_plain:], memory.baseline_sd[n_plain:]
        self.Z[:] = belief["C"][:n, :size] = w["aged"] = w["maps"]["aged"] = 0.0
        for part in [slice(0, size)] if w["method"] == layout.JOINT else self.parts.values():
            self.Z[part, part] = memory.covariance[n_plain:, n_plain:][part, part]
        if w["method"] == layout.JOINT:
            belief["C"][self._plain, :size] = memory.covariance[:n_plain, n_plain:]
        for i, parameter in enumerate(plant.maps.values(), start=self._plain.stop):
            # The dual's offset gets the map's own variance on its first move from a stencil of zeros.
            if w["method"] == layout.STANDARD or (w["method"] == layout.DUAL and parameter.weight):
                belief["P"][i, i] = w["initial_variance"][i]
        w["n_downdates"] = w["taught"] = w["disputes"] = 0
        self._resume(memory)
