"""Dead times and lags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest import InputError
from mapest_sim.pump import true_gain
from tests.support import error_of, estimator, part, plant, pump_log, rms

both = pytest.mark.parametrize("method", ["dual", "joint"])
KEYS = {
    "input_delay": "inputs__voltage__delay",
    "gauge_delay": "sensors__gauge__delay",
    "input_lag": "inputs__voltage__lag",
    "gauge_lag": "sensors__gauge__lag",
}
CASES = [(kind, seconds) for kind in KEYS for seconds in ([2.5, 8, 300] if "delay" in kind else [4])]
TANK = """
name = "tank"
step = 2
inputs.u = { delay = 5 }
states.x = { rate = "(u - x) / 3", initial = 0, sd = 0 }
sensors.y = { reads = "x", noise = 1 }
sensors.seen = { reads = "u", noise = 1 }
"""


def median_error(method, seeds, samples, keys=(), **pump):
    errors = []
    for seed in range(seeds):
        learner = estimator(method=method, **dict(keys))
        learner.run(pump_log(seed, samples, **pump))
        errors.append(error_of(learner))
    return np.median(errors)


@both
@pytest.mark.parametrize(("kind", "seconds"), CASES)
def test_a_declared_dead_time_or_lag_costs_the_map_little(method, kind, seconds):
    declared = median_error(method, 3, 4000, {KEYS[kind]: seconds}, **{kind: seconds})
    assert declared < 1.5 * median_error(method, 3, 4000)


@both
@pytest.mark.parametrize(("kind", "seconds"), CASES)
def test_the_published_level_is_that_of_the_present_and_within_its_band(method, kind, seconds):
    log, learner = pump_log(0, 4000, **{kind: seconds}), estimator(method=method, **{KEYS[kind]: seconds})
    table = part(learner.run(log, details=True), 2000)
    assert 0.1 < rms((table["level"] - log["true_level"][2000:]) / table["level_sd"]) < 1.7
    assert not table["status"].any()
    assert np.mean(table["gauge.verdict"] == 1) > 0.99
    assert learner.health()["sensors"]["gauge"]["state"] == "fused"


@pytest.mark.parametrize("delay", [0, 1, 2, 5, 6, 20_000])
def test_an_input_acts_exactly_its_dead_time_later(delay):
    t = np.arange(0, delay + 40, 2.0)
    u, learner = 1.0 * (t >= 10), estimator(TANK, inputs__u__delay=delay)
    table = learner.run({"u": u, "seen": 1.0 * (t >= 10 + delay)}, t, details=True)
    assert_allclose(table["x"], -np.expm1(-np.maximum(t - 10 - delay, 0) / 3), atol=1e-6)
    assert_allclose(table["seen.predicted"][-17:], t[-17:] >= 10 + delay)
    assert learner.method.model.n_variables == 1


def test_a_discrete_state_takes_the_mean_over_a_step_in_which_its_input_changes():
    learner = estimator(TANK, states__x={"next": "u^2", "sd": 0}, inputs__u__delay=2.5)
    assert_allclose(learner.run({"u": [0, 0, 2, 2, 2, 2]})["x"], [0, 0, 0, 0, 3, 4])


def test_nothing_is_learned_until_the_dead_time_has_passed():
    learner, log = estimator(inputs__voltage__delay=300), pump_log(0, 4000, input_delay=300)
    table = learner.run(part(log, 0, 300))
    assert np.all(learner.map("gain").values == 15)
    assert np.all(table["status"] == 1)
    assert "one dead time ago is not known" in learner.health()["reasons"][0]


@pytest.mark.parametrize("kind", KEYS)
def test_a_dead_time_or_lag_is_learned_from_a_guess_of_zero(kind):
    keys = {KEYS[kind]: "wait", "parameters__wait": {"initial": 0, "sd": 3, "max": 10}}
    for seed in range(3):
        learner = estimator(method="joint", **keys)
        assert learner.run(pump_log(seed, 4000, **{kind: 3}))["wait"][-1] == pytest.approx(3, abs=0.2)
        assert error_of(learner) < 0.005


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("as_constant", [False, True])
def test_a_dead_time_or_lag_is_retuned_live(kind, as_constant):
    def keys(seconds):
        truth = {
            "parameters__gain__initial": true_gain(np.linspace(2, 10, 10)).tolist(),
            "parameters__gain__sd": 0.01,
        }
        return truth | (
            {KEYS[kind]: "wait", "constants__wait": seconds} if as_constant else {KEYS[kind]: seconds}
        )

    learner, log = estimator(method="joint", **keys(0)), pump_log(0, 4000, **{kind: 8})
    learner.freeze()
    learner.run(part(log, 0, 500))
    learner.retune(plant(method="joint", **keys(8)))
    table = learner.run(part(log, 500))
    assert rms((table["level"] - log["true_level"][500:])[500:]) < 1.5e-3


def test_a_dead_time_beyond_the_buffer_needs_a_restart():
    with pytest.raises(InputError, match="needs a restart"):
        estimator(inputs__voltage__delay=1).retune(plant(inputs__voltage__delay=50_000))


def test_a_laboratory_result_counts_at_the_time_that_it_was_drawn():
    log, lab = pump_log(0, 4000), np.full(4000, np.nan)
    lab[105::100] = log["true_level"][100::100]
    keys = {"sensors__gauge__reads": "level + bias", "parameters__bias": {"initial": 0, "sd": 0.05}}
    keys["sensors__lab"] = {"reads": "level", "noise": 1e-3, "period": 100, "delay": 5}
    table = estimator(method="joint", **keys).run(log | {"gauge": log["gauge"] + 0.02, "lab": lab})
    assert table["bias"][-1] == pytest.approx(0.02, abs=5e-4)
    assert not table["status"][1000:].any()


@both
def test_a_learned_dead_time_goes_through_a_checkpoint(method, tmp_path):
    keys = {"inputs__voltage__delay": "wait", "parameters__wait": {"initial": 2, "sd": 1, "max": 10}}
    keys |= {"sensors__gauge__lag": 2, "estimator__max_late": 2}
    before, after, log = (
        estimator(method=method, **keys),
        estimator(method=method, **keys),
        pump_log(0, 4000, input_delay=3, gauge_lag=2),
    )
    learned = before.run(part(log, 0, 2000))["wait"][-1]
    before.save(tmp_path / "saved")
    after.restore(tmp_path / "saved")
    assert after.run(part(log, 2000))["wait"][0] == learned
    assert error_of(after) < 0.01


@both
def test_a_dead_time_of_zero_changes_nothing_when_readings_are_missing_during_a_fault(method):
    log = pump_log()
    log["gauge"][1500:] += 0.02
    log["gauge"][::7] = np.nan
    declared = estimator(method=method, sensors__gauge__delay=0).run(log)
    assert_allclose(declared["gain"], estimator(method=method).run(log)["gain"], rtol=1e-7)
