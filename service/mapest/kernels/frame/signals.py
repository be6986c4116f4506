"""The inputs and readings of the present step, merged from the samples that belong to it."""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.frame.delays import (
    Lines,
    age_at,
    begin_plan,
    plan_input,
    plan_ramp,
    time_change,
    usual_value,
)
from mapest.kernels.frame.equations import evaluate_passage
from mapest.kernels.frame.inputs import DOUBTED, LOST, Source, record_source
from mapest.kernels.frame.magnitude import is_unheard_of, note_refused, note_taken
from mapest.kernels.model import INPUTS, SENSORS, SIGNALS, Delay, Model, Sensor
from mapest.kernels.runtime.arithmetic import finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask, Record, SharedTable
from mapest.kernels.thresholds import RUN


class Signals(Record):
    unknown: Mask  # inputs that an equation uses, and that have had no value yet
    suspect: Mask  # inputs that send impossible values, or have stopped coming
    blind: Mask  # inputs that may have driven the states wrongly up to the present step
    waiting: Mask  # delayed inputs whose value from that long ago is not known
    delayed: Mask  # inputs that have a dead time at present
    raw: Annotated[Floats, INPUTS]  # each input's newest value
    held: Annotated[Floats, SIGNALS]  # what the equations read; an input is here once it acts
    lines: Lines
    past: SharedTable  # the ring buffer of `delays`: a column per input, then one for each one's passage
    readings: Annotated[Floats, SENSORS]  # NaN is missing
    distances: Annotated[Floats, SENSORS]  # seconds between each reading and the step
    sources: Annotated[Sequence[Source], INPUTS]


@inlined
def open_signals(model: Model, signals: Signals, driven: bool) -> None:
    """A new step has no readings yet. `driven` says that the held inputs move the states into it."""
    signals.blind = signals.suspect & model.dynamics_inputs if driven else 0
    for j in range(model.n_sensors):
        signals.readings[j], signals.distances[j] = math.nan, math.inf


@inlined
def take_signals(model: Model, signals: Signals, sample: Floats, distance: float) -> bool:
    """Merge a sample into the present step. True if the step's correction has to be done (again).

    The newest value of an input wins. Of a sensor's valid readings, the one nearest the step's time does.
    """
    revised = False
    for i in range(model.n_inputs):
        if sample[1 + i] == sample[1 + i]:
            revised |= take_input(model, signals, i, sample[1 + i])
    for j in range(model.n_sensors):
        value = sample[1 + model.n_inputs + j]
        rank = distance if is_in_range(model.sensors[j], value) else model.step
        if value == value and rank < signals.distances[j]:
            signals.readings[j], signals.distances[j] = value, rank
            revised = True
    return revised


@inlined
def is_in_range(sensor: Sensor, reading: float) -> bool:
    return finite(reading) and sensor.low <= reading <= sensor.high


@inlined
def is_valid(model: Model, signals: Signals, i: int, value: float) -> bool:
    in_range = finite(value) and model.inputs[i].low <= value <= model.inputs[i].high
    return in_range and not is_unheard_of(signals.sources[i].magnitude, value)


@inlined
def take_input(model: Model, signals: Signals, i: int, value: float) -> bool:
    """True if the sensors have to see this value."""
    spec, source, bit = model.inputs[i], signals.sources[i], 1 << i
    in_range = finite(value) and spec.low <= value <= spec.high
    if not in_range or is_unheard_of(source.magnitude, value):
        if in_range:
            note_refused(source.magnitude, value)
        source.given &= value != math.inf  # which says that it is known to be bad from now on
        source.invalid = not source.given
        signals.suspect |= bit if source.invalid else 0
        return source.invalid
    if value != signals.raw[i] and not signals.unknown & bit:
        source.moved = True
        if model.protect and source.regular and source.silent > RUN and spec.drives:
            signals.blind |= bit
    first = not source.given
    signals.raw[i], source.given, source.invalid = value, True, False
    signals.held[i] = signals.held[i] if signals.delayed & bit else value
    note_taken(source.magnitude, value)
    signals.unknown &= ~bit
    signals.suspect &= ~bit if source.state != DOUBTED else -1
    return first


@inlined
def close_inputs(model: Model, signals: Signals, disputed: Mask, unexpected: Mask) -> None:
    """Add the closing step to each input's history. The masks are those of `disputed_parameters`."""
    signals.suspect = 0
    for i in range(model.n_inputs):
        source, reach = signals.sources[i], model.inputs[i].reach
        record_source(source, signals.raw[i], disputed & reach != 0, unexpected & reach != 0, model.protect)
        signals.suspect |= (source.state >= LOST) << i


@inlined
def hold_reading(model: Model, signals: Signals, j: int) -> None:
    """Sensor j's present reading was fused, so its name stands for that value from now on."""
    signals.held[model.n_inputs + j] = signals.readings[j]


@inlined
def hold_time(model: Model, signals: Signals, t: float) -> None:
    signals.held[model.n_inputs + model.n_sensors] = t


@inlined
def hold_age(model: Model, signals: Signals, j: int, steps: float) -> None:
    """Sensor j's next reading has been moved back by these whole steps of its dead time.

    If that varies, `steps` is the share of a step that is left over.
    """
    signals.held[model.n_inputs + model.n_sensors + 1 + j] = steps


@inlined
def seconds_of(model: Model, delay: Delay, estimate: Floats) -> float:
    """A dead time as it is now. One that is learned stands in the last estimate."""
    return delay.seconds if delay.variable < 0 else float(estimate[delay.variable - model.n_hidden])


@kernel
def delay_inputs(
    model: Model, signals: Signals, estimate: Floats, coming: Floats, first: int, k: int, afresh: bool
) -> None:
    """Step k has closed. Put in force the inputs that drive the plant on from it.

    `coming` has those of the sample that opens the next step, or nothing if that step has none.
    """
    past = view(signals.past)
    signals.waiting = signals.delayed = 0
    begin_plan(signals.lines)
    for i in range(model.n_inputs):
        if has(model.delayed_inputs, i):
            seconds, signals.held[i] = seconds_of(model, model.inputs[i].delay, estimate), signals.raw[i]
            if afresh:
                signals.waiting |= (seconds > 0.0) << i
                continue
            past[k % len(past), i] = math.nan if has(signals.unknown | signals.suspect, i) else signals.raw[i]
            if has(model.varying_inputs, i):
                known = plan_varying_input(model, signals, i, first, k)
            elif model.inputs[i].ramps:
                valid = len(coming) > 0 and is_valid(model, signals, i, coming[i])
                last = coming[i] if valid else signals.raw[i]
                known = plan_ramp(model, signals.lines, i, seconds, past, i, first, k, last)
            else:
                known = plan_input(model, signals.lines, i, seconds, past, i, first, k, signals.raw[i])
            signals.waiting |= (not known) << i
            signals.delayed |= (not math.isnan(signals.lines.lines[i].sensed)) << i
            signals.held[i] = usual_value(signals.lines.lines[i])
    signals.blind |= 0 if afresh else signals.waiting & model.dynamics_inputs


@kernel
def plan_varying_input(model: Model, signals: Signals, i: int, first: int, k: int) -> bool:
    past, most, column = view(signals.past), model.inputs[i].delay.seconds, model.n_inputs + i
    evaluate_passage(model, signals.raw, i, past[k % len(past)][column:])
    age = age_at(model, most, past, column, first, k + 1)
    known = plan_input(model, signals.lines, i, age * model.step, past, i, first, k, signals.raw[i])
    if has(signals.lines.switching, i):
        time_change(model, signals.lines.lines[i], most, past, column, k)
    return known


@inlined
def show_delayed_inputs(model: Model, signals: Signals) -> None:
    """After the prediction: put in force the past inputs that the sensors see."""
    for i in range(model.n_inputs):
        signals.held[i] = signals.lines.lines[i].sensed if has(signals.delayed, i) else signals.raw[i]


@inlined
def stand_in(signals: Signals, i: int, value: float) -> None:
    """The equations get this value for input i."""
    signals.held[i] = value
