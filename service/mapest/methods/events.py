"""Commands and retunes as events with a time, for a plant that takes past steps again.

`kernels.step.rewind` explains the three workspaces. The present one gets an event at once. The anchor and the
chaser get it when they reach the step in which it happened, so a late sample from before it counts as if it
had come in order. While an event waits, the kernel calls `_reach` before each step that those two take.
"""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from mapest.kernels.runtime import plain
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.rewind import ANCHOR, CHASER, PRESENT, SETS_OUT

Event = Callable[[Any], None]
"""Does its work on the method that it is given."""
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


class Tuned(Protocol):
    def tuning(self) -> Any: ...
    def take_tuning(self, tuning: Any) -> None: ...


class Events:
    def __init__(self, work: Frame, twins: Sequence[Tuned]) -> None:
        self._work, self._twins = work, dict(zip((ANCHOR, CHASER), twins, strict=True))
        self._waiting: list[tuple[int, Event]] = []  # those that some twin has yet to get, with their steps
        self._done = dict.fromkeys(self._twins, 0)  # how many of them each has had
        self._latest: Any = None
        self._callback: Any = None

    def add(self, event: Event, present: Tuned) -> None:
        """`present` has just had this event."""
        self._latest, self._callback = present.tuning(), self._callback or _CALLBACK(self._reach)
        self._waiting.append((self._work.clock.index, event))
        self._work.rewind.notify = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        if plain.PLAIN:
            plain.FUNCTIONS[self._work.rewind.notify] = self._reach
        if not self._work.clock.started:
            self.level(self._latest)

    def level(self, tuning: Any) -> None:
        """No past step is left to take again, so the twins get the present tuning."""
        for twin in self._twins.values():
            twin.take_tuning(tuning)
        self._waiting, self._done, self._work.rewind.notify = [], dict.fromkeys(self._twins, 0), 0

    def _reach(self, role: int, step: int) -> None:
        """The workspace in this role is about to take this step."""
        if role == PRESENT:  # the clock has started afresh
            self.level(self._latest)
        elif step == SETS_OUT:
            self._twins[CHASER].take_tuning(self._twins[ANCHOR].tuning())
            self._done[CHASER] = self._done[ANCHOR]
        else:
            while self._done[role] < len(self._waiting) and self._waiting[self._done[role]][0] < step:
                self._waiting[self._done[role]][1](self._twins[role])
                self._done[role] += 1
            self._forget(min(self._done.values()) if self._work.rewind.chasing else self._done[ANCHOR])

    def _forget(self, count: int) -> None:
        if count == len(self._waiting):
            self.level(self._latest)
        elif count:
            self._waiting = self._waiting[count:]
            self._done = {role: max(done - count, 0) for role, done in self._done.items()}
