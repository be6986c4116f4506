"""The parts of a step under parity. The window is solved afresh for each sample, so nothing is reverted."""

import math

from mapest.kernels.frame.equations import DYNAMICS, evaluate
from mapest.kernels.frame.signals import Signals, hold_time
from mapest.kernels.model import Model
from mapest.kernels.parity.records import SOLVED, Parity
from mapest.kernels.parity.window import solve_window
from mapest.kernels.protection.learning import begin_correction
from mapest.kernels.protection.records import FUSED, Guard
from mapest.kernels.protection.verdicts import judge, screen
from mapest.kernels.runtime.arithmetic import clip, finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.skeleton import nothing, stepping


class ParityWork(Frame):
    parity: Parity


@inlined
def close(work: ParityWork) -> None:
    model, parity, values = work.model, work.parity, work.report.values
    for i in range(model.n_inputs):  # an input that skips only a step or two is no source of changes
        source = work.signals.sources[i]
        parity.drops_out[i] = (parity.drops_out[i] or source.streak >= 5) and source.silent < 3
    for i in range(model.n_variables):
        value, sd = values[i], values[model.n_variables + i]
        parity.last[i] = value if finite(value) else parity.last[i]
        parity.last_sd[i] = sd if finite(sd) else parity.last_sd[i]


@inlined
def advance(work: ParityWork, afresh: bool) -> bool:
    """Move the last estimate's states one step on, and slide the window."""
    model, parity = work.model, work.parity
    history, points = view(parity.history), parity.points
    for i in range(model.n_variables):
        points.point[i, 0] = parity.last[i]
    evaluate(model, work.signals.held, model.tables, points, DYNAMICS, 1)
    for i in range(model.n_states):
        lost = afresh or not abs(points.result[i, 0]) < 1e150
        parity.last[i] = model.initial[i] if lost else clip(points.result[i, 0], model.low[i], model.high[i])
    for k in range(len(history) - 1):
        for column in range(history.shape[1]):
            history[k, column] = history[k + 1, column]
    parity.filled = 1 if afresh else min(parity.filled + 1, len(history))
    hold_time(model, work.signals, work.progress.t)
    note_step(model, work.signals, work.guard, parity, work.report.values)
    return True


@kernel
def note_step(model: Model, signals: Signals, guard: Guard, parity: Parity, values: Floats) -> None:
    """Put the present step's signals into the window. Until it is solved, the last estimate holds."""
    present, points = view(parity.history)[parity.history.rows - 1], parity.points
    for i in range(model.n_inputs):
        source = signals.sources[i]
        dropout = not source.given and source.silent < 3 and parity.drops_out[i]
        present[i] = math.nan if dropout or has(signals.unknown | signals.suspect, i) else signals.held[i]
    present[model.n_inputs + model.n_sensors] = signals.held[model.n_inputs + model.n_sensors]  # the time
    for i in range(model.n_variables):
        values[i] = points.point[i, 0] = parity.last[i]
        values[model.n_variables + i] = parity.last_sd[i]
    for j in range(model.n_sensors):
        if screen(model, signals, guard, j):
            evaluate(model, signals.held, model.tables, points, 1 + j, 1)
            noise = model.sensors[j].noise
            judge(model, guard, j, points.result[0, 0], noise, noise, math.inf, False)
        present[model.n_inputs + j] = signals.readings[j] if guard.sensors[j].verdict == FUSED else math.nan


@inlined
def describe(work: ParityWork) -> bool:
    model, parity = work.model, work.parity
    note_step(model, work.signals, work.guard, parity, work.report.values)
    solve_window(model, parity, work.report.values)
    begin_correction(model, work.signals, work.guard, 0, parity.outcome != SOLVED)
    return parity.outcome == SOLVED


take_samples = stepping(
    close=close, advance=advance, keep=nothing, revert=nothing, correct=nothing, describe=describe
)


def run_parity(work: ParityWork) -> None:
    take_samples(work)
