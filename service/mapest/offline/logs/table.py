"""What is known of a log's table once its header is found."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from mapest.offline.logs.names import bare
from mapest.offline.logs.sources import Source
from mapest.offline.logs.text import Rows, Text

NUMERIC = re.compile(r"[+\-−(]?[.,]?\d[\d.,'  ]*([eE][+-]?\d+)?\)?")


def is_value(cell: str) -> bool:
    return bool(NUMERIC.fullmatch(cell) or re.match(r"\d+[-/.:]\d|-?\d+ days?\b,? \+?\d+:", cell))


@dataclass
class Layout:
    source: Source
    header_row: int
    header: list[str]
    body: Rows
    last_skipped: int = 0
    """The row after which the data begin."""
    unit_rows: Rows = field(default_factory=list)
    signals: dict[str, int] = field(default_factory=dict)
    """The column of each signal. In a log with a row per tag, that is the one column of values."""
    qualities: dict[str, int] = field(default_factory=dict)
    tag: int | None = None
    time: list[int] = field(default_factory=list)
    time_parts: dict[str, int] = field(default_factory=dict)
    """What each of those columns holds, if the time is spread over columns such as Hour and Minute."""
    channels: bool = False
    """Each channel has a time column before it, under the name of a property."""
    other_times: dict[str, list[int]] = field(default_factory=dict)
    """The time columns of each signal that does not use the common ones."""
    fraction: tuple[int, float] | None = None
    """A column that holds the part of a second, and its unit in seconds."""
    where: dict[int, str] = field(default_factory=dict)
    """Only the rows with these values in these columns count."""
    time_kind: str = "none"
    time_unit: str | None = None
    spacing: float | None = None
    """Seconds between rows, where the file states that instead of times."""

    @property
    def aligned(self) -> bool:
        return isinstance(self.source, Text) and self.source.separator == " "

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.body if column < len(row) and row[column]]

    def labels(self, column: int) -> list[str]:
        """The column's name, and what the rows of units say of it."""
        return [row[column] for row in [self.header, *self.unit_rows] if column < len(row)]

    @property
    def used(self) -> set[int]:
        clocks = {c for clock in (self.time, *self.other_times.values()) for c in clock}
        others = [
            self.tag,
            self.fraction and self.fraction[0],
            *self.signals.values(),
            *self.qualities.values(),
        ]
        return clocks.union(self.where, (c for c in others if c is not None))

    def named(self, names: Iterable[str]) -> int | None:
        spelt = [bare(name) for name in self.header]
        return next((spelt.index(name) for name in names if name in spelt), None)
