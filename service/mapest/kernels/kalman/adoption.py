"""Ending trials, and what becomes of their winners."""

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.disturbances import level_of, show_levels
from mapest.kernels.filter.offsets import forget
from mapest.kernels.filter.tuning import in_hindsight
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.bands import forget_moves
from mapest.kernels.honesty.noise import explain_noise
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.kalman.rounds import LONGEST_REST, Rounds, postpone
from mapest.kernels.kalman.trials import (
    ADD,
    CONTROL,
    DROP,
    MOVE,
    OFFSET,
    Trial,
    begin_anew,
    count_step,
    has_lost,
    has_won,
    is_evident,
    move_disturbance,
)
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.machine import AGREED, JUMPED_EARLY, enter, is_masked
from mapest.kernels.protection.records import PROBATION, Guard, Trust
from mapest.kernels.protection.rivals import FIRST_TRIAL, RIVALS, Rivals, stop, take_over
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask
from mapest.kernels.thresholds import AGREEMENT, PATIENCE, SURE, YOUNG

ADDED = 10.0  # times their variance: how much less the parameters are known once a brief disturbance is found


@kernel
def end_trials(
    model: Model,
    signals: Signals,
    guard: Guard,
    rounds: Rounds,
    rivals: Rivals,
    belief: Belief,
    maps: Maps,
    honesty: Honesty,
) -> None:
    rounds.unsound = unsound_groups(model, signals, guard)
    for r in range(FIRST_TRIAL, RIVALS):
        trial = rounds.trials[r]
        if not has(rivals.awake, r):
            continue
        count_step(rounds.trials, rivals, r)
        if trial.aim == OFFSET:
            judge_offset(guard.sensors[trial.variable], rivals, r, trial)
        elif has(rounds.unsound, trial.group):
            postpone(model, rounds, rivals, r)
        elif has_won(rounds.trials, r) and (
            r == CONTROL or not trial.paired or is_evident(trial, belief, rivals)
        ):
            adopt(model, guard, rounds, rivals, r, belief, maps, honesty)
            show_levels(model, signals, belief)
        elif has_lost(rounds.trials, rivals, r):
            stop(rivals, r, -1)


@inlined
def unsound_groups(model: Model, signals: Signals, guard: Guard) -> Mask:
    unsound = 0
    for j in range(model.n_sensors):
        spec, sensor = model.sensors[j], guard.sensors[j]
        faulty = sensor.state > PROBATION or (sensor.changed and sensor.code >= JUMPED_EARLY)
        disputed = spec.peers != 0 and sensor.run >= AGREEMENT
        if spec.group >= 0 and (faulty or disputed):
            unsound |= 1 << spec.group
    for i in range(model.n_inputs):
        if has(signals.suspect | signals.blind, i):
            for g in range(model.n_groups):
                unsound |= ((model.inputs[i].reach | model.inputs[i].drives) & model.groups[g] != 0) << g
    return unsound


@inlined
def judge_offset(sensor: Trust, rivals: Rivals, r: int, trial: Trial) -> None:
    if is_masked(sensor) and trial.lead < -0.5 * SURE and sensor.agreed >= AGREEMENT:
        enter(sensor, AGREED)
    if not is_masked(sensor):
        stop(rivals, r, -1)


@inlined
def adopt(
    model: Model,
    guard: Guard,
    rounds: Rounds,
    rivals: Rivals,
    r: int,
    belief: Belief,
    maps: Maps,
    honesty: Honesty,
) -> None:
    """The other rivals in its group were set against a filter that is gone, so its rounds start again."""
    trial, g = rounds.trials[r], rounds.trials[r].group
    if trial.aim == MOVE:
        move_disturbance(model, rivals, belief, maps, trial.variable)
    else:
        take_over(model, guard, rivals, r, belief, maps, g)
    if not model.groups[g] & rounds.controlled:
        if trial.aim == ADD:
            learned = model.groups[g] & model.parameters & ~model.frozen
            forget(model, belief, maps, learned, in_hindsight(ADDED, rounds.age, PATIENCE))
    elif trial.aim != DROP and rounds.age < YOUNG and not trial.anew:
        begin_anew(model, belief, maps, g)
    forget_moves(model, honesty.bands, model.groups[g] & model.parameters & ~model.frozen)
    for other in range(RIVALS):
        stop(rivals, other, model.groups[g])
    for j in range(model.n_sensors):
        turns = rounds.sensors[j]
        if model.sensors[j].group == g:
            turns.span = turns.span if has(model.levels, trial.variable) else 0
            turns.turn = turns.rest = turns.resting = 0
        if (
            model.sensors[j].group == g
            and trial.aim == ADD
            and has(model.levels | rounds.controlled, trial.variable)
        ):
            explain_noise(honesty.sensors[j], guard.sensors[j])
    for k in range(model.n_meters):
        turns = rounds.levels[k]
        turns.rest = turns.resting = LONGEST_REST if level_of(model, k) == trial.variable else 0
