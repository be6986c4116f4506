"""What a shown band holds besides the filter's variance: the grid's error, and a change of the plant."""

import numpy as np
import pytest

from mapest_sim.ordinary import draw
from mapest_sim.pump import true_gain
from mapest_sim.scores import VOLTAGES
from tests.support import estimator, part, pump_estimator, pump_log, rms

both = pytest.mark.parametrize("method", ["dual", "joint"])
FEW_NODES = {"voltage": {"from": 2, "to": 10, "nodes": 5}}
WEAR = {"samples": 22_500, "wear": 0.1, "wear_from": 2500}

PACK = """
name = "pack"
step = 0.1
inputs.current = { noise = 1.0 }
states.rest = { rate = "-1.5e-4 * current", initial = 16.5, sd = 0.5, noise = 1e-3 }
sensors.volts = { reads = "rest - resistance * current", noise = 0.01 }
parameters.resistance = { initial = 0.02, sd = 0.02 }
"""


def findings(learner):
    return {finding["code"]: finding for finding in learner.health()["findings"]}


def sds_off(learner, share=1.0):
    """The map's RMS error in its own standard deviations, against a pump with that share of the gain."""
    chart = learner.map("gain")
    return rms((chart(VOLTAGES) - share * true_gain(VOLTAGES)) / chart.sd(VOLTAGES))


def weaker_gain(voltage):
    return 0.97 * true_gain(voltage)


@both
def test_the_bands_include_the_error_of_a_coarse_grid(method):
    log, learner = pump_log(0, 12_000), pump_estimator(method, over=FEW_NODES)
    late = part(learner.run(log), 6000)
    assert 0.4 < sds_off(learner) < 2.5
    assert 0.4 < rms((late["gain"] - log["true_gain"][6000:]) / late["gain_sd"]) < 2.5


def test_without_adapting_the_bands_leave_the_grid_out():
    log = pump_log(0, 12_000)
    plain = estimator(method="joint", parameters__gain__over=FEW_NODES, estimator__adapt=False)
    late = part(plain.run(log), 6000)
    assert sds_off(plain) > 4
    assert rms((late["gain"] - log["true_gain"][6000:]) / late["gain_sd"]) > 4
    assert "nodes" not in findings(plain)


@both
def test_a_part_that_was_swapped_since_the_checkpoint_is_a_change(method, tmp_path):
    old, learner = pump_estimator(method), pump_estimator(method)
    old.run(pump_log(0, 20_000))
    old.save(tmp_path / "saved")
    learner.restore(tmp_path / "saved")
    log = pump_log(1, 14_000, curve=weaker_gain)
    learner.run(part(log, 0, 8000))
    changed = findings(learner)["changed"]
    assert changed["signal"] == "gain"
    assert 1 < changed["value"] < 4.5  # it is a rough size of the 3%, most of which is still to be learned
    assert learner.health()["fit"] == "poor"
    assert 0.4 < sds_off(learner, 0.97) < 2.5

    learner.reset()
    learner.run(part(log, 8000))
    assert learner.health()["fit"] == "good"
    assert learner.map("gain")(VOLTAGES) == pytest.approx(weaker_gain(VOLTAGES), rel=0.015)


@both
def test_wear_without_aging_is_a_change_that_the_band_covers(method):
    learner = pump_estimator(method)
    learner.run(pump_log(**WEAR))
    assert findings(learner)["changed"]["signal"] == "gain"
    assert learner.health()["fit"] == "poor"
    assert 0.4 < sds_off(learner, 0.9) < 2.5


@both
def test_wear_with_aging_is_followed_and_is_no_change(method):
    learner = pump_estimator(method, aging=0.01)
    learner.run(pump_log(**WEAR))
    assert "changed" not in findings(learner)
    assert learner.health()["fit"] == "good"
    assert learner.map("gain")(VOLTAGES) == pytest.approx(0.9 * true_gain(VOLTAGES), rel=0.02)


@both
def test_no_band_is_shown_wider_than_the_first_guess(method):
    """The wear takes the map much further than this guess allows."""
    first = true_gain(np.linspace(2, 10, 10)).tolist()
    log, learner = pump_log(**WEAR), pump_estimator(method, initial=first, sd=0.2)
    widest = []
    for start in range(0, 22_500, 1500):
        learner.run(part(log, start, start + 1500))
        widest.append(learner.map("gain").node_sd.max())
    assert max(widest) == pytest.approx(0.2)


@both
@pytest.mark.parametrize("swing", [1, 10])
def test_a_declared_noisy_input_does_not_bias_the_parameter_that_it_multiplies(method, swing):
    random = np.random.default_rng(0)
    current = 20 + np.repeat(random.uniform(-swing, swing, 300), 30)
    rest = 16.6 - np.cumsum(1.5e-5 * current + random.normal(0, 1e-3 * 0.1**0.5, 9000))
    log = {"current": random.normal(current, 1), "volts": random.normal(rest - 0.03 * current, 0.01)}
    table = estimator(PACK, method).run(log)
    value, sd = table["resistance"][-1], table["resistance_sd"][-1]
    assert value == pytest.approx(0.03, abs=2.5 * sd)
    assert sd < 0.003 / swing


def test_dual_keeps_its_own_form_in_a_closed_loop_without_a_load():
    oven = draw("oven", 0, steps=4000, regime="rare", flaws=())
    learner = estimator(oven.text, "dual")
    learner.run(oven.log)
    assert (learner.health()["form"], findings(learner)) == ("dual", {})
    assert learner.map("loss")(*oven.visited["loss"]) == pytest.approx(oven.truth["loss"], rel=0.005)


def test_dual_works_in_the_joint_form_once_it_has_found_a_load():
    learner = pump_estimator("dual")
    learner.run(pump_log(0, 4000, inflow=6))
    assert "disturbance" in findings(learner)
    assert learner.health()["form"] == "joint"


def test_dual_keeps_its_own_form_in_an_open_loop():
    learner = pump_estimator("dual")
    learner.run(pump_log(0, 4000))
    assert learner.health()["form"] == "dual"
