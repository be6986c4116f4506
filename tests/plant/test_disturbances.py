"""A load that the plant file names."""

import math
import tomllib

import numpy as np
import pytest

from mapest import Estimator, InputError
from mapest.plant.changes import as_retuning
from tests.support import cli, cli_json, estimator, plant, rms, write_log

ROOM = """name = "room"
step = 2.0
constants = { base = 3, usual = "2 * base" }
inputs.power = {}
sensors.probe = { reads = "temp", noise = 0.05 }
states.temp = { rate = "(gain * power - draw - temp) / 20", initial = 20, sd = 10, noise = 0.002 }
parameters.gain = { initial = 7, sd = 2 }

[disturbances.draw]  # the open door
unit = "kW"
mean = "usual"
sd = 2
memory = 400
"""
LEARNED = {"disturbances__draw__mean": "level", "parameters__level": {"initial": 9, "sd": 4}}
# A draw of 10 at a gain of 8. The reading flickers, or it would count as frozen.
STEADY = {"power": np.full(300, 4.0), "probe": 22 + 0.001 * (-1) ** np.arange(300)}


def room_log(rows, seed=0):
    random, temp, draw, found = np.random.default_rng(seed), 20.0, 6.0, []
    for power in np.repeat(random.uniform(2, 6, rows), 25)[:rows]:
        found.append((power, temp + random.normal(0, 0.05), draw))
        temp += (8 * power - draw - temp) * -math.expm1(-0.1)
        draw += (6 - draw) * 2 / 400 + random.normal(0, 0.2)
    power, probe, draw = np.array(found).T
    return {"power": power, "probe": probe}, draw


def test_it_becomes_the_last_state():
    loaded = plant(ROOM)
    state = loaded.file.states["draw"]
    assert loaded.outputs == ["temp", "draw", "gain"]
    assert (state.initial, state.sd, state.noise) == pytest.approx((6, 2, 2 * math.sqrt(2 / 400)))
    assert loaded.disturbances == {"draw": (6, 2, 400, False, False)}
    assert loaded.units["draw"] == "kW"


@pytest.mark.parametrize(
    ("mean", "level", "resolved", "sd"),
    [
        (None, None, 0, 1),
        (-12, None, -12, 4),
        ("usual", None, 6, 2),
        ("level", {"initial": 9, "sd": 4}, "level", 4),
        ("level", {"initial": 30, "sd": 4}, "level", 10),
    ],
)
def test_what_is_left_out_gets_a_first_guess(mean, level, resolved, sd):
    table = {} if mean is None else {"mean": mean}
    loaded = plant(ROOM, disturbances__draw=table, parameters__level=level)
    assert loaded.disturbances["draw"] == (resolved, pytest.approx(sd), 1000, True, True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constants__draw": 1}, r"disturbances\.draw: is also in \[constants\]"),
        ({"states__draw": {"rate": "0"}}, r"disturbances\.draw: is also in \[states\]"),
        ({"disturbances__temp_sd": {}}, r"disturbances\.temp_sd: is the name of another output column"),
        ({"disturbances__draw__mean": "usul"}, r'disturbances\.draw\.mean: .*did you mean "usual"'),
        ({"disturbances__draw__mean": "2 * base"}, r"disturbances\.draw\.mean: .* is no number"),
        ({"disturbances__draw__mean": "power"}, r"disturbances\.draw\.mean: .* is no number"),
        ({"disturbances__draw__mean": [1]}, r"disturbances\.draw\.mean: should be a number, or the name"),
        (
            {"disturbances__draw__mean": "gain", "parameters__gain__over": {"power": [0, 9]}},
            r"disturbances\.draw\.mean: .* is no number",
        ),
        ({"disturbances__draw__sd": 0}, r"disturbances\.draw\.sd: .*greater than 0"),
        ({"disturbances__draw__memory": -1}, r"disturbances\.draw\.memory: .*greater than 0"),
        ({"disturbances__sun": {}}, r"disturbances\.sun: is used by no equation"),
        ({"disturbances__sun": {}, "expressions__spare": "sun"}, r"disturbances\.sun: is used by no"),
        ({f"disturbances__d{i}": {} for i in range(31)}, r"disturbances: has 32 entries.*32 together"),
    ],
)
def test_a_mistake_is_named_by_the_key_that_was_written(changes, message):
    with pytest.raises(InputError, match=message):
        plant(ROOM, **changes)


def test_its_numbers_count_towards_the_limit_on_constants():
    many = {f"c{i}": 1 for i in range(510)}
    sums = {f"e{i}": " + ".join(list(many)[i::30]) + " + base + usual" for i in range(30)}
    with pytest.raises(InputError, match="constants: the equations use 514"):
        plant(ROOM, constants=many | {"base": 3, "usual": 6}, expressions=sums)


@pytest.mark.parametrize("method", ["bank", "parity", "arx"])
def test_the_other_methods_refuse_the_table(method):
    with pytest.raises(InputError, match=f'disturbances.*: method "{method}"'):
        estimator(ROOM, method)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_the_load_and_its_mean_are_estimated_within_their_bands(scale):
    log, draw = room_log(4000)
    table = estimator(ROOM, "joint", **LEARNED, parameters__level__scale=scale).run(log)
    errors = (table["draw"] - draw)[500:]
    assert rms(errors) < 0.4 * draw.std()
    assert 0.5 < rms(errors / table["draw_sd"][500:]) < 1.5
    assert abs(table["level"][-1] - 6) < 3 * table["level_sd"][-1] < 4


def test_a_forecast_lets_it_fade_to_its_mean_while_its_band_grows():
    running = estimator(ROOM, "joint", estimator__adapt=False, parameters__gain={"initial": 8, "sd": 0})
    table = running.run(STEADY)
    now, sd = table["draw"][-1], table["draw_sd"][-1]
    ahead, left = running.forecast({}, steps=800), np.exp(-2 * np.arange(1, 801) / 400)
    assert now == pytest.approx(10, abs=0.2)
    assert ahead["draw"] == pytest.approx(6 + (now - 6) * left, rel=1e-3)
    assert ahead["draw_sd"] == pytest.approx(np.sqrt(4 + (sd**2 - 4) * left**2), rel=0.01)


def test_a_frozen_reading_does_not_move_it():
    running = estimator(ROOM, parameters__gain={"initial": 8, "sd": 0})
    table = running.run(STEADY | {"probe": np.full(300, 22.0)})
    assert table["draw"] == pytest.approx(6)
    assert [found["code"] for found in running.health()["findings"]] == ["repeating"]


def test_its_numbers_are_retuned_live():
    running = estimator(ROOM, "joint", estimator__adapt=False, disturbances__draw={})
    running.run(room_log(200)[0])
    for table in ({"mean": 11, "sd": 3, "memory": 100}, {"mean": "usual", "sd": 1, "memory": 200}):
        running.retune(plant(ROOM, "joint", estimator__adapt=False, disturbances__draw=table))
        ahead = running.forecast({}, steps=1500)
        assert ahead["draw"][-1] == pytest.approx(6 if table["mean"] == "usual" else 11, rel=1e-3)
        assert ahead["draw_sd"][-1] == pytest.approx(table["sd"], rel=0.02)
    running.retune(plant(ROOM, "joint", estimator__adapt=False, disturbances__draw={}))
    assert running.plant.disturbances["draw"].learns_memory


def test_a_retune_may_list_them_in_another_order_but_not_learn_a_mean():
    rate = {"states__temp__rate": "gain * power - draw + sun - temp"}
    running = plant(ROOM, **rate, disturbances={"draw": {}, "sun": {}})
    edited = plant(ROOM, **rate, disturbances={"sun": {"sd": 5}, "draw": {}})
    assert list(as_retuning(running, edited).file.states) == ["temp", "draw", "sun"]
    with pytest.raises(InputError, match=r"toml: disturbances\.draw\.mean: this change needs a restart"):
        as_retuning(plant(ROOM), plant(ROOM, disturbances__draw__mean="gain"))


@pytest.mark.parametrize(
    "changes",
    [{}, {"disturbances": None, "states__draw": {"rate": "(6 - draw) / 400", "sd": 2, "noise": 0.14}}],
    ids=["named", "state"],
)
def test_a_feedforward_holds_a_load_at_its_present_estimate(changes):
    drive = {"input": "power", "holds": "temp", "at": 30, "min": 0, "max": 10}
    running = estimator(ROOM, feedforward__drive=drive, parameters__gain={"initial": 8, "sd": 0}, **changes)
    table = running.run(STEADY)
    assert table["drive"][-1] == pytest.approx((30 + 10) / 8, rel=0.01)


@pytest.mark.parametrize("tool", ["identify", "tune", pytest.param("commission", marks=pytest.mark.slow)])
def test_the_tools_that_write_the_file_leave_the_table_alone(tool, tmp_path):
    text = ROOM.replace('"usual"\n', '"level"\n').replace("noise = 0.05", "noise = 0.5")
    (path := tmp_path / "room.toml").write_text(text + "[parameters.level]\ninitial = 9\nsd = 4\n")
    cli(tool, path, write_log(tmp_path / "log.csv", room_log(1000)[0]), "--out", out := tmp_path / "out.toml")
    before, after = tomllib.loads(path.read_text()), tomllib.loads(out.read_text())
    assert after != before
    assert list(after["states"]) == ["temp"]
    assert (after["disturbances"], after["constants"]) == (before["disturbances"], before["constants"])
    assert "draw" in Estimator.from_file(out).step({"power": 4, "probe": 20}).sd


def test_check_lists_it(tmp_path):
    (path := tmp_path / "room.toml").write_text(ROOM)
    found = cli_json("check", path)
    assert (found["states"], found["disturbances"], found["warnings"]) == (["temp"], ["draw"], [])
