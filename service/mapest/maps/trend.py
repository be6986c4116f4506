"""The course of wear since the baseline, in fixed memory, and the line that it is on."""

import math
from typing import NamedTuple

import numpy as np

from mapest.maps.map import Floats

POINTS = 128  # that are kept; when they are full, each two become one
FEWEST = 8  # for a line
AGREE, SURE, INTERVAL = 2.0, 4.0, 1.645  # standard errors: between two lines, of a trend, and for 90%
STEADY = 0.05  # no rate is taken to hold better than this share


class Line(NamedTuple):
    level: float  # at the last point
    rate: float  # per second
    rate_sd: float
    scatter: float
    t: float  # of the last point

    def time_to(self, limit: float, now: float) -> list[float | None] | None:
        """The earliest, likeliest and latest seconds from now, if it rises significantly."""
        if self.rate <= SURE * self.rate_sd:
            return None
        left = max(limit - self.level, 0.0)
        doubt = INTERVAL * math.hypot(
            self.rate_sd / self.rate, STEADY, self.scatter / max(left, self.scatter, 1e-9)
        )
        rates = (self.rate * (1 + doubt), self.rate, self.rate * (1 - doubt))
        return [max(left / rate - (now - self.t), 0.0) if rate > 0 else None for rate in rates]


class Trend:
    """Each row is the count of the measurements in one point, and the sums of their times and values."""

    def __init__(self, rows: Floats | None = None) -> None:
        self.rows = np.zeros((POINTS, 3)) if rows is None else rows.copy()

    def add(self, t: float, value: float) -> None:
        rows, size = self.rows, max(self.rows[0, 0], 1.0)
        if rows[-1, 0] == size:
            rows[: POINTS // 2], rows[POINTS // 2 :], size = rows[::2] + rows[1::2], 0.0, 2 * size
        rows[np.argmax(rows[:, 0] < size)] += 1.0, t, value

    def line(self) -> Line | None:
        """That through the longest last stretch which agrees with every shorter one. So it follows a bend."""
        rows = self.rows[self.rows[:, 0] > self.rows[0, 0] / 2]
        t, values = rows[:, 1:].T / rows[:, 0]
        count, lines = len(t) - _repaired_at(values), list[Line]()
        length = min(count, 2 * FEWEST)
        while length >= FEWEST and t[-1] > t[-length]:
            line = _fit(t[-length:], values[-length:])
            if any(abs(line.rate - other.rate) > AGREE * other.rate_sd for other in lines):
                break
            lines.append(line)
            length = min(count, round(1.3 * length)) if length < count else 0
        return lines[-1] if lines else None


def _repaired_at(values: Floats) -> int:
    """The lowest point of the last fall to under half of what had been."""
    fallen = values < np.maximum.accumulate(values) / 2
    starts = np.flatnonzero(fallen[1:] & ~fallen[:-1])
    return int(starts[-1] + np.argmin(values[starts[-1] :])) if len(starts) else 0


def _fit(t: Floats, values: Floats) -> Line:
    """A map's errors last, so the points count for less the more alike neighbours are."""
    since = t - t.mean()
    rate = since @ values / (since @ since)
    misses = values - values.mean() - rate * since
    variance = misses @ misses / (len(t) - 2)
    alike = np.clip(misses[1:] @ misses[:-1] / (misses @ misses or 1.0) + 4 / len(t), 0.0, 0.95)
    rate_sd = math.sqrt(variance * min((1 + alike) / (1 - alike), len(t)) / (since @ since))
    return Line(
        float(values.mean() + rate * since[-1]), float(rate), rate_sd, math.sqrt(variance), float(t[-1])
    )
