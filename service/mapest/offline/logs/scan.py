"""One pass over a log's rows: converting them, and gathering what shows how they should have been read."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from mapest.errors import suggest
from mapest.maps import Floats
from mapest.offline.logs import numbers, quality, times
from mapest.offline.logs.layout import Layout
from mapest.offline.logs.names import find
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.sources import LINE, Text


@dataclass
class Choices:
    """What only the whole log can show. A pass that used other choices than it found is done again."""

    groupings: dict[str, str] = field(default_factory=dict)
    day_first: bool = True
    good: dict[int, frozenset[str]] = field(default_factory=dict)
    tags: dict[str, str] = field(default_factory=dict)


class Scan:
    def __init__(self, layout: Layout, wanted: dict[str, str], options: LogOptions, choices: Choices) -> None:
        self._layout, self._wanted, self._options, self._choices = layout, wanted, options, choices
        self._numbers: dict[str, numbers.Evidence] = defaultdict(numbers.Evidence)
        self._dates = times.DateOrder()
        self._qualities: dict[int, set[str]] = defaultdict(set)
        self._tags: set[str] = set()
        self._untimed = self._invalid = 0
        self.notes: list[str] = []

    def chunks(self) -> Iterator[Floats]:
        """Rows of the time, then the signals. The time is NaN if the log has none."""
        layout, width = self._layout, len(self._layout.header)
        for frame in layout.source.chunks(layout.last_skipped, width):
            frame = self._data_rows(frame, width)
            t = self._time(frame)
            if layout.time:
                self._untimed += t.null_count()
                frame, t = frame.filter(t.is_not_null()), t.drop_nulls()
            if (extra := frame.filter(pl.col(str(width)).str.contains(r"\d"))).height:
                raise Unreadable(
                    f"line {extra[LINE][0]}: has more cells than the header has names. "
                    "If commas are both separator and decimal mark, export the log with semicolons"
                )
            yield np.column_stack(
                [t.to_numpy(), *(self._signal(frame, name).to_numpy() for name in self._wanted)]
            )

    def _data_rows(self, frame: pl.DataFrame, width: int) -> pl.DataFrame:
        """Without empty rows, comments, repeats of the header, and other tags."""
        layout = self._layout
        cells = [pl.col(str(column)).str.strip_chars().fill_null("") for column in range(width)]
        first = next(iter(layout.signals.values()))
        comment = cells[0].str.contains(r"^(#[^A-Z]|#$|//)") | (cells[first] == layout.header[first])
        frame = frame.filter(pl.any_horizontal(cell != "" for cell in cells) & ~comment)
        if layout.tag is None:
            return frame
        frame = frame.with_columns(cells[layout.tag])
        self._tags.update(frame[str(layout.tag)].unique())
        return frame.filter(pl.col(str(layout.tag)).is_in(list(self._choices.tags.values())))

    def _parse_numbers(self, cells: pl.Series, lines: pl.Series, name: str) -> pl.Series:
        return numbers.parse(cells, lines, self._choices.groupings.get(name, ""), self._numbers[name])

    def _time(self, frame: pl.DataFrame) -> pl.Series:
        layout, lines = self._layout, frame[LINE]
        if not layout.time:
            return pl.Series(np.full(len(frame), np.nan))
        cells = frame[str(layout.time[0])]
        if len(layout.time) == 2:
            cells = cells.str.strip_chars() + " " + frame[str(layout.time[1])].str.strip_chars()
        if layout.time_kind == "stamp":
            by_day, by_month = times.parse_stamps(cells)
            self._dates.see(by_day, by_month, cells, lines)
            t = by_day if self._choices.day_first else by_month
            readable = t if self._options.day_first is not None else by_day.fill_null(by_month)
        elif layout.time_kind == "clock":
            t = readable = times.parse_clock(cells)
        else:
            t = self._parse_numbers(cells, lines, layout.header[layout.time[0]])
            t = readable = t.set(~t.is_finite().fill_null(True), None)
        # Words mark a footer, but a cell that starts like a time and is none would be a lost row.
        if (
            broken := readable.is_null()
            & cells.str.contains(r"^\s*\d[^a-zA-Z]*$|\d:\d\d.{0,6}$")
            & ~cells.str.contains(r"^\s*[a-zA-Z]{4}")
        ).any():
            raise Unreadable(
                f'line {lines.filter(broken)[0]}: "{cells.filter(broken)[0]}" is not a time; '
                "correct it, or choose another column with --time"
            )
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
        bad = ~marks.is_in(["", *self._choices.good.get(column, ())]) & values.is_not_null()
        self._invalid += int(bad.sum())
        return values.set(bad, None)

    def settle(self) -> Choices:
        """After the pass: the choices that it showed to be right. Also fills `notes`."""
        layout, options = self._layout, self._options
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
        for column, seen in self._qualities.items():
            given = frozenset(value.lower() for value in options.good)
            choices.good[column] = given or quality.good_values(layout.header[column].lower(), seen - {""})
        self._describe(groupings)
        return choices

    def _settle_tags(self) -> dict[str, str]:
        if self._layout.tag is None:
            return {}
        known, tags = sorted(self._tags), {}
        for name, wanted in self._wanted.items():
            if (place := find(wanted, known)) is None:
                raise Unreadable(
                    f'has no tag "{wanted}"; {suggest(wanted, known)} (--column {name}=TAG names another)'
                )
            tags[name] = known[place]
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
        self.notes += [f"{self._untimed:,} rows without a time are left out"] * bool(self._untimed)
