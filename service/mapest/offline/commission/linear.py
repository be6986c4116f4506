"""What plain linear regression makes of a log: a model to compare with, and signs of feedback."""

from itertools import pairwise, product

import numpy as np
from scipy.signal import lfilter, lfiltic

from mapest.maps.map import Floats
from mapest.methods.residuals.regression import coefficients, shifted, unexplained
from mapest.methods.residuals.verdict import EVIDENT, NOTABLE
from mapest.offline.fit.steps import Steps
from mapest.plant import Plant

OWN, OF_INPUTS = (0, 1, 2, 4, 8), (1, 2, 4, 8, 16)  # the orders that are tried
LONGEST = 20_000  # steps to learn from
LEARNING = 0.75  # the share of those that each order learns from, before it is judged on the rest


def _held(values: Floats) -> Floats:
    """About their mean, with each gap filled by the value before it."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(len(values))
    last = np.maximum.accumulate(np.where(known, np.arange(len(values)), np.argmax(known)))
    return np.asarray(values[last] - values[known].mean())


def _past(signals: Floats, lags: range) -> Floats:
    """A row for each lag and signal."""
    return np.reshape([shifted(signals, lag) for lag in lags], (-1, signals.shape[-1]))


def _inputs(steps: Steps) -> Floats:
    return np.reshape([_held(column) for column in steps.sensed.T], (-1, len(steps)))


def arx_errors(steps: Steps, j: int, cut: int, free_run: bool) -> Floats:
    """Sensor j's errors from step `cut` on, of an ARX model whose orders and fit come from those before."""
    y, inputs, read = _held(steps.readings[:, j]), _inputs(steps), np.isfinite(steps.readings[:, j])
    first = max(cut - LONGEST, 0)
    y, inputs, read, cut = y[first:], inputs[:, first:], read[first:], cut - first
    starts = np.union1d(steps.starts[steps.starts > first] - first, [0])
    k = np.arange(len(y))
    age = k - starts[np.searchsorted(starts, k, "right") - 1]

    def errors(orders: tuple[int, int], end: int) -> Floats:
        own, of_inputs = orders
        table = np.vstack([_past(y, range(1, own + 1)), _past(inputs, range(of_inputs)), np.ones(len(y))])
        used = read & (k < end) & (age >= max(own, of_inputs - 1))
        if used.sum() < 2 * len(table):
            return np.where(read, np.inf, np.nan)
        weights = coefficients(table[:, used], y[used], 1e-12)
        predicted = weights @ table
        if free_run and own:
            drive, poles = weights[own:] @ table[own:], np.append(1.0, -weights[:own])
            for start, stop in pairwise([*starts, len(y)]):
                if (free := start + own) < stop:
                    state = lfiltic([1.0], poles, y[start:free][::-1])
                    predicted[free:stop] = lfilter([1.0], poles, drive[free:stop], zi=state)[0]
        missed = np.where(np.abs(predicted - y) < 1e100, predicted - y, np.inf)
        return np.where(read & (age >= own), missed, np.nan)

    middle = round(LEARNING * cut)
    with np.errstate(all="ignore"):
        best = min(product(OWN, OF_INPUTS), key=lambda o: np.nansum(errors(o, middle)[middle:cut] ** 2))
        return errors(best, cut)[cut:]


def responds(plant: Plant, steps: Steps, name: str) -> bool:
    """Whether the readings foretell an input better than the inputs' own past does.

    A step's own reading counts too, unless the input is in that sensor's equation.
    """
    inputs, equations = _inputs(steps)[:, -LONGEST:], plant.equations
    past, readings = np.vstack([_past(inputs, range(1, OWN[-1] + 1)), np.ones(inputs.shape[1])]), []
    for sensor, column in zip(plant.file.sensors, steps.readings.T, strict=True):
        direct = name in equations.reach([equations.sensors[sensor]])
        readings.append(_past(_held(column)[-LONGEST:], range(direct, OWN[-1] + 1)))
    target, more = inputs[list(plant.file.inputs).index(name)], np.vstack([past, *readings])
    before, after = (float(np.sum(unexplained(table, target) ** 2)) for table in (past, more))
    share = 1 - after / before if before else 0.0
    return share > NOTABLE and share * len(target) > EVIDENT + len(more) - len(past)
