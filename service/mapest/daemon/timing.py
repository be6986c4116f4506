"""How long steps take."""

from collections import deque


class Timing:
    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=256)
        self.record = self._recent.append
        self.overruns = 0

    def summary(self) -> dict[str, float]:
        """Seconds from taking a sample to having published its estimate, over the last steps."""
        recent = sorted(self._recent) or [0.0]
        return {"median": recent[len(recent) // 2], "max": recent[-1]}
