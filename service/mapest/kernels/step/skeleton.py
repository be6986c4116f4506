"""The one road of a sample: place it in time, move on to its step, merge it, correct, and report.

A step stays open until a later sample arrives. Until then its correction can be done again from a saved
copy. So samples that share a step give exactly the numbers of one merged sample, and a numerical failure
can be rolled back.
"""

from collections.abc import Callable
from typing import Any

from mapest.kernels.frame.clock import (
    AFRESH,
    LATE,
    MILLISECONDS,
    UNIX_TIME,
    Clock,
    note_stamps,
    place,
    salvage,
)
from mapest.kernels.frame.signals import (
    Signals,
    close_inputs,
    delay_inputs,
    hold_reading,
    hold_time,
    open_signals,
    show_delayed_inputs,
    take_signals,
)
from mapest.kernels.model import Model
from mapest.kernels.protection.learning import close_modes
from mapest.kernels.protection.machine import record_verdicts, start_again
from mapest.kernels.protection.pauses import count_pause
from mapest.kernels.protection.records import FAILED, FUSED, Guard
from mapest.kernels.protection.verdicts import disputed_parameters, open_verdicts
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats
from mapest.kernels.step.frame import Progress, Work
from mapest.kernels.step.report import (
    DEGRADED,
    FAULT,
    OK,
    publish_values,
    report_signals,
    status_of_signals,
)
from mapest.kernels.step.rewind import rewinding


@inlined
def close_frame(model: Model, signals: Signals, guard: Guard, progress: Progress) -> None:
    """Add the present step, which can no longer change, to the histories."""
    failed, paused = progress.failed, guard.blocked | guard.paused != 0
    for j in range(model.n_sensors):
        failed |= guard.sensors[j].verdict == FAILED
        paused |= not guard.sensors[j].teaches
        if guard.sensors[j].verdict == FUSED:
            hold_reading(model, signals, j)
    if paused:
        count_pause(model, signals, guard)
    record_verdicts(model, guard)
    disputed, unexpected = disputed_parameters(model, guard)
    close_inputs(model, signals, disputed, unexpected)
    progress.failures += failed
    progress.failing = progress.failing + 1 if failed and not guard.taught else 0


@inlined
def skipped_steps(clock: Clock, progress: Progress, before: float) -> float:
    """Since the step at the time `before`. That of a checkpoint counts only if it is a date."""
    same_clock = (progress.open or before > UNIX_TIME) and progress.t < MILLISECONDS and clock.jumps <= 1
    return max((progress.t - before) / clock.step - 1.0, 0.0) if same_clock else 0.0


@inlined
def nothing(work: Any) -> None:
    """For a part of the step that a method does not need."""


def stepping(
    *,
    close: Callable[[Work], None],
    advance: Callable[[Work, bool], bool],
    keep: Callable[[Work], None],
    revert: Callable[[Work], None],
    correct: Callable[[Work], None],
    describe: Callable[[Work], bool],
) -> Callable[[Work], None]:
    """A kernel that takes every row of `samples` and writes an estimate for each, from a method's parts.

    close:    the present step is final.
    advance:  move on to a new step, or start afresh if told to. False if the equations failed.
    keep:     save what `correct` changes.
    revert:   go back to that copy.
    correct:  take the step's readings.
    describe: fill `report.values`. False if the method itself doubts them.

    The parts are bound here rather than passed at run time, as Numba cannot cache a kernel that takes one.
    """

    @inlined
    def next_step(work: Work, clock: Clock, coming: Floats, afresh: bool) -> None:
        model, signals, progress = work.model, work.signals, work.progress
        if progress.open:
            close(work)
            close_frame(model, signals, work.guard, progress)
        if model.conditional:
            close_modes(model, work.guard, afresh)
        driven = not afresh and not signals.unknown & model.dynamics_inputs
        open_signals(model, signals, driven)
        open_verdicts(model, work.guard)
        for j in range(model.n_sensors if afresh else 0):
            start_again(work.guard.sensors[j])
        if model.delayed_inputs:
            delay_inputs(model, signals, work.report.estimate, coming, progress.first, progress.index, afresh)
        progress.first = clock.first if afresh else progress.first
        progress.index, progress.steps = clock.first if afresh else progress.index + 1, progress.steps + 1
        before, progress.t = progress.t, clock.origin + progress.index * model.step
        progress.skipped = progress.leap if progress.t > before else 0.0
        progress.leap = skipped_steps(clock, progress, before) if afresh else 0.0
        progress.open, progress.failed = True, not advance(work, afresh)
        if model.delayed_inputs:
            show_delayed_inputs(model, signals)
        hold_time(model, signals, progress.t)
        progress.age += model.step if driven else 0.0

    @kernel
    def take_sample(work: Work, clock: Clock, steps: int, sample: Floats, distance: float) -> None:
        model, signals = work.model, work.signals
        for k in range(1 if steps == AFRESH else steps):
            next_step(work, clock, sample[1 : len(sample) if k == steps - 1 else 1], steps == AFRESH)
        if steps != 0:
            keep(work)
        if take_signals(model, signals, sample, distance):
            if steps == 0:
                revert(work)
            correct(work)
        sound = describe(work) and clock.jumps <= 1
        if not publish_values(model, work.report):
            revert(work)
            work.progress.failed = True
        status = FAULT if work.progress.failed else OK if sound else DEGRADED
        status = max(status, status_of_signals(model, signals, work.guard))
        report_signals(model, signals, work.guard, work.report, clock.newest, status)

    take_in_order = rewinding(take_sample)

    @inlined
    def take_samples(work: Work) -> None:
        samples, estimates, clock = view(work.samples), view(work.estimates), work.clock
        for row in range(samples.shape[0]):
            sample, steps = samples[row], place(clock, samples[row, 0])
            if steps == LATE and salvage(
                clock, work.model.n_inputs, sample, work.rewind.salvaged[: len(sample)]
            ):
                sample, steps = work.rewind.salvaged, 0
            if steps != LATE:
                note_stamps(clock, work.model.n_inputs, sample)
                if work.model.rewinds:
                    take_in_order(work, steps, sample)
                else:
                    take_sample(work, clock, steps, sample, clock.distance)
            for k in range(estimates.shape[0]):
                estimates[k, row] = work.report.estimate[k]

    return take_samples
