"""Regularised least squares on a model's unknowns, with standard errors."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from mapest.errors import InputError
from mapest.maps.map import Floats
from mapest.offline.fit.model import Model

NUDGE = 1e-6
# The smallest error size to weight by, as a share of the spread of the readings. Larger weights would magnify
# the rounding errors of the numerical derivatives.
FINEST = 3e-3
BROKEN = 1e6  # the residual of a step at which the equations fail


@cache
def all_cores() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None)


@dataclass(frozen=True)
class Fit:
    unknowns: Floats
    covariance: Floats


def memory_of(errors: Floats) -> float:
    """The errors' integrated autocorrelation time: this many steps count as one independent error."""
    spectrum = np.fft.rfft(errors, 2 * len(errors))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(errors)]
    if not correlation[0] > 0:
        return 1.0
    end = np.argmax(np.append(correlation, 0) <= 0)
    return max(1.0, float(2 * correlation[:end].sum() / correlation[0] - 1))


class Problem:
    """A least-squares problem: the errors of a free run or of the filter, plus the distance from the prior.

    The errors are weighted by their actual size and autocorrelation, not by the sensors' stated noise.
    Otherwise a slightly wrong model would get tiny standard errors, and its errors would outweigh the
    smoothing of the maps.
    """

    def __init__(self, model: Model, free_run: bool, names: list[str] | None = None) -> None:
        self._model, self._free_run = model, free_run
        chosen = np.zeros(len(model.start), dtype=bool)
        for name in model.parts if names is None else names:
            chosen[model.parts[name]] = True
        self.free = np.flatnonzero(chosen & (model.sd > 0))
        self._scale = model.sd[self.free]
        prior = block_diag(np.diag(model.sd[: model.n_states] ** 2), model.prior.covariance)
        correlation = prior[np.ix_(self.free, self.free)] / np.outer(self._scale, self._scale)
        self._whiten = np.linalg.inv(np.linalg.cholesky(correlation))
        self._read = np.isfinite(model.steps.readings.T)
        if not self._read.any():
            raise InputError("the log has no readings of any sensor")
        self._weights = np.ones(len(model.noise))
        self._held: Floats | None = None
        """The values that parameters keep where their `learn_when` is false, while the fit varies them."""

    def errors(self, unknowns: Floats) -> list[Floats]:
        """Each sensor's prediction errors, in standard deviations, at the steps where it has a reading."""
        model = self._model
        run = (model.simulated if self._free_run else model.filtered)(unknowns, held=self._held)
        with np.errstate(all="ignore"):
            scaled = (run.predicted - model.steps.readings.T) / np.sqrt(run.variance)
        return [
            np.clip(np.nan_to_num(row[read], nan=BROKEN), -BROKEN, BROKEN)
            for row, read in zip(scaled, self._read, strict=True)
        ]

    def weigh(self, unknowns: Floats, trust_noise: bool = False) -> None:
        """Set each sensor's weight from the size and autocorrelation of its errors at `unknowns`.

        With `trust_noise`, errors count as no smaller than the stated noise.
        """
        sizes = [
            np.sqrt(np.mean(row**2) * memory_of(row)) if len(row) else 1.0 for row in self.errors(unknowns)
        ]
        self._weights = 1 / np.maximum(
            sizes, 1.0 if trust_noise else FINEST * self._model.spread / self._model.noise
        )

    def misfit(self, unknowns: Floats) -> float:
        return float(np.sum(self._weighted(unknowns) ** 2))

    def _weighted(self, unknowns: Floats) -> Floats:
        return np.concatenate(
            [weight * row for weight, row in zip(self._weights, self.errors(unknowns), strict=True)]
        )

    def _jacobian(self, unknowns: Floats, direction: float = 1.0) -> Floats:
        """The Jacobian of the weighted errors and of the prior terms. Each unknown is in units of its prior
        sd."""
        base = self._weighted(unknowns)
        jacobian = np.empty((len(base) + len(self.free), len(self.free)), order="F")
        jacobian[len(base) :] = self._whiten

        def fill(column: int) -> None:
            i, moved = self.free[column], unknowns.copy()
            nudge = NUDGE * max(abs(unknowns[i]), 0.01 * self._scale[column])
            inside = self._model.low[i] <= unknowns[i] + direction * nudge <= self._model.high[i]
            moved[i] += direction * nudge if inside else -direction * nudge
            jacobian[: len(base), column] = (
                (self._weighted(moved) - base) * self._scale[column] / (moved[i] - unknowns[i])
            )

        list(all_cores().map(fill, range(len(self.free))))
        return jacobian

    def solve(self, unknowns: Floats, rounds: int = 3) -> Floats:
        model, free, scale = self._model, self.free, self._scale

        def full(shift: Floats) -> Floats:
            result = unknowns.copy()
            result[free] = np.clip(model.start[free] + scale * shift, model.low[free], model.high[free])
            return result

        def residuals(shift: Floats) -> Floats:
            return np.concatenate([self._weighted(full(shift)), self._whiten @ shift])

        low, high, shift = (
            (vector - model.start)[free] / scale for vector in (model.low, model.high, unknowns)
        )
        for turn in range(rounds if len(free) else 0):
            # The first round keeps its weights, so that a bad start is not mistaken for a noisy log.
            self._held = full(shift)
            if turn:
                self.weigh(full(shift))
            start = np.clip(shift, low, high)
            shift = least_squares(
                residuals,
                start,
                lambda s: self._jacobian(full(s)),
                (low, high),
                x_scale="jac",
                ftol=1e-7,
                max_nfev=60,
            ).x
        self._held = None
        return full(shift)

    def fit_at(self, unknowns: Floats) -> Fit:
        self._held = unknowns
        covariance = np.zeros((len(unknowns),) * 2)
        if len(self.free):
            # Central differences: the error of one-sided ones can make confounded parameters look well
            # determined.
            jacobian = (self._jacobian(unknowns) + self._jacobian(unknowns, -1.0)) / 2
            root = np.linalg.inv(np.linalg.qr(jacobian, mode="r")) * self._scale[:, None]
            covariance[np.ix_(self.free, self.free)] = root @ root.T
        return Fit(unknowns, covariance)
