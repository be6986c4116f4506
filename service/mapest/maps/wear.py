"""How far a parameter has moved from its baseline. A plain parameter counts as a map with one node."""

from typing import Any, NamedTuple

import numpy as np

from mapest.maps.map import Floats
from mapest.maps.scale import shown
from mapest.plant.parameter import Parameter

SIGNIFICANT = 3.0  # standard deviations
KNOWN = 0.2  # the share of its first guess's sd that a node may have left, to count as known


class Baseline(NamedTuple):
    """Internal values, one per node."""

    mean: Floats
    sd: Floats
    visits: Floats
    """Where the plant had been until then."""


def known_nodes(parameter: Parameter, baseline: Baseline) -> Floats:
    """1 for each node that was known, since learning one for the first time is not wear. Fixed nodes are 0.

    A plant that rests between two nodes fixes neither alone, so the best of those that were in use count too.
    """
    prior_sd = np.array(parameter.internal.sd_values)
    free = prior_sd > 0
    best = (baseline.sd <= 3 * baseline.sd[free].min(initial=np.inf)) & (baseline.visits > 0)
    return np.asarray(free & (best | (baseline.sd <= KNOWN * prior_sd)), dtype=float)


def shares(weights: Floats) -> Floats:
    return np.asarray(weights / (weights.sum() or 1.0))


def changes(parameter: Parameter, mean: Floats, baseline: Floats, weights: Floats) -> Floats:
    """Each node's change, in percent of the baseline's RMS. The weights add up to 1."""
    before = shown(parameter.scale, baseline)
    size = float(np.sqrt(weights @ before**2)) or parameter.largest_sd or 1.0
    return np.asarray(100 * (shown(parameter.scale, mean) - before) / size)


def measure_wear(
    parameter: Parameter, mean: Floats, sd: Floats, baseline: Baseline, use: Floats
) -> dict[str, Any]:
    """Each known node counts by its `use`, which is how much the plant has been near it of late."""
    known, use = known_nodes(parameter, baseline), shares(use) + 1e-12
    weights = shares(known * use)
    change = known * changes(parameter, mean, baseline.mean, weights)
    spread = np.maximum(np.hypot(sd, baseline.sd), 1e-12 * parameter.internal.largest_sd + 1e-300)
    worst = int(np.argmax(np.abs(change)))
    places = np.unravel_index(worst, parameter.shape)
    fixed = np.equal(parameter.internal.sd_values, 0)
    return {
        "percent": float(np.sqrt(weights @ change**2)),
        "sigmas": float(np.max(known * np.abs(mean - baseline.mean) / spread)),
        "peak_percent": float(change[worst]),
        "peak_at": {
            axis: float(nodes[i]) for (axis, nodes), i in zip(parameter.axes.items(), places, strict=True)
        },
        "covered": float(shares(use) @ (known + fixed)),
    }
