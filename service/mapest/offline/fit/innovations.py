"""How likely a sensor's readings were, given the filter's predictions of them."""

import math

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mapest.kernels.frame.readings import AT_LIMIT
from mapest.maps.map import Floats
from mapest.plant.signals import Sensor


def innovations(sensor: Sensor, reading: Floats, predicted: Floats, sd: Floats) -> tuple[Floats, float]:
    """The errors in standard deviations, and their negative log-likelihood. The arrays have a row per step.

    A reading that is rounded, held or saturated stands for an interval, and counts by that interval's
    probability. Its error is drawn from within the interval, so that well-tuned errors stay standard normal.
    """
    if sensor.delay is not None:  # its last reading is shown until the next has been worked in
        repeated = (np.diff(reading, prepend=np.nan) == 0) & (np.diff(predicted, prepend=np.nan) == 0)
        reading = np.where(repeated, np.nan, reading)
    scaled = (reading - predicted) / sd
    cost = np.log(sd) + 0.5 * scaled**2
    if sensor.coarseness or sensor.saturates:
        low, high = _intervals(sensor, reading)
        wide = (low < high) & np.isfinite(scaled)
        scaled[wide], cost[wide] = _within(*(((edge - predicted) / sd)[wide] for edge in (low, high)))
    return scaled, float(np.nansum(cost))


def _intervals(sensor: Sensor, reading: Floats) -> tuple[Floats, Floats]:
    """As the filter takes them. They rest on the plant file's `noise`, so all tunings are judged alike."""
    read, repeated = np.flatnonzero(np.isfinite(reading)), np.zeros(len(reading))
    repeated[read[1:]] = np.diff(reading[read]) == 0
    reach = 0.5 * (sensor.resolution or 0.0) + (sensor.deadband or 0.0) * repeated
    low, high = reading - reach, reading + reach
    if sensor.saturates:
        # The noise that the readings show caps one that the file puts far too high.
        moves = np.abs(np.diff(reading[read]))
        shown = float(np.median(moves[moves > 0])) if moves.any() else math.inf
        margin = AT_LIMIT * min(sensor.fixed_noise or 0.0, shown)
        floor, ceiling = sensor.saturates[0] + margin, sensor.saturates[1] - margin
        above, below = high >= ceiling, (low <= floor) & (high < ceiling)
        low = np.select([above, below], [np.minimum(low, ceiling), -np.inf], low)
        high = np.select([above, below], [np.inf, np.maximum(high, floor)], high)
    return low, high


def _within(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """A standard normal number from each interval, and the interval's negative log-probability."""
    upper = low > -high  # mirrored, as only the lower tail is exact
    below, above = log_ndtr(np.where(upper, -high, low)), log_ndtr(np.where(upper, -low, high))
    share = np.maximum(-np.expm1(below - above), 1e-300)
    drawn = ndtri_exp(above + np.log1p(-share * np.random.default_rng(0).random(len(low))))
    return np.where(upper, -drawn, drawn), -above - np.log(share)
