"""Several logs of a lag, each with its own initial state."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest import Estimator
from mapest.errors import InputError
from mapest.offline.commission.commission import commission
from mapest.offline.commission.judging import Clock, Judge, Values
from mapest.offline.fit.holdout import Holdout, cuts_of
from mapest.offline.fit.identify import identify
from mapest.offline.fit.several import cut_at, in_words, replayed
from mapest.offline.fit.spikes import without_spikes
from mapest.offline.fit.steps import on_steps
from mapest.offline.logs import Batch
from mapest.offline.logs.several import joined
from mapest.plant import Plant
from tests.support import cli, cli_json, read_table, write_log

ROOM = """name = "room"
step = 1.0
inputs.u = {}
states.x = { rate = "(gain * u - x) / 30", initial = 0, sd = 10, noise = 0.001 }
sensors.y = { reads = "x", noise = 0.02 }
parameters.gain = { initial = 1.5, sd = 1 }
"""
STARTS = (8.0, -5.0, 3.0, 12.0)


def run(i, rows=120, begins=0.0):
    random = np.random.default_rng(i)
    u, x = np.repeat(random.uniform(0, 3, rows), 20)[:rows], [STARTS[i]]
    for value in u[:-1]:
        x.append(2 * value + (x[-1] - 2 * value) * np.exp(-1 / 30))
    return Batch(begins + np.arange(rows), {"u": u, "y": x + 0.02 * random.normal(size=rows)})


def together(plant, logs):
    return joined(plant, {f"run{i}": log for i, log in enumerate(logs)})


def written(folder, begins=(0, 0, 0, 0)):
    folder.mkdir(exist_ok=True)
    logs = [run(i, begins=float(t)) for i, t in enumerate(begins)]
    return [write_log(folder / f"run{i}.csv", {"t": log.t} | log.values) for i, log in enumerate(logs)]


@pytest.fixture
def room(tmp_path):
    (path := tmp_path / "room.toml").write_text(ROOM, encoding="utf-8")
    return path


def test_identify_fits_each_logs_initial_state_whatever_the_times(room, tmp_path):
    out = tmp_path / "fit.toml"
    found = cli_json("identify", room, *written(tmp_path / "a"), "--out", out)
    assert found["values"] == {"x": pytest.approx(STARTS, abs=0.02), "gain": pytest.approx(2, abs=0.005)}
    assert [(of["log"], of["rmse"]["y"]) for of in found["logs"]] == [
        (f"run{i}.csv", pytest.approx(0.02, rel=0.2)) for i in range(4)
    ]
    assert tomllib.loads(out.read_text(encoding="utf-8"))["states"]["x"]["initial"] == 0
    assert "x in run2.csv" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert cli_json("identify", room, *written(tmp_path / "b", (1.7e9, 50.25, 170, 0)), "--out", out) == found


@pytest.mark.parametrize("reads", ["x", "x + time() / 100"])
def test_predict_gives_each_log_what_it_gets_alone(room, tmp_path, reads):
    room.write_text(ROOM.replace('reads = "x"', f'reads = "{reads}"'), encoding="utf-8")
    paths, options = written(tmp_path, (40, 0)), ("--settle", 5, "--out", tmp_path)
    found = cli_json("predict", room, *paths, *options)
    table = read_table(tmp_path / "prediction.csv")
    for i, path in enumerate(paths):
        alone = cli_json("predict", room, path, *options)
        assert found["logs"][i]["sensors"]["y"] == pytest.approx(alone["sensors"]["y"])
        for name, column in read_table(tmp_path / "prediction.csv").items():
            assert_allclose(table[name][table["log.number"] == i + 1], column, rtol=1e-9)


@pytest.mark.parametrize("reads", ["x", "x + time() / 100"])
def test_the_live_estimator_starts_each_log_afresh_at_its_own_time(room, reads):
    text = ROOM.replace('reads = "x"', f'reads = "{reads}"').replace("1.5, sd = 1", "2, sd = 0")
    plant = Plant(tomllib.loads(text + "estimator.adapt = false"), room)
    first, second = run(0), run(1, begins=60.0)
    alone = Estimator(plant).run(second.values, second.t)["x"]
    assert_allclose(replayed(Estimator(plant), together(plant, [first, second]))["x"][120:], alone, atol=1e-6)


def test_neither_an_input_nor_a_leap_carries_over_to_the_next_log(room):
    plant, logs = Plant.load(room), [run(0), run(1, rows=10), run(0)]
    logs[1].values["y"] += 500
    logs[2].values["u"][:3] = np.nan
    log = together(plant, logs)
    assert_array_equal(without_spikes(plant, log).values["y"], log.values["y"])
    steps = on_steps(plant, log)
    assert (steps.starts.tolist(), len(steps)) == ([0, 120, 130], 247)


@pytest.mark.parametrize(
    ("lengths", "cut", "words"),
    [
        ([100], 80, "the last fifth of the log"),
        ([100, 100], 100, "run1"),
        ([400, 50, 40], 400, "run1 and run2"),
        ([10, 190], 160, "the end of run1"),
        ([195, 5], 160, "the end of run0 and run1"),
    ],
)
def test_whole_logs_are_held_out_unless_too_little_would_be_left(room, lengths, cut, words):
    log = together(Plant.load(room), [run(i, rows) for i, rows in enumerate(lengths)])
    assert (cut_at(log, 0.8), in_words(log, cut)) == (cut, words)


def test_a_log_that_is_held_out_is_scored_from_its_own_start(room):
    plant = Plant.load(room)
    log = together(plant, map(run, range(4)))
    judge = Judge(log, True, Clock())
    assert judge.stretches == [(240, 360), (360, 480)]
    model = judge.whole(plant)
    for errors in judge.offline(plant, [Values.of(model, model.start)] * 2).errors, judge.online(plant)[0]:
        assert np.isfinite(errors).sum() == 200
        assert np.sqrt(np.nanmean(errors**2)) < 0.03
    cuts = cuts_of(log, np.linspace(0.3, 0.86, 8))
    assert cuts == [120, 240, 360]
    errors = Holdout(plant, log, on_steps(plant, log), cuts, True).errors(Estimator(plant))
    assert np.isfinite(errors).sum(axis=(1, 2)).tolist() == [300, 200, 100]
    assert np.sqrt(np.nanmean(errors**2, axis=2)).max() < 0.03


def test_commission_names_the_log_that_it_held_out(room, tmp_path):
    found = cli_json("commission", room, *written(tmp_path), "--out", tmp_path / "new.toml", "--budget", 0.01)
    assert found["held_out"] == "run3.csv"
    assert found["scores"]["y"]["rmse"] == pytest.approx(0.02, rel=0.3)
    assert found["scores"]["y"]["rows"] == 100


def test_logs_that_disagree_leave_no_band_wider_than_the_prior(room):
    curve = ROOM.replace("sd = 1 }", "sd = 0.3, drift = 0.001, over.u = [0, 1.5, 3] }")
    plant, logs = Plant(tomllib.loads(curve), room), [run(i, rows=400) for i in range(4)]
    logs[1].values["y"] *= 2
    result = commission(plant, together(plant, logs), lambda *_: None, budget=0.01)
    assert result.seed.map("gain", result.plant).node_sd.max() == pytest.approx(0.3)


def test_check_counts_every_log(room, tmp_path):
    paths = written(tmp_path)
    one, four = (cli_json("check", room, *some)["log"]["parameters"]["gain"] for some in (paths[:1], paths))
    assert four["sd_ratio"] < 0.7 * one["sd_ratio"]


def test_a_bad_log_among_several_is_named(room, tmp_path):
    first, second = written(tmp_path, (0, 0))
    assert "given twice" in cli("tune", room, first, second, first, status=2).output
    assert "overwritten" in cli("identify", room, first, second, "--out", second, status=2).output
    plant, empty = Plant.load(room), run(1)
    empty.values["u"][:] = np.nan
    with pytest.raises(InputError, match="run1: the log has no row"):
        on_steps(plant, together(plant, [run(0), empty]))


def test_a_log_that_disagrees_with_the_others_counts_for_little(room):
    plant, odd = Plant.load(room), run(3, rows=400)
    odd.values["y"][:] *= 1.3
    fit = identify(plant, together(plant, [run(0), run(1), run(2), odd]), lambda *_: None)
    assert fit.values("gain", fit.fit.unknowns) == pytest.approx(2, abs=0.01)
