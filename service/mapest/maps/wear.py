"""How far a map has moved from its baseline."""

from dataclasses import replace
from typing import Any

import numpy as np

from mapest.maps.map import Floats, Map, frozen
from mapest.maps.scale import shown
from mapest.plant.parameter import Parameter

SIGNIFICANT = 3.0  # standard deviations


def with_baseline(
    chart: Map,
    baseline_z: Floats,
    baseline_sd: Floats,
    parameter: Parameter,
    own_sd: Floats | None = None,
    wider: Floats | None = None,
) -> Map:
    """`chart` with its baseline and wear. The vectors are internal, and NaN if no baseline is set.

    `own_sd` is the filter's standard deviation of each node, and `wider` the factor by which it is widened.
    The margins of the band are left out: the grid's error is in the baseline too, and a shift is wear.
    """
    if np.isnan(baseline_z[0]):
        return chart
    wider = np.ones_like(baseline_z) if wider is None else wider
    own_sd = chart.internal[1].ravel() if own_sd is None else own_sd
    baseline, sd, prior_sd, own_sd, wider = (
        np.reshape(vector[: chart.values.size], parameter.shape)
        for vector in (baseline_z, baseline_sd, np.array(parameter.internal.sd_values), own_sd, wider)
    )
    # Wear itself makes a map move more than expected, and so widens its band. That must not hide the wear.
    present_sd = np.clip(2 * sd, own_sd, own_sd * wider)
    wear = measure_wear(chart, baseline, sd, prior_sd, parameter.wear_alarm, present_sd)
    return replace(chart, baseline=frozen(shown(chart.scale, baseline)), wear=wear)


def measure_wear(
    chart: Map,
    baseline: Floats,
    baseline_sd: Floats,
    prior_sd: Floats | float,
    alarm: float | None,
    present_sd: Floats | None = None,
) -> dict[str, Any]:
    """Measure the change since the baseline, from internal values per node. Fixed nodes are left out. So are
    those that were hardly known when it was set, since learning them is not wear."""
    (mean, sd), widest = chart.internal, float(np.max(prior_sd))
    sd = sd if present_sd is None else present_sd
    free = np.broadcast_to(np.greater(prior_sd, 0), mean.shape)
    known = free & (baseline_sd <= np.maximum(0.2 * prior_sd, 3 * baseline_sd[free].min()))
    before = shown(chart.scale, baseline)
    change = np.where(known, shown(chart.scale, mean) - before, 0.0)
    size = float(np.sqrt(np.mean(before[known] ** 2))) or widest
    sigmas = known * np.abs(mean - baseline) / np.maximum(np.hypot(sd, baseline_sd), 1e-12 * widest)
    worst = np.unravel_index(np.argmax(np.abs(change)), change.shape)
    percent = 100 * float(np.sqrt(np.mean(change[known] ** 2))) / size
    return {
        "percent": percent,
        "sigmas": float(sigmas.max()),
        "peak_percent": 100 * float(change[worst]) / size,
        "peak_at": {
            axis: float(nodes[i]) for (axis, nodes), i in zip(chart.over.items(), worst, strict=True)
        },
        "alarm": bool(alarm is not None and percent > alarm and sigmas.max() > SIGNIFICANT),
    }
