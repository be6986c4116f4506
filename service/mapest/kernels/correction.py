"""The present step's correction. It changes the belief and the step's verdicts, and nothing that lasts."""

from mapest.kernels.belief import cut_ties, reopen
from mapest.kernels.dual import adapt_map, clip_offset, drop_offset, is_far_out, variance_of_move
from mapest.kernels.health import judge, screen, vouched_variables
from mapest.kernels.interpolants import copy_stencil, locate_present
from mapest.kernels.jit import Record, has, inlined, kernel
from mapest.kernels.joint import attach_offset, carry_through_correction
from mapest.kernels.layout import DUAL, FUSED, JOINT
from mapest.kernels.learning import blocked_here, held_from, paused_by_signals
from mapest.kernels.ukf import fuse_reading, predict_reading


@kernel
def anchor_offset(w: Record, m: int) -> None:
    """Make map m's offset refer to the present operating point."""
    belief, i = w.belief, w.n_variables - w.n_maps + m
    if w.method == JOINT:
        locate_present(w, w.maps[m], belief.here[m], belief.at[m])
        attach_offset(w, m)
    else:
        locate_present(w, w.maps[m], belief.here[m], w.probe)
        if (
            w.method == DUAL
            and w.maps[m].weight == 0.0
            and is_far_out(w, belief.at[m])
            and not is_far_out(w, w.probe)
        ):
            drop_offset(w, m)
        belief.P[i, i] += variance_of_move(w, m, w.probe)
        copy_stencil(belief.at[m], w.probe)


@inlined
def correct(w: Record) -> None:
    for m in range(w.n_maps):
        if w.maps[m].in_sensors:
            anchor_offset(w, m)
        i = w.n_variables - w.n_maps + m
        w.maps[m].offset_before, w.maps[m].variance_before = w.belief.x[i], w.belief.P[i, i]
    w.blocked, w.taught = w.blocked_before | blocked_here(w), 0
    w.paused = paused_by_signals(w)
    misled = (1 << w.n_states) - 1 if w.failed else 0
    for i in range(w.n_inputs if w.blind else 0):
        misled |= w.inputs[i].drives if has(w.blind, i) else 0
    if misled and w.n_variables > w.n_states:
        reopen(w, misled)
    elif w.was_held & ~(w.blocked | w.frozen):  # or the states would pass on what they saw meanwhile
        cut_ties(w, (1 << w.n_states) - 1)
    for j in range(w.n_sensors):
        if screen(w, w.sensors[j]):
            take_reading(w, j)
    for m in range(w.n_maps if w.method != JOINT else 0):
        if w.method == DUAL and has(w.taught, w.n_variables - w.n_maps + m):
            adapt_map(w, m)
        if w.maps[m].bounded:
            clip_offset(w, m)


@inlined
def take_reading(w: Record, j: int) -> None:
    sensor = w.sensors[j]
    predict_reading(w, j)
    judge(w, j)
    if sensor.recovering:
        recover(w, j)
    if sensor.verdict == FUSED:
        held = held_from(w, sensor)
        w.taught |= ~held
        fuse_reading(w, sensor, held)
        if w.method == JOINT:
            carry_through_correction(w, sensor, held)


@kernel
def recover(w: Record, j: int) -> None:
    """Widen what sensor j may move until it can take up the whole innovation."""
    sensor = w.sensors[j]
    reopen(w, sensor.reopens | ((1 << w.n_states) - 1) & ~vouched_variables(w, j))
    for m in range(w.n_maps if w.method == DUAL and sensor.probation > 0.0 else 0):
        if has(sensor.reach, w.n_variables - w.n_maps + m):
            w.belief.x[w.n_variables - w.n_maps + m] = 0.0  # it cannot move now, and may be the cause
    for _ in range(3):  # one round is enough unless the sensor's noise or a bound hides part of the spread
        predict_reading(w, j)
        ratio = (sensor.reading - sensor.predicted) ** 2 / sensor.variance
        if not ratio > 2.0:
            return
        for i in range(w.n_variables):
            if has(sensor.reopens, i):
                w.belief.P[i, i] *= ratio
    predict_reading(w, j)
