"""Slow, obvious twins of the kernels."""

import numpy as np


def kalman(x, P, A, B, C, D, Q, R, inputs, readings):
    """Means and standard deviations. NaN readings are left out; the first sample only corrects."""
    results = []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            x, P = A @ x + B @ inputs[k - 1], A @ P @ A.T + Q
        seen = np.isfinite(y)
        H = C[seen]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[np.ix_(seen, seen)])
        x, P = x + K @ (y[seen] - H @ x - D[seen] @ u), P - K @ H @ P
        results.append((x, np.sqrt(np.diag(P))))
    return np.array(results).transpose(1, 0, 2)


def rts(x, P, A, B, C, D, Q, R, inputs, readings):
    """The Rauch-Tung-Striebel smoother's means and standard deviations, with the arguments of `kalman`."""
    predicted, corrected = [], []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            x, P = A @ x + B @ inputs[k - 1], A @ P @ A.T + Q
        predicted.append((x, P))
        seen = np.isfinite(y)
        H = C[seen]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R[np.ix_(seen, seen)])
        x, P = x + K @ (y[seen] - H @ x - D[seen] @ u), P - K @ H @ P
        corrected.append((x, P))
    results = [(x, np.sqrt(np.diag(P)))]
    for (x_now, P_now), (x_next, P_next) in zip(corrected[-2::-1], predicted[:0:-1], strict=True):
        G = P_now @ A.T @ np.linalg.inv(P_next)
        x, P = x_now + G @ (x - x_next), P_now + G @ (P - P_next) @ G.T
        results.append((x, np.sqrt(np.diag(P))))
    return np.array(results[::-1]).transpose(1, 0, 2)


def unscented(x, P, function):
    """Mean and covariance of function(x), and its covariance with x."""
    n = len(x)
    spread = max(n, 3)
    root = np.linalg.cholesky(spread * P)
    points = np.vstack([x, x + root.T, x - root.T])
    weights = np.array([1 - n / spread] + [0.5 / spread] * (2 * n))
    results = np.array([np.atleast_1d(function(point)) for point in points])
    mean = weights @ results
    return mean, (results - mean).T * weights @ (results - mean), (points - x).T * weights @ (results - mean)


def ukf(x, P, advance, read, Q, R, inputs, readings):
    """The plain additive-noise UKF, with points redrawn after the prediction."""
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            x, P, _ = unscented(x, P, lambda point, before=inputs[k - 1]: advance(point, before))
            P = P + Q
        predicted, S, cross = unscented(x, P, lambda point, now=u: read(point, now))
        K = cross @ np.linalg.inv(S + R)
        x, P = x + K @ (y - predicted), P - K @ (S + R) @ K.T
    return x, P


def rk4(rate, x, h):
    k1 = rate(x)
    k2 = rate(x + h / 2 * k1)
    k3 = rate(x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3))


def hats(nodes, point):
    """Equation (7), within the nodes."""
    return np.array([np.interp(point, nodes, unit) for unit in np.eye(len(nodes))])


def roughness(nodes, slope_sd, curvature_sd):
    """Lg + Lc of equations (21) to (24)."""
    n = len(nodes)
    first = np.diag(1 / np.diff(nodes)) @ np.diff(np.eye(n), axis=0)
    second = np.diag(1 / (nodes[2:] - nodes[:-2])) @ np.diff(np.eye(n - 1), axis=0) @ first
    return first.T @ first / slope_sd**2 / (n - 1) + 4 * second.T @ second / curvature_sd**2 / (n - 2)


def pump_rate(level, gain, voltage):
    return (1e-6 * gain * voltage - 5e-5 * np.sqrt(2 * 9.81 * level)) / 0.0154


def fading_sum(signal, pole):
    total, sums = 0.0, []
    for value in signal:
        sums.append(total := pole * total + value)
    return np.array(sums)


def whitened(signal, like, poles):
    """The signal less its prediction from fading sums of its past, weighted to best predict `like`."""

    def past(values):
        return np.transpose([np.r_[0.0, fading_sum(values, pole)[:-1]] for pole in poles])

    return signal - past(signal) @ np.linalg.lstsq(past(like), like)[0]


def through_play(signal, play):
    positions = [signal[0]]
    for value in signal[1:]:
        positions.append(min(max(positions[-1], value - play / 2), value + play / 2))
    return np.array(positions)


def through_lag(signal, readings, substeps=400):
    """The mean over each interval of a lag's output, for a signal that is held."""
    state, means = signal[0], []
    for value in signal:
        course = value + (state - value) * np.exp(-(np.arange(substeps) + 0.5) / substeps / readings)
        state = value + (state - value) * np.exp(-1 / readings)
        means.append(course.mean())
    return np.array(means)


def residual_test(readings, u, pole, gain, causes, poles):
    """For y' = pole y + gain u: the key of the altered input that leaves least, and its share."""

    def left(values):
        return readings[1:] - pole * readings[:-1] - gain * values[:-1]

    def power(values):
        """Of what is left after whitening, with an error of the gain as nuisance."""
        rest = left(values)
        for _ in range(2):
            white, nuisance = whitened(left(values), rest, poles), whitened(u[:-1], rest, poles)
            error = white @ nuisance / (nuisance @ nuisance)
            rest = left(values) - error * u[:-1]
        return np.var(white - error * nuisance)

    best = min(causes, key=lambda key: power(causes[key]))
    return best, 1 - power(causes[best]) / power(u)


def forecast_errors(values, terms, freedom):
    """Each value less its ridge regression on the values before, over that forecast's standard deviation."""
    table, prior = np.vstack([np.ones(len(values)), terms]), np.diag([1e-4] + [1 / freedom] * len(terms))
    errors = []
    for k, value in enumerate(values):
        past, now = table[:, :k], table[:, k]
        spread = np.linalg.inv(past @ past.T + prior)
        errors.append((value - now @ spread @ past @ values[:k]) / np.sqrt(1 + now @ spread @ now))
    return np.array(errors)
