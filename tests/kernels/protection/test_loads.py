"""Loads that nobody meters, and meters that jitter."""

import numpy as np
import pytest

from tests.loops import TANK, misses, tank, tank_log, wandering
from tests.support import estimator, part, plant

both = pytest.mark.parametrize("method", ["dual", "joint"])
SIZE = 0.3  # kelvin; on the rate, that is a fortieth of it
RELATION = """name = "cell"
step = 1
inputs.current = {}
sensors.volts = { reads = "rest + 0.05 * current + slow", noise = 0.002 }
states.slow = { rate = "-slow / 30", sd = 0.01, noise = 1e-4 }
parameters.rest = { initial = 3.5, sd = 0.5 }
"""


def found(learner):
    return learner.health()["disturbances"].get("probe")


def is_controlled(learner):
    return learner.method.work.rounds.controlled != 0


def after(log, method="joint", **changes):
    learner = tank(method, **changes)
    learner.run(log)
    return learner


@pytest.mark.parametrize("method", ["dual", "joint", "standard"])
def test_a_load_is_found_with_its_place_size_and_memory(method):
    loads = [found(after(tank_log(wandering(15_000, SIZE, seed=seed), seed), method)) for seed in range(3)]
    assert {(load["kind"], load["place"]) for load in loads} == {("rate", "heat")}
    assert np.median([load["size"] for load in loads]) == pytest.approx(SIZE / 40, rel=0.35)
    assert 150 < np.median([load["memory"] for load in loads]) < 600


@both
def test_a_load_leaves_the_map_right_where_it_misleads_the_plain_filter(method):
    logs = [tank_log(wandering(15_000, SIZE, seed=seed), seed) for seed in range(6)]
    error, sds = np.transpose([misses(after(log, method)) for log in logs])
    plain = [misses(after(log, estimator__adapt=False))[0] for log in logs]
    assert error.mean() < min(0.015, 0.7 * np.mean(plain))
    assert sds.max() < 2.5


@both
def test_a_loop_without_a_load_gets_no_disturbance(method):
    health = after(tank_log(np.zeros(10_000)), method).health()
    assert (health["disturbances"], health["jitter"], health["fit"]) == ({}, {}, "good")


@both
def test_a_load_is_followed_as_it_comes_grows_and_goes(method):
    log = tank_log(wandering(50_000, 1.0) * np.repeat([0, 0.1, 0.5, 0, 0], 10_000))
    learner, sizes = tank(method), []
    for end in range(10_000, 50_001, 10_000):
        learner.run(part(log, end - 10_000, end))
        sizes.append(40 * found(learner)["size"] if found(learner) else 0)
        assert misses(learner)[0] < 0.01
    assert sizes[0] == sizes[-1] == 0
    assert sizes[1:3] == pytest.approx([0.1, 0.5], rel=0.6)


def test_a_controller_is_seen_through_a_dead_time():
    learner = after(tank_log(wandering(3000, SIZE), delay=8), inputs__power__delay=8)
    assert is_controlled(learner)
    assert found(learner)["memory"] > 100


def test_a_reading_that_is_logged_a_step_early_is_not_taken_for_a_controller():
    random, learner = np.random.default_rng(0), estimator(RELATION, "joint")
    current = np.cumsum(random.normal(0, 0.1, 4001))
    volts = 3.6 + 0.05 * current[1:] + wandering(4000, 0.01) + random.normal(0, 0.002, 4000)
    learner.run({"current": current[:-1], "volts": volts})
    assert learner.method.work.rounds.sensors[0].tested > 0
    assert not is_controlled(learner)


@both
def test_without_a_controller_the_band_allows_for_how_long_a_load_lasts(method):
    logs = [tank_log(wandering(15_000, SIZE, seed=seed), seed, controlled=False) for seed in range(4)]
    learners = [after(log, method) for log in logs]
    assert not any(map(is_controlled, learners))
    assert max(misses(learner)[1] for learner in learners) < 2.5
    assert 100 < np.median([found(learner)["memory"] for learner in learners]) < 900
    assert np.median([found(learner)["size"] for learner in learners]) == pytest.approx(SIZE / 40, rel=0.5)


@both
def test_a_meters_jitter_is_filtered_out_and_the_controllers_is_not(method):
    learner = after(tank_log(wandering(10_000, SIZE), jitter=0.2), method)
    assert learner.health()["jitter"] == pytest.approx({"feed": 0.2}, rel=0.15)
    assert misses(learner)[1] < 2.5


@both
@pytest.mark.parametrize("event", ["restart", "retune"])
def test_what_was_found_outlasts(method, event, tmp_path):
    log = tank_log(wandering(9000, SIZE), jitter=0.2)
    unbroken, learner = after(log, method), after(part(log, 0, 8000), method)
    if event == "retune":
        learner.retune(plant(TANK, method, sensors__probe__gate=6))
    else:
        learner.save(tmp_path / "saved")
        (learner := tank(method)).restore(tmp_path / "saved")
    assert is_controlled(learner)
    learner.run(part(log, 8000))
    for key in ("size", "memory"):
        assert found(learner)[key] == pytest.approx(found(unbroken)[key], rel=0.05)
    assert learner.health()["jitter"] == pytest.approx(unbroken.health()["jitter"], rel=0.05)
    assert learner.map("gain").node_sd == pytest.approx(unbroken.map("gain").node_sd, rel=0.1)


@both
def test_late_samples_change_nothing_that_is_found(method):
    log, order = tank_log(wandering(3000, SIZE), jitter=0.2), np.arange(3000)
    for k in range(50, 2990, 37):
        order[k : k + 3] = np.roll(order[k : k + 3], -1)
    prompt, late = after(log, method, estimator__max_late=5), tank(method, estimator__max_late=5)
    late.run({name: column[order] for name, column in log.items()}, order.astype(float))
    assert found(late)["size"] == pytest.approx(found(prompt)["size"], rel=1e-6)
    assert late.map("gain").values == pytest.approx(prompt.map("gain").values, rel=1e-6)
