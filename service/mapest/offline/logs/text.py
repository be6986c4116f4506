"""Delimited text as cells: its first rows to look at, and all rows in chunks of bounded size."""

import copy
import csv
import gzip
import io
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import mode
from typing import IO, Any, Self

import polars as pl

from mapest.offline.logs.options import TooLarge, Unreadable

MAX_COLUMNS = 20_000
MAX_LINE = 2_000_000  # characters
HEAD_LINES, MAX_HEAD = 400, 8_000_000  # the header has to lie within this many lines and characters
WIDE_HEAD_LINES, WIDE_HEAD = 60, 500_000  # of a file with long lines, fewer are looked at
GLANCE = 256  # cells of a row that tell whether it is a header
CHUNK = 4 << 20  # characters
LINE = "line"
Rows = list[list[str]]


def open_bytes(path: Path) -> IO[bytes] | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if zipped else path.open("rb")


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TooLarge(f"has {columns:,} columns, and the limit is {MAX_COLUMNS:,}; export fewer")


def _check_lines(text: str, before: int) -> str:
    """`before` counts the lines above the text."""
    start = 0
    while len(text) - start > MAX_LINE:
        if (end := text.rfind("\n", start, start + MAX_LINE + 1)) < 0:
            line = before + text.count("\n", 0, start) + 1
            raise TooLarge(f"line {line}: is longer than the limit of {MAX_LINE:,} characters")
        start = end + 1
    return text


def _first_lines(file: IO[str]) -> list[str]:
    lines, size, long = list[str](), 0, 0
    while len(lines) < HEAD_LINES and size <= MAX_HEAD and (long < WIDE_HEAD_LINES or size < WIDE_HEAD):
        if not (line := _check_lines(file.readline(MAX_LINE + 1), len(lines))):
            break
        lines.append(line)
        size, long = size + len(line), long + (len(line) > WIDE_HEAD // HEAD_LINES)
    return lines


def _as_commas(text: str) -> str:
    """Columns that are aligned with spaces, separated by commas and quoted instead."""
    return "\n".join(
        ",".join(f'"{cell.strip(chr(34))}"' for cell in re.findall(r'"[^"]*"|\S+', line))
        for line in text.split("\n")
    )


def _has_cut_times(head: Rows) -> bool:
    """Whether the separator also stands before the fraction of each time, as in 10:00:00,250.

    The rows are then one cell longer than the header. That cell has to be padded with zeros, or to count up
    within each second, as no measurement does.
    """
    headers, widths, found = set[int](), list[int](), list[tuple[str, str]]()
    for row in (row for row in head if 1 < len(row) <= GLANCE):
        width = max((c for c, cell in enumerate(row, 1) if cell), default=0)
        if not any(cell[:1].isdecimal() for cell in row):
            headers.add(width)
        for time, part in pairwise(row[:4]):
            if re.search(r"\d:\d\d:\d\d$", time) and headers:
                found.append((time, part if re.fullmatch(r"(\d{3}){1,3}Z?", part) else ""))
                widths.append(width)
                break
    if not found or mode(widths) in headers or mode(widths) - 1 not in headers:
        return False
    within = [a[1] < b[1] for a, b in pairwise(found) if a[0] == b[0]]
    padded = any(part.startswith("0") for _, part in found)
    return all(part for _, part in found[:-1]) and (padded or (bool(within) and all(within)))


class Text:
    def __init__(self, path: Path, encoding: str, separator: str) -> None:
        self._path, self.encoding, self.separator = path, encoding, separator
        self._delimiter = "," if separator == " " else separator
        with self._lines() as file:
            self._written = _first_lines(file)
        self._chosen: list[int] | None = None  # the columns to read, and then the first beyond the header
        self._cut_times = False
        self.head: Rows = []
        self._ends: list[int] = []
        self._look()
        if separator in ",;" and _has_cut_times(self.head):
            self._cut_times = True
            self._look()

    def _look(self) -> None:
        lines = [self._tidy(line) for line in self._written]
        self.head, self._ends = [], []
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
            self.head.append(self._split(joined.replace("\n", " ")))
            self._ends.append(number)
            joined = ""

    def _split(self, line: str) -> list[str]:
        try:
            cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])
        except csv.Error:  # a cell of over 128 KiB, as a wide file has with the wrong separator
            return [line[:1000]]
        check_width(len(cells) if self.separator != " " else 0)
        return list(map(str.strip, cells))

    def narrowed(self, columns: Sequence[int], width: int) -> Self:
        """The same file with these columns only, of the `width` that its header has."""
        check_width(width)
        narrow = copy.copy(self)
        narrow.head = [[row[c] for c in columns if c < len(row)] for row in self.head]
        narrow._chosen = [*columns, width]
        return narrow

    def describe(self) -> str:
        name = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}.get(
            self.separator, self.separator
        )
        return f"{self.encoding.removesuffix('-sig')} text, separated by {name}"

    def _lines(self) -> IO[str]:
        return io.TextIOWrapper(open_bytes(self._path), self.encoding, errors="replace")

    def _tidy(self, text: str) -> str:
        text = text.replace("\0", "").replace("\x1a", "")
        if self._cut_times:
            text = re.sub(rf"(?m)^(.*?\d:\d\d:\d\d){self.separator}(?=\d{{3}})", r"\1.", text)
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
        header = self._delimiter.join(map(str, range((self._chosen or [width])[-1] + 1))) + "\n"
        line = self._ends[after_row]
        with self._lines() as file:
            for _ in range(line):
                file.readline()
            while text := _check_lines(file.read(CHUNK) + file.readline(MAX_LINE + 1), line):
                quotes, limit = text.count('"'), len(text) + MAX_LINE
                for _ in range(1000):  # do not end the chunk inside a quoted cell
                    if quotes % 2 == 0 or len(text) > limit or not (more := file.readline(MAX_LINE + 1)):
                        break
                    text, quotes = (
                        text + _check_lines(more, line + text.count("\n")),
                        quotes + more.count('"'),
                    )
                cells = header + self._tidy(text)
                frame = self._parse(cells if blank_is_cell else re.sub(r"\n *(?=\n)", "\n#", cells), line)
                frame.columns = list(map(str, range(frame.width)))
                yield frame.with_row_index(LINE, line + 1)
                line += text.count("\n")

    def _parse(self, text: str, line: int) -> pl.DataFrame:
        options: dict[str, Any] = {
            "separator": self._delimiter,
            "infer_schema": False,
            "truncate_ragged_lines": True,
            "columns": self._chosen,
        }
        # Older versions of polars run a short row that ends in a quote on into the next.
        text = text.replace('"\n', f'"{self._delimiter}\n')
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
            return pl.read_csv(tidy.getvalue().replace('"\n', f'"{self._delimiter}\n').encode(), **options)
        except (csv.Error, pl.exceptions.PolarsError) as error:
            raise Unreadable(
                f"cannot be split into cells after line {line}: {str(error).splitlines()[0]}"
            ) from None
