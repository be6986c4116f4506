"""Sizing a dead time or a lag, from how a sensor's readings have trailed the model's own moves."""

from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats

LAGS = np.r_[0.0, np.geomspace(0.7, 200.0, 40)]  # the time constants that are tried, in readings
FINE = 4  # dead times that are tried per reading
CLEARLY = 0.1  # share of the trailing that a second effect must explain for both to be named


class Trailing(NamedTuple):
    delay: float
    """In readings, like `lag`. It is negative if the readings lead the model."""
    lag: float
    share: float
    """Of the errors' variance that these explain."""


def trailing(moves: Floats, surprises: Floats, gain: float) -> Trailing:
    """The dead time and lag that best turn the model's moves into the readings' moves.

    A surprise is the reading's move less the model's. `gain` is the share of an error that the filter corrects
    with each reading; weighting by it makes the surprises' noise white.
    """
    n = len(moves)
    taper = np.minimum(np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / (0.1 * n), 1.0)
    back = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * n))  # one reading earlier
    x, y = (np.fft.rfft(taper * v, 2 * n) / (1 - (1 - gain) * back) for v in (moves, moves + surprises))
    poles = np.exp(-1 / np.maximum(LAGS, 1e-9))[:, None]
    # A lag's reading rises steadily within a step, so it takes in part of that step's move and part of the last.
    now = 1 - LAGS[:, None] * (1 - poles)
    lagged = x * (now + (1 - poles - now) * back) / (1 - poles * back)
    shifts = np.r_[0 : n * FINE // 8, -n * FINE // 32 : 0]
    cross = np.fft.irfft(y * lagged.conj(), 2 * n * FINE)[:, shifts] * n * FINE
    explained = np.maximum(cross, 0.0) ** 2 / np.maximum(np.sum(np.abs(lagged) ** 2, axis=1)[:, None], 1e-300)
    explained -= explained[0, 0]
    explained[1:, shifts < 0] = 0.0
    both = np.unravel_index(np.argmax(explained), explained.shape)
    single = max((0, np.argmax(explained[0])), (np.argmax(explained[:, 0]), 0), key=lambda at: explained[at])
    lag, shift = both if explained[single] < (1 - CLEARLY) * explained[both] else single
    errors = max(float(np.sum(np.abs(y - x) ** 2)), 1e-300)
    return Trailing(float(shifts[shift]) / FINE, float(LAGS[lag]), float(explained[lag, shift]) / errors)
