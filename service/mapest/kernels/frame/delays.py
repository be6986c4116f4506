"""Dead time on inputs. Their past values lie in a ring buffer, with a row per step.

A dead time that is no whole number of steps makes a new value take over partway through a step. A dead time
that is learned or retuned may change, so each input keeps its place among its past values, and never goes
back: no change of the input acts twice.

A dead time that varies is that of plug flow. Its expression gives the *passage*: the seconds that the whole
way would take at the flow of one step.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.model import INPUTS, Model
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Record

ROUNDING = 1e-9  # steps


class Line(Record):
    """One input on its way to the plant, during the step that is being predicted."""

    position: int  # the past step whose value is the newest to have arrived
    arrived: bool  # some real value has
    old: float  # acts first
    new: float  # takes over after `share` of the step
    share: float
    applied: float  # the dead time in seconds that this amounts to
    sensed: float  # acts at the end of the step; NaN if there is no dead time at present


class Lines(Record):
    switching: Mask  # the inputs whose value changes in this step
    lines: Annotated[Sequence[Line], INPUTS]


@inlined
def whole_steps(seconds: float, step: float) -> int:
    return math.floor(seconds / step + ROUNDING)


@inlined
def begin_plan(lines: Lines) -> None:
    lines.switching = 0


@kernel
def plan_input(
    model: Model,
    lines: Lines,
    i: int,
    seconds: float,
    past: Floats,
    column: int,
    first: int,
    k: int,
    raw: float,
) -> bool:
    """Work out how input i acts from step k to the next. False if that rests on a value that is not known.

    `past[:, column]` holds its values from step `first` to step k, with NaN for a doubtful one. Until one of
    them arrives, the present value `raw` stands in.
    """
    line, whole = lines.lines[i], whole_steps(seconds, model.step)
    share, newest = seconds / model.step - whole, k - whole
    share = share if share > ROUNDING else 0.0
    if k == first:
        line.position, line.arrived, line.new = first - 1, False, raw
    known = line.arrived or share == 0.0
    line.old, line.share, moved, when = line.new, share, 0.0, 0.0
    for step in range(line.position + 1, newest + 1):
        value = past[step % len(past), column]
        if value == value:
            moved, when = moved + abs(value - line.new), when + abs(value - line.new) * (k - step)
            line.new, line.arrived = value, True
    line.position = max(line.position, newest)
    if line.new != line.old:
        lines.switching |= 1 << i
        line.applied = (when / moved + share) * model.step
    known &= line.position >= first and not math.isnan(past[line.position % len(past), column])
    line.sensed = line.new
    if share == 0.0 and whole == 0:
        line.sensed = math.nan
    elif share == 0.0 and line.position == newest and known:
        value = past[(newest + 1) % len(past), column]
        line.sensed, known = (value, True) if value == value else (line.new, False)
    return known


@kernel
def plan_ramp(
    model: Model,
    lines: Lines,
    i: int,
    seconds: float,
    past: Floats,
    column: int,
    first: int,
    k: int,
    last: float,
) -> bool:
    """The same for an input that ramps, whose value at step k + 1 is `last`.

    It is held for each half of the step, at its values a sixth and five sixths of the way. That has the
    ramp's mean and first moment, and so is right to fourth order.
    """
    line, start, known = lines.lines[i], k - seconds / model.step, True
    for turn in range(3):
        time = max(start + (1.0 if turn == 2 else (1.0 + 4.0 * turn) / 6.0), first)
        step = min(math.floor(time), k)
        before, after = (
            past[step % len(past), column],
            past[(step + 1) % len(past), column] if step < k else last,
        )
        value = before + (time - step) * (after - before)
        line.old, line.new, line.sensed = line.new, line.sensed, value if value == value else last
        known &= value == value
    line.share, line.applied = 0.5, seconds
    line.sensed = line.sensed if seconds > 0.0 else math.nan
    lines.switching |= (line.old != line.new) << i
    return (known and start >= first) or seconds == 0.0


@inlined
def pace(model: Model, passages: Floats, column: int, k: int) -> float:
    """The share of the way that is covered in step k. `passages[:, column]` is a ring with a row per step."""
    seconds = float(passages[k % len(passages), column])
    return model.step / seconds if seconds > 0.0 else math.inf if seconds <= 0.0 else 0.0


@kernel
def age_at(model: Model, most: float, passages: Floats, column: int, first: int, k: int) -> float:
    """The steps that what arrives at step k has been on its way, up to `most` seconds.

    Before step `first` the flow counts as steady.
    """
    left, limit = 1.0, most / model.step
    for back in range(math.ceil(limit)):
        covered = pace(model, passages, column, max(k - 1 - back, first))
        if covered >= left:
            return min(back + left / covered, limit)
        left -= covered
    return limit


@kernel
def time_change(model: Model, line: Line, most: float, passages: Floats, column: int, k: int) -> None:
    """Set when in step k the planned change of an input has covered the rest of its way."""
    left, age = 1.0, line.applied / model.step - line.share
    for back in range(math.ceil(age - ROUNDING)):
        left -= min(age - back, 1.0) * pace(model, passages, column, k - 1 - back)
    share = left / pace(model, passages, column, k) if left > ROUNDING else 0.0
    line.share = clip(min(share, most / model.step - age), 0.0, 1.0)


@inlined
def usual_value(line: Line) -> float:
    """The value that acts for most of the step."""
    return line.old if line.share > 0.5 else line.new


@inlined
def enter_segment(model: Model, lines: Lines, switching: Mask, inputs: Floats, begin: float) -> float:
    """Set the `switching` inputs as at a share `begin` of the step. Returns until when they hold."""
    end = 1.0
    for i in range(model.n_inputs if switching else 0):
        if has(switching, i):
            line = lines.lines[i]
            inputs[i] = line.new if line.share <= begin else line.old
            end = min(end, line.share) if line.share > begin else end
    return end
