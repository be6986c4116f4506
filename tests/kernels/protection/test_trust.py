"""Lasting faults, several parts in one plant, and inputs that are known to be bad."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapest import InputError
from mapest_sim.pump import Pump
from tests.faults import LENGTH, START, faulty_log
from tests.ovens import GAINS, codes, gains, oven, rescaled
from tests.support import drive, error_of, estimator, part, plant, pump_estimator, pump_log

pytestmark = pytest.mark.parametrize("method", ["dual", "joint"])


def swapped(samples=8000, offset=0.1):
    log = pump_log(samples=samples)
    return log | {"gauge": log["gauge"] + offset * (np.arange(samples) >= START)}


def test_an_undo_leaves_an_independent_pump_alone(method):
    first = plant().data
    rate = first["states"]["level"]["rate"]
    for name in ("gain", "voltage", "level"):
        rate = rate.replace(name, f"{name}2")
    second = {
        "inputs__voltage2": {},
        "states__level2": first["states"]["level"] | {"rate": rate},
        "sensors__gauge2": {"reads": "level2", "noise": 2e-3},
        "parameters__gain2": first["parameters"]["gain"] | {"over": {"voltage2": [2, 6, 10]}},
    }
    healthy, faulty = pump_log(5, 3200), faulty_log("gauge reads zero")
    both, alone = estimator(method=method, **second), pump_estimator(method)
    both.run(
        {"voltage": healthy["voltage"], "gauge": healthy["gauge"]}
        | {f"{k}2": faulty[k] for k in ("voltage", "gauge")}
    )
    alone.run(healthy)
    assert error_of(both) < 0.005
    assert both.map("gain").visits == pytest.approx(alone.map("gain").visits)


def test_a_spare_sensor_that_never_reports_has_no_effect(method):
    log, alone = faulty_log("gauge is plugged"), pump_estimator(method)
    spared = estimator(method=method, sensors__spare={"reads": "level", "noise": 2e-3})
    for learner in (alone, spared):
        learner.run(log)
    assert spared.health()["counters"]["undone"] == alone.health()["counters"]["undone"] > 0
    assert spared.map("gain").values == pytest.approx(alone.map("gain").values, rel=1e-9)


def test_a_lasting_jump_keeps_the_map_and_its_finding(method):
    learner = pump_estimator(method)
    learner.run(swapped(30_000))
    health = learner.health()
    (jump,) = health["findings"]
    assert (jump["code"], jump["signal"], jump["value"]) == ("jump", "gauge", pytest.approx(0.1, abs=0.01))
    assert (health["status"], health["sensors"]["gauge"]["trust"]) == ("degraded", "shifted")
    assert error_of(learner) < 0.01


def test_a_jump_ends_when_the_reading_returns(method):
    learner, log = pump_estimator(method), swapped(10_000)
    log["gauge"][8000:] -= 0.1
    assert not learner.run(log)["status"][-1500:].any()
    assert codes(learner) == []
    assert error_of(learner) < 0.01


def test_an_accepted_jump_is_learned(method):
    learner, log = oven(method), rescaled(8000, START)
    learner.run(part(log, 0, 3000))
    learner.accept("probe")
    learner.run(part(log, 3000))
    assert "jump" not in codes(learner)
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.005)
    with pytest.raises(InputError, match="probe has no jump"):
        learner.accept("probe")


def test_a_map_with_aging_follows_a_jump_unasked(method):
    learner = oven(method, parameters__gain__aging=1e-4)
    learner.run(rescaled(8000, START))
    assert "jump" not in codes(learner)
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_healthy_visits_mend_a_fault_on_the_first_visit_to_a_node(method, seed):
    low, pump, learner = 2 + 0.6 * (pump_log(seed, 5000)["voltage"] - 2), Pump(seed), pump_estimator(method)
    learner.run(drive(pump, low))
    learner.run(drive(pump, [5.0] * 120) | {"voltage": np.full(120, 10.0)})
    for _ in range(8):
        learner.run(drive(pump, [*low[:1500], *[10.0] * 100]))
    assert learner.map("gain")(10) == pytest.approx(pump.gain(10), rel=0.02)


@pytest.mark.parametrize("keys", [{}, {"estimator__max_late": 3}, {"inputs__voltage__merge": "mean"}])
def test_an_input_that_is_known_to_be_bad_pauses_learning_at_once(method, keys):
    learner, log = estimator(method=method, **keys), pump_log(samples=3200)
    learner.run(part(log, 0, START))
    learner.step({"voltage": log["voltage"][START], "gauge": log["gauge"][START]}, START)
    learner.step({}, START + 0.2, bad=["voltage"])
    assert codes(learner) == ["input_bad"]
    before = learner.map("gain").values
    learner.run({"gauge": log["gauge"][START + 1 : START + LENGTH]}, np.arange(START + 1, START + LENGTH))
    assert_array_equal(learner.map("gain").values, before)
    assert learner.run(part(log, START + LENGTH))["status"][-1] == 0
    assert error_of(learner) < 0.01


def test_run_takes_bad_rows_as_step_does(method):
    log, wrong = pump_log(samples=300), np.arange(300) // 50 == 3
    stepped = pump_estimator(method)
    for k in range(300):
        stepped.step(
            {"voltage": log["voltage"][k], "gauge": log["gauge"][k]}, bad=["voltage"] * int(wrong[k])
        )
    learner = pump_estimator(method)
    assert_array_equal(learner.run(log, bad={"voltage": wrong})["status"] == 1, wrong)
    assert_array_equal(learner.map("gain").values, stepped.map("gain").values)
    with pytest.raises(InputError, match="did you mean"):
        learner.step({}, bad=["voltge"])


def test_an_error_code_is_rejected_even_without_a_gate(method):
    learner, log = estimator(method=method, sensors__gauge__gate=np.inf), pump_log()
    log["gauge"][1000:1030] = 1e30
    learner.run(log)
    assert learner.health()["sensors"]["gauge"]["rejected"] == 30
    assert error_of(learner) < 0.01
