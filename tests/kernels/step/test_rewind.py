"""Samples that come late, out of order, with jitter, or several times a step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest.methods import buffers
from tests import replays
from tests.support import CONFIG, PUMP, error_of, estimator, part, plant, pump_log

both = pytest.mark.parametrize("method", ["dual", "joint"])
HEATER = """
name = "heater"
step = 1
inputs.on.merge = "mean"
states.x = { rate = "gain * on", initial = 0, sd = 0 }
sensors.y = { reads = "x", noise = 0.05 }
parameters.gain = { initial = 1, sd = 0 }
"""


def shuffled(log, late, seed=0):
    """The log in the order of arrival, if each sample is up to `late` seconds on its way."""
    order = np.argsort(log["t"] + np.random.default_rng(seed).uniform(0, late, len(log["t"])))
    return {name: column[order] for name, column in log.items()}


def timed(log):
    return log | {"t": np.arange(len(log["gauge"]), dtype=float)}


def two_publishers(log, behind):
    t, none = log["t"], np.full(len(log["t"]), np.nan)
    order = np.argsort(np.r_[t, t + behind])
    return {
        "t": np.r_[t, t][order],
        "voltage": np.r_[log["voltage"], none][order],
        "gauge": np.r_[none, log["gauge"]][order],
    }


@pytest.mark.parametrize("method", replays.METHODS)
@pytest.mark.parametrize("late", [2, 12])
def test_shuffled_samples_end_with_the_numbers_of_ordered_ones(method, late):
    if method in replays.OTHERS:
        name, rows, _ = replays.OTHERS[method]
        text, log = (
            (CONFIG / f"{name}.toml").read_text(encoding="utf-8"),
            replays.columns(replays.islice(rows(), 60)),
        )
        log["t"] = np.arange(60.0)
    else:
        text, log = PUMP.replace("# aging", "aging"), timed(pump_log())
        log["gauge"][1000:1200] += 0.2  # the protection's history has to be taken again too
    ordered, mixed = estimator(text, method), estimator(text, method, estimator__max_late=late)
    expected, log = ordered.run(log, log["t"]), shuffled(log, late)
    table = mixed.run(log, log["t"])
    for name in ordered.plant.outputs:
        assert table[name][-1] == pytest.approx(expected[name][-1], rel=1e-9)
    assert mixed.health()["sensors"] == ordered.health()["sensors"]
    assert mixed.health()["counters"]["late"] == 0


@both
def test_a_publisher_that_is_behind_has_its_readings_fused(method):
    log, learner = two_publishers(timed(pump_log()), 1.001), estimator(method=method, estimator__max_late=2)
    assert not learner.run(log, log["t"])["status"].any()
    assert learner.health()["sensors"]["gauge"]["fused"] == 2500
    assert error_of(learner) < 0.005


def test_the_reason_for_dropped_samples_names_a_max_late_that_would_do():
    log, learner = two_publishers(timed(pump_log()), 3.5), estimator()
    learner.run(part(log, 0, 1000), log["t"][:1000])
    assert any("max_late = 3 would take them" in reason for reason in learner.health()["reasons"])
    learner = estimator(estimator__max_late=3)
    learner.run(log, log["t"])
    assert learner.health()["counters"]["late"] == 0


def test_a_result_that_is_very_late_is_worked_in_over_the_next_samples():
    log, keys = timed(pump_log()), {"sensors__lab": {"reads": "level", "noise": 1e-4, "period": 5000}}
    lab = np.where(log["t"] == 500, log["true_level"], np.nan)
    ordered, late = estimator(**keys), estimator(**keys, estimator__max_late=2000)
    ordered.run(log | {"lab": lab}, log["t"])
    late.run(part(log, 0, 2400), log["t"][:2400])
    late.step({"lab": lab[500]}, 500)
    assert late.health()["sensors"]["lab"]["fused"] == 0  # one sample may not cost 1,900 steps
    late.run(part(log, 2400), log["t"][2400:])
    assert late.health()["sensors"]["lab"]["fused"] == 1
    assert_allclose(late.map("gain").values, ordered.map("gain").values, rtol=1e-9)


@pytest.mark.parametrize("max_late", [0, 1])
def test_a_change_that_is_too_late_still_holds_from_now_on(max_late):
    learner = estimator(estimator__max_late=max_late)
    learner.run({"voltage": [5] + [np.nan] * 9, "gauge": [0.3] * 10})
    assert learner.step({"voltage": 7}, 4).signals["voltage"] == 7
    assert learner.step({"voltage": 6}, 3).signals["voltage"] == 7


RETUNES = [
    {"constants__outlet": 5.2e-5},
    {"sensors__gauge__noise": 4e-3},
    {"parameters__gain__max": 19.0},
    {"parameters__gain__aging": 0.003},
]
PLANTS = [
    {},
    {"parameters__lean": {"initial": 0, "sd": 1e-3}, "sensors__gauge__reads": "level + lean"},
    {"inputs__voltage__delay": 1.5},
]


def command(learner, kind, method, keys):
    if kind < len(RETUNES):
        learner.retune(plant(method=method, **keys | RETUNES[kind]))
    elif kind == len(RETUNES):
        learner.freeze("gain")
    else:
        learner.resume()


@both
@pytest.mark.parametrize("seed", range(9))
def test_late_readings_end_like_ordered_ones_whatever_the_commands_between(method, seed):
    random, log = np.random.default_rng(seed), timed(pump_log(seed, 1500))
    behind, keys = random.choice([2, 30, 400]), PLANTS[seed % len(PLANTS)] | {"estimator__max_late": 401}
    log["gauge"][800:900] += random.choice([0, 0.1])
    lab = np.where((log["t"] % 37 == 0) & (log["t"] < 1000), log["true_level"], np.nan)
    keys |= {"sensors__lab": {"reads": "level", "noise": 1e-3, "period": 1000}}
    commands = dict(zip(random.integers(5, 1050, 8), random.integers(len(RETUNES) + 2, size=8), strict=True))
    ends = []
    for late in (0, behind):
        learner = estimator(method=method, **keys)
        for k in range(1500):
            learner.step({"voltage": log["voltage"][k], "gauge": log["gauge"][k]}, k)
            if k >= late and np.isfinite(lab[k - late]):
                learner.step({"lab": lab[k - late]}, k - late)
            if k in commands:
                command(learner, commands[k], method, keys)
        ends.append((learner.map("gain"), learner.health()))
    (ordered, expected), (chart, health) = ends
    assert_allclose(chart.values, ordered.values, rtol=1e-9)
    assert_allclose(chart.node_sd, ordered.node_sd, rtol=1e-6)
    assert health["sensors"]["lab"]["fused"] == expected["sensors"]["lab"]["fused"]
    assert (
        sum(health["sensors"]["lab"][verdict] for verdict in ("fused", "rejected")) == np.isfinite(lab).sum()
    )
    assert (health["frozen"], health["counters"]["late"]) == (expected["frozen"], 0)


@both
@pytest.mark.parametrize("gap", [0, 1000])
def test_commands_and_retuning_are_not_undone_by_a_late_sample(method, gap):
    log, learner = shuffled(timed(pump_log()), 5), estimator(method=method, estimator__max_late=5)
    learner.run(part(log, 0, 500), log["t"][:500])
    learner.freeze()
    learner.retune(plant(method=method, estimator__max_late=5, sensors__gauge__noise=0.5))
    learner.run(part(log, 500, 510), log["t"][500:510] + gap)  # some of these are from before the commands
    before = learner.map("gain").values
    learner.run(part(log, 510), log["t"][510:] + gap)
    assert_array_equal(learner.map("gain").values, before)
    assert learner.health()["sensors"]["gauge"]["variance"] == pytest.approx(0.25, rel=0.05)


@both
def test_an_accepted_jump_stays_accepted_when_steps_are_taken_again(method):
    log, learner = timed(pump_log(samples=4000)), estimator(method=method, estimator__max_late=5)
    log["gauge"][2000:] += 0.1
    ordered, mixed = estimator(method=method), shuffled(part(log, 3000), 5)
    for each, rest in ((ordered, part(log, 3000)), (learner, mixed)):
        each.run(part(log, 0, 3000), log["t"][:3000])
        each.accept("gauge")
        each.run(rest, rest["t"])
    assert_allclose(learner.map("gain").values, ordered.map("gain").values, rtol=1e-9)


def test_gaps_and_restarts_are_taken_as_without_max_late():
    log = timed(pump_log())
    log["t"] = np.r_[0:800, 850:1500, 5000:5500, 0:550].astype(float)
    assert_allclose(
        estimator(estimator__max_late=5).run(log, log["t"])["gain"], estimator().run(log, log["t"])["gain"]
    )


@pytest.mark.parametrize("first", [-0.29, 0.29])
@pytest.mark.parametrize("seed", range(5))
def test_the_grid_does_not_hang_on_the_first_stamp(first, seed):
    log, learner = timed(pump_log()), estimator()
    learner.run(log, log["t"] + np.r_[first, np.random.default_rng(seed).uniform(-0.3, 0.3, 2499)])
    assert learner.health()["counters"]["merged"] <= 3


@pytest.mark.parametrize("changes_only", [False, True])
def test_an_averaged_input_drives_the_plant_by_its_integral(changes_only):
    t = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 50, 120))]
    on, grid = np.arange(len(t)) % 2 * 1.0, np.arange(51.0)
    integral = np.interp(grid, np.r_[t, 60], np.r_[0, np.cumsum(on * np.diff(np.r_[t, 60]))])
    held = np.full(51, np.nan) if changes_only else on[np.searchsorted(t, grid, "right") - 1]
    order = np.argsort(np.r_[t, grid], kind="stable")
    table = estimator(HEATER).run({"on": np.r_[on, held][order]}, np.r_[t, grid][order])
    assert_allclose(table["x"][order >= len(t)], integral, atol=1e-6)


def untidy_log(seed, split):
    """Gaps, a restart, a fault and corrupt inputs. A share `split` of the steps have a second reading."""
    random, log = np.random.default_rng(seed), timed(pump_log(seed, 1500, gauge_delay=1))
    log["gauge"][800:900] += 0.1
    log["gauge"][random.random(1500) < 0.05] = np.nan
    log["voltage"][600:602] = 1e9, 2e9
    log["t"][1200:] += 5000
    rows = np.flatnonzero(random.random(1500) > 0.02)
    rows = np.sort(np.r_[rows, rows[random.random(len(rows)) < split]])
    log, first = {name: log[name][rows] for name in ("t", "voltage", "gauge")}, np.diff(rows, append=-1) == 0
    log["t"][first] -= 0.1  # so that the second is the nearer one
    log["gauge"][first] += 1e-3
    return log


@both
@pytest.mark.parametrize(("seed", "split"), list(enumerate([0, 0.03, 0.5])))
@pytest.mark.parametrize("delay", [0.6, 1])
def test_a_reading_that_joins_its_open_step_gives_the_numbers_of_taking_it_again(
    method, seed, split, delay, monkeypatch
):
    log, runs = untidy_log(seed, split), []
    keys = PLANTS[seed] | {"sensors__gauge__delay": delay}
    for rest in (buffers.REST, 0):
        monkeypatch.setattr(buffers, "REST", rest)
        learner, tables = estimator(method=method, **keys), []
        for kind, rows in enumerate(np.array_split(np.arange(len(log["t"])), len(RETUNES) + 3)):
            tables.append(learner.run(part(log, rows[0], rows[-1] + 1), log["t"][rows], details=True))
            command(learner, kind, method, keys)
        runs.append((tables, learner.map("gain").values, learner.health()["sensors"]))
    (tables, values, sensors), (expected_tables, expected_values, expected_sensors) = runs
    for table, expected in zip(tables, expected_tables, strict=True):
        for name in expected:
            assert_allclose(table[name], expected[name], rtol=1e-9, err_msg=name)
    assert_allclose(values, expected_values, rtol=1e-9)
    assert sensors == expected_sensors
