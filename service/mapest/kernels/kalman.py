"""One sample through the Kalman methods: place it, predict up to its step, correct, report.

A step stays open until a later sample arrives. Until then its correction can be done again from the saved
prior, so samples that share a step give exactly the numbers of one merged sample.
"""

import math

from mapest.kernels.aging import age_map
from mapest.kernels.belief import apply_downdates, copy_belief, reopen_states, restart_states
from mapest.kernels.clock import AFRESH, LATE, place
from mapest.kernels.dual import adapt_map, clip_offset, variance_of_move
from mapest.kernels.health import judge, overall_status, record_verdicts
from mapest.kernels.interpolants import copy_stencil, interpolate, locate_present
from mapest.kernels.jit import Array, Record, clip, finite, has, inlined, kernel, view
from mapest.kernels.joint import (
    attach_offset,
    carry_through_correction,
    carry_through_prediction,
    variance_at,
)
from mapest.kernels.layout import DUAL, FUSED, JOINT, MISSING, STENCIL
from mapest.kernels.parking import watch_axis
from mapest.kernels.signals import clear_signals, report_signals, take_signals, write_estimate
from mapest.kernels.ukf import fuse_reading, predict_reading, predict_states


def run_kalman(work: Array) -> None:
    """Take every row of `samples`, and write an estimate for each."""
    w = work[0]
    samples = view(w.samples)
    for row in range(samples.shape[0]):
        steps = place(w.clock, samples[row, 0])
        if steps != LATE:
            take_sample(w, steps, samples[row])
        write_estimate(w, row)


@inlined
def take_sample(w: Record, steps: int, sample: Array) -> None:
    for _ in range(1 if steps == AFRESH else steps):
        if w.open:
            close_step(w)
        w.open = True
        if steps == AFRESH:
            restart_states(w)
        else:
            predict(w)
        clear_signals(w)
    if steps != 0:
        copy_belief(w, w.prior, w.belief)
    if take_signals(w, sample):
        if steps == 0:
            copy_belief(w, w.belief, w.prior)
            w.n_downdates = 0
        correct(w)
    report(w)


@inlined
def close_step(w: Record) -> None:
    taught = False
    for j in range(w.n_sensors):
        taught |= w.sensors[j].verdict == FUSED
    for m in range(w.n_maps if taught else 0):
        at = w.belief.at[m]
        for k in range(STENCIL):
            w.visits[at.index[k]] += clip(at.c[k], 0.0, 1.0)
    apply_downdates(w)
    for m in range(w.n_maps):
        chart = w.maps[m]
        for a in range(chart.n_axes):
            if not chart.axes[a].is_state:
                watch_axis(chart.axes[a], w.signal[chart.axes[a].source])
        if chart.aging > 0.0:
            age_map(w, m)
    record_verdicts(w)


@inlined
def anchor_offset(w: Record, m: int) -> None:
    """Make map m's offset refer to the present operating point."""
    i = w.n_variables - w.n_maps + m
    if w.method == JOINT:
        locate_present(w, w.maps[m], w.belief.here[m], w.belief.at[m])
        attach_offset(w, m)
    else:
        locate_present(w, w.maps[m], w.belief.here[m], w.probe)
        w.belief.P[i, i] += variance_of_move(w, m, w.probe)
        copy_stencil(w.belief.at[m], w.probe)


@inlined
def predict(w: Record) -> None:
    if w.unknown_inputs & w.dynamics_inputs:
        reopen_states(w, -1)
        return
    for m in range(w.n_maps):
        anchor_offset(w, m)
    if w.n_states > 0:
        w.failed = not predict_states(w)
        if w.method == JOINT and not w.failed:
            carry_through_prediction(w)
    if w.scheduled:
        schedule_drifts(w)
    w.age += w.clock.step
    for i in range(w.n_states, w.n_variables):
        # Unobserved for months, a parameter would otherwise spread its sigma points into nonsense.
        if w.belief.P[i, i] < 100.0 * w.initial_variance[i] + 1000.0 * w.process_noise[i]:
            w.belief.P[i, i] += w.process_noise[i]


@kernel
def schedule_drifts(w: Record) -> None:
    for i in range(w.n_states, w.n_variables):
        drift = w.drifts[i]
        sd = drift.final + (drift.start - drift.final) * 0.5 ** (w.age / drift.half_life)
        w.process_noise[i] = sd * sd * w.clock.step


@inlined
def correct(w: Record) -> None:
    for m in range(w.n_maps):
        if w.maps[m].in_sensors:
            anchor_offset(w, m)
        i = w.n_variables - w.n_maps + m
        w.maps[m].offset_before, w.maps[m].variance_before = w.belief.x[i], w.belief.P[i, i]
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        sensor.verdict, sensor.recovering = MISSING, False
        if finite(sensor.reading) and not w.unknown_inputs & sensor.inputs:
            predict_reading(w, j)
            sensor.verdict = judge(sensor)
            if sensor.recovering:
                recover(w, j)
            if sensor.verdict == FUSED:
                fuse_reading(w, sensor)
                if w.method == JOINT:
                    carry_through_correction(w, sensor)
    for m in range(w.n_maps if w.method != JOINT else 0):
        if w.method == DUAL:
            adapt_map(w, m)
        if w.maps[m].bounded:
            clip_offset(w, m)


@kernel
def recover(w: Record, j: int) -> None:
    """Widen the states that sensor j reads until they can take up its whole innovation."""
    sensor = w.sensors[j]
    reopen_states(w, -1)
    predict_reading(w, j)
    ratio = (sensor.reading - sensor.predicted) ** 2 / sensor.variance
    if ratio > 1.0:
        for i in range(w.n_states):
            if has(sensor.variables, i):
                w.belief.P[i, i] *= ratio
        predict_reading(w, j)


@inlined
def report(w: Record) -> None:
    belief, estimate, n = w.belief, w.estimate, w.n_variables
    for i in range(n - w.n_maps):
        estimate[i], estimate[n + i] = belief.x[i], math.sqrt(belief.P[i, i])
    for m in range(w.n_maps):
        i = n - w.n_maps + m
        locate_present(w, w.maps[m], w.present, w.probe)
        estimate[i] = clip(interpolate(w.present, belief.z) + belief.x[i], w.low[i], w.high[i])
        if w.method == JOINT:
            estimate[n + i] = math.sqrt(variance_at(w, w.probe))
        else:
            estimate[n + i] = math.sqrt(belief.P[i, i] + variance_of_move(w, m, w.probe))
            estimate[2 * n + m], estimate[2 * n + w.n_maps + m] = belief.x[i], math.sqrt(belief.P[i, i])
    report_signals(w, overall_status(w))
