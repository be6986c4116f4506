"""Feedforwards: the input at which a plant would settle, with its band."""

import math

import numpy as np
import pytest

from mapest import InputError
from mapest_sim.pump import GRAVITY, OUTLET, true_gain
from tests.support import PUMP, estimator, part, plant, pump_log

DRIVEN = (
    PUMP
    + """
[inputs.setpoint]
[feedforward.drive]
input = "voltage"
holds = "level"
at = "setpoint"
min = 2
max = 10
"""
)
BENCH = """
name = "bench"
step = 1.0
inputs = { u = {}, load = {}, aim = {} }
parameters.k = { initial = 2, sd = 0.1 }
states.x = { rate = "(k * u - load - x) / 5", sd = 1, noise = 0.01 }
sensors.y = { reads = "x", noise = 0.1 }
feedforward.f = { input = "u", holds = "x", at = "aim", min = 0, max = 10 }
estimator.adapt = false
"""


def level_at(voltage):
    return (1e-6 * true_gain(voltage) * voltage / OUTLET) ** 2 / (2 * GRAVITY)


def advice(learner, **inputs):
    estimate = learner.step({"u": 1, "load": 1, "aim": 5} | inputs)
    return estimate.values["f"], estimate.feedforward["f"]


def test_on_a_linear_plant_it_is_exact():
    estimate = estimator(BENCH).step({"u": 1, "load": 1, "aim": 5})
    assert estimate.values["f"] == pytest.approx(3, abs=1e-9)
    assert estimate.sd["f"] == pytest.approx(3 * 0.1 / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"states__x__rate": "k * u - load"}, 0.5),  # an integrator
        ({"states__x__rate": None, "states__x__next": "0.5 * x + k * u"}, 1.25),
        ({"inputs__u__lag": 3, "inputs__u__delay": 2, "inputs__u__noise": 0.1, "sensors__y__lag": 2}, 3),
        ({"feedforward__f__holds": "y", "sensors__y__reads": "x + u"}, 2),
        ({"feedforward__f__holds": "out", "outputs__out__value": "x ** 2 + 1", "states__x__min": 0.1}, 1.5),
        ({"feedforward__f__at": 7}, 4),
        ({"states__x__rate": "k * u - load - y"}, 3),  # a reading that is fed back
        ({"states__w": {"rate": "x", "sd": 0}, "states__x__rate": "k * u - x - cos(w)"}, 3),  # w cannot rest
        ({"states__w": {"rate": "0", "initial": 3, "sd": 0}, "states__x__rate": "k * u - x - w"}, 4),
        ({"states__w": {"rate": "2 * load - w", "sd": 0}, "states__x__rate": "k * u - x - w"}, 3.5),
        ({"states__w": {"rate": "2 * load + u - w", "sd": 0}, "states__x__rate": "k * u - x - w"}, 7),
        ({"states__x__rate": "k * max(u - 6, 0) - x"}, 8.5),  # the present input is in a dead zone
    ],
)
def test_it_serves_each_kind_of_plant(changes, expected):
    assert advice(estimator(BENCH, **changes)) == (pytest.approx(expected, abs=1e-5), "ok")


def test_a_limit_gives_unreachable_and_can_be_retuned():
    learner = estimator(BENCH)
    assert advice(learner, aim=25) == (10, "unreachable")
    assert [(f["code"], f["signal"]) for f in learner.health()["findings"] if f["signal"] == "f"] == [
        ("unreachable", "f")
    ]
    assert advice(learner, aim=-4) == (0, "unreachable")
    learner.retune(plant(BENCH, feedforward__f__max=20))
    assert advice(learner, aim=25) == (pytest.approx(13), "ok")


def test_a_target_above_a_peak_is_unreachable_too():
    learner = estimator(BENCH, states__x__rate="k * u * (13 - u) - x")
    for _ in range(3):
        assert advice(learner, aim=100) == (pytest.approx(6.5, abs=0.2), "unreachable")
    assert advice(learner, aim=24) == (pytest.approx(1), "ok")


def test_a_failed_solve_holds_the_last_value():
    learner = estimator(BENCH, feedforward__f__at="sqrt(aim)")
    assert learner.step({"u": 1, "load": 1}).values["f"] == 1  # no target yet, so no change is advised
    assert advice(learner, aim=25) == (pytest.approx(3), "ok")
    assert advice(learner, aim=-1) == (pytest.approx(3), "unsolved")
    assert "unsolved" in [finding["code"] for finding in learner.health()["findings"]]
    assert advice(learner, aim=49) == (pytest.approx(4), "ok")


def test_of_two_solutions_it_takes_the_nearer_and_noise_does_not_change_its_mind():
    learner = estimator(BENCH, states__x__rate="k * u * (10 - u) - x")
    assert advice(learner, u=9, aim=32)[0] == pytest.approx(8)
    assert advice(learner, u=3, aim=32)[0] == pytest.approx(2)
    for u in np.random.default_rng(0).normal(5, 0.12, 500):
        assert advice(learner, u=u, aim=32)[0] == pytest.approx(2)
    assert advice(learner, u=7, aim=32)[0] == pytest.approx(8)


@pytest.mark.parametrize("method", ["dual", "joint"])
def test_the_pumps_advice_lies_in_its_band_which_is_wide_where_the_map_is_unknown(method):
    learner = estimator(DRIVEN, method)
    assert learner.step({"voltage": 5, "setpoint": level_at(6)}).sd["drive"] > 1
    learner.run(pump_log(samples=6000))
    for voltage in np.linspace(2.5, 9.5, 8):
        estimate = learner.step({"setpoint": level_at(voltage)})
        assert abs(estimate.values["drive"] - voltage) < 3 * estimate.sd["drive"] < 0.03 * voltage


def test_late_samples_and_a_restart_end_with_the_same_advice(tmp_path):
    log = part(pump_log(), 0, 1500) | {"setpoint": np.full(1500, level_at(6))}
    order = np.arange(1500)
    order[100:1400] = order[100:1400].reshape(-1, 2)[:, ::-1].ravel()
    in_order, late, restarted = (estimator(DRIVEN, estimator__max_late=5) for _ in range(3))
    expected = in_order.run(log, np.arange(1500.0))["drive"][-1]
    assert late.run({k: v[order] for k, v in log.items()}, order)["drive"][-1] == pytest.approx(expected)
    in_order.save(tmp_path / "saved")
    restarted.restore(tmp_path / "saved")
    estimate = restarted.step({"voltage": 3, "setpoint": level_at(6)})
    assert estimate.values["drive"] == pytest.approx(expected)


def test_an_angle_is_held_the_shorter_way_round():
    changes = {"states__x__wraps": [-math.pi, math.pi], "states__x__rate": "k * u - 4 - sin(x)"}
    assert advice(estimator(BENCH, **changes), aim=2 * math.pi + 0.5)[0] == pytest.approx(
        2 + math.sin(0.5) / 2
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"feedforward__f__input": "x"}, r'f\.input: "x" is no input'),
        ({"feedforward__f__holds": "k"}, r'f\.holds: "k" is no state, sensor or output'),
        ({"feedforward__f__at": "x + 1"}, r'f\.at: depends on "x"'),
        ({"feedforward__f__max": -1}, r"f\.max: must be above min"),
        ({"states__x__rate": "load - x"}, 'input "u" cannot make "x" settle'),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        plant(BENCH, **changes)
