"""The belief: the mean x and covariance P of the filter's variables."""

from typing import Annotated

from mapest.kernels.maps.curves import scale_ties, untie
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import VARIABLES, Model
from mapest.kernels.runtime.arithmetic import copy_vector, has, padded
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Record


class Belief(Record):
    unseeded: bool  # the hidden states are yet to get their first values
    x: Annotated[Floats, VARIABLES]
    P: Annotated[Floats, VARIABLES, VARIABLES]


@kernel
def copy_belief(model: Model, target: Belief, source: Belief) -> None:
    target.unseeded = source.unseeded
    for i in range(model.n_variables):
        target.x[i] = source.x[i]
        copy_vector(target.P[i], source.P[i], padded(model.n_variables))


@kernel
def load_belief(model: Model, belief: Belief, packed: Floats) -> None:
    """`packed` holds x, and then P row by row."""
    n = model.n_variables
    for i in range(n):
        belief.x[i] = packed[i]
        for k in range(n):
            belief.P[i, k] = packed[n + n * i + k]


@kernel
def store_belief(model: Model, belief: Belief, packed: Floats) -> None:
    n = model.n_variables
    for i in range(n):
        packed[i] = belief.x[i]
        for k in range(n):
            packed[n + n * i + k] = belief.P[i, k]


@kernel
def cut_ties(model: Model, belief: Belief, curves: Curves, variables: Mask) -> None:
    """Make these variables independent of the rest, so that their error is charged to nothing else."""
    for i in range(model.n_scalars):
        if has(variables, i):
            for k in range(model.n_variables):
                if not has(variables, k):
                    belief.P[i, k] = belief.P[k, i] = 0.0
            untie(model, curves, i)


@kernel
def reopen(model: Model, belief: Belief, curves: Curves, variables: Mask) -> None:
    """Give variables their initial uncertainty back, so that the next reading moves them alone."""
    for i in range(model.n_scalars):
        if has(variables, i):
            cut_ties(model, belief, curves, 1 << i)
            belief.P[i, i] = max(belief.P[i, i], model.initial_variance[i])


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
    """Copy the means and the covariance of `variables`, which no other variable is tied to."""
    target.unseeded = source.unseeded
    for i in range(model.n_variables):
        target.x[i] = source.x[i] if has(variables, i) else target.x[i]
        for k in range(model.n_variables if has(variables, i) else 0):
            target.P[i, k] = target.P[k, i] = source.P[i, k] if has(variables, k) else 0.0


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
    for k in range(model.n_variables):
        belief.P[i, k] *= factor
        belief.P[k, i] *= factor
    scale_ties(model, curves, i, factor)
