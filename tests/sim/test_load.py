"""The pump of `mapest sim` as a loop in production."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mapest_sim.parts import LOAD_SHAPES
from tests.support import CONFIG, cli, pump_log, read_table, rms


def simulated(folder, *flags):
    cli("sim", "--out", folder / "log.csv", *flags)
    return read_table(folder / "log.csv")


@pytest.mark.parametrize("shape", LOAD_SHAPES)
def test_the_load_has_its_size_and_memory_and_fills_the_vessel(shape):
    wide = {"samples": 10_000, "area": 1e4, "process_noise": 0}  # the outflow is the same with and without
    log = pump_log(inflow=3, inflow_memory=20, inflow_shape=shape, **wide)
    load, gained = log["true_load"], 1e10 * np.diff(log["true_level"] - pump_log(**wide)["true_level"])
    assert rms(load) == pytest.approx(3, rel=0.1)
    assert np.corrcoef(load[20:], load[:-20])[0, 1] == pytest.approx(1 if shape == "cycle" else 0.37, abs=0.1)
    assert (np.mean(np.diff(load) == 0) > 0.9) == (shape == "steps")
    assert rms(gained - (load[1:] + load[:-1]) / 2) < 0.4


def test_the_load_has_two_names(tmp_path):
    expected = pump_log(samples=50, inflow=3, inflow_memory=20, inflow_shape="cycle")["gauge"]
    for flag in ("--load", "--inflow"):
        log = simulated(tmp_path, "--samples", 50, flag, 3, f"{flag}-memory", 20, "--load-shape", "cycle")
        assert log["gauge"].tolist() == expected.tolist()


@pytest.mark.parametrize("flags", [[], ["--input-delay", 60], ["--area", 0.001]])
def test_the_loop_takes_its_set_points_in_turn(tmp_path, flags):
    turns = "--setpoint", 0.15, "--setpoint", 0.3, "--setpoint-every", 1200
    log = simulated(tmp_path, "--samples", 3600, *turns, *flags)
    assert log["true_setpoint"].tolist() == np.repeat([0.15, 0.3, 0.15], 1200).tolist()
    assert_allclose(log["true_level"][1199::1200], [0.15, 0.3, 0.15], atol=0.004)


def test_the_voltage_moves_against_the_load(tmp_path):
    log = simulated(tmp_path, "--setpoint", 0.25, "--load", 8, "--load-memory", 2000, "--load-shape", "cycle")
    assert rms(log["true_level"][500:] - 0.25) < 0.015
    assert np.corrcoef(log["voltage"][500:], log["true_load"][500:])[0, 1] < -0.9


@pytest.mark.parametrize(
    "words",
    [
        ["--load", -1],
        ["--load-shape", "square"],
        ["--setpoint", "nan"],
        ["--setpoint-every", 10],
        *(
            [*words, CONFIG / "loop.toml"]
            for words in (["--load", 1], ["--inflow", 1], ["--load-shape", "steps"], ["--setpoint", 0.2])
        ),
    ],
)
def test_a_wrong_option_is_refused_by_name(tmp_path, words):
    assert words[0] in cli("sim", "--out", tmp_path / "log.csv", *words, status=2).stderr
