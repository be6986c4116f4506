"""How well a log determines each parameter, and which parameters it cannot tell apart."""

from itertools import combinations
from typing import Any

import numpy as np

from mapest.offline.fit.model import Model
from mapest.offline.fit.refine import Fit, Problem
from mapest.offline.fit.several import replayed, without_trials
from mapest.offline.logs import Batch

INFORMED = 0.5  # the log at least halves the prior's standard deviation
CONFOUNDED = 100.0  # a parameter is confounded if knowing the others would divide its variance by this


def fit_from_one_pass(model: Model, log: Batch) -> tuple[Fit, float]:
    """Run the joint filter over the log once. Returns the covariance of a fit at the filter's final values,
    and the worst sensor's RMS innovation there, in standard deviations."""
    unknowns, plant = model.start.copy(), model.plant
    if all(sensor.noise for sensor in plant.file.sensors.values()) and all(
        s.sd is not None for s in plant.file.states.values()
    ):
        estimator = without_trials(plant.with_method("joint"))  # the fit has no disturbance either
        replayed(estimator, log)
        unknowns[model.n_states :] = estimator.method.memory().mean
    problem = Problem(model, free_run=False, names=[*plant.plain, *plant.maps])
    problem.weigh(unknowns, trust_noise=True)
    misfit = max(float(np.sqrt(np.mean(row**2))) for row in problem.errors(unknowns) if len(row))
    return problem.fit_at(unknowns), misfit


def describe_information(model: Model, fit: Fit) -> dict[str, Any]:
    sd = np.sqrt(fit.covariance.diagonal())
    parameters: dict[str, Any] = {}
    for name, parameter in model.plant.file.parameters.items():
        if parameter.largest_sd:
            nodes = slice(model.parts[name].start, model.parts[name].start + int(np.prod(parameter.shape)))
            free, informed = model.sd[nodes] > 0, sd[nodes] < INFORMED * model.sd[nodes]
            parameters[name] = {
                "informed": bool(informed.any()),
                "sd_ratio": float(np.median(sd[nodes][free] / model.sd[nodes][free])),
            }
            if parameter.over:
                places = np.argwhere((free & ~informed).reshape(parameter.shape))
                parameters[name]["uninformed_nodes"] = [
                    {axis: values[i] for (axis, values), i in zip(parameter.axes.items(), place, strict=True)}
                    for place in places
                ]
    return {"parameters": parameters, "confounded": _confounded(model, fit, list(parameters))}


def _confounded(model: Model, fit: Fit, names: list[str]) -> list[list[str]]:
    """Groups of parameters of which the log determines a combination far better than each member alone."""
    if len(names) < 2:
        return []
    parts = {name: model.parts[name] for name in names}
    places = {name: part.start + np.flatnonzero(model.sd[part]) for name, part in parts.items()}
    sd = np.sqrt(fit.covariance.diagonal())

    def inflation(name: str, others: list[str]) -> float:
        both = np.concatenate([places[name], *(places[other] for other in others)])
        correlation, own = (
            fit.covariance[np.ix_(both, both)] / np.outer(sd[both], sd[both]),
            len(places[name]),
        )
        given = np.linalg.inv(
            np.linalg.pinv(correlation, rcond=1e-15, hermitian=True)[:own, :own] + 1e-9 * np.eye(own)
        )
        return float(np.max(1 / np.maximum(given.diagonal(), 1e-15)))

    # Only poorly determined parameters count: correlation does no harm while the errors are small.
    loose = [name for name in names if np.min(sd[places[name]] / model.sd[places[name]]) > INFORMED]
    tied = [
        name for name in loose if inflation(name, [other for other in names if other != name]) > CONFOUNDED
    ]
    groups = [{name} for name in tied]
    for one, other in combinations(names, 2):
        block = fit.covariance[np.ix_(places[one], places[other])] / np.outer(
            sd[places[one]], sd[places[other]]
        )
        if (one in tied or other in tied) and np.abs(block).max() > 0.3:
            touched = [group for group in groups if group & {one, other}]
            groups = [group for group in groups if group not in touched] + [
                set().union({one, other}, *touched)
            ]
    return [[name for name in names if name in group] for group in groups if len(group) > 1]
