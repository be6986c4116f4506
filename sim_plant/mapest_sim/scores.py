"""The reference scenario's measures of accuracy, as fractions."""

from typing import Any

import numpy as np

from mapest_sim.pump import true_gain

VOLTAGES = np.linspace(2, 10, 201)
TRUE_CURVE = true_gain(VOLTAGES)


def _relative_rms(estimate: Any, truth: Any) -> float:
    return float(np.sqrt(np.mean((estimate - truth) ** 2) / np.mean(truth**2)))


def map_error(curve: Any, truth: Any = TRUE_CURVE) -> float:
    """RMS error of a gain curve over VOLTAGES, over the RMS of the truth."""
    return _relative_rms(curve, truth)


def tracking_error(gains: Any, truth: Any) -> float:
    """The same ratio for the running estimate, over the last 1,000 samples."""
    return _relative_rms(gains[-1000:], truth[-1000:])


def coverage(curve: Any, sd: Any) -> float:
    """Share of VOLTAGES where the truth lies within 1.96 standard deviations."""
    return float(np.mean(np.abs(curve - TRUE_CURVE) <= 1.96 * sd))
