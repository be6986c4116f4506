"""The estimate is within its band, or the estimator says that it is not. `make honesty` has the whole
table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.honesty import PLANTS, score
from mapest_sim.curves import on_nodes, tanh_gain
from tests.support import estimator, part, plant, pump_estimator, pump_log

both = pytest.mark.parametrize("method", ["dual", "joint"])
CURVE = on_nodes(tanh_gain, np.linspace(2, 10, 10))


def log_of(seed=0, samples=6000, **flaws):
    return pump_log(seed, samples, **{"curve": CURVE} | flaws)


def after(method, seed=0, **flaws):
    learner = pump_estimator(method)
    learner.run(log_of(seed, **flaws))
    return learner


def findings(learner):
    return {finding["code"]: finding for finding in learner.health()["findings"]}


@both
@pytest.mark.parametrize("name", ["pump", "thermal"])
@pytest.mark.parametrize("row", ["right model", "sensor noise x10", "sensor noise x30", "process noise x10"])
def test_the_band_holds_the_truth_whatever_the_white_noise(method, name, row):
    result = score(PLANTS[name], row, range(5), [method])[method]
    assert 0.4 < result.z < 1.6
    assert result.poor == 0


@both
def test_a_right_file_gives_the_numbers_that_it_gives_without_adapting(method):
    log, learner = log_of(), pump_estimator(method)
    assert learner.health()["fit"] == "unknown"
    assert_array_equal(
        learner.run(log)["gain"], estimator(method=method, estimator__adapt=False).run(log)["gain"]
    )
    assert (learner.health()["fit"], findings(learner)) == ("good", {})


@both
@pytest.mark.parametrize(
    ("flaws", "code", "signal", "value"),
    [
        ({"gauge_noise": 0.02}, "noise", "gauge", pytest.approx(0.02, rel=0.15)),
        ({"input_delay": 1}, "delay", "voltage", pytest.approx(1, abs=1)),
        ({"input_delay": 5}, "delay", "voltage", pytest.approx(5, abs=1)),
        ({"gauge_lag": 4}, "lag", "voltage", pytest.approx(4, abs=1.5)),
    ],
)
def test_a_finding_names_the_cause_and_its_size(method, flaws, code, signal, value):
    learner = after(method, **flaws)
    assert (findings(learner)[code]["signal"], findings(learner)[code]["value"]) == (signal, value)
    assert learner.health()["fit"] == ("poor" if code in ("delay", "lag") else "good")


@both
def test_more_process_noise_than_the_file_says_is_a_disturbance_of_that_state(method):
    learner = after(method, process_noise=1e-3)
    found = learner.health()["disturbances"]["gauge"]
    assert (found["kind"], found["place"]) == ("rate", "level")
    assert (learner.health()["fit"], list(findings(learner))) == ("good", ["disturbance"])


@both
def test_backlash_is_named(method):
    assert findings(after(method, backlash=0.3))["backlash"]["signal"] == "voltage"


def test_too_few_nodes_are_a_note_and_are_taken_for_no_other_cause():
    learner = pump_estimator("joint", over={"voltage": [2, 6, 10]})
    learner.run(log_of())
    assert learner.health()["fit"] == "good"
    assert findings(learner)["nodes"]["signal"] == "gain"
    assert 0.5 < findings(learner)["nodes"]["value"] < 1


def test_errors_that_follow_an_input_which_the_equations_lack_are_named():
    text = """
    name = "static"
    step = 1
    inputs = { u = {}, heat = {} }
    sensors.y = { reads = "k * u", noise = 0.1 }
    parameters.k = { initial = 2, sd = 0.5, over.u = [1, 2, 3] }
    """
    u, heat, noise = np.random.default_rng(0).uniform(1, 3, (3, 3000))
    learner = estimator(text, "joint")
    learner.run({"u": u, "heat": heat, "y": 2 * u + 0.2 * heat + 0.15 * noise})
    assert findings(learner)["follows"]["signal"] == "heat"


@both
def test_adding_the_key_that_a_finding_names_makes_the_fit_good(method):
    log, learner = log_of(input_delay=3), estimator(method=method, inputs__voltage__delay=0.0)
    learner.run(part(log, 0, 3000))
    learner.retune(plant(method=method, inputs__voltage__delay=round(findings(learner)["delay"]["value"])))
    assert learner.health()["fit"] == "unknown"
    learner.reset()
    learner.run(part(log, 3000))
    assert learner.health()["fit"] == "good"


@both
def test_spikes_are_not_taken_for_noise(method):
    log, learner = log_of(), pump_estimator(method)
    log["gauge"][200::97] += 0.5
    learner.run(log)
    assert learner.health()["sensors"]["gauge"]["noise"] == pytest.approx(2e-3, rel=0.25)


@both
def test_the_files_noise_is_a_floor_that_acts_at_once(method):
    learner = after(method, gauge_noise=6e-3)
    learned = learner.health()["sensors"]["gauge"]["noise"]
    for stated, in_force in ((1e-3, learned), (0.05, 0.05), (1e-3, 1e-3)):
        learner.retune(plant(method=method, sensors__gauge__noise=stated))
        assert learner.health()["sensors"]["gauge"]["noise"] == pytest.approx(in_force)


@both
def test_a_checkpoint_keeps_the_noise_level_the_disturbance_and_the_bands(method, tmp_path):
    learner, restored = after(method, inflow=6, gauge_noise=6e-3, process_noise=1e-3), pump_estimator(method)
    learner.save(tmp_path / "saved")
    restored.restore(tmp_path / "saved")
    for code in ("noise", "disturbance"):
        assert findings(restored)[code] == pytest.approx(findings(learner)[code] | {"since": None})
    assert_allclose(restored.map("gain").node_sd, learner.map("gain").node_sd)
    restored.reset()
    assert findings(restored) == {}


@both
def test_a_slow_disturbance_raises_no_wear_alarm_but_wear_does(method):
    for flaws, alarm in (({"inflow": 3}, False), ({"wear": 0.2, "wear_from": 6000, "wear_over": 3000}, True)):
        log, learner = log_of(1, 18_000, **flaws), pump_estimator(method, wear_alarm=0.5)
        learner.run(part(log, 0, 6000))
        learner.set_baseline()
        learner.run(part(log, 6000))
        assert learner.map("gain").wear["alarm"] == alarm
