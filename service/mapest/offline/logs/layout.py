"""Finding a log's header, and what its columns are for."""

import re
from collections.abc import Iterable

from mapest.errors import suggest
from mapest.offline.logs import aligned, quality
from mapest.offline.logs.names import candidates, find
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.sources import Source, Text
from mapest.offline.logs.table import Layout, is_value
from mapest.offline.logs.timing import find_time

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


def _layout_at(source: Source, row: int, wanted: dict[str, str]) -> Layout | None:
    """The layout if this row is the header. None if the columns are aligned with spaces and the names cannot
    be matched with them."""
    body = [cells for cells in source.head[row + 1 :] if any(cells)]
    header = source.head[row]
    if isinstance(source, Text) and source.separator == " ":
        if not (headers := aligned.headers(source.written(row), body)):
            return None
        header = max(headers, key=lambda names: sum(bool(candidates(n, names)) for n in wanted.values()))
    return Layout(source, row, header, body, row)


def _tables(source: Source) -> list[int]:
    """Rows that could be a header: they hold words, and a row with as many values follows soon."""
    found: list[int] = []
    for row, cells in enumerate(source.head):
        values, words = sum(map(is_value, cells)), sum(bool(cell) and not is_value(cell) for cell in cells)
        continues = values and found and len(source.head[found[-1]]) == len(cells)
        if words and values <= words and not continues:
            below = [other for other in source.head[row + 1 :] if any(other)][:5]
            if any(any(map(is_value, other)) and 2 * len(other) >= len(cells) for other in below):
                found.append(row)
    return found


def find_layout(
    sources: Iterable[Source], wanted: dict[str, str], options: LogOptions, step: float
) -> Layout:
    """`wanted` gives each signal's column or tag. The header is the row that names them all."""
    tables: list[Layout] = []
    unmatched = None
    for source in sources:
        rows = _tables(source)
        for row in rows or range(min(len(source.head), 1)):
            layout = _layout_at(source, row, wanted)
            if not options.tag_column and layout and _names_all(layout.header, wanted):
                return _complete(_as_wide(layout, wanted), options, step)
            if not options.tag_column and _names_all(source.head[row], wanted):
                unmatched = unmatched or source.line_of(row)
            if layout and rows:
                tables.append(layout)
    misaligned = Unreadable(
        f"line {unmatched}: the header's names do not match the columns below it in number; "
        "put two spaces between names, quote names that hold spaces, or export with commas or tabs"
    )
    if unmatched and not tables:
        raise misaligned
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
    if unmatched:
        raise misaligned
    header = [name for name in tables[0].header if name]
    name, column = next(
        (item for item in wanted.items() if not candidates(item[1], header)), ("", options.tag_column)
    )
    raise Unreadable(
        f'has no column "{column}"; {suggest(str(column), header)} (--column {name}=COLUMN names another)'
    )


def _names_all(header: list[str], wanted: dict[str, str]) -> bool:
    return all(candidates(name, header) for name in wanted.values())


def _regularity(layout: Layout) -> float:
    """A score for how much this looks like a table: several names above rows with as many cells."""
    width = len(layout.header)
    alike = sum(abs(len(row) - width) <= 1 for row in layout.body) / len(layout.body)
    return round(alike, 1) + 0.2 * (width > 1) + 0.001 * sum(map(bool, layout.header)) * (alike > 0.9)


def _as_wide(layout: Layout, wanted: dict[str, str]) -> Layout:
    layout.signals = {name: find(column, layout.header) or 0 for name, column in wanted.items()}
    for name, place in layout.signals.items():
        found = quality.column_of(place, layout)
        if found is not None and found not in layout.signals.values():
            layout.qualities[name] = found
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
    if tag is None or (not options.tag_column and all(map(is_value, layout.cells(tag)))):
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
    units = layout.unit_rows
    for row in range(layout.header_row + 1, len(layout.source.head)):
        cells = layout.source.head[row]
        values = [cells[place] for place in layout.signals.values() if place < len(cells)]
        if (
            any(map(is_value, cells))
            or any(re.match(r"[+-]?\.?\d", cell) for cell in values)
            or len(units) > 3
        ):
            break
        layout.last_skipped = row
        units += [cells] * any(cells)
    layout.body = layout.body[len(units) :]
    find_time(layout, options, step)
    if layout.tag is not None and not layout.time:
        raise Unreadable("has a row per tag but no time column; name it with --time COLUMN")
    return layout
