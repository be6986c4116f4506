"""Writing down what a backward pass needs of each step. An estimator that has no tables writes nothing.

A step that is taken again, for a late sample, overwrites its row.
"""

from mapest import limits
from mapest.kernels.filter.belief import Belief, load_belief, size_of, store_belief
from mapest.kernels.filter.sigma import Sigma
from mapest.kernels.frame.clock import Clock
from mapest.kernels.frame.signals import Signals
from mapest.kernels.maps.records import Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import Guard
from mapest.kernels.runtime.arithmetic import dot, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import SharedTable, Uncopied
from mapest.kernels.step.frame import Progress

# The columns of `steps` and `samples`: the step's place on the clock's grid, and the count of restarts or
# whether the step is one. Then comes a group of columns for each map, which begins with its operating point.
INDEX, RESTART, FIRST_MAP = range(3)
OFFSET, VARIANCE, PER_MAP = limits.MAX_AXES, limits.MAX_AXES + 1, limits.MAX_AXES + 2


class Trace(Uncopied):
    """Tables with a row per step. A belief is packed as `store_belief` does it."""

    steps: SharedTable
    predicted: SharedTable
    corrected: SharedTable
    cross: SharedTable  # the covariance of the step before's variables with this step's predicted states
    reopened: SharedTable  # 1 for each variable that does not follow from the step before
    samples: SharedTable  # this one and the next have a row per sample
    smoothed: SharedTable  # in a last pass, the beliefs that outputs and feedforwards are to rest on
    belief: Belief


@inlined
def belief_to_derive_from(model: Model, clock: Clock, belief: Belief, trace: Trace) -> Belief:
    if not 0 < clock.samples <= trace.smoothed.rows:
        return belief
    load_belief(trace.belief, view(trace.smoothed)[clock.samples - 1], size_of(model, belief))
    return trace.belief


@kernel
def trace_departure(model: Model, belief: Belief, trace: Trace, k: int) -> None:
    """The belief that step k is predicted from, which hindsight may have changed."""
    if k <= trace.steps.rows:
        store_belief(belief, view(trace.corrected)[k - 1], size_of(model, belief))


@kernel
def trace_prediction(model: Model, belief: Belief, sigma: Sigma, trace: Trace, k: int, moved: bool) -> None:
    """`moved` says that the states came through the equations."""
    if k < trace.steps.rows:
        store_belief(belief, view(trace.predicted)[k], size_of(model, belief))
        cross, reopened = view(trace.cross)[k], view(trace.reopened)[k]
        for i in range(size_of(model, belief)):
            reopened[i] = 1.0 if (i < model.n_states or i >= model.n_variables) and not moved else 0.0
            for s in range(model.n_states):
                cross[i * model.n_states + s] = dot(sigma.L[i], sigma.G[s], i + 1) if moved else 0.0


@kernel
def trace_correction(
    model: Model, signals: Signals, guard: Guard, progress: Progress, belief: Belief, maps: Maps, trace: Trace
) -> None:
    k = progress.steps - 1
    if k >= trace.steps.rows:
        return
    store_belief(belief, view(trace.corrected)[k], size_of(model, belief))
    row, reopened = view(trace.steps)[k], view(trace.reopened)[k]
    row[INDEX], row[RESTART] = progress.index, 1.0 if progress.index == progress.first else 0.0
    loosened = 0
    for i in range(model.n_inputs if model.parameters else 0):
        loosened |= model.inputs[i].drives if has(signals.blind, i) else 0
    for j in range(model.n_sensors):
        loosened |= guard.sensors[j].loosens | (model.sensors[j].upstream if guard.sensors[j].recovers else 0)
    for i in range(model.n_variables):
        reopened[i] = 1.0 if has(loosened, i) else reopened[i]
    for m in range(model.n_maps):
        first, i = FIRST_MAP + PER_MAP * m, model.n_scalars + m
        for a in range(model.charts[m].n_axes):
            row[first + a] = maps.curves.here[m].point[a]
        row[first + OFFSET], row[first + VARIANCE] = belief.x[i], belief.P[i, i]


@kernel
def trace_sample(model: Model, clock: Clock, maps: Maps, trace: Trace, m: int) -> None:
    """The present sample's step, and map m's operating point if m is not negative."""
    if 0 < clock.samples <= trace.samples.rows:
        row = view(trace.samples)[clock.samples - 1]
        row[INDEX], row[RESTART] = clock.index, clock.restarts
        for a in range(model.charts[m].n_axes if m >= 0 else 0):
            row[FIRST_MAP + PER_MAP * m + a] = maps.probes.here.point[a]
