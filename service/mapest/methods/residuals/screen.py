"""The quick part of the residual test, which is all that a healthy plant needs."""

import numpy as np

from mapest.kernels.honesty.records import BLOCK
from mapest.kernels.thresholds import FAR
from mapest.methods.residuals.regression import block_sums, changes, shifted
from mapest.methods.residuals.series import Layout, Series

SPANS = (1, 4, 16, 64, 256)  # readings, over which a signal's change is taken
SURE = 4.5  # standard errors
PARTS = 16  # of the window, whose means show whether a bias lasts


def is_suspect(series: Series, layout: Layout) -> bool:
    """Whether the innovations correlate with a level or a change of an input, or with the model's speed.

    A reading that is rounded or held has an innovation only where the prediction leaves its interval. The
    error within the interval counts as noise too, or those few would stand out against nothing.
    """
    errors = np.clip(series.innovation / series.sd, -FAR, FAR)  # or a few huge ones would hide all else
    errors = (errors - errors.mean()) * series.used
    variance = np.mean(errors**2 + series.used * (layout.coarseness / series.sd) ** 2)
    signals = np.vstack([series.inputs, series.start + series.move])
    signals = signals - signals.mean(axis=1, keepdims=True)
    before = shifted(signals, 1)
    for table in (signals, signals**2, signals - before, *(before - shifted(before, span) for span in SPANS)):
        chance = np.einsum("ik,ik->i", table, table) * variance
        if ((table @ errors) ** 2 > SURE**2 * chance).any():
            return True
    return False


def has_burst(series: Series) -> bool:
    """Whether the innovations lie far to one side in some block."""
    return bool((block_sums(series.innovation / series.sd, BLOCK) ** 2 > (2 * SURE) ** 2 * BLOCK).any())


def bias_of(series: Series) -> tuple[float, float]:
    """The innovations' mean in the prediction's standard deviations, and its share of their mean square.

    Both are 0 unless it lasts throughout the window.
    """
    errors = (series.innovation / series.sd)[series.used > 0]
    length = len(errors) // PARTS
    means = block_sums(errors, length) / length
    if not abs(means.mean()) > SURE * means.std(ddof=1) / len(means) ** 0.5:
        return 0.0, 0.0
    band = float(np.median(series.band / series.sd))
    return float(errors.mean()) / max(band, 1e-9), float(errors.mean() ** 2 / np.mean(errors**2))


def excitation_of(series: Series, layout: Layout) -> dict[str, float]:
    """The standard deviation of each input, or of its speed if it wraps."""
    return {
        channel.name: float((changes(values) if channel.cycle else values)[series.used > 0].std())
        for channel, values in zip(layout.channels, series.inputs, strict=True)
    }
