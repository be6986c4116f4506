"""Algorithms 1 and 2 of Backi, Gravdahl and Skogestad: an EKF at each point of a grid, then a simulation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import minimum_filter

from mapest.errors import InputError
from mapest.maps.map import Floats
from mapest.maps.scale import internal
from mapest.methods.ekf import Pass
from mapest.offline.fit.cluster import connect
from mapest.offline.fit.jacobian import all_cores
from mapest.offline.fit.model import Model

MAX_POINTS = 10_000_000
TASKS = 200
NARROWINGS = (1.0, 0.1, 0.01, 0.0)  # factors on the priors, tried in turn while the EKF breaks down
Grid = dict[str, list[float]]


@dataclass(frozen=True)
class Surface:
    """The search's results, as arrays with one dimension per searched parameter.

    A cost is the mean absolute error in units of the sensor's noise.
    """

    grid: Grid
    augmented: list[str]
    filter_cost: Floats
    simulation_cost: Floats
    means: Floats
    """The EKF's mean estimate of each augmented parameter over the last two thirds of the log, along an extra
    last dimension. It is internal, and for a map the shift from the initial values."""

    def unknowns(self, model: Model, point: tuple[int, ...]) -> Floats:
        return _shifted(model, _at(model, self.grid, point), self.augmented, self.means[point])

    @property
    def best_by_filter(self) -> tuple[int, ...]:
        return tuple(map(int, np.unravel_index(np.argmin(self.filter_cost), self.filter_cost.shape)))

    def best(self, count: int) -> list[tuple[int, ...]]:
        """The most promising points by either cost, local minima first."""
        found: list[tuple[int, ...]] = []
        for cost in (self.simulation_cost, self.filter_cost):
            lowest = cost <= minimum_filter(cost, 3, mode="nearest") if cost.ndim else np.True_
            by_cost = np.argsort(cost, axis=None)[: np.count_nonzero(np.isfinite(cost))]
            for places in (by_cost[np.ravel(lowest)[by_cost]], by_cost):
                found += [tuple(map(int, np.unravel_index(place, cost.shape))) for place in places[:count]]
        return list(dict.fromkeys(found))


def _at(model: Model, grid: Grid, point: tuple[int, ...]) -> Floats:
    unknowns = model.start.copy()
    for (name, values), index in zip(grid.items(), point, strict=True):
        unknowns[model.parts[name]] = internal(model.prior.entries[name].scale, values[index])
    return unknowns


def _shifted(model: Model, unknowns: Floats, augmented: list[str], means: Floats) -> Floats:
    for name, mean in zip(augmented, means, strict=True):
        part = model.parts[name]
        if name in model.plant.maps:
            nodes = slice(part.start, part.start + math.prod(model.plant.maps[name].shape))
            unknowns[nodes] += mean * (model.sd[nodes] > 0)
        else:
            unknowns[part] = mean
    return np.clip(unknowns, model.low, model.high)


def _cost(model: Model, run: Pass) -> float:
    """The paper's 1-norm, equation (3), of the errors before each correction."""
    readings = model.steps.readings.T
    cost = float(np.mean((np.abs(run.predicted - readings) / model.noise[:, None])[np.isfinite(readings)]))
    return cost if math.isfinite(cost) else math.inf


def evaluate(model: Model, grid: Grid, augmented: list[str], places: range) -> Floats:
    """A row for each of these points of the grid: the two costs, then the means."""
    shape, rows = [len(values) for values in grid.values()], []
    chosen = [model.plant.variables.index(name) for name in augmented]
    # The readings correct the states at first: the initial guess may be an equilibrium, which a simulation
    # would never leave.
    settle = max(len(model.steps) // (20 * len(model.spans)), 1)
    maps = model.plant.maps
    levels = [maps[name].internal.typical if name in maps else 0.0 for name in augmented]
    with np.errstate(all="ignore"):
        for place in places:
            unknowns = _at(model, grid, tuple(map(int, np.unravel_index(place, shape))))
            for narrowing in NARROWINGS if augmented else NARROWINGS[:1]:
                run = model.filtered(unknowns, augmented, bool(augmented), narrowing=narrowing)
                if math.isfinite(_cost(model, run)):
                    break
            means = run.variables[chosen, len(model.steps) // 3 :].mean(axis=1)
            means -= levels
            simulation = model.simulated(_shifted(model, unknowns, augmented, means), settle)
            rows.append([_cost(model, run), _cost(model, simulation), *means])
    return np.array(rows)


def _on_cluster(
    address: str, model: Model, grid: Grid, augmented: list[str], tasks: list[range]
) -> Iterator[Floats]:
    with connect(address) as client:
        (shared,) = client.scatter([model], broadcast=True, hash=False)
        for future in [
            client.submit(
                _evaluate_remotely, shared, (list(grid.items()), augmented), task.start, task.stop, pure=False
            )
            for task in tasks
        ]:
            yield future.result()


def _evaluate_remotely(
    model: Model, what: tuple[list[tuple[str, list[float]]], list[str]], first: int, end: int
) -> Floats:
    return evaluate(model, dict(what[0]), what[1], range(first, end))


def search(
    model: Model,
    grid: Grid,
    augmented: list[str],
    progress: Callable[[int, int], None],
    scheduler: str | None = None,
) -> Surface:
    shape = tuple(len(values) for values in grid.values())
    if (total := math.prod(shape)) > MAX_POINTS:
        raise InputError(
            f"{model.plant.path}: the grids of {', '.join(grid)} make {total:,} points; "
            f"the limit is {MAX_POINTS:,}"
        )
    size = math.ceil(total / TASKS)
    tasks = [range(first, min(first + size, total)) for first in range(0, total, size)]
    results = (
        _on_cluster(scheduler, model, grid, augmented, tasks)
        if scheduler
        else all_cores().map(partial(evaluate, model, grid, augmented), tasks)
    )
    rows = []
    for result, task in zip(results, tasks, strict=True):
        rows.append(result)
        progress(task.stop, total)
    table = np.concatenate(rows)
    return Surface(
        grid,
        augmented,
        table[:, 0].reshape(shape),
        table[:, 1].reshape(shape),
        table[:, 2:].reshape(*shape, len(augmented)),
    )
