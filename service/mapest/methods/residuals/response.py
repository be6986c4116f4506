"""A small model of the model: how its move depends on each input, found by regression on the recorded moves.

With it the test can ask what the move would have been, had an input come later or through some play.
"""

from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats
from mapest.methods.residuals.regression import changes, coefficients, fading, filtered, shifted, whitening
from mapest.methods.residuals.series import Layout, Series

MEMORIES = (
    0.5,
    0.8,
    0.93,
    0.98,
)  # poles, with which an input acts through states that the sensor does not read
FEEDBACK = (0.0, 0.7, 0.93, 0.99)  # poles, with which the filter's corrections act on later moves
KEPT = 0.9  # of the reading before, which is taken off both sides of the regression
STEP = 4.0  # standard deviations; a larger change of an input is no jitter


class Jitter(NamedTuple):
    """The white noise on an input."""

    sd: float
    noise: Floats
    """Its likeliest value at each reading, given the input until then."""


def jitter_of(values: Floats) -> Jitter:
    """White noise makes each change of a signal undo half of the one before."""
    moves = changes(values)
    small = np.where(np.abs(moves) <= STEP * 1.48 * np.median(np.abs(moves)), moves, 0.0)
    variance = -float(small[1:] @ (small[:-1] - small.mean())) / len(small)
    if not variance > 0.1 * np.mean(small**2):
        return Jitter(0.0, 0.0 * values)
    news = filtered(small, whitening(small, np.ones(len(small))))
    return Jitter(variance**0.5, news * min(variance / np.mean(news**2), 1.0))


def standard(signal: Floats) -> Floats:
    return np.asarray((signal - signal.mean()) / (signal.std() or 1.0))


def harmonics(angle: Floats, cycle: float) -> list[Floats]:
    return [np.sin(2 * np.pi * angle / cycle), np.cos(2 * np.pi * angle / cycle)]


class Response:
    def __init__(self, series: Series, layout: Layout) -> None:
        self._layout, self._means, self._sds = layout, series.inputs.mean(axis=1), series.inputs.std(axis=1)
        self._level = level = standard(series.start) * (layout.order > 0 and not layout.cycle)
        self.acting = [i for i, channel in enumerate(layout.channels) if channel.drives or channel.direct]
        """The channels that the equations use."""
        own = np.array([np.ones_like(level), level, level**2, level**2 * level])
        corrections = shifted(series.innovation, 1)
        feedback = np.vstack([filtered(corrections, fading(FEEDBACK)), np.cumsum(corrections)])
        parts = [own, feedback, *(self._terms(i, series.inputs[i]) for i in self.acting)]
        # What the filter has learned meanwhile changes slowly, and must not pass for an input's effect.
        table, used = np.vstack([series.move, *parts]), series.used * shifted(series.used, 1)
        fast = (table - KEPT * shifted(table, 1)) * used
        found = coefficients(fast[1:], fast[0], 1e-6)
        of_level, of_feedback, *of_inputs = np.split(found, np.cumsum([len(part) for part in parts[:-1]]))
        self._weights = dict(zip(self.acting, of_inputs, strict=True))
        self.move = found @ table[1:] - of_feedback @ feedback
        """The model's move without the filter's feedback."""
        slope = (of_level[1:] * [1, 2, 3]) @ own[:3]
        for i in self.acting:
            slope += layout.channels[i].drives * self._weights[i][0] * shifted(standard(series.inputs[i]), 1)
        self.decay = np.clip(-slope / (series.start.std() or 1.0), 0.0, 1.0) * level.any()
        """The share of an error in the state that the model forgets in one move."""

    def effect(self, i: int, values: Floats) -> Floats:
        """Input i's part of the move, had it taken these values."""
        return np.asarray(self._weights[i] @ self._terms(i, values))

    def direction(self, i: int) -> float:
        """1 if a lasting rise of input i moves the model up, and -1 if it moves it down."""
        step = self._sds[i] * (np.arange(len(self._level)) > 0)
        return float(
            np.sign(np.sum(self.effect(i, self._means[i] + step) - self.effect(i, self._means[i] - step)))
        )

    def leverage(self) -> Floats:
        """How the effect of a map over an input varies with the level, as a heat transfer's does.

        With a single state that could not be told from a wrong speed, so it is left out.
        """
        for i in self.acting if self._layout.order > 1 else ():
            crossed, plain = self._weights[i][:2]
            if (
                self._layout.channels[i].axis
                and self._layout.channels[i].drives
                and abs(crossed) < abs(plain)
            ):
                return np.asarray(1 + crossed / plain * self._level)
        return np.ones_like(self._level)

    def _terms(self, i: int, values: Floats) -> Floats:
        """If the input drives a state, the first is its product with the level."""
        channel, u = self._layout.channels[i], (values - self._means[i]) / (self._sds[i] or 1.0)
        shapes = np.array([u, *(harmonics(values, channel.cycle) if channel.cycle else [u * u])])
        before, terms = shifted(shapes, 1), []
        if channel.drives:
            terms += [before[0] * self._level, *before]
        if channel.drives and self._layout.order > 1:
            terms += list(filtered(before[0] - before[0, 0], fading(MEMORIES)))
        if channel.direct:
            terms += [*(shapes - before), changes(u * u * u)]
        return np.array(terms)
