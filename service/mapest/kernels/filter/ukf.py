"""The constrained unscented Kalman filter (after Kolås, Foss and Schei), one sensor at a time.

x and P are the mean and covariance of the variables, L the Cholesky factor of P, S the innovation's
variance and K the gain. The *slope* of a result is its change per column of L, so its covariance with the
variables is L times the slope. Bounds clip the points that the plant's equations see, the propagated
points, and the corrected mean. They never clip a covariance: that would shrink it without any evidence.
"""

import math

from mapest.kernels.filter.belief import Belief
from mapest.kernels.filter.integrate import propagate
from mapest.kernels.filter.sigma import Sigma, draw_sigma_points, linearise_maps
from mapest.kernels.frame.delays import Lines
from mapest.kernels.frame.equations import evaluate
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import clip, dot, finite, has, shortest, wrap
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask


@inlined
def summarise(model: Model, row: Floats, slope: Floats) -> float:
    """The weighted mean of a result over the points. Also fills its slope."""
    half, total = 0.5 / model.spread, 0.0
    for j in range(model.n_variables):
        slope[j] = (row[2 * j + 1] - row[2 * j + 2]) * half
        # A measured input is spread by its noise already. Spreading it again must not shift the mean.
        if not has(model.input_errors, j):
            total += (row[2 * j + 1] - row[0]) + (row[2 * j + 2] - row[0])
    return float(row[0] + 2.0 * half * half * total)


@inlined
def curvature(model: Model, one: Floats, one_mean: float, other: Floats, other_mean: float) -> float:
    """The part of two results' covariance that their slopes do not explain. Zero for a linear plant."""
    weight, total = 1.0 / (model.spread * model.spread), 0.0
    for j in range(model.n_variables):
        bend = 0.5 * (one[2 * j + 1] + one[2 * j + 2]) - one_mean
        total += bend * (0.5 * (other[2 * j + 1] + other[2 * j + 2]) - other_mean)
    centre = max(1.0 - model.n_variables * weight, 0.0)
    return float(weight * total + centre * (one[0] - one_mean) * (other[0] - other_mean))


@kernel
def predict_states(
    model: Model, held: Floats, lines: Lines, Q: Floats, belief: Belief, curves: Curves, sigma: Sigma
) -> bool:
    """Move the states one step on. If the equations give no finite result, change nothing and say so."""
    x, P, n = belief.x, belief.P, model.n_variables
    point, mean, G = sigma.stages.points.point, sigma.mean, sigma.G
    propagate(model, held, lines, curves.z, sigma.stages, draw_sigma_points(model, belief, curves, sigma))
    for i in range(model.n_states):
        mean[i] = summarise(model, point[i], G[i])
        if not finite(mean[i] * mean[i] + dot(G[i], G[i], n)):
            return False
    for i in range(model.n_states):
        x[i] = clip(mean[i], model.low[i], model.high[i])
        before = P[i, i]
        for k in range(i + 1):
            P[i, k] = P[k, i] = dot(G[i], G[k], n) + curvature(model, point[i], mean[i], point[k], mean[k])
        for k in range(model.n_states, n):
            P[i, k] = P[k, i] = dot(G[i], sigma.L[k], k + 1)
        P[i, i] += Q[i]
        if has(sigma.stages.clipped, i):  # points pressed against a bound are no evidence
            P[i, i] = max(P[i, i], before)
    if model.wrapping:
        wrap_states(model, belief)
    return True


@kernel
def wrap_states(model: Model, belief: Belief) -> None:
    """Bring each state that wraps into its range, with its sigma points within one turn."""
    for i in range(model.n_states):
        if has(model.wrapping, i):
            belief.x[i] = wrap(belief.x[i], model.origin[i], model.cycle[i])
            shrink = min(0.45 * model.cycle[i] / (model.spread * math.sqrt(belief.P[i, i])), 1.0)
            for k in range(model.n_variables):
                belief.P[i, k] *= shrink
                belief.P[k, i] *= shrink


@kernel
def predict_reading(
    model: Model, held: Floats, belief: Belief, curves: Curves, sigma: Sigma, j: int, scale: float
) -> tuple[float, float]:
    """Sensor j's prediction and S. Its noise is `scale` times the plant file's.

    Its slope stays in `sigma` for `fuse_reading`.
    """
    count, reading = (
        draw_sigma_points(model, belief, curves, sigma),
        sigma.stages.points.result[0],
    )
    spec = model.sensors[j]
    if model.anchored:
        linearise_maps(model, belief, curves, sigma)
    evaluate(model, held, sigma.lookup if model.anchored else curves.z, sigma.stages.points, 1 + j, count)
    for k in range(1, count if spec.cycle > 0.0 else 0):
        reading[k] = reading[0] + shortest(reading[k] - reading[0], spec.cycle)
    sigma.noise = max(sigma.stages.points.result[1, 0] ** 2, 1e-200) if spec.computed else spec.noise
    sigma.noise *= scale
    mean = summarise(model, reading, sigma.slope)
    sigma.unexplained = sigma.noise + curvature(model, reading, mean, reading, mean)
    return mean, dot(sigma.slope, sigma.slope, model.n_variables) + sigma.unexplained


@kernel
def as_exact_reading(
    sigma: Sigma, predicted: float, S: float, low: float, high: float
) -> tuple[float, float]:
    """The innovation and S of an ordinary reading that says as much as "it lay between `low` and `high`".

    It gives the same mean and variance as cutting the predicted Gaussian down to that interval.
    """
    sd = math.sqrt(S)
    a, b = (low - predicted) / sd, (high - predicted) / sd
    side = -1.0 if a + b < 0.0 else 1.0  # mirrored into the upper tail, where erfc is exact
    a, b = (a, b) if side > 0.0 else (-b, -a)
    if a > 20.0 or b - a < 1e-3:
        return side * a * sd, S
    a, b = max(a, -30.0), min(b, 30.0)
    mass = math.sqrt(0.5 * math.pi) * (math.erfc(a * math.sqrt(0.5)) - math.erfc(b * math.sqrt(0.5)))
    at_a, at_b = math.exp(-0.5 * a * a) / mass, math.exp(-0.5 * b * b) / mass
    mean = at_a - at_b
    narrowing = clip(mean * mean + b * at_b - a * at_a, 1e-12, 1.0)
    sigma.unexplained += S / narrowing - S
    return side * mean * sd / narrowing, S / narrowing


@inlined
def fuse_reading(model: Model, belief: Belief, sigma: Sigma, innovation: float, S: float, held: Mask) -> None:
    """Correct x and P. P is the covariance of the corrected points plus K R Kᵀ, so it stays positive.

    That holds for any gain, so the variables in `held` simply get none (Schmidt's filter).
    """
    x, P, K, G, n, inverse = belief.x, belief.P, sigma.gain, sigma.G, model.n_variables, 1.0 / S
    for i in range(n):
        sigma.cross[i] = dot(sigma.L[i], sigma.slope, i + 1)
        K[i] = 0.0 if has(held, i) else sigma.cross[i] * inverse
        x[i] += K[i] * innovation
        for k in range(n):
            G[i, k] = sigma.L[i, k] - K[i] * sigma.slope[k]
        for k in range(0 if has(model.pinned, i) else i + 1):
            P[i, k] = P[k, i] = dot(G[i], G[k], n) + K[i] * K[k] * sigma.unexplained
    for i in range(model.n_scalars):
        x[i] = clip(x[i], model.low[i], model.high[i])
    if model.wrapping:
        wrap_states(model, belief)
