"""Taking false readings out of a log, for the tools that fit without a gate."""

import logging
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from mapest.maps.map import Floats
from mapest.offline.logs import Batch
from mapest.plant import Plant
from mapest.plant.signals import Signal

log = logging.getLogger(__name__)
SPIKE = 30.0  # times the usual change from one reading to the next
ABRUPT = 5.0  # times the change next to it
LONGEST = 0.1  # share of the readings that one burst may last
Flags = NDArray[np.bool_]


def without_spikes(plant: Plant, batch: Batch) -> Batch:
    """The log without readings that leap out and back, with no input to account for it."""
    if not batch.seams.several:
        return _of_one(plant, batch, "")
    spans, names = batch.seams.spans(batch.t), batch.seams.names
    parts = [_of_one(plant, batch[rows], f"{names[i]}: ").values for i, rows in spans.items()]
    return replace(batch, values={name: np.concatenate([p[name] for p in parts]) for name in batch.values})


def _of_one(plant: Plant, batch: Batch, where: str) -> Batch:
    values = {name: column.copy() for name, column in batch.values.items()}
    inputs = []
    for name, signal in plant.file.inputs.items():
        latest = np.maximum.accumulate(_valid(plant, name, values[name]) * np.arange(len(batch)))
        inputs.append(
            (signal, unwrapped(np.nan_to_num(values[name][latest], posinf=0.0, neginf=0.0), signal))
        )
    for name, sensor in plant.file.sensors.items():
        if len(read := np.flatnonzero(_valid(plant, name, values[name]))) <= 5:
            continue
        readings, moves = unwrapped(values[name][read], sensor), np.zeros(len(read), dtype=bool)
        for signal, column in inputs:
            moved = np.abs(np.diff(column[read], prepend=column[read[0]])) > ABRUPT * _usual_change(
                column[read]
            )
            moves |= _delayed(plant, moved, batch.t[read], signal, sensor)
        least = max(sensor.fixed_noise or 0.0, sensor.coarseness)
        limit = SPIKE * (max(_usual_change(readings), least) or np.inf)
        false = _spikes(readings, moves, limit) | _bursts(readings, moves, limit)
        values[name][read[false]] = np.nan
        if false.any():
            log.warning(
                "%s%d reading(s) of %s leap away from the rest, and are left out", where, false.sum(), name
            )
    return Batch(batch.t, values)


def unwrapped(column: Floats, signal: Signal) -> Floats:
    """Without the jumps of a signal that wraps."""
    if not signal.wraps:
        return column
    result, known = column.copy(), np.isfinite(column)
    result[known] = np.unwrap(column[known], period=signal.wraps[1] - signal.wraps[0])
    return result


def _delayed(plant: Plant, moved: Flags, t: Floats, *path: Signal) -> Flags:
    """The readings in which an input's moves may show, after the dead times along their `path`."""
    longest = sum(map(plant.written.longest, path))
    if not longest:
        return moved
    shortest = sum(plant.written.longest(s) for s in path if s.delay not in plant.plain and not s.max_delay)
    times = np.sort(t[moved])
    first, end = np.searchsorted(times, [t - longest - plant.step / 2, t - shortest + plant.step / 2])
    return np.asarray(first < end)


def _valid(plant: Plant, name: str, column: Floats) -> Flags:
    low, high = plant.valid_range(name)
    return np.asarray(np.isfinite(column) & (low <= column) & (column <= high))


def _usual_change(values: Floats) -> float:
    return float(np.quantile(np.abs(np.diff(values)), 0.75))


def _spikes(readings: Floats, moves: Flags, limit: float) -> Flags:
    nearby = np.median(sliding_window_view(np.pad(readings, 2, "edge"), 5), axis=1)
    pulsed = sliding_window_view(np.pad(moves, (3, 2)), 6).sum(axis=1) >= 2
    return np.asarray((np.abs(readings - nearby) > limit) & ~pulsed)


def _bursts(readings: Floats, moves: Flags, limit: float) -> Flags:
    """Stretches that begin and end with a leap. A plant's own fast response tapers off, and these do not."""
    false, n = np.zeros(len(readings), dtype=bool), len(readings)
    change = np.abs(np.diff(readings, prepend=readings[0], append=readings[-1]))  # on the way to each reading
    leaps, longest = np.flatnonzero(change > limit), max(LONGEST * n, 3)
    entries = leaps[change[leaps] > ABRUPT * change[leaps - 1]]
    exits = leaps[change[leaps] > ABRUPT * change[leaps + 1]]

    def driven(place: int) -> bool:
        return bool(moves[max(place - 2, 0) : place + 1].any())

    done = 0
    for first in entries:
        if first <= done:
            continue
        for end in exits[np.searchsorted(exits, first + 1) : np.searchsorted(exits, first + longest + 1)]:
            if abs(readings[end] - readings[first - 1]) < 0.5 * min(change[first], change[end]):
                pulsed = driven(first) and driven(end) and moves[max(first - 2, 0) : end + 1].sum() >= 2
                false[first:end], done = not pulsed, end
                break
    # At either end of the log there is only one leap, so the stretch must also be one repeated value.
    if len(leaps) and leaps[0] <= longest and not change[: leaps[0]].any() and leaps[0] in exits:
        false[: leaps[0]] |= not driven(leaps[0])
    if len(leaps) and n - leaps[-1] <= longest and not change[leaps[-1] + 1 :].any() and leaps[-1] in entries:
        false[leaps[-1] :] |= not driven(leaps[-1])
    return false
