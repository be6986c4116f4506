import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from mapest_sim.curves import on_nodes, tanh_gain
from mapest_sim.imperfections import NUMBERS
from mapest_sim.pump import AREA, Pump, true_gain
from tests.support import CONFIG, cli, drive, pump_log, read_table

QUIET = {"process_noise": 0, "gauge_noise": 0}
VOLTS = np.repeat([3.0, 9.0, 8.9, 4.0, 7.0], 8)


def exact(step=1.0, input_delay=0, input_lag=0, gauge_delay=0, gauge_lag=0, area=AREA):
    """The gauge under VOLTS, from a general solver."""

    def rates(t, x):
        command = VOLTS[min(max(int((t - input_delay) // step), 0), len(VOLTS) - 1)]
        volts = np.clip(x[1], 0, 12) if input_lag else command
        rise = (1e-6 * true_gain(volts) * volts - 5e-5 * np.sqrt(19.62 * abs(x[0]))) / area
        return rise, (command - x[1]) / (input_lag or 1), (x[0] - x[2]) / (gauge_lag or 1)

    t = step * np.arange(len(VOLTS))
    course = solve_ivp(rates, (0, t[-1]), [0.3, VOLTS[0], 0.3], dense_output=True, rtol=1e-9, atol=1e-11)
    return course.sol(np.maximum(t - gauge_delay, 0))[2 if gauge_lag else 0]


def errors(**fields):
    log = pump_log(samples=6000, **fields)
    return log["gauge"] - log["true_level"]


def correlation(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


@pytest.mark.parametrize(
    "fields",
    [
        {"input_delay": 3},
        {"input_delay": 2.6},
        {"input_delay": 0.3, "step": 0.1},
        {"input_lag": 4},
        {"input_lag": 0.05, "input_delay": 0.9},
        {"gauge_delay": 2.6},
        {"gauge_lag": 4},
        {"gauge_lag": 0.05},
        {"area": 1.1 * AREA},
        {"input_delay": 1.3, "input_lag": 2, "gauge_delay": 0.4, "gauge_lag": 3, "step": 2},
    ],
    ids=str,
)
def test_dead_time_lag_and_area_follow_the_differential_equations(fields):
    assert_allclose(drive(Pump(**QUIET, **fields), VOLTS)["gauge"], exact(**fields), atol=1e-5, rtol=0)


def test_a_dead_time_of_thousands_of_steps_shifts_the_log():
    clean = pump_log(gauge_noise=0)
    late = pump_log(gauge_noise=0, gauge_delay=2000)["gauge"]
    assert_allclose(late, np.r_[[0.3] * 2000, clean["gauge"][:500]], rtol=1e-12)
    shifted = np.r_[[clean["voltage"][0]] * 2000, clean["voltage"][:500]]
    assert_array_equal(
        drive(Pump(input_delay=2000), clean["voltage"])["gauge"], drive(Pump(), shifted)["gauge"]
    )


def test_the_level_walks_at_random_within_a_step_too():
    log = drive(Pump(gauge_noise=0, process_noise=1e-3, gauge_delay=0.5), [6.0] * 4000)
    assert np.std((log["gauge"] - log["true_level"])[1000:]) == pytest.approx(1e-3 * 0.5**0.5, rel=0.05)


def test_backlash_keeps_the_pump_half_its_width_behind():
    acting = np.repeat([3.0, 8.8, 8.8, 4.2, 6.8], 8)
    assert_allclose(drive(Pump(backlash=0.4), VOLTS)["gauge"], drive(Pump(), acting)["gauge"], rtol=1e-12)


def test_correlated_noise_keeps_its_size():
    noise = errors(gauge_noise=0.02, gauge_correlation=0.9)
    assert np.std(noise) == pytest.approx(0.02, rel=0.1)
    assert correlation(noise, 1) == pytest.approx(0.9, abs=0.02)


def test_relative_noise_adds_a_share_of_the_level():
    share = (errors(relative_noise=0.02) - errors()) / pump_log(samples=6000)["true_level"]
    assert np.std(share) == pytest.approx(0.02, rel=0.05)


def test_voltage_noise_is_in_the_log_alone():
    log, clean = pump_log(voltage_noise=0.3), pump_log()
    assert np.std(log["voltage"] - clean["voltage"]) == pytest.approx(0.3, rel=0.05)
    assert_array_equal(log["true_voltage"], clean["voltage"])
    assert_array_equal(log["gauge"], clean["gauge"])


@pytest.mark.parametrize("memory", [0.05, 10])
def test_the_unmeasured_inflow_has_its_size_and_memory(memory):
    wide = {"area": 1e4, "process_noise": 0}  # the level hardly moves, so the outflow is the same in both
    levels = [
        pump_log(samples=10_000, inflow=sd, inflow_memory=memory, **wide)["true_level"] for sd in (3, 0)
    ]
    inflow = 1e10 * np.diff(levels[0] - levels[1])
    variance_of_mean = 2 * memory * (1 - memory * (1 - np.exp(-1 / memory)))
    assert np.std(inflow) == pytest.approx(3 * variance_of_mean**0.5, rel=0.07)
    assert correlation(inflow, 10) == pytest.approx(np.exp(-10 / memory), abs=0.07)


def test_a_coarse_gauge_rounds_clips_and_holds():
    fine = pump_log()["gauge"]
    assert_allclose(pump_log(resolution=0.01)["gauge"], np.round(fine, 2))
    assert_array_equal(pump_log(saturates=(0.2, 0.3))["gauge"], np.clip(fine, 0.2, 0.3))
    held = [fine[0]]
    for reading in fine[1:]:
        held.append(reading if abs(reading - held[-1]) >= 0.01 else held[-1])
    assert_array_equal(pump_log(deadband=0.01)["gauge"], held)


def test_an_imperfection_leaves_the_other_random_streams_alone():
    assert_allclose(errors(inflow=3, input_delay=2.6, input_lag=0.1, voltage_noise=1), errors(), atol=1e-15)
    gauge = {"gauge_delay": 0.4, "gauge_lag": 2, "gauge_correlation": 0.5, "relative_noise": 0.1}
    others = {"inflow": 3, "voltage_noise": 0.3}
    for name in ("true_level", "voltage"):
        assert_array_equal(pump_log(**gauge, **others)[name], pump_log(**others)[name])


def test_the_pump_takes_another_curve():
    nodes, volts = np.linspace(2, 10, 10), np.linspace(2, 10, 97)
    assert_allclose(tanh_gain(volts), 17 + 4 * np.tanh((volts - 5) / 2) - 0.02 * volts**2)
    assert_allclose(on_nodes(tanh_gain, nodes)(volts), np.interp(volts, nodes, tanh_gain(nodes)))
    settled = drive(Pump(curve=tanh_gain, **QUIET), [5.0] * 3000)["gauge"][-1]
    assert settled == pytest.approx((5e-6 * 16.5 / 5e-5) ** 2 / 19.62)


def test_each_option_sets_its_field(tmp_path):
    fields = {name: 0.011 + 0.001 * i for i, name in enumerate(NUMBERS)}
    flags = [word for name, value in fields.items() for word in (f"--{name.replace('_', '-')}", value)]
    flags += ["--saturates", 0.1, 0.4, "--curve", "tanh", "--curve-nodes", 3]
    cli("sim", "--samples", 200, "--out", tmp_path / "log.csv", *flags)
    expected = pump_log(samples=200, saturates=(0.1, 0.4), curve=on_nodes(tanh_gain, [2, 6, 10]), **fields)
    for name, column in expected.items():
        assert_array_equal(read_table(tmp_path / "log.csv")[name], column)


@pytest.mark.parametrize(
    "words",
    [
        ["--input-delay", -1],
        ["--gauge-lag", "nan"],
        ["--area", 0],
        ["--saturates", 1, 0],
        ["--backlash", 1, CONFIG / "loop.toml"],
    ],
)
def test_a_wrong_option_is_refused_by_name(tmp_path, words):
    assert words[0] in cli("sim", "--out", tmp_path / "log.csv", *words, status=2).stderr
