"""The recent steps' samples, kept so that a late or delayed value can be put where it belongs.

The buffer is a ring with a row per step. A row holds the merged samples of its step, whatever their order of
arrival: some cells for each input, and then some for each sensor.

If a sensor's dead time varies, a row goes on with cells for each sensor's transit, and then the value that
each input holds. Such a reading is kept in the step of its stamp as well, as a late flow can change its age.
"""

import math

from mapest.kernels.frame.clock import Clock
from mapest.kernels.frame.delays import ROUNDING, age_at, whole_steps
from mapest.kernels.frame.equations import evaluate_passage
from mapest.kernels.frame.magnitude import is_unheard_of
from mapest.kernels.frame.signals import Signals, is_in_range, seconds_of
from mapest.kernels.model import Model
from mapest.kernels.runtime.arithmetic import finite, has
from mapest.kernels.runtime.jit import inlined, kernel
from mapest.kernels.runtime.records import Floats

# An input has the value nearest the step's time, which the sensors see, and the newest, which drives the next
# step. Each has a rank, of which the lowest wins. A sensor has the first two cells, and its reading's age.
SENSED, SENSED_RANK, DRIVING, DRIVING_RANK, AGE = 0, 1, 2, 3, 2
# An averaged input has: its value when the step began, the share of the step for which that held, its
# integral from there to its last change, the share at which that came, and the value since.
START, START_SHARE, AREA, LAST_SHARE, LAST = range(4, 9)
# A transit has the first two cells, then the step that its reading was moved back to, and the step's passage.
MOVED_TO, PASSAGE = 2, 3
INPUT_CELLS, SENSOR_CELLS, TRANSIT_CELLS = 9, 3, 4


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
        if value == value and not has(model.varying_sensors, j) and clock.at - age >= oldest:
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


@inlined
def transit_at(model: Model, j: int) -> int:
    """Where sensor j's transit begins in a row. The held inputs follow the last one."""
    return INPUT_CELLS * model.n_inputs + SENSOR_CELLS * model.n_sensors + TRANSIT_CELLS * j


@kernel
def note_passages(model: Model, signals: Signals, rows: Floats, first: int, k: int) -> None:
    """Work out the sensors' passages in step k, from the last sound value of each input."""
    row, start = rows[k % len(rows)], transit_at(model, model.n_sensors)
    held, before = row[start:], rows[(k - 1) % len(rows)][start:]
    for i in range(model.n_inputs):
        spec, value = model.inputs[i], row[INPUT_CELLS * i + DRIVING]
        valid = finite(value) and spec.low <= value <= spec.high
        if valid and not is_unheard_of(signals.sources[i].magnitude, value):
            held[i] = value
        elif k > first:
            held[i] = before[i]
        elif math.isnan(held[i]):
            held[i] = signals.raw[i]
    for j in range(model.n_sensors):
        if has(model.varying_sensors, j):
            evaluate_passage(model, held, model.n_inputs + j, row[transit_at(model, j) + PASSAGE :])


@kernel
def file_transits(
    model: Model, clock: Clock, signals: Signals, rows: Floats, oldest: int, sample: Floats
) -> int:
    """After `file_sample`, do as it does for the sensors whose dead time varies."""
    earliest, since = clock.index, max(clock.at - 1, oldest)  # an averaged input may change the step before
    for k in range(since, clock.index + 1):
        note_passages(model, signals, rows, clock.first, k)
    for j in range(model.n_sensors):
        if has(model.varying_sensors, j):
            value = sample[1 + model.n_inputs + j]
            if value == value and clock.at >= oldest:
                transit = rows[clock.at % len(rows)][transit_at(model, j) :]
                rank = clock.distance if is_in_range(model.sensors[j], value) else math.inf
                if rank != transit[SENSED_RANK]:
                    offer(transit, SENSED, value, rank)
            earliest = min(earliest, move_readings(model, clock, rows, oldest, since, j))
    return earliest


@inlined
def move_readings(model: Model, clock: Clock, rows: Floats, oldest: int, since: int, j: int) -> int:
    """Move sensor j's readings from step `since` on back by their age. Returns the earliest step changed.

    Those that were moved before are taken out first. Of several that fall in one step, the first valid one
    counts.
    """
    sensor, earliest = model.sensors[j], clock.index
    start, own = transit_at(model, j), INPUT_CELLS * model.n_inputs + SENSOR_CELLS * j
    for k in range(since, clock.index + 1):
        transit = rows[k % len(rows)][start:]
        if transit[MOVED_TO] >= oldest:
            step = int(transit[MOVED_TO])
            cells, earliest = rows[step % len(rows)][own:], min(earliest, step)
            cells[SENSED] = cells[SENSED_RANK] = transit[MOVED_TO] = math.nan
    for k in range(since, clock.index + 1):
        transit = rows[k % len(rows)][start:]
        if math.isnan(transit[MOVED_TO]) and not math.isnan(transit[SENSED]):
            age = age_at(model, sensor.delay.seconds, rows, start + PASSAGE, clock.first, k)
            step, rank = k - whole_steps(age, 1.0), 0.0 if finite(transit[SENSED_RANK]) else math.inf
            cells = rows[step % len(rows)][own:]
            if step >= oldest and rank != cells[SENSED_RANK] and offer(cells, SENSED, transit[SENSED], rank):
                cells[AGE], transit[MOVED_TO], earliest = age - (k - step), step, min(earliest, step)
    return earliest
