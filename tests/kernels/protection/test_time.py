"""What time alone may change, and what it may not."""

import math

import numpy as np
import pytest

from tests.support import estimator, pump_estimator, pump_log

pytestmark = pytest.mark.parametrize("method", ["dual", "joint"])

SCALE = """name = "scale"
step = 1
inputs.load = {}
sensors.weight = { reads = "span * load", noise = 0.1 }
parameters.span = { initial = 1, sd = 0.5, drift = 1e-3 }
"""
VAT = """name = "vat"
step = 60
inputs.feed = {}
sensors.lab = { reads = "share", noise = 0.005, period = 3600 }
states.share = { rate = "(feed * (1 - share) - k * share) / 2400", initial = 0.5, sd = 0.2, noise = 1e-4 }
parameters.k = { initial = 1, sd = 0.5 }
"""


def before_and_after_a_gap(learner, gap):
    learner.run({"load": np.full(500, 2.0), "weight": 2 + np.random.default_rng(0).normal(0, 0.1, 500)})
    return [learner.step({"load": 2}, t=t).sd["span"] for t in (500, 499 + gap, 500 + gap)][::2]


@pytest.mark.parametrize("gap", [1000, 40_000])
def test_a_parameter_drifts_through_a_gap_of_any_length(method, gap):
    before, after = before_and_after_a_gap(estimator(SCALE, method), gap)
    assert after == pytest.approx(math.sqrt(before**2 + gap * 1e-6), rel=0.01)


def test_no_gap_leaves_a_parameter_less_known_than_its_first_guess(method):
    assert before_and_after_a_gap(estimator(SCALE, method), 1e8)[1] == pytest.approx(0.5, rel=0.01)


def test_a_map_ages_through_a_gap_that_is_not_predicted_through(method):
    learner, ends = estimator(method=method, parameters__gain__aging=0.003), np.array([2.0, 10.0])
    learner.run(pump_log(samples=2000))
    before = learner.map("gain").sd(ends)
    learner.run({"voltage": [6, 6]}, [42_000, 42_001])
    assert learner.map("gain").sd(ends) ** 2 - before**2 == pytest.approx(0.003**2 * 40_000, rel=0.1)


def test_one_stamp_far_ahead_ages_nothing(method):
    log, t, bands = pump_log(samples=3000), np.arange(3000.0), []
    for stamp in (2900, 1e7):
        learner, t[2900] = estimator(method=method, parameters__gain__aging=0.003), stamp
        learner.run(log, t)
        bands.append(learner.map("gain").node_sd)
    assert bands[1] == pytest.approx(bands[0], rel=0.2)  # the states start afresh, which costs a little


def test_a_frozen_sensor_is_not_trusted_until_it_moves(method):
    log, learner = pump_log(samples=11_000), pump_estimator(method)
    log["gauge"][4000:10_000] = log["gauge"][4000]
    status = learner.run({name: log[name] for name in ("voltage", "gauge")})["status"]
    assert (status[4500:10_000] != 0).all()
    assert learner.health()["sensors"]["gauge"]["trust"] == "trusted"


def vat_log(k):
    """Hourly results at a steady feed. Returns the true share too."""
    random, share, shares = np.random.default_rng(0), 0.5, []
    for now in k:
        shares.append(share)
        share += (1 / (1 + now) - share) * -math.expm1(-(1 + now) / 40)
    lab = np.where(np.arange(len(k)) % 60 == 0, shares + random.normal(0, 0.005, len(k)), np.nan)
    return {"feed": np.ones(len(k)), "lab": lab}, np.array(shares)


def test_hourly_results_are_followed_within_hours_of_a_change(method):
    log, shares = vat_log(np.repeat([1, 1.6], [150 * 60, 12 * 60]))
    misses = (estimator(VAT, method).run(log)["share"] - shares)[::60]
    assert abs(misses[-8:]).max() < 0.02


def test_one_wrong_hourly_result_is_not_followed(method):
    log, shares = vat_log(np.ones(160 * 60))
    log["lab"][150 * 60] += 0.2
    assert abs(estimator(VAT, method).run(log)["share"] - shares)[140 * 60 :].max() < 0.02
