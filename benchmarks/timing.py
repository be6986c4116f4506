"""Timing rivals side by side."""

import time
from collections.abc import Callable, Mapping

Trial = Callable[[], tuple[Callable[[], object], int]]
"""Sets up, and returns the work to time with the number of samples in it."""


def race(trials: Mapping[str, Trial], rounds: int = 9) -> dict[str, float]:
    """Microseconds a sample. Rivals take turns and keep their best round, so a busy moment favours none."""
    best = dict.fromkeys(trials, float("inf"))
    for _ in range(rounds):
        for name, trial in trials.items():
            work, samples = trial()
            began = time.perf_counter()
            work()
            best[name] = min(best[name], (time.perf_counter() - began) / samples * 1e6)
    return best
