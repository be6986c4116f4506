"""One sample through the Kalman methods: place it, predict up to its step, correct, report.

A step stays open until a later sample arrives. Until then its correction can be done again from the saved
prior, so samples that share a step give exactly the numbers of one merged sample, and a numerical failure
can be rolled back.
"""

import math

from mapest.kernels.aging import age_map
from mapest.kernels.batch import each_sample
from mapest.kernels.belief import apply_downdates, copy_belief, reopen, restart_states
from mapest.kernels.clock import AFRESH
from mapest.kernels.correction import anchor_offset, correct
from mapest.kernels.disputes import count_visits
from mapest.kernels.dual import variance_of_move
from mapest.kernels.health import overall_status
from mapest.kernels.interpolants import interpolate, locate_present
from mapest.kernels.jit import Array, Record, clip, inlined, kernel
from mapest.kernels.joint import carry_through_prediction, variance_at
from mapest.kernels.layout import JOINT
from mapest.kernels.learning import blocked_here
from mapest.kernels.parking import watch_axis
from mapest.kernels.signals import (
    close_signals,
    open_signals,
    publish_values,
    report_signals,
    take_signals,
)
from mapest.kernels.ukf import predict_states
from mapest.kernels.undo import guard_learning

RESTART_AFTER = 10  # failed steps in a row that no reading has helped


@inlined
def take_sample(w: Record, steps: int, sample: Array) -> None:
    for _ in range(1 if steps == AFRESH else steps):
        if w.open:
            close_step(w)
        guard_learning(w)
        open_signals(w, steps == AFRESH)
        w.taught = w.blocked_before = 0
        if steps == AFRESH or w.failing >= RESTART_AFTER:
            restart_states(w)
            w.failing = 0
        if steps != AFRESH:
            predict(w)
    if steps != 0:
        copy_belief(w, w.prior, w.belief)
    if take_signals(w, sample):
        if steps == 0:
            undo_correction(w)
        correct(w)
    describe_belief(w)
    if not publish_values(w):
        undo_correction(w)
        w.failed = True
    report_signals(w, overall_status(w))


@kernel
def undo_correction(w: Record) -> None:
    copy_belief(w, w.belief, w.prior)
    w.n_downdates = w.taught = 0


@inlined
def close_step(w: Record) -> None:
    apply_downdates(w)
    for m in range(w.n_maps):
        chart = w.maps[m]
        count_visits(w, m)
        for a in range(chart.n_axes):
            if not chart.axes[a].is_state:
                watch_axis(chart.axes[a], w.signal[chart.axes[a].source])
        if chart.aging > 0.0:
            age_map(w, m)
    w.was_held = w.blocked | w.frozen
    failures = w.failures
    close_signals(w)
    w.failing = w.failing + 1 if w.failures > failures and not w.taught else 0


@inlined
def predict(w: Record) -> None:
    states = (1 << w.n_states) - 1
    if w.unknown_inputs & w.dynamics_inputs:
        reopen(w, states)
        return
    for m in range(w.n_maps):
        anchor_offset(w, m)
    w.blocked_before = blocked_here(w) & w.dynamics_variables
    if w.n_states > 0:
        w.failed = not predict_states(w)
        if w.method == JOINT and not w.failed:
            carry_through_prediction(w)
        w.blind = w.suspect_inputs & w.dynamics_inputs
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
def describe_belief(w: Record) -> None:
    belief, values, n = w.belief, w.values, w.n_variables
    for i in range(n - w.n_maps):
        values[i], values[n + i] = belief.x[i], math.sqrt(belief.P[i, i])
    for m in range(w.n_maps):
        i = n - w.n_maps + m
        locate_present(w, w.maps[m], w.present, w.probe)
        values[i] = clip(interpolate(w.present, belief.z) + belief.x[i], w.low[i], w.high[i])
        if w.method == JOINT:
            values[n + i] = math.sqrt(variance_at(w, i, w.probe))
        else:
            values[n + i] = math.sqrt(belief.P[i, i] + variance_of_move(w, m, w.probe))
            values[2 * n + m], values[2 * n + w.n_maps + m] = belief.x[i], math.sqrt(belief.P[i, i])


take_samples = each_sample(take_sample)


def run_kalman(work: Array) -> None:
    take_samples(work[0])
