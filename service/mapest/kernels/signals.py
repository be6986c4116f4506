"""Inputs and readings: taking them from a sample, and reporting them with the estimate."""

import math

from mapest.kernels.jit import Array, Record, finite, inlined, view
from mapest.kernels.layout import MISSING


@inlined
def clear_signals(w: Record) -> None:
    """A new step has no readings yet. Inputs are held."""
    for i in range(w.n_inputs):
        w.inputs[i].given = False
    for j in range(w.n_sensors):
        sensor = w.sensors[j]
        sensor.reading = sensor.predicted = sensor.variance = math.nan
        sensor.distance = math.inf
        sensor.verdict = MISSING
        sensor.recovering = False


@inlined
def take_signals(w: Record, sample: Array) -> bool:
    """Merge a sample into the present step. True if the step's correction has to be done (again).

    The newest value of an input wins. Of a sensor's readings, the one nearest the step's time does.
    """
    revised = False
    for i in range(w.n_inputs):
        value = sample[1 + i]
        if finite(value):
            revised |= not w.inputs[i].given
            w.inputs[i].given = True
            w.signal[i] = value
            w.unknown_inputs &= ~(1 << i)
    for j in range(w.n_sensors):
        sensor, value = w.sensors[j], sample[1 + w.n_inputs + j]
        if finite(value) and w.clock.distance < sensor.distance:
            sensor.reading, sensor.distance = value, w.clock.distance
            revised = True
    return revised


@inlined
def report_signals(w: Record, status: int) -> None:
    """Fill the part of the estimate that follows the method's own values."""
    tail = w.estimate[2 * (w.n_outputs + w.n_maps) :]
    tail[0], tail[1] = w.clock.newest, status
    for i in range(w.n_inputs):
        tail[2 + i] = w.signal[i]
    tail, n = tail[2 + w.n_inputs :], w.n_sensors
    for j in range(n):
        sensor = w.sensors[j]
        tail[j] = sensor.reading
        tail[n + j] = sensor.predicted
        tail[2 * n + j] = math.sqrt(sensor.variance)
        tail[3 * n + j] = sensor.verdict


@inlined
def write_estimate(w: Record, column: int) -> None:
    estimates = view(w.estimates)
    for k in range(estimates.shape[0]):
        estimates[k, column] = w.estimate[k]
