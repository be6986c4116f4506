"""Wear where the plant runs, and the time to its alarm."""

import numpy as np
import pytest

from mapest.maps.trend import Trend
from tests.support import estimator, part, plant, pump_estimator, pump_log, rows_of

METER = """
name = "meter"
step = 1.0
inputs.load = {}
sensors.flow = { reads = "gain", noise = 0.05 }
[parameters.gain]
initial = 10
sd = 3
drift = 0.001
aging = 0.002
wear_alarm = 5
over.load = [0, 1, 2, 3, 4]
"""


def readings(load, lost=0.0, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.05, len(load))
    return {"load": load, "flow": (9 + load) * (1 - lost) + noise}


def between(low, high, count):
    return np.random.default_rng(count).uniform(low, high, count // 20).repeat(20)


def codes(learner):
    return {finding["code"] for finding in learner.health()["findings"]}


def trend_of(course):
    trend, noise = Trend(), np.random.default_rng(0).normal(0, 0.03, len(course))
    for t, value in enumerate(course + noise):
        trend.add(t, value)
    return trend.heading()


@pytest.mark.parametrize(
    ("times", "percents", "left"),
    [
        ([0, 1000], [0, 4], 1500),
        ([0, 1000, 1250], [0, 4, 6], 500),  # it speeds up
        ([0, 1000, 1010, 1510], [0, 9, 0, 2], 2000),  # a repair
    ],
)
def test_the_trend_finds_the_time_that_is_left(times, percents, left):
    heading = trend_of(np.interp(np.arange(times[-1]), times, percents))
    earliest, likeliest, latest = heading.time_to(10, 0.1, times[-1])
    assert earliest < left < latest < 1.5 * earliest
    assert likeliest == pytest.approx(left, rel=0.05)


def test_damage_that_does_not_grow_has_no_forecast():
    assert trend_of(np.interp(np.arange(1000), [0, 300, 330], [1, 1, 4])).time_to(10, 0.1, 1000) is None


@pytest.mark.parametrize("method", ["dual", "joint"])
def test_the_pumps_alarm_is_forecast_also_across_a_restart_and_a_retune(method, tmp_path):
    log = pump_log(samples=22_500, wear=0.1, wear_from=2500)
    learner, restarted = (pump_estimator(method, aging=0.003, wear_alarm=10) for _ in range(2))
    assert "no_baseline" in codes(learner)
    learner.run(part(log, 0, 2500))
    learner.set_baseline()
    assert learner.map("gain").wear["time_to_alarm"] is None
    learner.run(part(log, 2500, 10_000))
    learner.save(tmp_path / "saved")
    restarted.restore(tmp_path / "saved")
    restarted.retune(plant(method=method, parameters__gain__aging=0.003, parameters__gain__wear_alarm=9))
    for row in rows_of(part(log, 10_000, 10_500)):
        restarted.step(row)
    wear = restarted.health()["wear"]["gain"]
    earliest, likeliest, latest = wear["time_to_alarm"]
    assert earliest < 10_000 < latest
    assert (likeliest, wear["rate"]) == pytest.approx((10_000, 10 / 20_000 * 86_400), rel=0.2)
    restarted.reset()
    assert restarted.health()["wear"] == {}


def test_step_and_run_keep_the_same_trend():
    log, one, other = (
        readings(between(0, 4, 4000), np.linspace(0, 0.03, 4000)),
        estimator(METER),
        estimator(METER),
    )
    for learner in (one, other):
        learner.run(part(log, 0, 1000))
        learner.set_baseline()
    one.run(part(log, 1000))
    for row in rows_of(part(log, 1000), ("load", "flow")):
        other.step(row)
    assert one.map("gain").wear == other.map("gain").wear
    assert one.map("gain").wear["time_to_alarm"]


def test_a_baseline_says_when_it_does_not_reach_where_the_plant_runs():
    learner = estimator(METER)
    learner.run(readings(between(0, 1, 2000)))
    learner.set_baseline()
    assert (learner.map("gain").wear["covered"], codes(learner)) == (pytest.approx(1), set())
    learner.run(readings(between(3, 4, 3000)))
    assert learner.map("gain").wear["covered"] < 0.1
    assert codes(learner) & {"no_baseline", "wear"} == {"no_baseline"}


@pytest.mark.parametrize("load", [np.full(6000, 2.4), between(2, 3, 6000)])
def test_wear_counts_in_full_where_the_plant_runs(load):
    learner = estimator(METER)
    learner.run(readings(load[:2000] if np.ptp(load) == 0 else between(0, 4, 2000)))
    learner.set_baseline()
    learner.run(readings(load, np.linspace(0, 0.07, 6000), seed=1))
    wear = learner.map("gain").wear
    assert (wear["percent"], wear["alarm"]) == (pytest.approx(7, abs=1), True)


def test_a_plain_parameter_has_a_baseline_and_an_alarm():
    gain = {"initial": 8, "sd": 3, "drift": 0.002, "wear_alarm": 5}
    learner, load = estimator(METER, parameters__gain=gain), np.ones(4000)
    learner.run(readings(load[:1000]))
    learner.set_baseline()
    learner.run(readings(load, np.linspace(0, 0.04, 4000), seed=1))
    assert learner.health()["wear"]["gain"]["time_to_alarm"][1] == pytest.approx(1000, rel=0.2)
    learner.run(readings(load[:2000], np.linspace(0.04, 0.06, 2000), seed=2))
    assert "wear" in codes(learner)
