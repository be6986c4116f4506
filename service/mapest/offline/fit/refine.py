"""Regularised least squares on a model's unknowns, with standard errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mapest.errors import InputError
from mapest.maps.map import Floats
from mapest.offline.fit import jacobian
from mapest.offline.fit.jacobian import Columns, Differences
from mapest.offline.fit.model import Model

NUDGE = 1e-6
# The smallest error size to weight by, as a share of the spread of the readings. Larger weights would magnify
# the rounding errors of the numerical derivatives.
FINEST = 3e-3
BROKEN = 1e6  # the residual of a step at which the equations fail
STEEP = 9.0  # a fit has not ended while moving one unknown promises to lower χ² by this much
ENOUGH = 0.1  # of χ²; a quick fit ends once a step gains less, which chance would
MOST_ROUNDS, MOST_STEPS, ROUGH_STEPS = 10, 25, 4
DAMPINGS = (0.0, *np.logspace(-6, 6, 13))


@dataclass(frozen=True)
class Fit:
    unknowns: Floats
    covariance: Floats


def memory_of(errors: Floats, power: int = 1) -> float:
    """The errors' integrated autocorrelation time: this many steps count as one independent error.

    That holds for their mean. For their mean square, give a `power` of 2.
    """
    spectrum = np.fft.rfft(errors, 2 * len(errors))
    correlation = np.fft.irfft(np.abs(spectrum) ** 2)[: len(errors)]
    if not correlation[0] > 0:
        return 1.0
    end = np.argmax(np.append(correlation, 0) <= 0)
    return max(1.0, float(2 * np.sum((correlation[:end] / correlation[0]) ** power) - 1))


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
        self._weights = np.ones(int(self._read.sum()))
        self._held: Floats | None = None
        """The values that parameters keep where their `learn_when` is false, while the fit varies them."""
        self.reached: Floats | None = None
        """Where the newest step of a fit has led."""
        self._large = int(self._read.sum()) * len(self.free) > jacobian.WHOLE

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
        """Weight each sensor's errors in each log by their size and autocorrelation at `unknowns`.

        So a log that disagrees with the others counts for less. None counts for more than the median log,
        which keeps the fit from settling on a single one. With `trust_noise`, errors count as no smaller
        than the stated noise.
        """
        model, weights = self._model, []
        logs, finest = model.steps.seams.which(model.steps.t), FINEST * model.spread / model.noise
        for row, read, least in zip(self.errors(unknowns), self._read, finest, strict=True):
            parts = np.split(row, np.flatnonzero(np.diff(logs[read])) + 1) if len(row) else []
            sizes = [np.sqrt(np.mean(part**2) * memory_of(part)) for part in parts]
            floor = max(float(np.median(sizes or [0.0])), 1.0 if trust_noise else least)
            weights += [np.full(len(part), 1 / max(s, floor)) for part, s in zip(parts, sizes, strict=True)]
        self._weights = np.concatenate(weights)

    def misfit(self, unknowns: Floats) -> float:
        return float(np.sum(self._weighted(unknowns) ** 2))

    def breaks(self, unknowns: Floats) -> bool:
        """Whether the run has no usable result at some reading."""
        return any((np.abs(row) >= BROKEN).any() for row in self.errors(unknowns))

    def _weighted(self, unknowns: Floats) -> Floats:
        return np.asarray(self._weights * np.concatenate(self.errors(unknowns)))

    def _groups(self) -> list[Columns] | None:
        """Without states, an error depends only on the corners of one cell of each map. So every second node
        along each axis can be moved at once."""
        model = self._model
        if model.n_states:
            return None
        colours = np.arange(len(model.start))
        for name, chart in model.plant.maps.items():
            part = model.parts[name]
            if part.stop - part.start > jacobian.FEW:
                kind, *places = np.unravel_index(np.arange(part.stop - part.start), (2, *chart.shape))
                for place, axis, size in zip(places, chart.axes, chart.shape, strict=True):
                    beside_first = (place == size - 1) & bool(chart.periods.get(axis))
                    kind = 3 * kind + np.where(beside_first, 2, place % 2)
                colours[part] = part.start + np.unique(kind, return_inverse=True)[1]
        return [np.flatnonzero(colours[self.free] == colour) for colour in np.unique(colours[self.free])]

    def _jacobian(self, unknowns: Floats, central: bool = False) -> Floats:
        """The Jacobian of the weighted errors, condensed if it is large, and of the prior terms. Each unknown
        is in units of its prior sd."""
        model, free, base = self._model, self.free, self._weighted(unknowns)
        limit = BROKEN * self._weights
        sound = np.abs(base) < limit
        nudges = NUDGE * np.maximum(np.abs(unknowns[free]) / self._scale, 0.01)
        nudges[unknowns[free] + nudges * self._scale > model.high[free]] *= -1

        def one_way(columns: Columns, shifts: Floats) -> Floats | None:
            moved, places = unknowns.copy(), free[columns]
            moved[places] += shifts * self._scale[columns]
            errors = self._weighted(moved)
            return None if (sound & (np.abs(errors) >= limit)).any() else (errors - base) * sound

        def change(columns: Columns, shifts: Floats) -> Floats:
            """A run that breaks down says nothing about the slope, so the other side is used."""
            ahead, places = one_way(columns, shifts), free[columns]
            back = unknowns[places] - shifts * self._scale[columns]
            inside = ((model.low[places] <= back) & (back <= model.high[places])).all()
            behind = one_way(columns, -shifts) if inside and (central or ahead is None) else None
            if behind is None:
                return np.zeros(len(base)) if ahead is None else ahead
            return -behind if ahead is None else (ahead - behind) / 2

        differences = Differences(base, nudges, change)
        of_errors = differences.condensed(self._groups()) if self._large else differences.whole()
        return np.vstack([of_errors, self._whiten])

    def _residuals(self, unknowns: Floats) -> Floats:
        """The weighted errors and the prior terms, to match `_jacobian`."""
        errors, shift = self._weighted(unknowns), (unknowns - self._model.start)[self.free] / self._scale
        if self._large:
            errors = np.append(np.linalg.norm(errors), np.zeros(len(self.free)))
        return np.concatenate([errors, self._whiten @ shift])

    def unfinished(self, unknowns: Floats) -> bool:
        """Whether moving one unknown within its bounds should still improve the fit clearly."""
        model, free, self._held = self._model, self.free, unknowns
        slopes = self._jacobian(unknowns, central=True)
        residuals = self._residuals(unknowns)
        gradient, curvature = slopes.T @ residuals, np.sum(slopes**2, axis=0)
        self._held = None
        low, high = ((bound - unknowns)[free] / self._scale for bound in (model.low, model.high))
        step = np.clip(-gradient / curvature, low, high)
        # A lasting misfit counts as few independent errors, so χ² itself may be less than STEEP.
        clear = np.clip(0.05 * np.sum(residuals**2), 0.1, STEEP)
        return bool(np.max(-step * (2 * gradient + step * curvature)) > clear)

    def solve(self, unknowns: Floats, rounds: int = MOST_ROUNDS) -> Floats:
        """A thorough fit, in rounds until the weights have settled.

        The first round keeps its weights, so that a bad start is not taken for noise.
        """
        for turn in range(rounds):
            before, held = self._weights, unknowns
            if turn:
                self.weigh(unknowns)
            if turn > 1 and np.allclose(before, self._weights, rtol=0.05, atol=0):
                break
            for _ in range(2 * MOST_STEPS):
                unknowns, gained, cost = self._step(unknowns, held)
                if gained <= 1e-7 * cost:
                    break
        return unknowns

    def descend(self, unknowns: Floats, check: Callable[[], None], steps: int = MOST_STEPS) -> Floats:
        """A quick fit from a good start. `check` is called before each step, and may raise to end it."""
        held = unknowns
        for _ in range(steps):
            check()
            self.weigh(unknowns)
            unknowns, gained, cost = self._step(unknowns, held)
            self.reached = unknowns
            if gained <= min(ENOUGH, 1e-3 * cost):
                break
        return unknowns

    def _step(self, unknowns: Floats, held: Floats) -> tuple[Floats, float, float]:
        """One step of Levenberg and Marquardt: where it leads, by how much χ² falls, and χ² before it."""
        if not len(self.free):
            return unknowns, 0.0, 0.0
        free, low, high = self.free, self._model.low[self.free], self._model.high[self.free]
        self._held, x = held, unknowns[free]
        slopes, base = self._jacobian(unknowns), self._residuals(unknowns)
        gradient, cost = slopes.T @ base, float(base @ base)
        movable = ~((x <= low) & (gradient > 0) | (x >= high) & (gradient < 0))
        lengths = np.linalg.norm(slopes[:, movable], axis=0)
        left, sizes, right = np.linalg.svd(slopes[:, movable] / lengths, full_matrices=False)
        step, trial, gained = np.zeros(len(x)), unknowns.copy(), 0.0
        for damping in DAMPINGS:
            step[movable] = -(base @ left) * sizes / (sizes**2 + damping) @ right / lengths
            trial[free] = np.clip(x + self._scale * step, low, high)
            if (gained := cost - float(np.sum(self._residuals(trial) ** 2))) > 0:
                break
        self._held = None
        return (trial, gained, cost) if gained > 0 else (unknowns, 0.0, cost)

    def fit_at(self, unknowns: Floats) -> Fit:
        self._held = unknowns
        covariance = np.zeros((len(unknowns),) * 2)
        if len(self.free):
            # Central differences: the error of one-sided ones can make confounded parameters look well
            # determined.
            slopes = self._jacobian(unknowns, central=True)
            root = np.linalg.inv(np.linalg.qr(slopes, mode="r")) * self._scale[:, None]
            covariance[np.ix_(self.free, self.free)] = root @ root.T
        return Fit(unknowns, covariance)
