import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapest_sim.pump import Pump
from tests.faults import FAULTS, LENGTH, START, faulty_log
from tests.support import drive, error_of, estimator, part, pump_estimator, pump_log, rms

pytestmark = pytest.mark.parametrize("method", ["dual", "joint"])
NEED_A_LEARNED_MAP = ("gauge reads noise about zero", "gauge is plugged", "gauge is biased")
STATIC = """
name = "static"
step = 1
inputs.u = {}
sensors.y = { reads = "k * u", noise = 0.1 }
parameters.k = { initial = 2, sd = 0.5, over.u = [1, 2, 3] }
"""


def learned(method, **changes):
    learner = estimator(method=method, **changes)
    learner.run(pump_log(samples=START))
    return learner


def rest_of(log):
    return part(log, START)


def static_log(gain, samples, seed=0):
    random = np.random.default_rng(seed)
    u = random.uniform(1, 3, samples)
    return {"u": u, "y": gain * u + random.normal(0, 0.1, samples)}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_ends_with_the_map_whole_and_the_level_tracked(method, fault):
    for seed, start in enumerate([START] * 3 + ([] if fault in NEED_A_LEARNED_MAP else [0, 300])):
        log, learner = faulty_log(fault, seed, start), pump_estimator(method)
        table = learner.run(log, log["t"])
        assert all(np.isfinite(column).all() for column in table.values())
        assert error_of(learner) < 0.02
        assert rms((table["level"] - log["true_level"])[-300:]) < 1e-3
        assert not table["status"][-300:].any()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("gauge reads zero", "gauge is stuck"),
        ("gauge is frozen", "gauge is stuck"),
        ("gauge is missing", "gauge is missing"),
        ("gauge is erratic", "gauge is erratic"),
        ("gauge is biased", "until sensor gauge has agreed"),
        ("input is infinite", "input voltage is invalid"),
        ("input is missing", "has stopped coming"),
        ("stamps in milliseconds", "milliseconds"),
    ],
)
def test_during_a_fault_the_map_rests_and_the_status_says_why(method, fault, words):
    log, learner = part(faulty_log(fault), START, START + LENGTH // 3), learned(method)
    before = learner.map("gain").values
    learner.run(log, log["t"])
    health = learner.health()
    assert health["status"] == "degraded"
    assert any(words in reason for reason in health["reasons"])
    assert np.abs(learner.map("gain").values - before).max() < 0.05


def test_a_true_change_of_level_is_not_charged_to_the_map(method):
    log, learner = part(faulty_log("level truly changes"), START, START + 25), learned(method)
    learner.run(part(log, 0, 1))
    before = learner.map("gain").values
    table = learner.run(part(log, 1))
    assert table["level"][-1] == pytest.approx(log["true_level"][-1], abs=2e-3)
    assert_array_equal(learner.map("gain").values, before)
    assert learner.health()["sensors"]["gauge"]["recoveries"] == 1


@pytest.mark.parametrize("quantum", [1e-3, 5e-3, 1e-2])
@pytest.mark.parametrize("history", [0, START])
def test_a_quantised_sensor_on_a_steady_plant_is_not_stuck(method, quantum, history):
    log = drive(Pump(gauge_noise=0, process_noise=1e-5), [*pump_log()["voltage"][:history], *[6.0] * 4000])
    log["gauge"][:history] += np.random.default_rng(0).normal(0, 2e-3, history)
    log["gauge"] = np.round(log["gauge"] / quantum) * quantum
    learner = pump_estimator(method)
    table = learner.run(log)
    assert learner.health()["sensors"]["gauge"]["stuck"] == 0
    assert not table["status"].any()


def test_a_sensor_that_is_polled_slowly_is_not_stuck(method):
    log, learner = pump_log(), estimator(method=method, sensors__gauge__noise=0.01)
    log["gauge"] = np.repeat(log["gauge"][::8], 8)[:2500]
    learner.run(log)
    assert learner.health()["sensors"]["gauge"]["stuck"] == 0


def test_a_slow_sensor_degrades_the_status_only_when_overdue(method):
    log = pump_log()
    log["gauge"][(np.arange(2500) % 10 > 0) | (np.arange(2500) > 2400)] = np.nan
    learner = estimator(method=method, sensors__gauge__period=10)
    assert np.flatnonzero(learner.run(log)["status"]).tolist() == list(range(2416, 2500))
    assert error_of(learner) < 0.02


def test_a_healthy_sensor_outvotes_a_biased_one_and_keeps_teaching(method):
    log = pump_log(samples=5000)
    log["twin"] = log["true_level"] + np.random.default_rng(1).normal(0, 2e-3, 5000)
    log["gauge"][100:] += 0.2
    learner = estimator(method=method, sensors__twin={"reads": "level", "noise": 2e-3})
    assert rms((learner.run(log)["level"] - log["true_level"])[200:]) < 1e-3
    assert error_of(learner) < 0.005
    assert learner.health()["sensors"]["gauge"]["state"] == "rejected"


def test_a_value_outside_valid_is_missing(method):
    log, learner = (
        pump_log(samples=50),
        estimator(method=method, sensors__gauge__valid=[0, 1], inputs__voltage__valid=[0, 12]),
    )
    log["gauge"][10], log["voltage"][20] = 1.01, 13
    assert np.flatnonzero(learner.run(log)["status"]).tolist() == [10, 20]
    health = learner.health()
    assert (health["sensors"]["gauge"]["out_of_range"], health["counters"]["invalid_inputs"]) == (1, 1)


@pytest.mark.parametrize("hold", ["learn_when", "freeze"])
def test_one_map_rests_while_another_learns(method, hold):
    other = {"initial": 0, "sd": 1e-3, "over": {"voltage": [2, 10]}}
    changes = {"parameters__lean": other, "sensors__gauge__reads": "level + lean"}
    if hold == "learn_when":
        changes["parameters__lean__learn_when"] = "voltage > 20 and level > 0"
    learner = estimator(method=method, **changes)
    if hold == "freeze":
        learner.freeze("lean")
    learner.run(pump_log())
    assert learner.map("lean").values.tolist() == learner.map("lean").visits.tolist() == [0, 0]
    assert learner.map("lean").node_sd.tolist() == [1e-3, 1e-3]
    assert error_of(learner) < 0.01
    assert learner.health()["learning"] == {"gain": True, "lean": False}
    assert np.linalg.eigvalsh(learner.method.memory().covariance).min() > 0


def test_learn_when_covers_the_input_that_drove_the_step(method):
    learner = estimator(method=method, parameters__gain__learn_when="voltage > 5.5556")
    learner.run(pump_log())
    assert learner.map("gain").values[:4].tolist() == [15] * 4
    assert learner.map("gain")(8) == pytest.approx(19.18, abs=0.2)


def test_a_numerical_failure_is_rolled_back_counted_and_never_a_number(method):
    rate = "(1e-6 * gain * sqrt(voltage)^2 - outlet * sqrt(2 * 9.81 * level)) / area"
    learner, log = learned(method, states__level__rate=rate), rest_of(pump_log())
    log["voltage"][100:130] = -1
    table = learner.run(log)
    assert np.flatnonzero(table["status"] == 3).tolist() == list(range(101, 131))
    assert all(np.isfinite(column).all() for column in table.values())
    assert learner.health()["counters"]["failures"] == 30
    assert error_of(learner) < 0.005


def test_a_model_that_runs_away_is_a_fault_and_starts_again(method):
    table = estimator(method=method, states__level__rate="0.01 * level^2 * gain").run(
        {"voltage": np.full(200, 5.0)}
    )
    assert all(np.isfinite(column).all() for column in table.values())
    assert np.count_nonzero(np.diff(table["status"]) > 0) > 1


def test_a_static_map_survives_a_dead_sensor_but_yields_to_a_lasting_change(method):
    learner = estimator(STATIC, method, parameters__k__aging=1e-4)
    learner.run(static_log(2, 2000))
    learner.run(static_log(0, 3000))
    assert learner.map("k").values == pytest.approx(2, abs=0.02)
    learner.run(static_log(3, 20_000))
    assert learner.map("k").values == pytest.approx(3, abs=0.05)


def test_a_first_guess_far_outside_its_sd_is_still_corrected(method):
    static, pump = estimator(STATIC, method), pump_estimator(method, initial=60, sd=2)
    static.run(static_log(20, 500))
    pump.run(pump_log(samples=10_000))
    assert static.map("k").values == pytest.approx(20, abs=0.1)
    assert error_of(pump) < 0.02


def test_no_sample_costs_unbounded_steps(method):
    learner = learned(method)
    for t in (1e9, 1e18, -1e300, 1e300):
        learner.step({"voltage": 5, "gauge": 0.3}, t)
    assert learner.health()["counters"]["steps"] == START + 3


def test_a_late_sample_is_counted_and_changes_nothing(method):
    learner = learned(method)
    last = learner.step({"voltage": 5, "gauge": 0.3})
    for t in (0, START - 5, START - 4, START - 3):
        late = learner.step({"voltage": 9, "gauge": 0.9}, t)
        assert (late.t, late.values, late.sd) == (last.t, last.values, last.sd)
    assert learner.health()["counters"]["late"] == 4


def test_a_fast_source_uses_the_reading_nearest_each_step(method):
    log = pump_log(step=0.1, samples=25_000, hold=(150, 450))
    learner = pump_estimator(method)
    learner.run(log, np.arange(25_000) / 10)
    assert learner.health()["sensors"]["gauge"]["fused"] == 2501
    assert error_of(learner) < 0.01


AMBIENT = {
    "states__ambient": {"rate": 0, "initial": 20, "sd": 5, "noise": 1e-3},
    "sensors__ambient": {"noise": 0.05},
}


@pytest.mark.parametrize("trouble", ["steady", "quantised", "garbage", "unused input"])
def test_trouble_with_an_unrelated_signal_leaves_the_map_as_it_would_be(method, trouble):
    log, random = pump_log(), np.random.default_rng(3)
    log["voltage"][2400] = np.inf
    alone = pump_estimator(method)
    alone.run(log)
    log["ambient"] = {
        "quantised": np.round(20 + np.sin(np.arange(2500) / 400), 1),
        "garbage": random.uniform(0, 40, 2500),
    }.get(trouble, random.normal(20, 0.05, 2500))
    log["spare"] = np.where(np.arange(2500) < 100, 1, np.inf if trouble == "unused input" else 1)
    learner = estimator(method=method, inputs__spare={}, **AMBIENT)
    learner.run(log)
    assert learner.map("gain").values == pytest.approx(alone.map("gain").values, rel=1e-6)


def test_a_frozen_map_is_not_touched_by_an_undo(method):
    log, learner = faulty_log("gauge is biased"), pump_estimator(method)
    learner.run(part(log, 0, START + 400))
    learner.freeze()
    before = learner.map("gain").values
    learner.run(part(log, START + 400))
    assert_array_equal(learner.map("gain").values, before)


@pytest.mark.parametrize("period", [5, None])
def test_a_value_that_is_held_between_polls_counts_once(method, period):
    log, learner = pump_log(samples=5000), estimator(method=method, sensors__gauge__period=period)
    log["gauge"] = np.repeat(log["gauge"][::5], 5)
    assert not learner.run(log)["status"][200:].any()
    assert error_of(learner) < 0.01


def test_a_source_of_changes_may_ramp_and_then_fall_silent(method):
    voltage = np.concatenate([[*np.linspace(a, b, 30), *[b] * 400] for a, b in ((3, 8), (8, 5), (5, 9))])
    log = drive(Pump(), voltage)
    sparse = log | {"voltage": np.where(np.diff(voltage, prepend=0) == 0, np.nan, voltage)}
    assert_array_equal(pump_estimator(method).run(sparse)["gain"], pump_estimator(method).run(log)["gain"])


def test_one_wild_input_does_not_stay_in_the_offset(method):
    learner, log = learned(method), rest_of(pump_log())
    log["voltage"][100] = 255
    assert rms((learner.run(log)["gain"] / log["true_gain"] - 1)[200:]) < 0.02


@pytest.mark.parametrize("start", [0, 20, 4000])
def test_a_static_map_heals_after_zeros_and_garbage(method, start):
    learner, log = estimator(STATIC, method), static_log(2, 10_000)
    log["y"][start : start + 600] = 0
    log["y"][5000:8000] = np.random.default_rng(1).uniform(0, 100, 3000)
    learner.run(log)
    assert learner.map("k").values == pytest.approx(2, abs=0.02)


def test_a_wild_first_guess_is_overruled(method):
    learner = pump_estimator(method, initial=100)
    learner.run(pump_log(samples=8000))
    assert error_of(learner) < 0.02


@pytest.mark.parametrize("fault", ["biased", "dead"])
def test_of_two_gauges_the_first_listed_does_not_win(method, fault):
    log, random = pump_log(samples=5000), np.random.default_rng(1)
    log["twin"] = log["true_level"] + random.normal(0, 2e-3, 5000)
    log["gauge"] = log["gauge"] + 0.1 if fault == "biased" else random.normal(0, 2e-3, 5000)
    learner = estimator(method=method, sensors__twin={"reads": "level", "noise": 2e-3})
    learner.run(log)
    assert learner.map("gain").visits.sum() < 5 if fault == "biased" else error_of(learner) < 0.02


def test_unix_milliseconds_from_a_fast_source_teach_nothing(method):
    learner, log = learned(method), pump_log(step=0.1, samples=2000, hold=(150, 450))
    before = learner.map("gain").values
    assert learner.run(log, 1.7e12 + 100 * np.arange(2000))["status"][-1] == 1
    assert_array_equal(learner.map("gain").values, before)
