"""Timing rivals side by side."""

import statistics
import time
from collections.abc import Callable, Mapping

Trial = Callable[[], tuple[Callable[[], object], int]]
"""Sets up, and returns the work to time with the number of samples in it."""


def race(trials: Mapping[str, Trial], rounds: int = 9) -> dict[str, float]:
    """Microseconds per sample, as the median of rounds in which the contenders take turns."""
    times: dict[str, list[float]] = {name: [] for name in trials}
    for _ in range(rounds):
        for name, trial in trials.items():
            work, samples = trial()
            began = time.perf_counter()
            work()
            times[name].append((time.perf_counter() - began) / samples * 1e6)
    return {name: statistics.median(rounds) for name, rounds in times.items()}
