"""A CODESYS trace, which has a block of rows for each variable, as a table with a row per tag."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from mapest.offline.logs.text import HEAD_LINES, LINE, Text

VARIABLE = r"^\d+\.Variable$"
MICROSECONDS = 32  # a bit of the trace's flags; without it the times are in milliseconds


def is_trace(text: Text) -> bool:
    return any(len(row) > 1 and (row[0] == "[key]" or re.match(VARIABLE, row[0])) for row in text.head)


class Trace(Text):
    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        super().__init__(path, encoding, separator)
        flags = (int(row[1]) for row in self.head if row[:1] == ["Flags"] and "".join(row[1:2]).isdecimal())
        unit = "us" if next(flags, 0) & MICROSECONDS else "ms"
        self._ends = [0]  # the header is on no line, so all lines are read
        first = next((frame for frame in self.chunks(0, 3) if len(frame)), pl.DataFrame())
        rows = ([cell or "" for cell in row[1:4]] for row in first.head(HEAD_LINES).rows())
        self.head = [["variable", f"time [{unit}]", "value"], *rows]

    def describe(self) -> str:
        return f"a CODESYS trace in {super().describe()}"

    def line_of(self, row: int) -> int:
        return 1

    def chunks(self, after_row: int, width: int) -> Iterator[pl.DataFrame]:
        key, variable = pl.col("0").fill_null(""), ""
        for written in super().chunks(0, 3):
            frame = written.with_columns(pl.exclude(LINE).str.strip_chars())
            names = pl.when(key.str.contains(VARIABLE)).then(pl.col("1")).forward_fill()
            frame = frame.with_columns(names.fill_null(pl.lit(variable)).alias("0"), sample=key == "")
            variable = frame["0"][-1] if len(frame) else variable
            yield frame.filter("sample", pl.col("1") != "").drop("sample")
