"""The parts of a step under arx."""

import math

from mapest.kernels.arx.records import Arx
from mapest.kernels.arx.report import describe_model
from mapest.kernels.arx.update import copy_fit, gather, update
from mapest.kernels.model import Model
from mapest.kernels.protection.records import FUSED, REJECTED, STILL, Guard
from mapest.kernels.protection.symptoms import is_frozen
from mapest.kernels.protection.verdicts import forget_size, judge, screen, withhold
from mapest.kernels.runtime.arithmetic import finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats
from mapest.kernels.runtime.triangular import variance_along
from mapest.kernels.step.frame import Frame
from mapest.kernels.step.skeleton import stepping

TRUSTED_AFTER = 20  # updates beyond the number of coefficients; from then on readings are gated
JITTER = 0.01  # share of the input's range so far
STEADY = 200  # steps of an unchanged input, after which the readings hold nothing but noise


class ArxWork(Frame):
    arx: Arx


@inlined
def close(work: ArxWork) -> None:
    arx, signals, sensor = work.arx, work.signals, work.guard.sensors[0]
    unknown = has(signals.unknown | signals.suspect, arx.input)
    if not unknown:
        watch_input(arx, signals.held[arx.input])
    if arx.fit.updates > arx.prior.updates and restarts_after_spike(arx, sensor.reading):
        forget_size(sensor)
    for k in range(arx.delay + arx.input_lags - 1, 0, -1):
        arx.past_inputs[k] = arx.past_inputs[k - 1]
    for k in range(arx.output_lags - 1, 0, -1):
        arx.past_outputs[k] = arx.past_outputs[k - 1]
    arx.past_inputs[0] = math.nan if unknown else signals.held[arx.input]
    arx.past_outputs[0] = sensor.reading if sensor.verdict == FUSED else math.nan
    arx.prior.updates = arx.fit.updates


@inlined
def watch_input(arx: Arx, value: float) -> None:
    arx.lowest_input, arx.highest_input = min(arx.lowest_input, value), max(arx.highest_input, value)
    if abs(value - arx.anchor) <= JITTER * (arx.highest_input - arx.lowest_input):
        arx.steady += 1
    else:
        arx.anchor, arx.steady = value, 0


@kernel
def restarts_after_spike(arx: Arx, reading: float) -> bool:
    """Before the gate works a spike gets into the fit. Once it stands out from the rest, begin again."""
    fit = arx.fit
    if fit.updates > arx.n + TRUSTED_AFTER:
        return False
    if fit.updates == 1:
        arx.n_early = arx.output_lags
        for k in range(arx.output_lags):
            arx.early[k] = arx.past_outputs[k]
    arx.early[arx.n_early] = reading
    arx.n_early += 1
    if fit.updates < arx.n + TRUSTED_AFTER or not has_spike(arx.early[: arx.n_early]):
        return False
    fit.updates = fit.scatter = 0.0
    for i in range(arx.n):
        fit.theta[i] = fit.least[i] = 0.0
        for k in range(arx.n + 1):
            fit.R[i, k] = 0.0
    return True


@inlined
def has_spike(readings: Floats) -> bool:
    """Whether one reading lies far further from its neighbours than nearly all others do."""
    largest, large = 0.0, 0
    for k in range(1, len(readings)):
        largest = max(largest, abs(readings[k] - readings[k - 1]))
    for k in range(1, len(readings)):
        large += abs(readings[k] - readings[k - 1]) > largest / 30.0
    return 0 < large <= 2 and abs(readings[len(readings) - 1] - readings[len(readings) // 2]) < largest / 30.0


@inlined
def advance(work: ArxWork, afresh: bool) -> bool:
    arx = work.arx
    for k in range(len(arx.past_inputs) if afresh else 0):
        arx.past_inputs[k] = arx.past_outputs[k % len(arx.past_outputs)] = math.nan
    return True


@inlined
def keep(work: ArxWork) -> None:
    copy_fit(work.arx, work.arx.prior, work.arx.fit)


@inlined
def revert(work: ArxWork) -> None:
    copy_fit(work.arx, work.arx.fit, work.arx.prior)


@inlined
def correct(work: ArxWork) -> None:
    if screen(work.model, work.signals, work.guard, 0):
        take_reading(work.model, work.guard, work.arx)


@inlined
def take_reading(model: Model, guard: Guard, arx: Arx) -> None:
    sensor, noise, fit = guard.sensors[0], model.sensors[0].noise, arx.fit
    if fit.updates == 0.0:
        fit.centre_output = sensor.reading
        fit.centre_input = arx.past_inputs[arx.delay] if finite(arx.past_inputs[arx.delay]) else 0.0
    complete = gather(arx)
    trusted = complete and fit.updates >= arx.n + TRUSTED_AFTER and fit.determined
    if complete:
        predicted = fit.centre_output
        for k in range(arx.n):
            predicted += fit.theta[k] * arx.row[k]
        leverage = 1.0 + variance_along(fit.R, arx.row, arx.n)
        S = max(fit.scatter, noise) * leverage
    else:  # there is no prediction, and the reading only refills the lags
        stays_stuck = sensor.state == STILL and sensor.reading == sensor.history.last
        predicted, leverage, S = math.nan if stays_stuck else sensor.reading, 1.0, fit.scatter + noise
    square = (sensor.reading - predicted) ** 2
    gate = 0.0 if not finite(square) else model.sensors[0].gate if trusted else math.inf
    judge(model, guard, 0, predicted, S, noise, gate, trusted or not complete)
    if sensor.verdict == REJECTED and finite(square) and not sensor.absurd:
        fit.scatter = 4.0 * max(fit.scatter, noise)  # a lasting change soon gets through
    idle = arx.steady > STEADY + arx.delay and square < 16.0 * S
    if not complete or idle or model.frozen or (trusted and is_frozen(sensor)):
        withhold(sensor)
    if sensor.teaches:
        update(arx, sensor.reading, square / leverage, noise)


@inlined
def describe(work: ArxWork) -> bool:
    describe_model(work.model, work.arx, work.signals.held[work.arx.input], work.report.values)
    return work.arx.fit.determined and not work.arx.fit.wrong_sign


take_samples = stepping(
    close=close, advance=advance, keep=keep, revert=revert, correct=correct, describe=describe
)


def run_arx(work: ArxWork) -> None:
    take_samples(work)
