"""Taking a controller's answer to each reading out of the inputs.

A regressor may hold only what was known before the reading's noise. A controller works its output out from
the reading of the same sample, so that output holds the innovation itself, and would seem to explain it.

An input that the reading follows at once goes with the innovation too. A controller differs from that in
that it pushes the plant against the innovation. A tight loop can hide which way an input pushes, but most
of the input's jitter is then the innovation.
"""

import numpy as np

from mapest.maps.map import Floats
from mapest.methods.residuals.regression import POLES, changes, coefficients, fading, filtered, shifted
from mapest.methods.residuals.response import Response, jitter_of
from mapest.methods.residuals.series import Layout, Series


def without_feedback(series: Series, layout: Layout, response: Response) -> Series:
    """An input in the sensor's own equation stays as it is, since there the reading answers the input."""
    inputs = series.inputs.copy()
    for i, channel in enumerate(layout.channels):
        moves = changes(inputs[i])
        running = (moves != 0) & shifted(moves != 0, -1)  # one that rests, as at a limit, answers nothing
        if channel.drives and not channel.direct and running.any():
            gain = _gain(moves, series, running * series.used)
            answer = gain * series.innovation * running
            if gain * response.direction(i) < 0 or 0 < jitter_of(inputs[i]).sd ** 2 < 2 * answer.var():
                inputs[i] -= answer
    return series._replace(inputs=inputs)


def _gain(moves: Floats, series: Series, weights: Floats) -> float:
    """How far an input moves with the innovation of the same sample, given the past of both."""
    past = filtered(shifted(np.array([moves, series.innovation]), 1)[:, None], fading(POLES))
    table = np.vstack([series.innovation, series.residual, series.move, np.ones_like(moves), *past])
    return float(coefficients(table * weights, moves * weights)[0])
