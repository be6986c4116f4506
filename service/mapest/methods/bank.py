"""The Bayes bank: one filter per point of a grid of parameters."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem
from mapest.kernels import method_layouts as layout
from mapest.kernels.bank import run_bank
from mapest.limits import MAX_BANK_NUMBERS, MAX_BANK_POINTS
from mapest.maps.map import Floats
from mapest.memory.memory import Memory
from mapest.methods.base import Method, mask, point_at, refuse_maps
from mapest.methods.kalman import Kalman
from mapest.plant import Plant
from mapest.plant.options import VariableForgetting

BINS = 40


def _grids(plant: Plant) -> dict[str, list[float]]:
    return {
        name: parameter.grid_values
        for name, parameter in plant.plain.items()
        if parameter.grid and parameter.sd
    }


class Bank(Method):
    WORKSPACE = layout.BANK
    KERNEL = run_bank

    @classmethod
    def check(cls, plant: Plant) -> None:
        refuse_maps(plant)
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
        w, n, self._grids = self.w, len(plant.variables), _grids(plant)
        self._shape = tuple(map(len, self._grids.values()))
        self._first = layout.DERIVED + len(plant.outputs) - n
        self._filters, self._priors = np.zeros((2, math.prod(self._shape), self._first + n + n * n))
        self._weights = np.zeros((1, len(self._filters)))
        for field, table in (
            ("filters", self._filters),
            ("priors", self._priors),
            ("weights", self._weights),
        ):
            point_at(w[field], table)
        w["spread"], w["conditional"] = math.sqrt(max(n, 3)), bool(plant.equations.conditions)
        w["n_axes"], w["gridded"] = len(self._grids), mask(plant.variables, self._grids)
        for a, (axis, (name, values)) in enumerate(zip(w["grid"], self._grids.items(), strict=False)):
            axis["variable"], axis["size"], axis["stride"] = (
                plant.variables.index(name),
                len(values),
                math.prod(self._shape[a + 1 :]),
            )
            axis["lowest"], axis["highest"] = values[0], values[-1]
        self.retune(plant)
        self.recall(self.prior())

    def retune(self, plant: Plant) -> None:
        super().retune(plant)
        self.w["forgetting"], self.w["refine"] = plant.file.estimator.forgetting, plant.file.estimator.refine
        for i, parameter in enumerate(plant.plain.values(), len(plant.file.states)):
            self.w["process_noise"][i] = parameter.drift**2 * plant.step  # type: ignore[operator]

    def _nodes(self) -> list[Floats]:
        return [axis["nodes"][: axis["size"]] for axis in self.w["grid"][: len(self._grids)]]

    def _parts(self) -> tuple[Floats, Floats]:
        """Every point's x and P."""
        n = len(self.plant.variables)
        return self._filters[:, self._first : self._first + n], self._filters[:, self._first + n :].reshape(
            -1, n, n
        )

    def _probabilities(self) -> Floats:
        weights = np.exp(self._filters[:, layout.LOG_WEIGHT] - self._filters[:, layout.LOG_WEIGHT].max())
        return np.asarray(weights / weights.sum())

    def prior(self) -> Memory:
        return replace(super().prior(), extra={"structure": self._grids})

    def memory(self) -> Memory:
        (x, P), weights, plain = (
            self._parts(),
            self._probabilities(),
            slice(len(self.plant.file.states), None),
        )
        mean = weights @ x
        covariance = (x - mean).T * weights @ (x - mean) + np.einsum("p,pij->ij", weights, P)
        for axis, nodes in zip(self.w["grid"], self._nodes(), strict=False):  # no finer than the grid itself
            covariance[axis["variable"], axis["variable"]] += np.diff(nodes).mean() ** 2 / 12
        extra = {
            "structure": self._grids,
            "variables": self.plant.outputs,
            "nodes": [nodes.copy() for nodes in self._nodes()],
            "filters": self._filters.copy(),
        }
        return replace(self._remembered(), mean=mean[plain], covariance=covariance[plain, plain], extra=extra)

    def recall(self, memory: Memory) -> None:
        (x, P), n_states = self._parts(), len(self.plant.file.states)
        fits = (memory.extra.get("structure"), memory.extra.get("variables")) == (
            self._grids,
            self.plant.outputs,
        )
        for nodes, values in zip(
            self._nodes(), memory.extra["nodes"] if fits else self._grids.values(), strict=True
        ):
            nodes[:] = values
        if fits:
            self._filters[:] = memory.extra["filters"]
        else:
            self._filters[:] = 0.0
            x[:, n_states:], P[:, n_states:, n_states:] = memory.mean, memory.covariance
            for name, values in zip(self._grids, np.meshgrid(*self._nodes(), indexing="ij"), strict=True):
                i, parameter = self.plant.variables.index(name), self.plant.plain[name]
                self._filters[:, layout.LOG_WEIGHT] -= 0.5 * (values.ravel() - x[:, i]) ** 2 / P[:, i, i]
                self._filters[:, layout.LOG_PRIOR] -= (
                    0.5 * ((values.ravel() - np.asarray(parameter.initial)) / (parameter.sd or 1.0)) ** 2
                )
                x[:, i], P[:, i, :], P[:, :, i] = values.ravel(), 0.0, 0.0
        self.w["values"][: len(self.plant.variables)], self.w["taught"] = self._probabilities() @ x, 0
        self._resume(memory)

    def posterior(self) -> dict[str, Any]:
        weights = self._probabilities()
        joint, derived = weights.reshape(self._shape), {}
        for k, name in enumerate(self.plant.equations.derived):
            values, likely = self._filters[:, layout.DERIVED + k], weights > 1e-9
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

    def reasons(self) -> Iterator[str]:
        for (name, grid), shares, nodes in zip(
            self._grids.items(), self._marginals(), self._nodes(), strict=True
        ):
            likeliest = nodes[np.argmax(shares)]
            if shares.max() > 0.5 and likeliest in (grid[0], grid[-1]) and len(grid) > 2:
                yield f"{name} is at the end of its grid; the truth may lie beyond"
            elif shares.max() > 0.99:
                yield (
                    f"{name} rests on one point of its grid, so its sd is too small; "
                    "use refine = true or more nodes"
                )

    def _marginals(self) -> list[Floats]:
        joint = self._probabilities().reshape(self._shape)
        return [joint.sum(tuple(set(range(joint.ndim)) - {a})) for a in range(joint.ndim)]
