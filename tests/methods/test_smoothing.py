import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import Estimator, InputError
from tests import textbook
from tests.rigs import MAPS, rig
from tests.support import CONFIG, columns, estimator, part, pump_estimator, pump_log, rms

LINEAR = """
name = "linear"
step = 0.5
estimator.adapt = false
inputs.u = {}
states.a = { next = "0.9 * a + 0.2 * b + 0.5 * u", initial = 1, sd = 2, noise = 0.1 }
states.b = { next = "-0.1 * a + 0.8 * b + bias", initial = -1, sd = 1, noise = 0.2 }
parameters.bias = { initial = 0.1, sd = 0.5, drift = 0.01 }
sensors.p = { reads = "a + 0.3 * u", noise = 0.3, gate = inf }
sensors.q = { reads = "a - 2 * b", noise = 0.1, gate = inf }
"""
SYSTEM = {
    "x": np.array([1, -1, 0.1]),
    "P": np.diag([4, 1, 0.25]),
    "A": np.array([[0.9, 0.2, 0], [-0.1, 0.8, 1], [0, 0, 1]]),
    "B": np.array([[0.5], [0], [0]]),
    "C": np.array([[1, 0, 0], [1, -2, 0]]),
    "D": np.array([[0.3], [0]]),
    "Q": 0.5 * np.diag([0.1, 0.2, 0.01]) ** 2,
    "R": np.diag([0.3, 0.1]) ** 2,
}


def linear_log(steps=300):
    """Inputs and readings. The input holds over steps 100 to 109, so that those may be left out."""
    random, x, y = np.random.default_rng(1), SYSTEM["x"], []
    u = random.normal(size=(steps, 1))
    u[100:110] = u[99]
    for now in u:
        y.append(SYSTEM["C"] @ x + SYSTEM["D"] @ now + np.sqrt(SYSTEM["R"]) @ random.normal(size=2))
        x = SYSTEM["A"] @ x + SYSTEM["B"] @ now + np.sqrt(SYSTEM["Q"]) @ random.normal(size=3)
    return u, np.where(random.random((steps, 2)) < 0.2, np.nan, y)


def smoothed(u, y, t=None, method=None, **changes):
    values = {"u": u[:, 0], "p": y[:, 0], "q": y[:, 1]}
    return estimator(LINEAR, method, **changes).run(values, t, smooth=True)


def assert_textbook(table, u, y, steps=slice(None)):
    means, sds = textbook.rts(**SYSTEM, inputs=u, readings=y)
    for i, name in enumerate(["a", "b", "bias"]):
        assert_allclose(table[f"{name}_smooth"], means[steps, i], rtol=0, atol=1e-11)
        assert_allclose(table[f"{name}_smooth_sd"], sds[steps, i], rtol=1e-11)


@pytest.mark.parametrize("method", ["dual", "joint", "standard"])
def test_a_linear_plant_gives_the_textbook_smoother_with_readings_missing(method):
    u, y = linear_log(2500)
    assert_textbook(smoothed(u, y, method=method), u, y)


def test_a_gap_is_smoothed_through():
    u, y = linear_log()
    y[100:110], rows = np.nan, np.r_[:100, 110:300]
    assert_textbook(smoothed(u[rows], y[rows], 0.5 * rows), u, y, rows)


def test_rows_that_share_a_step_get_that_steps_estimate():
    u, y = linear_log()
    rows = np.repeat(np.arange(300), 2)
    split = np.where(np.tile(np.eye(2, dtype=bool), (300, 1)), y[rows], np.nan)
    assert_textbook(smoothed(u[rows], split, 0.5 * rows), u, y, rows)


def test_late_rows_count_and_are_smoothed_at_their_own_time():
    u, y = linear_log()
    rows = np.arange(300)
    for k in (0, 50, 200, 297):
        rows[k : k + 3] = np.roll(rows[k : k + 3], -1)
    assert_textbook(smoothed(u[rows], y[rows], 0.5 * rows, estimator__max_late=2), u, y, rows)


def test_a_rejected_spike_counts_as_missing():
    u, y = linear_log()
    y[150, 0] = 40
    table = smoothed(u, y, sensors__p__gate=6)
    y[150, 0] = np.nan
    assert_textbook(table, u, y)


def test_a_restart_parts_the_states_but_not_the_parameters():
    u, y = linear_log()
    t = 0.5 * np.arange(300) + 1e6 * (np.arange(300) >= 150)
    fixed = {"parameters__bias__sd": 0, "parameters__bias__drift": 0}
    both, alone = smoothed(u, y, t, **fixed), smoothed(u[:150], y[:150], **fixed)
    assert_allclose(both["a_smooth"][:150], alone["a_smooth"], rtol=0, atol=1e-11)
    table = smoothed(u, y, t, parameters__bias__drift=0)
    assert_allclose(table["bias_smooth"], table["bias"][-1], rtol=1e-8)


@pytest.mark.parametrize("method", ["dual", "joint"])
def test_smoothing_changes_neither_the_filtered_columns_nor_what_follows(method):
    log, plain, smoothing = pump_log(), pump_estimator(method), pump_estimator(method)
    for rows in (part(log, 0, 1500), part(log, 1500)):
        expected, table = plain.run(rows, details=True), smoothing.run(rows, details=True, smooth=True)
        for name, column in expected.items():
            assert_array_equal(table[name], column)
    assert smoothing.health() == plain.health()
    assert_array_equal(smoothing.method.memory().covariance, plain.method.memory().covariance)


@pytest.mark.parametrize("method", ["dual", "joint"])
def test_early_rows_profit_from_the_final_map_and_stay_within_their_bands(method):
    logs = [pump_log(seed) for seed in range(10)]
    tables = [pump_estimator(method).run(log, smooth=True) for log in logs]
    log, table = columns(logs), columns(tables)
    for name in ("level", "gain"):
        filtered, smooth = (table[column] - log[f"true_{name}"] for column in (name, f"{name}_smooth"))
        assert rms(smooth[:, :500]) < 0.5 * rms(filtered[:, :500])
        assert np.mean(np.abs(smooth) < 1.96 * table[f"{name}_smooth_sd"]) > 0.9


def test_a_later_fault_does_not_widen_the_bands_before_it():
    log = pump_log()
    log["gauge"][1300:1500] = log["gauge"][1300]
    table = pump_estimator().run(log, smooth=True)
    assert (table["level_smooth_sd"][:1300] < 1.1 * table["level_sd"][:1300]).all()
    assert (table["gain_smooth_sd"][:1300] < 1.5 * table["gain_sd"][:1300]).all()


def test_a_state_that_wraps_is_smoothed_across_its_seam():
    text = """
    name = "shaft"
    step = 1
    states.angle = { rate = "7", initial = 0, sd = 5, noise = 0.1, wraps = [0, 360] }
    sensors.encoder = { reads = "angle", noise = 2, wraps = [0, 360] }
    """
    true = 7.0 * np.arange(1000)
    readings = (true + np.random.default_rng(1).normal(0, 2, 1000)) % 360
    angle = estimator(text).run({"encoder": readings}, smooth=True)["angle_smooth"]
    assert np.abs((angle - true + 180) % 360 - 180).max() < 1.5
    assert 0 <= angle.min() < angle.max() <= 360


def test_a_logarithmic_map_without_states_is_smoothed_in_its_own_unit():
    random = np.random.default_rng(1)
    a = random.uniform(0, 4, 500)
    table = Estimator(rig(MAPS["log"])).run({"a": a, "y": 3 + random.normal(0, 0.1, 500)}, smooth=True)
    assert_allclose(table["k_smooth"], 3, atol=0.1)


def test_no_rows_give_empty_columns():
    assert len(pump_estimator().run({"voltage": []}, smooth=True)["level_smooth_sd"]) == 0


@pytest.mark.parametrize("name", ["reactions", "loop", "actuator"])
def test_another_method_refuses_before_it_takes_a_sample(name):
    other = Estimator.from_file(CONFIG / f"{name}.toml")
    with pytest.raises(InputError, match="cannot smooth"):
        other.run({}, [0, 1], smooth=True)
    assert other.health()["counters"]["samples"] == 0


def test_a_quantity_whose_column_would_be_overwritten_is_named():
    with pytest.raises(InputError, match="a_smooth"):
        smoothed(*linear_log(), states__a_smooth={"next": "a", "sd": 1})
