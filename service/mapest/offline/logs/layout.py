"""Finding a log's header, and what its columns are for."""

import re
from collections.abc import Iterable, Mapping
from itertools import takewhile

from mapest.errors import suggest
from mapest.offline.logs import aligned, quality, times
from mapest.offline.logs.channels import as_channels
from mapest.offline.logs.names import ORDINAL, bare, candidates, find, flag, plain
from mapest.offline.logs.narrowing import narrowed
from mapest.offline.logs.options import LogOptions, TooLarge, Unreadable
from mapest.offline.logs.sources import Source
from mapest.offline.logs.table import Layout, is_value
from mapest.offline.logs.text import GLANCE, HEAD_LINES, MAX_HEAD, Text
from mapest.offline.logs.timing import TIME_NAME, find_time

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
    "field",
    "entityid",
)
VALUE_NAMES = ("value", "varvalue", "val", "wert", "valor", "valeur", "reading")
PROPERTIES = 12  # rows that may stand between the header and the data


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


def _numbered(source: Source, wanted: Iterable[str]) -> list[int]:
    """The first row that names channels by their numbers, as a recorder does."""
    names = (match[1] if (match := ORDINAL.fullmatch(name)) else name for name in wanted)
    numbers = set(filter(is_value, names))
    for row, cells in enumerate(source.head):
        if len(cells) < 2 or is_value(cells[0]):
            continue
        if (numbers and numbers <= set(cells)) or (bare(cells[0]) == "ch" and is_value(cells[1])):
            return [row]
    return []


def _tables(source: Source) -> list[int]:
    """Rows that could be a header: they hold words, and a row with as many values follows soon."""
    found: list[int] = []
    for row, cells in enumerate(source.head):
        values = sum(map(is_value, cells[:GLANCE]))
        words = sum(map(bool, cells[:GLANCE])) - values
        continues = values and found and len(source.head[found[-1]]) == len(cells)
        if words and values <= words and not continues:
            below = [other for other in source.head[row + 1 :] if any(other)][:PROPERTIES]
            if any(any(map(is_value, other[:GLANCE])) and 2 * len(other) >= len(cells) for other in below):
                found.append(row)
    return found


def find_layout(
    tables: Mapping[str, Iterable[Source]], wanted: dict[str, str], options: LogOptions, step: float
) -> Layout:
    """Of several sheets, the one that has the plant's signals."""
    found, problems = {}, {}
    for name, sources in tables.items():
        try:
            found[name] = _layout_of(sources, wanted, options, step)
        except Unreadable as problem:
            if len(tables) == 1 or isinstance(problem, TooLarge):
                raise
            problems[name] = problem
    if len(found) == 1:
        return next(iter(found.values()))
    if found:
        names = ", ".join(f'"{name}"' for name in list(found)[:10])
        raise Unreadable(
            f"the sheets {names} all have the signals; choose one, as with {flag('--sheet', min(found))}"
        )

    def distance(name: str) -> tuple[bool, int]:
        """A sheet that has more of the signals comes nearer to being the right one."""
        problem = problems[name]
        return str(problem).startswith("has no "), -list(wanted).index(
            problem.absent
        ) if problem.absent else 0

    for name in sorted(problems, key=distance)[:1]:
        raise Unreadable(f'no sheet can be used. The sheet "{name}": {problems[name]}', problems[name].absent)
    raise Unreadable("has no sheet of cells")


def _layout_of(sources: Iterable[Source], wanted: dict[str, str], options: LogOptions, step: float) -> Layout:
    """`wanted` gives each signal's column or tag. The header is the row that names them all."""
    tables: list[Layout] = []
    unmatched = None
    asked = [
        *wanted.values(),
        *options.where,
        options.time or "",
        options.tag_column or "",
        options.value_column or "",
    ]
    for source in sources:
        rows = sorted({*_tables(source), *_numbered(source, wanted.values())})
        for row in rows or range(min(len(source.head), 1)):
            layout = _layout_at(source, row, wanted)
            if (
                not options.tag_column
                and layout
                and _names_all(layout.header, wanted)
                and not _is_data(layout)
            ):
                return _complete(_as_wide(narrowed(layout, asked), wanted), options, step)
            if not (options.tag_column or layout) and _names_all(source.head[row], wanted):
                unmatched = unmatched or source.line_of(row)
            if layout and rows and not _is_data(layout):
                tables.append(layout)
    misaligned = Unreadable(
        f"line {unmatched}: the header's names do not match the columns below it in number; "
        "put two spaces between names, quote names that hold spaces, or export with commas or tabs"
    )
    if unmatched and not tables:
        raise misaligned
    if not tables:
        raise Unreadable(
            f"has no header that names {', '.join(wanted.values())}, with rows of numbers below it, "
            f"in its first {HEAD_LINES} lines and {MAX_HEAD:,} characters"
        )
    tables.sort(
        key=lambda layout: (
            -sum(bool(candidates(name, layout.header)) for name in wanted.values()),
            layout.header[0].startswith("#") and len(layout.header[0]) > 1,  # as InfluxDB's annotations are
            -_regularity(layout),
        )
    )
    doubt = None
    for layout in (narrowed(layout, asked) for layout in tables[:10]):
        if (tag := _tag_column(layout, wanted, options)) is not None:
            if _as_long(layout, tag, wanted, options):
                return _complete(layout, options, step)
            doubt = doubt or _without_values(layout, tag, options)
    absent = [name for name, column in wanted.items() if not candidates(column, tables[0].header)]
    if doubt or unmatched:
        raise Unreadable(str(doubt or misaligned), *absent[:1])
    header = [name[:80] for name in tables[0].header if name]
    if options.tag_column:
        raise Unreadable(
            f'has no column "{options.tag_column}" of tags; {suggest(options.tag_column, header)}'
        )
    name, column = absent[0], wanted[absent[0]]
    raise Unreadable(
        f'has no column "{column}"; {suggest(column, header)} (--column {name}=COLUMN names another)',
        name,
    )


def _names_all(header: list[str], wanted: dict[str, str]) -> bool:
    return all(candidates(name, header) for name in wanted.values())


def _is_data(layout: Layout) -> bool:
    """Whether the supposed header is a row like the next: the same words, and numbers in the same places."""
    forms = ([is_value(cell) or cell for cell in row[:GLANCE]] for row in (layout.header, *layout.body[:1]))
    return bool(layout.body) and next(forms) == next(forms)


def _regularity(layout: Layout) -> float:
    """A score for how much this looks like a table: several names above rows with as many cells."""
    width = len(layout.header)
    alike = sum(abs(len(row) - width) <= 1 for row in layout.body) / max(len(layout.body), 1)
    alike -= 0.1 * layout.aligned  # spaces also split what is meant for another separator
    return round(alike, 1) + 0.2 * (width > 1) + 0.001 * sum(map(bool, layout.header)) * (alike > 0.9)


def _as_wide(layout: Layout, wanted: dict[str, str]) -> Layout:
    layout.signals = {
        name: find(column, layout.header, "--column", f"{name}=") or 0 for name, column in wanted.items()
    }
    for name, place in layout.signals.items():
        found = quality.column_of(place, layout)
        if found is not None and found not in layout.signals.values():
            layout.qualities[name] = found
    return layout


def _tag_column(layout: Layout, wanted: dict[str, str], options: LogOptions) -> int | None:
    if options.tag_column:
        return find(options.tag_column, layout.header, "--tag-column")
    columns = [c for c in range(len(layout.header)) if not candidates(layout.header[c], list(options.where))]
    holding = (
        c for c in columns if any(candidates(name, list(set(layout.cells(c)))) for name in wanted.values())
    )
    tag = next(holding, layout.named(TAG_NAMES))
    if tag is None or all(map(is_value, cells := layout.cells(tag))) or times.kind_of(cells) == "stamp":
        return None
    return tag


def _value_column(layout: Layout, tag: int, wanted: dict[str, str]) -> int | None:
    """By its name, or else the only column that has numbers for the plant's tags."""
    states = ["state"] * (bare(layout.header[tag]) == "entityid")  # elsewhere that may be a quality
    if (named := layout.named([*VALUE_NAMES, *states])) is not None:
        return named
    tags = list(set(layout.cells(tag)))
    ours = {tags[place] for name in wanted.values() for place in candidates(name, tags)}
    rows = [row for row in layout.body if ours.intersection(row[tag : tag + 1])]
    found = [
        c
        for c, name in enumerate(layout.header)
        if c != tag
        and not TIME_NAME.fullmatch(plain(name))
        and bare(name) not in quality.LONG_NAMES
        and any(is_value(row[c]) for row in rows if c < len(row))
        and not times.kind_of(layout.cells(c))
    ]
    return found[0] if len(found) == 1 else None


def _without_values(layout: Layout, tag: int, options: LogOptions) -> Unreadable:
    if name := options.value_column:
        return Unreadable(f'has no column "{name}" of values; {suggest(name, layout.header)}')
    return Unreadable(
        f'seems to have a row per tag in "{layout.header[tag]}"; '
        "name the column of values with --value-column COLUMN"
    )


def _as_long(layout: Layout, tag: int, wanted: dict[str, str], options: LogOptions) -> bool:
    given = options.value_column
    value = find(given, layout.header, "--value-column") if given else _value_column(layout, tag, wanted)
    if value is None:
        return False
    layout.tag, layout.signals = tag, dict.fromkeys(wanted, value)
    if (found := layout.named(quality.LONG_NAMES)) is not None:
        layout.qualities = dict.fromkeys(wanted, found)
    return True


def _complete(layout: Layout, options: LogOptions, step: float) -> Layout:
    for name, value in options.where.items():
        if (column := find(name, layout.header)) is None:
            raise Unreadable(f'has no column "{name}" to choose rows by; {suggest(name, layout.header)}')
        layout.where[column] = value.strip()
    if as_channels(layout, options):
        return layout
    if not _skip_properties(layout):
        _skip_units(layout)
    chosen = [row for row in layout.body if all(row[c : c + 1] == [v] for c, v in layout.where.items())]
    layout.body = chosen if len(chosen) > 3 else layout.body
    find_time(layout, options, step)
    if layout.tag is not None and not layout.time:
        raise Unreadable("has a row per tag but no time column; name it with --time COLUMN")
    return layout


def _skip_properties(layout: Layout) -> bool:
    """Passes a block of rows such as "Unit" and "Kind", which have their names in the column of times."""
    head, first = layout.source.head, layout.header_row + 1
    block = list(takewhile(lambda cells: not re.search(r"\d", "".join(cells[:1])), head[first:]))
    while block and any(map(is_value, block[-1])):  # these are data without a time
        block.pop()
    named = {bare(cells[0]): cells for cells in block if cells and cells[0]}
    if len(named) < 2 or named.keys().isdisjoint(("unit", "units")) or not times.kind_of(layout.cells(0)):
        return False
    layout.last_skipped += len(block)
    layout.unit_rows = [named.get("unit") or named["units"]]
    layout.body = layout.body[sum(map(any, block)) :]
    return True


def _skip_units(layout: Layout) -> None:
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
