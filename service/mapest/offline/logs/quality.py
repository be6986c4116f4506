"""Validity and quality columns."""

import re

from mapest.offline.logs.names import bare, flag, stem
from mapest.offline.logs.options import Unreadable
from mapest.offline.logs.table import Layout, is_value

OPC_NAMES = ("dataintegrity", "opcquality")
NAMES = (
    *("validity", "valid", "isvalid", "isgood"),
    *("quality", "qualitycode", "qualität", "qualitaet", "statuscode", "dataquality"),
    *OPC_NAMES,
)
LONG_NAMES = (*NAMES, "status")  # in a log with a row per tag, "status" is the value's quality
GOOD = re.compile(r"(good|ok|true|valid|yes|gut|gültig|wahr|normal)(?![a-z]*(bad|not))")
BAD = re.compile(
    r"bad|uncertain|false|invalid|no|err|fail|schlecht|ungültig|falsch|question|suspect|stale|comm"
)


def column_of(place: int, layout: Layout) -> int | None:
    """In a log with a column per signal, the quality column of the signal in column `place`."""
    name, stems = bare(layout.header[place]), [stem(name) for name in layout.header]
    own = layout.named(spelt for word in LONG_NAMES for spelt in (name + word, word + name))
    if own is not None:
        return own
    for word in LONG_NAMES:
        columns = [c for c, spelt in enumerate(stems) if spelt == word]
        if not columns or (word not in NAMES and not _status_judges(layout, columns)):
            continue
        if len(columns) == 1:
            if bare(layout.header[columns[0]]) == word:
                return columns[0]
        elif (found := _beside(place, columns, stems, layout)) is not None:
            return found
    return None


def _status_judges(layout: Layout, columns: list[int]) -> bool:
    """Whether these "status" columns hold quality codes, and not the state of a machine such as RUN."""
    cells = [cell.lower() for column in columns for cell in layout.cells(column)]
    if len(columns) == 1:
        return any(re.match("good|bad|uncertain", cell) for cell in cells)
    return all(map(is_value, cells)) or any(GOOD.match(cell) or cell.startswith("bad") for cell in cells)


def _beside(place: int, columns: list[int], stems: list[str], layout: Layout) -> int | None:
    """Which of several quality columns with the same name belongs to the value in column `place`.

    Each is taken to follow its value, unless the first stands before all values.
    """
    if any(column + 1 in columns for column in columns):
        raise Unreadable(
            f'cannot tell which "{layout.header[columns[0]]}" belongs to "{layout.header[place]}"; '
            f'name it "{layout.header[place]} quality"'
        )
    values = [
        c
        for c, name in enumerate(stems)
        if c in layout.signals.values()
        or (name and name not in LONG_NAMES and not re.search("time|date|zeit|stamp|^ts?$|^units?$", name))
    ]
    leading = columns[0] < min(layout.signals.values()) and all(c + 1 in values for c in columns)
    for column in range(place - 1, -1, -1) if leading else range(place + 1, len(stems)):
        if column in columns or column in values:
            return column if column in columns else None
    return None


def good_values(column: str, seen: set[str]) -> frozenset[str]:
    """Which of a quality column's values, in lower case, mark a usable reading. An empty cell counts as
    good."""
    codes = {value: _code(value) for value in seen}
    numbers = {code for code in codes.values() if code is not None}
    unclear = {
        value for value, code in codes.items() if code is None and not (GOOD.match(value) or BAD.match(value))
    }
    if "valid" in column or "isgood" in bare(column):
        good = {1}
    elif stem(column).endswith(OPC_NAMES) or any(192 <= code < 256 or code == 128 for code in numbers):
        good = set(range(128, 256))  # OPC Classic uses them from 192 on, and WinCC and PROFIBUS all
    elif numbers <= {1} or (0 in numbers and all(code == 0 or code >= 1 << 30 for code in numbers)):  # OPC UA
        good = {code for code in numbers if code < 1 << 30}
    else:
        good, unclear = set(), set(codes)
    if unclear and not any(map(GOOD.match, seen)):
        values = ", ".join(sorted(seen)[:10])
        raise Unreadable(
            f'the column "{column}" holds {values}; say which mark a good value with --good VALUE'
        )
    return frozenset(value for value, code in codes.items() if code in good or GOOD.match(value))


def doubts(column: str, seen: set[str], good: frozenset[str], given: bool) -> list[str]:
    """A warning if a quality never changes and could mean bad. `given` says that the user named the good."""
    codes = {_code(value) for value in seen}
    if not seen or (len(seen) > 1 and (len(codes) > 1 or None in codes)):
        return []
    same = f'the quality "{column}" is {min(seen):.30} in every row'
    if good.isdisjoint(seen):
        return [f"{same}, so all its values count as bad; if they are good, add {flag('--good', min(seen))}"]
    if given or not codes <= {0, 1} or re.search("valid|isgood|statuscode", bare(column)):
        return []
    return [
        f"{same}, which is taken as good, but means bad in some systems, such as OPC Classic; "
        f"check that, and confirm it with {flag('--good', min(seen))}"
    ]


def _code(value: str) -> int | None:
    try:
        return (
            int(value.replace("16#", "0x"), 16)
            if value.startswith(("0x", "16#"))
            else int(float(value.replace(",", ".")))
        )
    except (ValueError, OverflowError):
        return None
