"""Taking back what was learned from evidence that proves bad.

There is one copy of the belief. It is taken when a signal turns doubtful, belongs to that signal and that
doubt, and is restored only if that same doubt is confirmed.
"""

from typing import Annotated

from mapest.kernels.filter.belief import Belief, copy_belief, reopen, replace_parameters
from mapest.kernels.frame.signals import Signals
from mapest.kernels.maps.curves import copy_curves, replace_maps
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import COEFFICIENTS, Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.protection.trust import ERRATIC, UNDO_WITHIN
from mapest.kernels.runtime.arithmetic import copy_matrix, copy_vector, has
from mapest.kernels.runtime.jit import dense, inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Record, Table

# Doubts, of which a graver one takes the copy over from a lesser.
NONE, LIES_STILL, SPIKES, REPEATS, SILENT, JUMPED = range(6)
DOUBTFUL = 3  # repeats of a reading, or silent steps of a regular input
STILL = 10  # steps
STILL_WITHIN = 300  # steps; under feedback a healthy reading lies still for ever


class Undo(Record):
    doubt: int
    doubted: int  # the signal, counting the sensors and then the inputs
    age: int  # of the doubt, in steps
    was_confirmed: bool
    undone: int  # a counter of the status message
    # The copy.
    lessons: float
    Z: Table
    visits: Annotated[Floats, COEFFICIENTS]
    belief: Belief
    curves: Curves


@inlined
def doubt_about(model: Model, signals: Signals, guard: Guard, signal: int) -> int:
    if signal >= model.n_sensors:
        i = signal - model.n_sensors
        silent = signals.sources[i].regular and signals.sources[i].silent >= DOUBTFUL
        return SILENT if model.inputs[i].reach and silent else NONE
    sensor = guard.sensors[signal]
    if not model.sensors[signal].reach:
        return NONE
    if sensor.jump_watch > 0:
        return JUMPED
    if sensor.repeats >= DOUBTFUL or sensor.changes == 0:
        return REPEATS
    if sensor.erratic > 0.5:
        return SPIKES
    return LIES_STILL if sensor.still >= STILL else NONE


@inlined
def is_confirmed(model: Model, signals: Signals, guard: Guard, undo: Undo) -> bool:
    if undo.doubt == SILENT:
        return has(signals.suspect, undo.doubted - model.n_sensors)
    sensor = guard.sensors[undo.doubted]
    if undo.doubt == SPIKES:
        return sensor.erratic > ERRATIC and not sensor.overruled
    return sensor.stuck if undo.doubt == REPEATS else sensor.discredited


@inlined
def guard_learning(
    model: Model, signals: Signals, guard: Guard, undo: Undo, belief: Belief, maps: Maps
) -> None:
    """Called between steps."""
    if undo.doubt != NONE:
        confirmed = is_confirmed(model, signals, guard, undo)
        if confirmed and not undo.was_confirmed and guard.lessons > undo.lessons:
            go_back(model, undo, belief, maps)
            guard.lessons = undo.lessons
        undo.was_confirmed = confirmed
        undo.age += 1
        expired = undo.age >= (STILL_WITHIN if undo.doubt <= SPIKES else UNDO_WITHIN)
        if expired or doubt_about(model, signals, guard, undo.doubted) != undo.doubt:
            undo.doubt = NONE
    for signal in range(model.n_sensors + model.n_inputs if model.protect else 0):
        doubt = doubt_about(model, signals, guard, signal)
        if doubt > undo.doubt:
            undo.doubt, undo.doubted, undo.age, undo.lessons = doubt, signal, 0, guard.lessons
            undo.was_confirmed = is_confirmed(model, signals, guard, undo)
            keep_copy(model, undo, belief, maps)


@dense
def keep_copy(model: Model, undo: Undo, belief: Belief, maps: Maps) -> None:
    copy_belief(model, undo.belief, belief)
    copy_curves(model, undo.curves, maps.curves)
    copy_matrix(view(undo.Z), view(maps.Z))
    copy_vector(undo.visits, maps.visits, model.n_coefficients)


@kernel
def go_back(model: Model, undo: Undo, belief: Belief, maps: Maps) -> None:
    """The parameters and maps as they were. The states stay, but are no longer trusted."""
    replace_parameters(model, belief, undo.belief)
    replace_maps(model, maps, undo.curves, view(undo.Z), undo.visits)
    reopen(model, belief, maps.curves, model.states)
    undo.undone += 1
