from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest_sim import examples
from tests.support import CONFIG, columns, estimator, part

LOOP = (CONFIG / "loop.toml").read_text(encoding="utf-8")
PLAIN = """
name = "plain"
step = 2
inputs.u = {}
sensors.y = { noise = 1e-3 }
estimator = { method = "arx", input = "u", output = "y", output_lags = 2, input_lags = 1, delay = 2 }
"""
NAMES = "a1", "a2", "b1", "d"


def loop_log(samples=1400, amplitude=0.05):
    return columns(islice(examples.loop(0, lambda: amplitude), samples))


def last(table, names=NAMES):
    return [table[name][-1] for name in names]


def regression(log):
    u, y = log["u"], log["y"]
    regressors = np.column_stack([y[2:-1], y[1:-2], u[:-3], np.ones(len(y) - 3)])
    whole = np.isfinite(regressors).all(axis=1) & np.isfinite(y[3:])
    return regressors[whole], y[3:][whole]


@pytest.mark.parametrize("unit", [1, 1e9])
def test_it_equals_batch_least_squares_in_any_unit_and_with_readings_missing(unit):
    log = loop_log()
    log["y"][[50, 51, 700]] = np.nan
    table = estimator(PLAIN).run(log | {"u": log["u"] * unit})
    assert_allclose(
        np.multiply(last(table), [1, 1, unit, 1]), np.linalg.lstsq(*regression(log))[0], atol=1e-10
    )


def test_constant_forgetting_equals_weighted_least_squares():
    regressors, y = regression(loop_log())
    weights = np.sqrt(0.98) ** np.arange(len(y))[::-1]
    table = estimator(PLAIN, estimator__forgetting=0.98).run(loop_log())
    assert_allclose(last(table), np.linalg.lstsq(regressors * weights[:, None], y * weights)[0], atol=1e-9)


def test_the_slides_straight_line():
    line = estimator(PLAIN, estimator__output_lags=0, estimator__delay=0)
    table = line.run({"u": [0, 1, 2, 3, 4, 10, 12, 18, 18], "y": [np.nan, 5.71, 9, 15, 19, 20, 45, 55, 78]})
    assert last(table, ("d", "b1")) == pytest.approx([5.706, 4.021], abs=5e-4)


def test_gain_and_time_constants_are_published_with_honest_bands():
    table = estimator(PLAIN).run(loop_log())
    for name, truth in {"gain": 2, "tau1": -2 / np.log(0.8), "tau2": -2 / np.log(0.5)}.items():
        assert abs(table[name][-1] - truth) < 3 * table[f"{name}_sd"][-1] < 0.1 * truth


@pytest.mark.parametrize(
    "tracking",
    [
        {},
        {"estimator__forgetting": 0.98},
        {"estimator__forgetting": 1, "estimator__reset": {"below": 20, "add": 20}},
    ],
)
def test_under_pi_control_it_follows_a_change_of_gain_with_the_suggested_prbs(tracking):
    arx, suggestions = estimator(LOOP, **tracking), [0.0]
    for k, row in enumerate(islice(examples.loop(0, lambda: suggestions[-1]), 3000)):
        values = arx.step(row).values
        suggestions.append(values["prbs"])
        if k in (1499, 2999):
            assert values["gain"] == pytest.approx(row["true_gain"], rel=0.1)
    assert max(suggestions) == 0.2
    assert np.mean(suggestions[100:]) < 0.05


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_steady_input_does_not_wind_the_covariance_up(noise):
    arx = estimator(PLAIN, estimator__forgetting=0.98)
    before = arx.run(loop_log())
    random, y = np.random.default_rng(1), list(loop_log()["y"][-2:])
    u = np.r_[loop_log()["u"][-3:], np.full(50_000, 0.5)]
    for k in range(50_000):
        y.append(1.3 * y[-1] - 0.4 * y[-2] + 0.2 * u[k] + random.normal(0, noise))
    table = arx.run({"u": u[3:], "y": y[2:]})
    assert table["b1_sd"].max() < 110 * before["b1_sd"][-1]
    assert table["gain"][-1] == pytest.approx(2, rel=0.1)
    assert not table["status"].any()


def test_a_gain_of_the_wrong_sign_is_not_published():
    arx, log = estimator(PLAIN, estimator__gain_sign=1, estimator__forgetting=0.95), loop_log()
    arx.run(part(log, 0, 700))
    table = arx.run(part(log | {"u": 1 - log["u"]}, 700))
    assert table["gain"].min() >= 0
    assert table["status"][-1] == 1
    assert any("wrong sign" in reason for reason in arx.health()["reasons"])


def test_smoothing_filters_the_published_parameters():
    raw, smooth = (estimator(PLAIN, estimator__smoothing=share).run(loop_log())["a1"] for share in (0, 0.8))
    assert_allclose(smooth[20:], 0.8 * smooth[19:-1] + 0.2 * raw[20:])


@pytest.mark.parametrize(("place", "spike"), [(0, 1e30), (3, 1e30), (15, 1000), (500, 1000)])
def test_a_spike_does_not_stay_in_the_fit_however_early(place, spike):
    log = loop_log()
    log["y"][place] = spike
    assert estimator(PLAIN).run(log)["gain"][-1] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("sensor", [{}, {"noise": 1e-3}])
@pytest.mark.parametrize(("scale", "offset"), [(1e7, 0), (0.2, 101_325)])
def test_it_learns_from_a_start_at_rest_and_on_a_large_offset(sensor, scale, offset):
    u, y = np.r_[np.zeros(30), np.random.default_rng(0).choice([-1.0, 1.0], 500)], [0.0] * 3
    for k in range(3, 530):
        y.append(1.3 * y[-1] - 0.4 * y[-2] + 0.2 * u[k - 3])
    table = estimator(PLAIN, sensors__y=sensor).run({"u": u, "y": offset + scale * np.array(y)})
    assert (table["gain"][-1] / scale, table["status"][-1]) == (pytest.approx(2, rel=1e-4), 0)


def test_a_jittering_input_is_steady_too():
    arx, random = estimator(PLAIN, estimator__forgetting=0.98), np.random.default_rng(1)
    arx.run(loop_log())
    arx.run({"u": np.full(40, np.nan)})
    table = arx.run({"u": random.normal(0.5, 2e-4, 50_000), "y": random.normal(1, 1e-3, 50_000)})
    assert np.ptp(table["gain"][1000:]) < 0.02


def test_steps_that_are_rolled_back_stay_within_the_workspace():
    random, learner = np.random.default_rng(0), estimator(PLAIN)
    learner.run({"u": 1e-160 * random.normal(size=2000), "y": 1e150 * random.normal(size=2000)})
    arx = learner.method.work.arx
    assert learner.health()["counters"]["failures"] > len(arx.early) >= arx.n_early
