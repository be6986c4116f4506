"""Placing samples on whole steps, counted from the first sample."""

import numpy as np

from mapest.kernels.jit import Record, inlined

LATE = -1
AFRESH = -2


@inlined
def place(clock: Record, t: float) -> int:
    """Steps from the present one to that of a sample at `t`, or LATE, or AFRESH. NaN means one step on."""
    clock.samples += 1
    if not clock.started:
        return start(clock, 0.0 if t != t else t)
    if t != t:
        t = clock.origin + (clock.index + 1) * clock.step
        ahead = 1.0
    else:
        ahead = np.floor((t - clock.origin) / clock.step + 0.5) - clock.index
    if abs(ahead) > clock.max_gap + 1:
        clock.restarts += 1
        return start(clock, t)
    if ahead < 0:
        clock.late += 1
        return LATE
    steps = int(ahead)
    clock.index += steps
    clock.steps += steps
    clock.merged += steps == 0
    clock.missed += max(steps - 1, 0)
    clock.newest = max(clock.newest, t)
    clock.distance = abs(t - (clock.origin + clock.index * clock.step))
    return steps


@inlined
def start(clock: Record, t: float) -> int:
    clock.started = True
    clock.origin = clock.newest = t
    clock.index = 0
    clock.distance = 0.0
    clock.steps += 1
    return AFRESH
