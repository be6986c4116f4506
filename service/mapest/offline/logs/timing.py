"""Finding the columns that say when each value was taken."""

import re
from itertools import pairwise
from unicodedata import normalize

from mapest.errors import suggest
from mapest.offline.logs import parts, quality, times
from mapest.offline.logs.names import UNIT, bare, find, flag, plain, stem, unit_of
from mapest.offline.logs.options import LogOptions, Unreadable
from mapest.offline.logs.table import Layout, is_value

_UNIT = rf"( ?(in )?[\[(/]? ?({'|'.join(times.UNIT_WORDS)}|utc|unix)[\])]?)?"
TIME_NAME = re.compile(
    r"((elapsed|rel|relative|unix|epoch|sample|test|run) ?)?"
    r"(t|ts|time|(time|t) ?stamp|date ?time|epoch|elapsed|seconds|x value|zeit|zeitstempel|"
    rf"temps|tiempo|tempo|tijd|tid|czas|время|时间|時間){_UNIT}"
)
# These names may also be measurements. Such a column is the time only if it keeps rising and no other column
# is.
SPAN_NAME = re.compile(
    r"(secs?|msec|millis|milliseconds|micros|microseconds|nanoseconds|minutes|hours|duration|uptime|"
    rf"laufzeit|dauer|x(?=\W+[mμun]?s\W?$)){_UNIT}"
)
TIME_WORD = re.compile(r"timestamp|datetime|tstamp|zeitstempel|time|zeit")
MINUTES_AND_SECONDS = re.compile(r"(?<![:\w])(mm?|min):(ss?|sec)\b")
FRACTIONS = {
    name: unit
    for unit, names in {
        1e-3: "ms msec msecs milli millis millitm millisec millisecond milliseconds millisekunden",
        1e-6: "us μs usec micros microsecond microseconds",
        1e-9: "ns nsec nsecs nanos nanosecond nanoseconds",
    }.items()
    for name in names.split()
}
DELTA_X = "deltax"


def find_time(layout: Layout, options: LogOptions, step: float) -> None:
    if options.time == "none":
        return
    if options.time and bare(options.time) == DELTA_X and (spacing := _delta_x(layout)):
        layout.spacing = spacing
        return
    taken = {*layout.signals.values(), layout.tag, *layout.where}
    columns = [
        c for c in range(len(layout.header)) if c not in taken and 2 * len(layout.cells(c)) > len(layout.body)
    ]
    if options.time is not None:
        exact = layout.header.index(options.time) if options.time in layout.header else None
        if (given := find(options.time, layout.header, "--time") if exact is None else exact) is None:
            raise Unreadable(f'has no time column "{options.time}"; {suggest(options.time, layout.header)}')
        columns = [given, *(c for c in columns if times.kind_of(layout.cells(c)) == "date" and c != given)]
    _choose(layout, columns, options.time is not None)
    if options.time is None:
        _join_parts(layout, columns)
    if not layout.time:
        _without_times(layout, columns, step)
        return
    if layout.tag is None and not layout.time_parts:
        _pair(layout, options.time is not None)
    _find_fraction(layout, columns)
    labels = [plain(label) for label in layout.labels(layout.time[0])]
    if layout.time_kind == "number":
        layout.time_unit = options.time_unit or times.unit_in(*labels)
    elif layout.time_kind == "clock" and any(map(MINUTES_AND_SECONDS.search, labels)):
        layout.time_unit = "s"


def _join_parts(layout: Layout, columns: list[int]) -> None:
    """Columns such as Hour and Minute are the time, unless another column holds all of it."""
    found = parts.find(layout, columns)
    rest = {c for c in layout.time if c not in found.values() and bare(layout.header[c]) not in FRACTIONS}
    if found and not rest:
        layout.time, layout.time_parts, layout.time_kind = list(found.values()), found, parts.kind_of(found)


def has_time_unit(layout: Layout, column: int) -> bool:
    """Whether the name's brackets or the unit row hold just a unit of time. "mS" and "H" are none."""
    name, *below = layout.labels(column)
    units = [match[1] or match[2] or ""] if (match := UNIT.search(normalize("NFKC", name))) else []
    units += [unit.strip("[]() ") for unit in below]
    return any(plain(unit) in times.UNIT_WORDS and (unit.islower() or len(unit) > 2) for unit in units)


def _find_fraction(layout: Layout, columns: list[int]) -> None:
    """A column of milliseconds belongs to times in whole seconds if it stands beside them, or if they
    repeat."""
    cells = layout.cells(layout.time[-1])
    if layout.other_times or any(
        re.search(r":\d\d[.,;]\d|:\d\d:\d\d:\d|^\d+[.,]\d+$", cell) for cell in cells
    ):
        return
    for c in columns:
        if c not in layout.time and (unit := FRACTIONS.get(bare(layout.header[c]))):
            counts = _floats([cell for cell in layout.cells(c) if is_value(cell)])
            beside = c == max(layout.time) + 1 and layout.time_kind != "number"
            if (
                counts
                and all(0 <= count < 1 / unit for count in counts)
                and (beside or len(set(cells)) < len(cells))
            ):
                layout.fraction = c, unit
                return


def _choose(layout: Layout, columns: list[int], given: bool) -> None:
    names = {c: plain(layout.header[c]) for c in columns}
    named = {c for c in columns if given or TIME_NAME.fullmatch(names[c]) or names[c] in ("date", "datum")}
    found = {
        c: kind
        for c in columns
        if (kind := times.kind_of(layout.cells(c)) or _numbered_date(layout, c))
        or (kind := "number" if given or TIME_NAME.fullmatch(names[c]) else None)
    }
    distinct = {c: len(set(layout.cells(c))) for c in found}
    if all(count == 1 for count in distinct.values()):
        for c in columns:
            leads = c < min(layout.signals.values()) and has_time_unit(layout, c)
            leads &= bare(names[c]) not in FRACTIONS
            if (leads or SPAN_NAME.fullmatch(names[c])) and _rises(layout.cells(c), layout.tag is None):
                found[c], distinct[c] = "number", len(set(layout.cells(c)))
    finest = max((distinct[c] for c in found if c in named), default=0)
    kinds: dict[str, int] = {}
    for c in sorted(found, key=lambda c: (distinct[c] == 1 and not given, c not in named)):
        # Pass over a time that hardly changes, such as the start of a batch or of a query.
        still = distinct[c] == 1 < max(distinct.values()) or (c not in named and 2 * distinct[c] < finest)
        if given or found[c] == "date" or not still:
            kinds.setdefault(found[c], c)
    if "date" in kinds and "clock" in kinds and "stamp" not in kinds:
        layout.time, layout.time_kind = [kinds["date"], kinds["clock"]], "stamp"
    elif kind := next((kind for kind in ("stamp", "number", "clock", "date") if kind in kinds), None):
        layout.time, layout.time_kind = [kinds[kind]], "stamp" if kind == "date" else kind


def _numbered_date(layout: Layout, column: int) -> str | None:
    """A date that is a number counts only under its name, and with a time of day beside it."""
    if plain(layout.header[column]) not in ("date", "datum") or not layout.cells(column + 1):
        return None
    numbered = all(re.fullmatch(times.NUMBERED_DATE, cell) for cell in layout.cells(column))
    return "date" if numbered and times.kind_of(layout.cells(column + 1)) == "clock" else None


def _pair(layout: Layout, given: bool) -> None:
    """Where tags have a time column each, gives each signal its own."""
    header, last = layout.header, layout.time[-1]
    kind = times.kind_of(layout.cells(last))
    alike = [
        c
        for c in range(len(header))
        if c not in layout.signals.values()
        and (not layout.cells(c) or times.kind_of(layout.cells(c)) == kind)
    ]
    twins = [c for c in alike if stem(header[c]) == stem(header[last]) and (header[c] or c == last)]
    if kind is None:  # beside "t", a "T" or "t2" is a temperature
        spelt = re.escape(re.sub(r"\.\d+$", "", header[last])) + r"(\.\d+)?"
        twins = [c for c in twins if len(stem(header[c])) > 1 or re.fullmatch(spelt, header[c])]
        twins = [c for c in twins if c == last or not wanders(layout.cells(c))]
    twins = [
        c for c in twins if c == last or c - 1 not in twins
    ]  # adjacent time columns give the same time in two forms
    final = max(c for c, name in enumerate(header) if name and stem(name) not in quality.LONG_NAMES)
    trailing = len(twins) > 1 and twins[-1] == final and twins[0] >= len(layout.time)
    own: dict[str, int] = {}
    for name, place in layout.signals.items():
        tag = re.sub(r"(valuey?|val|wert)$", "", bare(header[place]))
        by_name = [c for c in alike if tag and TIME_WORD.sub("", bare(header[c])) == tag != bare(header[c])]
        by_name = [c for c in by_name if kind or not TIME_NAME.fullmatch(plain(header[last]))]
        beside = [c for c in twins if c > place] if trailing else [c for c in twins[::-1] if c < place]
        own[name] = next(iter(by_name + beside), last)
    if given and last not in own.values() and len(twins) < 2:
        return
    if kind is None and len({unit_of(header[c]) for c in own.values()}) > 1:
        raise Unreadable("the signals' time columns have different units; convert them to one")
    clocks = {name: [c] for name, c in own.items()}
    if len(layout.time) == 2:
        for name, c in own.items():
            date = c + layout.time[0] - last
            dated = 0 <= date < len(header) and times.kind_of(layout.cells(date)) == "date"
            clocks[name] = [date if dated else layout.time[0], c]
    layout.time = next(iter(clocks.values()))
    layout.other_times = {name: clock for name, clock in clocks.items() if clock != layout.time}


def _without_times(layout: Layout, columns: list[int], step: float) -> None:
    """Rows are taken as evenly spaced only if no column looks like a time."""
    first = 0 if layout.header[0] else 1  # skip the unnamed index column that pandas writes
    for column in columns:
        name, cells = layout.header[column], layout.cells(column)
        if 2 * sum(bool(re.search(r"\d:\d\d:\d\d", cell)) for cell in cells) > len(cells):
            raise Unreadable(
                f'the column "{name}" holds times such as "{cells[0]}" in an unknown form or zone; '
                "export them like 2025-03-04 10:00:00+01:00, or add --time none"
            )
        if re.search("time|date|zeit", plain(name)) or (
            column <= first and (_is_ruler(cells, step) or is_unix_time(cells))
        ):
            which = f'the column "{name}"' if name else "the column without a name"
            raise Unreadable(
                f"{which} may hold the time; add {flag('--time', name)} if so, or else --time none"
            )
    layout.spacing = _delta_x(layout)
    if layout.spacing == 1 != step:
        raise Unreadable(
            f"Delta_X is 1, which LabVIEW also writes for untimed data, but the plant's step is {step:g} s; "
            "add --time Delta_X if rows are 1 s apart, or --time none if they are one step apart"
        )


def _delta_x(layout: Layout) -> float | None:
    """The spacing that a LabVIEW file states above its header, for each channel."""
    for row in reversed(layout.source.head[: layout.header_row]):
        if row and bare(row[0]) == DELTA_X:
            cells = [row[c] for c in layout.signals.values() if 0 < c < len(row) and row[c]]
            spacings = set(_floats(cells or [cell for cell in row[1:] if cell]))
            if len(spacings) != 1 or not 0 < min(spacings) < float("inf"):
                raise Unreadable(
                    "Delta_X does not give the signals one spacing; export with a time column per channel"
                )
            return spacings.pop()
    return None


def _floats(cells: list[str]) -> list[float]:
    """The cells as numbers, or an empty list if any is not a number."""
    try:
        return [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return []


def _numbers(cells: list[str]) -> list[float]:
    """The cells' numbers, without a unit after them. A few cells may have none, as a footer's or "#N/A"."""
    matches = (re.fullmatch(r"([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?)\.? ?[^\W\d]{0,4}", cell) for cell in cells)
    numbers = _floats([match[1] for match in matches if match])
    return numbers if len(cells) - len(numbers) <= max(1, 0.2 * len(cells)) else []


def _gaps(cells: list[str]) -> list[float]:
    return [after - before for before, after in pairwise(_numbers(cells))]


def _rises(cells: list[str], strictly: bool) -> bool:
    gaps = _gaps(cells)
    rises, falls = sum(gap > 0 for gap in gaps), sum(gap < 0 for gap in gaps)
    return max(rises, falls) > 0.9 * (len(gaps) if strictly else rises + falls)


def wanders(cells: list[str]) -> bool:
    """Whether the numbers go both up and down, as no clock does."""
    return any(_gaps(cells)) and not _rises(cells, False)


def is_unix_time(cells: list[str]) -> bool:
    return _rises(cells, True) and any(1e9 < _numbers(cells)[0] / 1000**k < 3e9 for k in range(4))


def _is_ruler(cells: list[str], step: float) -> bool:
    """Whether the numbers are evenly spaced like times. A spacing of 1 or of the plant's step does not count,
    since one step per row is then right anyway."""
    gaps = _gaps(cells)
    usual = sorted(gaps)[len(gaps) // 2] if len(gaps) > 3 else 0.0
    steady = usual and sum(abs(gap - usual) < 0.05 * abs(usual) for gap in gaps) > 0.9 * len(gaps)
    return bool(steady) and not any(
        all(abs(gap - even) < 0.05 * even for gap in gaps) for even in (1.0, step)
    )
