"""Whitening and least squares. A table has a row for each signal and a column for each reading."""

from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.honesty.records import BLOCK
from mapest.maps.map import Floats

Kind = TypeVar("Kind", np.float64, np.bool_)
TAPS = 512  # of a filter
POLES = (0.0, 0.4, 0.7, 0.88, 0.96, 0.985)  # of the fading sums from which a signal's past predicts it
RIDGE = 1e-8  # on regressors of unit length


@cache
def fading(poles: tuple[float, ...]) -> Floats:
    """The taps of a fading sum with each pole."""
    return np.power.outer(poles, np.arange(TAPS), dtype=float)


class Spectra:
    """Signals that are ready to be filtered. Single precision is ample, and twice as fast."""

    def __init__(self, signals: Floats) -> None:
        self._n = signals.shape[-1]
        self._size = TAPS * (-(-self._n // TAPS) + 1)
        padded = np.zeros((*signals.shape[:-1], self._size), np.float32)
        padded[..., : self._n] = signals
        self._spectra = np.fft.rfft(padded, norm="ortho")

    def through(self, taps: Floats) -> Floats:
        response = np.fft.rfft(taps, self._size).astype(np.complex64)
        return np.fft.irfft(self._spectra * response, norm="ortho")[..., : self._n].astype(float)


def filtered(signals: Floats, taps: Floats) -> Floats:
    """The signals through causal filters that start at rest. Either may be a table."""
    return Spectra(signals).through(taps)


def shifted(signals: NDArray[Kind], readings: int) -> NDArray[Kind]:
    """The signals that many readings later. The values at the ends are held."""
    if readings < 0:
        return shifted(signals[..., ::-1], -readings)[..., ::-1]
    return np.concatenate([signals[..., :1].repeat(readings, axis=-1), signals], axis=-1)[
        ..., : signals.shape[-1]
    ]


def changes(signals: Floats) -> Floats:
    return signals - shifted(signals, 1)


def blocks(signals: Floats, length: int) -> Floats:
    """The whole blocks at the end. The last axis runs within each."""
    count, first = divmod(signals.shape[-1], length)
    return signals[..., first:].reshape(*signals.shape[:-1], count, length)


def block_sums(signals: Floats, length: int) -> Floats:
    return np.asarray(blocks(signals, length).sum(axis=-1))


def coefficients(regressors: Floats, targets: Floats, ridge: float = RIDGE) -> Floats:
    """Those of least squares, with a row for each target if there are several."""
    gram = regressors @ regressors.T
    diagonal = gram.diagonal()
    gram = gram + np.diag(np.where(diagonal > 0, ridge * diagonal, 1.0))
    return np.asarray(np.linalg.solve(gram, regressors @ targets.T).T)


def unexplained(regressors: Floats, targets: Floats) -> Floats:
    return targets - coefficients(regressors, targets) @ regressors


def whitening(signal: Floats, weights: Floats) -> Floats:
    """The taps of the filter that takes out of a signal what its own past predicts."""
    past = np.pad(fading(POLES)[:, :-1], ((0, 0), (1, 0)))
    taps = -coefficients(filtered(signal, past) * weights, signal * weights) @ past
    taps[0] = 1.0
    return taps


def evening(white: Floats, used: Floats) -> Floats:
    """Weights that give a white signal a variance of 1, also in the blocks where it is larger than usual."""
    starts = np.arange(0, len(white), BLOCK)
    counts = np.add.reduceat(used, starts)
    power = np.add.reduceat(used * white**2, starts) / np.maximum(counts, 1.0)
    usual = max(float(np.median(power[counts > 0])), 1e-6 * float(power.mean()), 1e-200)
    return np.asarray(used / np.sqrt(np.maximum(power / 1.5, usual)).repeat(BLOCK)[: len(white)])
