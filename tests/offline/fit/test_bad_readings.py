import numpy as np
import pytest
from scipy import signal

from mapest.offline.fit.spikes import without_spikes
from mapest.offline.logs import Batch
from mapest.plant import Plant
from tests.support import cli, cli_json, write_log

LAG = """
name = "lag"
step = 1
inputs.u = {}
states.x = { next = "0.9 * x + b * u", initial = 0, sd = 1, noise = 1e-4 }
sensors.x.noise = 0.002
parameters.b = { initial = 0.2, sd = 1 }
"""


def lag_log(pole=0.9, hold=100):
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(1, 2, 1200 // hold), hold)
    return {"u": u, "x": signal.lfilter([0, 1 - pole], [1, -pole], u) + random.normal(0, 0.002, 1200)}


def files(folder, log, text=LAG):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return folder / "plant.toml", write_log(folder / "log.csv", log)


def left_out(folder, log):
    plant = Plant.load(files(folder, log)[0])
    return np.flatnonzero(np.isnan(without_spikes(plant, Batch(np.arange(1200.0), log)).values["x"])).tolist()


@pytest.mark.parametrize("value", [0, -9999])
@pytest.mark.parametrize("rows", [range(350, 351), range(499, 502), range(340, 390), range(1190, 1200)])
def test_a_burst_of_false_readings_is_left_out_and_nothing_else(tmp_path, rows, value):
    log = lag_log()
    log["x"][rows] = value
    assert left_out(tmp_path, log) == list(rows)


@pytest.mark.parametrize("pole", [0, 0.1, 0.5, 0.9])
def test_a_fast_response_to_pulses_is_kept(tmp_path, pole):
    u = np.isin(np.arange(1200) % 100, [20, 50, 51, *range(70, 80)]) * 1.0
    assert left_out(tmp_path, {"u": u, "x": signal.lfilter([0, 1 - pole], [1, -pole], u)}) == []


def test_the_fit_survives_a_burst_and_a_long_dropout_of_the_input(tmp_path):
    log = lag_log()
    log["x"][150:160], log["u"][450:850] = -9999, np.nan
    fit = cli_json("identify", *files(tmp_path, log), "--out", tmp_path / "fit.toml")
    assert fit["values"]["b"] == pytest.approx(0.1, rel=1e-3)


def test_rows_further_apart_than_max_gap_are_refused(tmp_path):
    log = {"t": 400.0 * np.arange(1200)} | lag_log()
    assert "max_gap" in cli("predict", *files(tmp_path, log), "--time-unit", "s", status=2).output


def test_tuning_needs_evidence(tmp_path):
    log = {name: column[:5] for name, column in lag_log().items()}
    assert "tuning needs 30" in cli("tune", *files(tmp_path, log), status=2).output


def test_check_does_not_blame_the_log_for_a_model_that_is_astray(tmp_path):
    text = LAG.replace("0.9 * x", "0.999 * x").replace(", noise = 1e-4", "")
    output = cli("check", *files(tmp_path, lag_log(), text)).output
    assert "may say far more" in output
    assert "says little" not in output
    assert cli_json("check", *files(tmp_path, lag_log()))["log"]["misfit"] == pytest.approx(1, abs=0.1)
