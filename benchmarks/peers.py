"""The reference scenario in other libraries. Each function returns one that takes a sample."""

import math
from collections.abc import Callable

import numba
import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter
from turbo_ckf import TurboCKF

Step = Callable[[float, float], float]


@numba.njit
def next_level(level: float, inflow: float) -> float:
    def rate(h: float) -> float:
        return (inflow - 5e-5 * math.sqrt(2 * 9.81 * max(h, 0.0))) / 0.0154

    k1 = rate(level)
    k2 = rate(level + k1 / 2)
    k3 = rate(level + k2 / 2)
    return level + (k1 + 2 * k2 + 2 * k3 + rate(level + k3)) / 6


@numba.njit
def advance(x: np.ndarray, _dt: float, voltage: float) -> np.ndarray:
    """x is the level, then one gain or the nodes of a map over 2 to 10 V."""
    gain = x[1]
    if len(x) > 2:
        place = (voltage - 2) / 8 * (len(x) - 2)
        node = min(int(place), len(x) - 3)
        gain = x[1 + node] + (place - node) * (x[2 + node] - x[1 + node])
    moved = x.copy()
    moved[0] = next_level(x[0], 1e-6 * gain * voltage)
    return moved


@numba.njit
def advance_all(points: np.ndarray, _dt: float, voltage: float) -> np.ndarray:
    moved = points.copy()
    place = (voltage - 2) / 8 * (points.shape[1] - 2)
    node = min(int(place), points.shape[1] - 3)
    for x in moved:
        gain = x[1 + node] + (place - node) * (x[2 + node] - x[1 + node])
        x[0] = next_level(x[0], 1e-6 * gain * voltage)
    return moved


@numba.njit
def advance_loaded(points: np.ndarray, dt: float, voltage: float) -> np.ndarray:
    """The last state is a load, in metres per step."""
    moved = points.copy()
    moved[:, :-1] = advance_all(points[:, :-1], dt, voltage)
    moved[:, 0] += points[:, -1]
    moved[:, -1] *= math.exp(-1 / 600)
    return moved


@numba.njit
def read_all(points: np.ndarray) -> np.ndarray:
    return points[:, :1].copy()


def _tune(peer: UnscentedKalmanFilter | TurboCKF, gains: int, drift: float) -> None:
    peer.x, peer.P = np.array([0.3] + [15.0] * gains), np.diag([0.1] + [5.0] * gains) ** 2
    peer.Q, peer.R = np.diag([1e-4] + [drift] * gains) ** 2, np.array([[2e-3**2]])


def filterpy(gains: int, drift: float = 0.0) -> Step:
    points = JulierSigmaPoints(1 + gains, kappa=max(2 - gains, 0))
    peer = UnscentedKalmanFilter(1 + gains, 1, 1.0, lambda x: x[:1], advance, points)
    _tune(peer, gains, drift)

    def step(voltage: float, gauge: float) -> float:
        peer.predict(voltage=voltage)
        peer.update(gauge)
        return peer.x[0]

    return step


def turbo_ckf(gains: int, loaded: bool = False) -> Step:
    fx = advance_loaded if loaded else advance_all
    peer = TurboCKF(dim_x=1 + gains + loaded, dim_z=1, dt=1.0, hx=read_all, fx=fx)
    _tune(peer, gains + loaded, 0.0)
    if loaded:
        x, P, Q = peer.x.copy(), peer.P.copy(), peer.Q.copy()
        x[-1], P[-1, -1], Q[-1, -1] = 0.0, 5e-4**2, 5e-4**2 / 300
        peer.x, peer.P, peer.Q = x, P, Q
    reading = np.zeros(1)

    def step(voltage: float, gauge: float) -> float:
        reading[0] = gauge
        peer.predict(fx_args=(voltage,))
        return peer.update(reading)[0]

    return step
