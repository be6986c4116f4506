"""The inputs and readings of the present step, merged from the samples that belong to it."""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.frame.inputs import BLIND, Source, has_stopped, record_source
from mapest.kernels.frame.magnitude import is_unheard_of, note_refused, note_taken
from mapest.kernels.model import SIGNALS, Model, Sensor
from mapest.kernels.runtime.arithmetic import finite
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats, Mask, Record


class Signals(Record):
    unknown: Mask  # inputs that an equation uses, and that have had no value yet
    suspect: Mask  # inputs that send impossible values, or have stopped coming
    blind: Mask  # inputs that may have driven the states wrongly up to the present step
    moved: bool  # some input changed in the present step
    held: Annotated[Floats, SIGNALS]  # the inputs in force, then each sensor's last fused reading
    readings: Annotated[Floats, limits.MAX_SENSORS]  # NaN is missing
    distances: Annotated[Floats, limits.MAX_SENSORS]  # seconds between each reading and the step
    sources: Annotated[Sequence[Source], limits.MAX_INPUTS]


@inlined
def open_signals(model: Model, signals: Signals, driven: bool) -> None:
    """A new step has no readings yet. `driven` says that the held inputs move the states into it."""
    signals.moved = False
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
def take_input(model: Model, signals: Signals, i: int, value: float) -> bool:
    """True if the sensors have to see this value."""
    spec, source, bit = model.inputs[i], signals.sources[i], 1 << i
    in_range = finite(value) and spec.low <= value <= spec.high
    if not in_range or is_unheard_of(source.magnitude, value):
        if in_range:
            note_refused(source.magnitude, value)
        source.invalid = not source.given
        signals.suspect |= bit if source.invalid else 0
        return source.invalid
    if value != signals.held[i] and not signals.unknown & bit:
        signals.moved = source.moved = True
        if model.protect and source.regular and source.silent >= BLIND and spec.drives:
            signals.blind |= bit
    first = not source.given
    signals.held[i], source.given, source.invalid = value, True, False
    note_taken(source.magnitude, value)
    signals.unknown &= ~bit
    signals.suspect &= ~bit
    return first


@inlined
def close_inputs(model: Model, signals: Signals, disputed: Mask) -> None:
    """Add the closing step to each input's history. `disputed` parameters belong to rejected readings."""
    for i in range(model.n_inputs):
        record_source(signals.sources[i])
        if model.protect and has_stopped(signals.sources[i], disputed & model.inputs[i].reach != 0):
            signals.suspect |= 1 << i


@inlined
def hold_reading(model: Model, signals: Signals, j: int) -> None:
    """Sensor j's present reading was fused, so its name stands for that value from now on."""
    signals.held[model.n_inputs + j] = signals.readings[j]
