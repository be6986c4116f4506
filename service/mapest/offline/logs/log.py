"""A plant's signals from a log."""

import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mapest.errors import InputError, suggest
from mapest.maps.map import Floats
from mapest.offline.logs import order, times, units
from mapest.offline.logs.layout import find_layout
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.scan import Choices, Scan
from mapest.offline.logs.sources import readings_of
from mapest.offline.logs.spool import BLOCK, Spool
from mapest.offline.logs.table import Layout
from mapest.plant import Plant
from mapest.protocol.wire import RECORDED_COLUMN

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a log. NaN is missing, and an infinite input is known to be bad."""

    t: Floats
    values: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(self.t[rows], {name: column[rows] for name, column in self.values.items()})


class Log:
    """A log file, which is read and checked in full when it is opened. `notes` says what was detected."""

    def __init__(self, path: Path, plant: Plant, options: LogOptions | None = None) -> None:
        self.path, self._step, self._options = path, plant.step, options or LogOptions()
        for name in self._options.columns.keys() - plant.signals.keys():
            raise InputError(
                f'--column: "{name}" is neither an input nor a sensor; {suggest(name, plant.signals)}'
            )
        self._wanted = {
            name: signal.column or name for name, signal in plant.signals.items()
        } | self._options.columns
        self._inputs = frozenset(plant.file.inputs)
        self.notes: list[str] = []
        self._seconds, self._max_late = 1.0, plant.file.estimator.max_late
        self._units = {name: signal.unit for name, signal in plant.signals.items()}
        self._warnings: list[str] = []
        try:
            self._layout = find_layout(
                readings_of(path, self._options), self._wanted, self._options, plant.step
            )
            self._spool = self._read(self._layout)
        except (Unreadable, pl.exceptions.PolarsError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
        self._rows = range(self._spool.rows)[self._options.rows]
        if not self._rows:
            raise InputError(f"{path}: has {self._spool.rows:,} rows, and --rows chooses none of them")
        log.info("%s: %s", path, "; ".join(self.notes))
        for warning in self._warnings:
            log.warning("%s: warning: %s", path, warning)
        self.notes += self._warnings

    def __len__(self) -> int:
        return len(self._rows)

    def _read(self, layout: Layout) -> Spool:
        choices = Choices(tags=dict(self._wanted) if layout.tag is not None else {})
        for _ in range(4):  # a pass may show that tags, quality codes or number formats were guessed wrong
            scan = Scan(layout, self._wanted, self._options, choices, self._inputs)
            spool = Spool(scan.chunks(), 1 + len(self._wanted))
            used, choices = choices, scan.settle()
            if used == choices:
                break
        if not spool.rows:
            raise Unreadable("has no rows of data")
        self.notes += [layout.source.describe(), f"{spool.rows:,} rows"]
        if layout.header_row:
            self.notes.append(f"header on line {layout.source.line_of(layout.header_row)}")
        if layout.tag is not None:
            self.notes.append(f'a row per tag in "{layout.header[layout.tag]}"')
        self.notes += [
            f'{name} is "{layout.header[place]}"'
            for name, place in layout.signals.items()
            if layout.tag is None and layout.header[place] != self._wanted[name]
        ]
        spool = self._in_time(spool, layout, layout.tag is not None or scan.interleaved)
        self.notes += scan.notes
        self._compare_units(layout, scan)
        return spool

    def _compare_units(self, layout: Layout, scan: Scan) -> None:
        for name, place in layout.signals.items():
            column, *stated = layout.labels(place) if layout.tag is None else [scan.tag(name)]
            if unit := units.conflict(self._units[name], column, [*stated, *scan.units(name)]):
                self._warnings.append(
                    f'"{column}" is in {unit} but the plant has {name} in {self._units[name]}, '
                    "and values are not converted; convert the column or change the plant file"
                )

    def _in_time(self, spool: Spool, layout: Layout, by_tag: bool) -> Spool:
        if layout.spacing:
            self._step = layout.spacing
            self.notes.append(f"time from Delta_X, {self._step:g} s apart")
            return spool
        if not layout.time:
            self.notes.append(f"no time column, so rows are one step ({self._step:g} s) apart")
            return spool
        name = " and ".join(f'"{layout.header[column]}"' for column in layout.time)
        if RECORDED_COLUMN in layout.header:
            self.notes.append("a recording, taken as it is")
            return spool
        if layout.time_kind == "clock":
            cells = layout.cells(layout.time[0])
            hourless = all(cell.count(":") == 1 and ("." in cell or layout.time_unit) for cell in cells)
            if not any("day" in cell for cell in cells):  # a duration does not wrap round at midnight
                spool = spool.rewritten(order.over_midnight(spool, 3600 if hourless else times.DAY))
        spool = order.in_order(spool, by_tag, self.notes)
        self.notes += ["each signal has its own time column"] * bool(layout.other_times)
        start = np.unique(spool.read(0, 10_000)[:, 0])
        spacing = float(np.median(np.diff(start))) if len(start) > 1 else 0.0
        if not spacing and spool.rows > (len(self._wanted) if by_tag else 1):
            raise Unreadable(
                f"the time in {name} does not advance; choose another column with --time, "
                "or add --time none if the rows are one step apart"
            )
        if layout.time_kind == "number":
            unit = layout.time_unit or times.guess_unit(name.strip('"'), start[0], spacing, self._step)
            self._seconds = times.UNITS[unit]
            name += f" in {unit}"
        self.notes.append(f"time from {name}, about {spacing * self._seconds:.4g} s apart")
        if (
            not by_tag
            and spacing * self._seconds > 2 * self._step
            and len(start) < min(spool.rows, 10_000) / 2
        ):
            raise Unreadable(
                f"many rows share each time in {name}, which is too coarse for steps of {self._step:g} s; "
                "export finer times, or add --time none if the rows are one step apart"
            )
        return spool

    def _batch(self, first: int, end: int) -> Batch:
        rows = self._spool.read(first, end)
        t = rows[:, 0] * self._seconds if self._layout.time else np.arange(first, end) * self._step
        return Batch(np.asarray(t, dtype=float), {name: rows[:, i] for i, name in enumerate(self._wanted, 1)})

    def batches(self) -> Iterator[Batch]:
        return (self._batch(first, min(first + BLOCK, self._rows.stop)) for first in self._rows[::BLOCK])

    def whole(self) -> Batch:
        """All rows. Those that came late, but within `max_late`, are put in their place.

        An input that is marked bad is missing here, as the fits have no learning to pause.
        """
        batch = self._batch(self._rows.start, self._rows.stop)
        for name in self._inputs.intersection(self._layout.qualities):
            batch.values[name] = np.where(np.isposinf(batch.values[name]), np.nan, batch.values[name])
        return batch[order.on_time(batch.t, self._max_late + self._step / 2)] if self._max_late else batch
