"""A heated tank that a PI controller holds, against a metered feed and a load that nobody meters."""

import math

import numpy as np
from scipy.signal import lfilter

from tests.support import estimator, rms

TANK = """name = "tank"
step = 1
inputs = { power = {}, feed = {} }
sensors.probe = { reads = "heat", noise = 0.02 }
states.heat = { rate = "(gain * power + feed - heat) / 40", initial = 10, sd = 3, noise = 1e-3 }
parameters.gain = { initial = 1.5, sd = 0.5, drift = 1e-4, over.power = { from = 1, to = 7, nodes = 5 } }
"""
POWERS = np.linspace(2.5, 5, 11)


def gain(power):
    return 2 - 0.1 * power


def wandering(steps, sd, memory=300, seed=0):
    kept = math.exp(-1 / memory)
    load = lfilter([1], [1, -kept], np.random.default_rng([seed, 1]).normal(size=steps + 3000))[3000:]
    return sd * (load - load.mean()) / load.std()


def tank_log(load, seed=0, jitter=0.0, controlled=True, delay=0):
    """`load` has a value for each step, in kelvin. Without a controller, the power is set in steps."""
    random, steps, heat, integral, rows = np.random.default_rng(seed), len(load), 10.0, 3.5, []
    feeds, turns = 4 + wandering(steps, 0.5, 800, seed + 100), random.uniform(-1, 1, steps)
    for k, error in enumerate(random.normal(0, 0.02, steps).tolist()):
        miss = 10 + turns[k // 1500] - heat - error
        integral += 0.02 * miss
        power = integral + 0.8 * miss if controlled else 3.75 + 1.5 * turns[k // 80]
        rows.append((power, heat + error))
        acting = rows[max(k - delay, 0)][0]
        heat += (gain(acting) * acting + feeds[k] + load[k] - heat) * -math.expm1(-1 / 40)
    power, probe = np.array(rows).T
    return {"power": power, "feed": feeds + jitter * random.normal(size=steps), "probe": probe}


def tank(method="joint", **changes):
    return estimator(TANK, method, **changes)


def misses(learner):
    """The map's RMS error as a share of the gain, and in its own standard deviations."""
    chart = learner.map("gain")
    miss = chart(POWERS) - gain(POWERS)
    return rms(miss / gain(POWERS)), rms(miss / chart.sd(POWERS))
