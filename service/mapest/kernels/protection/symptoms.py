"""What a sensor's readings have been doing: repeating, lying still, scattering, or leaning to one side."""

import math

from mapest.kernels.model import Sensor
from mapest.kernels.protection.records import ERRATIC, FUSED, PROBATION, TRUSTED, History, Trust
from mapest.kernels.runtime.arithmetic import clip, shortest
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.thresholds import AGREEMENT, FAR, NEAR, ODD_REPEATS, PATIENCE, RECENT, RUN, SMALL, TWICE

LESSER_OF_TWO = 1.0 - 2.0 / math.pi  # the mean of the lesser of two squared standard normal numbers


@inlined
def is_frozen(sensor: Trust) -> bool:
    """Whether the present reading repeats the last, far more often than this sensor's readings do.

    A sensor that rounds, holds or saturates is expected to repeat while the model agrees with it.
    """
    history = sensor.history
    if sensor.reading != history.last or (sensor.low < sensor.high and abs(sensor.miss) < 0.5 * FAR):
        return False
    return history.changes == 0 or history.repeats >= TWICE + ODD_REPEATS * history.usual_repeats


@inlined
def lies_still(sensor: Trust) -> bool:
    return (sensor.reading - sensor.history.band) ** 2 <= FAR * FAR * sensor.noise


@inlined
def model_has_moved(sensor: Trust) -> bool:
    """Whether the model says that the reading should have left the place where it lies still.

    A disturbance could explain any rest away, but not one that is exact and lasts.
    """
    if sensor.disturbed and sensor.history.repeats >= AGREEMENT + ODD_REPEATS * sensor.history.usual_repeats:
        return True
    return abs(sensor.history.motion) > sensor.history.slack + 2.0 * sensor.history.quantum


@inlined
def model_move(spec: Sensor, sensor: Trust) -> float:
    """From the last prediction, after its correction, to the present one."""
    move = sensor.predicted - sensor.history.corrected if sensor.history.variance else 0.0
    return shortest(move, spec.cycle) if spec.cycle > 0.0 else move


@inlined
def has_jumped(sensor: Trust) -> bool:
    """Whether the innovation is far from the one before, and from where it was heading."""
    surprise = sensor.innovation - sensor.history.residual
    allowed = FAR * math.sqrt(sensor.variance * sensor.history.spread) + SMALL * abs(sensor.innovation)
    return not min(abs(surprise), abs(surprise - sensor.history.surprise)) <= allowed


@inlined
def worth_of(sensor: Trust) -> int:
    """The readings that the present one counts for. Patience runs out with time too, but never at once."""
    return min(1 + sensor.waited // RUN, RUN // TWICE)


@inlined
def own_jump(spec: Sensor, sensor: Trust) -> float:
    """The size of the innovation's jump if it was the reading that jumped, and 0 if it was the model.

    Between readings that are far apart the plant has time to move, so those show no jump.
    """
    surprise, move = sensor.innovation - sensor.history.residual, model_move(spec, sensor)
    own = min(abs(move), abs(move - sensor.history.move)) < SMALL * abs(surprise)
    return surprise if sensor.jumped and own and sensor.waited < AGREEMENT else 0.0


@inlined
def is_biased(history: History) -> bool:
    return history.bias**2 > NEAR * NEAR * max(history.usual_bias, 0.5 * history.spread / RECENT)


@inlined
def record_errors(spec: Sensor, sensor: Trust, scaled: bool, counts: bool, accompanied: bool) -> None:
    """Add a closed step's innovation. If `scaled`, an erratic sensor's noise was widened by its roughness.

    Unless it `counts`, it is only kept to compare the next one with.
    """
    history, fused, before = sensor.history, sensor.verdict == FUSED, sensor.history.calm_variance
    surprise, move = sensor.innovation - history.residual, model_move(spec, sensor)
    if not (scaled and sensor.state == ERRATIC):
        history.calm_variance = sensor.variance
    if counts and history.variance:
        # Bends leave a steady trend out. One that the reading itself lacks is the model's or an input's.
        bend = surprise - history.surprise
        unit = 1.0 / max(3.0 * (history.calm_variance + before) * history.spread, 1e-300)
        record_bend(history, min(bend**2, (bend + move - history.move) ** 2) * unit)
        record_size(sensor, bend**2 * unit, accompanied)
    history.move, history.surprise = move, 0.0 if sensor.recovers else surprise
    history.residual = sensor.innovation * (min(sensor.noise / sensor.variance, 1.0) if fused else 1.0)
    history.corrected, history.variance = (
        sensor.predicted + sensor.innovation - history.residual,
        sensor.variance,
    )


@inlined
def record_bend(history: History, bend: float) -> None:
    """A spike makes three large bends in a row, so the lesser of two that far apart is used."""
    rough = min(min(bend, history.bends[2]) / LESSER_OF_TWO, NEAR * NEAR * history.roughness)
    history.roughness = max(history.roughness + (rough - history.roughness) / RUN, 1.0)
    history.bends[2], history.bends[1], history.bends[0] = history.bends[1], history.bends[0], bend


@inlined
def record_size(sensor: Trust, bend: float, accompanied: bool) -> None:
    """Follow the innovations' bias, and what is usual for this plant.

    Outliers count once they last, and then only by how they scatter. If the sensor is `accompanied` by
    another of the same states, a bias never becomes usual.
    """
    history, rate = sensor.history, 1.0 / clip(sensor.taught, RECENT, PATIENCE)
    most = NEAR * math.sqrt(history.spread)
    history.bias += (clip(sensor.miss, -most, most) - history.bias) / RECENT
    history.bias = 0.0 if sensor.recovers else history.bias
    if sensor.state == TRUSTED and not sensor.outside:
        history.usual_bias += rate * (history.bias**2 - history.usual_bias)
        size = min(bend, FAR * FAR) * history.spread if accompanied else sensor.miss**2
    elif sensor.state == PROBATION or (sensor.state == TRUSTED and sensor.run > RUN):
        size = min(bend, FAR * FAR) * history.spread
    else:
        return
    history.spread = max(history.spread + rate * (min(size, 4.0 * most * most) - history.spread), 1.0)


@inlined
def rescale(history: History, factor: float) -> None:
    """The noise in force has been multiplied by this variance factor. The gate stays where it was."""
    history.spread = max(history.spread / factor, 1.0)


@inlined
def record_repeats(spec: Sensor, sensor: Trust) -> None:
    """Add a closed step's reading, after its innovation."""
    history = sensor.history
    slack = FAR * (math.sqrt(sensor.noise) + math.sqrt(sensor.variance * history.spread))
    if lies_still(sensor):
        history.still, history.motion = (
            history.still + 1,
            history.motion * (1.0 - 1.0 / RECENT) + history.move,
        )
        history.band += (sensor.reading - history.band) / (history.still + 1)
        history.slack = slack if sensor.teaches else min(history.slack, slack)
    else:
        history.band, history.still, history.motion, history.slack = sensor.reading, 0, 0.0, slack
    if sensor.reading == history.last:
        history.repeats += 1
        return
    change = abs(sensor.reading - history.last)
    if change > 0.0:  # not the first reading
        history.changes += 1
        record_rhythm(spec, history)
        if not sensor.outside:
            history.quantum = min(history.quantum, change) if history.quantum > 0.0 else change
        # One long run, which may have been a fault, must not pass for a rule.
        run = min(history.repeats, 0.5 * RECENT + 3.0 * history.usual_repeats)
        history.usual_repeats += (run - history.usual_repeats) / min(history.changes, RECENT)
    history.last, history.unchanged, history.repeats = sensor.reading, 0, 0


@inlined
def record_rhythm(spec: Sensor, history: History) -> None:
    """A reading that changes only every n steps is polled that slowly, and its repeats are old news.

    Intervals within a fifth of each other count as alike. Short ones are alike by chance more often.
    """
    interval = history.unchanged
    alike = interval > 1 and abs(interval - history.interval) <= interval // 5
    history.rhythm, history.interval = history.rhythm + 1 if alike else 0, interval
    if 2 * interval <= history.hold:
        history.hold = 0
    if (
        history.rhythm >= TWICE + 6 // interval
        and spec.reads_states
        and history.repeats > 0
        and not spec.coarse
    ):
        history.hold = interval + interval // 2
