"""Which trials are held, and what becomes of their winners. All of it happens between two steps.

- A sensor whose errors wander gets a disturbance tried at each of its places in turn. Once it has one, the
  other places are tried now and then, and so is doing without, which is favoured.
- A meter that jitters is tried with its jitter filtered out. That is favoured, as a plant that has not been
  seen to follow a jitter most likely does not. Once it is in force, the raw values are tried now and then.
- A sensor that has jumped where a disturbance could hide that is tried with the jump taken off its readings.
  If that rival loses, it was the plant that jumped.
"""

from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.filter.belief import AT_READING, Belief, reopen, set_active
from mapest.kernels.filter.disturbances import drop_extra, level_of, show_levels
from mapest.kernels.filter.tuning import IN_STEPS
from mapest.kernels.frame.signals import Signals
from mapest.kernels.honesty.bands import forget_moves
from mapest.kernels.honesty.noise import explain_noise, take_wandering
from mapest.kernels.honesty.records import Honesty
from mapest.kernels.kalman.meters import Meter, follow_meter, jitters
from mapest.kernels.kalman.trials import (
    ADD,
    CHALLENGER,
    CONTROL,
    DROP,
    LENGTH,
    MOVE,
    OFFSET,
    Trial,
    add_disturbance,
    begin_anew,
    count_step,
    has_lost,
    has_won,
    is_evident,
    move_disturbance,
    open_trial,
)
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import METERS, SENSORS, SIGNAL, Model
from mapest.kernels.protection.machine import AGREED, CAME_BACK, JUMPED_EARLY, enter, is_masked
from mapest.kernels.protection.records import PROBATION, Guard, Trust
from mapest.kernels.protection.rivals import FIRST_TRIAL, RIVALS, Rivals, stop, take_over
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask, Record
from mapest.kernels.thresholds import AGREEMENT, EXPERIENCE, SURE, TWICE, YOUNG

LONG, SHORT = 500.0, 10.0  # steps: the memories that are tried
LEVEL_LENGTH = 64  # steps of the trial of a jitter
FEW_MEMORIES = (
    10.0  # for which a load that wanders has to stay away to count as gone; one in steps needs more
)
SPANS_TO_NOTICE = 12  # over which errors have to wander, about, before that is noticed
FIRST_REST, LONGEST_REST = 256, 4096  # steps between rounds that change nothing; each is twice the last


class Round(Record):
    """The trials of one sensor's disturbance, or of one meter."""

    span: int  # readings over which the sensor's errors have been seen to wander, or 0
    turn: int  # the next one
    rest: int  # steps of the last rest
    resting: int  # steps that are left of it


class Rounds(Record):
    due: bool  # some round has a trial to start, or a rest to count down
    age: float  # steps of estimation so far
    unsound: Mask  # the groups with a signal that is at fault, which no rival may explain away
    trials: Annotated[Sequence[Trial], RIVALS]
    sensors: Annotated[Sequence[Round], SENSORS]
    levels: Annotated[Sequence[Round], METERS]
    meters: Annotated[Sequence[Meter], METERS]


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
def postpone(model: Model, rounds: Rounds, rivals: Rivals, r: int) -> None:
    """End a trial undecided. A sensor that still has no disturbance begins its round again."""
    for j in range(model.n_sensors):
        trial, turns = rounds.trials[r], rounds.sensors[j]
        if has(rivals.awake, r) and trial.aim == ADD and model.sensors[j].disturbance == trial.variable:
            turns.span, turns.turn, turns.resting = max(turns.span, 1), 0, 0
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
    if trial.aim != DROP and rounds.age < YOUNG and not trial.anew:
        begin_anew(model, belief, maps, g)
    forget_moves(model, honesty.bands, model.groups[g] & model.parameters & ~model.frozen)
    for other in range(RIVALS):
        stop(rivals, other, model.groups[g])
    for j in range(model.n_sensors):
        turns = rounds.sensors[j]
        if model.sensors[j].group == g:
            turns.span = turns.span if has(model.levels, trial.variable) else 0
            turns.turn = turns.rest = turns.resting = 0
        if model.sensors[j].group == g and trial.aim == ADD:
            explain_noise(honesty.sensors[j], guard.sensors[j])
    for k in range(model.n_meters):
        turns = rounds.levels[k]
        turns.rest = turns.resting = LONGEST_REST if level_of(model, k) == trial.variable else 0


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
                offer_level(model, rounds, rivals, belief, maps, k)
    for j in range(model.n_sensors):
        spec, turns, sensor = model.sensors[j], rounds.sensors[j], guard.sensors[j]
        turns.span = max(turns.span, take_wandering(honesty.sensors[j]), is_suspect(sensor))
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
def is_resting(rounds: Rounds, turns: Round) -> bool:
    rounds.due = True
    turns.resting -= turns.resting > 0
    return turns.resting > 0


@inlined
def rest(turns: Round) -> None:
    turns.rest = turns.resting = min(max(2 * turns.rest, FIRST_REST), LONGEST_REST)
    turns.span = turns.turn = 0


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
def offer_level(model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, k: int) -> None:
    i, g = level_of(model, k), 0
    while not has(model.groups[g], i):
        g += 1
    aim = DROP if has(belief.active, i) else ADD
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
            for m in range(model.n_maps):
                for a in range(model.charts[m].n_axes):
                    axis = model.charts[m].axes[a]
                    found |= axis.kind == SIGNAL and axis.source == model.meters[k]
    return found


@inlined
def offer_disturbance(
    model: Model, rounds: Rounds, rivals: Rivals, belief: Belief, maps: Maps, j: int, noise: float
) -> None:
    """Take the next turn of sensor j's round: a place, and after each, doing without.

    One sensor's trials wait for another's, or a disturbance at the wrong one might win first.
    """
    spec, turns, i = model.sensors[j], rounds.sensors[j], model.sensors[j].disturbance
    first = turns.turn == 0 and not has(belief.active, i) and not is_adding(rounds, rivals)
    if (rivals.awake >> FIRST_TRIAL and not first) or has(rounds.unsound, spec.group):
        return
    for r in range(FIRST_TRIAL, RIVALS):  # any other trial can wait, but a load that has just come cannot
        stop(rivals, r, -1)
    active, present, k, without = (
        has(belief.active, i),
        belief.disturbances[i],
        turns.turn // 2,
        turns.turn % 2,
    )
    span, turns.turn = turns.span, turns.turn + 1
    if turns.turn == 2 * spec.n_places:
        rest(turns)
    if without:
        if active:
            trial = rounds.trials[CONTROL]
            open_trial(model, trial, rivals, CONTROL, belief, maps, spec.group, DROP, i)
            lull = clip(present.bursts, FEW_MEMORIES, IN_STEPS) * present.memory
            trial.favoured, trial.length = True, max(lull, LENGTH)
        return
    brief = has(spec.brief, k)
    long, short = max(LONG, SHORT * spec.period), max(SHORT, spec.period)
    place, memory = spec.places[k], short if brief else long
    usual_place, usual_memory = (present.place, present.memory) if active else (spec.usual_place, long)
    same = place == usual_place and brief != (usual_memory**2 > long * short)
    taken = place != AT_READING and has(belief.pushed, place) and not (active and place == present.place)
    if place == AT_READING and usual_place == AT_READING and reads_jittering_axis(model, rounds, j):
        taken, same = active or not brief, True
    if taken or (same and (active or k > 0)):
        return
    if same:
        usual_memory = memory
    for r in range(CONTROL if same else CHALLENGER, RIVALS):
        trial, rival = rounds.trials[r], rivals.filters[r]
        open_trial(model, trial, rivals, r, belief, maps, spec.group, MOVE if active else ADD, i)
        trial.paired, trial.noise = not same, noise
        trial.length = max(3 * LENGTH if active and not brief else LENGTH, 4 * span)
        trial.anew = not active and rounds.age < YOUNG + SPANS_TO_NOTICE * span
        if r == CHALLENGER:
            add_disturbance(model, rival, i, place, memory, noise)
        else:
            add_disturbance(model, rival, i, usual_place, usual_memory, noise)
        if trial.anew:
            begin_anew(model, rival.belief, rival.maps, spec.group)
