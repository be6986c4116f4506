"""What follows from an ARX model's coefficients: gain, time constants, and the need for a test signal."""

import math

from mapest.kernels.arx.records import Arx
from mapest.kernels.arx.update import steady_state
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats
from mapest.kernels.runtime.triangular import column_length, variance_along, variance_of

UNKNOWN = 100.0  # the sd of what the data do not yet determine: the root of the slides' P(0)
WELL_KNOWN = 0.02  # relative sd of the input's effect, below which no test signal is needed
GAIN_KNOWN = 0.04
AUDIBLE = 10.0  # one step of the test signal should move the output by this many times its usual error
SLOWEST = 1e9  # steps


@inlined
def describe_model(model: Model, arx: Arx, held_input: float, values: Floats) -> None:
    fit, n, sd = arx.fit, arx.n, values[model.n_outputs :]
    scatter, arx.fit.determined = max(fit.scatter, model.sensors[0].noise), fit.updates >= n
    for k in range(n):
        variance = variance_of(fit.R, k, arx.row, n)
        known = 0.0 < variance * column_length(fit.R, k) ** 2 < 1e12
        fit.determined &= known
        values[k], sd[k] = fit.published[k], math.sqrt(scatter * variance) if known else UNKNOWN
    push, rest = steady_state(arx, values)
    values[n - 1] += rest * fit.centre_output - push * fit.centre_input
    for k in range(n):
        arx.row[k] = -fit.centre_output if k < arx.output_lags else -fit.centre_input if k < n - 1 else 1.0
    sd[n - 1] = math.sqrt(scatter * variance_along(fit.R, arx.row, n)) if fit.determined else UNKNOWN
    rest = math.copysign(max(abs(rest), 1.0 / SLOWEST), rest)
    for k in range(n):
        arx.row[k] = push / (rest * rest) if k < arx.output_lags else 1.0 / rest if k < n - 1 else 0.0
    values[n], sd[n] = push / rest, math.sqrt(scatter * variance_along(fit.R, arx.row, n))
    describe_poles(arx, values, sd, scatter, model.step)
    values[model.n_outputs - 1], sd[model.n_outputs - 1] = (
        test_amplitude(arx, values, sd, scatter, held_input),
        0.0,
    )
    for k in range(n, n if arx.fit.determined else model.n_outputs - 1):
        sd[k] = UNKNOWN


@inlined
def test_amplitude(arx: Arx, values: Floats, sd: Floats, scatter: float, held_input: float) -> float:
    """Grows with the doubt about the b's and the gain, up to what stands well clear of the errors."""
    size = doubt = 0.0
    for k in range(arx.output_lags, arx.n - 1):
        size, doubt = size + arx.fit.theta[k] ** 2, doubt + sd[k] ** 2
    if not (arx.fit.determined and size > 0.0):
        return float(arx.prbs_max if arx.prbs_max < math.inf else 0.05 * abs(held_input) or 1.0)
    doubt, of_gain = math.sqrt(doubt / size), sd[arx.n] / abs(values[arx.n])
    doubt = max(doubt, WELL_KNOWN) if GAIN_KNOWN < of_gain < 0.5 else doubt  # an integrator has no gain
    if doubt < WELL_KNOWN and not arx.fit.wrong_sign:
        return 0.0
    full = AUDIBLE * math.sqrt(scatter / size) / (1.0 + doubt)
    return float(
        min(full * (1.0 if arx.fit.wrong_sign else min(doubt / (2.0 * WELL_KNOWN), 1.0)), arx.prbs_max)
    )


@kernel
def find_poles(arx: Arx, a: Floats) -> None:
    """The roots of zⁿ - a1 zⁿ⁻¹ - ..., by Durand and Kerner's iteration, largest first."""
    n, poles = arx.output_lags, arx.poles
    for i in range(n):
        poles[i] = (0.4 + 0.9j) * (poles[i - 1] if i else 1.0)
    for _ in range(200):
        moved = 0.0
        for i in range(n):
            value = 1.0 + 0.0j
            for k in range(n):
                value = value * poles[i] - a[k]
            change = value * reciprocal(slope_at(arx, i))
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
def slope_at(arx: Arx, i: int) -> complex:
    """The characteristic polynomial's derivative at pole i."""
    product = 1.0 + 0.0j
    for k in range(arx.output_lags):
        product *= arx.poles[i] - arx.poles[k] if k != i else 1.0
    return product


@inlined
def describe_poles(arx: Arx, values: Floats, sd: Floats, scatter: float, step: float) -> None:
    """A pole p decays with the time constant -step / ln|p|. That of an unstable pole is negative."""
    find_poles(arx, values)
    for i in range(arx.output_lags):
        pole = arx.poles[i]
        rate = -math.log(max(abs(pole), 1e-300))
        steps = clip(1.0 / rate, -SLOWEST, SLOWEST)
        sensitivity = reciprocal(slope_at(arx, i)) * reciprocal(pole)  # of ln p to the last a
        for k in range(arx.n - 1, -1, -1):
            arx.row[k] = sensitivity.real * steps * steps if k < arx.output_lags else 0.0
            sensitivity *= pole if k < arx.output_lags else 1.0
        spread = math.sqrt(scatter * variance_along(arx.fit.R, arx.row, arx.n))
        values[arx.n + 1 + i] = steps * step
        sd[arx.n + 1 + i] = (spread if spread < SLOWEST else SLOWEST) * step
