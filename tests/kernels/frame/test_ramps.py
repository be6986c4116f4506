"""Inputs with `between = "linear"`, live and offline."""

import numpy as np
import pytest
from scipy.signal import lsim

from mapest import InputError
from mapest.memory.memory import Memory
from mapest.offline.fit.predict import free_run
from mapest.offline.logs import Batch
from tests.support import estimator, plant, rms

SPRING = """
name = "spring"
step = 0.5
inputs.u.between = "linear"
states.x = { rate = "v", sd = 0 }
states.v = { rate = "u - x - 0.3 * v", sd = 0 }
sensors.y = { reads = "x", noise = 0.01 }
"""
T = 0.5 * np.arange(200)
U = np.append(np.zeros(10), np.random.default_rng(0).normal(0, 1, 190))


def truth(delay=0.0):
    fine = np.arange(10 * len(T)) / 20
    return lsim(([1], [1, 0.3, 1]), np.interp(fine - delay, T, U), fine)[1][::10]


@pytest.mark.parametrize("delay", [0.0, 0.5, 1.2])
def test_a_sampled_signal_is_followed_live_and_offline(delay):
    changes, x = {"inputs__u__delay": delay} if delay else {}, truth(delay)
    live = estimator(SPRING, **changes).run({"u": U}, T)["x"]
    held = estimator(SPRING, **changes, inputs__u__between="held").run({"u": U}, T)["x"]
    assert rms(live - x) < (0.01 if delay % 0.5 else 0.001) * rms(x) < 0.1 * rms(held - x)
    spring = plant(SPRING, **changes)
    offline = free_run(spring, Memory.prior(spring), Batch(T, {"u": U, "y": x}), 0)
    assert offline["x"] == pytest.approx(live, abs=1e-6)


def test_late_samples_end_alike_and_an_invalid_value_is_not_ramped_to():
    keys, order = {"estimator__max_late": 2, "inputs__u__valid": [-9, 9]}, np.arange(200)
    order[20:180] = order[20:180].reshape(-1, 2)[:, ::-1].ravel()
    late = estimator(SPRING, **keys).run({"u": U[order]}, T[order])["x"]
    assert late[-1] == pytest.approx(truth()[-1], abs=1e-3)
    assert estimator(SPRING, **keys).run({"u": [0, 0, 1e3, 0]})["x"] == pytest.approx(0)


def test_what_it_does_not_go_with_is_named():
    with pytest.raises(InputError, match=r"inputs\.u\.between: .* does not go with"):
        plant(SPRING, inputs__u__merge="mean")
    with pytest.raises(InputError, match=r'inputs\.u\.between: method "parity" does not take this'):
        estimator(SPRING, "parity")
