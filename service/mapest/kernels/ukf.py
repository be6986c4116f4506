"""The constrained unscented Kalman filter (after Kolås, Foss and Schei), one sensor at a time.

x and P are the mean and covariance of the variables, L the Cholesky factor of P, S the innovation's
variance and K the gain. The *slope* of a result is its change per column of L, so its covariance with the
variables is L times the slope. Bounds clip the points that the plant's equations see, the propagated
points, and the corrected mean. They never clip a covariance: that would shrink it without any evidence.
"""

from mapest.kernels.jit import Array, Record, clip, finite, has, inlined, kernel
from mapest.kernels.model import evaluate
from mapest.kernels.sigma import draw_sigma_points, follow_states, propagate


@inlined
def summarise(w: Record, row: Array, slope: Array) -> float:
    """The weighted mean of a result over the points. Also fills its slope."""
    half, total = 0.5 / w.spread, 0.0
    for j in range(w.n_variables):
        slope[j] = (row[2 * j + 1] - row[2 * j + 2]) * half
        total += (row[2 * j + 1] - row[0]) + (row[2 * j + 2] - row[0])
    return float(row[0] + 2.0 * half * half * total)


@inlined
def curvature(w: Record, one: Array, one_mean: float, other: Array, other_mean: float) -> float:
    """The part of two results' covariance that their slopes do not explain. Zero for a linear plant."""
    weight, total = 1.0 / (w.spread * w.spread), 0.0
    for j in range(w.n_variables):
        bend = 0.5 * (one[2 * j + 1] + one[2 * j + 2]) - one_mean
        total += bend * (0.5 * (other[2 * j + 1] + other[2 * j + 2]) - other_mean)
    centre = max(1.0 - w.n_variables * weight, 0.0)
    return float(weight * total + centre * (one[0] - one_mean) * (other[0] - other_mean))


@inlined
def dot(one: Array, other: Array, n: int) -> float:
    total = 0.0
    for k in range(n):
        total += one[k] * other[k]
    return total


@kernel
def predict_states(w: Record) -> bool:
    """Move the states one step on. If the equations give no finite result, change nothing and say so."""
    x, P, n = w.belief.x, w.belief.P, w.n_variables
    clipped = propagate(w, draw_sigma_points(w))
    for i in range(w.n_states):
        w.mean[i] = summarise(w, w.point[i], w.G[i])
        if not finite(w.mean[i] * w.mean[i] + dot(w.G[i], w.G[i], n)):
            return False
    for i in range(w.n_states):
        x[i] = clip(w.mean[i], w.low[i], w.high[i])
        before = P[i, i]
        for k in range(i + 1):
            bent = curvature(w, w.point[i], w.mean[i], w.point[k], w.mean[k])
            P[i, k] = P[k, i] = dot(w.G[i], w.G[k], n) + bent
        for k in range(w.n_states, n):
            P[i, k] = P[k, i] = dot(w.G[i], w.L[k], k + 1)
        P[i, i] += w.process_noise[i]
        if has(clipped, i):  # points pressed against a bound are no evidence
            P[i, i] = max(P[i, i], before)
    return True


@kernel
def predict_reading(w: Record, j: int) -> None:
    """Set sensor j's prediction and S, and leave its slope for `fuse_reading`."""
    sensor, reading = w.sensors[j], w.result[0]
    count = draw_sigma_points(w)
    follow_states(w, count)
    evaluate(w, 1 + j, count)
    sensor.predicted = mean = summarise(w, reading, w.slope)
    w.unexplained = sensor.noise + curvature(w, reading, mean, reading, mean)
    sensor.variance = dot(w.slope, w.slope, w.n_variables) + w.unexplained


@inlined
def fuse_reading(w: Record, sensor: Record, held: int) -> None:
    """Correct x and P. P is the covariance of the corrected points plus K R Kᵀ, so it stays positive.

    That holds for any gain, so the variables in the mask `held` simply get none (Schmidt's filter).
    """
    x, P, K, n = w.belief.x, w.belief.P, w.gain, w.n_variables
    innovation, inverse = sensor.reading - sensor.predicted, 1.0 / sensor.variance
    for i in range(n):
        w.cross[i] = dot(w.L[i], w.slope, i + 1)
        K[i] = 0.0 if has(held, i) else w.cross[i] * inverse
        x[i] += K[i] * innovation
        for k in range(n):
            w.G[i, k] = w.L[i, k] - K[i] * w.slope[k]
        for k in range(i + 1):
            P[i, k] = P[k, i] = dot(w.G[i], w.G[k], n) + K[i] * K[k] * w.unexplained
    for i in range(n - w.n_maps):
        x[i] = clip(x[i], w.low[i], w.high[i])
