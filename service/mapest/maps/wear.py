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


class Use(NamedTuple):
    """How much the plant has been near each node."""

    lately: Floats
    last: Floats
    """In the last few hundred samples."""


def shares(weights: Floats) -> Floats:
    return np.asarray(weights / (weights.sum() or 1.0))


def changes(parameter: Parameter, mean: Floats, baseline: Baseline, use: Use) -> tuple[Floats, Floats, float]:
    """The nodes that were known, as learning one for the first time is not wear; their changes, in percent of
    the baseline's RMS; and the RMS of those, in which each node counts by its use.

    A plant that rests between nodes fixes none alone. Such *loose* nodes count by the change where it is.
    """
    prior_sd = np.array(parameter.internal.sd_values)
    free = prior_sd > 0
    firm = free & (baseline.sd <= KNOWN * prior_sd)
    loose = free & ~firm & (baseline.sd <= 3 * baseline.sd[free].min(initial=np.inf)) & (baseline.visits > 0)
    known, lately = (firm | loose).astype(float), shares(use.lately) + 1e-12
    weights, before = shares(known * lately), shown(parameter.scale, baseline.mean)
    size = float(np.sqrt(weights @ before**2)) or parameter.largest_sd or 1.0
    change = known * 100 * (shown(parameter.scale, mean) - before) / size
    change[loose] = shares(known * (shares(use.last) + 1e-6 * lately)) @ change
    return known, change, float(np.sqrt(weights @ change**2))


def measure_wear(
    parameter: Parameter, mean: Floats, sd: Floats, baseline: Baseline, use: Use
) -> dict[str, Any]:
    known, change, percent = changes(parameter, mean, baseline, use)
    spread = np.maximum(np.hypot(sd, baseline.sd), 1e-12 * parameter.internal.largest_sd + 1e-300)
    worst = int(np.argmax(np.abs(change)))
    places = np.unravel_index(worst, parameter.shape)
    fixed = np.equal(parameter.internal.sd_values, 0)
    return {
        "percent": percent,
        "sigmas": float(np.max(known * np.abs(mean - baseline.mean) / spread)),
        "peak_percent": float(change[worst]),
        "peak_at": {
            axis: float(nodes[i]) for (axis, nodes), i in zip(parameter.axes.items(), places, strict=True)
        },
        "covered": float(shares(use.lately + 1e-12) @ (known + fixed)),
    }
