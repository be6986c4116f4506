"""Taking back what was learned from evidence that proves bad.

A *group* is a part of the plant that shares no state or parameter with the rest. Each has one copy of its
parameters, taken when one of its signals turns doubtful, and goes back to it alone.

The first copy is taken at the start. If the model soon proves inconsistent, the first guesses of the states
or the noises were wrong, and what was learned with them is too certain. The start is then tried again.
"""

from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.filter.belief import Belief, copy_parameters, reopen, widen_states
from mapest.kernels.frame import inputs
from mapest.kernels.frame.signals import Signals
from mapest.kernels.maps.curves import copy_maps, reopen_node
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import COEFFICIENTS, SENSORS, Model
from mapest.kernels.protection.machine import CREPT, FOLLOWED, JUMPED_BACK, LAY_STILL, RELAPSED, TURNED_NOISY
from mapest.kernels.protection.records import DISPUTING, Guard, Trust
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Mask, Record, Table
from mapest.kernels.thresholds import RETRIES, RUN, SHORT_RUN, YOUTH

# Doubts. A graver one about another signal takes the copy over.
NONE, LIES_STILL, ACUTE, HAS_JUMPED, YOUNG = range(5)


class Group(Record):
    doubt: int
    doubted: int  # the signal, counting the sensors and then the inputs
    age: int  # of the copy, in steps with a reading
    retries: int  # of the start
    taught: bool  # something has been learned since the copy was taken


class Undo(Record):
    undone: int  # a counter of the status message
    restarted: Mask  # the variables whose start has just been tried again
    misguessed: Mask  # those of them whose first guess is in doubt, as there is no state to blame
    relearn: Mask  # the parameters that are to get their initial uncertainty back
    groups: Annotated[Sequence[Group], SENSORS]
    # The copies.
    Z: Table
    visits: Annotated[Floats, COEFFICIENTS]
    belief: Belief
    curves: Curves


@inlined
def doubt_about(sensor: Trust) -> int:
    if sensor.watch > 0:
        return HAS_JUMPED
    if sensor.state > DISPUTING or sensor.silent > RUN:  # it teaches nothing
        return NONE
    if sensor.run > 0 or sensor.habits.roughness > SHORT_RUN:
        return ACUTE
    return LIES_STILL if sensor.habits.repeats > 0 or sensor.habits.still >= RUN else NONE


@inlined
def guard_learning(
    model: Model,
    signals: Signals,
    guard: Guard,
    undo: Undo,
    belief: Belief,
    maps: Maps,
    afresh: bool,
    noisier: Mask,
    strayed: Mask,
) -> Mask:
    """Called between steps, with the sensors whose errors were just found too large. Returns what it
    changed."""
    undo.restarted = undo.misguessed = changed = 0
    for g in range(model.n_groups if model.protect else 0):
        group, variables = undo.groups[g], model.groups[g]
        doubt, doubted, proved, retry, widen, read = NONE, 0, False, False, False, False
        disputed = False
        for j in range(model.n_sensors):
            sensor = guard.sensors[j]
            if model.sensors[j].reach & variables:
                code = sensor.code if sensor.changed else -1
                proved |= code in (LAY_STILL, TURNED_NOISY, JUMPED_BACK, RELAPSED)
                widen |= has(strayed, j) or code == CREPT
                retry, read = retry or has(noisier, j), read or sensor.silent == 0
                undo.relearn |= model.sensors[j].reach if code == FOLLOWED else 0
                disputed |= sensor.state == DISPUTING
                if doubt_about(sensor) > doubt:
                    doubt, doubted = doubt_about(sensor), j
                group.taught |= sensor.unfused == 0 and sensor.state <= DISPUTING
        for i in range(model.n_inputs):
            state = signals.sources[i].state
            proved |= state == inputs.LOST and group.doubted == model.n_sensors + i
            if state == inputs.SILENT and model.inputs[i].reach & variables and doubt <= ACUTE:
                doubt, doubted = ACUTE, model.n_sensors + i
        young = group.doubt == YOUNG and group.age < YOUTH
        if young and (retry or widen) and group.retries < RETRIES:
            go_back(model, undo, belief, maps, variables, True)
            widen_states(model, belief, variables if widen else 0)
            undo.misguessed |= variables if disputed and not variables & model.states else 0
            group.retries, undo.restarted = group.retries + 1, undo.restarted | variables
        elif proved and group.taught and group.doubt != NONE:
            go_back(model, undo, belief, maps, variables, False)
            undo.undone, group.taught, changed = undo.undone + 1, False, changed | variables
        group.age += read
        if afresh and model.adapt and group.doubt != HAS_JUMPED:
            doubt, young, group.retries = YOUNG, False, 0
        if not young:
            if calls_for_copy(group, doubt, doubted):
                keep_copy(model, undo, belief, maps, variables)
                group.doubted, group.age, group.taught = doubted, 0, False
            group.doubt = doubt
    if undo.relearn:
        relearn(model, belief, maps, undo.relearn & ~model.frozen)
    changed, undo.relearn = changed | undo.restarted | undo.relearn, 0
    return changed


@inlined
def calls_for_copy(group: Group, doubt: int, doubted: int) -> bool:
    if doubt in (NONE, YOUNG):
        return doubt == YOUNG
    graver = doubt > group.doubt and (group.doubt == NONE or doubted != group.doubted or doubt == HAS_JUMPED)
    return graver or group.doubt == YOUNG or (group.age >= YOUTH and doubt != HAS_JUMPED)


@kernel
def keep_copy(model: Model, undo: Undo, belief: Belief, maps: Maps, variables: Mask) -> None:
    copy_parameters(model, undo.belief, belief, variables, variables)
    copy_maps(
        model, variables, undo.curves, view(undo.Z), undo.visits, maps.curves, view(maps.Z), maps.visits
    )


@kernel
def go_back(model: Model, undo: Undo, belief: Belief, maps: Maps, variables: Mask, retry: bool) -> None:
    """The parameters and maps as they were. The states stay, but are no longer trusted.

    For a `retry` the plain parameters keep their values. The equations are nearer linear around those.
    """
    copy_parameters(
        model, belief, undo.belief, variables, variables & (model.offsets if retry else model.parameters)
    )
    copy_maps(
        model, variables, maps.curves, view(maps.Z), maps.visits, undo.curves, view(undo.Z), undo.visits
    )
    reopen(model, belief, maps.curves, variables & model.states)


@kernel
def relearn(model: Model, belief: Belief, maps: Maps, parameters: Mask) -> None:
    """A sensor's jump has been accepted, so what was learned from its old readings may change freely."""
    reopen(model, belief, maps.curves, parameters)
    for m in range(model.n_maps):
        chart = model.charts[m]
        for node in range(chart.first, chart.last if has(parameters, chart.variable) else 0):
            reopen_node(model, maps, node)
