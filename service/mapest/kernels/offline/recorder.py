"""A method that estimates nothing, and writes down each step as a live method would see it.

The tools that pass over a log many times work on its table, so they share the live rules for time, holding
and validity.
"""

import math

from mapest.kernels.protection.records import FUSED
from mapest.kernels.protection.verdicts import judge, screen
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Record, SharedTable
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.skeleton import nothing, stepping

# The table's columns. From INPUTS on come the inputs as the sensors saw them, then the fused readings, then
# the inputs that drive the step after, and last each input's condition.
TIME, AFRESH, INPUTS = range(3)
GIVEN, SILENT, INVALID, UNKNOWN = range(4)


class Recorder(Record):
    steps: SharedTable  # may be too short, if only their count is wanted
    count: int


class RecorderWork(Frame):
    recorder: Recorder


@inlined
def present_step(recorder: Recorder) -> int:
    return min(recorder.count, recorder.steps.rows) - 1


@inlined
def advance(work: RecorderWork, afresh: bool) -> bool:
    recorder = work.recorder
    recorder.count += 1
    row = view(recorder.steps)[present_step(recorder)]
    row[TIME], row[AFRESH] = work.progress.t, afresh
    correct(work)
    describe(work)
    return True


@kernel
def correct(work: RecorderWork) -> None:
    model, signals, row = (
        work.model,
        work.signals,
        view(work.recorder.steps)[present_step(work.recorder)][INPUTS:],
    )
    for i in range(model.n_inputs):
        row[i] = signals.raw[i]
    for j in range(model.n_sensors):
        if screen(model, signals, work.guard, j):
            judge(
                model,
                work.guard,
                j,
                signals.readings[j],
                model.sensors[j].noise,
                model.sensors[j].noise,
                math.inf,
                False,
            )
        row[model.n_inputs + j] = signals.readings[j] if work.guard.sensors[j].verdict == FUSED else math.nan


@kernel
def describe(work: RecorderWork) -> bool:
    model, signals = work.model, work.signals
    row = view(work.recorder.steps)[present_step(work.recorder)][INPUTS + model.n_inputs + model.n_sensors :]
    for i in range(model.n_inputs):
        source = signals.sources[i]
        condition = GIVEN if source.given else INVALID if source.invalid else SILENT
        row[i], row[model.n_inputs + i] = signals.raw[i], UNKNOWN if has(signals.unknown, i) else condition
    return True


take_samples = stepping(
    close=nothing, advance=advance, keep=nothing, revert=nothing, correct=correct, describe=describe
)


def run_recorder(work: RecorderWork) -> None:
    take_samples(work)
