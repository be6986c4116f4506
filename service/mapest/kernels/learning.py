"""Which parameters may learn from a reading."""

from mapest.kernels.interpolants import interpolate
from mapest.kernels.jit import Record, clip, has, inlined, kernel
from mapest.kernels.model import evaluate

FAR_OUTSIDE = 2.0  # times a map's range


@kernel
def blocked_here(w: Record) -> int:
    """Mask of the parameters that must not learn at the present operating point."""
    blocked = unmet_conditions(w) if w.conditional else 0
    for m in range(w.n_maps):
        for a in range(w.maps[m].n_axes):
            axis = w.maps[m].axes[a]
            value = w.belief.x[axis.source] if axis.is_state else w.signal[axis.source]
            first, last = axis.nodes[0], axis.nodes[axis.size - 1]
            if max(first - value, value - last) > FAR_OUTSIDE * (last - first):
                blocked |= 1 << w.n_variables - w.n_maps + m
    return blocked


@kernel
def unmet_conditions(w: Record) -> int:
    for i in range(w.n_variables):
        m = i - (w.n_variables - w.n_maps)
        value = w.belief.x[i] + (interpolate(w.belief.here[m], w.belief.z) if m >= 0 else 0.0)
        w.point[i, 0] = clip(value, w.low[i], w.high[i])
    evaluate(w, 1 + w.n_sensors, 1)
    unmet = 0
    for i in range(w.n_states, w.n_variables):
        unmet |= (not abs(w.result[i - w.n_states, 0]) > 0.0) << i
    return unmet


@inlined
def paused_by_signals(w: Record) -> int:
    """Mask of the parameters that a suspect input, or a sensor on probation, could mislead."""
    paused = -1 if w.failed else 0
    for i in range(w.n_inputs if w.suspect_inputs | w.blind else 0):
        paused |= w.inputs[i].reach if has(w.suspect_inputs | w.blind, i) else 0
    for j in range(w.n_sensors):
        paused |= w.sensors[j].reach if w.sensors[j].pause > 0.0 else 0
    return int(paused & -1 << w.n_states)


@inlined
def held_from(w: Record, sensor: Record) -> int:
    """Mask of the parameters that this reading leaves as they are, while their uncertainty still counts."""
    untaught = w.paused if sensor.teaches else -1 << w.n_states
    return int(w.frozen | w.blocked | untaught & ~sensor.reopens)
