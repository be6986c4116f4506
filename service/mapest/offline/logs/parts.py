"""A time that is spread over columns such as Year, Month, Day, Hour, Minute and Second."""

import re

import polars as pl

from mapest.offline.logs import times
from mapest.offline.logs.names import bare
from mapest.offline.logs.table import Layout

NAMES = {
    "year": "year yr yyyy yy jahr année annee año ano anno",
    "month": "month mon mo mm monat mois mes mese",
    "day": "day dd dy tag jour día dia giorno",
    "hour": "hour hours hr hh stunde std heure hora ora",
    "minute": "minute minutes min mi mn mm minuto",
    "second": "second seconds sec secs ss sekunde sek seconde segundo secondo",
}
SPELLINGS = frozenset(" ".join(NAMES.values()).split())
LARGEST = {"year": 9999, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 60}


def _can_be(role: str, cells: list[str]) -> bool:
    """Whether the cells fit, as those of a "min" beside a "max" hardly do. A few may be a footer's."""
    pattern = re.compile(r"(\d{1,4})([.,]\d*)?" if role == "second" else r"(\d{1,4})([.,]0*)?")
    fits = sum(int(match[1]) <= LARGEST[role] for match in map(pattern.fullmatch, cells) if match)
    return fits > 0.8 * len(cells)


def find(layout: Layout, columns: list[int]) -> dict[str, int]:
    """The column of each part, from the largest on. A whole "date" or "clock" may stand for three of them.

    Empty unless the parts make up a date, a time of day or both.
    """
    found: dict[str, int] = {}
    for c in columns:
        name = bare(layout.header[c])
        roles = [role for role, names in NAMES.items() if name in names.split()]
        if name == "mm":  # beside the hour it is the minute
            roles = ["minute" if found.get("hour") == c - 1 else "month"]
        for role in roles:
            if _can_be(role, layout.cells(c)):
                found.setdefault(role, c)
    if not found:
        return {}
    named = set(found.values())
    for c in columns:
        if (kind := times.kind_of(layout.cells(c))) in ("date", "clock"):
            found.setdefault(str(kind), c)
    dates = [["year", "month", "day"], ["date"], []]
    clocks = [["clock"], ["hour", "minute", "second"], ["hour", "minute"], ["hour"], []]
    date, clock = (next(r for r in forms if found.keys() >= set(r)) for forms in (dates, clocks))
    parts = {role: found[role] for role in date + clock}
    return parts if len(parts) > 1 and named & set(parts.values()) else {}


def kind_of(parts: dict[str, int]) -> str:
    return "stamp" if "year" in parts or "date" in parts else "clock"


def joined(frame: pl.DataFrame, parts: dict[str, int]) -> pl.Series:
    """Each row's time, written out as one cell."""
    cell = {role: pl.col(str(c)).str.strip_chars().replace("", None) for role, c in parts.items()}
    cell |= {role: cell[role].str.replace(r"[.,]0*$", "") for role in NAMES if role in cell}
    if "year" in cell:
        year = cell["year"].str.replace(r"^([0-6]\d)$", "20$1").str.replace(r"^(\d\d)$", "19$1")
        cell["date"] = pl.concat_str(year, cell["month"], cell["day"], separator="-")
    if "hour" in cell:
        rest = (cell.get(role, pl.lit("00")) for role in ("minute", "second"))
        cell["clock"] = pl.concat_str(cell["hour"], *rest, separator=":")
    halves = [cell[role] for role in ("date", "clock") if role in cell]
    return frame.select(pl.concat_str(halves, separator=" ")).to_series()
