"""Which of the keys for real plants `bank`, `parity` and `arx` take."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mapest import InputError
from tests.support import estimator

SIGNALS = 'name = "lag"\nstep = 1\ninputs.u = {}\n'
EQUATIONS = """
states.x = { next = "0.8 * x + k * u", sd = 1, noise = 1e-3 }
sensors.y = { reads = "x", noise = 1e-3 }
parameters.k = { grid = { from = 1, to = 3, nodes = 5 }, min = 0.5, max = 4 }
"""
PLANTS = {
    "bank": SIGNALS + EQUATIONS,
    "parity": SIGNALS + EQUATIONS,
    "arx": SIGNALS + "sensors.y.noise = 1e-3",
}
KEYS = {
    "inputs.u.delay": 2,
    "inputs.u.lag": 2,
    "inputs.u.noise": 0.1,
    "inputs.u.wraps": [-10, 10],
    "inputs.u.merge": "mean",
    "sensors.y.delay": 2,
    "sensors.y.lag": 2,
    "sensors.y.noise": "1e-3 + 1e-4 * abs(u)",
    "sensors.y.resolution": 0.1,
    "sensors.y.deadband": 0.1,
    "sensors.y.saturates": [0, 1],
    "sensors.y.wraps": [0, 1],
    "states.x.wraps": [0, 1],
    "parameters.k.scale": "log",
    "estimator.max_late": 3,
}
EVERYWHERE = ["inputs.u.merge", "estimator.max_late"]
TAKEN = {
    "bank": [*EVERYWHERE, "inputs.u.delay", "inputs.u.wraps", "sensors.y.noise"],
    "parity": [*EVERYWHERE, "inputs.u.wraps"],
    "arx": EVERYWHERE,
}
REFUSED = [
    (method, key)
    for method in PLANTS
    for key in KEYS
    if key not in TAKEN[method] and not (method == "arx" and key.startswith(("states", "parameters")))
]
T, U = np.arange(300.0), np.random.default_rng(0).uniform(-1, 1, 300)


def having(method, key):
    return estimator(PLANTS[method], method, **{key.replace(".", "__"): KEYS[key]})


def response(u):
    return lfilter([0, 2], [1, -0.8], u)


@pytest.mark.parametrize(("method", "key"), REFUSED)
def test_a_method_refuses_by_name_a_key_that_it_does_not_take(method, key):
    with pytest.raises(InputError, match=f'{key}: method "{method}"'):
        having(method, key)


def test_a_bank_refuses_to_learn_a_dead_time():
    with pytest.raises(InputError, match=r'inputs.u.delay: method "bank" cannot learn it'):
        estimator(PLANTS["bank"], "bank", inputs__u__delay="k")


@pytest.mark.parametrize(("method", "key"), [(method, key) for method in TAKEN for key in TAKEN[method]])
def test_a_method_finds_the_gain_of_a_plant_that_needs_a_key_it_takes(method, key):
    t, u, y = T, U, response(np.r_[0, 0, U[:-2]] if key.endswith("delay") else U)
    if key.endswith("merge"):  # its mean over each step is U
        t, u, y = np.r_[T, T + 0.25], np.r_[U + 3, U - 1], np.r_[y, T * np.nan]
    if key.endswith("max_late"):
        t, u, y = np.r_[T, T], np.r_[U, T * np.nan], np.r_[T * np.nan, y]
    order = np.argsort(np.r_[T, T + 2.5] if key.endswith("max_late") else t)
    table = having(method, key).run({"u": u[order], "y": y[order]}, t[order])
    assert table["b1" if method == "arx" else "k"][-1] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", ["bank", "parity"])
def test_a_method_with_equations_takes_tables_and_the_time(method):
    keys = {"states__x__next": "0.8 * x + k * sheet + sin(time())"}
    keys["parameters__sheet"] = {"over": {"u": [-1, 0, 1]}, "initial": [-1, 0, 3], "sd": 0}
    y = response(np.interp(U, [-1, 0, 1], [-1, 0, 3]) + np.sin(T) / 2)
    table = estimator(PLANTS[method], method, **keys).run({"u": U, "y": y}, T)
    assert table["k"][-1] == pytest.approx(2, rel=1e-3)
    assert table["status"][-1] == 0
