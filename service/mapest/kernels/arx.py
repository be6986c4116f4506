"""Recursive least squares on an ARX model (Edgar, equations (13) to (23)), in square-root form.

y(t) = a1 y(t-1) + ... + b1 u(t-1-N) + ... + d. ψ holds the regressors and θ their coefficients, in the
order a, b, d. RᵀR is the inverse of the slides' P, so no large P(0) has to be chosen, whatever the units.
"""

import math

from mapest.kernels.arx_report import describe_model
from mapest.kernels.batch import each_sample
from mapest.kernels.clock import AFRESH
from mapest.kernels.health import overall_status, screen
from mapest.kernels.jit import Array, Record, finite, has, inlined, kernel
from mapest.kernels.layout import DEGRADED, FUSED, REJECTED, STUCK
from mapest.kernels.signals import (
    close_signals,
    open_signals,
    publish_values,
    report_signals,
    take_signals,
)
from mapest.kernels.stuck import is_frozen, is_stuck
from mapest.kernels.triangular import absorb, solve, variance_along, variance_of

FAINT = 1e-7  # a prior this much weaker than one sample keeps R regular
TRUSTED_AFTER = 20  # updates beyond the number of coefficients; from then on readings are gated
WIDEST = 1e4  # times its least so far: forgetting widens no variance beyond this
ABSURD = 1e9
JITTER = 0.01  # share of the input's range so far
STEADY = 200  # steps of an unchanged input, after which the readings hold nothing but noise


@inlined
def take_sample(w: Record, steps: int, sample: Array) -> None:
    for _ in range(1 if steps == AFRESH else steps):
        if w.open:
            close_step(w)
        open_signals(w, steps == AFRESH)
        for k in range(len(w.past_inputs) if steps == AFRESH else 0):
            w.past_inputs[k] = w.past_outputs[k % len(w.past_outputs)] = math.nan
    if steps != 0:
        copy_fit(w, w.prior, w.fit)
    if take_signals(w, sample) or steps != 0:
        if steps == 0:
            copy_fit(w, w.fit, w.prior)
        take_reading(w)
    describe_model(w)
    if not publish_values(w):
        copy_fit(w, w.fit, w.prior)
        w.failed = True
    report_signals(w, max(overall_status(w), DEGRADED if w.fit.wrong_sign or not w.fit.determined else 0))


@kernel
def copy_fit(w: Record, target: Record, source: Record) -> None:
    for i in range(w.n):
        target.theta[i], target.published[i], target.least[i] = (
            source.theta[i],
            source.published[i],
            source.least[i],
        )
        for k in range(i, w.n + 1):
            target.R[i, k] = source.R[i, k]
    target.determined = source.determined
    target.centre_output, target.centre_input = source.centre_output, source.centre_input
    target.scatter, target.updates, target.wrong_sign = source.scatter, source.updates, source.wrong_sign


@inlined
def close_step(w: Record) -> None:
    sensor, unknown = w.sensors[0], has(w.unknown_inputs | w.suspect_inputs, w.input)
    if not unknown:
        watch_input(w, w.signal[w.input])
    watch_reading(w, sensor)
    for k in range(w.delay + w.input_lags - 1, 0, -1):
        w.past_inputs[k] = w.past_inputs[k - 1]
    for k in range(w.output_lags - 1, 0, -1):
        w.past_outputs[k] = w.past_outputs[k - 1]
    w.past_inputs[0] = math.nan if unknown else w.signal[w.input]
    w.past_outputs[0] = sensor.reading if sensor.verdict == FUSED else math.nan
    close_signals(w)
    w.age += w.clock.step


@inlined
def watch_input(w: Record, value: float) -> None:
    w.lowest_input, w.highest_input = min(w.lowest_input, value), max(w.highest_input, value)
    if abs(value - w.anchor) <= JITTER * (w.highest_input - w.lowest_input):
        w.steady += 1
    else:
        w.anchor, w.steady = value, 0


@kernel
def watch_reading(w: Record, sensor: Record) -> None:
    """Before the gate works a spike gets into the fit. Once it stands out from the rest, begin again."""
    if sensor.verdict == FUSED:
        w.largest, w.absurdities = max(w.largest, abs(sensor.reading)), 0
    elif sensor.verdict == REJECTED and abs(sensor.reading) > ABSURD * w.largest:
        w.absurdities, w.past_absurd = w.absurdities + 1, sensor.reading
    if not sensor.teaches or w.fit.updates > w.n + TRUSTED_AFTER:
        return
    for k in range(w.output_lags if w.fit.updates == 1 else 0):
        w.early[k], w.n_early = w.past_outputs[k], k + 1
    w.early[w.n_early] = sensor.reading
    w.n_early += 1
    if w.fit.updates == w.n + TRUSTED_AFTER and has_spike(w.early[: w.n_early]):
        w.fit.updates = w.fit.scatter = w.largest = w.n_early = 0
        for i in range(w.n):
            w.fit.theta[i] = w.fit.least[i] = 0.0
            for k in range(w.n + 1):
                w.fit.R[i, k] = 0.0


@inlined
def has_spike(readings: Array) -> bool:
    """Whether one reading lies far further from its neighbours than nearly all others do."""
    largest, large = 0.0, 0
    for k in range(1, len(readings)):
        largest = max(largest, abs(readings[k] - readings[k - 1]))
    for k in range(1, len(readings)):
        large += abs(readings[k] - readings[k - 1]) > largest / 30.0
    return 0 < large <= 2 and abs(readings[-1] - readings[len(readings) // 2]) < largest / 30.0


@inlined
def is_absurd(w: Record, reading: float) -> bool:
    """Far beyond all readings so far, unless such readings go on and vary like a signal."""
    lasting = w.absurdities >= 2 and reading != w.past_absurd and abs(reading) < ABSURD * ABSURD * w.largest
    return bool(w.largest > 0.0 and abs(reading) > ABSURD * w.largest and not lasting)


@inlined
def gather(w: Record) -> bool:
    """Put ψ into `row`. False if a lag is missing."""
    total = 0.0
    for k in range(w.n - 1):
        w.row[k] = w.past_outputs[k] if k < w.output_lags else w.past_inputs[w.delay + k - w.output_lags]
        w.row[k] -= w.fit.centre_output if k < w.output_lags else w.fit.centre_input
        total += w.row[k]
    w.row[w.n - 1] = 1.0
    return finite(total)


@inlined
def take_reading(w: Record) -> None:
    sensor, fit, n = w.sensors[0], w.fit, w.n
    if not screen(w, sensor):
        return
    trusted = fit.updates >= n + TRUSTED_AFTER and w.fit.determined
    if fit.updates == 0.0:
        fit.centre_output = sensor.reading
        fit.centre_input = w.past_inputs[w.delay] if finite(w.past_inputs[w.delay]) else 0.0
    if not gather(w):  # the reading only refills the lags
        sensor.predicted, sensor.variance = sensor.reading, fit.scatter + sensor.noise
        stays_stuck = sensor.stuck and sensor.reading == sensor.last
        sensor.verdict = STUCK if stays_stuck else REJECTED if is_absurd(w, sensor.reading) else FUSED
        sensor.predicted = math.nan if stays_stuck else sensor.predicted
        return
    predicted = fit.centre_output
    for k in range(n):
        predicted += fit.theta[k] * w.row[k]
    leverage = 1.0 + variance_along(fit.R, w.row, n)
    sensor.predicted, sensor.variance = predicted, max(fit.scatter, sensor.noise) * leverage
    square = (sensor.reading - predicted) ** 2
    if not finite(square) or is_absurd(w, sensor.reading):
        sensor.verdict = REJECTED
    elif trusted and is_stuck(sensor):
        sensor.verdict = STUCK
    elif trusted and square > sensor.gate * sensor.gate * sensor.variance:
        sensor.verdict = REJECTED
        fit.scatter = 4.0 * max(fit.scatter, sensor.noise)  # a lasting change soon gets through
    else:
        sensor.verdict = FUSED
        idle = w.steady > STEADY + w.delay and square < 16.0 * sensor.variance
        sensor.teaches = not (idle or w.frozen or (trusted and is_frozen(sensor)))
        if sensor.teaches:
            update(w, sensor.reading, square / leverage)


@inlined
def update(w: Record, reading: float, surprise: float) -> None:
    fit, n = w.fit, w.n
    factor = w.forgetting
    if w.memory > 0.0:  # Fortescue's rule keeps the weighted sum of squared errors constant
        factor = max(1.0 - surprise / (w.memory * w.sensors[0].noise), w.forgetting)
    trace = 0.0
    for k in range(n):
        variance = variance_of(fit.R, k, w.row, n)
        fit.least[k] = min(fit.least[k], variance) if fit.least[k] > 0.0 else variance
        factor = 1.0 if variance > WIDEST * fit.least[k] or not w.fit.determined else factor
        trace += variance
    if trace < w.reset_below and w.fit.determined:
        widen(w)
    gather(w)
    w.row[n] = reading - fit.centre_output
    for i in range(n):
        for k in range(i, n + 1):
            fit.R[i, k] *= math.sqrt(factor)
        if fit.R[i, i] == 0.0:
            fit.R[i, i] = FAINT * abs(w.row[i])
    absorb(fit.R, w.row, n)
    solve(fit.R, fit.theta, n, n)
    fit.updates += 1
    fit.scatter += (w.row[n] * w.row[n] - fit.scatter) / min(max(fit.updates - n, 1.0), 50.0)
    publish_coefficients(w)


@kernel
def widen(w: Record) -> None:
    """P += D. That is θ taking a random step, whose n components are eliminated here as further unknowns."""
    fit, n, R = w.fit, w.n, w.R
    for i in range(2 * n):
        for k in range(2 * n + 1):
            R[i, k] = 1.0 / math.sqrt(w.reset_add) if i == k and i < n else 0.0
    for i in range(n):
        for k in range(n):
            w.row[n + k] = fit.R[i, k] if k >= i else 0.0
            w.row[k] = -w.row[n + k]
        w.row[2 * n] = fit.R[i, n]
        absorb(R, w.row, 2 * n)
    for i in range(n):
        for k in range(i, n + 1):
            fit.R[i, k] = R[n + i, n + k]


@inlined
def publish_coefficients(w: Record) -> None:
    fit, rest, push = w.fit, 1.0, 0.0
    for k in range(w.n - 1):
        rest -= fit.theta[k] if k < w.output_lags else 0.0
        push += 0.0 if k < w.output_lags else fit.theta[k]
    fit.wrong_sign = w.gain_sign * push * rest < 0.0
    kept = w.smoothing if w.fit.determined else 0.0
    for k in range(0 if fit.wrong_sign else w.n):
        fit.published[k] = kept * fit.published[k] + (1.0 - kept) * fit.theta[k]


take_samples = each_sample(take_sample)


def run_arx(work: Array) -> None:
    take_samples(work[0])
