"""Letting a value count at its own time, although later steps have been taken already.

Late samples, readings with a dead time and averaged inputs all change a past step. A plant that has any of
them keeps its recent samples in a timeline, and has three workspaces:

- The *present* one takes each step as it comes. Its estimates are published.
- The *anchor* trails behind, and takes only steps that can no longer change.
- When a past step changes, the *chaser* starts as a copy of the anchor and takes the steps since then again.
  Once it has caught up, it replaces the present one.

The chaser has a budget of steps for each sample, which bounds a sample's cost. If that does not reach the
present, it goes on with the next sample. Meanwhile the present estimate lacks the late value, and its band
is that much wider.

A reading with a dead time of one step mostly finds its step still open in the present workspace, and simply
joins it. If nothing older can change, the anchor *rests*: it takes no steps until it is needed, and now and
then becomes a copy of the present one. That holds only while each step has a single sample, as a reading
could otherwise see another value of an input than it would have in order.
"""

import math
from collections.abc import Callable

from mapest.kernels.frame.clock import AFRESH, BEHIND, Clock, begin_earlier
from mapest.kernels.frame.signals import hold_age
from mapest.kernels.frame.timeline import (
    AGE,
    DRIVING,
    INPUT_CELLS,
    SENSED,
    SENSOR_CELLS,
    clear_row,
    file_sample,
    file_transits,
    note_passages,
)
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import call_address, copy_bytes, twin_at, view
from mapest.kernels.runtime.records import Floats
from mapest.kernels.step.frame import Rewind, Work

PRESENT, ANCHOR, CHASER, BYTES = range(4)  # the columns of `pieces`
SETS_OUT = -(2**62)  # stands for a step when the chaser is about to become a copy of the anchor


@inlined
def notify(rewind: Rewind, role: int, step: int) -> None:
    """Let `methods.events` give a workspace the commands and retunes from before this step."""
    if rewind.notify:
        call_address(rewind.notify, (role, step))


@inlined
def is_resting(rewind: Rewind) -> bool:
    return rewind.rest > 0 and not (rewind.dirty or rewind.chasing or rewind.merged or rewind.notify)


@kernel
def copy_state(rewind: Rewind, target: int, source: int, original: Work) -> None:
    """`original` is the workspace in the role `source`. The rivals' filters are copied only if in use."""
    pieces, in_use = view(rewind.pieces), original.progress.steps <= original.guard.refereed_until
    for k in range(len(pieces) if in_use else rewind.essential):
        copy_bytes(int(pieces[k, target]), int(pieces[k, source]), int(pieces[k, BYTES]))


def rewinding(
    take_sample: Callable[[Work, Clock, int, Floats, float], None],
) -> Callable[[Work, int, Floats], None]:
    """A kernel that takes a sample by way of the timeline, from one that takes it directly."""

    @kernel
    def take_row(work: Work, clock: Clock, rewind: Rewind, k: int, steps: int) -> None:
        """Give a workspace all that is known of step k."""
        model, sample, row = work.model, rewind.sample, view(rewind.rows)[k % rewind.rows.rows]
        readings, changes = row[INPUT_CELLS * model.n_inputs :], False
        joins = steps == 0 and k < clock.index  # the step has had its inputs, which must not count twice
        for i in range(model.n_inputs):
            sample[1 + i] = math.nan if joins else row[INPUT_CELLS * i + SENSED]
            changes |= abs(row[INPUT_CELLS * i + DRIVING] - sample[1 + i]) > 0.0
        for j in range(model.n_sensors):
            sample[1 + model.n_inputs + j] = readings[SENSOR_CELLS * j + SENSED]
            if not math.isnan(readings[SENSOR_CELLS * j + AGE]):  # closing the step before needs an age too
                hold_age(model, work.signals, j, readings[SENSOR_CELLS * j + AGE])
        # The row's readings are the best so far, so they rank before any that the step has had.
        take_sample(work, clock, steps, sample, -float(clock.samples))
        if changes:
            for i in range(model.n_inputs):
                sample[1 + i] = row[INPUT_CELLS * i + DRIVING]
            take_sample(work, clock, 0, sample, 0.0)

    @inlined
    def take_again(work: Work, clock: Clock, rewind: Rewind, k: int) -> None:
        """A copy that was made while the anchor rested has begun step k already."""
        take_row(work, clock, rewind, k, AFRESH if k == clock.first else k - work.progress.index)

    @kernel
    def chase(work: Work, budget: int) -> None:
        clock, rewind = work.clock, work.rewind
        if rewind.dirty and not rewind.chasing:
            notify(rewind, CHASER, SETS_OUT)
            copy_state(rewind, CHASER, ANCHOR, twin_at(work, rewind.anchor))
            rewind.chaser_next, rewind.chasing, rewind.dirty = rewind.anchor_next, True, False
        present = work.progress.index
        for k in range(rewind.chaser_next, min(rewind.chaser_next + budget * rewind.chasing, present + 1)):
            notify(rewind, CHASER, k)
            take_again(twin_at(work, rewind.chaser), clock, rewind, k)
            rewind.chaser_next = k + 1
        if rewind.chasing and rewind.chaser_next > present:
            notify(rewind, CHASER, present + 1)
            copy_state(rewind, PRESENT, CHASER, twin_at(work, rewind.chaser))
            rewind.chasing = False

    @kernel
    def trail(work: Work, k: int) -> None:
        """The anchor takes the steps that are too old to change in step k."""
        clock, rewind = work.clock, work.rewind
        while rewind.anchor_next < k - rewind.horizon:
            step = rewind.anchor_next
            notify(rewind, ANCHOR, step)
            take_again(twin_at(work, rewind.anchor), clock, rewind, step)
            rewind.anchor_next, rewind.anchored = step + 1, True

    @inlined
    def open_row(work: Work, k: int) -> None:
        """Make room for step k."""
        clock, rewind = work.clock, work.rewind
        if not is_resting(rewind):
            trail(work, k)
        elif k - rewind.anchor_next > rewind.rest:
            copy_state(rewind, ANCHOR, PRESENT, work)
            rewind.anchor_next, rewind.anchored = k - 1, True
        clear_row(work.model, view(rewind.rows), k, True)
        if work.model.varying_sensors:
            note_passages(work.model, work.signals, view(rewind.rows), clock.first, k)

    @kernel
    def take_in_order(work: Work, steps: int, sample: Floats) -> None:
        model, clock, rewind, rows = work.model, work.clock, work.rewind, view(work.rewind.rows)
        if steps == AFRESH:
            notify(rewind, PRESENT, 0)
            copy_state(rewind, ANCHOR, PRESENT, work)
            rewind.anchor_next, rewind.anchored, rewind.chasing, rewind.dirty = 0, False, False, False
            clear_row(model, rows, 0, False)
        elif steps == BEHIND and clock.at < clock.first and not rewind.anchored:
            for k in range(clock.at, clock.first):
                clear_row(model, rows, k, False)
            begin_earlier(clock)
            rewind.anchor_next, rewind.chasing, rewind.dirty = clock.first, False, True
        for k in range(clock.index + 1 - max(steps, 0), clock.index + 1):
            open_row(work, k)
            if k < clock.index:
                take_row(work, clock, rewind, k, 1)
                chase(work, 2)
        oldest = min(max(rewind.anchor_next, clock.index - rewind.horizon), clock.index)
        earliest = file_sample(model, clock, rows, oldest, sample, work.report.estimate)
        if model.varying_sensors:
            earliest = min(earliest, file_transits(model, clock, work.signals, rows, oldest, sample))
        rewind.merged |= steps == 0
        if is_resting(rewind) and work.progress.index == earliest < clock.index:
            take_row(work, clock, rewind, earliest, 0)
        elif earliest < (rewind.chaser_next if rewind.chasing else clock.index):
            rewind.dirty = True
            trail(work, clock.index)
        at_once = 0 <= clock.index - rewind.anchor_next < rewind.budget and not (
            rewind.chasing or rewind.notify
        )
        if rewind.dirty and at_once:  # no chaser is needed
            copy_state(rewind, PRESENT, ANCHOR, twin_at(work, rewind.anchor))
            for k in range(rewind.anchor_next, clock.index + 1):
                take_again(work, clock, rewind, k)
            rewind.dirty, rewind.merged = False, steps == 0
        else:
            take_row(work, clock, rewind, clock.index, steps if steps == AFRESH else int(steps > 0))
            chase(work, rewind.budget)

    return take_in_order
