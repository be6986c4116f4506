"""What a sensor's readings have been doing: repeating, lying still, scattering, or leaning to one side."""

import math

from mapest.kernels.model import Sensor
from mapest.kernels.protection.records import ERRATIC, FUSED, TRUSTED, Habits, Trust
from mapest.kernels.runtime.arithmetic import clip
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.thresholds import (
    BIAS,
    BIAS_MEMORY,
    CREEP,
    FAR,
    HABIT,
    ODD_REPEATS,
    PATIENCE,
    RHYTHM,
    ROUGHNESS_MEMORY,
    SHORT_RUN,
)
from mapest.kernels.thresholds import ERRATIC as ROUGH

LESSER_OF_TWO = 1.0 - 2.0 / math.pi  # the mean of the lesser of two squared standard normal numbers


@inlined
def is_frozen(sensor: Trust) -> bool:
    """Whether the present reading repeats the last, far more often than this sensor's readings do.

    A sensor that rounds, holds or saturates is expected to repeat while the model agrees with it.
    """
    habits = sensor.habits
    if sensor.reading != habits.last or (sensor.low < sensor.high and abs(sensor.miss) < 0.5 * FAR):
        return False
    return habits.changes == 0 or habits.repeats >= SHORT_RUN + ODD_REPEATS * habits.usual_repeats


@inlined
def lies_still(sensor: Trust) -> bool:
    return (sensor.reading - sensor.habits.band) ** 2 <= FAR * FAR * sensor.noise


@inlined
def model_has_moved(sensor: Trust) -> bool:
    """Whether the model says that the reading should have left the place where it lies still."""
    slack = FAR * (math.sqrt(sensor.noise) + math.sqrt(sensor.variance)) + 2.0 * sensor.habits.quantum
    return abs(sensor.habits.motion) > slack


@inlined
def has_jumped(sensor: Trust) -> bool:
    """Whether the innovation is far from the one before, and from where it was heading."""
    surprise = sensor.innovation - sensor.habits.residual
    allowed = FAR * math.sqrt(sensor.variance) + CREEP * abs(sensor.innovation)
    return not min(abs(surprise), abs(surprise - sensor.habits.surprise)) <= allowed


@inlined
def is_biased(habits: Habits) -> bool:
    return habits.bias**2 > BIAS * BIAS * max(habits.usual_bias, 0.5 / BIAS_MEMORY)


@inlined
def record_errors(sensor: Trust, scaled: bool) -> None:
    """Add a closed step's innovation. If `scaled`, an erratic sensor's noise was widened by its roughness."""
    habits, fused = sensor.habits, sensor.verdict == FUSED
    surprise, first = sensor.innovation - habits.residual, habits.variance == 0.0
    # Bends leave a steady trend out. A spike makes three in a row, so the lesser of two that far apart is
    # used.
    before = habits.calm_variance
    if not (scaled and sensor.state == ERRATIC):
        habits.calm_variance = sensor.variance
    bend = (surprise - habits.surprise) ** 2 / max(3.0 * (habits.calm_variance + before), 1e-300)
    rough = min(min(bend, habits.bends[2]) / LESSER_OF_TWO, ROUGH * habits.roughness)
    habits.roughness = max(habits.roughness + (rough - habits.roughness) / ROUGHNESS_MEMORY, 1.0)
    habits.bends[2], habits.bends[1], habits.bends[0] = (
        habits.bends[1],
        habits.bends[0],
        0.0 if first else bend,
    )
    habits.bias = (
        0.0 if sensor.recovers else habits.bias + (clip(sensor.miss, -BIAS, BIAS) - habits.bias) / BIAS_MEMORY
    )
    if sensor.state == TRUSTED:
        habits.usual_bias += (habits.bias**2 - habits.usual_bias) / clip(
            sensor.lessons, BIAS_MEMORY, PATIENCE
        )
    habits.move, habits.surprise = (
        0.0 if first else sensor.predicted - habits.corrected,
        0.0 if sensor.recovers else surprise,
    )
    habits.residual = sensor.innovation * (min(sensor.noise / sensor.variance, 1.0) if fused else 1.0)
    habits.corrected, habits.variance = (
        sensor.predicted + sensor.innovation - habits.residual,
        sensor.variance,
    )


@inlined
def record_repeats(spec: Sensor, sensor: Trust) -> None:
    """Add a closed step's reading, after its innovation."""
    habits = sensor.habits
    if lies_still(sensor):
        habits.still, habits.motion = (
            habits.still + 1,
            habits.motion * (1.0 - 1.0 / BIAS_MEMORY) + habits.move,
        )
    else:
        habits.band, habits.still, habits.motion = sensor.reading, 0, 0.0
    if sensor.reading == habits.last:
        habits.repeats += 1
        return
    change = abs(sensor.reading - habits.last)
    if change > 0.0:  # not the first reading
        habits.changes += 1
        record_rhythm(spec, habits)
        if not sensor.outside:
            habits.quantum = min(habits.quantum, change) if habits.quantum > 0.0 else change
        # One long run, which may have been a fault, must not pass for a habit.
        run = min(habits.repeats, 0.5 * HABIT + 3.0 * habits.usual_repeats)
        habits.usual_repeats += (run - habits.usual_repeats) / min(habits.changes, HABIT)
    habits.last, habits.unchanged, habits.repeats = sensor.reading, 0, 0


@inlined
def record_rhythm(spec: Sensor, habits: Habits) -> None:
    """A reading that changes only every n steps is polled that slowly, and its repeats are old news.

    Intervals within a fifth of each other count as alike. Short ones are alike by chance more often.
    """
    interval = habits.unchanged
    alike = interval > 1 and abs(interval - habits.interval) <= interval // 5
    habits.rhythm, habits.interval = habits.rhythm + 1 if alike else 0, interval
    if 2 * interval <= habits.hold:
        habits.hold = 0
    if (
        habits.rhythm >= RHYTHM + 6 // interval
        and spec.reads_states
        and habits.repeats > 0
        and not spec.coarse
    ):
        habits.hold = interval + interval // 2
