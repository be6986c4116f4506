import numpy as np
import pytest

from mapest_sim.pump import Pump, true_gain
from mapest_sim.scores import VOLTAGES, map_error
from tests.support import cli, read_table


def test_the_vessel_settles_where_inflow_equals_outflow():
    pump = Pump(process_noise=0)
    for _ in range(3000):
        pump.advance(5)
    gain = 24 * (1 - np.exp(-2)) - 1.5
    assert pump.level == pytest.approx((5e-6 * gain / 5e-5) ** 2 / (2 * 9.81))


def test_a_seed_decides_the_log(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("sim", "--seed", seed, "--samples", 50, "--out", tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes() != (tmp_path / "c").read_bytes()
    assert list(read_table(tmp_path / "a")) == ["t", "voltage", "gauge", "true_level", "true_gain"]


@pytest.mark.slow
@pytest.mark.parametrize("pace", [["--fast"], ["--speed", 2000]])
def test_the_simulator_teaches_a_live_daemon(daemon, pace):
    cli("sim", daemon.start().path, "--samples", 2500, *pace)
    daemon.status(lambda status: status["counters"]["samples"] == 2500)
    chart = daemon.present_map()
    assert map_error(np.interp(VOLTAGES, chart["over"]["voltage"], chart["values"])) < 0.01


def test_wear_and_damage_lower_the_gain(tmp_path):
    faults = "--wear", 0.2, "--wear-over", 100, "--damage", 0.5, "--damage-from", 150, "--damage-at", 5
    cli("sim", "--samples", 400, "--out", tmp_path / "log.csv", *faults)
    log = read_table(tmp_path / "log.csv")
    left = log["true_gain"] / true_gain(log["voltage"])
    assert left[[0, 50, 149]] == pytest.approx([1, 0.9, 0.8])
    assert left[150:] == pytest.approx(0.8 * (1 - 0.5 * np.exp(-((log["voltage"][150:] - 5) ** 2))))
