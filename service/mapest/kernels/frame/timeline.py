"""The recent steps' samples, kept so that a late or delayed value can be put where it belongs.

The buffer is a ring with a row per step. A row holds the merged samples of its step, whatever their order of
arrival: some cells for each input, and then some for each sensor.
"""

import math

from mapest.kernels.frame.clock import Clock
from mapest.kernels.frame.delays import ROUNDING, whole_steps
from mapest.kernels.frame.signals import is_in_range, seconds_of
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import finite
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

# An input has the value nearest the step's time, which the sensors see, and the newest, which drives the next
# step. Each has a rank, of which the lowest wins. A sensor has the first two cells, and its reading's age.
SENSED, SENSED_RANK, DRIVING, DRIVING_RANK, AGE = 0, 1, 2, 3, 2
# An averaged input has: its value when the step began, the share of the step for which that held, its
# integral from there to its last change, the share at which that came, and the value since.
START, START_SHARE, AREA, LAST_SHARE, LAST = range(4, 9)
INPUT_CELLS, SENSOR_CELLS = 9, 3


@kernel
def clear_row(model: Model, rows: Floats, k: int, follows: bool) -> None:
    """Make room for step k. If it `follows` another, averaged inputs go on from there."""
    row, before = rows[k % len(rows)], rows[(k - 1) % len(rows)]
    for cell in range(len(row)):
        row[cell] = math.nan
    for i in range(model.n_inputs if follows else 0):
        if model.inputs[i].averaged:
            carry_on(row[INPUT_CELLS * i :], before[INPUT_CELLS * i :])


@inlined
def carry_on(cells: Floats, before: Floats) -> None:
    cells[START] = before[START] if math.isnan(before[LAST]) else before[LAST]
    if not math.isnan(cells[LAST]):
        take_mean(cells)
    else:  # it needs giving only if it differs from the mean before
        cells[SENSED] = cells[DRIVING] = math.nan if math.isnan(before[LAST]) else cells[START]


@inlined
def take_mean(cells: Floats) -> None:
    rest = cells[AREA] + (1.0 - cells[LAST_SHARE]) * cells[LAST]
    unknown = math.isnan(cells[START])
    mean = rest / (1.0 - cells[START_SHARE]) if unknown else rest + cells[START_SHARE] * cells[START]
    cells[SENSED] = cells[DRIVING] = mean


@inlined
def offer(cells: Floats, cell: int, value: float, rank: float) -> bool:
    better = not rank > cells[cell + 1]
    if better:
        cells[cell], cells[cell + 1] = value, rank
    return better


@kernel
def file_sample(
    model: Model, clock: Clock, rows: Floats, oldest: int, sample: Floats, estimate: Floats
) -> int:
    """Put the sample's values into their steps, from `oldest` on. Returns the earliest that changed."""
    earliest = clock.index
    for i in range(model.n_inputs):
        spec, value = model.inputs[i], sample[1 + i]
        valid = finite(value) and spec.low <= value <= spec.high
        if valid and spec.averaged:
            earliest = min(earliest, file_average(clock, rows, oldest, i, value))
        elif value == value:
            k = max(clock.at, oldest)
            cells = rows[k % len(rows)][INPUT_CELLS * i :]
            known_bad = value == math.inf  # it outranks the values before it, and leaves the step no mean
            if known_bad and spec.averaged:
                cells[START] = cells[LAST] = cells[SENSED] = cells[DRIVING_RANK] = math.nan
            if valid or known_bad or math.isnan(cells[DRIVING]):
                offer(cells, SENSED, value, clock.distance if valid else math.inf)
                offer(cells, DRIVING, value, -clock.t if valid or known_bad else math.inf)
                earliest = min(earliest, k)
    for j in range(model.n_sensors):
        sensor, value = model.sensors[j], sample[1 + model.n_inputs + j]
        age = whole_steps(seconds_of(model, sensor.delay, estimate), model.step)
        if value == value and clock.at - age >= oldest:
            cells = rows[(clock.at - age) % len(rows)][INPUT_CELLS * model.n_inputs + SENSOR_CELLS * j :]
            rank = clock.distance if is_in_range(sensor, value) else math.inf
            if rank != cells[SENSED_RANK] and offer(cells, SENSED, value, rank):
                cells[AGE], earliest = age, min(earliest, clock.at - age)
    return earliest


@inlined
def file_average(clock: Clock, rows: Floats, oldest: int, i: int, value: float) -> int:
    """The mean of step k runs from its time to the next step's, as that is when it drives the plant."""
    position = max((clock.t - clock.origin) / clock.step, float(oldest))
    nearest = float(math.floor(position + 0.5))  # a Unix stamp is rounded to a fraction of a microsecond
    position = nearest if abs(position - nearest) * clock.step <= 1e-15 * abs(clock.t) else position
    k = min(math.floor(position + ROUNDING), clock.index)
    cells, share = rows[k % len(rows)][INPUT_CELLS * i :], min(max(position - k, 0.0), 1.0 - ROUNDING)
    if math.isnan(cells[LAST]):
        cells[START_SHARE], cells[AREA], cells[LAST_SHARE], cells[LAST] = share, 0.0, share, value
    elif share >= cells[LAST_SHARE]:
        cells[AREA] += (share - cells[LAST_SHARE]) * cells[LAST]
        cells[LAST_SHARE], cells[LAST] = share, value
    take_mean(cells)
    for later in range(k + 1, clock.index + 1):
        carry_on(rows[later % len(rows)][INPUT_CELLS * i :], rows[(later - 1) % len(rows)][INPUT_CELLS * i :])
    return k
