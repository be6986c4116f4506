"""Taking back what was learned from evidence that proves bad.

There is one copy of the belief. It is taken when a signal turns doubtful, belongs to that signal and that
doubt, and is restored only if that same doubt is confirmed.
"""

from mapest.kernels.belief import copy_belief, copy_matrix, reopen
from mapest.kernels.jit import Record, has, inlined, kernel, view
from mapest.kernels.trust import ERRATIC, UNDO_WITHIN

# Doubts, of which a graver one takes the copy over from a lesser.
NONE, LIES_STILL, SPIKES, REPEATS, SILENT, JUMPED = range(6)
DOUBTFUL = 3  # repeats of a reading, or silent steps of a regular input
STILL = 10  # steps
STILL_WITHIN = 300  # steps; under feedback a healthy reading lies still for ever


@inlined
def doubt_about(w: Record, signal: int) -> int:
    """`signal` counts the sensors, then the inputs."""
    if signal >= w.n_sensors:
        source = w.inputs[signal - w.n_sensors]
        return SILENT if source.reach and source.regular and source.silent >= DOUBTFUL else NONE
    sensor = w.sensors[signal]
    if not sensor.reach:
        return NONE
    if sensor.jump_watch > 0:
        return JUMPED
    if sensor.repeats >= DOUBTFUL or sensor.changes == 0:
        return REPEATS
    if sensor.erratic > 0.5:
        return SPIKES
    return LIES_STILL if sensor.still >= STILL else NONE


@inlined
def is_confirmed(w: Record) -> bool:
    if w.doubt == SILENT:
        return has(w.suspect_inputs, w.doubted - w.n_sensors)
    sensor = w.sensors[w.doubted]
    if w.doubt == SPIKES:
        return bool(sensor.erratic > ERRATIC and not sensor.overruled)
    return bool(sensor.stuck if w.doubt == REPEATS else sensor.discredited)


@inlined
def guard_learning(w: Record) -> None:
    """Called between steps."""
    if w.doubt != NONE:
        confirmed = is_confirmed(w)
        if confirmed and not w.was_confirmed and w.lessons > w.safe_lessons:
            go_back(w)
        w.was_confirmed = confirmed
        w.doubt_age += 1
        expired = w.doubt_age >= (STILL_WITHIN if w.doubt <= SPIKES else UNDO_WITHIN)
        if expired or doubt_about(w, w.doubted) != w.doubt:
            w.doubt = NONE
    for signal in range(w.n_sensors + w.n_inputs if w.protect else 0):
        doubt = doubt_about(w, signal)
        if doubt > w.doubt:
            w.doubt, w.doubted, w.doubt_age = doubt, signal, 0
            keep_copy(w)


@kernel
def keep_copy(w: Record) -> None:
    copy_belief(w, w.safe, w.belief)
    copy_matrix(view(w.safe_Z), view(w.Z))
    for k in range(w.n_coefficients):
        w.safe_visits[k] = w.visits[k]
    w.safe_lessons, w.was_confirmed = w.lessons, is_confirmed(w)


@kernel
def go_back(w: Record) -> None:
    """The parameters and maps as they were. The states stay, but are no longer trusted."""
    for i in range(w.n_states):
        w.safe.x[i] = w.belief.x[i]
    copy_belief(w, w.belief, w.safe)
    copy_matrix(view(w.Z), view(w.safe_Z))
    for k in range(w.n_coefficients):
        w.visits[k] = w.safe_visits[k]
    reopen(w, (1 << w.n_states) - 1)
    w.lessons = w.safe_lessons
    w.undone += 1
