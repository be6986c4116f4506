"""Comparing the unit that a log gives a signal with the plant's."""

import re
from collections.abc import Iterable

from mapest.offline.logs.names import UNIT, plain

SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "": "-",
        "%": "percent pct",
        "1/min": "rpm min-1",
        "1/s": "hz s-1",
        "a": "amp amps ampere",
        "c": "celsius",
        "f": "fahrenheit",
        "h": "hr hour",
        "k": "kelvin",
        "m": "meter meters metre metres",
        "s": "sec second seconds",
        "v": "volt volts vdc",
    }.items()
    for spelling in spellings.split()
}


def _spelt(unit: str) -> str:
    unit = re.sub(r"[\s^*·()\[\]]", "", plain(unit.replace("º", "°"))).replace("μ", "u")
    unit = re.sub(r"^(°|deg(rees?)?)", "deg", unit)
    return (
        ""
        if unit == "1"
        else "/".join(SPELLINGS.get(part, part) for part in re.sub(r"^deg(?=.)", "", unit).split("/"))
    )


def conflict(planned: str, column: str, stated: Iterable[str]) -> str | None:
    """A unit in the column's name, or among `stated`, that is not the plant's."""
    in_name = [match[1] or match[2] or ""] if (match := UNIT.search(column)) else []
    units = [unit for unit in (*in_name, *stated) if _spelt(unit)]
    if not _spelt(planned) or _spelt(planned) in map(_spelt, units):
        return None
    return units[0].strip("[]() ") if units else None
