"""The Bayes bank: one filter per point of a grid of parameters."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem
from mapest.findings import Finding
from mapest.kernels.bank.records import DERIVED, LOG_PRIOR, LOG_WEIGHT
from mapest.kernels.bank.stepping import BankWork, run_bank
from mapest.kernels.thresholds import PATIENCE, RUN
from mapest.limits import MAX_BANK_NUMBERS, MAX_BANK_POINTS
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.base import Method, unstable
from mapest.methods.kalman import Kalman
from mapest.methods.needs import refuse_keys, refuse_maps
from mapest.plant import Plant
from mapest.plant.options import VariableForgetting

BINS = 40


def _grids(plant: Plant) -> dict[str, list[float]]:
    return {
        name: parameter.grid_values
        for name, parameter in plant.plain.items()
        if parameter.grid and parameter.sd
    }


class Bank(Method[BankWork]):
    WORKSPACE = BankWork
    KERNEL = run_bank

    @classmethod
    def check(cls, plant: Plant) -> None:
        refuse_maps(plant)
        refuse_keys(plant, taken=("inputs.delay", "inputs.wraps", "sensors.noise", "sensors.use_when"))
        for name, signal in plant.file.inputs.items():
            if signal.delay in plant.plain:
                raise KeyProblem(f"inputs.{name}.delay", 'method "bank" cannot learn it; use "joint"')
        Kalman.check(plant)
        if not (grids := _grids(plant)):
            raise KeyProblem(
                "parameters", 'method "bank" needs a parameter with a grid = { from, to, nodes }'
            )
        points, most = (
            math.prod(map(len, grids.values())),
            min(MAX_BANK_POINTS, MAX_BANK_NUMBERS // len(plant.variables) ** 2),
        )
        if points > most:
            raise KeyProblem(
                "parameters", f"the grids make {points:,} points; the limit for this plant is {most:,}"
            )
        for name, parameter in plant.plain.items():
            if not isinstance(parameter.drift, float) or (name in grids and parameter.drift):
                problem = (
                    'under "bank" a parameter with a grid follows change by estimator.forgetting, '
                    "and others by a constant drift"
                )
                raise KeyProblem(f"parameters.{name}.drift", problem)
        if isinstance(plant.file.estimator.forgetting, VariableForgetting):
            raise KeyProblem("estimator.forgetting", 'method "bank" takes a constant factor')

    @classmethod
    def structure(cls, plant: Plant) -> dict[str, Any]:
        return {f"parameters.{name}.grid": values for name, values in _grids(plant).items()}

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        bank, n, self._grids = self.work.bank, len(plant.variables), _grids(plant)
        self._shape = tuple(map(len, self._grids.values()))
        bank.belief, bank.n_axes = DERIVED + len(plant.equations.derived), len(self._grids)
        self._filters, self._priors = np.zeros((2, math.prod(self._shape), bank.belief + n + n * n))
        self._weights = np.zeros((1, len(self._filters)))
        bank.filters.point_at(self._filters)
        bank.priors.point_at(self._priors)
        bank.weights.point_at(self._weights)
        for a, (axis, (name, values)) in enumerate(zip(bank.grid, self._grids.items(), strict=False)):
            axis.variable, axis.size = plant.variables.index(name), len(values)
            axis.stride, axis.lowest, axis.highest = math.prod(self._shape[a + 1 :]), values[0], values[-1]
        self._tune()
        self.recall(self.prior())

    def _tune(self) -> None:
        super()._tune()
        self.work.sigma.stages.needed = 0
        options = self.plant.file.estimator
        assert isinstance(options.forgetting, float)
        self.work.bank.forgetting, self.work.bank.refine = options.forgetting, options.refine
        if options.forgetting < 1:  # it keeps little to set against a sensor that has changed
            self.model.patience = min(max(1 / (1 - options.forgetting), 2 * RUN), PATIENCE)
            for sensor in self.model.sensors[: self.model.n_sensors]:
                sensor.may_follow = True
        for table in (self._filters, self._priors):
            self._bound(table[:, self.work.bank.belief :], self.model.n_variables)

    def _nodes(self) -> list[Floats]:
        return [axis.nodes[: axis.size] for axis in self.work.bank.grid[: len(self._grids)]]

    def _parts(self, copy: Floats | None = None) -> tuple[Floats, Floats]:
        """Every point's x and P: now, or in a copy of the filters."""
        filters = self._filters if copy is None else copy
        n, beliefs = self.model.n_variables, filters[:, self.work.bank.belief :]
        return beliefs[:, :n], beliefs[:, n:].reshape(-1, n, n)

    def _probabilities(self, copy: Floats | None = None) -> Floats:
        logarithms = (self._filters if copy is None else copy)[:, LOG_WEIGHT]
        weights = np.exp(logarithms - logarithms.max())
        return np.asarray(weights / weights.sum())

    def prior(self) -> Memory:
        return replace(super().prior(), extra={"structure": self._grids})

    def memory(self) -> Memory:
        return self._snapshot(np.empty(self._bulk()))()

    def _bulk(self) -> tuple[int, ...]:
        return self._filters.shape

    def _snapshot(self, room: Floats) -> Callable[[], Memory]:
        room[:] = self._filters
        (x, P), plain = self._parts(room), slice(self.model.n_states, None)
        blank, nodes_now = self._remembered(), [nodes.copy() for nodes in self._nodes()]
        variables = [axis.variable for axis in self.work.bank.grid[: len(nodes_now)]]
        extra: dict[str, Any] = {"structure": self._grids}
        if not self.model.pinned:
            extra |= {"variables": self.plant.outputs, "nodes": nodes_now, "filters": room}

        def finish() -> Memory:
            weights = self._probabilities(room)
            mean = x[0] + weights @ (x - x[0])  # exact where all points agree, as on a fixed parameter
            covariance = (x - mean).T * weights @ (x - mean) + np.einsum("p,pij->ij", weights, P)
            for variable, nodes in zip(variables, nodes_now, strict=True):  # no finer than the grid
                covariance[variable, variable] += np.diff(nodes).mean() ** 2 / 12
            return replace(blank, mean=mean[plain], covariance=covariance[plain, plain], extra=extra)

        return finish

    def _load(self, memory: Memory) -> None:
        saved = memory.extra.get("structure"), memory.extra.get("variables")
        if saved == (self._grids, self.plant.outputs):
            self._filters[:] = memory.extra["filters"]
            for nodes, values in zip(self._nodes(), memory.extra["nodes"], strict=True):
                nodes[:] = values
        else:
            self._spread_over_grid(memory)
        x, bank = self._parts()[0], self.work.bank
        self._bound(x, self.model.n_variables)
        self._priors[:] = self._filters
        self.work.report.values[: self.model.n_variables] = self._probabilities() @ x
        bank.gridded, bank.weighed = self._mask_of(self._grids) & ~self.model.pinned, False

    def _spread_over_grid(self, memory: Memory) -> None:
        """Weigh the points by a Gaussian. Along a pinned parameter's axis they all take its value."""
        (x, P), plain = self._parts(), slice(self.model.n_states, None)
        states, pinned = slice(self.model.n_states), self.names_in(self.model.pinned)
        weights, state_mean = self._probabilities(), self._probabilities() @ x[:, states]
        spread = x[:, states] - state_mean
        state_covariance = spread.T * weights @ spread + np.einsum("p,pij->ij", weights, P[:, states, states])
        self._filters[:] = 0.0
        x[:, states], P[:, states, states] = state_mean, state_covariance
        x[:, plain], P[:, plain, plain] = memory.mean, memory.covariance
        for (name, values), nodes in zip(self._grids.items(), self._nodes(), strict=True):
            nodes[:] = memory.mean[memory.entries[name].part] if name in pinned else values
        for name, mesh in zip(self._grids, np.meshgrid(*self._nodes(), indexing="ij"), strict=True):
            if name not in pinned:
                i, place = self.plant.variables.index(name), mesh.ravel()
                self._filters[:, LOG_WEIGHT] -= 0.5 * (place - x[:, i]) ** 2 / P[:, i, i]
                self._filters[:, LOG_PRIOR] -= (
                    0.5 * (place - self.model.initial[i]) ** 2 / self.model.initial_variance[i]
                )
                x[:, i], P[:, i, :], P[:, :, i] = place, 0.0, 0.0

    def posterior(self) -> dict[str, Any]:
        weights = self._probabilities()
        joint, derived = weights.reshape(self._shape), {}
        for k, name in enumerate(self.plant.equations.derived):
            values, likely = self._filters[:, DERIVED + k], weights > 1e-9
            low, high = values[likely].min(), values[likely].max()
            margin = 1e-9 * max(abs(low), abs(high)) or 1e-9
            shares, edges = np.histogram(values, BINS, (low - margin, high + margin), weights=weights)
            derived[name] = {"edges": edges.tolist(), "probabilities": shares.tolist()}
        return {
            "over": {name: nodes.tolist() for name, nodes in zip(self._grids, self._nodes(), strict=True)},
            "joint": joint.tolist(),
            "marginals": {
                name: shares.tolist() for name, shares in zip(self._grids, self._marginals(), strict=True)
            },
            "derived": derived,
        }

    def reports(self) -> list[tuple[str, dict[str, Any]]]:
        return [("posterior", self.posterior())]

    def findings(self) -> Iterator[Finding]:
        yield from unstable(self.work.sigma.stages.needed, self.plant)
        for (name, grid), shares, nodes in zip(
            self._grids.items(), self._marginals(), self._nodes(), strict=True
        ):
            likeliest = nodes[np.argmax(shares)]
            if shares.max() > 0.5 and likeliest in (grid[0], grid[-1]) and len(grid) > 2:
                text = f"{name} is at the end of its grid; the truth may lie beyond"
                yield Finding("grid_end", name, float(likeliest), text)
            elif shares.max() > 0.99:
                text = (
                    f"{name} rests on one point of its grid, so its sd is too small; "
                    "use refine = true or more nodes"
                )
                yield Finding("grid_coarse", name, float(likeliest), text)

    def _marginals(self) -> list[Floats]:
        joint = self._probabilities().reshape(self._shape)
        return [joint.sum(tuple(set(range(joint.ndim)) - {a})) for a in range(joint.ndim)]
