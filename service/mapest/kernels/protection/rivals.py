"""Rivals: whole filters that run beside the published one, each on another assumption.

A rival starts as a copy of the published filter, with its own maps, and takes every reading but a lone spike.
If it predicts them better, it is copied back. Only the *groups* in question are run and copied; a group is a
part of the plant that shares no state or parameter with the rest. While nothing is in question, rivals sleep.

The first rival assumes that the protection is wrong to hold readings back, and `referee` judges it. The
others assume other disturbances, and `kalman.trials` judges them.
"""

from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.filter.belief import Belief, copy_part
from mapest.kernels.filter.offsets import couple
from mapest.kernels.maps.curves import copy_maps
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.machine import TAKEN_OVER, enter
from mapest.kernels.protection.records import ERRATIC, PROBATION, Guard
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask, Record, Spare, Wholes

PLAIN, FIRST_TRIAL, RIVALS = 0, 1, 3


class Filter(Spare):
    belief: Belief
    maps: Maps


class Rivals(Record):
    awake: Mask  # the rivals that run
    running: Annotated[Wholes, RIVALS]  # the variables of the groups in which each does
    filters: Annotated[Sequence[Filter], RIVALS]


@kernel
def stop(rivals: Rivals, r: int, variables: Mask) -> None:
    rivals.running[r] &= ~variables
    rivals.awake &= ~((rivals.running[r] == 0) << r)


@inlined
def stop_all(rivals: Rivals) -> None:
    for r in range(RIVALS):
        stop(rivals, r, -1)


@inlined
def note_awake(guard: Guard, rivals: Rivals, step: int) -> None:
    """A late sample has to take the rivals back too, while any of them runs."""
    guard.refereed_until = max(guard.refereed_until, step + 1 if rivals.awake else 0)


@kernel
def start(model: Model, rivals: Rivals, r: int, belief: Belief, maps: Maps, variables: Mask) -> None:
    """The groups in which it does not run are copied too, since the equations are evaluated as a whole."""
    rival = rivals.filters[r]
    if rivals.running[r] and maps.coupled:
        couple(model, rival.belief, rival.maps)
    copy_part(model, rival.belief, belief, ~rivals.running[r])
    copy_maps(model, rival.maps, maps, ~rivals.running[r])
    rivals.running[r] |= variables
    rivals.awake |= 1 << r


@kernel
def take_over(model: Model, guard: Guard, rivals: Rivals, r: int, belief: Belief, maps: Maps, g: int) -> None:
    """Rival r is published from now on in group g, whose sensors have thus been cleared."""
    rival = rivals.filters[r]
    if maps.coupled or rival.maps.coupled:
        couple(model, belief, maps)
        couple(model, rival.belief, rival.maps)
    copy_part(model, belief, rival.belief, model.groups[g])
    copy_maps(model, maps, rival.maps, model.groups[g])
    stop(rivals, r, model.groups[g])
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        doubted = sensor.state < ERRATIC and (sensor.run > 0 or sensor.state >= PROBATION)
        if model.sensors[j].group == g and doubted:
            enter(sensor, TAKEN_OVER)
