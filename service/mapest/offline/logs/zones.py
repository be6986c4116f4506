"""Turning local times into Unix time. They come as the seconds that they would be in UTC."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mapest.maps.map import Floats
from mapest.offline.logs import times
from mapest.offline.logs.names import flag
from mapest.offline.logs.options import Unreadable
from mapest.offline.logs.table import Layout

OFFSET = r"(?:utc|gmt)? ?([+\-−])(\d\d?)(?::?(\d\d))?"
IN_A_NAME = re.compile(
    rf"(?i:(?<![a-z])(?:utc|gmt) ?[+\-−]\d\d?(?::?\d\d)?)|[+-]\d\d:\d\d|\b[A-Z][a-z]+(?:/[A-Z][\w-]+)+"
    rf"|(?<![A-Za-z])(?:UTC|GMT|{'|'.join(times.ZONES).upper()})(?![A-Za-z])"
)
ZONE_LINE = re.compile(r"(?i)(?:time[ _]?zone|zeitzone|\btz\b|(?:utc|gmt)[ _]?offset)(.*)")
SUMMER_TIME = re.compile(r"(?i)(dst|daylight saving( time)?|summer ?time|sommerzeit)\W+(on|yes|true|ein|1)\b")


def fixed_offset(zone: str) -> float | None:
    """Seconds ahead of UTC, for a zone such as "+01:00", "GMT-5" or "CEST"."""
    zone = zone.strip().lower()
    if match := re.fullmatch(OFFSET, times.ZONES.get(zone, "+0" if zone in ("utc", "gmt") else zone)):
        return (1 if match[1] == "+" else -1) * (3600.0 * int(match[2]) + 60 * int(match[3] or 0))
    return None


def is_zone(zone: str) -> bool:
    if (offset := fixed_offset(zone)) is not None:
        return abs(offset) <= 14 * 3600
    try:
        _both_meanings(np.zeros(1), zone)
    except (pl.exceptions.PolarsError, ValueError):
        return False
    return bool(zone)


def stated(layout: Layout) -> tuple[str | None, list[str]]:
    """The zone in the time column's name or unit, or on a line before the data that is about the zone.

    Then a warning, if such a line leaves the zone in doubt.
    """
    head = layout.source.head[: layout.last_skipped + 1]
    lines = [" ".join(cells[:8]) for row, cells in enumerate(head) if row != layout.header_row]
    about = [match for line in lines if (match := ZONE_LINE.search(line)) and match[1].strip(" :=")]
    texts = [label for column in layout.time for label in layout.labels(column)] + [m[1] for m in about]
    named = [zone for text in texts for zone in IN_A_NAME.findall(text)]
    zone = next(filter(is_zone, named + [_from_number(match[1]) for match in about]), None)
    remedy = "give the log's zone, such as --zone Europe/Berlin"
    if about and not zone:
        return None, [f'"{about[0][0].strip():.60}" is not understood, so the times count as UTC; {remedy}']
    if zone and about and fixed_offset(zone) is not None and any(map(SUMMER_TIME.match, lines)):
        return zone, [f"the log says that it keeps summer time, which {zone} leaves out; {remedy}"]
    return zone, []


def _from_number(text: str) -> str:
    """The zone for a bare offset. Its size shows whether it is in hours, minutes or seconds."""
    if match := re.fullmatch(r"[\s:=]*([+-]?)(\d\d?:|0\d|1[0-4])(\d\d)\s*", text):  # as 5:30 or 0100
        return f"UTC{match[1] or '+'}{match[2].strip(':')}:{match[3]}"
    match = re.fullmatch(r"[^\d+-]{0,12}([+-]?\d{1,5}(?:[.,]\d+)?) ?(?:h|hours?|min\w*|s|sec\w*)?\s*", text)
    if not match:
        return ""
    number = float(match[1].replace(",", "."))
    seconds = number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 14 * 60 else 1)
    return "" if seconds % 900 else _as_offset(seconds)


def _both_meanings(local: Floats, zone: str) -> tuple[Floats, Floats]:
    """The seconds to add for each time's earlier and later meaning. NaN for one that does not exist."""
    whole = pl.Series(np.floor(local).astype(np.int64) * 1000)
    moments = whole.cast(pl.Datetime("ms")).dt
    early, late = (
        (moments.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("ms") - whole) / 1000
        for which in ("earliest", "latest")
    )
    return early.to_numpy(), late.to_numpy()


def to_unix(local: Floats, zone: str, after_change: Floats | None = None) -> Floats:
    """`local` is one stream, oldest first. In the hour that comes twice, the clock went back at the least
    gap.

    `after_change` settles that instead where it is not NaN: 1 for a row from the second time, else 0.
    """
    if (offset := fixed_offset(zone)) is not None:
        return local - offset
    early, late = _both_meanings(local, zone)
    if np.isnan(early).any():
        moment = np.datetime64(int(local[np.isnan(early)][0]), "s")
        usual = -_both_meanings(local[np.isnan(early)][:1] - times.DAY, zone)[0][0]
        raise Unreadable(
            f"the time {moment} does not exist in {zone}, as the clocks went forward. If the "
            "logger keeps one "
            f"offset all year, give that instead, such as {flag('--zone', _as_offset(usual))}"
        )
    result = local + early
    for rows in _repeated_hours(local, early < late):
        shift, own = late[rows[0]] - early[rows[0]], local[rows]
        if after_change is not None and not np.isnan(after_change[rows]).any():
            result[rows] += shift * after_change[rows]
        elif len(own) > 3 and np.all(own[1::2] == own[:-1:2]):  # the export sorted both hours into one
            result[rows[1::2]] += shift
        else:
            around = local[max(rows[0] - 9, 0) : rows[-1] + 10]
            edge = (np.median(np.abs(np.diff(around))) if len(around) > 1 else 0.0) - shift / 2
            before = own[0] - local[rows[0] - 1] if rows[0] else edge + 1
            after = local[rows[-1] + 1] - own[-1] if rows[-1] + 1 < len(local) else edge
            gaps = np.concatenate([[before], np.diff(own), [after]])
            result[rows[int(np.argmin(np.where(gaps > -shift, gaps, np.inf))) :]] += shift
    return np.asarray(result)


def second_time(local: Floats, zone: str) -> Floats:
    """For rows of all tags in the order of time: which follow the change, in each hour where that shows."""
    result = np.full(len(local), np.nan)
    if fixed_offset(zone) is None:
        early, late = _both_meanings(local, zone)
        for rows in _repeated_hours(local, early < late):
            gaps = np.diff(local[rows], prepend=local[rows[0]])
            if gaps.min() < -0.4 * (late - early)[rows[0]]:
                result[rows] = np.arange(len(rows)) >= np.argmin(gaps)
    return result


def _repeated_hours(local: Floats, doubtful: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    rows = np.flatnonzero(doubtful)
    return np.split(rows, np.flatnonzero(np.abs(np.diff(local[rows])) > times.DAY) + 1) if len(rows) else []


def _as_offset(seconds: float) -> str:
    return f"UTC{'-' if seconds < 0 else '+'}{abs(seconds) // 3600:02.0f}:{abs(seconds) % 3600 // 60:02.0f}"
