"""A plant's signals from a log."""

import logging
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from mapest.errors import InputError, suggest
from mapest.maps.map import Floats
from mapest.offline.logs import audit, clocks, order, series, times, units, unused, zones
from mapest.offline.logs.layout import find_layout
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.scan import Choices, Scan
from mapest.offline.logs.seams import Seams
from mapest.offline.logs.sources import refuse_binary, tables_of
from mapest.offline.logs.spool import BLOCK, Spool
from mapest.offline.logs.table import Layout
from mapest.plant import Plant
from mapest.protocol.wire import RECORDED_COLUMN

log = logging.getLogger(__name__)


def _printable(message: str) -> str:
    """Messages quote the file, and a terminal would obey its control characters."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in message)


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a log. NaN is missing, and an infinite input is known to be bad."""

    t: Floats
    values: dict[str, Floats]
    seams: Seams = field(default_factory=Seams)

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(self.t[rows], {name: column[rows] for name, column in self.values.items()}, self.seams)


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
        self._signals, self._inputs = list(plant.signals), frozenset(plant.file.inputs)
        self.notes: list[str] = []
        self._seconds, self._max_late = 1.0, plant.file.estimator.max_late
        self._zero, self._longest_gap = 0.0, (plant.file.estimator.max_gap + 1) * plant.step
        if self._options.zone is not None and not zones.is_zone(self._options.zone):
            raise InputError(
                f'--zone: "{self._options.zone}" is no zone; give one such as Europe/Berlin or UTC+01:00'
            )
        self._units = {name: signal.unit for name, signal in plant.signals.items()}
        self._warnings: list[str] = []
        try:
            self._layout, self._spool = self._open(plant.advisory_inputs - self._options.columns.keys())
        except Unreadable as error:
            raise InputError(f"{path}: {_printable(str(error))}") from None
        except (pl.exceptions.PolarsError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: {_printable(str(error).splitlines()[0])}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {_printable(str(error.strerror or error))}") from None
        self._rows = range(self._spool.rows)[self._options.rows]
        if not self._rows:
            raise InputError(f"{path}: has {self._spool.rows:,} rows, and --rows chooses none of them")
        self.notes = list(map(_printable, self.notes))
        self._warnings = list(map(_printable, self._warnings))
        log.info("%s: %s", path, "; ".join(self.notes))
        for warning in self._warnings:
            log.warning("%s: warning: %s", path, warning)
        self.notes += self._warnings

    def __len__(self) -> int:
        return len(self._rows)

    def _open(self, optional: set[str]) -> tuple[Layout, Spool]:
        """The `optional` signals are looked for last, and left out if the log lacks them."""
        for name in sorted(optional):
            self._wanted[name] = self._wanted.pop(name)
        while True:
            try:
                layout = self._find_layout()
                return layout, self._read(layout)
            except Unreadable as problem:
                if problem.absent is None or problem.absent not in optional:
                    raise
                self._warnings.append(
                    f'there is no "{self._wanted.pop(problem.absent)}", so an output or feedforward that '
                    f"needs it cannot be worked out (--column {problem.absent}=COLUMN names another)"
                )

    def _find_layout(self) -> Layout:
        tables = tables_of(self.path, self._options)
        try:
            return find_layout(tables, self._wanted, self._options, self._step)
        except Unreadable:
            refuse_binary(self.path)
            raise

    def _read(self, layout: Layout) -> Spool:
        choices = Choices(tags=dict(self._wanted) if layout.tag is not None else {})
        for _ in range(4):  # a pass may show that tags, quality codes or number formats were guessed wrong
            scan = Scan(layout, self._wanted, self._options, choices, self._inputs)
            spool = Spool(scan.chunks(), scan.width)
            used, choices = choices, scan.settle()
            if used == choices:
                break
        if not spool.rows:
            raise Unreadable("has no rows of data")
        self.notes += [layout.source.describe(), f"{spool.rows:,} rows"]
        if layout.header_row:
            self.notes.append(f"header on line {layout.source.line_of(layout.header_row)}")
        self.notes += [f'the rows with "{v}" in "{layout.header[c]}"' for c, v in layout.where.items()]
        if layout.tag is not None:
            values = layout.header[next(iter(layout.signals.values()))]
            self.notes.append(f'a row per tag in "{layout.header[layout.tag]}", with values in "{values}"')
        self.notes += [
            f'{name} is "{layout.header[place]}"'
            for name, place in layout.signals.items()
            if layout.tag is None and layout.header[place] != self._wanted[name]
        ]
        spool = self._in_time(spool, layout, scan, used)
        self.notes += scan.notes + unused.notes(layout)
        self._warnings += scan.warnings
        if RECORDED_COLUMN not in layout.header:
            self._warnings += unused.warnings(layout, self._options)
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

    def _in_time(self, spool: Spool, layout: Layout, scan: Scan, choices: Choices) -> Spool:
        if layout.spacing:
            self._step = layout.spacing
            self.notes.append(f"time from Delta_X, {self._step:g} s apart")
            return spool
        if not layout.time:
            self.notes.append(f"no time column, so rows are one step ({self._step:g} s) apart")
            return spool
        if RECORDED_COLUMN in layout.header:
            self.notes.append("a recording, taken as it is")
            return spool
        kind, zone = layout.time_kind, self._zone(layout, scan.zoned, spool.rows)
        if kind == "clock":
            cells = layout.cells(layout.time[0])
            if all(cell.count(":") == 1 and ("." in cell or layout.time_unit) for cell in cells):
                spool, kind = spool.rewritten(clocks.over_midnight(spool, clocks.HOUR)), "duration"
            elif any("day" in cell for cell in cells):  # that does not wrap round at midnight
                kind = "duration"
        ordering = order.Ordering(kind, zone, layout.tag is not None or scan.interleaved, not scan.zoned)
        spool = ordering.arranged(spool)
        self.notes += ordering.notes + ["each signal has its own time column"] * bool(layout.other_times)
        self._describe_time(layout, spool.read(0, 10_000)[:, 0], zone)

        def find_series() -> None:
            if labels := series.possible_labels(layout):
                series.refuse_several(
                    layout, Scan(layout, self._wanted, self._options, choices, self._inputs, labels)
                )

        check = audit.Audit(
            layout, self._options, ordering, self._step, self._seconds, self.notes, self._warnings
        )
        check.run(spool, self._wanted.keys() - self._inputs, scan.untimed, find_series)
        return spool

    def _zone(self, layout: Layout, zoned: int, rows: int) -> str | None:
        """The zone of times that name none."""
        given = self._options.zone
        if given and (layout.time_kind != "stamp" or zoned >= rows):
            self._warnings.append("--zone has no effect, as the log has no dates and times without a zone")
        elif given and zoned:
            raise Unreadable(
                "some of its times name their zone and others do not; export them all in one way"
            )
        elif layout.time_kind == "stamp" and not zoned:
            zone, doubts = (given, []) if given else zones.stated(layout)
            self._warnings += doubts
            return zone
        return None

    def _describe_time(self, layout: Layout, start: Floats, zone: str | None) -> None:
        """Also settles the unit of a column of numbers."""
        columns = [*layout.time, *(layout.fraction or ())[:1]]
        *first, last = (f'"{layout.header[int(c)]}"' for c in columns)
        name, spacing = f"{', '.join(first)} and {last}" if first else last, clocks.spacing_of(start)
        if layout.time_unit == times.FILETIME:
            self._seconds, self._zero = times.FILETIME_UNIT, times.FILETIME_ZERO
        elif layout.time_kind == "number":
            unit = layout.time_unit or times.guess_unit(name.strip('"'), start.min(), spacing, self._step)
            self._seconds = times.UNITS[unit]
            name += f" in {unit}"
        name += f" in the zone {zone}" * bool(zone)
        self.notes.append(f"time from {name}, about {spacing * self._seconds:.4g} s apart")
        if spacing * self._seconds > self._longest_gap:
            self._warnings.append(
                f"the rows are further apart than max_gap steps ({self._longest_gap:g} s), so "
                "the states start "
                "afresh with each; check the plant's step"
            )

    def _batch(self, first: int, end: int) -> Batch:
        rows = self._spool.read(first, end)
        t = (
            self._zero + rows[:, 0] * self._seconds
            if self._layout.time
            else np.arange(first, end) * self._step
        )
        found = {name: rows[:, i] for i, name in enumerate(self._wanted, 1)}
        values = {
            name: found[name] if name in found else np.full(len(rows), np.nan) for name in self._signals
        }
        return Batch(np.asarray(t, dtype=float), values)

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
