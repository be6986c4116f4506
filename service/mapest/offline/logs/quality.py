"""Validity and quality columns."""

import re

from mapest.offline.logs.options import Unreadable

NAMES = ("validity", "valid", "isvalid", "quality", "qualitycode", "qualität", "qualitaet", "statuscode")
LONG_NAMES = (*NAMES, "status")  # beside a single value column, a status is that value's
GOOD = re.compile(r"(good|ok|true|valid|yes|gut|gültig|wahr|normal)(?![a-z]*(bad|not))")
BAD = re.compile(
    r"bad|uncertain|false|invalid|no|err|fail|schlecht|ungültig|falsch|question|suspect|stale|comm"
)


def good_values(column: str, seen: set[str]) -> frozenset[str]:
    """Which of a column's values, in lower case, mark a usable reading. An empty cell does."""
    codes = {value: _code(value) for value in seen}
    numbers = {code for code in codes.values() if code is not None}
    unclear = {
        value for value, code in codes.items() if code is None and not (GOOD.match(value) or BAD.match(value))
    }
    if "valid" in column:
        good = {1}
    elif any(192 <= code < 256 for code in numbers):  # OPC Classic
        good = set(range(192, 256))
    elif len(numbers) < 2 or (
        0 in numbers and all(code == 0 or code >= 1 << 30 for code in numbers)
    ):  # OPC UA
        good = {code for code in numbers if code < 1 << 30}
    else:
        good, unclear = set(), set(codes)
    if unclear and not any(map(GOOD.match, seen)):
        values = ", ".join(sorted(seen)[:10])
        raise Unreadable(
            f'the column "{column}" holds {values}; say which mark a good value with --good VALUE'
        )
    return frozenset(value for value, code in codes.items() if code in good or GOOD.match(value))


def _code(value: str) -> int | None:
    try:
        return int(value, 16) if value.startswith("0x") else int(float(value.replace(",", ".")))
    except (ValueError, OverflowError):
        return None
