"""The causes as competing regressions of the whitened surprises."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats
from mapest.methods.residuals.causes import Cause, Regressors
from mapest.methods.residuals.regression import (
    Spectra,
    coefficients,
    evening,
    filtered,
    unexplained,
    whitening,
)
from mapest.methods.residuals.series import Series

TRUST = 50.0  # one over the variance of the factor on a sized cause's regressor
FACTORS = (0.6, 1.6)  # and its limits
PER_TERM = 4.0  # chi-square that each further regressor of a cause has to earn


class Score(NamedTuple):
    cause: Cause
    evidence: float
    """The chi-square that it explains, less the price of its freedom."""
    share: float
    """Of the whitened surprises' variance."""
    deviance: float
    """Minus twice the log-likelihood of the readings, if this is the cause. It allows for the whitening."""
    factors: Floats
    """On its regressors."""


class Contest:
    """Whitening by what a cause leaves makes a chi-square mean the same under any colour of noise."""

    def __init__(self, series: Series, regressors: Regressors) -> None:
        self._used, self._regressors, self._weights = series.used, regressors, series.used
        self.count = float(series.used.sum())
        self._innovation = series.innovation * series.used
        # As if each move had started from the last reading. Otherwise the filter's gain would matter.
        surprise = series.surprise + regressors.response.decay * series.residual
        # A disturbance chases any cause, so as a free term its feedback would explain that cause away.
        feedback = series.move - regressors.response.move
        surprise, free = (surprise + feedback, []) if regressors.disturbed else (surprise, [feedback])
        self._surprise: Floats = surprise * series.used
        self._noises = {i: regressors.noise(i) for i, jitter in regressors.jitters.items() if jitter.sd}
        self._nuisance = np.vstack([*self._noises.values(), *free, regressors.nuisance()]) * series.used
        self._spectra = Spectra(self._nuisance)
        self._whiten_by(self._surprise)
        self.adapt_to(None)

    def _whiten_by(self, residual: Floats) -> None:
        self._taps = whitening(residual, self._weights)
        self._weights = evening(filtered(residual, self._taps), self._used)
        self._white_nuisance = self._spectra.through(self._taps) * self._weights
        self._left = unexplained(self._white_nuisance, self._whitened(self._surprise))

    def _whitened(self, table: Floats) -> Floats:
        return filtered(table * self._used, self._taps) * self._weights

    def _without(self, score: Score | None) -> Floats:
        explained = score.factors @ self._regressors.of(score.cause) if score else 0.0
        return self._surprise - explained * self._used

    def adapt_to(self, score: Score | None) -> None:
        """Whiten by what is left if this is the cause."""
        rest = self._without(score)
        self._whiten_by(rest - coefficients(self._white_nuisance, self._whitened(rest)) @ self._nuisance)

    def scores(self, causes: Iterable[Cause]) -> list[Score]:
        """The best score of each code and source, the highest first."""
        tables = {cause: self._regressors.of(cause) for cause in causes}
        if not tables:
            return []
        rows = unexplained(self._white_nuisance, self._whitened(np.vstack(list(tables.values()))))
        parts = np.split(rows, np.cumsum([len(table) for table in tables.values()])[:-1])
        power = float(self._left @ self._left)
        best: dict[tuple[str, int | None], Score] = {}
        for cause, part in zip(tables, parts, strict=True):
            factors, gain, price = self._fit(cause, part)
            share = min(max(gain / (power or 1.0), 0.0), 1.0)
            deviance = self._deviance(power - gain, self._weights) + price
            if cause[:2] not in best or gain - price > best[cause[:2]].evidence:
                best[cause[:2]] = Score(cause, gain - price, share, deviance, factors)
        return sorted(best.values(), key=lambda score: -score.evidence)

    def _deviance(self, power: float, weights: Floats) -> float:
        spread = -2 * np.log(weights[self._used > 0]).sum()
        return float(spread + self.count * np.log(max(power, 1e-200) / self.count))

    def gain_on_filter(self, score: Score) -> float:
        """The share by which a cause predicts the readings better than the filter did, in variance."""
        white = filtered(self._innovation, whitening(self._innovation, self._used))
        weights = evening(white, self._used)
        own = self._deviance(float(np.sum((white * weights) ** 2)), weights)
        return float(-np.expm1(min(score.deviance - own, 0.0) / self.count))

    def _fit(self, cause: Cause, rows: Floats) -> tuple[Floats, float, float]:
        """The factors, the chi-square that they explain, and their price."""
        along, gram = rows @ self._left, rows @ rows.T
        if cause.size:
            factors = np.clip((along + TRUST) / (gram[0] + TRUST), *FACTORS)
            price = TRUST * float(factors[0] - 1) ** 2
        else:
            factors, price = coefficients(rows, self._left, 1e-6), PER_TERM * (len(rows) - 1)
        return factors, float(factors @ (2 * along - gram @ factors)), price

    def dead_times(self) -> Iterator[Cause]:
        """Each source's likeliest whole dead time, by correlation. It could fall through any grid."""
        longest, squares = len(self._left) // 8, self._weights**2
        for source, effect in self._regressors.sources.items():
            white = filtered(effect - effect[0], self._taps)
            past = np.pad(white, (longest, 0))
            gains = np.correlate(past, 2 * (self._left * self._weights + white * squares))
            gains -= np.correlate(past**2, squares)
            yield Cause("delay", source, float(np.argmax(gains[-2::-1]) + 1))

    def unfollowed(self, score: Score | None) -> dict[int, tuple[float, float]]:
        """For each input with jitter: the share of that which the readings lack, and its chi-square."""
        rest, found = self._whitened(self._without(score)), {}
        for i, rows in self._noises.items():
            row = self._whitened(rows[0])
            along, energy = float(row @ rest), float(row @ row) or 1.0
            found[i] = along / energy, along**2 / energy
        return found
