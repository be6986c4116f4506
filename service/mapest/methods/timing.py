"""Sizing a dead time or a lag, from how a sensor's readings have trailed the model's own moves."""

from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats

LAGS = np.r_[0.0, np.geomspace(0.7, 200.0, 32)]  # the time constants that are tried, in readings
FINE = 2  # dead times that are tried per reading
CLEARLY = 0.1  # share of the trailing that a second effect must explain for both to be named
BRIEF = 2.5  # readings; a shorter lag is hard to tell from a dead time, which is the commoner
RESPONSES = 3.0 ** np.arange(6)  # time constants, in readings, of which an input's effect is made up


class Trailing(NamedTuple):
    share: float
    """Of the errors' variance that it explains."""
    delay: float
    """In readings, like `lag`. It is negative if the readings lead the model."""
    lag: float
    source: int | None
    """The input whose effect trails, or None if all of the model's move does."""


class Spectra:
    """Signals as spectra. They are weighted as the filter weighs surprises, which makes their noise white."""

    def __init__(self, n: int, gain: float) -> None:
        self.n, self.size = n, 1 << (n + n // 4).bit_length()
        self.back = np.exp(-2j * np.pi * np.fft.rfftfreq(self.size))  # one reading earlier
        self._taper = np.minimum(np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / (0.05 * n), 1.0)
        self._weight = 1 / (1 - (1 - gain) * self.back)
        self.shifts = np.r_[0 : n * FINE // 8, -n * FINE // 32 : 0]
        poles = np.exp(-1 / np.maximum(LAGS, 1e-9))[:, None]
        now = 1 - LAGS[:, None] * (1 - poles)  # a lag takes in part of a step's move within that step
        self.lags = (now + (1 - poles - now) * self.back) / (1 - poles * self.back)

    def of(self, signal: Floats) -> Floats:
        return np.asarray(np.fft.rfft(self._taper * signal, self.size) * self._weight)

    def cross(self, one: Floats, others: Floats) -> Floats:
        """The inner product of `one` with each of the `others`, delayed by each shift."""
        return np.fft.irfft(one * others.conj(), self.size * FINE)[:, self.shifts] * self.size * FINE / 2


def trailing(moves: Floats, surprises: Floats, inputs: Floats, gain: float) -> Trailing:
    """The dead time and lag that best turn the model's moves, or one input's part of them, into the
    readings'.

    A surprise is the reading's move less the model's. `inputs` has a column per input. `gain` is the share of
    an error that the filter corrects with each reading.
    """
    spectra = Spectra(len(moves), gain)
    x, e = spectra.of(moves), spectra.of(surprises)
    whole = _best(spectra, x, e, x, None)
    parts = _parts(spectra, x, inputs) if inputs.shape[1] > 1 else []
    part = max(
        (_best(spectra, x, e, part, i) for i, part in enumerate(parts)),
        key=lambda found: found.share,
        default=whole,
    )
    return part if (1 - CLEARLY) * part.share > whole.share else whole


def _parts(spectra: Spectra, x: Floats, inputs: Floats) -> list[Floats]:
    """Each input's part of the moves, by least squares on its recent changes."""
    back, poles = spectra.back, np.exp(-1 / RESPONSES)[:, None]
    changes = np.diff(np.nan_to_num(inputs), axis=0, prepend=inputs[:1])
    fading = np.vstack([np.ones_like(back), 1 / (1 - poles * back)])
    basis = np.stack([spectra.of(change / (np.abs(change).max() or 1.0)) * fading for change in changes.T])
    flat = basis.reshape(-1, len(back))
    weights = np.linalg.lstsq((flat @ flat.conj().T).real, (flat.conj() @ x).real, rcond=1e-10)[0]
    return list(np.einsum("ik,ikf->if", weights.reshape(basis.shape[:2]), basis))


def _best(spectra: Spectra, x: Floats, e: Floats, part: Floats, source: int | None) -> Trailing:
    """Each candidate changes the moves by its delayed and lagged `part`, less that part as it is.

    All moves may also be too large or too small, as with a map that is off, so what x explains is left out.
    """
    size, errors = (max(np.vdot(v, v).real, 1e-300) for v in (x, e))
    e, lagged = e - x * np.vdot(x, e).real / size, part * spectra.lags
    along = spectra.cross(x, lagged) - np.vdot(x, part).real
    energy = (
        np.sum(np.abs(lagged) ** 2, axis=1)[:, None]
        - 2 * spectra.cross(part, lagged)
        + np.vdot(part, part).real
    )
    explained = 2 * (spectra.cross(e, lagged) - np.vdot(e, part).real) - (energy - along**2 / size)
    explained -= explained[0, 0]
    explained[1:, spectra.shifts < 0] = 0.0
    both = np.unravel_index(np.argmax(explained), explained.shape)
    single = max((0, np.argmax(explained[0])), (np.argmax(explained[:, 0]), 0), key=lambda at: explained[at])
    lag, shift = both if explained[single] < (1 - CLEARLY) * explained[both] else single
    if LAGS[lag] < BRIEF and np.max(explained[0]) > (1 - CLEARLY) * explained[lag, shift]:
        lag, shift = 0, np.argmax(explained[0])
    return Trailing(
        float(explained[lag, shift] / errors), float(spectra.shifts[shift]) / FINE, float(LAGS[lag]), source
    )
