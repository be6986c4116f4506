"""A signal is blamed only on evidence, and the status says which and why."""

from itertools import permutations

import numpy as np
import pytest

from tests.ovens import (
    GAINS,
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
    trusts,
    watch,
)
from tests.support import part, rms

both = pytest.mark.parametrize("method", ["dual", "joint"])


@both
def test_a_quiet_sensor_under_a_doubtful_model_is_not_stuck(method):
    """The plant is steady from the start, and the first guess makes the model run away from it."""
    learner = oven(method, parameters__gain__initial=12, parameters__gain__sd=0.5)
    seen = watch(learner, oven_log(np.full(3000, 2.0)))
    assert trusts(seen) <= {"starting", "trusted", "probation"}
    assert record(learner)["stuck"] == 0
    assert learner.map("gain")(2) == pytest.approx(GAINS[1], rel=0.005)


@both
def test_a_quiet_sensor_under_a_proven_model_is_stuck(method):
    learner, log = oven(method), oven_log(powers(3500))
    log["probe"][2000:2600] = log["true_heat"][2000] + noise(600, 5)
    learner.run(part(log, 0, 2500))
    assert (record(learner)["trust"], record(learner)["trust_reason"]) == ("stuck", "lay still")
    learner.run(part(log, 2500))
    assert (record(learner)["trust"], record(learner)["trust_reason"]) == ("trusted", "agreed")
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)


@both
@pytest.mark.parametrize("names", list(permutations(["probe", "second", "third"]))[::2])
@pytest.mark.parametrize("ramp", [(2000, 2001), (2000, 6000), (-2, -1)], ids=["jump", "drift", "always"])
def test_two_of_three_sensors_that_agree_are_never_outvoted(method, names, ramp):
    learner, log = oven(method, sensors__second=PROBE, sensors__third=PROBE), oven_log(powers(8000))
    log |= {name: log["true_heat"] + noise(8000, seed) for seed, name in enumerate(names)}
    log[names[0]] += np.interp(np.arange(8000), ramp, [0, 2])
    seen = watch(learner, log, 20)
    assert not (trusts(seen, names[1]) | trusts(seen, names[2])) & {"outvoted", "shifted", "stuck"}
    assert [record(learner, name)["trust"] for name in names] == ["outvoted", "trusted", "trusted"]
    assert gains(learner) == pytest.approx(GAINS, rel=0.01)


@both
@pytest.mark.parametrize("fault", ["freezes", "leaps"])
def test_an_input_that_goes_wrong_is_doubted_and_the_sensor_is_not(method, fault):
    power = 2.5 + 1.5 * np.sin(np.arange(4500) / 60)
    learner, log = oven(method, inputs__power__noise=0.005), oven_log(power)
    log["power"] += noise(4500, 5, 0.005)
    log["power"][3000:3600] = log["power"][3000] if fault == "freezes" else log["power"][3000:3600] + 1
    learner.run(part(log, 0, 3000))
    seen = watch(learner, part(log, 3000, 3600))
    assert ("input_doubted", "power") in found(seen[-1:])
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)
    seen += watch(learner, part(log, 3600))
    assert trusts(seen) <= {"trusted", "probation"}
    assert codes(learner) == []
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)


@both
def test_an_input_that_truly_leaps_or_rests_is_not_doubted(method):
    power = 2 + np.sin(np.arange(4000) / 60) + between(4000, 2000) + noise(4000, 5, 0.005)
    power[3000:] = power[3000]
    learner = oven(method)
    assert ("input_doubted", "power") not in found(watch(learner, oven_log(power)))
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)


@both
def test_the_doubt_about_an_input_does_not_last_for_ever(method):
    learner, log = oven(method), oven_log(2.2 + np.sin(np.arange(8000) / 60))
    log["power"][3000:] += 0.5
    seen = watch(learner, log, 100)
    assert ("input_doubted", "power") in found(seen)
    assert "input_doubted" not in codes(learner)
    assert record(learner)["trust"] == "trusted"
    assert rms(learner.run(part(log, 7623))["heat"][100:] - log["true_heat"][7723:]) < 0.1


def test_dual_couples_once_the_plant_proves_noisier_than_its_file():
    learner, log = oven("dual"), oven_log(powers(4000))
    learner.run(part(log, 0, 1000))
    assert learner.health()["form"] == "dual"
    log["probe"] += noise(4000, 5, 0.3)
    learner.run(part(log, 1000))
    assert learner.health()["form"] == "joint"
    covariance = learner.method.memory().covariance
    assert np.abs(covariance - np.diag(covariance.diagonal())).max() > 0
    assert gains(learner) == pytest.approx(GAINS, rel=0.005)
    assert rms((gains(learner) - GAINS) / learner.map("gain").node_sd) < 2.5


@pytest.mark.parametrize("method", ["joint", "standard"])
def test_only_dual_has_a_form(method):
    assert "form" not in oven(method).health()
