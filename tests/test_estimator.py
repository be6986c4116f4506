import pickle
import sys
from types import MappingProxyType
from unittest.mock import ANY

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapest import Estimator, InputError
from tests.support import CONFIG, estimator, part, plant, pump_estimator, pump_log, rows_of


def test_step_and_run_give_the_same_numbers():
    log, stepper = pump_log(samples=300), pump_estimator()
    table = pump_estimator().run(log)
    estimates = [stepper.step(row) for row in rows_of(log)]
    assert list(table) == ["t", "level", "level_sd", "gain", "gain_sd", "gain_offset", "status"]
    assert table["t"].tolist() == [estimate.t for estimate in estimates] == list(range(300))
    assert table["gain"].tolist() == [estimate.values["gain"] for estimate in estimates]
    assert table["level_sd"].tolist() == [estimate.sd["level"] for estimate in estimates]


def test_a_long_run_equals_its_parts():
    log = {name: np.tile(column, 30) for name, column in pump_log().items()}
    split = pump_estimator()
    split.run(part(log, 0, 1234))
    assert_array_equal(pump_estimator().run(log)["gain"][1234:], split.run(part(log, 1234))["gain"])


def test_what_was_handed_out_does_not_change():
    learner = Estimator.from_file(CONFIG / "pump.toml")
    estimate, chart = learner.step({"voltage": 5, "gauge": 0.31}), learner.map("gain")
    before = estimate.values, estimate.sd, chart(5.0), chart.sd(5.0)
    learner.run(pump_log())
    assert (estimate.values, estimate.sd, chart(5.0), chart.sd(5.0)) == before
    with pytest.raises(ValueError, match="read-only"):
        chart.values[0] = 0


@pytest.mark.parametrize(
    "sample", [{"voltage": 5}, {"voltage": 5, "gauge": None}, {"voltage": 5, "gauge": np.nan}]
)
def test_a_missing_reading_degrades_the_status_for_that_step(sample):
    learner = pump_estimator()
    assert learner.step(sample).status == "degraded"
    assert learner.health()["reasons"] == ["sensor gauge is missing"]
    assert learner.step({"gauge": 0.3}).status == "ok"


def test_nothing_is_learned_before_an_input_has_a_value():
    learner = pump_estimator()
    table = learner.run({"gauge": pump_log(samples=50)["gauge"]})
    assert np.all(learner.map("gain").values == 15)
    assert np.all(table["status"] == 1)
    assert table["level"][-1] == pytest.approx(pump_log(samples=50)["true_level"][-1], abs=0.01)


def test_samples_that_share_a_step_merge_in_any_order():
    options = {"sensors__gauge__reads": "level + 1e-4 * gain * voltage"}
    whole, pieces = estimator(**options), estimator(**options)
    for k, row in enumerate(rows_of(pump_log(samples=100))):
        expected = whole.step(row, t=k)
        pieces.step({"gauge": row["gauge"]}, t=k)
        pieces.step({"voltage": row["voltage"]}, t=k + 0.2)
        merged = pieces.step({"gauge": 0.9}, t=k + 0.3)
        assert (merged.values, merged.sd) == (expected.values, expected.sd)
    assert pieces.health()["sensors"]["gauge"]["fused"] == 100


def test_jitter_does_not_change_the_estimates():
    log = pump_log(samples=500)
    t = 1.7e9 + np.arange(500) + np.r_[0, np.random.default_rng(0).uniform(-0.45, 0.45, 499)]
    assert_array_equal(pump_estimator().run(log, t)["gain"], pump_estimator().run(log)["gain"])


def test_missed_steps_are_predicted_through():
    log = pump_log(samples=200)
    kept = np.r_[0:100, 107:200]
    for name in ("voltage", "gauge"):
        log[name][100:107] = np.nan
    gapped = pump_estimator().run({name: column[kept] for name, column in log.items()}, t=kept)
    assert_array_equal(gapped["gain"], pump_estimator().run(log)["gain"][kept])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.step({"voltage": 5, "guage": 0.3}), 'did you mean "gauge"'),
        (lambda e: e.step({"voltage": "5"}), '"voltage" should be a number'),
        (lambda e: e.step({"voltage": 5}, t=np.inf), "finite"),
        (lambda e: e.run({"voltage": [1, 2], "gauge": [1]}), "differ in length"),
        (lambda e: e.run({"voltage": [1, 2]}, t=[0, np.nan]), "row 1"),
        (lambda e: e.map("gian"), 'did you mean "gain"'),
        (lambda e: e.map("gain")(1, 2), "one argument per axis"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(call, message):
    with pytest.raises(InputError, match=message):
        call(pump_estimator())


def test_retuning_keeps_what_was_learned_and_refuses_a_new_structure():
    learner = pump_estimator()
    learner.run(pump_log())
    before = learner.map("gain").values
    learner.retune(plant(constants={"outlet": 5e-5, "area": 0.0154}, sensors__gauge__noise=0.5))
    with pytest.raises(InputError, match=r"parameters\.gain\.over: this change needs a restart"):
        learner.retune(plant(parameters__gain__over={"voltage": [2, 10]}))
    assert_array_equal(learner.map("gain").values, before)
    learner.step({"voltage": 5, "gauge": 0.3})
    assert learner.health()["sensors"]["gauge"]["variance"] == pytest.approx(0.25, rel=1e-3)


@pytest.mark.parametrize("t", [None, 3, np.float32(3)])
def test_the_compiled_step_takes_any_mapping_of_numbers_and_keeps_no_reference(t):
    given = MappingProxyType({"voltage": np.int64(-1), "gauge": (gauge := float("0.31"))})
    quick, checked, before = estimator(), estimator(), sys.getrefcount(gauge)
    estimate = quick.step(given, t)
    assert str(estimate.row) == str(checked._checked_step(given, t).row)
    estimate.values.clear()
    assert pickle.loads(pickle.dumps(estimate)).values == estimate.values == {"level": ANY, "gain": ANY}
    blocks = sys.getallocatedblocks()
    for _ in range(5000):
        quick.step(given, t)
    assert sys.getallocatedblocks() - blocks < 500
    assert sys.getrefcount(gauge) == before
