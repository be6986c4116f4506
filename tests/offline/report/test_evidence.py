import numpy as np
import pytest

from mapest import Estimator
from mapest.methods.pauses import pauses
from mapest.offline.logs import Log
from mapest.offline.report import evidence
from tests.rigs import MAPS, rig_text
from tests.support import CONFIG, PUMP, cli, cli_json, plant, pump_estimator, pump_log, rms, write_log


@pytest.mark.parametrize("method", ["dual", "joint"])
@pytest.mark.parametrize("numbers", [evidence.NUMBERS, 1])
def test_the_evidence_shows_the_true_curve_where_the_map_cannot(tmp_path, monkeypatch, method, numbers):
    monkeypatch.setattr(evidence, "NUMBERS", numbers)
    log, straight = pump_log(), plant(PUMP, method, parameters__gain__over__voltage=[2, 10])
    (estimator := Estimator(straight)).run(log)
    file = Log(write_log(tmp_path / "log.csv", log), straight)
    found = evidence.gather(straight, estimator.method.memory(), file)["gain"]["voltage"]
    order = np.argsort(log["voltage"])
    true = np.interp(found.place, log["voltage"][order], log["true_gain"][order])
    assert rms(found.map_value + found.miss - true) < 0.2 * rms(found.map_value - true)


def test_pauses_are_timed_by_their_cause():
    log, estimator = pump_log(), pump_estimator(learn_when="voltage < 9")
    log["voltage"] = np.minimum(log["voltage"], 8.9)[:100]
    log["voltage"][40:60] = 9.5
    estimator.run({"voltage": log["voltage"]} | {"gauge": log["gauge"][:100]})
    ((cause, seconds), *_) = pauses(estimator.method)["causes"].items()
    assert "learn_when of gain was false" in cause
    assert seconds == 21  # the reading after the last such input tells about it too


def test_a_report_says_how_long_learning_paused_and_counts_the_rows_used(tmp_path):
    log = pump_log() | {"t": np.arange(2500.0)}
    log["voltage"][1800:1900], log["t"][[500, 900]] = np.inf, [495, 895]
    file = write_log(tmp_path / "log.csv", log)
    summary = cli_json("replay", CONFIG / "pump.toml", file, "--out", tmp_path, "--rows", ":2400")
    assert summary["paused"]["causes"]["input voltage was invalid or not known"] == 101
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{summary['rows_used']:,} of 2,500 rows used" in text
    assert summary["rows_used"] == 2400 - summary["counters"]["late"]
    assert "101 s as input voltage" in text
    assert "what the readings say" in text


def test_a_clean_log_has_no_pause():
    (estimator := pump_estimator()).run(pump_log())
    assert pauses(estimator.method) == {"seconds": 0, "causes": {}}


@pytest.mark.parametrize(("command", "out"), [("replay", ""), ("predict", ""), ("identify", "fit.toml")])
def test_a_plant_without_states_gets_evidence_on_each_axis_and_no_word_of_states(tmp_path, command, out):
    random = np.random.default_rng(1)
    log = {name: random.uniform(1, 2, 400) for name in ("a", "b", "c", "d", "angle")}
    log |= {"y": log["a"] + random.normal(0, 0.1, 400), "heat": log["a"] + random.normal(0, 0.1, 400)}
    log["t"] = np.arange(400) + 1e5 * (np.arange(400) > 200)
    (tmp_path / "rig.toml").write_text(rig_text(MAPS["three axes"]))
    cli(command, tmp_path / "rig.toml", write_log(tmp_path / "log.csv", log), "--out", tmp_path / out)
    text = (tmp_path / "report.html").read_text(encoding="utf-8").split("<body")[1]
    assert "Evidence for k" in text
    assert "400 of 400 rows used" in text
    assert "states" not in text
