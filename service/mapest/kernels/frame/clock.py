"""Placing samples on whole steps, counted from the first sample."""

import numpy as np

from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Record

LATE = -1
AFRESH = -2
MILLISECONDS = 1e11  # as Unix time in seconds this is the year 5138, so gaps beyond it are not believed
NEAR = 16  # steps; a source that is behind by no more catches up by itself


class Clock(Record):
    step: float  # seconds
    max_gap: int  # steps
    started: bool
    origin: float  # the time of step 0
    index: int  # the present step
    newest: float  # the time of the newest sample used
    distance: float  # seconds between the present sample and its step
    late_run: int  # late samples in a row whose times rise
    late_t: float  # the time of the last of them
    former: float  # the newest time before the last jump
    stalled: int  # samples in a row that brought no newer time
    jumps: int  # samples in a row that started the clock afresh
    # The counters of the status message.
    samples: int
    steps: int
    merged: int
    missed: int
    late: int
    restarts: int


@inlined
def place(clock: Clock, t: float) -> int:
    """Steps from the present one to that of a sample at `t`, or LATE, or AFRESH. NaN means one step on."""
    clock.samples += 1
    if not clock.started:
        return start(clock, 0.0 if t != t else t)
    if t != t:
        t = clock.origin + (clock.index + 1) * clock.step
        ahead = 1.0
    else:
        ahead = np.floor((t - clock.origin) / clock.step + 0.5) - clock.index
    clock.stalled = clock.stalled + 1 if t <= clock.newest else 0
    longest = clock.max_gap if t < MILLISECONDS else min(clock.max_gap, 4)
    if ahead > longest + 1 or (ahead < 0 and has_gone_back(clock, t, -ahead)):
        clock.restarts += 1
        clock.jumps += 1
        clock.former = clock.newest
        return start(clock, t)
    if ahead < 0:
        clock.late += 1
        return LATE
    clock.late_run = clock.jumps = 0
    steps = int(ahead)
    clock.index += steps
    clock.steps += steps
    clock.merged += steps == 0
    clock.missed += max(steps - 1, 0)
    clock.newest = max(clock.newest, t)
    clock.distance = abs(t - (clock.origin + clock.index * clock.step))
    return steps


@inlined
def has_gone_back(clock: Clock, t: float, behind: float) -> bool:
    """Whether an early time is a clock that was set back, rather than a late sample."""
    if clock.index < NEAR < behind and 0.0 < t - clock.former <= (clock.max_gap + 1) * clock.step:
        return True  # the jump forward was a wrong stamp, and time goes on from before it
    clock.late_run = clock.late_run + 1 if t > clock.late_t else 1
    clock.late_t = t
    return bool(behind > NEAR and clock.late_run >= (3 if behind > clock.max_gap else 8))


@inlined
def start(clock: Clock, t: float) -> int:
    clock.started = True
    clock.origin = clock.newest = t
    clock.index = clock.late_run = 0
    clock.distance = 0.0
    clock.steps += 1
    return AFRESH
