"""Substeps that are chosen as they are needed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.support import estimator, pump_log

both = pytest.mark.parametrize("method", ["dual", "joint"])
LAG = """
name = "lag"
step = 1
constants.tau = 0.1
inputs.drive = {}
states.x = { rate = "(gain * drive - x) / tau", initial = 10, sd = 10, noise = 0.01, min = 0, max = 100 }
sensors.y = { reads = "x", noise = 0.05 }
parameters.gain = { initial = 3, sd = 1, drift = 0.001, over.drive = { from = 2, to = 10, nodes = 5 } }
"""
EXACT = {"states__x__rate": None, "states__x__next": "gain * drive + (x - gain * drive) * exp(-1 / tau)"}


def lag_log(tau):
    drive, x, kept = pump_log(samples=1000)["voltage"], [10.0], np.exp(-1 / tau)
    for u in drive[:-1]:
        x.append(kept * x[-1] + (1 - kept) * (3 + 0.1 * u) * u)
    return {"drive": drive, "y": x + np.random.default_rng(0).normal(0, 0.05, 1000)}


def free_run(rates, start, step, steps, **keys):
    states = {
        name: {"rate": rate, "initial": x, "sd": 0, **keys}
        for (name, rate), x in zip(rates.items(), start, strict=True)
    }
    learner = estimator('name = "a"', step=step, states=states, sensors={"y": {"reads": "0", "noise": 1}})
    table = learner.run({"y": np.zeros(steps)})
    assert not np.any(table["status"] == 3)
    return np.array([table[name] for name in rates])


@both
@pytest.mark.parametrize("tau", [1, 0.3, 0.1, 1e-4])
def test_a_fast_time_constant_gives_the_estimates_of_an_exact_discretisation(method, tau):
    table, expected = (
        estimator(LAG, method, constants__tau=tau, **keys).run(lag_log(tau)) for keys in ({}, EXACT)
    )
    for name in ("x", "gain"):
        assert np.abs((table[name] - expected[name]) / expected[f"{name}_sd"]).max() < 0.1


def test_every_sigma_point_is_integrated_stably():
    """The mean time constant is harmless, and that of one sigma point is not."""
    keys = {"constants": {}, "parameters__tau": {"initial": 1, "sd": 1, "min": 1e-3}}
    table, expected = (estimator(LAG, "joint", **keys, **form).run(lag_log(0.5)) for form in ({}, EXACT))
    assert np.abs((table["tau"] - expected["tau"]) / expected["tau_sd"]).max() < 0.1


def test_coupled_fast_and_slow_states_follow_the_matrix_exponential():
    A = np.array([[-1e4, 1e4, 0], [0.5, -0.6, 20], [0, -20, -0.1]])
    rates = {
        name: " + ".join(f"{a} * {other}" for a, other in zip(row, "abc", strict=True))
        for name, row in zip("abc", A, strict=True)
    }
    assert_allclose(
        free_run(rates, [5, 1, 0], 1, 10).T, [expm(A * t) @ [5, 1, 0] for t in range(10)], atol=1e-5
    )


def test_a_stiff_nonlinear_reaction_follows_a_reference_solver():
    rates = {"a": "-0.04 * a + 1e4 * b * c", "b": "0.04 * a - 1e4 * b * c - 3e7 * b^2", "c": "3e7 * b^2"}

    def robertson(_, y):
        return [eval(rate.replace("^", "**"), dict(zip("abc", y, strict=True))) for rate in rates.values()]

    expected = solve_ivp(robertson, (0, 19), [1, 0, 0], "Radau", np.arange(20), rtol=1e-10, atol=1e-14).y
    assert_allclose(free_run(rates, [1, 0, 0], 1, 20, min=0)[:, 1:], expected[:, 1:], rtol=0.01)


def test_a_rate_that_jumps_ends_near_its_rest():
    assert_allclose(free_run({"v": "-sign(v)"}, [2.5], 1, 6)[0], [2.5, 1.5, 0.5, 0, 0, 0], atol=0.02)


@both
@pytest.mark.parametrize("substeps", [1, 3])
def test_a_fixed_count_that_is_unstable_is_raised_with_advice(method, substeps):
    learner = estimator(LAG, method, estimator__substeps=substeps)
    assert np.all(learner.run(lag_log(0.1))["status"][1:] == 1)
    free = estimator(LAG, method)
    free.run(lag_log(0.1))
    assert learner.map("gain").values == pytest.approx(free.map("gain").values, rel=1e-3)
    assert any('Use substeps = "auto", or about' in reason for reason in learner.health()["reasons"])


def test_a_fixed_count_that_is_stable_is_kept():
    assert not estimator(LAG, estimator__substeps=6).run(lag_log(0.1))["status"].any()
