"""Which trials are held.

- A sensor whose errors wander gets a disturbance tried at each of its places in turn. Once it has one, the
  other places are tried now and then, and so is doing without, which is favoured. Only under a controller
  is a lasting one tried; `filter.tuning` says why.
- A meter that jitters is tried with its jitter filtered out. That is favoured, as a plant that has not been
  seen to follow a jitter most likely does not. Once it is in force, the raw values are tried now and then.
- A sensor that has jumped where a disturbance could hide that is tried with the jump taken off its readings.
  If that rival loses, it was the plant that jumped.
"""

import math

from mapest.kernels.filter.belief import AT_READING, Belief, reopen, set_active
from mapest.kernels.filter.disturbances import drop_extra, level_of, show_levels
from mapest.kernels.filter.offsets import forget
from mapest.kernels.filter.tuning import IN_STEPS, LONG, SHORT
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.noise import take_wandering
from mapest.kernels.honesty.records import BLOCK, Errors, Honesty
from mapest.kernels.kalman.adoption import ADDED
from mapest.kernels.kalman.meters import follow_meter, jitters
from mapest.kernels.kalman.rounds import (
    Rounds,
    is_in_loop,
    is_resting,
    look_for_controller,
    postpone,
    rest,
)
from mapest.kernels.kalman.trials import (
    ADD,
    CHALLENGER,
    CONTROL,
    DROP,
    LENGTH,
    MOVE,
    OFFSET,
    add_disturbance,
    begin_anew,
    open_trial,
)
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import SIGNAL, STATE, Model, Sensor
from mapest.kernels.protection.machine import CAME_BACK, is_masked
from mapest.kernels.protection.records import PROBATION, Guard, Trust
from mapest.kernels.protection.rivals import FIRST_TRIAL, RIVALS, Rivals, stop
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.thresholds import EXPERIENCE, FAR, NEAR, PATIENCE, TWICE, YOUNG

BRIEFEST = 2.0  # steps: the first memory on a state that no controller holds
LEVEL_LENGTH = 64  # steps of the trial of a jitter
# Memories for which a load that wanders has to stay away to count as gone; one in steps needs more.
FEW_MEMORIES = 10.0
SPANS_TO_NOTICE = 12  # over which errors have to wander, about, before that is noticed


@kernel
def start_trials(
    model: Model,
    signals: Signals,
    guard: Guard,
    rounds: Rounds,
    rivals: Rivals,
    belief: Belief,
    maps: Maps,
    honesty: Honesty,
) -> None:
    rounds.due = False
    for k in range(model.n_meters):
        i = level_of(model, k)
        if has(belief.active, i) and not rounds.meters[k].tracked:
            drop_extra(model, belief, maps.curves, i)
            show_levels(model, signals, belief)
        elif has(belief.active, i) or jitters(model, rounds.meters[k]):
            follow_meter(belief.disturbances[i], rounds.meters[k])
            for r in range(RIVALS):
                if has(rivals.awake, r):
                    follow_meter(rivals.filters[r].belief.disturbances[i], rounds.meters[k])
            if not is_resting(rounds, rounds.levels[k]):
                offer_level(model, rounds, rivals, belief, maps, honesty, k)
    for j in range(model.n_sensors):
        spec, turns, sensor = model.sensors[j], rounds.sensors[j], guard.sensors[j]
        span = max(take_wandering(honesty.sensors[j]), is_suspect(sensor))
        if span or (spec.disturbance >= 0 and has(belief.active, spec.disturbance) and not turns.resting):
            look_for_controller(model, rounds, honesty, spec.group)
        if is_in_loop(model, rounds, j) or (
            span >= BLOCK and not may_have_changed(sensor, honesty.sensors[j])
        ):
            turns.span = max(turns.span, span)
        for k in range(model.n_sensors):
            other = model.sensors[k]
            if (
                other.metered
                and other.group == spec.group
                and turns.turn == 0
                and not (spec.metered or turns.resting)
            ):
                rounds.sensors[k].span = max(rounds.sensors[k].span, turns.span)
    for j in range(model.n_sensors):
        spec, turns, sensor = model.sensors[j], rounds.sensors[j], guard.sensors[j]
        if is_masked(sensor):
            offer_offset(model, rounds, rivals, belief, maps, j)
        elif spec.disturbance >= 0:
            wanted = has(belief.active, spec.disturbance) or turns.span > 0
            if (
                (wanted or turns.resting)
                and not is_resting(rounds, turns)
                and wanted
                and is_next(model, rounds, honesty, belief, j)
            ):
                offer_disturbance(model, rounds, rivals, belief, maps, j, sensor.noise)


@inlined
def is_suspect(sensor: Trust) -> bool:
    """Whether its readings are leaving the model without any symptom of their own."""
    on_probation = sensor.state == PROBATION and sensor.code != CAME_BACK
    return on_probation or (sensor.run >= TWICE and not sensor.onset)


@inlined
def may_have_changed(sensor: Trust, errors: Errors) -> bool:
    """Whether it is the map that seems wrong. A brief disturbance would only keep that from being learned."""
    overruled = sensor.state == PROBATION or sensor.confirmed < min(sensor.taught, PATIENCE)
    return overruled or errors.one_sided > NEAR


@inlined
def is_next(model: Model, rounds: Rounds, honesty: Honesty, belief: Belief, j: int) -> bool:
    """A load that makes several sensors wander is first sought beside a metered input, or where most seen."""
    spec, swing, first = model.sensors[j], abs(honesty.sensors[j].swing), True
    for k in range(model.n_sensors):
        other, turns = model.sensors[k], rounds.sensors[k]
        waits = turns.span > 0 and turns.turn == 0 and not turns.resting and other.disturbance >= 0
        if waits and other.group == spec.group and not has(belief.active, other.disturbance):
            first &= abs(honesty.sensors[k].swing) <= swing if other.metered == spec.metered else spec.metered
    return first


@inlined
def free_rival(rounds: Rounds, rivals: Rivals, aim: int, variable: int) -> int:
    """One that sleeps, unless this trial is being held already. Otherwise -1."""
    free = -1
    for r in range(FIRST_TRIAL, RIVALS):
        if not has(rivals.awake, r):
            free = r
        elif rounds.trials[r].aim == aim and rounds.trials[r].variable == variable:
            return -1
    return free


@inlined
def is_adding(rounds: Rounds, rivals: Rivals) -> bool:
    adding = False
    for r in range(FIRST_TRIAL, RIVALS):
        adding |= has(rivals.awake, r) and rounds.trials[r].aim == ADD
    return adding


@inlined
def is_seeking(model: Model, rounds: Rounds, rivals: Rivals) -> bool:
    """Whether a new disturbance is on trial."""
    trial = rounds.trials[CONTROL]
    return has(rivals.awake, CONTROL) and trial.aim == ADD and not has(model.levels, trial.variable)


@inlined
def offer_offset(model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, j: int) -> None:
    r = free_rival(rounds, rivals, OFFSET, j)
    if r >= 0:
        open_trial(model, rounds.trials[r], rivals, r, belief, maps, model.sensors[j].group, OFFSET, j)
        reopen(model, rivals.filters[r].belief, rivals.filters[r].maps.curves, model.sensors[j].upstream)


@inlined
def offer_level(
    model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, honesty: Honesty, k: int
) -> None:
    i, g = level_of(model, k), 0
    while not has(model.groups[g], i):
        g += 1
    aim = DROP if has(belief.active, i) else ADD
    look_for_controller(model, rounds, honesty, g)
    drives_map = is_axis(model, SIGNAL, model.meters[k]) and not is_read_at_once(model, model.meters[k])
    if aim == ADD and drives_map and not has(rounds.controlled, i):
        rest(rounds.levels[k])  # `maps.parking` sees to its jitter, but would take a level's drift for a move
        return
    if aim == ADD and rounds.levels[k].rest == 0 and is_seeking(model, rounds, rivals):
        for r in range(FIRST_TRIAL, RIVALS):  # a disturbance would explain the jitter's effects away
            postpone(model, rounds, rivals, r)
    r = free_rival(rounds, rivals, aim, i)
    if r >= 0 and not has(rounds.unsound, g) and not is_seeking(model, rounds, rivals):
        trial = rounds.trials[r]
        open_trial(model, trial, rivals, r, belief, maps, g, aim, i)
        rest(rounds.levels[k])
        if aim == ADD:
            trial.favoured, trial.length = rounds.meters[k].followed < EXPERIENCE, LEVEL_LENGTH
            set_active(model, rivals.filters[r].belief, rivals.filters[r].belief.active | 1 << i)


@inlined
def reads_jittering_axis(model: Model, rounds: Rounds, j: int) -> bool:
    """Then it gets no lasting disturbance. That would leave the map only the fast changes to learn from, and
    since those of the meter are not real, the map would come out flat."""
    found = False
    for k in range(model.n_meters):
        if has(model.sensors[j].inputs, model.meters[k]) and jitters(model, rounds.meters[k]):
            found |= is_axis(model, SIGNAL, model.meters[k])
    return found


@inlined
def is_read_at_once(model: Model, i: int) -> bool:
    direct = 0
    for j in range(model.n_sensors):
        direct |= model.sensors[j].direct
    return has(direct, i)


@inlined
def is_axis(model: Model, kind: int, source: int) -> bool:
    found = False
    for m in range(model.n_maps):
        for a in range(model.charts[m].n_axes):
            axis = model.charts[m].axes[a]
            found |= axis.kind == kind and axis.source == source
    return found


@inlined
def offer_disturbance(
    model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, j: int, noise: float
) -> None:
    """Take the next turn of sensor j's round: a place, and after each, doing without.

    One sensor's trials wait for another's, or a disturbance at the wrong one might win first.
    """
    spec, turns, i = model.sensors[j], rounds.sensors[j], model.sensors[j].disturbance
    active, in_loop = has(belief.active, i), is_in_loop(model, rounds, j)
    first = turns.turn == 0 and not active and not is_adding(rounds, rivals)
    if (rivals.awake >> FIRST_TRIAL and not first) or has(rounds.unsound, spec.group):
        return
    for r in range(FIRST_TRIAL, RIVALS):  # any other trial can wait, but a load that has just come cannot
        stop(rivals, r, -1)
    k, without, span, turns.turn = turns.turn // 2, turns.turn % 2, turns.span, turns.turn + 1
    if turns.turn == 2 * spec.n_places:
        rest(turns)
    if without:
        if active:
            offer_drop(model, rounds, rivals, belief, maps, j)
        return
    place, brief, present = spec.places[k], has(spec.brief, k), belief.disturbances[i]
    usual_place = present.place if active else spec.usual_place
    memory = first_memory(spec, place, brief, in_loop)
    usual_memory = present.memory if active else first_memory(spec, usual_place, False, in_loop)
    same = place == usual_place
    taken = place != AT_READING and has(belief.pushed, place) and not (active and same)
    if not in_loop:
        # Each place has one turn. A state that a map runs over has none, or the map would lose its axis.
        # Without states, nothing tells a brief disturbance from the sensor's noise, which is learned anyway.
        taken |= brief != (place == AT_READING) or not spec.upstream or is_axis(model, STATE, place)
        taken |= place == AT_READING and spec.peers != 0  # it would hide that the sensors disagree
    elif same and place == AT_READING and reads_jittering_axis(model, rounds, j):
        taken = active or not brief
    else:
        middle = math.sqrt(first_memory(spec, place, True, True) * first_memory(spec, place, False, True))
        same &= brief != (usual_memory > middle)
    if taken or (same and (active or k > 0)):
        return
    for r in range(CONTROL if same else CHALLENGER, RIVALS):
        trial, rival = rounds.trials[r], rivals.filters[r]
        open_trial(model, trial, rivals, r, belief, maps, spec.group, MOVE if active else ADD, i)
        trial.paired, trial.noise = not same, noise
        trial.length = max(3 * LENGTH if active and not brief else LENGTH, 4 * span)
        trial.anew = in_loop and not active and rounds.age < YOUNG + SPANS_TO_NOTICE * span
        if r == CHALLENGER or same:
            add_disturbance(model, rival, i, place, memory, noise)
        else:
            add_disturbance(model, rival, i, usual_place, usual_memory, noise)
        if trial.anew:
            begin_anew(model, rival.belief, rival.maps, spec.group)


@inlined
def first_memory(spec: Sensor, place: int, brief: bool, in_loop: bool) -> float:
    if in_loop and not brief:
        return max(LONG, SHORT * spec.period)
    return max(SHORT if in_loop or place == AT_READING else BRIEFEST, spec.period)


@inlined
def offer_drop(model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, j: int) -> None:
    spec, trial = model.sensors[j], rounds.trials[CONTROL]
    present = belief.disturbances[spec.disturbance]
    open_trial(model, trial, rivals, CONTROL, belief, maps, spec.group, DROP, spec.disturbance)
    lull = clip(present.bursts, FEW_MEMORIES, IN_STEPS) * present.memory
    trial.favoured, trial.length = True, max(lull, LENGTH * clip(present.excess, 1.0, FAR))
    if rounds.age < YOUNG and not is_in_loop(model, rounds, j):  # it may only stand in for a wrong map
        rival, trial.favoured, trial.length = rivals.filters[CONTROL], False, LENGTH
        forget(model, rival.belief, rival.maps, spec.reach & ~model.frozen, ADDED)
