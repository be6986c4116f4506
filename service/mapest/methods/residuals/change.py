"""Whether the plant changed at some moment within the window.

A change takes the filter by surprise, where neither a new operating point nor a turn of an input accounts
for that. The filter may soon learn the new plant, but the readings stay off the course of the old one. Both
are judged on the means of blocks, against the errors before, so a plant that always strays is not blamed.
"""

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.honesty.records import BLOCK
from mapest.maps.map import Floats
from mapest.methods.residuals.causes import Cause, Regressors
from mapest.methods.residuals.regression import block_sums, blocks, changes, shifted
from mapest.methods.residuals.series import Layout, Series

BEFORE, AFTER = 16, 8  # blocks that must lie on either side of a change
FREEDOM = 5.0  # the variance that each term of an unchanged plant may explain, over that of a block's error
# The first errors and the lasting step, in standard deviations of the errors before. A hundred moments are
# tried, and a plant that strays has heavy tails.
SUDDEN, FAR = 5.5, 8.0
LASTING = 5.0  # the step in its own standard errors
NOVEL = 8.0  # times the largest jump of an input so far
RIVALS = ("backlash", 0.05), ("lag", 6.0)  # causes of a usual size, which show when an input turns


def readings_since_change(series: Series, layout: Layout, regressors: Regressors) -> int | None:
    counts = block_sums(series.used, BLOCK)
    full = np.flatnonzero(counts > BLOCK / 2)
    if len(full) <= BEFORE + AFTER:
        return None
    means = block_sums(_signals(series, layout, regressors) * series.used, BLOCK)[:, full] / counts[full]
    block = _step_in(means[0], means[1], means[2:], _untried(series.inputs)[full])
    return None if block is None else int(len(counts) - full[block]) * BLOCK


def _signals(series: Series, layout: Layout, regressors: Regressors) -> Floats:
    """The filter's errors, those of a model that learns nothing, and the terms of an unchanged plant."""
    response = regressors.response
    causes = [Cause(code, i, size) for i in regressors.moving for code, size in RIVALS]
    terms = np.vstack([regressors.nuisance()[1:], response.move, *map(regressors.of, causes)])
    if layout.order:
        errors = series.surprise + response.decay * series.residual
        unlearned = errors + series.move - response.move
    else:
        errors, terms = series.innovation, np.cumsum(terms, axis=1)
        unlearned = errors + series.start + series.move - np.cumsum(regressors.drive)
    return np.vstack([errors, unlearned, terms, series.inputs - series.inputs.mean(axis=1, keepdims=True)])


def _untried(inputs: Floats) -> NDArray[np.bool_]:
    """The blocks around a jump of an input that is far larger than any before, and may lay any flaw bare."""
    jumps = blocks(np.abs(changes(inputs)), BLOCK).max(axis=-1)
    novel = (jumps > NOVEL * shifted(np.maximum.accumulate(jumps, axis=-1), 1)).any(axis=0)
    return np.convolve(novel, np.ones(5), "same") > 0


def forecasting(terms: Floats) -> Floats:
    """The matrix that takes off each block what a regression on those before predicts. The mean is free."""
    covariance = np.eye(terms.shape[1]) + FREEDOM * terms.T @ terms + 1e4
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)), dtype=float)


def _step_in(errors: Floats, unlearned: Floats, terms: Floats, barred: NDArray[np.bool_]) -> int | None:
    """The block in which a step begins."""
    n, whiten = len(errors), forecasting(terms / np.maximum(np.abs(terms).max(axis=1, keepdims=True), 1e-200))
    news, course = whiten @ (errors - errors[0]), whiten @ (unlearned - unlearned[0])
    moments = np.arange(BEFORE, n - AFTER)
    usual = np.sqrt(np.cumsum(news**2)[moments - 1] / moments)
    onsets = (news[moments] + news[moments + 1]) / np.sqrt(2)
    steps = np.clip(np.arange(n) - moments[:, None] + 0.5, 0.0, 1.0) @ whiten.T
    energies = np.sum(steps**2, axis=1)
    sizes = steps @ course / energies
    sds = np.std(course - sizes[:, None] * steps, axis=1) / np.sqrt(energies)
    onward = sizes * np.sign(onsets)
    found = (np.abs(onsets) > SUDDEN * usual) & (onward > FAR * usual) & (onward > LASTING * sds)
    found &= ~barred[moments]
    return int(moments[found][np.argmin(sds[found] / onward[found])]) if found.any() else None
