"""Fitting a plant's parameters to a log: a search, then least squares on everything."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from mapest.errors import InputError, MapestError
from mapest.maps.map import Floats, Map
from mapest.maps.scale import shown, shown_sd
from mapest.memory.memory import Memory
from mapest.offline.fit.information import describe_information
from mapest.offline.fit.model import Model
from mapest.offline.fit.observability import Observability
from mapest.offline.fit.predict import score, score_each, table_of
from mapest.offline.fit.refine import Fit, Problem
from mapest.offline.fit.search import Surface, search
from mapest.offline.fit.spikes import unwrapped, without_spikes
from mapest.offline.fit.stability import too_few
from mapest.offline.fit.steps import Steps, on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.plant.curves import curve_files, self_contained
from mapest.plant.parameter import Parameter

log = logging.getLogger(__name__)
CANDIDATES = 6  # grid points to validate from each of the rankings in `Surface.best`
EQUAL = 6.0  # difference in χ² within which two minima are equally good
EXPLAINS = 0.5  # a free run that explains less than this share of the variance is not fitted
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Identified:
    model: Model
    surface: Surface
    minima: list[Floats]
    """The unknowns at each equally good point of the grid."""
    fit: Fit
    free_run: bool

    def values(self, name: str, unknowns: Floats) -> Any:
        """One quantity's part of a vector of unknowns, in its own unit: a number, or a map's nested lists.

        With several logs, a state has a list with a value for each.
        """
        return shown(self._scale(name), self._nodes(name, unknowns)).tolist()

    def standard_errors(self, name: str) -> Any:
        mean, variance = (self._nodes(name, v) for v in (self.fit.unknowns, self.fit.covariance.diagonal()))
        return shown_sd(self._scale(name), mean, np.sqrt(variance)).tolist()

    def _scale(self, name: str) -> str:
        return entry.scale if (entry := self.model.prior.entries.get(name)) else "linear"

    def _nodes(self, name: str, vector: Floats) -> Floats:
        shape = chart.shape if (chart := self.model.plant.maps.get(name)) else ()
        if self._per_log(name):
            return vector[self.model.parts[name]]
        return vector[self.model.parts[name]][: math.prod(shape)].reshape(shape)

    def _per_log(self, name: str) -> bool:
        return self.model.steps.seams.several and name in self.model.plant.file.states

    def scalars(self) -> Iterator[tuple[str, str, float, float, float]]:
        """For all but the maps: the name, a label that names the log too, the first guess, the fit and its
        standard error."""
        model = self.model
        for name in (name for name in model.parts if name not in model.plant.maps):
            labels = (
                [f"{name} in {log}" for log in model.steps.seams.names] if self._per_log(name) else [name]
            )
            guess, fit = self.values(name, model.start), self.values(name, self.fit.unknowns)
            numbers = np.column_stack([guess, fit, self.standard_errors(name)]).tolist()
            for label, (first, value, error) in zip(labels, numbers, strict=True):
                yield name, label, first, value, error

    def map(self, name: str) -> Map:
        return _as_memory(self.model, self.fit).map(name, self.model.plant)

    @cached_property
    def simulation(self) -> dict[str, Floats]:
        """The free run of the fitted model over the log, with a row per step."""
        return table_of(self.model, self.fit.unknowns, 0)

    def scores(self) -> dict[str, dict[str, Any]]:
        return score(self.model.plant, self.simulation)

    def summary(self) -> dict[str, Any]:
        model, fit, plant = self.model, self.fit, self.model.plant
        listed = [name for name in [*self.surface.grid, *self.surface.augmented] if name in plant.plain]
        each = score_each(plant, self.simulation, model.steps.seams)
        logs = [{"log": log, "rmse": {name: s["rmse"] for name, s in of.items()}} for log, of in each.items()]
        return (
            {
                "augmented": self.surface.augmented,
                "searched": list(self.surface.grid),
                "minima": [
                    {name: self.values(name, unknowns) for name in listed} for unknowns in self.minima
                ],
                "fitted_to": "simulation" if self.free_run else "filter",
                "values": {name: self.values(name, fit.unknowns) for name in model.parts},
                "standard_errors": {name: self.standard_errors(name) for name in model.parts},
                "rmse": {name: s["rmse"] for name, s in self.scores().items()},
            }
            | describe_information(model, fit)
            | ({"logs": logs} if logs else {})
        )

    def changes(self) -> dict[tuple[str, ...], Any]:
        """The keys of the plant file that the fit sets. Several logs have no one initial state to set, and a
        disturbance starts at its mean."""
        plant, changes = self.model.plant, dict[tuple[str, ...], Any]()
        for name, part in self.model.parts.items():
            if self.model.sd[part].any() and not self._per_log(name) and name not in plant.disturbances:
                changes["states" if name in plant.file.states else "parameters", name, "initial"] = (
                    self.values(name, self.fit.unknowns)
                )
        for name, parameter in (plant.plain | plant.maps).items():
            if parameter.scale == "log" and parameter.largest_sd:
                changes["parameters", name, "sd"] = _same_factor(
                    parameter, self.values(name, self.fit.unknowns)
                )
        for name, chart in plant.maps.items():
            if (slopes := self.map(name).slopes) is not None:
                changes["parameters", name, "slopes"] = slopes.tolist()
            if chart.slope_sd or chart.curvature_sd:
                changes["parameters", name, "smooth_initial"] = False
        return changes


def _same_factor(parameter: Parameter, fitted: Any) -> Any:
    """The `sd` that leaves a log-scale parameter known to the same factor around its fitted values."""
    growth = np.divide(fitted, np.reshape(parameter.initial_values, parameter.shape))
    sd = np.array(parameter.sd)
    return (sd * (growth if sd.ndim else np.exp(np.log(growth).mean()))).tolist()


def _as_memory(model: Model, fit: Fit) -> Memory:
    """The fitted parameters. The arrays are views of the fit's."""
    n = model.n_states
    return replace(model.prior, mean=fit.unknowns[n:], covariance=fit.covariance[n:, n:])


def _monotone(model: Model, fit: Fit) -> Fit:
    """`fit`, with each monotone map moved to the nearest one that obeys."""
    result = replace(fit, unknowns=fit.unknowns.copy())
    _as_memory(model, result).constrain(model.prior.entries)
    return result


def identify(
    plant: Plant,
    log_: Batch,
    progress: Progress,
    prefilter: int = 0,
    fit_to: str = "auto",
    scheduler: str | None = None,
) -> Identified:
    if curve_files(plant.data):  # a worker of a cluster builds the plant anew, and may not have the files
        plant = Plant(self_contained(plant.data, plant.file), plant.path, plant.method_override)
    model = Model(plant, on_steps(plant, without_spikes(plant, log_)))
    if not model.sd[model.n_states :].any():
        raise InputError(f"{plant.path}: parameters: there is none to fit; give one an sd above 0")
    whole = Problem(model, free_run=fit_to != "filter")
    grid, augmented = _divide(model)
    searched = Model(plant, _averaged(plant, model.steps, prefilter)) if prefilter else model
    surface = search(
        searched, grid, augmented, lambda done, total: progress("search", done, total), scheduler
    )
    minima = _equal_minima(model, surface, progress)

    def refined(problem: Problem, start: Floats, stage: str) -> Floats:
        progress(stage, 0, 1)
        result = problem.solve(start)
        progress(stage, 1, 1)
        return result

    # Fit the filter's one-step errors first. The readings keep correcting its states, so this fit converges
    # from a worse start than that of a free run.
    by_filter = Problem(model, free_run=False)
    filtered = refined(by_filter, minima[0], "fit of the filter")
    if surface.grid or model.n_states:
        # A wide prior can lead the search's EKF astray, so a second start does without it.
        second = surface.unknowns(model, surface.best_by_filter) if surface.grid else model.start
        other, judge = Problem(model, False).solve(second), Problem(model, False)
        filtered = other if judge.misfit(other) < 0.95 * judge.misfit(filtered) else filtered
        by_filter.weigh(filtered)
    final, unknowns = by_filter, filtered
    if fit_to != "filter":
        judge = Problem(model, True)
        # Without states, the filter is a free run already.
        starts = (filtered, minima[0]) if model.n_states or surface.grid else ()
        fits = [refined(Problem(model, True), start, "fit of the free run") for start in starts] or [filtered]
        simulated = min(fits, key=judge.misfit)
        whole.weigh(simulated)
        if fit_to == "simulation" or explained(model, whole, simulated) > EXPLAINS:
            final, unknowns = whole, simulated
        else:
            log.warning(
                "a free run does not follow this log, so the filter's one-step predictions are fitted instead"
            )
    _require_a_fit(model, final, unknowns)
    if needed := max(model.needed, searched.needed):
        log.warning("%s", too_few(plant, needed, "for some values that were tried, so the fit avoids those"))
    return Identified(model, surface, minima, _monotone(model, final.fit_at(unknowns)), final is whole)


def _require_a_fit(model: Model, problem: Problem, unknowns: Floats) -> None:
    """Refuse the result of a run that broke down, or of an optimiser that could not leave the first guess."""
    if problem.breaks(unknowns):
        raise _breakdown(model, "with the best values that were found")
    if np.allclose(unknowns, model.start, rtol=1e-4, atol=1e-9 * model.sd) and problem.unfinished(unknowns):
        if model.needed:
            raise _breakdown(model, "near the first guess")
        raise MapestError(
            f"{model.plant.path}: the optimiser could not leave the first guess, although that is not the "
            "best fit; try other initial values, or give a parameter a grid"
        )


def _breakdown(model: Model, where: str) -> MapestError:
    if needed := model.filtered(model.start).needed or model.needed:
        return MapestError(f"{model.plant.path}: {too_few(model.plant, needed, 'on this log')}")
    return MapestError(
        f"{model.plant.path}: the equations give no finite result on this log, or one that is over a million "
        f"times the noise from a reading, {where}; check the initial values, min and max"
    )


def _divide(model: Model) -> tuple[dict[str, list[float]], list[str]]:
    """The grids of the parameters to search, and the names of those that the EKF estimates as extra states.

    A parameter without a grid always goes into the EKF.
    """
    parameters = {name: p for name, p in model.plant.file.parameters.items() if p.largest_sd}
    augmented = [name for name, parameter in parameters.items() if parameter.grid is None]
    if not augmented and len(parameters) > 1:
        augmented = Observability(model.plant, model.steps).largest_set(parameters)[: len(parameters) - 1]
    return {name: p.grid_values for name, p in parameters.items() if name not in augmented}, augmented


def _averaged(plant: Plant, steps: Steps, reach: int) -> Steps:
    read, sensors = np.isfinite(steps.readings), plant.file.sensors.values()
    readings = np.column_stack(list(map(unwrapped, steps.readings.T, sensors)))
    spans = steps.seams.spans(steps.t).values()
    total, count = (
        np.vstack([uniform_filter1d(array[rows], 2 * reach + 1, axis=0, mode="constant") for rows in spans])
        for array in (np.where(read, readings, 0.0), read * 1.0)
    )
    return replace(steps, readings=np.where(read, total / np.where(read, count, 1), np.nan))


def _equal_minima(model: Model, surface: Surface, progress: Progress) -> list[Floats]:
    """The unknowns at the grid points that fit equally well, nearest the prior first.

    A free run magnifies small errors in the parameters that the EKF estimated, so these are refitted at each
    point before the points are compared.
    """
    points = surface.best(CANDIDATES)
    if not points:
        raise _breakdown(model, "with any values that were tried")
    if not surface.grid:
        return [surface.unknowns(model, points[0])]
    names, polished = [*model.plant.file.states, *surface.augmented], []

    def polish(point: tuple[int, ...]) -> Floats:
        states = Problem(model, False, list(model.plant.file.states))
        start = states.solve(surface.unknowns(model, point), rounds=1)
        return Problem(model, True, names).solve(start, rounds=2)

    # A pool of its own: each fit waits for tasks on `all_cores`, so running it there could deadlock.
    with ThreadPoolExecutor(2) as pool:
        for unknowns in pool.map(polish, points):
            polished.append(unknowns)
            progress("validation", len(polished), len(points))
    judge = Problem(model, True, names)
    best = min(polished, key=judge.misfit)
    if explained(model, judge, best) < EXPLAINS:
        return [surface.unknowns(model, surface.best_by_filter)]
    judge.weigh(best)
    limit = judge.misfit(best) + EQUAL
    equal = [unknowns for unknowns in polished if judge.misfit(unknowns) <= limit]
    return sorted(
        equal,
        key=lambda unknowns: float(
            np.sum(((unknowns - model.start) / np.where(model.sd > 0, model.sd, 1)) ** 2)
        ),
    )


def explained(model: Model, problem: Problem, unknowns: Floats) -> float:
    """The share of the readings' variance, apart from sensor noise, that the model explains. The result is
    that of the worst sensor."""
    shares = [
        1 - (np.mean(errors**2) - 1) / max(np.nanvar(readings) / noise**2 - 1, 1.0)
        for errors, readings, noise in zip(
            problem.errors(unknowns), model.steps.readings.T, model.noise, strict=True
        )
        if len(errors)
    ]
    return float(min(shares))
