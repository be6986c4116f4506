"""What `check` says where a steady load and a map's level are nearly one unknown."""

import numpy as np
import pytest

from mapest.offline.fit.checkup import examine
from mapest.offline.logs import Batch
from tests.support import cli, cli_json, estimator, plant, rms, write_log

VESSEL = """name = "vessel"
step = 1
inputs.speed = {}
sensors.gauge = { reads = "level", noise = 0.02 }
expressions = { feed = "flow", net = "feed - draw", rpm = "60 * speed" }
states.level = { rate = "net / 50", initial = 5, sd = 1, noise = 1e-3 }
parameters.flow = { over.speed = [0, 2, 4, 6, 8], initial = [0, 2, 4, 6, 8], sd = [0, 3, 3, 3, 3] }
"""
LOADS = {
    "walk": 'states.draw = { rate = "0", initial = 5, sd = 3, noise = 0.04 }\n',
    "named": 'disturbances.draw = { mean = "usual", sd = 0.4, memory = 200 }\n'
    "parameters.usual = { initial = 5, sd = 3 }\n",
}
STEADY = {"walk": "draw", "named": "usual"}
each_load = pytest.mark.parametrize("kind", LOADS)


def vessel_log(stops=False, rows=4000):
    """A PI loop holds the level against a draw near 7. With `stops`, the pump is off now and then."""
    random, level, draw, integral, found = np.random.default_rng(0), 5.0, 7.0, 5.0, []
    for k in range(rows):
        gauge = level + random.normal(0, 0.02)
        integral += 0.01 * (5 - gauge)
        speed = 0.0 if stops and k % 100 > 90 else min(integral + 2 * (5 - gauge), 8)
        found.append((k, speed, gauge, 1.4 * speed, draw))
        level += (1.4 * speed - draw) / 50 + random.normal(0, 1e-3)
        draw += (7 - draw) / 200 + random.normal(0, 0.04)
    t, speed, gauge, feed, draw = np.array(found).T
    return Batch(t, {"speed": speed, "gauge": gauge}), {"feed": feed, "draw": draw}


def confounded(text, log=None, **changes):
    return examine(plant(text, "joint", **changes), log)["confounded_loads"]


@each_load
def test_without_a_log_it_names_the_sensors_that_make_both_observable(kind):
    sensors = [{"reads": "draw"}, {"reads": "feed"}]
    assert confounded(VESSEL + LOADS[kind]) == [
        {"load": "draw", "steady": STEADY[kind], "map": "flow", "sensors": sensors, "nodes": []}
    ]


@each_load
def test_a_state_that_no_sensor_shows_does_not_hide_it(kind):
    (entry,) = confounded(VESSEL + LOADS[kind], states__hours={"rate": "1", "sd": 1})
    assert [each["reads"] for each in entry["sensors"]] == ["draw", "feed"]


@each_load
def test_nothing_is_said_once_the_feed_is_metered(kind):
    assert confounded(VESSEL + LOADS[kind], sensors__meter={"reads": "feed", "noise": 0.1}) == []


@pytest.mark.parametrize("changes", [{"disturbances__draw__mean": 7}, {"parameters__usual__sd": 0}])
def test_nothing_is_said_of_a_load_whose_mean_is_known(changes):
    assert confounded(VESSEL + LOADS["named"], **changes) == []


@each_load
def test_a_fixed_node_settles_it_only_if_the_plant_runs_there(kind):
    assert len(confounded(VESSEL + LOADS[kind], vessel_log()[0])) == 1
    assert confounded(VESSEL + LOADS[kind], vessel_log(stops=True)[0]) == []


@each_load
def test_following_the_advice_narrows_both_bands_as_promised(kind):
    (log, truth), text = vessel_log(), VESSEL + LOADS[kind]
    (entry,) = confounded(text, log)
    assert [each["reads"] for each in entry["sensors"]] == ["draw", "feed"]
    assert {each["at"]["speed"] for each in entry["nodes"]} == {4, 6}

    def outcome(readings, **changes):
        learner = estimator(text, "joint", estimator__adapt=False, **changes)
        table = learner.run(log.values | readings)
        miss = rms((table["draw"] - truth["draw"])[2000:])
        return table[f"{STEADY[kind]}_sd"][-1], learner.map("flow").sd(5.0), miss

    before = outcome({})
    assert before[:2] == pytest.approx((entry["sd"], entry["level_sd"]), rel=0.2)
    for remedy in entry["sensors"] + entry["nodes"]:
        if "reads" in remedy:
            meter = truth[remedy["reads"]] + np.random.default_rng(1).normal(0, remedy["noise"], len(log))
            after = outcome({"meter": meter}, sensors__meter={key: remedy[key] for key in ("reads", "noise")})
        else:
            nodes = np.arange(0, 9, 2.0)
            fixed = nodes == remedy["at"]["speed"]
            keys = {"initial": np.where(fixed, 1.4 * nodes, nodes), "sd": 3.0 * (nodes > 0) * ~fixed}
            after = outcome({}, **{f"parameters__flow__{key}": each.tolist() for key, each in keys.items()})
        assert (np.array(after) < 0.5 * np.array(before)).all()
        assert after[0] == pytest.approx(remedy["sd"], rel=0.3)


def test_the_command_gives_the_advice_in_words_and_as_json(tmp_path):
    (path := tmp_path / "vessel.toml").write_text(VESSEL + LOADS["named"])
    log = write_log(tmp_path / "log.csv", vessel_log()[0].values)
    said = cli("check", path).stdout
    assert "the mean of draw, usual, cannot be told from the level of flow" in said
    assert "A sensor that reads draw or feed would settle it" in said
    said = cli("check", path, log).stdout
    assert "can hardly be told from the level of flow" in said
    assert "sd = 0 at speed = " in said
    (entry,) = cli_json("check", path, log)["confounded_loads"]
    assert entry["sd_if_map_known"] < 0.5 * entry["sd"]


def test_a_load_that_acts_only_some_of_the_time_is_found():
    changes = {"inputs__run": {"valid": [0, 1]}, "expressions__net": "feed - draw * (run > 0.5)"}
    (entry,) = confounded(VESSEL + LOADS["walk"], **changes)
    assert [each["reads"] for each in entry["sensors"]] == ["draw", "feed"]
