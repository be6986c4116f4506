"""The reference scenario in other libraries. Each returns a function that takes one sample."""

import math
from collections.abc import Callable

import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

Step = Callable[[float, float], float]


def next_level(level: float, inflow: float) -> float:
    def rate(h: float) -> float:
        return (inflow - 5e-5 * math.sqrt(2 * 9.81 * max(h, 0.0))) / 0.0154

    k1 = rate(level)
    k2 = rate(level + k1 / 2)
    k3 = rate(level + k2 / 2)
    return level + (k1 + 2 * k2 + 2 * k3 + rate(level + k3)) / 6


def filterpy_standard(drift: float) -> Step:
    def advance(x: np.ndarray, _dt: float, voltage: float) -> np.ndarray:
        return np.array([next_level(x[0], 1e-6 * x[1] * voltage), x[1]])

    ukf = UnscentedKalmanFilter(2, 1, 1.0, lambda x: x[:1], advance, JulierSigmaPoints(2, kappa=1))
    ukf.x, ukf.P = np.array([0.3, 15.0]), np.diag([0.1, 5.0]) ** 2
    ukf.Q, ukf.R = np.diag([1e-4, drift]) ** 2, np.array([[2e-3**2]])

    def step(voltage: float, gauge: float) -> float:
        ukf.predict(voltage=voltage)
        ukf.update(gauge)
        return ukf.x[0]

    return step
