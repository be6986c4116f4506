"""What a reading says, from a sensor that rounds, holds or saturates: that the truth lies in an interval."""

import math

from mapest.kernels.model import Sensor
from mapest.kernels.runtime.arithmetic import shortest
from mapest.kernels.runtime.jit import inlined

# A reading within this many times its noise of a limit counts as saturated. Noise may come after the limit.
AT_LIMIT = 4.0


@inlined
def interval_of(spec: Sensor, reading: float, repeated: bool, noise: float) -> tuple[float, float]:
    """Where the quantity lay, its noise included. `noise` is a variance."""
    reach, margin = 0.5 * spec.resolution + (spec.deadband if repeated else 0.0), AT_LIMIT * math.sqrt(noise)
    if reading + reach >= spec.ceiling - margin:
        return min(reading - reach, spec.ceiling - margin), math.inf
    if reading - reach <= spec.floor + margin:
        return -math.inf, max(reading + reach, spec.floor + margin)
    return reading - reach, reading + reach


@inlined
def beside(spec: Sensor, predicted: float, reading: float) -> float:
    """The prediction on the same turn as the reading, if the sensor wraps."""
    return reading - shortest(reading - predicted, spec.cycle) if spec.cycle > 0.0 else predicted
