"""The one check of the result: what was read, against the file and the plant.

Whatever the layout, a misreading shows as values that are lost or out of place. A real share of those stops
the command with the cause and the flag. A smaller one is noted.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from mapest.maps.map import Floats
from mapest.offline.logs import clocks
from mapest.offline.logs.names import flag
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.order import Ordering
from mapest.offline.logs.spool import Spool
from mapest.offline.logs.table import Layout

REAL_SHARE, FEWEST = 0.1, 4  # of the rows, and rows
ACCEPT = "--accept-loss"


def is_real(count: int, total: int) -> bool:
    return count >= max(FEWEST, REAL_SHARE * total)


@dataclass
class Tally:
    """Of one signal's values."""

    count: int = 0
    rivals: int = 0
    """Those that have the time of the one before, and differ from it."""
    merged: int = 0
    """Those that fall into the step of the one before."""
    zigzags: bool = False
    """It is much nearer to an older value than to the last, as if several series took turns."""


def roughness(values: Floats, lag: int = 1) -> float:
    return float(np.mean(np.abs(values[lag:] - values[:-lag])))


@dataclass
class Audit:
    layout: Layout
    options: LogOptions
    ordering: Ordering
    step: float
    seconds: float
    """In one unit of the spool's times."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def run(
        self, spool: Spool, sensors: Collection[str], untimed: int, find_series: Callable[[], None]
    ) -> None:
        """`find_series` raises if a column tells several series apart."""
        start = spool.read(0, 10_000)[:, 0] * self.seconds
        spacing, tallies = clocks.spacing_of(start), self._tallies(spool)
        if not self.options.accept_loss:
            doubts = (tally.zigzags or tally.rivals > 0.01 * tally.count for tally in tallies.values())
            strays = self.ordering.moved > min(0.01 * spool.rows, 100)
            if self.ordering.overlap or self.ordering.wrapped or strays or any(doubts):
                find_series()
            self._object(spool.rows, untimed, start, spacing, tallies)
        for name, tally in tallies.items():
            if tally.rivals:
                self.notes.append(f"{tally.rivals:,} values of {name} have the time of another")
            if (merged := tally.merged - tally.rivals) > 0 and name in sensors:
                self.notes.append(
                    f"{merged:,} of {tally.count:,} readings of {name} share a step, and one counts"
                )
        if self.ordering.moved:
            self.notes.append(f"{self.ordering.moved:,} rows were out of order")
        if self.ordering.changes + self._springs(spool, spacing):
            self.warnings.append(
                "the clock seems to change to or from summer time; give the log's zone, "
                "such as --zone Europe/Berlin, or the hour counts as a gap or as a restart"
            )

    def _tallies(self, spool: Spool) -> dict[str, Tally]:
        tallies, origin = {name: Tally() for name in self.layout.signals}, spool.read(0, 1)[0, 0]
        for block in spool.blocks():
            for column, tally in enumerate(tallies.values(), 1):
                known = np.isfinite(block[:, column])
                t, values = block[known, 0], block[known, column]
                if not tally.count and len(values) >= 8:
                    lags = range(2, min(len(values) // 3, 16) + 1)
                    tally.zigzags = roughness(values) > 3 * min(roughness(values[:5000], k) for k in lags)
                tally.count += len(t)
                tally.rivals += int(np.sum((np.diff(t) == 0) & (np.diff(values) != 0)))
                tally.merged += int(
                    np.sum(np.diff(np.floor((t - origin) * self.seconds / self.step + 0.5)) == 0)
                )
        return tallies

    def _springs(self, spool: Spool, spacing: float) -> int:
        if self.layout.time_kind != "stamp" or self.ordering.zone or not self.ordering.local:
            return 0
        times = (block[:, 0] for block in spool.blocks())
        gaps = ((t[:-1], t[1:], np.diff(t) > clocks.HOUR) for t in times)
        return sum(int(clocks.is_change(a[long], b[long], spacing, 1).sum()) for a, b, long in gaps)

    def _object(
        self, rows: int, untimed: int, start: Floats, spacing: float, tallies: dict[str, Tally]
    ) -> None:
        name = self.layout.header[self.layout.time[-1]]
        evenly = "--time none if the rows are one step apart, or " * (self.layout.tag is None)
        if not spacing and rows > (len(tallies) if self.ordering.by_tag else 1):
            raise Unreadable(
                f'the time in "{name}" does not advance; add {evenly}--time COLUMN for another column'
            )
        if self._is_doubtful(name, start, spacing, rows):
            raise Unreadable(
                f'the column "{name}" is named like a time, but does not run like one; '
                f"add {evenly}{flag('--time', name)} if it is the time"
            )
        if is_real(untimed, rows + untimed):
            raise Unreadable(
                f'{untimed:,} of {rows + untimed:,} rows have values but no time in "{name}"; '
                f"add {evenly}{ACCEPT} to leave them out"
            )
        for signal, tally in tallies.items():
            # With several times in each step, one value of it counts in any case.
            coarse = spacing > 2 * self.step and tally.merged > tally.count / 2 and not self.ordering.by_tag
            if coarse or (spacing > 0.75 * self.step and is_real(tally.rivals, tally.count)):
                raise Unreadable(
                    f'{tally.merged:,} of {tally.count:,} values of {signal} share their time in "{name}" '
                    "with another, so the times are too coarse or the log holds several series; "
                    f"export finer times, or add {evenly}{ACCEPT} to use one value of each time"
                )

    def _is_doubtful(self, name: str, start: Floats, spacing: float, rows: int) -> bool:
        """A "T" or "t" may be a temperature. A time that had to be sorted is at least evenly spaced."""
        if self.layout.time_kind != "number" or self.options.time is not None or len(name) > 1:
            return False
        steps = np.diff(np.unique(start)) / (spacing or 1.0)
        uneven = np.sum(np.abs(steps - np.maximum(np.rint(steps), 1)) > 0.15) > len(steps) / 4
        return bool(
            uneven and len(steps) > FEWEST and (name.isupper() or self.ordering.moved > REAL_SHARE * rows)
        )
