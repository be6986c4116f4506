"""Which parameters may learn from a reading."""

from mapest.kernels.filter.offsets import place_mean
from mapest.kernels.frame.equations import Points, unmet_conditions, unused_sensors
from mapest.kernels.frame.signals import Signals
from mapest.kernels.maps.lookup import find_point, new_stencil
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import Model
from mapest.kernels.protection.records import FUSED, PROBATION, SHIFTED, TRUSTED, Guard, Trust
from mapest.kernels.protection.symptoms import is_frozen
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask
from mapest.kernels.thresholds import FAR_OUTSIDE, RECENT, RUN


@kernel
def blocked_here(model: Model, guard: Guard, held: Floats, x: Floats, curves: Curves, points: Points) -> Mask:
    """The parameters that must not learn at the present operating point."""
    blocked, here = 0, new_stencil()
    if model.conditional:
        place_mean(model, x, curves, points)
        guard.unmet, guard.unused = (
            unmet_conditions(model, held, curves.z, points),
            unused_sensors(model, points),
        )
        blocked = guard.unmet | guard.waiting
    for m in range(model.n_maps):
        chart, astray = model.charts[m], False
        find_point(model, held, x, points, m, here)
        for a in range(chart.n_axes):
            axis, value = chart.axes[a], here.point[a]
            first, last = axis.nodes[0], axis.nodes[axis.size - 1]
            astray |= axis.cycle == 0.0 and max(first - value, value - last) > FAR_OUTSIDE * (last - first)
        for j in range(model.n_sensors if chart.sensors else 0):
            astray |= has(chart.sensors, j) and guard.sensors[j].counts[FUSED] == 0
        blocked |= astray << chart.variable
    return blocked


@inlined
def note_driving_point(model: Model, guard: Guard, blocked: Mask) -> None:
    """A reading tells about the operating point that drove its step, too."""
    guard.blocked_before = blocked & model.dynamics_variables
    guard.excluded_before = guard.blocked_before & (guard.unmet | guard.waiting)


@inlined
def begin_correction(model: Model, signals: Signals, guard: Guard, blocked: Mask, failed: bool) -> None:
    """Pause what a failed prediction, a suspect input or a sensor on probation could mislead."""
    paused, doubtful = -1 if failed else 0, signals.suspect | signals.blind
    for i in range(model.n_inputs if doubtful else 0):
        paused |= model.inputs[i].reach if has(doubtful, i) else 0
    doubted = healthy = 0
    for j in range(model.n_sensors):
        spec, sensor = model.sensors[j], guard.sensors[j]
        doubted |= spec.reach if sensor.state == SHIFTED else 0
        healthy |= spec.reach if sensor.state <= TRUSTED and sensor.counts[FUSED] else 0
        moves_states = sensor.unfused <= RUN  # and would mislead the other sensors through them
        paused |= spec.reach if PROBATION <= sensor.state <= SHIFTED and moves_states else 0
    paused |= doubted & ~healthy
    guard.blocked, guard.paused, guard.taught = guard.blocked_before | blocked, paused & model.parameters, 0
    guard.excluded = guard.excluded_before | guard.unmet | guard.waiting


@kernel
def close_modes(model: Model, guard: Guard, afresh: bool) -> None:
    """Count each `learn_after` down, and note the states that an excluded mode has dragged along."""
    guard.waiting = 0
    for i in range(model.n_states, model.n_variables):
        left = min(max(guard.waits[i] - 1, 0), model.waits[i])
        guard.waits[i] = model.waits[i] if afresh or has(guard.unmet, i) else left
        guard.waiting |= (guard.waits[i] > 0) << i
    guard.dragged = guard.dragged if guard.excluded else 0
    for j in range(model.n_sensors if guard.excluded else 0):
        guard.dragged |= guard.sensors[j].loosens & model.states


@inlined
def note_experience(model: Model, guard: Guard, maps: Maps) -> None:
    """Find the maps that have hardly learned at the operating point of the closing step."""
    guard.untried = 0
    for m in range(model.n_maps):
        at, visits = maps.curves.at[m], 0.0
        for k in range(at.n):
            visits += clip(at.c[k], 0.0, 1.0) * maps.visits[at.index[k]]
        guard.untried |= (visits < RECENT) << model.charts[m].variable


@inlined
def misled_states(model: Model, signals: Signals, failed: bool) -> Mask:
    """The states whose prediction for the present step cannot be trusted."""
    misled = model.states if failed else 0
    for i in range(model.n_inputs if signals.blind else 0):
        misled |= model.inputs[i].drives if has(signals.blind, i) else 0
    return misled


@inlined
def held_parameters(model: Model, guard: Guard, j: int) -> Mask:
    """Returns the parameters that sensor j's reading leaves as they are, while their uncertainty counts."""
    sensor = guard.sensors[j]
    untaught = guard.paused if sensor.teaches else model.parameters
    held = model.frozen | guard.blocked | untaught & ~sensor.loosens
    guard.taught |= ~held
    return held | unmoved_by(model, sensor)


@inlined
def unmoved_by(model: Model, sensor: Trust) -> Mask:
    """The disturbances that a reading leaves as they are. They would explain a frozen one away."""
    extras = model.everything & ~(model.states | model.parameters)
    return extras | model.loads if sensor.disturbed and not sensor.teaches and is_frozen(sensor) else 0


@inlined
def forget_taught(guard: Guard) -> None:
    guard.taught = 0


@inlined
def was_loosened(model: Model, signals: Signals, guard: Guard) -> bool:
    """Whether the present step widened some state, besides correcting it."""
    loosened = signals.blind != 0
    for j in range(model.n_sensors):
        loosened |= guard.sensors[j].loosens != 0
    return loosened
