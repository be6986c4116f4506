"""The belief: the mean x and covariance P of the filter's variables, and what it assumes of disturbances."""

import math
from collections.abc import Sequence
from typing import Annotated

from mapest.kernels.maps.curves import add_ties, scale_ties, untie
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import VARIABLES, Model
from mapest.kernels.runtime.arithmetic import copy_vector, has, padded
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import copy_record
from mapest.kernels.runtime.records import Floats, Mask, Record

AT_READING = -1  # the place of a disturbance that adds to its sensor's reading


class Disturbance(Record):
    """A variable that moves by itself: each step keeps a share exp(-1 / memory) of it, and adds noise.

    It is a named load, a sensor's own disturbance, or the level of a metered input, which never fades.
    `tuning` explains how `noise` and `memory` are learned.
    """

    place: int  # of a sensor's own: the state that it adds to in each step, or AT_READING
    noise: float  # a variance per step
    memory: float  # steps
    jitter: float  # of a level: the variance of its meter's readings
    # The present step's reading.
    miss: float  # its innovation, in standard deviations
    gain: float  # the share of that which was corrected; 0 if there was no reading to learn from
    # Closed steps.
    waited: int  # steps since the reading before
    searched: float  # the share of the first search for `noise` that is done
    sought: float  # the mean of `noise` during that search
    began: float  # `noise` when it began
    weight: float  # independent samples that `noise` rests on
    memories: float  # the same for `memory`
    total: float  # a fading sum of the misses
    chance: float  # the variance of that sum if they are white
    slow_total: float  # the same two over a longer time
    slow_chance: float
    slow_samples: float  # independent ones that `excess` rests on
    excess: float  # the mean variance of those longer sums, over that of white ones
    response: float  # the last `gain`, per step
    bursts: float  # the mean fourth power of such sums: 3 if it wanders, and far more if it comes in steps
    growth: float  # evidence that `noise` has lately grown
    mean: float  # of its estimates
    assumed: float  # the `power_of` it under which the parameters were learned


class Belief(Record):
    unseeded: bool  # the hidden states are yet to get their first values
    active: Mask  # the disturbances that are in force. An extra that is not holds zeros.
    pushed: Mask  # the states that those among the extras add to
    extras: int  # how many of the extras it takes to hold them
    x: Annotated[Floats, VARIABLES]
    P: Annotated[Floats, VARIABLES, VARIABLES]
    disturbances: Annotated[Sequence[Disturbance], VARIABLES]


@inlined
def size_of(model: Model, belief: Belief) -> int:
    return model.n_variables + belief.extras


@inlined
def lasting_variance(disturbance: Disturbance) -> float:
    """The variance about its mean that a disturbance has in the long run."""
    return disturbance.noise / -math.expm1(-2.0 / disturbance.memory)


@kernel
def set_active(model: Model, belief: Belief, active: Mask) -> None:
    belief.active, belief.pushed, belief.extras = active, 0, 0
    for i in range(model.n_variables, model.n_variables + model.n_extras):
        if has(active, i):
            belief.extras = i + 1 - model.n_variables
        if has(active & ~model.levels, i) and belief.disturbances[i].place != AT_READING:
            belief.pushed |= 1 << belief.disturbances[i].place


@kernel
def copy_belief(model: Model, target: Belief, source: Belief) -> None:
    """Copy what a correction changes."""
    target.unseeded, n = source.unseeded, size_of(model, source)
    # An extra that has left the source leaves the target too.
    rows = max(n, size_of(model, target))
    for i in range(rows):
        target.x[i] = source.x[i]
        copy_vector(target.P[i], source.P[i], padded(rows))
    target.extras = source.extras


@kernel
def load_belief(belief: Belief, packed: Floats, n: int) -> None:
    """`packed` holds n numbers of x, and then P row by row."""
    for i in range(n):
        belief.x[i] = packed[i]
        for k in range(n):
            belief.P[i, k] = packed[n + n * i + k]


@kernel
def store_belief(belief: Belief, packed: Floats, n: int) -> None:
    for i in range(n):
        packed[i] = belief.x[i]
        for k in range(n):
            packed[n + n * i + k] = belief.P[i, k]


@kernel
def cut_ties(model: Model, belief: Belief, curves: Curves, variables: Mask) -> None:
    """Make these variables independent of the rest, so that their error is charged to nothing else."""
    n = size_of(model, belief)
    for i in range(n):
        if has(variables, i):
            for k in range(n):
                if not has(variables, k):
                    belief.P[i, k] = belief.P[k, i] = 0.0
            untie(model, curves, i)


@kernel
def reopen(model: Model, belief: Belief, curves: Curves, variables: Mask) -> None:
    """Give variables their initial uncertainty back, so that the next reading moves them alone."""
    for i in range(model.n_scalars):
        if has(variables, i):
            cut_ties(model, belief, curves, 1 << i)
            first = (
                lasting_variance(belief.disturbances[i]) if has(model.loads, i) else model.initial_variance[i]
            )
            belief.P[i, i] = max(belief.P[i, i], first)


@inlined
def widen(model: Model, belief: Belief, variables: Mask, factor: float) -> None:
    """Multiply these variances, as process noise would."""
    for i in range(model.n_variables):
        if has(variables, i):
            belief.P[i, i] *= factor


@kernel
def restart_states(model: Model, belief: Belief, curves: Curves) -> None:
    for i in range(model.n_states):
        belief.x[i], belief.P[i, i] = model.initial[i], 0.0
    belief.unseeded = model.seeded != 0
    reopen(model, belief, curves, model.states)


@kernel
def copy_part(model: Model, target: Belief, source: Belief, variables: Mask) -> None:
    """Copy all that is believed of `variables`, which no other variable is tied to."""
    target.unseeded, n = source.unseeded, model.n_variables + model.n_extras
    for i in range(n):
        if has(variables, i):
            target.x[i] = source.x[i]
            copy_record(target.disturbances[i], source.disturbances[i])
            for k in range(n):
                target.P[i, k] = target.P[k, i] = source.P[i, k] if has(variables, k) else 0.0
    set_active(model, target, source.active & variables | target.active & ~variables)


@inlined
def drift_of(model: Model, i: int, age: float) -> float:
    """The variance of one step of a parameter's random walk, after `age` seconds of estimation."""
    if not model.scheduled:
        return float(model.process_noise[i])
    drift = model.drifts[i]
    sd = drift.final + (drift.start - drift.final) * 0.5 ** (age / drift.half_life)
    return float(sd * sd * model.step)


@inlined
def drift_parameters(model: Model, belief: Belief, age: float, resting: Mask) -> None:
    """One step of each parameter's random walk. Some are `resting`."""
    for i in range(model.n_states, model.n_variables):
        variance = drift_of(model, i, age)
        # Unobserved for months, a parameter would otherwise spread its sigma points into nonsense.
        if belief.P[i, i] < 100.0 * model.initial_variance[i] + 1000.0 * variance and not has(resting, i):
            belief.P[i, i] += variance


@kernel
def drift_through_gap(model: Model, belief: Belief, age: float, steps: float, parameters: Mask) -> None:
    """Many steps at once, which take no parameter beyond the variance of its first guess."""
    for i in range(model.n_states, model.n_variables):
        if has(parameters, i):
            room = max(model.initial_variance[i] - belief.P[i, i], 0.0)
            belief.P[i, i] += min(steps * drift_of(model, i, age), room)


@inlined
def scale_variable(model: Model, belief: Belief, curves: Curves, i: int, factor: float) -> None:
    """Multiply a variable's standard deviation. Its correlations stay."""
    for k in range(size_of(model, belief)):
        belief.P[i, k] *= factor
        belief.P[k, i] *= factor
    scale_ties(model, curves, i, factor)


@kernel
def add_error(model: Model, belief: Belief, curves: Curves, i: int, other: int, share: float) -> None:
    """Add this share of another variable's error to that of variable i."""
    P, n = belief.P, size_of(model, belief)
    add_ties(model, curves, i, other, share)
    for k in range(n):
        P[i, k] += share * P[other, k]
    for k in range(n):
        P[k, i] += share * P[k, other]
