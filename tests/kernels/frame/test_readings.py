"""Sensors and inputs as they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import truncnorm

from tests.support import error_of, estimator, part, pump_log, rms

both = pytest.mark.parametrize("method", ["dual", "joint"])
ONE = """
name = "one"
step = 1
states.x = { next = "x", initial = 0, sd = 1 }
sensors.y = { reads = "x", noise = 1e-6 }
"""
BOAT = """
name = "boat"
step = 0.1
inputs.gyro = {}
states.heading = { rate = "gyro - bias", initial = 10, sd = 180, noise = 0.1, wraps = [0, 360] }
sensors.compass = { reads = "heading", noise = 1, period = 1 }
parameters.bias = { initial = 0, sd = 1 }
"""


def level_in_sd(table, log):
    return rms(((table["level"] - log["true_level"]) / table["level_sd"])[1000:])


@pytest.mark.parametrize(
    ("keys", "reading", "interval"),
    [
        ({"resolution": 1}, 1, (0.5, 1.5)),
        ({"saturates": [-9, 0.5]}, 0.5, (0.5, np.inf)),
        ({"saturates": [-3, 9]}, -3, (-np.inf, -3)),
    ],
)
def test_a_coarse_reading_cuts_the_belief_down_to_its_interval(keys, reading, interval):
    estimate = estimator(ONE, **{f"sensors__y__{key}": value for key, value in keys.items()}).step(
        {"y": reading}
    )
    assert (estimate.values["x"], estimate.sd["x"]) == pytest.approx(
        (truncnorm.mean(*interval), truncnorm.std(*interval)), rel=1e-4
    )


@both
@pytest.mark.parametrize(
    ("pump", "keys"),
    [
        ({"resolution": 0.02}, {"sensors__gauge__resolution": 0.02}),
        ({"deadband": 0.02}, {"sensors__gauge__deadband": 0.02}),
        ({"saturates": (0.1, 0.35)}, {"sensors__gauge__saturates": [0.1, 0.35]}),
        ({"relative_noise": 0.02}, {"sensors__gauge__noise": "hypot(0.002, 0.02 * level)"}),
        ({"voltage_noise": 0.3}, {"inputs__voltage__noise": 0.3}),
    ],
)
def test_a_declared_imperfection_leaves_the_level_within_its_band(method, pump, keys):
    log, learner = pump_log(0, 4000, **pump), estimator(method=method, **keys)
    table = learner.run(log)
    assert 0.5 < level_in_sd(table, log) < 1.5
    assert np.mean(table["status"] == 0) > 0.99
    assert error_of(learner) < 0.015


@both
def test_noise_that_comes_after_the_limit_is_no_evidence_against_it(method):
    log, learner = pump_log(0, 4000), estimator(method=method, sensors__gauge__saturates=[-np.inf, 0.35])
    log["gauge"] += np.minimum(log["true_level"], 0.35) - log["true_level"]
    learner.run(log)
    assert error_of(learner) < 0.01


def test_a_coarse_gauge_that_sticks_is_still_noticed():
    log, learner = pump_log(0, 4000, resolution=0.005), estimator(sensors__gauge__resolution=0.005)
    log["gauge"][3000:] = log["gauge"][3000]
    learner.run(part(log, 0, 3300))
    assert learner.health()["status"] == "degraded"
    assert error_of(learner) < 0.01


@both
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"states__heading__rate": None, "states__heading__next": "(heading + 0.1 * (gyro - bias)) % 360"},
        {"sensors__compass__reads": "heading % 360", "sensors__compass__wraps": [0, 360]},
        {"sensors__compass__lag": 0.01, "sensors__compass__delay": 0.01},
    ],
)
def test_a_heading_swings_through_north(method, keys):
    heading, random = 12 * np.sin(np.arange(4001) * 0.01 + 1), np.random.default_rng(0)
    compass = np.where(np.arange(4000) % 10, np.nan, (heading[:-1] + random.normal(0, 1, 4000)) % 360)
    table = estimator(BOAT, method, **keys).run({"gyro": np.diff(heading) / 0.1 + 0.5, "compass": compass})
    assert np.abs((table["heading"] - heading[:-1] + 180) % 360 - 180)[20:].max() < 2.5
    assert 0 <= table["heading"].min() < table["heading"].max() < 360
    assert not table["status"].any()


def test_a_counter_that_wraps_reads_a_total_that_does_not():
    keys = {"states__x__next": "x + flow", "parameters__flow": {"initial": 25, "sd": 5}}
    learner = estimator(ONE, **keys, sensors__y__wraps=[0, 256], sensors__y__noise=0.5)
    table = learner.run({"y": np.round(30.3 * np.arange(200)) % 256})
    assert table["x"][-1] == pytest.approx(30.3 * 199, abs=0.5)


@pytest.mark.parametrize("keys", [{}, {"estimator__max_late": 1}])
def test_time_is_the_samples_t(keys):
    learner = estimator(ONE, states__x={"next": "time()", "sd": 0}, sensors__y__reads="2 * time()", **keys)
    t = 1e6 + np.array([0, 1, 2, 5])
    table = learner.run({"y": 2 * t}, t, details=True)
    assert_allclose(table["y.predicted"], 2 * t, rtol=1e-15)
    assert_allclose(table["x"][1:], t[1:] - 1, rtol=1e-15)


def test_a_name_that_a_new_function_shares_keeps_its_meaning():
    learner = estimator(ONE, constants__time=3, sensors__y__reads="time + time()")
    assert learner.run({"y": [0]}, [4], details=True)["y.predicted"] == [7]
