import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests import textbook
from tests.methods.test_smoothing import LINEAR, SYSTEM, linear_log
from tests.support import CONFIG, PUMP, cli, cli_json, pump_log, read_table, write_log

PLANT = CONFIG / "pump.toml"


def test_a_free_run_uses_no_reading_but_the_first(tmp_path):
    cli("replay", PLANT, write_log(tmp_path / "log.csv", pump_log()), "--out", tmp_path)
    log = pump_log(seed=1, level=1.5)

    def predict(name, *options):
        path = write_log(tmp_path / f"{name}.csv", log)
        return cli_json("predict", PLANT, path, "--out", tmp_path / name, *options)["rmse"]["gauge"]

    assert predict("prior") > 0.05
    assert predict("true", "--state", tmp_path / "checkpoint") < 0.015  # a map error of 1% is 2% of the level
    log["gauge"][1:] += 1
    assert predict("shifted", "--state", tmp_path / "checkpoint") == pytest.approx(1, abs=0.01)
    assert_array_equal(
        *(read_table(tmp_path / name / "prediction.csv")["level"] for name in ("true", "shifted"))
    )


def test_the_bands_are_the_textbooks_and_start_anew_after_a_gap(tmp_path):
    (plant := tmp_path / "plant.toml").write_text(LINEAR, encoding="utf-8")
    u, y = linear_log()
    y[0] = 1.0, 3.0
    log = {"t": 0.5 * np.r_[:300, 1000:1300], "u": u[:, 0], "p": y[:, 0], "q": y[:, 1]}
    path = write_log(tmp_path / "log.csv", {name: np.resize(column, 600) for name, column in log.items()})
    scores = cli_json("predict", plant, path, "--out", tmp_path)["sensors"]
    run = read_table(tmp_path / "prediction.csv")
    y[1:] = np.nan
    sds = textbook.kalman(**SYSTEM, inputs=u, readings=y)[1]
    assert_allclose(run["a_sd"], np.tile(np.append(np.nan, sds[1:, 0]), 2), rtol=1e-9)
    misses = (abs(run["q.predicted"] - run["q.measured"]) / run["q.innovation_sd"])[run["free"] == 1]
    assert scores["q"]["coverage"] == np.mean(misses[np.isfinite(misses)] <= 1.96) > 0.9
    assert "coverage" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_two_tanks_are_predicted_from_one_pass_over_the_first_half(tmp_path, data):
    files = CONFIG / "two_tanks.toml", data / "two_tanks" / "Tank2.csv"
    cli("replay", *files, "--rows", ":3750", "--out", tmp_path)
    assert (
        cli_json("predict", *files, "--rows", "3750:", "--state", tmp_path / "checkpoint")["rmse"]["y2"]
        <= 0.17
    )


def test_predict_takes_another_method_than_the_files(tmp_path):
    plant, log = tmp_path / "plant.toml", write_log(tmp_path / "log.csv", pump_log())
    plant.write_text(PUMP.replace('method = "dual"', 'method = "standard"'), encoding="utf-8")
    cli("replay", plant, log, "--method", "joint", "--out", tmp_path)
    options = "--state", tmp_path / "checkpoint", "--method"
    assert cli_json("predict", plant, log, *options, "joint")["rmse"]["gauge"] < 0.015
    assert "joint" in cli("predict", plant, log, *options, "jiont", status=2).output
