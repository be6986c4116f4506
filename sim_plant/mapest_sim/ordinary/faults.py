"""Breaks a plant's first sensor for a while."""

from dataclasses import dataclass

import numpy as np

from mapest_sim.ordinary.family import Array
from mapest_sim.ordinary.population import Plant, stream

FAULTS = ("stuck", "zero", "offset", "spikes", "noise")


@dataclass(frozen=True)
class Fault:
    kind: str
    sensor: str
    start: int
    stop: int  # The first step at which the sensor is well again.
    log: dict[str, Array]


def break_sensor(plant: Plant, kind: str | None = None) -> Fault:
    """The fault begins near the middle of the log, and lasts for 0.25% to 7.5% of it.

    Only the logged readings are hit. A controller goes on seeing good ones, so the truth stays the same.
    Any thirty seeds in a row pair each kind of fault with each way of running.
    """
    kind = kind or FAULTS[plant.seed % len(FAULTS)]
    sensor, random = plant.family.sensors[0], stream(plant.family, plant.seed, "fault")
    readings = plant.log[sensor.name].copy()
    start = int(len(readings) * random.uniform(0.4, 0.65))
    length = 1 + int(len(readings) * random.uniform(0.0025, 0.075))
    good = readings[start : start + length]
    match kind:
        case "stuck":
            before = readings[: start + 1]
            bad = np.full(length, before[~np.isnan(before)][-1])
        case "zero":
            bad = np.zeros(length)
        case "offset":
            bad = good + random.choice([-200, 200]) * sensor.noise
        case "spikes":
            bad = good + 500 * sensor.noise * random.standard_normal(length) * (random.random(length) < 0.1)
        case "noise":
            bad = good + 60 * sensor.noise * random.standard_normal(length)
        case _:
            raise ValueError(f"{kind!r} is not one of the faults: {', '.join(FAULTS)}")
    readings[start : start + length] = bad
    return Fault(kind, sensor.name, start, start + length, {**plant.log, sensor.name: readings})
