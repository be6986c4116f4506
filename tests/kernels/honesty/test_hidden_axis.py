"""A cell, whose voltage is a map over a charge that nothing measures."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.support import estimator, pump_log, rms

NODES = np.linspace(0, 1, 11)
OCV = 3.3 + 0.7 * NODES + 0.15 * np.tanh(8 * NODES) - 0.1 * np.sin(3 * NODES)
CELL = f"""
name = "cell"
step = 1
inputs.i = {{}}
states.charge = {{ rate = "-i / 7200", initial = 0.9, sd = 0.005, min = 0, max = 1, noise = 1e-5 }}
states.rest = {{ rate = "(0.02 * i - rest) / 200", initial = 0, sd = 0.002, noise = 1e-5 }}
sensors.v = {{ reads = "ocv - rest - r * i", noise = 0.002 }}
parameters.r = {{ initial = 0.03, sd = 0.02 }}
parameters.ocv = {{ initial = {OCV.tolist()}, sd = 0.01, drift = 1e-5, over.charge = {NODES.tolist()} }}
"""


def cycle(seed, charge, rest, samples=9000):
    current, charges, way = (pump_log(seed, samples)["voltage"] - 2) / 2, [], 1
    for k in range(samples):
        way = -1 if charge < 0.15 else 1 if charge > 0.9 else way
        current[k] *= way
        charges.append(charge)
        charge -= current[k] / 7200
    kept = np.exp(-1 / 200)
    rests = lfilter([0, 0.02 * (1 - kept)], [1, -kept], current) + rest * kept ** np.arange(samples)
    noise = np.random.default_rng(seed).normal(0, 0.002, samples)
    return {"i": current, "v": np.interp(charges, NODES, OCV) - rests - 0.05 * current + noise}, charges


@pytest.mark.parametrize("method", ["dual", "joint"])
@pytest.mark.parametrize(("charge", "rest", "sd"), [(0.9, 0, 0.005), (0.5, 0, 0.3), (0.5, 0.04, 0.3)])
def test_the_charge_does_not_lock_on_to_a_wrong_value(method, charge, rest, sd):
    misses = []
    for seed in range(6):
        log, truth = cycle(seed, charge, rest)
        table = estimator(CELL, method, states__charge__sd=sd).run(log)
        misses.append((table["charge"][-1] - truth[-1]) / table["charge_sd"][-1])
        assert rms((table["charge"] - truth)[6000:]) < 0.01
    assert rms(misses) < 1.6


def test_dual_recommends_joint_for_it():
    (advice,) = estimator(CELL, "dual").health()["findings"]
    assert (advice["code"], advice["signal"]) == ("method", "ocv")
    assert estimator(CELL, "joint").health()["findings"] == []
