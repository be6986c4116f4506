"""A model that is wrong gives way to the readings, and one that is right outlasts a jump."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.ovens import (
    GAINS,
    NODES,
    PROBE,
    between,
    codes,
    found,
    gains,
    noise,
    oven,
    oven_log,
    powers,
    record,
    rescaled,
    trusts,
    watch,
)
from tests.support import estimator, part, rms

pytestmark = pytest.mark.parametrize("method", ["dual", "joint"])
FERMENTER = """
name = "fermenter"
step = 5
inputs.coolant = {}
sensors.probe = { reads = "heat", noise = 0.04 }
sensors.assay = { reads = "sugar", noise = 0.02, period = 1000 }

[states]
sugar = { next = "sugar + 0.02 * (2 - sugar) - rate * sugar", initial = 1, sd = 0.5, noise = 1e-5, min = 0 }
heat = { next = "heat + 0.06 * (coolant - heat) + 12 * rate * sugar", initial = 35, sd = 10, noise = 0.002 }

[parameters.rate]
initial = 0.02
sd = 0.02
scale = "log"
drift = 1e-6
over.heat = { from = 18, to = 54, nodes = 6 }
"""


def true_rate(heat):
    return 0.018 * np.exp((heat - 36) / 20)


def fermenter_log(seed, steps=16_000):
    random, rows = np.random.default_rng(seed), [(1.0, 35.0)]
    coolant = np.repeat(random.uniform(16, 48, 20), random.integers(800, 2200, 20))[:steps]
    for value in coolant[:-1]:
        sugar, heat = rows[-1]
        used = true_rate(heat) * sugar
        rows.append((sugar + 0.02 * (2 - sugar) - used, heat + 0.06 * (value - heat) + 12 * used))
    sugar, heat = np.transpose(rows)
    return {
        "coolant": random.normal(coolant, 0.5),
        "probe": random.normal(heat, 0.04),
        "assay": np.where(np.arange(steps) % 200, np.nan, random.normal(sugar, 0.02)),
        "true_heat": heat,
    }


def fouled(power):
    """The heater loses a fifth of its output within a minute, so the readings creep away."""
    return oven_log(power, share=np.interp(np.arange(len(power)), [2000, 2060], [1, 0.8]))


def test_after_damage_the_plain_filter_takes_over_and_says_so(method):
    learner, log = oven(method), fouled(np.where(between(6000, 1900), 2.0, powers(6000)))
    learner.run(part(log, 0, 2000))
    assert (learner.health()["counters"]["takeovers"], codes(learner)) == (0, [])
    seen = watch(learner, part(log, 2000))
    first = next(health for health in seen if health["counters"]["takeovers"])
    assert [f["value"] for f in first["findings"] if f["code"] == "takeover"] == [1]
    assert first["sensors"]["probe"]["trust_reason"] == "plain filter took over"
    assert trusts(seen) == {"trusted", "probation"}
    assert "takeover" not in codes(learner)
    assert gains(learner) == pytest.approx(GAINS * [1, 0.8, 1, 1], rel=0.01)


def test_damage_to_the_whole_map_is_learned(method):
    learner = oven(method)
    learner.run(fouled(powers(6000)))
    assert gains(learner) == pytest.approx(0.8 * GAINS, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_reactor_with_rare_set_points_and_a_noisy_input_is_learned(method, seed):
    learner, log = estimator(FERMENTER, method), fermenter_log(seed)
    status = learner.run(log)["status"]
    heat = log["true_heat"][100:]
    assert rms(learner.map("rate")(heat) / true_rate(heat) - 1) < 0.025
    assert np.mean(status == 0) > 0.9
    assert record(learner)["stuck"] == 0


def test_a_jump_holds_the_plain_filter_off(method):
    learner = oven(method)
    learner.run(rescaled(12_000, 2000))
    assert (record(learner)["trust"], record(learner)["trust_reason"]) == ("shifted", "jumped")
    assert learner.health()["counters"]["takeovers"] == 0
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)


def test_accept_gives_the_right_map_without_another_sample(method):
    learner, log = oven(method), rescaled(5000, 2000)
    learner.run(part(log, 0, 4000))
    learner.accept("probe")
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.005)
    assert "jump" not in codes(learner)
    assert not learner.run(part(log, 4000))["status"][1:].any()
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.005)


@pytest.mark.parametrize("frozen_from", [1900, 3000])
@pytest.mark.parametrize("frozen_until", [4000, 4020, 4500])
def test_a_jump_that_is_accepted_while_frozen_is_learned_after_resume(method, frozen_from, frozen_until):
    learner, log = oven(method), rescaled(6500, 2000)
    learner.run(part(log, 0, frozen_from))
    learner.freeze()
    before = gains(learner)
    learner.run(part(log, frozen_from, 4000))
    learner.accept("probe")
    learner.run(part(log, 4000, frozen_until))
    assert_array_equal(gains(learner), before)
    learner.resume()
    learner.run(part(log, frozen_until))
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.005)
    assert record(learner)["trust"] == "trusted"


@pytest.mark.parametrize("trouble", ["damage", "jump", "noise"])
def test_no_node_becomes_less_certain_than_its_first_guess(method, trouble):
    learner, log = oven(method, parameters__gain__over={"power": [*NODES, 5]}), fouled(powers(4000))
    if trouble == "jump":
        log = rescaled(4000, 2000)
    elif trouble == "noise":
        log["probe"] += noise(4000, 5, 0.5)
    for k in range(0, 4000, 20):
        learner.run(part(log, k, k + 20))
        if k == 3000 and trouble == "jump":
            learner.accept()
        assert learner.method.memory().covariance.diagonal().max() <= 2**2 * (1 + 1e-9)


@pytest.mark.parametrize("later", ["noise", "sticking"])
def test_a_jump_outlasts_a_second_fault(method, later):
    learner, log = oven(method), rescaled(8000, 2000)
    log["probe"][3000:3600] = log["probe"][3000:3600] + noise(600, 5, 1) if later == "noise" else 17.0
    seen = watch(learner, log, 100)
    assert {"noise": "erratic", "sticking": "stuck"}[later] in trusts(seen)
    assert "jump" in codes(learner)
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)


def test_what_was_learned_after_a_jump_is_undone_when_it_jumps_back(method):
    """In a vessel that hardly drains, an offset of the gauge looks much like a higher level."""
    steps, random = 4400, np.random.default_rng(0)
    power, heat = powers(steps), [0.0]
    for supplied in np.interp(power[:-1], NODES, GAINS) * power[:-1]:
        heat.append(0.9995 * heat[-1] + 0.1 * supplied + random.normal(0, 0.005))
    log = {"power": power, "probe": heat + noise(steps, 0) + 2 * between(steps, 2000, 4300)}
    learner = oven(method, states__heat__next="0.9995 * heat + 0.1 * gain * power")
    learner.run(part(log, 0, 2000))
    before = gains(learner)
    learner.run(part(log, 2000, 4300))
    assert record(learner)["trust"] == "trusted"
    assert np.abs(gains(learner) - before).max() > 1e-3
    learner.run(part(log, 4300, 4330))
    assert record(learner)["trust_reason"] == "jumped back"
    assert gains(learner) == pytest.approx(before, abs=1e-4)


def test_lasting_noise_becomes_the_sensors_own(method):
    learner, log = oven(method), oven_log(powers(6000))
    log["probe"][2000:] += noise(4000, 5, 0.5)
    assert "erratic" in trusts(watch(learner, log, 100))
    assert record(learner)["trust"] == "trusted"
    assert record(learner)["noise"] == pytest.approx(0.5, rel=0.2)
    assert gains(learner) == pytest.approx(GAINS, rel=0.02)


def test_a_young_model_yields_to_a_jump(method):
    learner = oven(method)
    seen = watch(learner, rescaled(4000, 60))
    assert trusts(seen) == {"trusted", "probation"}
    assert gains(learner) == pytest.approx(1.2 * GAINS, rel=0.01)


def test_two_sensors_that_never_agreed_do_not_pause_learning_for_ever(method):
    learner, log = oven(method, sensors__twin=PROBE), oven_log(powers(14_000))
    log["twin"] = log["true_heat"] + 1 + noise(14_000, 5)
    seen = watch(learner, log, 500)
    assert any(code == "contested" for code, _ in found(seen))
    assert "contested" not in codes(learner)
    assert learner.health()["learning"] == {"gain": True}
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)  # the first sensor is the one that is believed
