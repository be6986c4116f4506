"""The tools that fit and predict see a log as the live estimator does."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest_sim.pump import Pump
from mapest_sim.scores import VOLTAGES, true_gain
from tests.faults import faulty_log
from tests.support import PUMP, cli, cli_json, drive, estimator, plant, pump_log, write_log

NODES = np.linspace(2, 10, 10)


def files(folder, log, text=PUMP):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return folder / "plant.toml", write_log(folder / "log.csv", log)


@pytest.mark.parametrize(
    "fault",
    ["duplicates", "late samples", "short gap", "long gap", "source restarts at zero", "input spikes"],
)
def test_the_steps_and_their_readings_are_those_of_the_live_estimator(fault):
    log, live = faulty_log(fault), estimator(sensors__gauge__gate=np.inf)
    table = live.run(log, log["t"], details=True)
    steps, health = on_steps(plant(), Batch(log["t"], log)), live.health()
    assert len(steps) == health["counters"]["steps"]
    assert len(steps.starts) == 1 + health["counters"]["restarts"]
    assert set(steps.readings[np.isfinite(steps.readings)]) == set(table["gauge.reading"])
    assert steps.driving.max() <= 10


@pytest.mark.parametrize("rows", [[700], range(700, 760)])
def test_predict_takes_an_impossible_input_as_the_live_estimator_does(tmp_path, rows):
    text, log = PUMP.replace("initial = 15 ", f"initial = {true_gain(NODES).tolist()} "), pump_log()
    clean = cli_json("predict", *files(tmp_path, log, text))["rmse"]["gauge"]
    log["voltage"][list(rows)] = 65535
    assert cli_json("predict", *files(tmp_path, log, text))["rmse"]["gauge"] == pytest.approx(clean, rel=0.05)


def test_a_value_that_is_held_between_polls_counts_once():
    log = pump_log(samples=100)
    log["gauge"] = np.repeat(log["gauge"][::5], 5)
    steps = on_steps(plant(sensors__gauge__period=5), Batch(np.arange(100.0), log))
    assert_array_equal(np.flatnonzero(np.isfinite(steps.readings)), range(0, 100, 5))


def test_identify_learns_nothing_while_learn_when_is_false(tmp_path):
    pump, voltage = Pump(), pump_log(samples=2000)["voltage"]
    bypass = (np.arange(2000) % 400 >= 300) * 1.0
    log = drive(pump, voltage * (1 - 0.5 * bypass)) | {"voltage": voltage, "bypass": bypass}
    text = PUMP.replace("sd = 5\n", 'sd = 5\nlearn_when = "bypass < 0.5"\n') + "[inputs.bypass]\n"
    fit = cli_json("identify", *files(tmp_path, log, text), "--out", tmp_path / "fit.toml")
    assert np.interp(VOLTAGES, NODES, fit["values"]["gain"]) == pytest.approx(true_gain(VOLTAGES), rel=0.02)


TWO_WAYS = """
name = "two ways"
step = 1
inputs.u = {}
sensors.y = { reads = "(up if u > 0 else down) * u", noise = 0.01 }
parameters.up = { initial = 1, sd = 2, learn_when = "0 < u < 2" }
parameters.down = { initial = 1, sd = 2, learn_when = "u < 0" }
parameters.spare = { initial = 1, sd = 2 }
"""


def test_each_parameter_has_its_own_learn_when_in_identify(tmp_path):
    u = np.random.default_rng(0).uniform(-3, 3, 500)
    log = {"u": u, "y": np.where(u > 0, 2 * np.minimum(u, 2), 3 * u)}
    values = cli_json("identify", *files(tmp_path, log, TWO_WAYS), "--out", tmp_path / "fit.toml")["values"]
    assert (values["up"], values["down"]) == pytest.approx((2, 3), rel=0.01)


def test_a_learn_when_that_is_never_true_is_named(tmp_path):
    text = PUMP.replace("sd = 5\n", 'sd = 5\nlearn_when = "voltage > 20"\n')
    result = cli("identify", *files(tmp_path, pump_log(), text), "--out", tmp_path / "fit.toml", status=2)
    assert "parameters.gain.learn_when: is never true" in result.output
