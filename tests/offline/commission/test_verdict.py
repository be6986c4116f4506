"""The verdict of `mapest commission` with its reasons, and how the budget is spent."""

import json
import logging
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from mapest.offline.commission import fits
from mapest.offline.commission.commission import commission
from mapest.offline.commission.linear import arx_errors, responds
from mapest.offline.commission.patterns import worded
from mapest.offline.fit.refine import Problem
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.plant import Plant
from tests.offline.commission.test_commission import ROUGH, kept, valve
from tests.smooth import smoothly_driven
from tests.support import cli

VALVE = ROUGH.replace('inputs.heat = { unit = "C" }\n', "")
TANK = """
name = "tank"
step = 1
inputs.u = {}
states.x = { rate = "(gain * u - x) / 2", sd = 1, noise = 0.002 }
sensors.y = { reads = "x", noise = 0.005 }
parameters.gain = { initial = 1.2, sd = 0.5 }
"""


def plant_of(text):
    return Plant(tomllib.loads(text), Path("plant.toml"))


def batch(**columns):
    return Batch(np.arange(float(len(columns["u"]))), columns)


def commissioned(text, log, **options):
    return commission(plant_of(text), log, lambda *_: None, **options)


def with_play(rows, play):
    random = np.random.default_rng(0)
    u, position = np.repeat(random.uniform(1, 9, rows // 10), 10), [5.0]
    for value in u:
        position.append(np.clip(position[-1], value - play / 2, value + play / 2))
    return batch(u=u, flow=2 * np.array(position[1:]) + 0.05 * random.normal(size=rows))


@pytest.mark.parametrize("rows", [60, 300, 700])
def test_a_short_log_does_not_hide_a_backlash(rows):
    assert commissioned(VALVE, with_play(rows, 2.0)).objections


@pytest.mark.parametrize(("rows", "limit"), [(60, "were not tested"), (300, "cannot show a pattern")])
def test_a_right_file_is_ready_on_a_short_log_whose_limits_are_said(rows, limit):
    result = commissioned(VALVE, with_play(rows, 0.0))
    assert result.verdict == "Ready to deploy."
    assert limit in " ".join(result.said("limit"))


@pytest.mark.parametrize(("play", "tolerance", "ready"), [(2.0, 3, True), (0.0, 0.01, False)])
def test_a_tolerance_decides_and_the_report_shows_it(tmp_path, play, tolerance, ready):
    (plant := tmp_path / "p.toml").write_text(VALVE)
    table = np.column_stack(list(with_play(700, play).values.values()))
    np.savetxt(log := tmp_path / "log.csv", table, "%g", ",", header="u,flow", comments="")
    options = ("--out", tmp_path / "r.toml", "--json", "--budget", 1e-9, "--tolerance", f"flow={tolerance}")
    summary = json.loads(cli("commission", plant, log, *options).stdout)
    assert summary["ready"] == ready
    assert "tolerance" in summary["reasons"]["for" if ready else "against"][0]
    assert ("still have a pattern" in " ".join(summary["reasons"]["limit"])) == ready
    assert ('class="advice good"' in Path(summary["report"]).read_text(encoding="utf-8")) == ready


@pytest.mark.parametrize("given", ["flow", "flow=0", "flow=nan", "flow=a", "u=1"])
def test_a_bad_tolerance_is_refused(tmp_path, given):
    (plant := tmp_path / "p.toml").write_text(VALVE)
    result = cli("commission", plant, plant, "--out", tmp_path / "r.toml", "--tolerance", given, status=2)
    assert "--tolerance" in result.stderr


def test_it_says_when_a_linear_model_wins():
    log = with_play(700, 0.0)
    log.values["flow"] += lfilter([1, -1], [1, -1.2, 0.7], log.values["u"])
    result = commissioned(VALVE, log, budget=1e-9)
    assert result.scores["flow"]["arx"] < 0.2 < result.scores["flow"]["rmse"]
    assert "A linear ARX model predicts flow better" in result.verdict


def test_the_arx_model_runs_free_of_the_readings_that_it_predicts():
    u, y = smoothly_driven(1000)
    errors, shifted = (
        arx_errors(on_steps(plant_of(TANK), batch(u=u, y=y + shift * (np.arange(1000) >= 800))), 0, 800, True)
        for shift in (0, 1)
    )
    assert errors.std() < 0.006
    assert shifted == pytest.approx(errors - 1, abs=1e-6)


def test_a_smooth_input_is_made_linear_before_all_else():
    u, y = smoothly_driven(400)
    result = commissioned(TANK, batch(u=u, y=y))
    assert kept(result)[0] == result.trials[0].what == "u linear between steps"
    assert not any(signal.delay or signal.lag for signal in result.plant.signals.values())
    assert result.scores["y"]["rmse"] < 0.006


@pytest.mark.parametrize(
    ("flaw", "first"), [({"slope": 0.1}, "gain as a map over heat"), ({"delay": 3}, "a dead time on u")]
)
def test_a_budget_goes_first_to_what_the_errors_point_to(flaw, first):
    def stop(stage, *_):
        if stage == "search, round 2":
            raise KeyboardInterrupt

    result = commission(plant_of(ROUGH), valve(**flaw), stop, budget=1e4)
    assert kept(result)[0] == result.trials[0].what == first
    assert len(result.trials) == 2


def test_a_spent_budget_leaves_each_fit_one_step(monkeypatch):
    steps, jacobian = [], Problem._jacobian

    def counted(problem, unknowns, central=False):
        steps.extend([] if central else [unknowns])  # the central ones give the bands
        return jacobian(problem, unknowns, central)

    monkeypatch.setattr(fits, "identify", None)
    monkeypatch.setattr(Problem, "_jacobian", counted)
    assert commissioned(ROUGH, valve(), budget=1e-9).verdict == "Ready to deploy."
    assert len(steps) == 5


def test_compiling_is_said_once(caplog):
    def compile_more(*_):
        logging.getLogger("mapest.methods.native").warning("compiling the plant's equations")

    commission(plant_of(VALVE), with_play(60, 0.0), compile_more)
    assert caplog.text.count("compiling") == 1


def test_a_remedy_that_was_tried_is_not_advised():
    lag = {"code": "lag", "signal": "u", "value": 2.0, "text": "add that much `lag`"}
    assert "add that" in worded(lag, "y", {("delay", "u")}, bool)
    assert "add that" not in worded(lag, "y", {("lag", "u")}, bool)
    assert "commission" not in worded(lag | {"code": "pattern", "text": "run commission"}, "y", (), bool)


@pytest.mark.parametrize("feedback", [0.0, 0.8])
def test_an_input_that_responds_to_the_plant_is_not_blamed_for_backlash(feedback):
    random, plant = np.random.default_rng(0), plant_of(TANK)
    u, y, x = np.repeat(random.normal(size=50), 20), np.zeros(1000), 0.0
    for k in range(1000):
        y[k] = x + 0.1 * random.normal()
        u[k] -= feedback * y[k]
        x = 0.6 * x + 0.4 * u[k] + 0.1 * random.normal()
    found, steps = {"code": "backlash", "signal": "u", "text": "backlash"}, on_steps(plant, batch(u=u, y=y))
    assert ("backlash" in worded(found, "y", (), lambda name: responds(plant, steps, name))) == (not feedback)
