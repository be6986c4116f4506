"""The advice that commands and reports give about a fit, a log or a map."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mapest.estimator import Estimator
from mapest.findings import MISFITS, NOTES
from mapest.maps.map import Map
from mapest.methods.pauses import pauses
from mapest.plant import Plant

VERDICTS_ON_FIT = {
    "unknown": "The fit is unknown: the model has not been checked against this log.",
    "good": "The fit is good: the errors show no sign that the model is wrong.",
    "poor": "The fit is poor: the estimates may be off by more than their bands.",
}


def listed(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def unit_of(plant: Plant, name: str) -> str:
    """A named expression has none, unless a sensor shares its name."""
    return plant.units.get(name, "")


def on_failures(plant: Plant) -> str:
    """What to try when the equations give no finite result."""
    substeps = plant.file.estimator.substeps
    fixed = "" if substeps == "auto" else f', and try substeps = "auto", as {substeps} may be too few'
    return f"check min and max{fixed}"


def _place(node: dict[str, float]) -> str:
    return ", ".join(f"{axis} = {value:.4g}" for axis, value in node.items())


def on_confounded_load(entry: dict[str, Any]) -> Iterator[str]:
    load, steady, chart, logged = entry["load"], entry["steady"], entry["map"], "sd" in entry
    what = f"steady part of {load}" if steady == load else f"mean of {load}, {steady},"
    if logged:
        yield (
            f"In this log the {what} can hardly be told from the level of {chart}: {steady} keeps an sd of "
            f"{entry['sd']:.3g}, which would be {entry['sd_if_map_known']:.3g} if the map were known."
        )
    else:
        yield f"At any one operating point, the {what} cannot be told from the level of {chart}."
    if sensors := [
        each["reads"] + (f" with a noise of {each['noise']:g}" if logged else "") for each in entry["sensors"]
    ]:
        yield f"  A sensor that reads {listed(sensors, 'or')} would settle it."
    if nodes := [_place(each["at"]) for each in entry["nodes"]]:
        yield (
            f"  One fixed node of {chart} would settle it, if you know its value: "
            f"sd = 0 at {' or at '.join(nodes)}."
        )
    if not logged:
        yield "  A fixed node settles it only where the plant runs under load. With a log, check names one."
    elif not (sensors or nodes):
        yield "  No single sensor or fixed node that was tried would settle it. Move the plant further."


def on_information(information: dict[str, Any]) -> Iterator[str]:
    for name, found in information["parameters"].items():
        nodes = found.get("uninformed_nodes", [])
        if not found["informed"] and not any(name in group for group in information["confounded"]):
            yield f"This log says little about {name}."
        elif found["informed"] and nodes:
            places = "; ".join(map(_place, nodes[:6]))
            yield (
                f"This log says little about {len(nodes)} node(s) of {name}: "
                f"{places}{'; ...' * (len(nodes) > 6)}."
            )
    for group in information["confounded"]:
        yield (
            f"{listed(group)} are confounded: the log fixes a combination of them, not each. "
            "Fix one with sd = 0."
        )


def on_fit(summary: dict[str, Any]) -> Iterator[str]:
    if len(summary["minima"]) > 1:
        yield (
            f"{len(summary['minima'])} points of the grid fit equally well. "
            "The fit starts from the one nearest the initial values."
        )
    yield from on_information(summary)


def on_visits(plant: Plant, chart: Map) -> Iterator[str]:
    visited = chart.visits >= 1
    if not visited.any():
        yield f"Nothing was learned about {chart.name}."
        return
    within = np.ones_like(visited)
    visited |= chart.node_sd == 0  # a fixed node needs no visit
    for place, (axis, nodes) in enumerate(chart.over.items()):
        if axis in chart.periods:
            continue
        unit = unit_of(plant, axis)
        seen = nodes[visited.any(axis=tuple(set(range(visited.ndim)) - {place}))]
        for side, edge, beyond in (
            ("below", seen[0], nodes < seen[0]),
            ("above", seen[-1], nodes > seen[-1]),
        ):
            if beyond.any():
                within[(slice(None),) * place + (beyond,)] = False
                yield (
                    f"{chart.name}: nodes {side} {f'{edge:.4g} {unit}'.strip()} of {axis} were never visited."
                )
    if holes := np.count_nonzero(within & ~visited):
        yield (
            f"{chart.name}: {holes} node(s) among the others were never visited. Use fewer nodes, "
            "or curvature_sd."
        )


def duration(seconds: float) -> str:
    units = (("d", 86400), ("h", 3600), ("min", 60))
    unit, size = next(((unit, size) for unit, size in units if seconds >= 2 * size), ("s", 1))
    count = seconds / size
    return f"{count:,.0f} {unit}" if count >= 100 else f"{count:.3g} {unit}"


def on_pauses(estimator: Estimator) -> Iterator[str]:
    paused, steps = pauses(estimator.method), estimator.health()["counters"]["steps"]
    if paused["seconds"]:
        causes = "; ".join(f"{duration(seconds)} as {cause}" for cause, seconds in paused["causes"].items())
        share = paused["seconds"] / (steps * estimator.plant.step)
        yield f"Learning was paused for {duration(paused['seconds'])}, {share:.1%} of the time: {causes}."


def on_replay(estimator: Estimator) -> Iterator[str]:
    health = estimator.health()
    counters, steps = health["counters"], health["counters"]["steps"]
    findings = health["findings"]
    yield VERDICTS_ON_FIT[health["fit"]]
    for found in findings:
        if found["code"] in (*MISFITS, *NOTES):
            yield f"Finding {found['code']}: {found['text']}."
    if counters["failures"]:
        yield (
            f"The equations gave no finite result in {counters['failures']:,} steps; "
            f"{on_failures(estimator.plant)}."
        )
    for name, sensor in health["sensors"].items():
        if sensor["rejected"] > 0.01 * steps:
            # Where a finding names the cause, tuning the noise would only hide it.
            explained = health["fit"] == "poor" or any(
                found["signal"] == name and found["code"] in ("noise", "jump") for found in findings
            )
            remedy = "" if explained else " Unless the sensor was faulty, run mapest tune."
            yield f"{sensor['rejected'] / steps:.1%} of the readings of {name} were rejected.{remedy}"
        for verdict in ("stuck", "out_of_range", "missing"):
            if sensor[verdict] > 0.01 * steps:
                skips = verdict == "missing" and estimator.plant.signals[name].max_delay
                note = " That includes those which its dead time skips when the flow rises." if skips else ""
                yield (
                    f"Sensor {name} was {verdict.replace('_', ' ')} in {sensor[verdict] / steps:.0%} of "
                    f"the steps.{note}"
                )
    yield from on_pauses(estimator)
    if counters["restarts"]:
        effect = " The states started afresh each time." if estimator.plant.file.states else ""
        count = counters["restarts"]
        yield f"The log has {count:,} gap(s) of over max_gap steps or jumps of the clock.{effect}"
    if counters["late"]:
        yield f"{counters['late']:,} rows were late, and were dropped."
    for name in estimator.map_names:
        yield from on_visits(estimator.plant, estimator.map(name))
    for found in findings:
        if found["code"] not in (*MISFITS, *NOTES):
            yield f"At the end of the log: {found['text']}."


def on_free_run(plant: Plant, scores: dict[str, dict[str, Any]]) -> Iterator[str]:
    for name, found in scores.items():
        sensor = plant.file.sensors[name]
        noise = sensor.fixed_noise and math.hypot(sensor.fixed_noise, sensor.coarseness)
        if found["failed"]:
            yield f"The free run broke down, so {name} has no score; {on_failures(plant)}."
        elif found["rmse"] and noise and found["rmse"] > 2 * noise:
            offset = ", and mostly to one side" if abs(found["bias"]) > 0.7 * found["rmse"] else ""
            yield (
                f"The free run misses {name} by {found['rmse'] / noise:.1f} times its noise{offset}. "
                "That is the model's error."
            )
        elif found["rmse"] and noise:
            yield f"The free run follows {name} about as closely as its noise allows."
