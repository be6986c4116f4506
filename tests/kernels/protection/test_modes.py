"""Modes that the equations do not describe: `learn_when`, `learn_after` and `use_when`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mapest import InputError
from tests.ovens import GAINS, OVEN, codes, found, gains, oven_log, powers, record, trusts, watch
from tests.support import cli, cli_json, estimator, part, plant, write_log

STEPS = 4000
OPEN = np.arange(STEPS) % 500 >= 400
DOOR = OVEN + "inputs.door = {}\n"
LEARN_WHEN = DOOR.replace("drift = 1e-3", 'drift = 1e-3, learn_when = "door < 0.5"')
LEARN_AFTER = LEARN_WHEN.replace("drift = 1e-3", "drift = 1e-3, learn_after = 30")
USE_WHEN = DOOR.replace("noise = 0.05", 'noise = 0.05, use_when = "door < 0.5"')
# A bank takes no maps, so it has one gain, at one power.
ONE_GAIN = {"parameters__gain__over": None, "parameters__gain__drift": None}
GRID = ONE_GAIN | {"parameters__gain__grid": {"from": 3, "to": 6, "nodes": 31}}
both = pytest.mark.parametrize("method", ["dual", "joint"])
all_three = pytest.mark.parametrize("method", ["dual", "joint", "bank"])


def learner_of(text, method, **changes):
    return estimator(text, method, **(GRID if method == "bank" else {}) | changes)


def power_for(method):
    return np.full(STEPS, 2.0) if method == "bank" else powers(STEPS)


def assert_right(learner, table):
    if learner.map_names:
        assert gains(learner) == pytest.approx(GAINS, rel=0.003)
    else:
        assert table["gain"][-1] == pytest.approx(GAINS[1], rel=0.003)


def draughty(method="joint", after=0):
    """The open door takes a third of the heat, and goes on doing so for `after` steps once it is shut."""
    cooled = OPEN | np.roll(OPEN, after) & (np.arange(STEPS) > after)
    return oven_log(power_for(method), share=1 - cooled / 3) | {"door": OPEN * 1.0}


def blinded(method="joint"):
    """While the door is open, the probe reads the room."""
    log = oven_log(power_for(method))
    return log | {"probe": np.where(OPEN, 1.0, log["probe"]), "door": OPEN * 1.0}


def paused(learner):
    return [f["text"].split(": ")[1] for f in learner.health()["findings"] if f["code"] == "paused"]


@all_three
@pytest.mark.parametrize(("text", "after"), [(LEARN_WHEN, 0), (LEARN_AFTER, 25)], ids=["when", "after"])
def test_an_excluded_mode_counts_against_neither_the_sensor_nor_the_fit(method, text, after):
    learner, log = learner_of(text, method), draughty(method, after)
    seen = watch(learner, part(log, 0, 3800))
    assert trusts(seen) <= {"starting", "trusted"}
    assert {code for code, _ in found(seen)} <= {"paused", "grid_coarse"}
    assert learner.health()["fit"] != "poor"
    assert_right(learner, learner.run(part(log, 3800, 3900)))


@both
def test_the_states_follow_the_sensor_through_an_excluded_mode(method):
    log = draughty()
    heat = learner_of(LEARN_WHEN, method).run(log)["heat"]
    assert np.abs(heat - log["true_heat"])[OPEN].max() < 0.5


@both
def test_learn_after_counts_from_when_the_condition_turns_true(method):
    learner, log = learner_of(LEARN_AFTER, method), draughty()
    learner.run(part(log, 0, 450))
    before = gains(learner)
    assert paused(learner) == ["its learn_when is false"]
    learner.run(part(log, 450, 530))
    assert paused(learner) == ["its learn_after has not passed"]
    assert_array_equal(gains(learner), before)
    learner.run(part(log, 530, 533))
    assert paused(learner) == []
    assert (gains(learner) != before).any()


@all_three
@pytest.mark.parametrize("restart", ["start", "restore", "gap"])
def test_learn_after_is_awaited_after_a_restart(method, restart, tmp_path):
    """The mode may have ended just before it."""
    learner, log = learner_of(LEARN_AFTER, method, estimator__max_gap=100), draughty(method)
    if restart != "start":
        learner.run(part(log, 0, 200))
    if restart == "restore":
        learner.save(tmp_path / "checkpoint")
        learner.restore(tmp_path / "checkpoint")
    learner.run(part(log, 200, 228), 1000 + np.arange(28))
    assert paused(learner) == ["its learn_after has not passed"]
    learner.run(part(log, 228, 233))
    assert paused(learner) == []


@all_three
def test_a_retuned_learn_after_applies_to_the_present_wait(method):
    learner, log = learner_of(LEARN_AFTER, method, parameters__gain__learn_after=1e6), draughty(method)
    learner.run(part(log, 0, 200))
    assert paused(learner)
    learner.retune(learner_of(LEARN_AFTER, method).plant)
    learner.run(part(log, 200, 235))
    assert paused(learner) == []


@all_three
def test_a_reading_is_left_out_while_use_when_is_false(method):
    learner, log = learner_of(USE_WHEN, method), blinded(method)
    table = learner.run(log)
    assert not table["status"].any()
    counts = record(learner)
    assert (counts["state"], counts["trust"]) == ("unused", "trusted")
    assert (counts["unused"], counts["rejected"], counts["stuck"]) == (OPEN.sum(), 0, 0)
    assert set(codes(learner)) <= {"grid_coarse"}
    assert_right(learner, table)


@all_three
@pytest.mark.parametrize("text", [LEARN_AFTER, USE_WHEN], ids=["learn_after", "use_when"])
def test_late_samples_give_the_modes_of_ordered_ones(method, text):
    log = part(blinded(method) if text == USE_WHEN else draughty(method), 0, 1200)
    t = np.arange(1200.0)
    order = np.argsort(t + np.random.default_rng(0).uniform(0, 3, 1200) * (t > 0))
    ordered, late = (learner_of(text, method, estimator__max_late=4) for _ in range(2))
    expected = ordered.run(log, t)["gain"][-1]
    assert late.run({name: log[name][order] for name in log}, t[order])["gain"][-1] == pytest.approx(expected)
    assert record(late)["unused"] == record(ordered)["unused"]


@all_three
def test_use_when_follows_a_retuned_constant_and_survives_a_restart(method, tmp_path):
    text, log = USE_WHEN.replace("door < 0.5", "door < ajar"), blinded(method)
    learner = learner_of(text, method, constants__ajar=-1)
    learner.run(part(log, 0, 100))
    assert record(learner)["fused"] == 0
    learner.retune(learner_of(text, method, constants__ajar=0.5).plant)
    learner.run(part(log, 100, 450))
    learner.save(tmp_path / "checkpoint")
    learner.restore(tmp_path / "checkpoint")
    table = learner.run(part(log, 450))
    assert record(learner)["unused"] == 100 + OPEN.sum()
    assert_right(learner, table)


def files(folder, text, log):
    (folder / "oven.toml").write_text(text, encoding="utf-8")
    return folder / "oven.toml", write_log(folder / "log.csv", log)


@pytest.mark.parametrize("text", [LEARN_AFTER, USE_WHEN], ids=["learn_after", "use_when"])
def test_identify_obeys_the_modes(tmp_path, text):
    log = part(blinded() if text == USE_WHEN else draughty(after=25), 0, 1900)
    fit = cli_json("identify", *files(tmp_path, text, log), "--out", tmp_path / "fit.toml")
    assert fit["values"]["gain"] == pytest.approx(GAINS, rel=0.005)


def test_predict_scores_only_the_readings_in_use(tmp_path):
    text = USE_WHEN.replace("initial = 4,", f"initial = {GAINS.tolist()},")
    assert cli_json("predict", *files(tmp_path, text, blinded()))["rmse"]["probe"] < 0.06


def test_a_use_when_that_is_never_true_is_named(tmp_path):
    given = files(tmp_path, USE_WHEN.replace("door < 0.5", "door > 2"), blinded())
    assert "sensors.probe.use_when: is never true" in cli("predict", *given, status=2).output


def test_learn_after_needs_learn_when():
    with pytest.raises(InputError, match=r"gain\.learn_after.*learn_when"):
        plant(OVEN, parameters__gain__learn_after=30)


def test_parity_refuses_the_modes_by_name():
    with pytest.raises(InputError, match=r"sensors\.probe\.use_when"):
        estimator(USE_WHEN, "parity", **ONE_GAIN)
    with pytest.raises(InputError, match=r"parameters\.gain\.learn_when"):
        estimator(LEARN_AFTER, "parity", **ONE_GAIN)


def test_arx_refuses_use_when_by_name():
    text = """
    name = "loop"
    step = 1
    inputs.u = {}
    sensors.y = { noise = 0.1, use_when = "u > 0" }
    estimator = { method = "arx", input = "u", output = "y", output_lags = 1, input_lags = 1 }
    """
    with pytest.raises(InputError, match=r"sensors\.y\.use_when"):
        estimator(text)
