"""The fast alarm: the plant differs from its baseline now."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import departure as benchmark
from mapest import Estimator
from mapest_sim import ordinary
from tests.support import plant

TANK = """
name = "tank"
step = 1
inputs.u = {}
states.x = { rate = "(k * u - x) / 5", initial = 0, sd = 3, noise = 0.002 }
sensors.y = { reads = "x", noise = 0.03 }

[parameters.k]
initial = 1.5
sd = 1
drift = 0.0001
departure_alarm = 5
over.u = { from = 1, to = 4, nodes = 4 }
"""
PLAIN = {"parameters__k__over": None, "parameters__k__drift": None}
KINDS = {
    "dual": {},
    "joint": {"method": "joint"},
    "standard": {"method": "standard", "parameters__k__drift": 0.001, "parameters__k__initial": 2},
    "plain": PLAIN,
    "log": {"parameters__k__scale": "log"},
    "plain log": PLAIN | {"parameters__k__scale": "log"},
    "cubic": {"parameters__k__interpolant": "cubic"},
    "late samples": {"estimator__max_late": 5},
}
BASELINE, FAULT, MENDED, END = 1000, 1300, 1500, 1800


def tank_log(factor=0.85, u=None, seed=0):
    """The gain is 2, times `factor` from FAULT until MENDED."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(1, 4, END // 20), 20) if u is None else u
    k = np.full(len(u), 2.0)
    k[FAULT:MENDED] *= factor
    x = lfilter([0, 1 - np.exp(-0.2)], [1, -np.exp(-0.2)], k * u)
    return {"u": u, "y": x + 0.03 * random.normal(size=len(u))}


def run(estimator, log, first, last):
    estimator.run({name: column[first:last] for name, column in log.items()})
    wear = estimator.health()["wear"].get("k", {})
    return wear.get("departure_percent"), wear.get("departure")


def watching(log, **changes):
    estimator = Estimator(plant(TANK, **changes))
    run(estimator, log, 0, BASELINE)
    estimator.set_baseline()
    return estimator


def alarms(log, **changes):
    return BASELINE + np.flatnonzero(benchmark.alarms(plant(TANK, **changes), log, BASELINE))


@pytest.mark.parametrize("kind", KINDS)
def test_a_change_raises_the_alarm_within_tens_of_readings_and_it_clears_by_itself(kind):
    rows = alarms(tank_log(), **KINDS[kind])
    assert FAULT < rows[0] < FAULT + 30
    assert MENDED < rows[-1] < MENDED + 30
    assert len(rows) == rows[-1] - rows[0] + 1


@pytest.mark.parametrize(("factor", "side"), [(0.85, "below"), (1.5, "above")])
def test_the_finding_gives_the_size_and_side_while_the_estimator_holds_its_map(factor, side):
    estimator = watching(log := tank_log(factor))
    percent, alarm = run(estimator, log, BASELINE, FAULT + 60)
    (found,) = (found for found in estimator.health()["findings"] if found["code"] == "departure")
    assert alarm and percent == pytest.approx(100 * (factor - 1), abs=2)
    assert (found["signal"], found["value"]) == ("k", percent) and side in found["text"]
    assert estimator.health()["sensors"]["y"]["rejected"] > 5
    assert estimator.map("k").wear["departure"] and estimator.map("k").wear["percent"] < 5


def test_a_change_within_the_alarm_is_measured_but_raises_none():
    estimator = watching(log := tank_log(0.97))
    assert run(estimator, log, BASELINE, MENDED) == (pytest.approx(-3, abs=1), False)


def test_a_delayed_or_slow_sensor_raises_it_too():
    log = tank_log()
    rows = alarms(log | {"y": np.r_[np.zeros(4), log["y"][:-4]]}, sensors__y__delay=4)
    assert FAULT < rows[0] < FAULT + 40 and MENDED < rows[-1] < MENDED + 40
    rows = alarms(log | {"y": np.where(np.arange(END) % 4, np.nan, log["y"])}, sensors__y__period=4)
    assert FAULT < rows[0] < FAULT + 120 and MENDED < rows[-1] < MENDED + 120


def test_spikes_and_gaps_raise_no_alarm():
    log = tank_log(1.0)
    log["y"][[1100, 1200, 1201, 1400]] = 1e4, -300, -300, np.inf
    log["y"][1500:1600] = np.nan
    assert len(alarms(log)) == 0


def test_slow_noise_beyond_the_alarm_raises_none():
    log = tank_log(1.0, np.full(6000, 2.5))
    log["y"] += lfilter([0.06], [1, -0.9], np.random.default_rng(1).normal(size=6000))
    assert len(alarms(log)) == 0


def test_new_ground_is_no_departure_and_is_watched_from_then_on():
    log = tank_log(u=np.where(np.arange(END) < BASELINE + 20, 1.2, 3.8))
    estimator = watching(log)
    assert run(estimator, log, BASELINE, BASELINE + 30) == (None, False)
    assert FAULT < alarms(log)[0] < FAULT + 30


def test_slow_wear_does_not_creep_into_the_baseline():
    log = tank_log(1.0, np.full(9000, 2.5))
    log["y"] *= np.interp(np.arange(9000), [BASELINE, 9000], [1, 0.92])
    estimator = watching(log, parameters__k__aging=0.001)
    assert run(estimator, log, BASELINE, 9000) == (pytest.approx(-8, abs=1), True)


def test_the_result_does_not_depend_on_how_often_it_is_read():
    log = tank_log(u=np.linspace(1, 4, END))
    seldom, often = watching(log), watching(log)
    for row in range(BASELINE, FAULT + 50):
        often.step({name: column[row] for name, column in log.items()})
        wear = often.map("k").wear if row % 3 else None
    assert run(seldom, log, BASELINE, FAULT + 50) == (pytest.approx(wear["departure_percent"]), True)


@pytest.mark.parametrize("kind", ["dual", "plain"])
def test_the_alarm_survives_a_restart_and_then_clears(kind, tmp_path):
    estimator = watching(log := tank_log(), **KINDS[kind])
    before = run(estimator, log, BASELINE, FAULT + 100)
    estimator.save(tmp_path / "state")
    estimator = Estimator(plant(TANK, **KINDS[kind]))
    estimator.restore(tmp_path / "state")
    assert run(estimator, log, 0, 0) == before
    assert all(run(estimator, log, row, row + 5)[1] for row in range(FAULT + 100, MENDED, 5))
    assert run(estimator, log, MENDED, END) == (pytest.approx(0, abs=2), False)


def test_it_follows_retunes_and_commands():
    estimator = watching(log := tank_log(), parameters__k__departure_alarm=None)
    assert run(estimator, log, BASELINE, FAULT) == (None, False)
    estimator.retune(plant(TANK))
    estimator.freeze()
    assert run(estimator, log, FAULT, FAULT + 50)[1]
    estimator.retune(plant(TANK, parameters__k__departure_alarm=40))
    percent, alarm = run(estimator, log, FAULT + 50, FAULT + 100)
    assert percent < -5 and not alarm
    estimator.retune(plant(TANK))
    assert run(estimator, log, FAULT + 100, FAULT + 150)[1]
    estimator.set_baseline()
    assert run(estimator, log, 0, 0) == (None, False)
    estimator.reset()
    assert not run(estimator, log, FAULT + 150, MENDED)[1]


@pytest.mark.parametrize(("family", "seed"), [("weir", 3), ("autoclave", 3)])
def test_ordinary_plants_with_slow_noise_or_new_ground_stay_quiet(family, seed):
    drawn = ordinary.draw(family, seed)
    assert not benchmark.alarms(benchmark.watching(drawn.text, 10), drawn.log, ordinary.STEPS // 2).any()


def test_the_throttlings_of_a_measured_pump_are_found(data):
    f1, false = benchmark.pump_loop(data)
    assert f1 >= 0.75 and false < 0.02
