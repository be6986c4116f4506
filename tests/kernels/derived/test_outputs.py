"""Outputs: their values, and bands that count the covariance of all that they rest on."""

import numpy as np
import pytest

from mapest import InputError
from tests.support import PUMP, estimator, part, plant, pump_log

CART = """
name = "cart"
step = 1.0
constants.lever = 3
inputs.push = {}
states.place = { next = "place + speed", sd = 2, noise = 0.1 }
states.speed = { next = "0.8 * speed + push + slope", sd = 1, noise = 0.2 }
parameters.slope = { initial = 0, sd = 0.5 }
sensors.eye = { reads = "place", noise = 0.3, gate = inf }
outputs.ahead.value = "place + lever * speed - 2 * slope + push"
estimator = { method = "standard", adapt = false }
"""
FLOW = PUMP + '[outputs.flow]\nvalue = "gain * voltage"\n'


def test_on_a_linear_plant_an_output_is_the_textbooks():
    random = np.random.default_rng(0)
    A, c = np.array([[1, 1, 0], [0, 0.8, 1], [0, 0, 1]]), np.array([1, 3, -2])
    x, P, learner = np.zeros(3), np.diag([4, 1, 0.25]), estimator(CART)
    for push in random.normal(0, 0.1, 60):
        reading = x[0] + random.normal(0, 0.3)
        gain = P[:, 0] / (P[0, 0] + 0.09)
        x, P = x + gain * (reading - x[0]), P - np.outer(gain, P[0])
        estimate = learner.step({"push": push, "eye": reading})
        assert estimate.values["ahead"] == pytest.approx(c @ x + push, abs=1e-9)
        assert estimate.sd["ahead"] == pytest.approx(np.sqrt(c @ P @ c), abs=1e-9)
        x, P = A @ x + [0, push, 0], A @ P @ A.T + np.diag([0.01, 0.04, 0])


@pytest.mark.parametrize("method", ["dual", "joint", "standard"])
def test_an_output_follows_its_map_and_changes_nothing_else(method):
    log = pump_log()
    table, without = estimator(FLOW, method).run(log), estimator(PUMP, method).run(log)
    assert table["flow"] == pytest.approx(table["gain"] * log["voltage"])
    assert table["flow_sd"] == pytest.approx(table["gain_sd"] * log["voltage"])
    for name in without:
        assert table[name] == pytest.approx(without[name], rel=1e-6, abs=1e-9)


def test_what_the_readings_fix_is_known_though_its_parts_are_not():
    text = """
    name = "sum"
    step = 1.0
    inputs.load = {}
    parameters.base = { initial = 1, sd = 5 }
    parameters.curve = { initial = 1, sd = 5, over.load = [0, 1, 2] }
    parameters.other = { initial = 1, sd = 5, over.load = [0, 2] }
    expressions.total = "base + curve + other"
    sensors.meter = { reads = "total", noise = 0.1, gate = inf }
    outputs.total = {}
    outputs.twice.value = "2 * total"
    estimator = { method = "joint", adapt = false }
    """
    learner, random = estimator(text), np.random.default_rng(1)
    load = random.uniform(0, 2, 50)
    table = learner.run({"load": load, "meter": 3 + load + random.normal(0, 0.1, 50)}, details=True)
    before = table["meter.innovation_sd"] ** 2 - 0.01
    assert table["total_sd"] == pytest.approx(np.sqrt(before * 0.01 / (before + 0.01)), rel=1e-6)
    assert table["base_sd"][-1] > 50 * table["total_sd"][-1]
    assert table["twice_sd"] == pytest.approx(2 * table["total_sd"])


def test_an_output_without_a_value_keeps_its_last_and_harms_nothing():
    learner = estimator(FLOW, outputs__flow__value="sqrt(voltage - 5)")
    assert learner.step({"voltage": 9, "gauge": 0.3}).values["flow"] == 2
    estimate = learner.step({"voltage": 4, "gauge": 0.303})
    assert (estimate.values["flow"], estimate.status) == (2, "degraded")
    health = learner.health()
    assert [(f["code"], f["signal"]) for f in health["findings"]] == [("unsolved", "flow")]
    assert health["counters"]["failures"] == 0


def test_a_constant_of_an_output_is_retuned():
    learner = estimator(CART)
    learner.retune(plant(CART, constants__lever=0))
    values = learner.step({"push": 0, "eye": 1}).values
    assert values["ahead"] == pytest.approx(values["place"] - 2 * values["slope"])
    with pytest.raises(InputError, match=r"outputs\.ahead\.value: this change needs a restart"):
        learner.retune(plant(CART, outputs__ahead__value="place + lever"))


def test_the_smoother_works_outputs_out_from_its_own_estimates():
    log = part(pump_log(), 0, 1500)
    table = estimator(FLOW + '[outputs.millimetres]\nvalue = "1000 * level"\n').run(log, smooth=True)
    assert table["millimetres_smooth"] == pytest.approx(1000 * table["level_smooth"])
    assert table["millimetres_smooth_sd"] == pytest.approx(1000 * table["level_smooth_sd"], rel=0.2)
    assert table["flow_smooth"] == pytest.approx(table["gain_smooth"] * log["voltage"], rel=1e-3)
    assert table["flow_smooth_sd"][5] < table["flow_sd"][5] / 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs__level__value": "2 * level"}, r"outputs\.level: is also in \[states\]"),
        ({"outputs__level_sd__value": "1"}, "is the name of another output column"),
        ({"outputs__gauge__value": "level"}, r"is also in \[outputs\]"),
        ({"outputs__flow__value": None}, "should be the expression to publish"),
        ({"outputs__flow__value": "gian"}, r'outputs\.flow\.value: unknown name "gian"'),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        plant(FLOW, **changes)


@pytest.mark.parametrize("method", ["bank", "parity"])
def test_other_methods_refuse_by_name(method):
    with pytest.raises(InputError, match=rf'outputs\.ahead: method "{method}" does not take this'):
        estimator(CART, method)
