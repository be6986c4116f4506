import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mapest import InputError
from mapest.daemon.generations import Generations
from mapest.memory import checkpoint
from mapest_sim.scores import VOLTAGES
from tests.replays import FIXTURES, METHODS, estimator_for
from tests.support import error_of, estimator, pump_estimator, pump_log, read_table

STORED = FIXTURES / "format-1.mapest"


@pytest.fixture
def saved(tmp_path):
    learner = pump_estimator("joint")
    learner.run(pump_log())
    learner.set_baseline()
    learner.save(tmp_path / "saved")
    return tmp_path / "saved"


def test_a_file_of_format_1_opens_whole():
    learner = pump_estimator("joint")
    learner.restore(STORED)
    chart, expected = learner.map("gain"), read_table(FIXTURES / "format-1.csv")
    assert_array_equal([chart.values, chart.baseline], [expected["gain"]] * 2)
    assert_allclose([chart.node_sd, chart.visits], [expected["gain_sd"], expected["gain_visits"]])
    assert learner.health()["frozen"] == ["gain"]


@given(st.integers(0, 1000), st.booleans())
def test_any_cut_or_changed_byte_is_noticed(place, cut):
    content = bytearray(STORED.read_bytes())
    content[place] ^= 1
    with pytest.raises(checkpoint.Damaged):
        checkpoint.decode(bytes(content[:place] if cut else content), STORED)


def test_a_newer_format_is_refused_but_not_called_damaged(saved, monkeypatch):
    monkeypatch.setattr(checkpoint, "VERSION", 0)
    with pytest.raises(InputError, match="upgrade mapest") as caught:
        checkpoint.read(saved)
    assert not isinstance(caught.value, checkpoint.Damaged)


def test_a_plain_parameter_keeps_its_covariance_with_the_map(tmp_path):
    changes = {"constants__outlet": None, "parameters__outlet": {"initial": 5e-5, "sd": 1e-5}}
    before, after = estimator(method="joint", **changes), estimator(method="joint", **changes)
    before.run(pump_log())
    before.save(tmp_path / "saved")
    after.restore(tmp_path / "saved")
    assert_array_equal(after.method.memory().covariance, before.method.memory().covariance)
    assert after.method.memory().covariance[0, 1:].all()


@pytest.mark.parametrize("method", ["dual", "joint"])
@pytest.mark.parametrize(
    "keys",
    [
        {"over": {"voltage": {"from": 2, "to": 10, "nodes": 23}}},
        {"over": {"voltage": [2, 3, 4, 5, 6.5, 8, 10]}},
        {"over": {"voltage": [0, 1, 2, 3, 4, 5, 6, 8, 10, 14]}},
        {"over": {"voltage": [2, 6, 10]}, "interpolant": "cubic"},
    ],
)
def test_other_nodes_or_another_method_carry_the_map_over(saved, method, keys):
    learner = pump_estimator(method, **keys)
    learner.restore(saved)
    assert error_of(learner) < 0.01
    assert learner.map("gain").sd(VOLTAGES).max() < 0.5
    assert learner.map("gain").wear["percent"] < 1e-9
    assert np.linalg.eigvalsh(learner.method.memory().covariance).min() > 0
    learner.run(pump_log(seed=1))
    assert error_of(learner) < 0.01


def test_nodes_beyond_the_old_ones_are_as_uncertain_as_at_first(saved):
    learner = pump_estimator(over={"voltage": [2, 10, 14]})
    learner.restore(saved)
    assert learner.map("gain").node_sd[-1] >= 5
    assert learner.map("gain").visits[-1] == 0


def test_a_map_over_other_axes_starts_afresh_with_a_warning(saved, caplog):
    learner = pump_estimator(over={"level": [0, 1]})
    learner.restore(saved)
    assert learner.map("gain").values.tolist() == [15, 15]
    assert "other axes" in caplog.text


def test_another_plants_file_is_refused(saved):
    with pytest.raises(InputError, match='belongs to the plant "pump"'):
        estimator(name="fan").restore(saved)


def test_generations_reach_back_over_a_week(tmp_path):
    files = Generations(tmp_path / "state")
    for hours in range(24 * 30):
        files.save(str(hours).encode())
        os.utime(files.path, (hours * 3600,) * 2)
    ages = [hours - int(files.file(n).read_text()) for n in range(8)]
    assert ages[:3] == [0, 1, 2]
    assert ages == sorted(set(ages))
    assert 24 * 7 <= ages[-1] < 24 * 17


@pytest.mark.parametrize("method", METHODS)
def test_a_file_of_format_1_opens_whole_under_each_method(method):
    learner, expected = estimator_for(method), json.loads((FIXTURES / "format-1.json").read_text())[method]
    learner.restore(FIXTURES / f"format-1-{method}.mapest")
    estimate = learner.step({})
    for key in ("values", "sd"):
        assert {name: getattr(estimate, key)[name] for name in expected[key]} == pytest.approx(expected[key])
    for name, chart in expected["maps"].items():
        for key, values in chart.items():
            assert_allclose(getattr(learner.map(name), key), values, rtol=1e-12)
