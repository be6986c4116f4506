"""Putting a log's rows in the order of time."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from mapest.maps.map import Floats
from mapest.offline.logs.spool import Spool

STRAY = 8  # rows; a longer stretch behind the newest time is a clock that was set back


def over_midnight(spool: Spool, period: float) -> Iterator[Floats]:
    """Turn times of day into times since the first midnight. They wrap round every `period` seconds."""
    last, shift = np.nan, 0.0
    for block in spool.blocks():
        gaps = np.diff(block[:, 0], prepend=last)
        turns = shift + np.cumsum(np.where(np.abs(gaps) > period / 2, -period * np.sign(gaps), 0.0))
        last, shift = block[-1, 0], turns[-1]
        block[:, 0] += turns
        yield block


def _steps(spool: Spool) -> tuple[int, int, int]:
    """How often the time rises, how often it falls, and the longest run of rows older than an earlier row."""
    rises = falls = longest = behind = 0
    last, newest = np.nan, -np.inf
    for block in spool.blocks():
        t = block[:, 0]
        gaps, peaks = np.diff(t, prepend=last), np.maximum(np.maximum.accumulate(t), newest)
        rises, falls = rises + int((gaps > 0).sum()), falls + int((gaps < 0).sum())
        runs = np.diff(np.flatnonzero(t == peaks), prepend=-1 - behind, append=len(t)) - 1
        last, newest, longest, behind = t[-1], peaks[-1], max(longest, int(runs.max())), int(runs[-1])
    return rises, falls, longest


def in_order(spool: Spool, by_tag: bool, notes: list[str]) -> Spool:
    rises, falls, longest = _steps(spool)
    if falls > rises:
        notes.append("newest row first")
        spool = spool.reversed()
        rises, falls, longest = _steps(spool)
    if not falls:
        return spool
    if by_tag or longest < STRAY or falls > rises / 10:
        notes.append("rows are sorted by time")
        return spool.sorted()
    notes.append(f"the clock is set back {falls} time(s); the rows keep their order")
    return spool


def on_time(t: Floats, lateness: float) -> NDArray[np.intp]:
    """The rows in the order of time, except that none moves past a fall of over `lateness`."""
    return np.lexsort((t, np.cumsum(np.diff(t, prepend=t[0]) < -lateness)))
