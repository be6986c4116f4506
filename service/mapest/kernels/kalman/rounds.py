"""The rounds in which trials are held, and what is known between them.

`offers` opens a trial, `trials` scores it, and `adoption` acts on the result, all between two steps.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.honesty.feedback import is_controlled
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.kalman.meters import Meter
from mapest.kernels.kalman.trials import (
    ADD,
    Trial,
)
from mapest.kernels.model import METERS, SENSORS, Model
from mapest.kernels.protection.rivals import RIVALS, Rivals, stop
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask, Record
from mapest.kernels.thresholds import RUN

FIRST_REST, LONGEST_REST = 256, 4096  # steps between rounds that change nothing; each is twice the last


class Round(Record):
    """The trials of one sensor's disturbance, or of one meter."""

    span: int  # readings over which the sensor's errors have been seen to wander, or 0
    turn: int  # the next one
    rest: int  # steps of the last rest
    resting: int  # steps that are left of it
    tested: int  # the readings that the sensor had given when it was last tested for a controller


class Rounds(Record):
    due: bool  # some round has a trial to start, or a rest to count down
    age: float  # steps of estimation so far
    unsound: Mask  # the groups with a signal that is at fault, which no rival may explain away
    controlled: Mask  # the variables of the groups in which a controller has been seen to act
    trials: Annotated[Sequence[Trial], RIVALS]
    sensors: Annotated[Sequence[Round], SENSORS]
    levels: Annotated[Sequence[Round], METERS]
    meters: Annotated[Sequence[Meter], METERS]


@inlined
def is_resting(rounds: Rounds, turns: Round) -> bool:
    rounds.due = True
    turns.resting -= turns.resting > 0
    return turns.resting > 0


@inlined
def rest(turns: Round) -> None:
    turns.rest = turns.resting = min(max(2 * turns.rest, FIRST_REST), LONGEST_REST)
    turns.span = turns.turn = 0


@inlined
def postpone(model: Model, rounds: Rounds, rivals: Rivals, r: int) -> None:
    """End a trial undecided. A sensor that still has no disturbance begins its round again."""
    for j in range(model.n_sensors):
        trial, turns = rounds.trials[r], rounds.sensors[j]
        if has(rivals.awake, r) and trial.aim == ADD and model.sensors[j].disturbance == trial.variable:
            turns.span, turns.turn, turns.resting = max(turns.span, 1), 0, 0
    stop(rivals, r, -1)


@inlined
def is_in_loop(model: Model, rounds: Rounds, j: int) -> bool:
    return model.sensors[j].group >= 0 and model.groups[model.sensors[j].group] & rounds.controlled != 0


@kernel
def look_for_controller(model: Model, rounds: Rounds, honesty: Honesty, g: int) -> None:
    """The group's fastest sensors are tested. That takes as long as fifty steps, so it is seldom repeated."""
    period = math.inf
    for j in range(model.n_sensors):
        period = min(period, model.sensors[j].period if model.sensors[j].group == g else period)
    for j in range(model.n_sensors):
        spec, turns, readings = model.sensors[j], rounds.sensors[j], honesty.sensors[j].readings
        due = not turns.tested <= readings < turns.tested + min(turns.tested // 4, LONGEST_REST // 4) + RUN
        if g >= 0 and spec.group == g and spec.period == period and due and not is_in_loop(model, rounds, j):
            turns.tested = readings
            rounds.controlled |= model.groups[g] * is_controlled(model, honesty, j)
