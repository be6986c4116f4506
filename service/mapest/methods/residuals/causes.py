"""The regressors of each possible cause, and of the nuisance that the bands cover already.

Each regressor is what its cause would add to the surprises.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats
from mapest.methods.residuals.feedback import without_feedback
from mapest.methods.residuals.regression import TAPS, changes, fading, filtered, shifted
from mapest.methods.residuals.response import Response, harmonics, jitter_of, standard
from mapest.methods.residuals.series import Layout, Series

TIMES = 2.5 ** np.arange(6)  # the dead times and lags that are tried first, in readings
PLAYS = 0.02 * 2.5 ** np.arange(3)  # likewise the plays, as shares of the input's span
MOST_TURNS = 0.58  # of its moves, in which a smooth input turns round; mere jitter does in two thirds
RAMP = 0.5  # steps by which an input acts sooner if it is linear between them
KNOTS = 24  # at most, of the curve that stands for a map's error


class Cause(NamedTuple):
    code: str
    source: int | None
    """The channel, or None for the sensor."""
    size: float = 0.0
    """A dead time or lag in readings, or a play. It has one regressor, with a factor near 1."""


def delayed(signal: Floats, readings: float) -> Floats:
    times = np.arange(len(signal))
    return np.asarray(np.interp(times - readings, times, signal))


def lagged(signal: Floats, readings: float) -> Floats:
    """A first-order lag of a signal that is held between readings, as its mean over each interval."""
    pole = np.exp(-1 / readings)
    behind = readings * (1 - pole) * pole ** np.arange(TAPS)
    return np.asarray(signal - filtered(changes(signal), behind))


def with_play(signal: Floats, play: float) -> Floats:
    """What passes a backlash. Each reading clips the position, and clips in a row combine into one."""
    low, high, span = signal - play / 2, signal + play / 2, 1
    low[0] = high[0] = signal[0]
    while span < len(signal) and (low < high).any():
        bounds = low[span:], high[span:]
        low[span:], high[span:] = np.clip(low[:-span], *bounds), np.clip(high[:-span], *bounds)
        span *= 2
    return low


def hats(signal: Floats, spacing: float) -> Floats:
    """The basis of the curves over a signal that are straight between multiples of `spacing`."""
    knots = np.arange(np.floor(signal.min() / spacing), np.ceil(signal.max() / spacing) + 1)
    return np.asarray(np.maximum(1 - np.abs(signal / spacing - knots[:, None]), 0.0))


class Regressors:
    def __init__(self, series: Series, layout: Layout) -> None:
        self._series, self._layout, self.response = series, layout, Response(series, layout)
        self.disturbed = layout.disturbed
        self.known = without_feedback(series, layout, self.response)
        """With the inputs as far as they were known before each reading."""
        self._answers = series.inputs - self.known.inputs
        self.jitters = {i: jitter_of(self.known.inputs[i]) for i in self.response.acting}
        self._clean = {i: series.inputs[i] - jitter.noise for i, jitter in self.jitters.items()}
        self._effects = {i: self.response.effect(i, values) for i, values in self._clean.items()}
        self.moving = [i for i, values in self._clean.items() if values.std() > 2 * self.jitters[i].sd]
        self.drive = sum(self._effects.values(), 0.0 * series.move)
        self._tables: dict[Cause, Floats] = {}
        self.main = max(self.moving, key=lambda i: self._effects[i].std(), default=None)
        """The channel that moves the model most."""
        self.sources: dict[int | None, Floats] = {i: self._effects[i] for i in self.moving}
        """The parts of the move that could come late. A late sensor is like all inputs being late."""
        if len(self.moving) > 1:
            self.sources[None] = np.sum(list(self.sources.values()), axis=0)

    def nuisance(self) -> Floats:
        """A constant, and the error of a map or a gain."""
        series, layout = self._series, self._layout
        rows = [np.ones_like(series.move)]
        if series.place.any():
            curve = hats(series.place, np.ceil(2 * np.ptp(series.place) / KNOTS + 1e-9) / 2)
            return np.vstack(
                [*rows, changes(curve) if layout.reads_map else curve * self.response.leverage()]
            )
        axes = [
            standard(u) for u, channel in zip(series.inputs, layout.channels, strict=True) if channel.axis
        ]
        for k, u in enumerate(axes):
            curve = np.vstack([hats(u, np.ptp(u) / 8 or 1.0), *(u * other for other in axes[:k])])
            rows += list(changes(curve) if layout.reads_map else shifted(curve, 1))
        return np.array([*rows, *self._effects.values()])

    def noise(self, i: int) -> Floats:
        """What the model makes of input i's jitter, at once and as later values revise it."""
        followed = self.response.effect(i, self._series.inputs[i]) - self._effects[i]
        revised = filtered(shifted(followed, 1), fading((0.5, 0.9)))
        others = [standard(values) for k, values in self._clean.items() if k != i][:2]
        scales = shifted(np.array([standard(self._series.start), *others]), int(self._layout.order > 0))
        if self._layout.order:
            return np.vstack([-followed, revised, followed * scales])
        return np.vstack([-followed, revised, changes(np.cumsum(followed) * scales)])

    def is_jitter(self, cause: Cause) -> bool:
        """A play as small as an input's noise merely smooths that."""
        if cause.code != "backlash" or cause.source is None:
            return False
        return bool(cause.size * np.ptp(self._clean[cause.source]) < 2 * self.jitters[cause.source].sd)

    def first_guesses(self) -> Iterator[Cause]:
        times = TIMES[len(self.drive) > 16 * TIMES].tolist()
        for source in self.sources:
            yield from (Cause("lag", source, time) for time in times)
            yield from (Cause("delay", source, time) for time in times[:4])
            yield from (
                Cause("delay", source, -min(time, self._spare(source)))
                for time in times
                if self._spare(source)
            )
        for i in self.moving:
            yield from (Cause("backlash", i, play) for play in PLAYS.tolist())
        if self._layout.order:
            yield Cause("dynamics", self.main)
        for i, channel in enumerate(self._layout.channels):
            if np.ptp(self._series.inputs[i]) and not channel.axis:
                yield Cause("follows", i)
        if not self._layout.cycle:
            yield Cause("follows", None)

    def near(self, cause: Cause, ratio: float) -> list[Cause]:
        """The same cause in sizes that are this ratio apart."""
        sizes = cause.size * ratio ** np.arange(-2.0, 3.0)
        if cause.code == "delay":
            sizes = np.r_[sizes, cause.size - 0.5, cause.size + 0.5]
            sizes = np.maximum(np.rint(2 * sizes) / 2, -self._spare(cause.source))
        return [cause, *(cause._replace(size=size) for size in np.unique(sizes).tolist() if size)]

    def _spare(self, source: int | None) -> float:
        """The dead time that could be taken off, in readings."""
        own = 0.0 if source is None else self._layout.channels[source].delay + RAMP * self._is_sampled(source)
        shared = self._layout.delay if source is None or len(self.moving) == 1 else 0.0
        return max(own, shared) / self._series.interval

    def _is_sampled(self, i: int) -> bool:
        """Whether an input that the model holds is in truth smooth. Only readings at every step show that."""
        moves = np.diff(self._series.inputs[i])
        turns = np.mean(moves[1:] * moves[:-1] < 0)
        changing = np.count_nonzero(moves) > len(moves) / 2 and turns < MOST_TURNS
        return bool(self._layout.channels[i].held and changing and self._series.interval == 1)

    def of(self, cause: Cause) -> Floats:
        """The table of a cause's regressors."""
        if cause not in self._tables:
            self._tables[cause] = self._altered(cause) if cause.size else self._terms(cause)
        return self._tables[cause]

    def _altered(self, cause: Cause) -> Floats:
        if (i := cause.source) is None:
            return np.asarray(sum(self.of(cause._replace(source=i)) for i in self.moving))
        values, usual = self._clean[i], self._effects[i]
        if cause.size < 0:  # an input that comes sooner brings in the present sample
            values = values - self._answers[i]
            usual = self.response.effect(i, values)
        if cause.code == "backlash":
            values = with_play(values, cause.size * np.ptp(values))
        else:
            values = delayed(values, cause.size) if cause.code == "delay" else lagged(values, cause.size)
        return (self.response.effect(i, values) - usual)[None]

    def _terms(self, cause: Cause) -> Floats:
        series, layout = self._series, self._layout
        if cause.code == "dynamics":
            return np.array([self.response.move, changes(self.response.move)][: layout.order])
        level = standard(self.drive if layout.cycle else series.start + series.move)
        if cause.source is None:
            table = np.array([level, level**2])
            return shifted(table, 1) if layout.order else changes(table)
        cycle, u = (
            layout.channels[cause.source].cycle,
            self._clean.get(cause.source, series.inputs[cause.source]) - self._answers[cause.source],
        )
        shapes = harmonics(u, cycle) if cycle else [standard(u), standard(u) ** 2]
        table = np.array([*shapes, shapes[0] * level])
        if not layout.order:
            return changes(table)
        before = shifted(table, 1)
        return np.vstack([before, before[0] * standard(self.drive), changes(table[[0, 2]])])
