"""Telling how old a sample is, from a device whose clock may be off by any amount."""

import math
from typing import NamedTuple

DRIFT = 1e-3  # seconds a second, by which two clocks may run apart


class Setback(NamedTuple):
    """A stamp has gone backwards. Either the clock was set, or an old message has come again."""

    newest: float
    delay: float
    """Of the newest stamp before it."""
    size: float


class DeviceClock:
    """The sample that came quickest shows the offset between the clocks. Any that takes longer is delayed.

    One backward stamp changes nothing. If the next is behind too, the offset moves by the size of that step,
    so a backlog still counts as age. The move is taken back if the stamps return to their old line.
    """

    def __init__(self) -> None:
        self._offset, self._shift = math.inf, 0.0
        self._stamp = self._arrived = -math.inf
        self._setback: Setback | None = None

    def note(self, stamp: float, arrived: float) -> None:
        """`arrived` is on the monotonic clock."""
        delay, before, back = arrived - stamp, self._arrived - self._stamp, self._setback
        if stamp < self._stamp and (self._shift or not back):
            self._offset, self._shift = self._offset + self._shift, 0.0
            self._setback = Setback(self._stamp, before, delay - before)
        elif back:
            if self._shift or stamp < back.newest:
                self._shift = min(max(delay - back.delay, 0.0), back.size)
            if stamp >= back.newest:
                self._offset, self._shift, self._setback = self._offset + self._shift, 0.0, None
        self._offset = min(delay - self._shift, self._offset + DRIFT * (arrived - self._arrived))
        self._stamp, self._arrived = stamp, arrived

    @property
    def is_known(self) -> bool:
        return self._offset < math.inf

    def to_monotonic(self, stamp: float) -> float:
        """A stamp that is later than the last one seen is from before the setback."""
        return stamp + self._offset + self._shift * (stamp <= self._stamp)

    def to_stamp(self, monotonic: float) -> float:
        return monotonic - self._offset - self._shift
