import numpy as np
import pytest

from benchmarks.reference import final_error, parked_log, worn_log
from mapest_sim.pump import Pump
from mapest_sim.scores import VOLTAGES, map_error
from tests.support import part, pump_estimator, pump_log

pytestmark = pytest.mark.parametrize("method", ["dual", "joint"])


def test_with_aging_the_map_follows_wear(method):
    log = worn_log(0)
    assert final_error(method, log, 0.9, aging=0.003) < 1
    assert final_error(method, log, 0.9, aging=0.003, nodes=3, interpolant="cubic") < 1
    assert final_error(method, log, 0.9) > 4


def test_a_parked_plant_keeps_its_map_while_the_unvisited_bands_widen(method):
    log, learner = parked_log(0), pump_estimator(method, aging=0.003)
    learner.run(log)
    chart = learner.map("gain")
    assert map_error(chart(VOLTAGES)) < 0.01
    assert chart.sd(log["voltage"][-1]) < 0.15
    assert chart.node_sd[0] == pytest.approx(0.003 * np.sqrt(300_000), rel=0.02)


def test_noise_on_a_parked_input_does_not_tilt_the_map(method):
    log, learner = parked_log(1), pump_estimator(method)
    log["voltage"][2500:] += np.random.default_rng(5).normal(0, 0.04, 300_000)
    learner.run(log)
    assert map_error(learner.map("gain")(VOLTAGES)) < 0.006


def test_no_variance_grows_past_its_initial_value(method):
    learner = pump_estimator(method, aging=1, curvature_sd=1)
    initial = learner.map("gain").node_sd
    learner.run(pump_log())
    learner.run({"voltage": np.repeat(np.linspace(0, 12, 40), 200)})
    assert np.all(learner.map("gain").node_sd <= initial * (1 + 1e-12))
    assert np.linalg.eigvalsh(learner.method.memory().covariance).min() > 0


def test_local_damage_is_found_measured_and_raises_the_alarm(method, tmp_path):
    log = pump_log(samples=12_000, damage=0.15, damage_from=4000, damage_at=6.4)
    learner = pump_estimator(method, aging=0.01, wear_alarm=3)
    learner.run(part(log, 0, 2500))
    assert learner.map("gain").wear is None
    learner.set_baseline()
    learner.run(part(log, 2500, 4000))
    assert learner.map("gain").wear["percent"] < 1.5
    assert not learner.health()["reasons"]

    learner.run(part(log, 4000))
    wear = learner.map("gain").wear
    assert (
        map_error(
            learner.map("gain")(VOLTAGES), Pump(damage=0.15, damage_from=0, damage_at=6.4).gain(VOLTAGES)
        )
        < 0.015
    )
    assert wear["peak_at"]["voltage"] == pytest.approx(6.44, abs=0.01)
    assert wear["peak_percent"] == pytest.approx(-17, abs=3)
    assert wear["sigmas"] > 5
    assert any("wear alarm" in reason for reason in learner.health()["reasons"])
    learner.save(tmp_path / "checkpoint")
    restored = pump_estimator(method, aging=0.01, wear_alarm=3)
    restored.restore(tmp_path / "checkpoint")
    assert restored.map("gain").wear == wear


def test_learning_a_node_for_the_first_time_is_not_wear(method):
    log, learner = pump_log(), pump_estimator(method)
    learner.run(part(log, 0, 200))
    learner.set_baseline("gain")
    learner.run(part(log, 200))
    assert learner.map("gain").wear["percent"] < 3
