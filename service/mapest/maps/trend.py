"""The course of wear since the baseline, in fixed memory, and where it is heading.

The points are taken as a line whose rate wanders, plus errors that last, as a map's do. Neither how fast the
rate wanders nor how long the errors last is known. So several *models* are tried, and each counts by how
likely it makes the points. Wear that speeds up favours the models that wander, and widens the interval.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats

POINTS = 64  # that are kept; when they are full, each two become one
FEWEST = 8  # for a rate
# The models: the share of the whole time for which errors last, and the rate's wandering against them.
LASTING, WANDERING = np.meshgrid([0.003, 0.02, 0.06, 0.2], [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6])
SCORES = np.array([NormalDist().inv_cdf((k + 0.5) / 41) for k in range(41)])
STEADY = 0.15  # beforehand, a hundred times the wandering is half as likely
RISING = 0.9  # the chance of that, for a forecast


class Heading(NamedTuple):
    """At the last point, under each model."""

    chance: Floats
    level: Floats
    rate: Floats  # per second
    rate_sd: Floats
    t: float

    @property
    def likeliest_rate(self) -> float:
        return float(self.chance @ self.rate)

    def time_to(self, limit: float, level_sd: float, now: float) -> list[float | None] | None:
        """The earliest, likeliest and latest seconds from now, if wear is rising."""
        left = max(limit - float(self.chance @ self.level), 1e-9 * limit)
        # A doubt about the level acts like one about the rate.
        sd = np.hypot(self.rate_sd, self.rate * min(level_sd / left, 0.5))
        rates = (self.rate[:, None] + sd[:, None] * SCORES).ravel()
        order = np.argsort(-rates)
        faster = np.cumsum(np.repeat(self.chance, len(SCORES))[order]) / len(SCORES)
        *ends, slow = np.interp([0.05, 0.5, 0.95, RISING], faster, rates[order]).tolist()
        times = [max(left / rate - (now - self.t), 0.0) if rate > 0 else None for rate in ends]
        return times if slow > 0 else None


class Trend:
    """Each row is the count of the measurements in one point, and the sums of their times and values."""

    def __init__(self, rows: Floats | None = None) -> None:
        self.rows = np.zeros((POINTS, 3)) if rows is None else rows.copy()
        self._heading: Heading | None = None

    def add(self, t: float, value: float) -> None:
        rows, size, self._heading = self.rows, max(self.rows[0, 0], 1.0), None
        if rows[-1, 0] == size:
            rows[: POINTS // 2], rows[POINTS // 2 :], size = rows[::2] + rows[1::2], 0.0, 2 * size
        rows[np.argmax(rows[:, 0] < size)] += 1.0, t, value

    def heading(self) -> Heading | None:
        if self._heading is None:
            rows = self.rows[self.rows[:, 0] > self.rows[0, 0] / 2]
            t, values = rows[:, 1:].T / rows[:, 0]
            first = _repaired_at(values)
            if len(t) - first >= FEWEST and t[-1] > t[first]:
                self._heading = _fit(t[first:], values[first:])
        return self._heading


def _repaired_at(values: Floats) -> int:
    """The lowest point after the last fall to under half of the peak since the repair before."""
    first = 0
    while len(fallen := np.flatnonzero(values[first:] < np.maximum.accumulate(values[first:]) / 2)):
        first += int(fallen[0])
        while first + 1 < len(values) and values[first + 1] < values[first]:
            first += 1
    return first


def _fit(t: Floats, values: Floats) -> Heading:
    """Generalised least squares for the last level and rate. Time runs back from the last point."""
    span, n = t[-1] - t[0], len(t)
    ago = (t[-1] - t) / span
    near, far = np.minimum.outer(ago, ago), np.maximum.outer(ago, ago)
    lasting, wandering = LASTING.reshape(-1, 1, 1), WANDERING.reshape(-1, 1, 1)
    covariance = (
        np.exp((near - far) / lasting) + wandering * near**2 * (3 * far - near) / 6 + 1e-3 * np.eye(n)
    )
    columns = np.column_stack([np.ones(n), -ago, values - values[-1]])
    products = columns.T @ np.linalg.solve(covariance, np.broadcast_to(columns, (len(covariance), n, 3)))
    spread = np.linalg.inv(products[:, :2, :2])
    level, rate = (spread @ products[:, :2, 2:])[..., 0].T
    squares = products[:, 2, 2] - level * products[:, 0, 2] - rate * products[:, 1, 2]
    variance = np.maximum(squares, 1e-24) / (n - 2)
    misfit = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(spread)[1] + (n - 2) * np.log(variance)
    chance = np.exp((misfit.min() - misfit) / 2) / WANDERING.ravel() ** STEADY
    rate_sd = np.sqrt(variance * spread[:, 1, 1])
    return Heading(chance / chance.sum(), level + values[-1], rate / span, rate_sd / span, float(t[-1]))
