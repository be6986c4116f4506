"""How far a map has moved from its baseline."""

from typing import Any

import numpy as np

from mapest.maps.map import Floats, Map

SIGNIFICANT = 3.0  # standard deviations


def measure_wear(
    chart: Map, baseline: Floats, baseline_sd: Floats, prior_sd: float, alarm: float | None
) -> dict[str, Any]:
    """Measure the change since the baseline. Nodes that were hardly known when it was set are left out, since
    learning them is not wear."""
    known = baseline_sd <= max(0.2 * prior_sd, 3 * baseline_sd.min())
    change = np.where(known, chart.values - baseline, 0.0)
    size = float(np.sqrt(np.mean(baseline[known] ** 2))) or prior_sd
    sigmas = np.abs(change) / np.maximum(np.hypot(chart.node_sd, baseline_sd), 1e-12 * prior_sd)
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
