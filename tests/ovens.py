"""An oven whose heater's gain is a map over its power, with logs that are quick to make and easy to spoil."""

import numpy as np
from scipy.signal import lfilter

from tests.support import estimator

OVEN = """
name = "oven"
step = 1
inputs.power = {}
states.heat = { next = "0.9 * heat + 0.1 * gain * power", initial = 10, sd = 10, noise = 0.005 }
sensors.probe = { reads = "heat", noise = 0.05 }
parameters.gain = { initial = 4, sd = 2, drift = 1e-3, over.power = [1, 2, 3, 4] }
"""
NODES, GAINS = np.array([1.0, 2, 3, 4]), np.array([5.0, 4.6, 4.4, 3.8])
PROBE = {"reads": "heat", "noise": 0.05}


def oven(method, **changes):
    return estimator(OVEN, method, **changes)


def powers(steps, seed=0, hold=25):
    return np.repeat(np.random.default_rng(seed).uniform(1, 4, steps // hold + 1), hold)[:steps]


def noise(steps, seed, sd=0.05):
    return np.random.default_rng([seed, 1]).normal(0, sd, steps)


def oven_log(power, seed=0, share=1.0):
    """`share` is the part of the heater's output that reaches the oven: one number, or one per step."""
    supplied = share * np.interp(power, NODES, GAINS) * power
    kicks = np.random.default_rng([seed, 2]).normal(0, 0.005, len(power))
    heat = supplied[0] + lfilter([0, 1], [1, -0.9], 0.1 * (supplied - supplied[0]) + kicks)
    return {"power": power.copy(), "probe": heat + noise(len(power), seed), "true_heat": heat}


def between(steps, first, end=None):
    return (np.arange(steps) >= first) & (np.arange(steps) < (end or steps))


def rescaled(steps, first, end=None):
    """The probe reads a fifth too high for a while, which is the same as a gain that is a fifth higher."""
    log = oven_log(powers(steps))
    return log | {"probe": log["probe"] * (1 + 0.2 * between(steps, first, end))}


def gains(learner):
    return learner.map("gain").values


def codes(learner):
    return [finding["code"] for finding in learner.health()["findings"]]


def record(learner, sensor="probe"):
    return learner.health()["sensors"][sensor]


def watch(learner, log, every=10):
    """Runs the log, and returns the health after each few rows."""
    seen = []
    for k in range(0, len(log["power"]), every):
        learner.run({name: column[k : k + every] for name, column in log.items()})
        seen.append(learner.health())
    return seen


def trusts(seen, sensor="probe"):
    return {health["sensors"][sensor]["trust"] for health in seen}


def found(seen):
    return {(finding["code"], finding["signal"]) for health in seen for finding in health["findings"]}
