"""Recursive least squares on an ARX model (Edgar, equations (13) to (23)), in square-root form.

y(t) = a1 y(t-1) + ... + b1 u(t-1-N) + ... + d. ψ holds the regressors and θ their coefficients, in the
order a, b, d. RᵀR is the inverse of the slides' P, so no large P(0) has to be chosen, whatever the units.
"""

import math

from mapest.kernels.arx.records import Arx, Fit
from mapest.kernels.runtime.arithmetic import finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats
from mapest.kernels.runtime.triangular import absorb, solve, variance_of

FAINT = 1e-7  # a prior this much weaker than one sample keeps R regular
WIDEST = 1e4  # forgetting widens no variance beyond this many times its least so far


@kernel
def copy_fit(arx: Arx, target: Fit, source: Fit) -> None:
    for i in range(arx.n):
        target.theta[i], target.published[i], target.least[i] = (
            source.theta[i],
            source.published[i],
            source.least[i],
        )
        for k in range(i, arx.n + 1):
            target.R[i, k] = source.R[i, k]
    target.determined = source.determined
    target.centre_output, target.centre_input = source.centre_output, source.centre_input
    target.scatter, target.updates, target.wrong_sign = source.scatter, source.updates, source.wrong_sign


@inlined
def gather(arx: Arx) -> bool:
    """Put ψ into `row`. False if a lag is missing."""
    total = 0.0
    for k in range(arx.n - 1):
        arx.row[k] = (
            arx.past_outputs[k] if k < arx.output_lags else arx.past_inputs[arx.delay + k - arx.output_lags]
        )
        arx.row[k] -= arx.fit.centre_output if k < arx.output_lags else arx.fit.centre_input
        total += arx.row[k]
    arx.row[arx.n - 1] = 1.0
    return finite(total)


@inlined
def update(arx: Arx, reading: float, surprise: float, noise: float) -> None:
    fit, n = arx.fit, arx.n
    factor = arx.forgetting
    if arx.memory > 0.0:  # Fortescue's rule keeps the weighted sum of squared errors constant
        factor = max(1.0 - surprise / (arx.memory * noise), arx.forgetting)
    trace = 0.0
    for k in range(n):
        variance = variance_of(fit.R, k, arx.row, n)
        fit.least[k] = min(fit.least[k], variance) if fit.least[k] > 0.0 else variance
        factor = 1.0 if variance > WIDEST * fit.least[k] or not fit.determined else factor
        trace += variance
    if trace < arx.reset_below and fit.determined:
        widen(arx)
    gather(arx)
    arx.row[n] = reading - fit.centre_output
    for i in range(n):
        for k in range(i, n + 1):
            fit.R[i, k] *= math.sqrt(factor)
        if fit.R[i, i] == 0.0:
            fit.R[i, i] = FAINT * abs(arx.row[i])
    absorb(fit.R, arx.row, n)
    solve(fit.R, fit.theta, n, n)
    fit.updates += 1
    fit.scatter += (arx.row[n] * arx.row[n] - fit.scatter) / min(max(fit.updates - n, 1.0), 50.0)
    publish_coefficients(arx)


@kernel
def widen(arx: Arx) -> None:
    """P += D. That is θ taking a random step, whose n components are eliminated here as further unknowns."""
    fit, n, R = arx.fit, arx.n, arx.R
    for i in range(2 * n):
        for k in range(2 * n + 1):
            R[i, k] = 1.0 / math.sqrt(arx.reset_add) if i == k and i < n else 0.0
    for i in range(n):
        for k in range(n):
            arx.row[n + k] = fit.R[i, k] if k >= i else 0.0
            arx.row[k] = -arx.row[n + k]
        arx.row[2 * n] = fit.R[i, n]
        absorb(R, arx.row, 2 * n)
    for i in range(n):
        for k in range(i, n + 1):
            fit.R[i, k] = R[n + i, n + k]


@inlined
def publish_coefficients(arx: Arx) -> None:
    fit = arx.fit
    push, rest = steady_state(arx, fit.theta)
    fit.wrong_sign = arx.gain_sign * push * rest < 0.0
    kept = arx.smoothing if fit.determined else 0.0
    for k in range(0 if fit.wrong_sign else arx.n):
        fit.published[k] = kept * fit.published[k] + (1.0 - kept) * fit.theta[k]


@inlined
def steady_state(arx: Arx, theta: Floats) -> tuple[float, float]:
    """The sum of the b's, and one less the sum of the a's. Their ratio is the gain."""
    push, rest = 0.0, 1.0
    for k in range(arx.n - 1):
        rest -= theta[k] if k < arx.output_lags else 0.0
        push += 0.0 if k < arx.output_lags else theta[k]
    return push, rest
