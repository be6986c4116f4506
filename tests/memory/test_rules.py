"""What a checkpoint, a retune, a freeze and a reset do to each quantity."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mapest_sim import examples
from tests.faults import START, faulty_log
from tests.support import CONFIG, PUMP, columns, error_of, estimator, part, plant, pump_estimator, pump_log

both = pytest.mark.parametrize("method", ["dual", "joint"])
REACTIONS = (CONFIG / "reactions.toml").read_text(encoding="utf-8")
ACTUATOR = (CONFIG / "actuator.toml").read_text(encoding="utf-8")


def outlet(initial, sd):
    return {"constants__outlet": None, "parameters__outlet": {"initial": initial, "sd": sd}}


def reactions_log():
    return columns(islice(examples.reactions(0, 1), 300))


def edited(learner, how, folder, text=PUMP, method=None, **changes):
    """The estimator after its plant file has changed, by a retune or by a restart from a checkpoint."""
    if how == "retune":
        learner.retune(plant(text, method, **changes))
        return learner
    learner.save(folder / "saved")
    restarted = estimator(text, method, **changes)
    restarted.restore(folder / "saved")
    return restarted


@both
@pytest.mark.parametrize("how", ["retune", "restore"])
def test_a_fixed_parameter_that_is_freed_learns_and_takes_its_map_along(method, how, tmp_path):
    learner = estimator(method=method, **outlet(5.5e-5, 0))
    learner.run(pump_log())
    assert not learner.health()["learning"]["outlet"]
    learner = edited(learner, how, tmp_path, method=method, **outlet(5.4e-5, 1e-5))
    first = learner.step({})
    assert (first.values["outlet"], first.sd["outlet"]) == pytest.approx((5.4e-5, 1e-5))
    table = learner.run(pump_log(samples=6000), 10_000 + np.arange(6000))
    assert table["outlet"][-1] == pytest.approx(5e-5, rel=0.03)
    assert error_of(learner) < {"dual": 0.04, "joint": 0.02}[method]  # it was 10% off


def test_a_bank_learns_a_parameter_that_is_freed(tmp_path):
    learner = estimator(REACTIONS, parameters__theta1__sd=0)
    learner.run(reactions_log())
    table = edited(learner, "restore", tmp_path, REACTIONS).run(reactions_log())
    assert abs(table["theta1"][-1] - 0.5) < 3 * table["theta1_sd"][-1] < 0.5


@pytest.mark.parametrize("how", ["retune", "restore"])
@pytest.mark.parametrize("method", ["bank", "dual", "joint"])
def test_the_file_wins_on_a_fixed_parameter(method, how, tmp_path):
    learner = estimator(REACTIONS, method, parameters__theta1={"initial": 0.9, "sd": 0})
    learner.run(reactions_log())
    before = learner.step({}).values["theta2"]
    learner = edited(learner, how, tmp_path, REACTIONS, method, parameters__theta1={"initial": 0.5, "sd": 0})
    values = learner.step({}).values
    assert (values["theta1"], values["theta2"]) == pytest.approx((0.5, before), rel=1e-2)


@pytest.mark.parametrize("how", ["retune", "restore"])
@pytest.mark.parametrize("method", ["standard", "dual", "joint"])
def test_tightened_bounds_hold_at_once(method, how, tmp_path):
    learner = estimator(method=method, **outlet(5.2e-5, 1e-6))
    learner.run(pump_log())
    tight = outlet(6e-5, 1e-6) | {"parameters__outlet__min": 6e-5, "parameters__gain__max": 15.5}
    tight |= {"states__level__max": 0.01, "states__level__initial": 0}
    learner = edited(learner, how, tmp_path, method=method, **tight)
    assert learner.map("gain").values.max() <= 15.5
    for t in (0, 2499, 2500):  # a late sample, one that joins the open step, and the next step
        values = learner.step({"voltage": 6}, t).values
        assert values["outlet"] >= 6e-5
        assert values["gain"] <= 15.5
        assert values["level"] <= 0.01


@pytest.mark.parametrize("how", ["retune", "restore"])
def test_tightened_bounds_hold_at_once_under_bank_and_parity(how, tmp_path):
    free = {"parameters__theta1": {"initial": 1, "sd": 0.5}}
    bank, parity = estimator(REACTIONS, **free), estimator(ACTUATOR)
    bank.run(reactions_log())
    assert parity.run(columns(islice(examples.actuator(0, 1), 300)))["fault"][-1] < -0.3
    bank = edited(bank, how, tmp_path, REACTIONS, **free, parameters__theta1__min=0.9)
    parity = edited(parity, how, tmp_path, ACTUATOR, parameters__fault__min=-0.1)
    assert bank.step({}).values["theta1"] == pytest.approx(0.9)
    assert parity.step({}).values["fault"] == -0.1


@both
def test_aging_widens_to_the_sd_in_force(method):
    learner = pump_estimator(method, aging=0.1)
    learner.retune(plant(method=method, parameters__gain__aging=0.1, parameters__gain__sd=1))
    learner.reset()
    learner.run({"voltage": np.full(5000, 5.0)})
    assert_allclose(learner.map("gain").node_sd, 1)


@both
@pytest.mark.parametrize("restart", [False, True])
def test_a_frozen_parameter_serves_the_others_as_well_as_a_fixed_one(method, restart, tmp_path):
    fixed, frozen = (estimator(method=method, **outlet(5e-5, sd)) for sd in (0, 1e-5))
    frozen.freeze("outlet")
    if restart:
        frozen = edited(frozen, "restore", tmp_path, method=method, **outlet(5e-5, 1e-5))
    fixed.run(pump_log(samples=10_000))
    table = frozen.run(pump_log(samples=10_000))
    assert_allclose(frozen.map("gain").values, fixed.map("gain").values, rtol=1e-6)
    assert (table["outlet"][-1], table["outlet_sd"][-1]) == pytest.approx((5e-5, 1e-5))


@both
def test_a_frozen_map_serves_a_parameter_that_learns(method):
    learner = estimator(method=method, **outlet(5e-5, 1e-5))
    before = learner.run(pump_log())["outlet"][-1]
    learner.freeze("gain")
    chart = learner.map("gain")
    table = learner.run(pump_log(seed=1, samples=10_000), 10_000 + np.arange(10_000))
    assert_allclose(table["outlet"][1000:], before, rtol=0.01)
    assert_array_equal(learner.map("gain").values, chart.values)
    assert_allclose(learner.map("gain").node_sd, chart.node_sd)


def test_what_rested_on_a_wrong_frozen_value_is_mended_after_resume():
    learner = estimator(method="joint", **outlet(5.5e-5, 1e-5))
    learner.freeze("outlet")
    learner.run(part(pump_log(samples=10_000), 0, 3000))
    learner.resume()
    learner.run(part(pump_log(samples=10_000), 3000))
    assert error_of(learner) < 0.02


def test_a_bank_learns_one_parameter_while_another_is_frozen():
    learner = estimator(REACTIONS)
    learner.freeze("theta1")
    table = learner.run(reactions_log())
    assert_allclose(table["theta1"], 1)
    fixed = estimator(REACTIONS, parameters__theta1__sd=0).run(reactions_log())
    assert_allclose(table["theta2"], fixed["theta2"], atol=0.5 * table["theta2_sd"].min())
    learner.resume()
    assert learner.run(reactions_log())["theta1"][-1] == pytest.approx(0.5, abs=0.3)


@both
def test_freezing_everything_and_resuming_changes_nothing(method):
    learner = estimator(method=method, **outlet(5e-5, 1e-5))
    learner.run(pump_log())
    before = learner.method.memory().covariance
    learner.freeze()
    learner.resume()
    assert_array_equal(learner.method.memory().covariance, before)


@both
def test_resume_with_nothing_frozen_has_no_effect(method):
    log, left, resumed = faulty_log("gauge is biased"), pump_estimator(method), pump_estimator(method)
    left.run(log)
    resumed.run(part(log, 0, START + 300))
    resumed.resume()
    resumed.run(part(log, START + 300))
    assert resumed.health()["counters"] == left.health()["counters"]
    assert_array_equal(resumed.map("gain").values, left.map("gain").values)
