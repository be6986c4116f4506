"""The constrained unscented Kalman filter (after Kolås, Foss and Schei), one sensor at a time.

x and P are the mean and covariance of the variables, L the Cholesky factor of P, S the innovation's
variance and K the gain. The *slope* of a result is its change per column of L, so its covariance with the
variables is L times the slope. A reading costs O(n²): points are drawn only in the variables that the sensor
uses, and the rest follow by their covariance with those.

Bounds clip the points that the plant's equations see, the propagated
points, and the corrected mean. They never clip a covariance: that would shrink it without any evidence.
"""

import math

from mapest.kernels.filter.belief import Belief, size_of
from mapest.kernels.filter.disturbances import (
    add_to_reading,
    add_to_states,
    keep_loads,
    nudge_reading,
    nudge_states,
    seen_extras,
)
from mapest.kernels.filter.integrate import propagate
from mapest.kernels.filter.sigma import (
    Sigma,
    draw_sigma_points,
    factorise,
    linearise_maps,
    regress,
    summarise,
)
from mapest.kernels.frame.delays import Lines
from mapest.kernels.frame.equations import evaluate
from mapest.kernels.maps.records import Curves
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import (
    add_scaled,
    clip,
    copy_vector,
    dot,
    finite,
    has,
    padded,
    shortest,
    subtract_outer,
    wrap,
)
from mapest.kernels.runtime.jit import kernel
from mapest.kernels.runtime.records import Floats, Mask

SHARP = 1e-6  # a reading that leaves less than this share of a variance needs the careful update


@kernel
def predict_states(
    model: Model, held: Floats, lines: Lines, belief: Belief, curves: Curves, sigma: Sigma
) -> bool:
    """Move the states one step on. If the equations give no finite result, change nothing and say so."""
    x, P, n = belief.x, belief.P, size_of(model, belief)
    point, mean, G = sigma.stages.points.point, sigma.mean, sigma.G
    if belief.active & model.levels:
        nudge_states(model, held, lines, belief, curves, sigma)
    count = draw_sigma_points(model, belief, curves, sigma, model.everything)
    if model.loads:
        keep_loads(model, sigma, count)
    propagate(model, held, lines, curves.z, sigma.stages, count)
    if belief.active:
        add_to_states(model, held, belief, sigma, count)
    width = padded(count) if n > 2 else count
    for i in range(model.n_states):
        mean[i] = summarise(model, sigma, point[i], G[i])
        for j in range(count, width):
            G[i, j] = 0.0
        if not finite(mean[i] * mean[i] + dot(G[i], G[i], n)):
            return False
    for i in range(model.n_states):
        x[i] = clip(mean[i], model.low[i], model.high[i])
        before = P[i, i]
        for k in range(i + 1):
            P[i, k] = P[k, i] = dot(G[i], G[k], width)
        for k in range(model.n_states, n):
            P[i, k] = P[k, i] = dot(G[i], sigma.L[k], k + 1)
        P[i, i] += belief.disturbances[i].noise if has(model.loads, i) else model.process_noise[i]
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
            for k in range(size_of(model, belief)):
                belief.P[i, k] *= shrink
                belief.P[k, i] *= shrink


@kernel
def predict_reading(
    model: Model, held: Floats, belief: Belief, curves: Curves, sigma: Sigma, j: int, scale: float
) -> tuple[float, float]:
    """Sensor j's prediction and S. Its noise is `scale` times the plant file's.

    Its slope stays in `sigma` for `fuse_reading`.
    """
    spec, points, z = model.sensors[j], sigma.stages.points, curves.z
    extras = seen_extras(model, belief, j) if belief.extras else 0
    if extras & model.levels:
        nudge_reading(model, held, belief, curves, sigma, j, extras)
    count, reading = (
        draw_sigma_points(model, belief, curves, sigma, spec.arguments | extras),
        points.result[0],
    )
    if model.may_anchor and model.anchored:
        linearise_maps(model, belief, curves, sigma, spec.arguments)
        z = sigma.lookup
    evaluate(model, held, z, points, 1 + j, count)
    for k in range(1, count if spec.cycle > 0.0 else 0):
        reading[k] = reading[0] + shortest(reading[k] - reading[0], spec.cycle)
    if extras:
        add_to_reading(model, held, belief, sigma, j, extras)
    sigma.noise_scale = scale
    sigma.noise = scale * (max(points.result[1, 0] ** 2, 1e-200) if spec.computed else spec.noise)
    mean, n = summarise(model, sigma, reading, sigma.profile), sigma.n
    bends = sigma.profile[n:]
    sigma.unexplained = sigma.noise + dot(bends, bends, n + 1)
    return mean, dot(sigma.profile, sigma.profile, n) + sigma.unexplained


@kernel
def without_input_noise(
    model: Model,
    held: Floats,
    belief: Belief,
    curves: Curves,
    sigma: Sigma,
    j: int,
    innovation: float,
    S: float,
) -> tuple[float, float]:
    """Predict the reading again, linearised where the noisy inputs most likely were.

    Their noise would otherwise be in the innovation and in a parameter's weight alike, and bias it towards 0.
    """
    errors, scale = sigma.mean, sigma.noise_scale
    regress(sigma)
    for a in range(sigma.n):
        i = sigma.chosen[a]
        errors[a] = belief.P[i, i] * sigma.weights[a] * innovation / S if has(model.input_errors, i) else 0.0
        belief.x[i] += errors[a]
    predicted, S = predict_reading(model, held, belief, curves, sigma, j, scale)
    regress(sigma)
    for a in range(sigma.n):
        belief.x[sigma.chosen[a]] -= errors[a]
        predicted -= sigma.weights[a] * errors[a]
    return predicted, S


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


@kernel
def fuse_reading(model: Model, belief: Belief, sigma: Sigma, innovation: float, S: float, held: Mask) -> None:
    """Correct x and P. The variables in `held` get no gain, but their uncertainty counts (Schmidt's
    filter)."""
    x, P, n, scale = belief.x, belief.P, size_of(model, belief), 1.0 / math.sqrt(S)
    width, cross, gain, withheld = padded(n), sigma.cross, sigma.gain, sigma.withheld
    regress(sigma)
    for i in range(width):
        cross[i] = 0.0
    for a in range(sigma.n):
        add_scaled(cross[:width], sigma.weights[a] * scale, P[sigma.chosen[a]])
    sharp = sigma.unexplained < SHARP * S
    for i in range(n):
        sharp |= cross[i] * cross[i] > (1.0 - SHARP) * P[i, i]
    copy_vector(gain, cross, width)
    for i in range(n if held else 0):
        gain[i], withheld[i] = (0.0, cross[i]) if has(held, i) else (cross[i], 0.0)
    add_scaled(x[:width], scale * innovation, gain)
    if sharp:
        rebuild_covariance(model, belief, sigma, scale)
    else:
        subtract_outer(P, gain, cross, n, width)
        subtract_outer(P, withheld, gain, n, width if held else 0)
    for i in range(model.n_scalars):
        x[i] = clip(x[i], model.low[i], model.high[i])
    if model.wrapping:
        wrap_states(model, belief)


@kernel
def rebuild_covariance(model: Model, belief: Belief, sigma: Sigma, scale: float) -> None:
    """P as the covariance of the corrected points plus K R Kᵀ. It costs O(n³), but cannot turn negative."""
    P, n = belief.P, size_of(model, belief)
    L, G, K, slope = sigma.L, sigma.G, sigma.profile, sigma.mean
    for i in range(n):
        K[i] = slope[i] = 0.0
    for a in range(sigma.n):
        K[sigma.chosen[a]] = sigma.weights[a]
    factorise(model, belief, sigma, model.everything)
    for i in range(n):
        sigma.weights[i] = K[i]  # all variables are chosen now
        add_scaled(slope[:n], K[i], L[i])
    for i in range(n):
        K[i] = sigma.gain[i] * scale
        for k in range(n):
            G[i, k] = L[i, k] - K[i] * slope[k]
        for k in range(0 if has(model.pinned, i) else i + 1):
            P[i, k] = P[k, i] = dot(G[i], G[k], n) + K[i] * K[k] * sigma.unexplained
