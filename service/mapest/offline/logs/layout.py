"""Finding a log's header, and what its columns are for."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from mapest.errors import suggest
from mapest.offline.logs import quality, times
from mapest.offline.logs.names import bare, candidates, find, plain
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.sources import Rows, Source

TIME_NAME = re.compile(
    r"((elapsed|rel|relative|unix|epoch|sample|test|run) ?)?"
    r"(t|ts|time|time ?stamp|date ?time|epoch|elapsed|seconds|x value|zeit|zeitstempel|"
    r"temps|tiempo|tempo|tijd|tid|czas|время|时间|時間)"
    rf"( ?(in )?[\[(/]? ?({'|'.join(times.UNIT_WORDS)}|utc|unix)[\])]?)?"
)
TAG_NAMES = (
    "tag",
    "tagname",
    "varname",
    "variable",
    "name",
    "signal",
    "point",
    "pointname",
    "item",
    "channel",
    "sensor",
)
VALUE_NAMES = ("value", "varvalue", "val", "wert", "valor", "valeur", "reading")
NUMERIC = re.compile(r"[+\-−(]?[.,]?\d[\d.,'  ]*([eE][+-]?\d+)?\)?")


@dataclass
class Layout:
    source: Source
    header_row: int
    header: list[str]
    body: Rows
    last_skipped: int = 0
    """The row after which the data begin."""
    signals: dict[str, int] = field(default_factory=dict)
    """The column of each signal. In a log with a row per tag, that is the one column of values."""
    qualities: dict[str, int] = field(default_factory=dict)
    tag: int | None = None
    time: list[int] = field(default_factory=list)
    time_kind: str = "none"
    time_unit: str | None = None

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.body if column < len(row) and row[column]]

    def named(self, names: Iterable[str]) -> int | None:
        spelt = [bare(name) for name in self.header]
        return next((spelt.index(name) for name in names if name in spelt), None)


def _is_value(cell: str) -> bool:
    return bool(NUMERIC.fullmatch(cell) or re.match(r"\d+[-/.:]\d", cell))


def _layout_at(source: Source, row: int) -> Layout:
    body = [cells for cells in source.head[row + 1 :] if any(cells)]
    return Layout(source, row, source.head[row], body, row)


def _tables(source: Source) -> list[int]:
    """Rows that could be a header: words, with a row of values as wide soon after."""
    found: list[int] = []
    for row, cells in enumerate(source.head):
        values, words = sum(map(_is_value, cells)), sum(bool(cell) and not _is_value(cell) for cell in cells)
        continues = values and found and len(source.head[found[-1]]) == len(cells)
        if words and values <= words and not continues:
            below = [other for other in source.head[row + 1 :] if any(other)][:5]
            if any(any(map(_is_value, other)) and 2 * len(other) >= len(cells) for other in below):
                found.append(row)
    return found


def find_layout(
    sources: Iterable[Source], wanted: dict[str, str], options: LogOptions, step: float
) -> Layout:
    """`wanted` gives each signal's column or tag. The header is the row that names them all."""
    tables: list[Layout] = []
    for source in sources:
        rows = _tables(source)
        for row in rows or range(min(len(source.head), 1)):
            if not options.tag_column and all(candidates(name, source.head[row]) for name in wanted.values()):
                return _complete(_as_wide(_layout_at(source, row), wanted), options, step)
        tables += [_layout_at(source, row) for row in rows]
    if not tables:
        raise Unreadable(
            f"has no header that names {', '.join(wanted.values())}, with rows of numbers below it"
        )
    tables.sort(
        key=lambda layout: (
            -sum(bool(candidates(name, layout.header)) for name in wanted.values()),
            -_regularity(layout),
        )
    )
    for layout in tables[:10]:
        if _as_long(layout, wanted, options):
            return _complete(layout, options, step)
    header = [name for name in tables[0].header if name]
    name, column = next(
        (item for item in wanted.items() if not candidates(item[1], header)), ("", options.tag_column)
    )
    raise Unreadable(
        f'has no column "{column}"; {suggest(str(column), header)} (--column {name}=COLUMN names another)'
    )


def _regularity(layout: Layout) -> float:
    """Highest for a header of several names above rows of as many cells."""
    width = len(layout.header)
    alike = sum(abs(len(row) - width) <= 1 for row in layout.body) / len(layout.body)
    return round(alike, 1) + 0.2 * (width > 1) + 0.001 * sum(map(bool, layout.header)) * (alike > 0.9)


def _as_wide(layout: Layout, wanted: dict[str, str]) -> Layout:
    for name, column in wanted.items():
        layout.signals[name] = place = find(column, layout.header) or 0
        own = layout.named(bare(layout.header[place]) + word for word in quality.LONG_NAMES)
        if (found := layout.named(quality.NAMES) if own is None else own) is not None:
            layout.qualities[name] = found
    layout.qualities = {
        name: place for name, place in layout.qualities.items() if place not in layout.signals.values()
    }
    return layout


def _as_long(layout: Layout, wanted: dict[str, str], options: LogOptions) -> bool:
    columns = range(len(layout.header))
    holding = (
        c for c in columns if any(candidates(name, list(set(layout.cells(c)))) for name in wanted.values())
    )
    tag = (
        find(options.tag_column, layout.header)
        if options.tag_column
        else next(holding, layout.named(TAG_NAMES))
    )
    if tag is None or (not options.tag_column and all(map(_is_value, layout.cells(tag)))):
        return False
    value = find(options.value_column, layout.header) if options.value_column else layout.named(VALUE_NAMES)
    if value is None:
        raise Unreadable(
            f'seems to have a row per tag in "{layout.header[tag]}"; '
            "name the column of values with --value-column"
        )
    layout.tag, layout.signals = tag, dict.fromkeys(wanted, value)
    if (found := layout.named(quality.LONG_NAMES)) is not None:
        layout.qualities = dict.fromkeys(wanted, found)
    return True


def _complete(layout: Layout, options: LogOptions, step: float) -> Layout:
    units: Rows = []
    for row in range(layout.header_row + 1, len(layout.source.head)):
        cells = layout.source.head[row]
        values = [cells[place] for place in layout.signals.values() if place < len(cells)]
        if (
            any(map(_is_value, cells))
            or any(re.match(r"[+-]?\.?\d", cell) for cell in values)
            or len(units) > 3
        ):
            break
        layout.last_skipped = row
        units += [cells] * any(cells)
    layout.body = layout.body[len(units) :]
    _find_time(layout, options, step)
    if layout.time_kind == "number":
        labels = [row[layout.time[0]] for row in [layout.header, *units] if layout.time[0] < len(row)]
        layout.time_unit = options.time_unit or times.unit_in(*map(plain, labels))
    if layout.tag is not None and not layout.time:
        raise Unreadable("has a row per tag but no time column; name it with --time COLUMN")
    return layout


def _find_time(layout: Layout, options: LogOptions, step: float) -> None:
    if options.time == "none":
        return
    taken = {*layout.signals.values(), layout.tag}
    columns = [
        c for c in range(len(layout.header)) if c not in taken and 2 * len(layout.cells(c)) > len(layout.body)
    ]
    if options.time:
        if (given := find(options.time, layout.header)) is None:
            raise Unreadable(f'has no time column "{options.time}"; {suggest(options.time, layout.header)}')
        columns = [given, *(c for c in columns if times.kind_of(layout.cells(c)) == "date" and c != given)]
    kinds: dict[str, int] = {}
    for column in columns:
        named = options.time or TIME_NAME.fullmatch(plain(layout.header[column]))
        kinds.setdefault(times.kind_of(layout.cells(column)) or ("number" if named else ""), column)
    if "date" in kinds and "clock" in kinds and "stamp" not in kinds:
        layout.time, layout.time_kind = [kinds["date"], kinds["clock"]], "stamp"
        return
    for kind in ("stamp", "number", "clock", "date"):
        if kind in kinds:
            layout.time, layout.time_kind = [kinds[kind]], "stamp" if kind == "date" else kind
            return
    for column in columns:
        if re.search("time|date|zeit", plain(layout.header[column])) or (
            column == 0 and _is_ruler(layout.cells(0), step)
        ):
            name = layout.header[column]
            raise Unreadable(
                f'the column "{name}" may hold the time; add --time "{name}" if so, or else --time none'
            )


def _is_ruler(cells: list[str], step: float) -> bool:
    """Whether the numbers run steadily one way, other than by one or by the step."""
    try:
        gaps = [after - before for before, after in pairwise(float(cell.replace(",", ".")) for cell in cells)]
    except ValueError:
        return False
    usual = sorted(gaps)[len(gaps) // 2] if len(gaps) > 3 else 0.0
    steady = usual and sum(abs(gap - usual) < 0.05 * abs(usual) for gap in gaps) > 0.9 * len(gaps)
    return bool(steady) and not any(
        all(abs(gap - even) < 0.05 * even for gap in gaps) for even in (1.0, step)
    )
