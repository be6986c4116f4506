"""How long steps take, and how old the estimate is."""

import math
from collections import deque

SAME_CLOCK = 86400.0  # seconds; times nearer than this to the machine's are taken to be Unix time


class Timing:
    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=256)
        self.record = self._recent.append
        self.overruns = 0
        self._t = math.nan
        self._origin = math.inf

    def summary(self) -> dict[str, float]:
        """Seconds from taking a sample to having published its estimate, over the last steps."""
        recent = sorted(self._recent) or [0.0]
        return {"median": recent[len(recent) // 2], "max": recent[-1]}

    def follow(self, t: float, wall: float) -> float:
        """Note that the estimate is now for time `t`, and return its age in seconds.

        If `t` is not Unix time, the offset between the two clocks is unknown. The sample that arrived with
        the least delay, since the source's clock last started, is then taken to have had age 0.
        """
        delay = wall - t
        if abs(delay) < SAME_CLOCK:
            self._origin = 0.0
        elif not (t >= self._t and 0 <= delay - self._origin < SAME_CLOCK):
            self._origin = delay
        self._t = t
        return max(delay - self._origin, 0.0)

    def age(self, wall: float) -> float | None:
        return None if math.isnan(self._t) else max(wall - self._t - self._origin, 0.0)
