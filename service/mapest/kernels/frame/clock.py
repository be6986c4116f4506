"""Placing samples on whole steps, counted from the first sample."""

from typing import Annotated

import numpy as np

from mapest.kernels.frame.phase import Phase, forget_phases, note_phase, seek_gap
from mapest.kernels.model import INPUTS
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats, Uncopied

LATE = -1
AFRESH = -2
BEHIND = -3
MILLISECONDS = 1e11  # as Unix time in seconds this is the year 5138, so gaps beyond it are not believed
UNIX_TIME = 1e9  # a later time is a date, and not a count from some start
REMEMBERED = 100  # steps for which a dropped sample stays among the reasons
NEAR = 16  # steps; a source that is behind by no more catches up by itself


class Clock(Uncopied):
    step: float  # seconds
    max_gap: int  # steps
    max_late: float  # seconds
    started: bool
    origin: float  # the time of step 0
    index: int  # the present step
    first: int  # the earliest step with a sample; below 0 if the first sample to arrive was not the oldest
    t: float  # the present sample's time
    at: int  # and its step
    newest: float  # the time of the newest sample used
    distance: float  # seconds between the present sample and its step
    late_run: int  # late samples in a row whose times rise
    late_t: float  # the time of the last of them
    former: float  # the newest time before the last jump
    stalled: int  # samples in a row that brought no newer time
    jumps: int  # samples in a row that started the clock afresh
    lateness: float  # the most seconds that a sample was dropped for, of late
    dropped_at: int  # the count of steps when the last one was
    phase: Phase
    stamps: Annotated[Floats, INPUTS]  # the time of each input's newest value
    # The counters of the status message.
    samples: int
    steps: int
    merged: int
    missed: int
    late: int
    restarts: int


@inlined
def place(clock: Clock, t: float) -> int:
    """Steps from the present one to that of a sample at `t`. NaN means one step on.

    Or else AFRESH; or BEHIND for a past step that can still be revised; or LATE for one that cannot.
    """
    clock.samples += 1
    if not clock.started:
        return start(clock, 0.0 if t != t else t)
    if t != t:
        t = clock.origin + (clock.index + 1) * clock.step
        ahead = 1.0
    else:
        position = (t - clock.origin) / clock.step
        ahead = np.floor(position + 0.5 - clock.phase.shift) - clock.index
        if note_phase(clock.phase, position, clock.index) and ahead == 2.0:
            seek_gap(clock.phase)
            ahead = np.floor(position + 0.5 - clock.phase.shift) - clock.index
    clock.t = t
    if ahead < 0 < clock.max_late and clock.newest - t <= clock.max_late + 0.5 * clock.step:
        clock.at = clock.index + int(ahead)
        clock.distance = abs(t - (clock.origin + clock.at * clock.step))
        return BEHIND
    clock.stalled = clock.stalled + 1 if t <= clock.newest else 0
    longest = clock.max_gap if t < MILLISECONDS else min(clock.max_gap, 4)
    if ahead > longest + 1 or (ahead < 0 and has_gone_back(clock, t, -ahead)):
        clock.restarts += 1
        clock.jumps += 1
        clock.former = clock.newest
        return start(clock, t)
    if ahead < 0:
        recent = clock.late > 0 and clock.steps - clock.dropped_at <= REMEMBERED
        clock.lateness = max(clock.newest - t, clock.lateness if recent else 0.0)
        clock.late, clock.dropped_at = clock.late + 1, clock.steps
        clock.at, clock.distance = clock.index, 0.5 * clock.step
        return LATE
    clock.late_run = clock.jumps = 0
    steps = int(ahead)
    clock.at = clock.index = clock.index + steps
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
    clock.origin = clock.newest = clock.t = t
    clock.at = clock.index = clock.first = clock.late_run = 0
    forget_phases(clock.phase)
    for i in range(len(clock.stamps)):
        clock.stamps[i] = -np.inf
    clock.distance = 0.0
    clock.steps += 1
    return AFRESH


@inlined
def note_stamps(clock: Clock, n_inputs: int, sample: Floats) -> None:
    for i in range(n_inputs):
        if sample[1 + i] == sample[1 + i]:
            clock.stamps[i] = max(clock.stamps[i], clock.t)


@inlined
def salvage(clock: Clock, n_inputs: int, sample: Floats, rest: Floats) -> bool:
    """Put what still counts of a late sample into `rest`: inputs for which nothing newer has come.

    A source that sends only changes would otherwise lose one for good. False if there are none.
    """
    found = False
    for k in range(len(rest)):
        news = 0 < k <= n_inputs and sample[k] == sample[k] and clock.t > clock.stamps[k - 1]
        rest[k] = sample[k] if news else np.nan
        found |= news
    return found


@inlined
def begin_earlier(clock: Clock) -> None:
    """The present sample is older than all before it."""
    clock.first = clock.at
