"""What follows from an ARX model's coefficients: gain, time constants, and the need for a test signal."""

import math

from mapest.kernels.jit import Record, clip, inlined, kernel
from mapest.kernels.triangular import column_length, variance_along, variance_of

UNKNOWN = 100.0  # the sd of what the data do not yet determine: the root of the slides' P(0)
WELL_KNOWN = 0.02  # relative sd of the input's effect, below which no test signal is needed
GAIN_KNOWN = 0.04
AUDIBLE = 10.0  # times the error that one step of the test signal should move the output by
SLOWEST = 1e9  # steps


@inlined
def describe_model(w: Record) -> None:
    fit, n, values, sd = w.fit, w.n, w.values, w.values[w.n_outputs :]
    scatter, w.fit.determined = max(fit.scatter, w.sensors[0].noise), fit.updates >= n
    for k in range(n):
        variance = variance_of(fit.R, k, w.row, n)
        known = 0.0 < variance * column_length(fit.R, k) ** 2 < 1e12
        w.fit.determined &= known
        values[k], sd[k] = fit.published[k], math.sqrt(scatter * variance) if known else UNKNOWN
    rest, push = 1.0, 0.0
    for k in range(n - 1):
        rest -= values[k] if k < w.output_lags else 0.0
        push += 0.0 if k < w.output_lags else values[k]
    values[n - 1] += rest * fit.centre_output - push * fit.centre_input
    for k in range(n):
        w.row[k] = -fit.centre_output if k < w.output_lags else -fit.centre_input if k < n - 1 else 1.0
    sd[n - 1] = math.sqrt(scatter * variance_along(fit.R, w.row, n)) if fit.determined else UNKNOWN
    rest = math.copysign(max(abs(rest), 1.0 / SLOWEST), rest)
    for k in range(n):
        w.row[k] = push / (rest * rest) if k < w.output_lags else 1.0 / rest if k < n - 1 else 0.0
    values[n], sd[n] = push / rest, math.sqrt(scatter * variance_along(fit.R, w.row, n))
    describe_poles(w, scatter)
    values[w.n_outputs - 1], sd[w.n_outputs - 1] = test_amplitude(w, scatter), 0.0
    for k in range(n, n if w.fit.determined else w.n_outputs - 1):
        sd[k] = UNKNOWN


@inlined
def test_amplitude(w: Record, scatter: float) -> float:
    """Grows with the doubt about the b's and the gain, up to what stands well clear of the errors."""
    size = doubt = 0.0
    for k in range(w.output_lags, w.n - 1):
        size, doubt = size + w.fit.theta[k] ** 2, doubt + w.values[w.n_outputs + k] ** 2
    if not (w.fit.determined and size > 0.0):
        return float(w.prbs_max if w.prbs_max < math.inf else 0.05 * abs(w.signal[w.input]) or 1.0)
    doubt, of_gain = math.sqrt(doubt / size), w.values[w.n_outputs + w.n] / abs(w.values[w.n])
    doubt = max(doubt, WELL_KNOWN) if GAIN_KNOWN < of_gain < 0.5 else doubt  # an integrator has no gain
    if doubt < WELL_KNOWN and not w.fit.wrong_sign:
        return 0.0
    full = AUDIBLE * math.sqrt(scatter / size) / (1.0 + doubt)
    return float(min(full * (1.0 if w.fit.wrong_sign else min(doubt / (2.0 * WELL_KNOWN), 1.0)), w.prbs_max))


@kernel
def find_poles(w: Record) -> None:
    """The roots of zⁿ - a1 zⁿ⁻¹ - ..., by Durand and Kerner's iteration, largest first."""
    n, poles = w.output_lags, w.poles
    for i in range(n):
        poles[i] = (0.4 + 0.9j) * (poles[i - 1] if i else 1.0)
    for _ in range(200):
        moved = 0.0
        for i in range(n):
            value = 1.0 + 0.0j
            for k in range(n):
                value = value * poles[i] - w.values[k]
            change = value * reciprocal(slope_at(w, i))
            poles[i] -= change
            moved = max(moved, abs(change.real) + abs(change.imag))
        if moved < 1e-13:
            break
    for i in range(n):
        for k in range(i + 1, n):
            if abs(poles[k]) > abs(poles[i]):
                poles[i], poles[k] = poles[k], poles[i]


@inlined
def reciprocal(value: complex) -> complex:
    return value.conjugate() * (1.0 / max(value.real * value.real + value.imag * value.imag, 1e-100))


@inlined
def slope_at(w: Record, i: int) -> complex:
    """The characteristic polynomial's derivative at pole i."""
    product = 1.0 + 0.0j
    for k in range(w.output_lags):
        product *= w.poles[i] - w.poles[k] if k != i else 1.0
    return product


@inlined
def describe_poles(w: Record, scatter: float) -> None:
    """A pole p decays with the time constant -step / ln|p|. That of an unstable pole is negative."""
    find_poles(w)
    for i in range(w.output_lags):
        pole = w.poles[i]
        rate = -math.log(max(abs(pole), 1e-300))
        steps = clip(1.0 / rate, -SLOWEST, SLOWEST)
        sensitivity = reciprocal(slope_at(w, i)) * reciprocal(pole)  # of ln p to the last a
        for k in range(w.n - 1, -1, -1):
            w.row[k] = sensitivity.real * steps * steps if k < w.output_lags else 0.0
            sensitivity *= pole if k < w.output_lags else 1.0
        spread = math.sqrt(scatter * variance_along(w.fit.R, w.row, w.n))
        w.values[w.n + 1 + i] = steps * w.clock.step
        w.values[w.n_outputs + w.n + 1 + i] = (spread if spread < SLOWEST else SLOWEST) * w.clock.step
