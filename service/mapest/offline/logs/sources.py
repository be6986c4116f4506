"""A log file as cells of text: its first rows to look at, and all rows in chunks of bounded size."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import polars as pl

from mapest.offline.logs.options import LogOptions, Unreadable

HEAD_LINES = 400
CHUNK = 4 << 20  # characters
SEPARATORS = (",", ";", "\t", "|", " ")
# Tried in turn until the plant's columns are found. Only names and words depend on the choice.
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp850", "mac_roman")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LINE = "line"
Rows = list[list[str]]


def _open(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def _as_commas(text: str) -> str:
    """Columns that are aligned with spaces, separated by commas and quoted instead."""
    return "\n".join(
        ",".join(f'"{cell.strip(chr(34))}"' for cell in re.findall(r'"[^"]*"|\S+', line))
        for line in text.split("\n")
    )


class Text:
    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        self._path, self.encoding, self.separator = path, encoding, separator
        self._delimiter = "," if separator == " " else separator
        with self._lines() as file:
            self._written = list(islice(iter(lambda: file.readline(1 << 20), ""), HEAD_LINES))
        lines = [self._tidy(line) for line in self._written]
        self.head: Rows = []
        self._ends: list[int] = []
        # A title may hold a stray quote, so a line is joined to the next only if that closes it.
        joined = ""
        for number, line in enumerate(lines, 1):
            joined += line
            if (
                joined.count('"') % 2
                and number < len(lines)
                and lines[number].count('"') % 2
                and joined == line
            ):
                continue
            cells = next(
                csv.reader(
                    [joined.replace("\n", " ")[:130_000]], delimiter=self._delimiter, skipinitialspace=True
                ),
                [],
            )
            self.head.append([cell.strip() for cell in cells])
            self._ends.append(number)
            joined = ""

    def describe(self) -> str:
        name = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}.get(
            self.separator, self.separator
        )
        return f"{self.encoding.removesuffix('-sig')} text, separated by {name}"

    def _lines(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(_open(self._path), self.encoding, errors="replace")

    def _tidy(self, text: str) -> str:
        text = text.replace("\0", "").replace("\x1a", "")
        return _as_commas(text) if self.separator == " " else text

    def line_of(self, row: int) -> int:
        return self._ends[row]

    def written(self, row: int) -> str:
        return self._written[self._ends[row] - 1].replace("\0", "")

    def chunks(self, after_row: int, width: int) -> Iterator[pl.DataFrame]:
        """The file's rows in chunks. The columns are named "0", "1" and so on, with one more than the header
        has, so that surplus cells show. Another column holds each row's line number.

        A blank line comes as a comment, unless it is the empty cell of a table with one column.
        """
        below = self.head[after_row + 1 :]
        blank_is_cell = width == 1 and 3 * sum(not any(row) for row in below) < len(below)
        header = self._delimiter.join(map(str, range(width + 1))) + "\n"
        line = self._ends[after_row]
        with self._lines() as file:
            for _ in range(line):
                file.readline()
            while text := file.read(CHUNK) + file.readline():
                for _ in range(1000):  # do not end the chunk inside a quoted cell
                    if text.count('"') % 2 == 0 or not (more := file.readline()):
                        break
                    text += more
                cells = header + self._tidy(text)
                frame = self._parse(cells if blank_is_cell else re.sub(r"\n *(?=\n)", "\n#", cells), line)
                yield frame.with_row_index(LINE, line + 1)
                line += text.count("\n")

    def _parse(self, text: str, line: int) -> pl.DataFrame:
        options: dict[str, Any] = {
            "separator": self._delimiter,
            "infer_schema": False,
            "truncate_ragged_lines": True,
        }
        try:
            if (
                not re.search(f'[^"\n{re.escape(self._delimiter)}]"[^"\n{re.escape(self._delimiter)}]', text)
                if '"' in text
                else True
            ):
                return pl.read_csv(text.encode(), **options)
        except pl.exceptions.PolarsError:
            pass
        # polars cannot read quotes after padding or inside a cell, so the csv module first rewrites each
        # line.
        tidy = io.StringIO()
        try:
            rows = (
                next(csv.reader([row], delimiter=self._delimiter, skipinitialspace=True), [])
                for row in text.splitlines()
            )
            csv.writer(tidy, delimiter=self._delimiter, lineterminator="\n").writerows(rows)
            return pl.read_csv(tidy.getvalue().encode(), **options)
        except (csv.Error, pl.exceptions.PolarsError) as error:
            raise Unreadable(
                f"cannot be split into cells after line {line}: {str(error).splitlines()[0]}"
            ) from None


class Parquet:
    def __init__(self, path: Path) -> None:
        self._frame = pl.scan_parquet(path, glob=False)
        self._schema = self._frame.collect_schema()
        self.head: Rows = [
            self._schema.names(),
            *([cell or "" for cell in row] for row in self._slice(0, HEAD_LINES).rows()),
        ]

    def describe(self) -> str:
        return "Parquet"

    def line_of(self, row: int) -> int:
        return row + 1

    def _slice(self, first: int, count: int) -> pl.DataFrame:
        def as_text(place: int, kind: pl.DataType) -> pl.Expr:
            column = pl.nth(place)
            if kind == pl.Duration:
                column = column.dt.total_nanoseconds() / 1e9
            elif kind == pl.Time:
                column = column.dt.to_string("%H:%M:%S%.f")
            elif kind.is_nested() or kind == pl.Binary:
                column = column.is_null().replace_strict({}, default=None)
            return column.cast(pl.String).alias(str(place))

        return (
            self._frame.slice(first, count)
            .select(map(as_text, range(len(self._schema)), self._schema.dtypes()))
            .collect()
        )

    def chunks(self, after_row: int, width: int) -> Iterator[pl.DataFrame]:
        first = after_row
        while len(frame := self._slice(first, 200_000)):
            yield frame.with_columns(pl.lit(None, pl.String).alias(str(len(self._schema)))).with_row_index(
                LINE, first + 2
            )
            first += len(frame)


Source = Text | Parquet


def _encodings(start: bytes) -> tuple[str, ...]:
    for mark, encoding in MARKS:
        if start.startswith(mark):
            return (encoding,)
    for encoding, zeros in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if zeros.count(0) > len(zeros) / 2:
            return (encoding,)
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    valid = len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    return ("utf-8",) if valid >= text.count("\ufffd") else (*CODE_PAGES, "utf-8")


def readings_of(path: Path, options: LogOptions) -> Iterator[Source]:
    """The ways to read the file, most likely first."""
    with _open(path) as file:
        start = file.read(1 << 16)
    if start.startswith(b"PAR1"):
        yield Parquet(path)
        return
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise Unreadable("is a workbook or an archive; save the sheet as CSV")
    for encoding in [options.encoding] if options.encoding else _encodings(start):
        for separator in [options.separator] if options.separator else SEPARATORS:
            text = Text(path, encoding, separator)
            tabled = (
                sum(any(re.search("[;|]", cell) for cell in row) for row in text.head) > len(text.head) / 2
            )
            if options.separator or separator != " " or not tabled:
                yield text
