"""Which parameters may learn from a reading, and taking back what was learned from bad ones."""

from mapest.kernels.belief import copy_belief, reopen
from mapest.kernels.health import UNDO_WITHIN
from mapest.kernels.interpolants import interpolate
from mapest.kernels.jit import Array, Record, clip, inlined, kernel, view
from mapest.kernels.model import evaluate
from mapest.kernels.stuck import is_frozen

FAR_OUTSIDE = 2.0  # times a map's range
DOUBTFUL = 3  # repeats of a reading, or silent steps of a regular input
WORTH_UNDOING = 10  # repeats


@inlined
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
def held_from(w: Record, sensor: Record) -> int:
    """Mask of the parameters that this reading leaves as they are, while their uncertainty still counts."""
    if sensor.teaches and w.pause <= 0.0 and not (w.suspect_inputs or w.blind or w.failed):
        return int(w.frozen | w.blocked)
    return int(w.frozen | w.blocked | (-1 << w.n_states) & ~sensor.reopens)


@inlined
def guard_learning(w: Record) -> None:
    """Between steps: keep a copy when the evidence turns doubtful, and go back to it if it proves bad."""
    doubtful, bad = False, w.suspect_inputs != 0
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        doubtful |= sensor.jump_watch > 0 or sensor.still >= WORTH_UNDOING
        bad |= sensor.discredited
        if sensor.repeats >= DOUBTFUL:
            doubtful = True
            bad |= sensor.stuck or (sensor.repeats >= WORTH_UNDOING and is_frozen(sensor))
    for i in range(w.n_inputs):
        doubtful |= w.inputs[i].regular and w.inputs[i].silent >= DOUBTFUL
    w.doubtful_for = w.doubtful_for % UNDO_WITHIN + 1 if doubtful and w.protect else 0
    if w.doubtful_for == 1:
        keep_copy(w)
    elif w.doubtful_for > 1 and bad and not w.was_bad and w.lessons > w.safe_lessons:
        go_back(w)
    w.was_bad = bad


@inlined
def copy_matrix(target: Array, source: Array) -> None:
    for i in range(len(source)):
        to, row = target[i], source[i]
        for k in range(len(row)):
            to[k] = row[k]


@kernel
def keep_copy(w: Record) -> None:
    copy_belief(w, w.safe, w.belief)
    copy_matrix(view(w.safe_Z), view(w.Z))
    w.safe_lessons = w.lessons


@kernel
def go_back(w: Record) -> None:
    """The parameters and maps as they were. The states stay, but are no longer trusted."""
    for i in range(w.n_states):
        w.safe.x[i] = w.belief.x[i]
    copy_belief(w, w.belief, w.safe)
    copy_matrix(view(w.Z), view(w.safe_Z))
    reopen(w, (1 << w.n_states) - 1)
    w.lessons = w.safe_lessons
    w.undone += 1
