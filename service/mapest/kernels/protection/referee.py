"""The referee between the protected filter and a plain one, the rival that runs while there is trouble.

Each group has a contest of its own. The two filters are compared by their mean absolute errors: the protected
one widens its band to take a reading, and would win a contest of likelihoods by that.

- If the plain filter is clearly better, it takes over. If it is clearly worse, it starts from a new copy.
- If a sensor outlasts the model, the plain filter takes over unless it is clearly worse.
- If even the plain filter misses most readings, the nodes at the operating point start again.
- If a sensor proves faulty, what the plain filter learned from it is thrown away.
- After a jump the plain filter learns the maps anew, and takes over only once the jump is accepted.
"""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.filter.belief import Belief, copy_part, reopen
from mapest.kernels.filter.disturbances import restart_disturbances
from mapest.kernels.filter.offsets import couple, forget, tie_anew
from mapest.kernels.frame.signals import Signals
from mapest.kernels.maps.curves import copy_maps, reopen_node
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import SENSORS, Model
from mapest.kernels.protection.machine import (
    FOLLOWED,
    JUMPED,
    JUMPED_BACK,
    JUMPED_EARLY,
    OUTLASTED,
    RELAPSED,
)
from mapest.kernels.protection.records import CONTESTED, ERRATIC, OUTVOTED, PROBATION, SHIFTED, Guard
from mapest.kernels.protection.rivals import PLAIN, Filter, Rivals, start, stop, take_over
from mapest.kernels.runtime.arithmetic import has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Mask, Record
from mapest.kernels.thresholds import AGREEMENT, CLEARLY, HARMLESS, MOST, PATIENCE, RECENT, TWICE


class Contest(Record):
    readings: int  # a slow sensor's count for several
    protected: float  # the sum of that filter's absolute errors, each over its sensor's noise
    plain: float
    doubted: int  # readings of sensors that were in doubt
    outliers: int  # those of them that lay outside the gate of the plain filter too
    anew: Mask  # the parameters that the plain filter is learning anew, after a jump
    shaken_until: int  # the step until which a second reopening is one of the whole maps
    kept_until: int  # the step until which the copy from before a jump may be gone back to


class Referee(Record):
    accepted: Mask  # the parameters that are to be learned anew, as a jump has been accepted
    takeovers: int
    taken_at: int  # the step of the last one
    undone: int  # how often some learning was thrown away
    reopened: int  # nodes
    relearned: Mask  # the parameters that were last reopened as a whole
    relearned_at: int
    contests: Annotated[Sequence[Contest], SENSORS]
    before_jump: Filter  # the protected filter as it was when a sensor jumped


@inlined
def score(contest: Contest, protected: float, plain: float, doubted: bool, outside: bool, worth: int) -> None:
    contest.readings, contest.doubted = contest.readings + worth, contest.doubted + worth * doubted
    contest.outliers += worth * (doubted and outside)
    contest.protected, contest.plain = contest.protected + abs(protected), contest.plain + abs(plain)


@kernel
def arbitrate(
    model: Model,
    signals: Signals,
    guard: Guard,
    referee: Referee,
    rivals: Rivals,
    belief: Belief,
    maps: Maps,
    step: int,
) -> None:
    """Called between steps, while there is trouble or the plain filter runs."""
    for g in range(model.n_groups):
        contest, variables = referee.contests[g], model.groups[g]
        wanted, faulty, outlasted, divided, jumped = False, False, False, False, 0
        for j in range(model.n_sensors):
            sensor, reach = guard.sensors[j], model.sensors[j].reach
            if model.sensors[j].group == g and reach:
                code = sensor.code if sensor.changed else -1
                wanted |= sensor.state < ERRATIC and (sensor.run >= TWICE or sensor.state >= PROBATION)
                faulty, outlasted = faulty or code >= JUMPED_EARLY, outlasted or code == OUTLASTED
                divided |= sensor.state in (CONTESTED, OUTVOTED)
                jumped |= reach if sensor.jump and sensor.state in (SHIFTED, OUTVOTED) else 0
                referee.accepted |= reach if code == FOLLOWED else 0
                mind_jump(model, referee, belief, maps, g, code, step)
        for i in range(model.n_inputs):
            if has(signals.suspect | signals.blind, i) and model.inputs[i].reach & variables:
                wanted, faulty = False, True
        runs = rivals.running[PLAIN] & variables != 0
        decided = runs and not (faulty or contest.anew) and contest.readings >= AGREEMENT
        worse = decided and not contest.plain <= CLEARLY * contest.protected
        wins = decided and (CLEARLY * contest.plain < contest.protected or (outlasted and not worse))
        if wins or (runs and contest.anew & referee.accepted):
            take_over(model, guard, rivals, PLAIN, belief, maps, g)
            referee.accepted &= ~contest.anew
            referee.takeovers, referee.taken_at = referee.takeovers + 1, step
        if (
            (wins or worse or outlasted)
            and not divided
            and contest.outliers > MOST * max(contest.doubted, RECENT)
        ):
            reopen_here(model, guard, referee, belief, maps, g, step)
        referee.undone += runs and faulty
        if wins or worse or faulty or not wanted:
            stop(rivals, PLAIN, variables)
        if wanted and not (wins or rivals.running[PLAIN] & variables):
            open_contest(model, rivals, contest, belief, maps, variables, jumped & ~model.frozen)
        guard.refereed_until = max(guard.refereed_until, contest.kept_until, step + 1)
    if referee.accepted:
        forget(model, belief, maps, referee.accepted & ~model.frozen, math.inf)
    referee.accepted &= model.frozen


@inlined
def mind_jump(
    model: Model, referee: Referee, belief: Belief, maps: Maps, g: int, code: int, step: int
) -> None:
    """The states may explain a jump away, and learning then goes on. If it proves a fault, that is undone."""
    copy, contest, parameters = referee.before_jump, referee.contests[g], model.groups[g] & model.parameters
    if code == JUMPED:
        copy_part(model, copy.belief, belief, parameters)
        copy_maps(model, copy.maps, maps, parameters)
        contest.kept_until = step + HARMLESS
    elif code in (JUMPED_BACK, RELAPSED) and step < contest.kept_until:
        coupled = maps.coupled
        copy_part(model, belief, copy.belief, parameters)
        copy_maps(model, maps, copy.maps, parameters)
        reopen(model, belief, maps.curves, model.groups[g] & model.states)
        restart_disturbances(model, belief, maps.curves, model.groups[g])
        if coupled:
            couple(model, belief, maps)
            tie_anew(model, belief, maps, parameters)


@inlined
def open_contest(
    model: Model, rivals: Rivals, contest: Contest, belief: Belief, maps: Maps, variables: Mask, anew: Mask
) -> None:
    start(model, rivals, PLAIN, belief, maps, variables)
    forget(model, rivals.filters[PLAIN].belief, rivals.filters[PLAIN].maps, anew, math.inf)
    contest.readings = contest.doubted = contest.outliers = 0
    contest.protected, contest.plain, contest.anew = 0.0, 0.0, anew


@inlined
def reopen_here(
    model: Model, guard: Guard, referee: Referee, belief: Belief, maps: Maps, g: int, step: int
) -> None:
    """What was learned at this operating point has proved wrong, and would take too long to outweigh.

    If that has just happened before, the plant has changed as a whole.
    """
    contest, free = referee.contests[g], model.groups[g] & model.parameters & ~(model.frozen | guard.blocked)
    if step < contest.shaken_until:
        forget(model, belief, maps, free, math.inf)
        referee.relearned, referee.relearned_at = free, step
    contest.shaken_until = 0 if step < contest.shaken_until else step + PATIENCE
    for m in range(model.n_maps):
        chart, at = model.charts[m], maps.curves.at[m]
        for k in range(at.n if has(free, chart.variable) else 0):
            if at.index[k] < chart.first + chart.n_nodes and abs(at.c[k]) > 1.0 - MOST:
                reopen_node(model, maps, at.index[k])
                referee.reopened += 1
    tie_anew(model, belief, maps, free)
