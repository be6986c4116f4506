import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest.kernels.kalman.stepping import run_kalman
from mapest.methods.native import kernel_program
from mapest_sim.pump import Pump
from tests import textbook
from tests.support import drive, error_of, estimator, pump_estimator, pump_log, rms

LINEAR = """
name = "linear"
step = 0.5
inputs.u = {}
states.a = { next = "0.9 * a + 0.2 * b + 0.5 * u", initial = 1, sd = 2, noise = 0.1 }
states.b = { next = "-0.1 * a + 0.8 * b + bias", initial = -1, sd = 1, noise = 0.2 }
parameters.bias = { initial = 0.1, sd = 0.5, drift = 0.01 }
sensors.p = { reads = "a + 0.3 * u", noise = 0.3, gate = inf }
sensors.q = { reads = "a - 2 * b", noise = 0.1, gate = inf }
"""


@pytest.mark.parametrize("method", ["dual", "joint", "standard"])
def test_a_linear_plant_gives_the_kalman_filter_with_readings_missing_per_sensor(method):
    random = np.random.default_rng(1)
    u, y = random.normal(size=(300, 1)), random.normal(size=(300, 2))
    y[random.random((300, 2)) < 0.2] = np.nan
    means, sds = textbook.kalman(
        x=np.array([1, -1, 0.1]),
        P=np.diag([4, 1, 0.25]),
        A=np.array([[0.9, 0.2, 0], [-0.1, 0.8, 1], [0, 0, 1]]),
        B=np.array([[0.5], [0], [0]]),
        C=np.array([[1, 0, 0], [1, -2, 0]]),
        D=np.array([[0.3], [0]]),
        Q=0.5 * np.diag([0.1, 0.2, 0.01]) ** 2,
        R=np.diag([0.3, 0.1]) ** 2,
        inputs=u,
        readings=y,
    )
    table = estimator(LINEAR, method, estimator__adapt=False).run({"u": u[:, 0], "p": y[:, 0], "q": y[:, 1]})
    for i, name in enumerate(["a", "b", "bias"]):
        assert_allclose(table[name], means[:, i], rtol=0, atol=1e-11)
        assert_allclose(table[f"{name}_sd"], sds[:, i], rtol=1e-11)


@pytest.mark.parametrize("substeps", [1, 3])
def test_with_no_bound_active_it_is_the_plain_ukf(substeps):
    def advance(x, voltage):
        level = x[0]
        for _ in range(substeps):
            level = textbook.rk4(lambda h: textbook.pump_rate(h, x[1], voltage), level, 1 / substeps)
        return [level, x[1]]

    log = pump_log(samples=200)
    noise = np.diag([1e-4, 0.5]) ** 2
    start = np.array([0.3, 15]), np.diag([0.1, 5]) ** 2
    x, P = textbook.ukf(*start, advance, lambda x, _: x[0], noise, 2e-3**2, log["voltage"], log["gauge"])
    table = estimator(method="standard", parameters__gain__drift=0.5, estimator__substeps=substeps).run(log)
    assert_allclose([table["level"][-1], table["gain"][-1]], x, rtol=1e-10)
    assert_allclose([table["level_sd"][-1], table["gain_sd"][-1]], np.sqrt(np.diag(P)), rtol=1e-10)


def test_rate_and_next_states_mix():
    text = """
    name = "mixed"
    step = 0.1
    estimator.substeps = 4
    states.decay = { rate = "-decay", initial = 1, sd = 0 }
    states.before = { next = "decay", sd = 0 }
    sensors.decay.noise = 1
    """
    table = estimator(text).run({"decay": np.full(11, np.nan)})
    assert_allclose([table["decay"][-1], table["before"][-1]], np.exp([-1, -0.9]), rtol=1e-8)


def test_a_vessel_that_runs_dry_stays_in_bounds_and_recovers():
    normal = pump_log()["voltage"]
    log = drive(Pump(3), np.concatenate([normal[:1500], np.zeros(800), normal[1500:]]))
    learner = pump_estimator()
    table = learner.run(log)
    assert table["level"].min() >= 0
    assert table["level"][2200:2300].max() < 2e-3
    assert table["level_sd"][2200:2300].min() > 5e-5
    assert rms((table["level"] - log["true_level"])[2400:]) < 1e-3
    assert error_of(learner) < 0.01


def test_a_parameter_pressed_against_its_bound_can_leave_it_again():
    text = """
    name = "bounded"
    step = 1
    parameters.k = { initial = 0.5, sd = 1, min = 0, drift = 0.01 }
    sensors.y = { reads = "k", noise = 0.1, gate = inf }
    """
    truth = np.repeat([-0.2, 0.3], 500)
    table = estimator(text).run({"y": truth + np.random.default_rng(0).normal(0, 0.1, 1000)})
    assert table["k"].min() == 0
    assert table["k"][-100:].mean() == pytest.approx(0.3, abs=0.03)


def test_a_bound_within_the_spread_does_not_move_an_unobserved_parameter():
    table = estimator(LINEAR, parameters__bias__min=0, parameters__bias__drift=0).run({"u": np.zeros(50)})
    assert (table["bias"][-1], table["bias_sd"][-1]) == (0.1, 0.5)


def test_a_spike_is_gated_on_its_own_sensor_only():
    second = {"reads": "2 * level", "noise": 4e-3}
    log = pump_log(samples=300)
    log["twin"] = 2 * log["true_level"]
    spiked, blanked = dict(log, gauge=log["gauge"].copy()), dict(log, gauge=log["gauge"].copy())
    spiked["gauge"][200], blanked["gauge"][200] = 5.0, np.nan
    learner = estimator(sensors__twin=second)
    assert_allclose(
        learner.run(spiked)["gain"], estimator(sensors__twin=second).run(blanked)["gain"], rtol=1e-12
    )
    sensors = learner.health()["sensors"]
    assert (sensors["gauge"]["rejected"], sensors["twin"]["fused"]) == (1, 300)


def test_the_kernel_calls_nothing_that_allocates_and_nothing_of_numbas():
    code = kernel_program(run_kalman).code()
    assert b"PyLong_AsVoidPtr" in code
    assert not [name for name in (b"alloc", b"NRT_", b"numba_") if name in code]
