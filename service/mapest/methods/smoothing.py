"""The Rauch-Tung-Striebel smoother: each step's variables, given all the samples before and after it.

x and P are a step's mean and covariance, and G is the gain that carries a later step's change back to it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import InputError
from mapest.kernels.model import STATE
from mapest.maps.map import Floats
from mapest.maps.scale import internal, internal_sd, shown, shown_sd
from mapest.memory.memory import Memory
from mapest.methods.base import Method
from mapest.methods.kalman import Kalman
from mapest.methods.relations import hidden_axes
from mapest.methods.tracing import Traced, derived_from, trace

BLOCK = 1024  # steps whose gains are worked out at once
RANK_TOLERANCE = 1e-12  # share of a correlation matrix's largest eigenvalue that is rounding error


class Smoother:
    """Make it before the method takes the samples, and call `columns` after. It only reads the method."""

    def __init__(self, method: Method[Any]) -> None:
        if not isinstance(method, Kalman):
            raise InputError(
                f'method "{method.plant.file.estimator.method}" cannot smooth; '
                'only "dual", "joint" and "standard" can'
            )
        names = method.plant.outputs
        for name in names:
            for column in {f"{name}_smooth", f"{name}_smooth_sd"}.intersection(names):
                raise InputError(f'smoothing "{name}" needs the column "{column}"; rename that quantity')
        self._method, self._before = method, method.memory()
        self._inputs = method.work.report.estimate[method.columns.input : method.columns.reading].copy()

    def columns(self, samples: Floats, filtered: dict[str, Floats]) -> dict[str, Floats]:
        """NAME_smooth and NAME_smooth_sd for each name in an estimate, with a row per sample."""
        method, plant, model = self._method, self._method.plant, self._method.model
        if not len(samples):
            return {f"{name}_smooth{end}": np.empty(0) for name in plant.outputs for end in ("", "_sd")}
        samples = samples.copy()
        first = samples[0, 1 : 1 + model.n_inputs]
        first[:] = np.where(np.isnan(first), self._inputs, first)
        traced = trace(plant, memory := self._memory(), samples)
        at = traced.step_of_samples(samples[:, 0])
        means, P = (table[at] for table in backward_pass(traced))
        x, variance = means.T, P.diagonal(axis1=1, axis2=2).T
        sd = np.sqrt(np.maximum(variance, 0))
        for i in range(model.n_scalars):
            cycle, origin = (model.cycle[i], model.origin[i]) if model.wrapping >> i & 1 else (0, 0)
            x[i] = origin + (x[i] - origin) % cycle if cycle else np.clip(x[i], model.low[i], model.high[i])
        table, hidden = {}, {state for _, state in hidden_axes(plant)}
        for name in plant.variables:
            i = plant.system.variables.index(name)
            mean, spread = x[i], sd[i]
            scale = plant.file.parameters[name].scale if name in plant.file.parameters else "linear"
            if name in plant.maps:
                chart, points = method.map(name), self._points(traced, i - model.n_scalars, x)
                value = chart(*points)
                mean = np.clip(internal(scale, value) + mean, model.low[i], model.high[i])
                if plant.file.estimator.method != "standard":
                    of_map = internal_sd(scale, value, chart.sd(*points))
                    spread, P[:, i, i] = np.hypot(spread, of_map), P[:, i, i] + of_map**2
            elif name in hidden:  # the map that was learned over it cannot make it more certain than it ended
                spread = np.maximum(spread, np.minimum(filtered[f"{name}_sd"], filtered[f"{name}_sd"][-1]))
            table[f"{name}_smooth"] = shown(scale, mean)
            table[f"{name}_smooth_sd"] = shown_sd(scale, mean, spread)
        if model.n_derived:
            beliefs = np.hstack([means, P.reshape(len(P), -1)])
            for name, both in derived_from(plant, memory, samples, beliefs).items():
                table[f"{name}_smooth"], table[f"{name}_smooth_sd"] = both
        return table

    def _memory(self) -> Memory:
        """The maps and noise levels as they ended, and the plain parameters as they began."""
        after, plain = self._method.memory(), slice(len(self._method.plant.plain))
        mean, covariance = after.mean, after.covariance
        mean[plain], covariance[plain, plain] = (
            self._before.mean[plain],
            self._before.covariance[plain, plain],
        )
        return replace(after, age=self._before.age)

    @staticmethod
    def _points(traced: Traced, m: int, x: Floats) -> list[Floats]:
        """Map m's operating point for each sample. One that was dropped has that of the sample before."""
        points = traced.points(traced.samples, m)
        came = np.maximum.accumulate(np.where(np.isnan(points[0]), 0, np.arange(points.shape[1])))
        return [
            x[axis.source] if axis.kind == STATE else along[came]
            for axis, along in zip(traced.model.charts[m].axes, points, strict=False)
        ]


def backward_pass(traced: Traced) -> tuple[Floats, Floats]:
    """The smoothed means and covariances, with a row per step."""
    model, n, count = traced.model, len(traced.kept), len(traced.steps)
    (x_before, P_before), (x_after, P_after) = (
        (table[:, :n], table[:, n:].reshape(count, n, n)) for table in (traced.predicted, traced.corrected)
    )
    wrapping = [(i, float(model.cycle[i])) for i in range(model.n_states) if model.wrapping >> i & 1]
    # A correction never widens a variance. Where the protection did, it gave up what was known before.
    widened = P_after.diagonal(axis1=1, axis2=2) > 2 * P_before.diagonal(axis1=1, axis2=2)
    reopened = widened | (traced.reopened > 0)
    means, covariances = np.empty((count, n)), np.empty((count, n, n))
    x, P = x_after[-1], P_after[-1]
    means[-1], covariances[-1] = x, P
    for end in range(count, 1, -BLOCK):
        first = max(end - BLOCK, 1)
        cross = P_after[first - 1 : end - 1] * traced.kept  # a parameter stays as it is, but for its drift
        cross[:, :, : model.n_states] = traced.cross[first:end].reshape(end - first, n, model.n_states)
        gains = _gains(cross, P_before[first:end], reopened[first:end])
        for k, G in zip(range(end - 1, first - 1, -1), gains[::-1], strict=True):
            change = x - x_before[k]
            for i, cycle in wrapping:
                change[i] = (change[i] + cycle / 2) % cycle - cycle / 2
            x, P = x_after[k - 1] + G @ change, P_after[k - 1] + G @ (P - P_before[k]) @ G.T
            means[k - 1], covariances[k - 1] = x, P
    return means, covariances


def _gains(cross: Floats, P: Floats, reopened: Any) -> Floats:
    """cross P⁻¹ for each step, over the variables that are uncertain and follow from the step before.

    P is inverted as a correlation matrix, so that units do not matter.
    """
    variance = P.diagonal(axis1=1, axis2=2)
    counts = (variance > 0) & ~reopened & np.isfinite((P + cross).sum(axis=(1, 2)))[:, None]
    scale = counts / np.sqrt(np.where(counts, variance, 1.0))
    scales = scale[:, :, None] * scale[:, None, :]
    inverse = np.linalg.pinv(np.nan_to_num(P) * scales, RANK_TOLERANCE, hermitian=True) * scales
    return np.asarray(np.nan_to_num(cross) @ inverse)
