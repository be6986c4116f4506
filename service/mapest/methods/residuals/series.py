"""From a sensor's recorded readings to evenly spaced signals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapest.kernels.honesty import records
from mapest.maps.map import Floats
from mapest.methods.residuals.regression import changes, shifted

BRIDGED = 4  # intervals; a gap of up to this many is filled in


class Channel(NamedTuple):
    """How the equations tie an input to a sensor."""

    name: str
    drives: bool
    """It moves a state that the sensor depends on."""
    direct: bool
    """It is in the sensor's own equation."""
    axis: bool
    """A map runs over it."""
    cycle: float
    """The distance after which it wraps, or 0."""
    delay: float
    """The dead time that the plant file gives it, in steps."""
    held: bool = False
    """It is held within each step, but could be made linear, and would then act half a step sooner."""


class Layout(NamedTuple):
    """What the test has to know of the plant file, for one sensor."""

    channels: tuple[Channel, ...]
    order: int
    """The number of states that the sensor depends on."""
    reads_map: bool
    """The map of the column PLACE is in its own equation."""
    cycle: float
    delay: float
    coarseness: float
    """The standard deviation of the error that rounding and holding add to a reading."""
    disturbed: bool = False
    """A disturbance is in force that acts on what it reads."""


class Series(NamedTuple):
    interval: float
    """Steps from one reading to the next."""
    used: Floats
    """1 where a reading is evidence on the model, and 0 elsewhere."""
    move: Floats
    surprise: Floats
    innovation: Floats
    residual: Floats
    """What the last correction left of the innovation before."""
    sd: Floats
    """Of the innovation."""
    band: Floats
    """The standard deviation of the prediction."""
    start: Floats
    """The corrected prediction that each move starts from."""
    place: Floats
    inputs: Floats
    """A row for each channel. One that wraps is unwrapped."""


def _is_fresh(table: Floats) -> NDArray[np.bool_]:
    """Where the states had started afresh. The error is then that of the first guess, not of the equations.

    The model has made no move there, and yet its prediction is not where the reading before had left it.
    """
    predicted, innovation = table[records.PREDICTION], table[records.INNOVATION]
    unmoved = (table[records.MOVE] == 0) & (table[records.SURPRISE] == innovation)
    return np.asarray(unmoved & (predicted != shifted(predicted + innovation, 1)))


def series_of(rows: Floats, layout: Layout) -> Series:
    """A lone spike counts as a missing reading. The moves across a short gap are shared out evenly."""
    table = np.nan_to_num(rows.T, nan=0.0, posinf=0.0, neginf=0.0)
    interval, outside = float(np.median(table[records.ELAPSED])), table[records.MARK] == records.OUTSIDE
    sound = (table[records.MARK] != records.EXCLUDED) & np.isfinite(rows).all(axis=1) & ~_is_fresh(table)
    spike = outside & ~shifted(outside, 1) & ~shifted(outside, -1)
    spans = np.maximum(np.rint(table[records.ELAPSED] / interval), 1)
    sound &= shifted(sound, 1) & (spans <= BRIDGED)
    times = np.cumsum(np.where(sound, spans, 1))
    grid = np.arange(times[0], times[-1] + 1)[-records.RECORDED :]

    def spaced(values: Floats) -> Floats:
        return np.asarray(values[-len(grid) :] if times[-1] == len(times) else np.interp(grid, times, values))

    def shared(moves: Floats, kept: NDArray[np.bool_]) -> Floats:
        return changes(np.interp(grid, times[kept], np.cumsum(moves * sound)[kept]))

    def unwrapped(values: Floats, cycle: float) -> Floats:
        return spaced(np.unwrap(values, period=cycle) if cycle else values)

    used = np.floor(spaced(sound.astype(float)))
    move = shared(table[records.MOVE], np.ones_like(spike))
    inputs = [
        unwrapped(row, c.cycle) for row, c in zip(table[records.FIRST_INPUT :], layout.channels, strict=False)
    ]
    return Series(
        interval,
        used,
        move,
        shared(table[records.SURPRISE], ~spike) * used,
        spaced(table[records.INNOVATION] * (sound & ~spike)),
        spaced((table[records.INNOVATION] - table[records.SURPRISE]) * (sound & ~shifted(spike, 1))),
        np.sqrt(spaced(np.maximum(table[records.VARIANCE], 1e-200))),
        np.sqrt(spaced(np.maximum(table[records.VARIANCE] - table[records.NOISE], 0.0))),
        unwrapped(table[records.PREDICTION], layout.cycle) - move,
        spaced(table[records.PLACE]),
        np.reshape(inputs, (len(inputs), len(grid))),
    )
