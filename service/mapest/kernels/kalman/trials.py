"""Trials: rivals that differ from the published filter in one disturbance, judged by their likelihood.

A rival wins once its log-likelihood leads by SURE. A *favoured* one only has to keep up until its trial ends.

A disturbance that has just been sized fits the last few readings better than one that was sized over months,
and after a load step the fastest to grow fits best. So a disturbance at another place than the present or
the likeliest one runs beside a *control*, which is sized afresh there. It has to beat that too, and block
after block, as in Vuong's test. `offers` decides what is tried.
"""

import math
from collections.abc import Sequence

from mapest.kernels.filter.belief import AT_READING, Belief, lasting_variance, set_active
from mapest.kernels.filter.disturbances import drop_extra, restart_disturbances
from mapest.kernels.filter.offsets import ROUGHLY, couple, start_over
from mapest.kernels.filter.tuning import begin_at, move_to
from mapest.kernels.honesty.records import BLOCK
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import Trust
from mapest.kernels.protection.rivals import FIRST_TRIAL, RIVALS, Filter, Rivals, start
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Record
from mapest.kernels.thresholds import AGREEMENT, FAR, MUCH, NEAR, SURE

ADD, MOVE, DROP, OFFSET = range(4)  # what a trial does
CHALLENGER, CONTROL = FIRST_TRIAL, RIVALS - 1
LENGTH = 768  # steps of a trial after its search, at least
FIRST_SHARE = 0.003  # of the variance at its place: the noise that a disturbance's search starts from


class Trial(Record):
    aim: int
    group: int
    variable: int  # the extra that it adds, moves or drops; for OFFSET, the sensor
    noise: float  # the variance of that sensor's readings
    length: float  # steps
    favoured: bool
    paired: bool  # it is a challenger or its control
    anew: bool  # it has started its learning over
    lead: float  # its log-likelihood less the published filter's
    readings: int  # that have been scored
    steps: int  # since scoring began
    marked: float  # a challenger's `advantage` at the end of the last block
    scatter: float  # the sum of the squares of what each block has added to that


Trials = Sequence[Trial]


@kernel
def open_trial(
    model: Model, trial: Trial, rivals: Rivals, r: int, belief: Belief, maps: Maps, g: int, aim: int, i: int
) -> None:
    """Rival r becomes a copy of the published filter, but for extra i."""
    rival = rivals.filters[r]
    start(model, rivals, r, belief, maps, model.groups[g])
    trial.aim, trial.group, trial.variable, trial.length = aim, g, i, LENGTH
    trial.favoured = trial.anew = trial.paired = False
    trial.lead = trial.marked = trial.scatter = 0.0
    trial.readings = trial.steps = 0
    if aim != OFFSET:
        drop_extra(model, rival.belief, rival.maps.curves, i)
    if aim != OFFSET and model.groups[g] & model.offsets:
        couple(model, rival.belief, rival.maps)


@kernel
def add_disturbance(model: Model, rival: Filter, i: int, place: int, memory: float, noise: float) -> None:
    """`noise` is the variance of its sensor's readings."""
    belief, disturbance = rival.belief, rival.belief.disturbances[i]
    variance = noise if place == AT_READING else belief.P[place, place]
    begin_at(disturbance, place, memory, FIRST_SHARE * max(variance, 1e-100))
    set_active(model, belief, belief.active | 1 << i)
    restart_disturbances(model, belief, rival.maps.curves, 1 << i)


@inlined
def is_evident(trial: Trial, belief: Belief, rivals: Rivals) -> bool:
    """Whether a challenger owes its lead to its disturbance, not to a lull in which any small one fits."""
    i = trial.variable
    own, control = (
        rivals.filters[CHALLENGER].belief.disturbances[i],
        rivals.filters[CONTROL].belief.disturbances[i],
    )
    typical = trial.aim == ADD or MUCH * MUCH * control.noise > belief.disturbances[i].noise
    return typical and (own.place != AT_READING or MUCH * lasting_variance(own) > trial.noise)


@inlined
def move_disturbance(model: Model, rivals: Rivals, belief: Belief, maps: Maps, i: int) -> None:
    """It keeps what was learned of its size in the long run: the control shows how that compares with now."""
    own, winner = belief.disturbances[i], rivals.filters[CHALLENGER].belief.disturbances[i]
    control = rivals.filters[CONTROL].belief.disturbances[i]
    move_to(own, winner.place, winner.memory, winner.noise / control.noise)
    set_active(model, belief, belief.active)
    restart_disturbances(model, belief, maps.curves, 1 << i)


@kernel
def begin_anew(model: Model, belief: Belief, maps: Maps, g: int) -> None:
    """What was learned without a disturbance that was there all along is wrong, and far too certain."""
    learned = model.groups[g] & model.parameters & ~model.frozen
    if learned:
        share = ROUGHLY
        for j in range(model.n_sensors):
            if model.sensors[j].group == g and model.sensors[j].sees_load:
                share = 1.0  # beside a load of the plant file's, not even the present values were known
        start_over(model, belief, maps, learned, share)
        restart_disturbances(model, belief, maps.curves, model.groups[g] & ~model.levels)


@inlined
def is_scored(belief: Belief, trial: Trial) -> bool:
    """A rival's readings count once it has found the size of its new disturbance, or its states."""
    if trial.aim == OFFSET:
        return trial.steps > AGREEMENT
    return trial.aim == DROP or belief.disturbances[trial.variable].searched >= 1.0


@inlined
def score_trial(trial: Trial, sensor: Trust, error: float, S: float) -> None:
    """Add a reading that the rival missed by this error. No outlier counts for more than one at FAR."""
    own, published = min(error * error / S, FAR * FAR), min(sensor.miss**2, FAR * FAR)
    lead = trial.lead + 0.5 * (published - own + math.log(sensor.variance / S))
    # A long lead must not outlast a change, and a rival that learns anew pays for each node that it meets.
    least = -SURE if trial.anew and not trial.paired else -math.inf
    trial.lead, trial.readings = (
        clip(lead, least, math.inf if trial.paired else 2.0 * SURE),
        trial.readings + 1,
    )


@inlined
def advantage(trials: Trials, r: int) -> float:
    """Rival r's lead over the best of the filters that it has to beat."""
    challenges = r == CHALLENGER and trials[r].paired
    return trials[r].lead - (max(trials[CONTROL].lead, 0.0) if challenges else 0.0)


@inlined
def count_step(trials: Trials, rivals: Rivals, r: int) -> None:
    trial = trials[r]
    trial.steps += trial.aim == OFFSET or is_scored(rivals.filters[r].belief, trial)
    if trial.steps % BLOCK == 0:
        lead = advantage(trials, r)
        trial.scatter, trial.marked = trial.scatter + (lead - trial.marked) ** 2, lead


@inlined
def is_steady(trials: Trials, r: int, deviations: float) -> bool:
    """Whether rival r's advantage is this many standard deviations, going by how it varies between blocks."""
    trial, lead = trials[r], advantage(trials, r)
    return lead > deviations * math.sqrt(trial.scatter + (lead - trial.marked) ** 2)


@inlined
def has_won(trials: Trials, r: int) -> bool:
    trial, lead = trials[r], advantage(trials, r)
    if trial.readings < NEAR or trial.steps < AGREEMENT:
        return False
    if trial.favoured:
        return lead > -NEAR if trial.steps > trial.length else lead > SURE and trial.aim != DROP
    if trial.paired and r == CONTROL:  # it waits for a challenger that is ahead, longer if steadily so
        wait = trial.length * (0.9 if is_steady(trials, CHALLENGER, 1.5) else 0.33)
        return lead > SURE and trial.aim == ADD and (lead > trials[CHALLENGER].lead or trial.steps > wait)
    return lead > SURE and (is_steady(trials, r, NEAR) or not trial.paired)


@inlined
def has_lost(trials: Trials, rivals: Rivals, r: int) -> bool:
    """A control outlasts its challenger only if it may win itself."""
    trial, other = trials[r], CHALLENGER + CONTROL - r
    if trial.paired and not (has(rivals.awake, other) and trials[other].paired):
        if r == CHALLENGER or trial.aim == MOVE:
            return True
        trial.paired, trial.lead = False, max(trial.lead, -SURE if trial.anew else -math.inf)
    if trial.paired and r == CONTROL:
        return False
    behind = trial.lead - trials[CONTROL].lead if trial.paired else trial.lead
    return behind < -SURE or (trial.steps > trial.length and trial.readings > NEAR)
