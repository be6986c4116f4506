"""Inputs that are measurements: noticing that a meter jitters, and filtering that out.

White jitter makes each change of a signal undo half of the one before, which is a *reversal*. A controller's
output jitters too, but with the reading that it acts on, and the plant follows it. Any other jitter gets a
trial. Where it is in force, the input is a level that wanders and that its meter reads.

How large the jitter is and how fast the level wanders are learned from the meter alone, by a small filter of
its own. Learned in the plant's filter, they would take up the errors of the maps.
"""

import math
from typing import Annotated

from mapest.kernels.filter.belief import Belief, Disturbance
from mapest.kernels.filter.disturbances import level_of, restart_level, show_levels
from mapest.kernels.filter.offsets import correct_maps_jointly
from mapest.kernels.filter.sigma import Sigma, factorise
from mapest.kernels.filter.tuning import (
    begin_level,
    copy_level,
    tune_level,
)
from mapest.kernels.filter.ukf import fuse_reading
from mapest.kernels.frame.signals import Signals, stand_in
from mapest.kernels.maps.records import Curves, Maps
from mapest.kernels.model import SENSORS, Model
from mapest.kernels.protection.records import FUSED, Guard
from mapest.kernels.runtime.arithmetic import clip, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats, Mask, Record
from mapest.kernels.thresholds import AGREEMENT, EXPERIENCE, PATIENCE, RUN, SMALL, TWICE, YOUNG

STEP = 4.0  # standard deviations; a larger change is no jitter
# The reversal's share of the squared changes, from which on there is a jitter. It is 0.5 for a pure one.
JITTERS = 0.15


class Meter(Record):
    values: int  # that it has sent
    move: float  # the last change
    power: float  # a fading mean of the squared changes
    reversal: float
    # Fading means of whether it went the same way as each reading, in the same step and in the one before.
    echoes: Annotated[Floats, 2, SENSORS]
    followed: int  # values at which some reading shared its jitter
    # Its own filter, which runs while it is not calm.
    tracked: int  # values
    level: float
    variance: float
    wander: Disturbance


@inlined
def watch_meter(model: Model, signals: Signals, guard: Guard, meter: Meter, i: int) -> None:
    """Add the closing step's value of input i."""
    source = signals.sources[i]
    if not source.given or not (source.moved or meter.move or meter.tracked):
        return
    move, rate = signals.raw[i] - source.last if source.moved else 0.0, 1.0 / min(meter.values + 1, PATIENCE)
    if meter.values > 1 and meter.power > 0.0:
        most = STEP * math.sqrt(meter.power)
        move = clip(move, -most, most)
    meter.power += (move * move - meter.power) * (rate if meter.values > AGREEMENT else max(rate, 1.0 / RUN))
    meter.reversal += (-move * meter.move - meter.reversal) * rate
    meter.values, meter.move = meter.values + 1, move
    if meter.values < AGREEMENT or not meter.reversal > 0.5 * JITTERS * meter.power > 0.0:
        meter.tracked = 0
    else:
        watch_jitter(model, guard, meter, signals.raw[i], source.silent + 1)


@kernel
def watch_jitter(model: Model, guard: Guard, meter: Meter, value: float, steps: int) -> None:
    """`steps` have passed since the value before."""
    for j in range(model.n_sensors):
        sensor, rate = guard.sensors[j], 1.0 / min(meter.tracked + RUN, EXPERIENCE)
        if sensor.verdict == FUSED:
            now, before = sensor.reading - sensor.history.last, sensor.history.surprise + sensor.history.move
            meter.echoes[0, j] += (side_of(meter.move * now) - meter.echoes[0, j]) * rate
            meter.echoes[1, j] += (side_of(meter.move * before) - meter.echoes[1, j]) * rate
    meter.followed += meter.tracked > EXPERIENCE and is_echoed(model, meter)
    wander = meter.wander
    if meter.tracked == 0:
        meter.level, meter.variance = value, meter.reversal
        begin_level(wander, meter.reversal)
    meter.tracked, meter.variance = meter.tracked + 1, meter.variance + steps * wander.noise
    innovation, S = value - meter.level, meter.variance + wander.jitter
    usual = clip(innovation, -STEP * math.sqrt(S), STEP * math.sqrt(S))
    kept = wander.jitter / S
    count = min(meter.tracked + RUN, YOUNG) if usual == innovation else math.inf  # a step is no jitter
    tune_level(wander, usual, S, steps, count)
    meter.level, meter.variance = value - kept * innovation, kept * meter.variance
    if usual != innovation:
        meter.level, meter.variance = value, wander.jitter


@inlined
def side_of(product: float) -> float:
    return 1.0 if product > 0.0 else -1.0 if product < 0.0 else 0.0


@inlined
def is_echoed(model: Model, meter: Meter) -> bool:
    """Whether some reading shares its jitter."""
    echoed = False
    for j in range(model.n_sensors):
        echoed |= max(abs(meter.echoes[0, j]), abs(meter.echoes[1, j])) > SMALL
    return echoed


@inlined
def jitters(model: Model, meter: Meter) -> bool:
    if meter.tracked < AGREEMENT:
        return False
    chance = TWICE / math.sqrt(min(meter.values, PATIENCE))
    return meter.reversal > max(JITTERS, chance + 0.5 * JITTERS) * meter.power and not is_echoed(model, meter)


@inlined
def follow_meter(level: Disturbance, meter: Meter) -> None:
    copy_level(level, meter.wander)


@kernel
def place_levels(model: Model, signals: Signals, belief: Belief, curves: Curves) -> Mask:
    """Give the equations each level as its meter is about to correct it. Returns those that it will.

    After a step of the input, a level starts again from the new value instead.
    """
    read = 0
    show_levels(model, signals, belief)
    for k in range(model.n_meters):
        i, source = level_of(model, k), model.meters[k]
        if has(belief.active, i) and signals.sources[source].given:
            jitter = belief.disturbances[i].jitter
            innovation, S = signals.raw[source] - belief.x[i], belief.P[i, i] + jitter
            if belief.P[i, i] > 0.0 and innovation * innovation < STEP * STEP * S:
                stand_in(signals, source, belief.x[i] + innovation * belief.P[i, i] / S)
                read |= 1 << i
            else:
                restart_level(model, belief, curves, i, signals.raw[source])
                stand_in(signals, source, signals.raw[source])
    return read


@kernel
def fuse_meters(
    model: Model, signals: Signals, belief: Belief, maps: Maps, sigma: Sigma, levels: Mask, held: Mask
) -> None:
    """Like any reading, this must come after the maps' offsets have been moved to the present step."""
    for k in range(model.n_meters):
        i = level_of(model, k)
        if has(levels, i):
            jitter = belief.disturbances[i].jitter
            innovation, S = signals.raw[model.meters[k]] - belief.x[i], belief.P[i, i] + jitter
            factorise(model, belief, sigma, 1 << i)
            sigma.profile[0], sigma.unexplained = sigma.L[0, 0], jitter
            fuse_reading(model, belief, sigma, innovation, S, held)
            if maps.coupled:
                correct_maps_jointly(model, belief, maps, sigma, innovation, S, held)
