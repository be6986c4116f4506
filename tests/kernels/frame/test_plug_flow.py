"""Dead times that vary with flow, against a line that is simulated in 500 ticks per step."""

import numpy as np
import pytest
import tomlkit
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from mapest.offline.commission.proposals import times
from mapest.offline.fit.model import Model
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from tests.support import cli, cli_json, estimator, part, plant, rms, write_log

HEATER = """
name = "heater"
step = 2
constants.volume = 60
inputs.u = {}
inputs.flow = {}
states.x = { rate = "(k * u - x) / 20", initial = 0, sd = 1, noise = 1e-4 }
sensors.y = { reads = "x", noise = 0.01 }
parameters.k = { initial = 1.5, sd = 1 }
"""
STEP, STEPS, TICKS, GAIN, NOISE = 2.0, 1200, 500, 2.0, 0.01
T = STEP * np.arange(STEPS)
U, FLOW = (
    np.repeat(np.random.default_rng(hold).uniform(low, high, STEPS // hold), hold)
    for hold, low, high in ((12, 0, 1), (20, 2, 10))
)
INPUT, SENSOR = "inputs__u", "sensors__y"
places = pytest.mark.parametrize("place", [INPUT, SENSOR])


def keys(place, delay="volume / flow", most=40, **others):
    return {f"{place}__delay": delay, f"{place}__max_delay": most} | others


def heater(place, flow=FLOW, most=40):
    """A log, and the true state. A line of 60 litres lies before the heater or before its sensor."""
    tick, ticks = STEP / TICKS, np.arange(STEPS * TICKS)
    passed = np.append(0, np.cumsum(np.repeat(flow, TICKS) * tick))[:-1]
    entered = np.maximum(np.interp(passed - 60, passed, ticks), ticks - most / tick)
    u, kept = np.repeat(U, TICKS), np.exp(-tick / 20)
    x = lfilter([0, 1 - kept], [1, -kept], GAIN * (u[entered.astype(int)] if place == INPUT else u))
    y = (np.interp(entered, ticks, x) if place == SENSOR else x)[::TICKS]
    return {"u": U, "flow": flow, "y": y + np.random.default_rng(1).normal(0, NOISE, STEPS)}, x[::TICKS]


def assert_right(table, x):
    """Over the last 500 steps."""
    assert table["k"][-1] == pytest.approx(GAIN, rel=1e-3)
    assert rms((table["x"] - x)[-500:]) < 0.2 * NOISE
    assert not table["status"][-500:].any()


@places
@pytest.mark.parametrize("method", ["standard", "dual", "joint"])
def test_the_gain_and_the_present_state_are_right_behind_a_line(place, method):
    (log, x), learner = heater(place), estimator(HEATER, method, **keys(place))
    assert_right(learner.run(log, T), x)
    assert learner.health()["findings"] == []


def test_a_bank_takes_it_on_an_input():
    log, grid = heater(INPUT)[0], {"from": 1, "to": 3, "nodes": 21}
    table = estimator(HEATER, "bank", **keys(INPUT, parameters__k__grid=grid)).run(log, T)
    assert table["k"][-1] == pytest.approx(GAIN, rel=2e-3)


@places
@pytest.mark.parametrize(("delay", "seconds"), [("volume / 10", 6), ("volume / 8", 7.5), ("2 * volume", 40)])
def test_a_constant_expression_is_the_plain_dead_time(place, delay, seconds):
    log = heater(place, np.full(STEPS, 60 / seconds))[0]
    plain = estimator(HEATER, **keys(place, seconds, None)).run(log, T)
    assert_allclose(estimator(HEATER, **keys(place, delay)).run(log, T)["k"][-1], plain["k"][-1], rtol=1e-5)


@places
def test_a_line_that_stands_still_delays_by_max_delay(place):
    log, x = heater(place, np.where(np.arange(STEPS) % 200 // 40 == 2, 0.0, FLOW))
    assert_right(estimator(HEATER, **keys(place)).run(log, T), x)


@places
def test_the_flow_may_come_from_a_table_and_counts_before_its_own_lag(place):
    pump = {"initial": [0, 20], "sd": 0, "over": {"flow": [0, 10]}}
    others = {"parameters__pump": pump, "expressions__litres": "pump / 2", "inputs__flow__lag": 30}
    log, x = heater(place)
    assert_right(estimator(HEATER, **keys(place, "volume / litres", **others)).run(log, T), x)


@places
def test_a_flow_that_is_sent_late_and_only_when_it_changes_counts_at_its_own_time(place):
    (log, x), learner = heater(place), estimator(HEATER, **keys(place, estimator__max_late=16))
    learner.step({"flow": FLOW[0]}, 0.0)
    for k in range(STEPS):
        last = learner.step({"u": U[k], "y": log["y"][k]}, T[k])
        if k % 20 == 7:
            learner.step({"flow": FLOW[k - 7]}, T[k - 7])
    in_order = estimator(HEATER, **keys(place)).run(log, T)
    assert last.values["k"] == pytest.approx(in_order["k"][-1], rel=1e-5)
    assert last.values["x"] == pytest.approx(x[-1], abs=0.3 * NOISE)
    assert learner.health()["sensors"]["y"]["rejected"] == 0


@places
def test_it_goes_on_after_a_restart_and_after_a_gap(place, tmp_path):
    (log, x), (before, after) = heater(place), (estimator(HEATER, **keys(place)) for _ in range(2))
    before.run(part(log, 0, 200), T[:200])
    before.save(tmp_path / "saved")
    after.restore(tmp_path / "saved")
    after.run(part(log, 200, 400), T[200:400])
    assert_right(after.run(part(log, 500), T[500:] + 1e6), x[500:])


@places
def test_its_volume_and_its_limit_are_retuned_live(place):
    known = {"parameters__k": {"initial": GAIN, "sd": 0}}
    (log, x), learner = heater(place), estimator(HEATER, **keys(place, most=9, constants__volume=50, **known))
    learner.run(part(log, 0, 40), T[:40])
    learner.retune(plant(HEATER, **keys(place, **known)))
    assert_right(learner.run(part(log, 40), T[40:]), x[40:])


@places
def test_nothing_is_learned_while_the_flow_is_not_known(place):
    log = heater(place)[0] | {"flow": np.full(STEPS, np.nan)}
    assert estimator(HEATER, **keys(place)).run(log, T)["k"][-1] == pytest.approx(1.5)


@places
@pytest.mark.slow
def test_a_simulation_predicts_every_reading_down_to_its_noise(place):
    log, known = heater(place)[0], plant(HEATER, **keys(place))
    model = Model(known, on_steps(known, Batch(T + 1e6 * (np.arange(STEPS) >= 600), log)))
    errors = model.filtered(np.array([0.0, GAIN])).predicted[0] - log["y"]
    assert rms(errors[np.r_[60:600, 660:STEPS]]) < 1.05 * NOISE


@places
@pytest.mark.slow
def test_the_offline_commands_take_it(place, tmp_path):
    known, path = plant(HEATER, **keys(place)), tmp_path / "heater.toml"
    path.write_text(tomlkit.dumps(known.data))
    log = write_log(tmp_path / "log.csv", {"t": T} | heater(place)[0])
    cli("check", path, log)
    cli("identify", path, log, "--out", tmp_path / "fitted.toml")
    fitted = plant((tmp_path / "fitted.toml").read_text())
    assert fitted.plain["k"].initial == pytest.approx(GAIN, rel=1e-3)
    assert cli_json("predict", tmp_path / "fitted.toml", log)["rmse"]["y"] < 1.1 * NOISE
    assert f"a dead time on {place[-1]}" not in [edit.what for edit in times(known, STEPS)]
