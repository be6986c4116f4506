"""One pass over a log, which converts its rows and collects evidence on how they are written."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mapest.errors import suggest
from mapest.maps.map import Floats
from mapest.offline.logs import numbers, parts, quality, times
from mapest.offline.logs.names import bare, find
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.rows import Rows
from mapest.offline.logs.table import Layout
from mapest.offline.logs.text import LINE, Text

MOST_SERIES = 2000


@dataclass
class Choices:
    """Choices on how to read a log that need the whole file as evidence. If a pass finds that it used the
    wrong ones, it is repeated."""

    groupings: dict[str, str] = field(default_factory=dict)
    analogue: frozenset[str] = frozenset()
    """Columns in which a word such as OFF is missing, not 0."""
    day_first: bool = True
    good: dict[int, frozenset[str]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)


class Scan:
    def __init__(
        self,
        layout: Layout,
        wanted: dict[str, str],
        options: LogOptions,
        choices: Choices,
        inputs: Collection[str],
        labels: Sequence[int] = (),
    ) -> None:
        """`labels` are columns that may tell one series from another."""
        self._inputs = inputs
        self.labels: dict[int, dict[str, int]] = {column: {} for column in labels}
        """The code of each value in them. Beyond MOST_SERIES, values get none."""
        self.width = 2 + len(wanted) + len(labels)
        self.zoned = 0
        """How many times name their zone."""
        self.untimed = 0
        """Rows that hold a value, but no time."""
        self._layout, self._wanted, self._options, self._choices = layout, wanted, options, choices
        self._numbers: dict[str, numbers.Evidence] = defaultdict(numbers.Evidence)
        self._dates = times.DateOrder()
        self._qualities: dict[int, set[str]] = defaultdict(set)
        self._tags: set[str] = set()
        self._invalid = 0
        self._rows = Rows(layout)
        self._gap = 0
        self.interleaved = False
        """Whether a line was split into several rows, because its signals have different times."""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def chunks(self) -> Iterator[Floats]:
        """Rows of the time, the signals, the stream and the labels' codes. The time is NaN if there is none.

        The rows of one *stream* were written in turn: those of one tag, or of one time column.
        """
        layout = self._layout
        for frame in layout.source.chunks(layout.last_skipped, len(layout.header)):
            frame = self._of_wanted_tags(self._rows.of_data(frame))
            yield self._timed(frame) if layout.time else self._evenly_spaced(frame)

    def tag(self, name: str) -> str:
        return self._choices.tags[name]

    def units(self, name: str) -> set[str]:
        """The units that are written after the signal's numbers, as in "5 V"."""
        return self._numbers[self._wanted[name]].units

    def _values(self, frame: pl.DataFrame) -> Floats:
        self._rows.check(frame)
        return np.column_stack([self._signal(frame, name).to_numpy() for name in self._wanted])

    def _evenly_spaced(self, frame: pl.DataFrame) -> Floats:
        """Rows of a log without times. Empty rows count as steps, except at the end of the file."""
        filled = np.flatnonzero(~frame.select(self._rows.empty).to_series().to_numpy())
        end, gap = (int(filled[-1]) + 1, self._gap) if len(filled) else (0, 0)
        self._gap += len(frame) - end - gap
        return np.pad(self._values(frame.head(end)), ((gap, 0), (1, 1)), constant_values=np.nan)

    def _timed(self, frame: pl.DataFrame) -> Floats:
        layout = self._layout
        clocks = [tuple(layout.other_times.get(name, layout.time)) for name in self._wanted]
        read = {clock: self._time(frame, clock).to_numpy() for clock in dict.fromkeys(clocks)}
        t = np.column_stack([read[clock] for clock in clocks])
        timed = np.isfinite(t).any(axis=1)
        if not timed.all():
            cells = (pl.col(str(c)).str.contains(r"^\s*[+-]?[.,]?\d") for c in layout.signals.values())
            self.untimed += len(frame.filter(pl.Series(~timed), pl.any_horizontal(cells)))
            frame = frame.filter(pl.Series(timed))
        t, values = t[timed], self._values(frame)
        if len(read) == 1:
            return np.column_stack([t[:, 0], values, self._streams(frame), *self._codes(frame)])
        self.untimed += int((np.isnan(t) & np.isfinite(values)).any(axis=1).sum())
        # A line gives one row for each different time on it.
        pieces = []
        for place in range(len(clocks)):
            own = t[:, place : place + 1]
            new = np.isfinite(own[:, 0]) & ~(t[:, :place] == own).any(axis=1)
            pieces.append(
                np.column_stack([own, np.where(t == own, values, np.nan), np.full(len(t), place)])[new]
            )
        rows = np.concatenate(pieces)
        self.interleaved |= len(rows) > len(pieces[0])
        if len(rows) > len(t) and layout.time_kind == "clock":
            raise Unreadable(
                "the signals have time columns that differ and hold no dates; "
                "export dates with the times, or one time column for all"
            )
        return rows

    def _streams(self, frame: pl.DataFrame) -> Floats:
        if self._layout.tag is None:
            return np.zeros(len(frame))
        codes = {tag: float(i) for i, tag in enumerate(self._choices.tags.values())}
        return frame[str(self._layout.tag)].replace_strict(codes, return_dtype=pl.Float64).to_numpy()

    def _codes(self, frame: pl.DataFrame) -> Iterator[Floats]:
        for column, codes in self.labels.items():
            cells = frame[str(column)].str.strip_chars().fill_null("")
            for cell in cells.unique(maintain_order=True).head(MOST_SERIES + 1):
                if len(codes) <= MOST_SERIES:
                    codes.setdefault(cell, len(codes))
            yield cells.replace_strict(codes, default=-1, return_dtype=pl.Float64).to_numpy()

    def _of_wanted_tags(self, frame: pl.DataFrame) -> pl.DataFrame:
        layout = self._layout
        if layout.tag is None:
            return frame
        frame = frame.with_columns(pl.col(str(layout.tag)).str.strip_chars().fill_null(""))
        self._tags.update(frame[str(layout.tag)].unique())
        return frame.filter(pl.col(str(layout.tag)).is_in(list(self._choices.tags.values())))

    def _parse_numbers(self, cells: pl.Series, lines: pl.Series, name: str) -> pl.Series:
        grouping, analogue = self._choices.groupings.get(name, ""), name in self._choices.analogue
        return numbers.parse(cells, lines, grouping, analogue, self._numbers[name])

    def _time(self, frame: pl.DataFrame, columns: tuple[int, ...]) -> pl.Series:
        layout, lines = self._layout, frame[LINE]
        cells = frame[str(columns[0])]
        if layout.time_parts:
            cells = parts.joined(frame, layout.time_parts)
        elif len(columns) == 2:
            cells = times.as_dates(cells.str.strip_chars()) + " " + frame[str(columns[1])].str.strip_chars()
        if layout.time_kind == "stamp":
            by_day, by_month, zoned = times.parse_stamps(cells)
            self.zoned += zoned
            self._dates.see(by_day, by_month, cells, lines, columns[0])
            t = by_day if self._choices.day_first else by_month
            readable = t if self._options.day_first is not None else by_day.fill_null(by_month)
        elif layout.time_kind == "clock":
            t = readable = times.parse_clock(cells, layout.time_unit == "s")
        else:
            t = self._parse_numbers(cells, lines, layout.header[columns[0]])
            t = readable = t.set(~t.is_finite().fill_null(True), None)
        # Words in the time column are a footer and are skipped. A cell that starts like a time but cannot be
        # read is an error, since skipping it would lose data.
        if (
            broken := readable.is_null()
            & cells.str.contains(r"^\s*\d[^a-zA-Z]*$|\d:\d\d.{0,6}$|\d:\d\d:[\d.,:;]+ \S+( [\d/.-]+)?$")
            & ~cells.str.contains(r"^\s*[a-zA-Z]{4}")
        ).any():
            raise Unreadable(
                f'line {lines.filter(broken)[0]}: "{cells.filter(broken)[0]}" is not a time; '
                "correct it, or choose another column with --time COLUMN"
            )
        if layout.fraction:
            column, unit = layout.fraction
            t = t + unit * frame[str(column)].str.strip_chars().cast(pl.Float64, strict=False).fill_null(0.0)
        return t

    def _signal(self, frame: pl.DataFrame, name: str) -> pl.Series:
        layout = self._layout
        cells = pl.col(str(layout.signals[name]))
        if layout.tag is not None:
            cells = pl.when(pl.col(str(layout.tag)) == self._choices.tags.get(name, "")).then(cells)
        values = self._parse_numbers(frame.select(cells).to_series(), frame[LINE], self._wanted[name])
        if (column := layout.qualities.get(name)) is None:
            return values
        marks = frame[str(column)].str.strip_chars().str.to_lowercase().fill_null("")
        self._qualities[column].update(marks.unique().head(100))
        marked = ~marks.is_in(["", *self._choices.good.get(column, ())])
        bad = marked & values.is_not_null()
        self._invalid += int(bad.sum())
        if name not in self._inputs:
            return values.set(bad, None)
        # An empty cell is bad too, if the mark can only be meant for it.
        if layout.tag is not None:
            bad = marked & (frame[str(layout.tag)] == self._choices.tags.get(name, ""))
        elif list(layout.qualities.values()).count(column) == 1:
            bad = marked
        return values.set(bad, np.inf)

    def settle(self) -> Choices:
        """After the pass: the choices that it showed to be right. Also fills `notes` and `warnings`."""
        layout, options = self._layout, self._options
        for column, value in layout.where.items():
            if value not in (seen := self._rows.seen[column]) and len(seen) < 1000:
                hint = suggest(value, sorted(seen - {""}))
                raise Unreadable(f'no row has "{value}" in the column "{layout.header[column]}"; {hint}')
        choices = Choices(tags=self._settle_tags())
        if choices.tags != self._choices.tags:
            return choices
        choices.day_first, why = (
            self._dates.settle() if options.day_first is None else (options.day_first, "")
        )
        self.notes += [why] * bool(why)
        text = layout.source if isinstance(layout.source, Text) else None
        groupings = numbers.settle(
            self._numbers,
            options.decimal if text else ".",
            text.separator if text else "",
            choices.day_first and layout.time_kind == "stamp" and bool(why or options.day_first),
        )
        choices.groupings = {name: marks for name, marks in groupings.items() if marks}
        choices.analogue = frozenset(
            name for name, seen in self._numbers.items() if seen.switches and seen.analogue
        )
        for column, seen in self._qualities.items():
            given = frozenset(value.lower() for value in options.good)
            choices.good[column] = given or quality.good_values(layout.header[column].lower(), seen - {""})
            self.warnings += quality.doubts(
                layout.header[column], seen - {""}, choices.good[column], bool(given)
            )
        self._describe(groupings)
        return choices

    def _settle_tags(self) -> dict[str, str]:
        if self._layout.tag is None:
            return {}
        known, tags = sorted(self._tags), {}
        for name, wanted in self._wanted.items():
            if (place := find(wanted, known, "--column", f"{name}=")) is None:
                raise Unreadable(
                    f'has no tag "{wanted}"; {suggest(wanted, known)} (--column {name}=TAG names another)',
                    name,
                )
            tags[name] = known[place]
            if alike := [tag for tag in known if bare(tag) == bare(tags[name]) and tag != tags[name]]:
                self.notes.append(
                    f'the rows of "{alike[0]:.60}" are left out, as it is spelt unlike "{tags[name]}"'
                )
        return tags

    def _describe(self, groupings: dict[str, str]) -> None:
        if any(
            "," in (seen.decimal | set(seen.doubtful)) - set(groupings[name])
            for name, seen in self._numbers.items()
        ):
            self.notes.append("decimal commas")
        for name, seen in self._numbers.items():
            words = ", ".join(f'"{word:.20}"' for word, _ in seen.words.most_common(3))
            if words and not seen.numbers:
                raise Unreadable(f'the column "{name}" holds no numbers, but {words}')
            if name in self._wanted.values() and (words or not seen.numbers):
                self.notes.append(
                    f'{seen.words.total():,} cells of "{name}" are no numbers and count as missing: {words}'
                    if words
                    else f'"{name}" is empty'
                )
            self.notes += [f'"{unit}" after the numbers of "{name}" is ignored' for unit in seen.units]
        self.notes += [f"{self._invalid:,} values are marked bad and count as missing"] * bool(self._invalid)
        self.notes += [f"{self._rows.totals:,} rows of totals are left out"] * bool(self._rows.totals)
        self.notes += [f"{self.untimed:,} rows without a time are left out"] * bool(self.untimed)
