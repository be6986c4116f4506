"""Noticing a reading that stays put while the model says that it should move.

Repeats alone prove nothing: a quantised sensor on a steady plant repeats too. A run of repeats that is far
longer than this sensor's usual ones only makes it *frozen*, which stops it from teaching. It is *stuck*
once the model has moved away from it as well.
"""

import math

from mapest.kernels.model import Sensor
from mapest.kernels.protection.records import FUSED, STUCK, Trust
from mapest.kernels.runtime.jit import inlined

KNOWN_AFTER = 10  # changes of the reading that show its habits
SHORTEST_RUN = 4
FAR = 6.0  # standard deviations
RHYTHM = 2  # intervals like the one before
CALM = 50  # steps of agreement with a resting model that clear a stuck sensor


@inlined
def is_odd_repeat(sensor: Trust) -> bool:
    """A sensor that rounds, holds or saturates is expected to repeat while the model agrees with it."""
    expected = sensor.low < sensor.high and sensor.innovation**2 < 4.0 * sensor.variance
    return sensor.reading == sensor.last and not expected


@inlined
def is_frozen(sensor: Trust) -> bool:
    if not is_odd_repeat(sensor):
        return False
    if sensor.changes < KNOWN_AFTER:  # no habits yet, but a live sensor answers when the plant is driven
        return bool(sensor.changes == 0 and sensor.driven >= SHORTEST_RUN)
    # For runs of a geometric length, this happens by chance once in a million.
    return bool(sensor.repeats >= SHORTEST_RUN + 14.0 * sensor.usual_repeats)


@inlined
def is_stuck(spec: Sensor, sensor: Trust) -> bool:
    if not is_odd_repeat(sensor):
        return False
    sd = math.sqrt(sensor.variance)
    strayed = abs(sensor.innovation) > max(FAR * sd, 1.5 * sensor.quantum)
    pulled = abs(sensor.motion) > 4.0 * sd + FAR * math.sqrt(sensor.noise) + 2.0 * sensor.quantum
    overdue = sensor.repeats >= 2 * SHORTEST_RUN + 4.0 * sensor.usual_repeats
    return bool(sensor.stuck or (strayed and is_frozen(sensor)) or (pulled and overdue))


@inlined
def record_repeats(spec: Sensor, sensor: Trust, inputs_moved: bool) -> None:
    """Add a closed step's reading to the sensor's habits."""
    innovation = sensor.innovation
    if sensor.reading == sensor.last:
        sensor.repeats += 1
        sensor.driven += (inputs_moved or sensor.driven > 0) and spec.reads_states
        sensor.motion = 0.95 * sensor.motion + (sensor.predicted - sensor.corrected)
        calm = innovation * innovation < 9.0 * sensor.variance and sensor.motion**2 < sensor.noise
        sensor.calm = sensor.calm + 1 if calm else 0
        sensor.stuck = sensor.verdict == STUCK and sensor.calm < CALM
    else:
        change = abs(sensor.reading - sensor.last)
        if change > 0.0:  # not the first reading
            sensor.changes += 1
            record_rhythm(spec, sensor)
            if sensor.verdict == FUSED and not sensor.recovering:
                sensor.quantum = min(sensor.quantum, change) if sensor.quantum > 0.0 else change
            # One long run, which may have been a fault, must not pass for a habit.
            run = min(sensor.repeats, 10.0 + 3.0 * sensor.usual_repeats)
            sensor.usual_repeats += (run - sensor.usual_repeats) / min(sensor.changes, 20)
        sensor.last, sensor.motion, sensor.stuck = sensor.reading, 0.0, False
        sensor.unchanged = sensor.repeats = sensor.driven = sensor.calm = 0
    share = max(1.0 - sensor.noise / sensor.variance, 0.0) if sensor.verdict == FUSED else 0.0
    sensor.corrected = sensor.predicted + share * innovation


@inlined
def record_rhythm(spec: Sensor, sensor: Trust) -> None:
    """A reading that changes only every n steps is polled that slowly, and its repeats are old news."""
    interval = sensor.unchanged
    alike = interval > 1 and abs(interval - sensor.interval) <= interval // 5
    sensor.rhythm, sensor.interval = sensor.rhythm + 1 if alike else 0, interval
    if 2 * interval <= sensor.hold:
        sensor.hold = 0
    if (
        sensor.rhythm >= RHYTHM + 6 // interval
        and spec.reads_states
        and sensor.repeats > 0
        and not spec.coarse
    ):
        sensor.hold = interval + interval // 2
