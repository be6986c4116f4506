"""Every tool on every key that describes a real plant."""

import numpy as np
import pytest

from mapest.offline.fit.spikes import without_spikes
from mapest.offline.logs import Batch
from mapest.plant import Plant
from tests.offline.plants import CASES, GAIN, NOISE, STEPS, Case, T, delayed, heater, noise
from tests.support import cli, cli_json, read_table

pytestmark = pytest.mark.slow

QUICK = ("input delay, learned", "sensor lag", "max_late", "saturates", "wraps")


def cases(names, quick=QUICK):
    marked = [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]
    return pytest.mark.parametrize("name", marked)


def truth(case):
    return {f"parameters__{name}__initial": value for name, value in (case.found | {"k": GAIN}).items()}


@cases([name for name in CASES if "grid" not in name])
@pytest.mark.parametrize("method", ["standard", "dual", "joint"])
def test_replay_learns_the_plant_and_predict_goes_on_from_its_checkpoint(tmp_path, name, method):
    case = CASES[name]
    files = case.files(tmp_path, estimator__method=method)
    summary = cli_json("replay", *files, "--out", tmp_path)
    assert summary["counters"]["failures"] == summary["counters"]["late"] == 0
    assert summary["sensors"]["y"]["fused"] > 0.85 * STEPS
    if not summary["maps"]:
        assert summary["values"] == pytest.approx(summary["values"] | case.found | {"k": GAIN}, rel=0.05)
    if method == "joint":
        assert cli_json("predict", *files, "--state", tmp_path / "checkpoint")["rmse"]["y"] < 3 * case.scatter


@cases([name for name in CASES if name != "three axes"], quick=CASES)
def test_predict_with_the_true_values_misses_by_the_noise_alone(tmp_path, name):
    case = CASES[name]
    score = cli_json("predict", *case.files(tmp_path, **truth(case)), "--settle", 0)["sensors"]["y"]
    assert score["rmse"] < 1.1 * case.scatter
    assert score["rows"] > 0.9 * STEPS


@cases(CASES, quick=CASES)
def test_check_has_no_warning_and_finds_that_the_log_informs_every_parameter(tmp_path, name):
    plant, log = CASES[name].files(tmp_path)
    assert cli_json("check", plant)["warnings"] == []
    findings = cli_json("check", plant, log)
    assert findings["warnings"] == []
    assert all(found["informed"] for found in findings["log"]["parameters"].values())
    assert "k" in findings["observability"]["alone"]


@cases(CASES)
def test_identify_finds_the_true_values_and_writes_a_file_that_predicts(tmp_path, name):
    case, fitted = CASES[name], tmp_path / "fitted.toml"
    plant, log = case.files(tmp_path)
    summary = cli_json("identify", plant, log, "--out", fitted)
    for parameter, value in (case.found | {"k": GAIN}).items():
        assert np.mean(summary["values"][parameter]) == pytest.approx(value, rel=0.03)
    assert cli_json("predict", fitted, log, "--settle", 0)["rmse"]["y"] < 1.1 * case.scatter


@cases([name for name in CASES if "grid" not in name])
def test_tune_finds_the_sensors_noise(tmp_path, name):
    tuned = tmp_path / "tuned.toml"
    wrong = {} if name == "noise expression" else {"sensors__y__noise": 3 * NOISE}
    summary = cli_json("tune", *CASES[name].files(tmp_path, **wrong), "--out", tuned)
    expected = pytest.approx(NOISE, rel=0.25) if wrong else CASES[name].keys["sensors__y__noise"]
    assert Plant.load(tuned).file.sensors["y"].noise == expected
    assert summary["consistency"]["after"]["y"]["verdict"] == "consistent"


@pytest.mark.parametrize("name", ["three axes", "monotone"])
@pytest.mark.parametrize(
    "keys", [{}, {"inputs__u__delay": 0.0, "sensors__y__lag": 0.01, "estimator__max_late": 2}]
)
def test_export_gives_the_map_that_replay_published(tmp_path, name, keys):
    plant, log = CASES[name].files(tmp_path, **keys)
    cli("replay", plant, log, "--out", tmp_path)
    cli("export", plant, "--state", tmp_path / "checkpoint", "--out", tmp_path / "k.csv")
    exported, published = (read_table(tmp_path / file)["k"] for file in ("k.csv", "map_k.csv"))
    assert exported == pytest.approx(published, rel=1e-6)
    assert name != "monotone" or np.all(np.diff(exported) >= 0)


@pytest.mark.parametrize("keys", [{"states__x__rate": "(k * u - x) / 0.1"}, {"inputs__u__lag": 0.1}])
def test_every_tool_names_substeps_when_a_fixed_count_is_unstable(tmp_path, keys, caplog):
    plant, log = Case(keys, heater).files(tmp_path, estimator__substeps=2)
    (warning,) = cli_json("check", plant)["warnings"]
    assert "unstable with substeps = 2" in warning
    assert "time constant is 0.1 s" in warning
    assert "unstable with substeps = 2" in cli("predict", plant, log, status=1).stderr
    assert (
        "unstable with substeps = 2" in cli("identify", plant, log, "--out", tmp_path / "x", status=1).stderr
    )
    assert 'substeps = "auto"' in cli("tune", plant, log).stderr + caplog.text
    assert 'substeps = "auto"' in cli("replay", plant, log, "--out", tmp_path).stderr
    assert cli_json("check", Case(keys, heater).files(tmp_path, estimator__substeps=4)[0])["warnings"] == []


def test_identify_warns_when_a_fixed_count_keeps_it_from_the_true_values(tmp_path, caplog):
    keys = {"states__x__rate": "(k * u - x) / tau", "estimator__substeps": 1}
    keys["parameters__tau"] = {"grid": [0.1, 0.5, 1, 2], "min": 0.01}
    files = Case(keys, lambda: heater(tau=0.1)).files(tmp_path)
    result = cli("identify", *files, "--out", tmp_path / "fitted.toml")
    assert "unstable with substeps = 1 for some values" in result.stderr + caplog.text


def test_a_log_that_ends_within_the_dead_time_is_refused(tmp_path):
    files = Case({"inputs__u__delay": STEPS}, heater).files(tmp_path)
    assert "ends before the longest dead time" in cli("predict", *files, status=2).stderr


PULSES = 5.0 * (T % 100 == 50)


@pytest.mark.parametrize(
    ("keys", "u", "y"),
    [
        ({"sensors__y__wraps": [0, 50]}, 0 * T, (0.04 + noise()) % 50),
        ({"sensors__y__resolution": 5}, 0 * T, PULSES),
        ({"inputs__u__delay": 8, "sensors__y__delay": 4}, PULSES, delayed(PULSES, 1.2) + noise()),
        (CASES["input delay, learned"].keys, PULSES, delayed(PULSES, 0.8) + noise()),
    ],
)
def test_a_leap_that_the_plant_file_explains_is_no_spike(tmp_path, keys, u, y):
    log = Batch(T, {"u": u, "y": y})
    plain, told = (Plant.load(Case(each, heater).files(tmp_path)[0]) for each in ({}, keys))
    assert np.isnan(without_spikes(plain, log).values["y"]).any()
    assert not np.isnan(without_spikes(told, log).values["y"]).any()
