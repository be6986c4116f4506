"""The estimate that goes out, laid out as `mapest.estimate.Columns` says."""

import math
from typing import Annotated

from mapest.kernels.frame.signals import Signals
from mapest.kernels.model import Model
from mapest.kernels.protection.records import FAILED, FUSED, MISSING, TRUSTED, UNUSED, Guard
from mapest.kernels.protection.verdicts import is_overdue, shows_last
from mapest.kernels.runtime.arithmetic import copy_vector, has
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.records import Floats, Record, Size

OK, DEGRADED, STALE, FAULT = range(4)


VALUES = Size(288, lambda model: 2 * (model.n_outputs + model.n_maps) + model.n_derived)
ESTIMATE = Size(512, lambda model: VALUES.used(model) + 2 + model.n_inputs + 4 * model.n_sensors)


class Report(Record):
    values: Annotated[Floats, VALUES]  # the method's part of the next estimate, until it has proved finite
    estimate: Annotated[Floats, ESTIMATE]


@inlined
def publish_values(model: Model, report: Report) -> bool:
    """Put the method's values into the estimate if all are finite. Otherwise the last ones stay."""
    count, probe = 2 * (model.n_outputs + model.n_maps) + model.n_derived, 0.0
    for k in range(count):
        probe += report.values[k] * 0.0
    copy_vector(report.estimate, report.values, count if probe == 0.0 else 0)
    return probe == 0.0


@inlined
def status_of_signals(model: Model, signals: Signals, guard: Guard) -> int:
    status = DEGRADED if signals.unknown | (signals.suspect | signals.waiting) & model.used_inputs else OK
    for j in range(model.n_sensors):
        sensor = guard.sensors[j]
        if sensor.verdict == FAILED:
            status = FAULT
        elif sensor.verdict == MISSING:
            status = max(status, DEGRADED if is_overdue(model.sensors[j], sensor) else OK)
        elif sensor.verdict != UNUSED and (sensor.verdict != FUSED or sensor.state > TRUSTED):
            status = max(status, DEGRADED)
    return status


@inlined
def report_signals(
    model: Model, signals: Signals, guard: Guard, report: Report, t: float, status: int
) -> None:
    """Fill the part of the estimate that follows the method's own values."""
    tail = report.estimate[2 * (model.n_outputs + model.n_maps) + model.n_derived :]
    tail[0], tail[1] = t, status
    for i in range(model.n_inputs):
        tail[2 + i] = math.nan if has(signals.unknown, i) else signals.raw[i]
    tail, n = tail[2 + model.n_inputs :], model.n_sensors
    for j in range(n):
        sensor = guard.sensors[j]
        last = shows_last(model.sensors[j], sensor)
        tail[j] = sensor.shown_reading if last else sensor.reading
        tail[n + j] = sensor.shown_predicted if last else sensor.predicted
        tail[2 * n + j] = math.sqrt(sensor.shown_variance if last else sensor.variance)
        tail[3 * n + j] = sensor.shown_verdict if last else sensor.verdict
