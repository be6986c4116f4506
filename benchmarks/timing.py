"""Timing rivals side by side."""

import time
from collections.abc import Callable, Mapping

Trial = Callable[[], tuple[Callable[[], object], int]]
"""Sets up, and returns the work to time with the number of samples in it."""


def race(trials: Mapping[str, Trial], rounds: int = 9) -> dict[str, float]:
    """Microseconds per sample. The contenders take turns and each keeps its best round, so that a busy moment
    favours none."""
    best = dict.fromkeys(trials, float("inf"))
    for _ in range(rounds):
        for name, trial in trials.items():
            work, samples = trial()
            began = time.perf_counter()
            work()
            best[name] = min(best[name], (time.perf_counter() - began) / samples * 1e6)
    return best
