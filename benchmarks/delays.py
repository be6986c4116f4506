"""The reference scenario with a dead time or a lag."""

from typing import Any

import numpy as np

from benchmarks.reference import pump_log, variant
from benchmarks.report import at_most
from mapest import Estimator
from mapest.plant import Plant
from mapest_sim.scores import VOLTAGES, map_error

SAMPLES = 6000
METHODS = ("dual", "joint")
SIGNALS = {"input": ("inputs", "voltage"), "gauge": ("sensors", "gauge")}


def pump(method: str, place: str, keys: dict[str, Any], **parameters: Any) -> Estimator:
    """The shipped pump, with more keys on its input or its gauge, and more parameters."""
    plant, (table, name) = variant("pump"), SIGNALS[place]
    data = plant.data | {table: {name: plant.data[table][name] | keys}}
    return Estimator(Plant(data | {"parameters": data["parameters"] | parameters}, plant.path, method))


def error(estimator: Estimator) -> float:
    return 100 * map_error(estimator.map("gain")(VOLTAGES))


def median_errors(seeds, place="input", **keys):
    """Under each method, for a plant that has what `keys` declare."""
    errors = {method: [] for method in METHODS}
    for seed in seeds:
        log = pump_log(seed, SAMPLES, **{f"{place}_{key}": seconds for key, seconds in keys.items()})
        for method in METHODS:
            (estimator := pump(method, place, keys)).run(log)
            errors[method].append(error(estimator))
    return np.median(list(errors.values()), axis=1)


def declared(seeds):
    clean = median_errors(seeds)
    yield "nothing: map error %", "", *clean, ""
    for key, seconds in (("delay", 2.5), ("delay", 8), ("delay", 300), ("lag", 4)):
        for place in SIGNALS:
            ratios = median_errors(seeds, place, **{key: seconds}) / clean
            yield f"`{key}` on the {place}", f"{seconds:g}", *ratios, at_most(max(ratios), 1.5)[1]


def learned(seeds):
    for place in SIGNALS:
        logs = [pump_log(seed, SAMPLES, **{f"{place}_delay": 3}) for seed in seeds]
        for method in METHODS:
            misses, errors = [], []
            for log in logs:
                estimator = pump(method, place, {"delay": "wait"}, wait={"initial": 0, "sd": 3, "max": 10})
                misses.append(abs(estimator.run(log)["wait"][-1] - 3))
                errors.append(error(estimator))
            worst = at_most(max(misses), 0.2) if method == "joint" else (max(misses), "")
            yield f"on the {place}, {method}", np.median(misses), *worst, np.median(errors)
