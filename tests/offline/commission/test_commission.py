"""`mapest commission`, on a plant without states, which is quick to fit."""

import json
import tomllib

import numpy as np
import pytest

from mapest import Estimator
from mapest.offline.commission.commission import commission
from mapest.offline.commission.proposals import dependences
from mapest.offline.fit.holdout import gain_in_error
from mapest.offline.logs import Batch
from mapest.plant import Plant
from tests.support import CONFIG, cli

ROUGH = """# my valve
name = "valve"
step = 1.0
inputs.u = { unit = "%" }  # the opening
inputs.heat = { unit = "C" }
sensors.flow = { reads = "gain * u", noise = 0.05 }

[parameters]
gain = { initial = 1, sd = 2 }
"""


def valve(slope=0.0, delay=0, growth=0.0):
    random = np.random.default_rng(0)
    u, heat = (np.repeat(random.uniform(1, 9, 1000 // hold), hold) for hold in (10, 8))
    noise = np.hypot(0.05, growth * 2 * u) * random.normal(size=1000)
    flow = (2 + slope * heat) * np.roll(u, delay) + noise
    return Batch(np.arange(1000.0), {"u": u, "heat": heat, "flow": flow})


@pytest.fixture
def rough(tmp_path):
    (path := tmp_path / "valve.toml").write_text(ROUGH)
    return path


def commissioned(rough, log, progress=lambda *_: None, **options):
    return commission(Plant.load(rough), log, progress, **options)


def kept(result):
    return [trial.what for trial in result.trials if trial.kept]


def test_a_right_file_is_fitted_and_gains_nothing(rough):
    result = commissioned(rough, valve())
    assert kept(result) == []
    assert result.verdict == "Ready to deploy."
    assert result.plant.plain["gain"].initial == pytest.approx(2, abs=0.01)


def test_it_writes_the_users_file_with_what_the_gain_depends_on_and_a_seed(rough):
    log, csv, out = valve(slope=0.1), rough.with_name("log.csv"), rough.parent / "new" / "ready.toml"
    np.savetxt(csv, np.column_stack(list(log.values.values())), "%g", ",", header="u,heat,flow", comments="")
    summary = json.loads(cli("commission", rough, csv, "--out", out, "--json").stdout)
    text = out.read_text()
    assert list(tomllib.loads(text)["parameters"]["gain"]["over"]) == ["heat"]
    assert all(
        part in text for part in ("# my valve", "# the opening", "# commission: gain as a map over heat")
    )
    assert summary["scores"]["flow"]["rmse"] == pytest.approx(0.05, rel=0.2)
    estimator = Estimator.from_file(out)
    estimator.restore(summary["seed"])
    assert estimator.map("gain")(5.0) == pytest.approx(2.5, abs=0.01)
    assert estimator.map("gain").sd(5.0) < 0.01
    assert "gain as a map over u" in out.with_name("report.html").read_text(encoding="utf-8")


def test_it_finds_a_dead_time(rough):
    result = commissioned(rough, valve(delay=3))
    assert result.scores["flow"]["rmse"] < 0.06
    assert sum(signal.delay or 0 for signal in result.plant.signals.values()) == pytest.approx(3, abs=0.6)


def test_it_finds_noise_that_grows_with_the_reading(rough):
    assert "noise that grows with flow" in kept(commissioned(rough, valve(growth=0.03)))


def test_the_last_fifth_sways_no_choice_but_decides_the_verdict(rough):
    spoiled = valve()
    spoiled.values["flow"][800:] *= 2
    result = commissioned(rough, spoiled)
    assert result.trials == commissioned(rough, valve()).trials
    assert result.verdict.startswith("Not ready. flow is missed by")


def test_a_spent_budget_still_gives_a_fit(rough):
    result = commissioned(rough, valve(), budget=1e-9)
    assert result.trials == []
    assert "budget" in result.notes[0]
    assert result.scores["flow"]["rmse"] < 0.06


def test_ctrl_c_keeps_the_best_so_far(rough):
    def interrupt(stage, done, total):
        if stage == "search, round 1" and done == total:
            raise KeyboardInterrupt

    result = commissioned(rough, valve(slope=0.1), interrupt)
    assert kept(result) == ["gain as a map over heat"]
    assert "interrupted" in result.notes[0]


def test_a_cluster_makes_the_same_choices(rough):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        result = commissioned(rough, valve(slope=0.1), scheduler=cluster.scheduler_address)
    assert kept(result) == kept(commissioned(rough, valve(slope=0.1)))


def test_a_gain_that_rests_on_one_event_does_not_win():
    errors = np.random.default_rng(0).normal(size=(1, 1000))
    upset = errors + 6 * (np.arange(1000) == 500) * 5
    assert gain_in_error(upset, errors).share > 0.1
    assert not gain_in_error(upset, errors).wins()
    assert gain_in_error(errors, 0.9 * errors).wins()


def test_no_map_is_proposed_over_a_sensor():
    visited = dict.fromkeys(("u", "heater", "air", "y"), np.arange(10.0))
    edits = dependences(Plant.load(CONFIG / "dryer.toml"), visited)
    assert {edit.what.split()[-1] for edit in edits} == {"u", "heater", "air"}


def test_a_gain_on_few_independent_errors_does_not_win_among_many_changes():
    errors = np.sin(np.arange(200) / 16)[None]
    gain = gain_in_error(errors, 0.8 * errors)
    assert gain.wins(rivals=1)
    assert not gain.wins(rivals=100)


def test_a_last_fifth_that_is_missed_by_far_more_than_the_rest_is_not_ready(rough):
    worn = valve()
    worn.values["flow"][800:] *= 1.1
    assert "but by only" in commissioned(rough, worn).verdict
