"""The check of the columns that were not used. One that looks like a time or a quality may matter."""

import re

import numpy as np
import polars as pl

from mapest.maps.map import Floats
from mapest.offline.logs import parts, quality, times, timing
from mapest.offline.logs.names import bare, flag, plain, stem
from mapest.offline.logs.options import LogOptions
from mapest.offline.logs.table import Layout, is_value

TIME_WORDS = re.compile(
    r"time|date|datum|zeit|stamp|epoch|elapsed|clock|tick|(?<![a-z/])([mμun]?s|m?secs?|doy)$|day ?of ?year"
)
QUALITY_WORDS = re.compile(
    r"(qualit(y|ät|aet)?|status)(code)?|qualidad|calidad|valid(ity)?|integrity|(is)?(good|bad)|questionable"
    r"|(?<![a-z])(qual|qc|qf|flags?)(?![a-z])"
)


def _listed(layout: Layout, columns: list[int]) -> str:
    names = list(dict.fromkeys(f'"{layout.header[c]:.30}"' for c in columns))
    return ", ".join(names[:6]) + " and more" * (len(names) > 6)


def notes(layout: Layout) -> list[str]:
    """A note that names the columns of numbers that no signal or time comes from."""
    columns = [
        c
        for c, name in enumerate(layout.header)
        if name
        and c not in layout.used
        and layout.header.count(name) == 1
        and (cells := layout.cells(c)[:20])
        and all(map(is_value, cells))
    ]
    return [f"not used: {_listed(layout, columns)}"] * bool(columns)


def warnings(layout: Layout, options: LogOptions) -> list[str]:
    used, found = layout.used, []
    spare = [c for c in range(len(layout.header)) if c not in used and layout.cells(c)]
    clocks = [c for c in spare if options.time is None and _is_like_time(layout, c)]
    if clocks := [c for c in clocks if not (_is_anothers(layout, c, spare) or _agrees(layout, c))]:
        taken = f"it is from {_listed(layout, layout.time)}" if layout.time else "rows count as evenly spaced"
        kept = flag("--time", layout.header[layout.time[-1]]) if layout.time else "--time none"
        found.append(
            f"{_listed(layout, clocks)} may hold the time, but {taken}; choose a column with --time COLUMN"
            + f", or confirm this with {kept}" * (not layout.time_parts)
        )
    if marks := [c for c in spare if _is_like_quality(layout, c) and not _is_anothers(layout, c, spare)]:
        signal = layout.header[next(iter(layout.signals.values()))]
        own = f', or like "{signal} quality" for one signal' * (layout.tag is None)
        found.append(
            f"{_listed(layout, marks)} may hold a quality, but is not used, so values that it marks as bad "
            f'count as good; to use such a column, name it "Quality"{own}'
        )
    return found


def _is_like_time(layout: Layout, column: int) -> bool:
    name, cells = plain(layout.header[column]), layout.cells(column)
    part = bare(name) in parts.SPELLINGS
    if layout.time and len(set(cells)) == 1 and not (part and layout.time_kind == "clock"):
        return False  # such as the start of a batch
    if times.kind_of(cells) or timing.is_unix_time(cells) or bare(name) in timing.FRACTIONS:
        return True
    if part:
        return all(map(is_value, cells)) and (all(map(str.isdecimal, cells)) or not timing.wanders(cells))
    if not any(cell.lstrip("+-")[:1].isdecimal() for cell in cells):
        return False
    named = TIME_WORDS.search(name) or timing.TIME_NAME.fullmatch(name) or timing.SPAN_NAME.fullmatch(name)
    return bool(named or timing.has_time_unit(layout, column)) and not timing.wanders(cells)


def _is_like_quality(layout: Layout, column: int) -> bool:
    """By its words, or by its name if it holds codes. A "Status" of RUN and STOP is a machine's."""
    name, cells = plain(layout.header[column]), {cell.lower() for cell in layout.cells(column)}
    if any(re.match(r"(good|bad|uncertain)", cell) for cell in cells) and len(cells) < 20:
        return True
    if not QUALITY_WORDS.search(name):
        return False
    if "status" in name and not any(map(is_value, cells)):
        return all(quality.GOOD.match(c) or quality.BAD.match(c) or c.startswith("0x") for c in cells)
    return not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)


def _is_anothers(layout: Layout, column: int, spare: list[int]) -> bool:
    """Whether it belongs to a channel that the plant does not read: each channel has one of this name, or
    it is named after that channel."""
    header, name = layout.header, bare(layout.header[column])
    in_use = layout.used - set(layout.signals.values())
    if layout.tag is None and any(stem(header[c]) == stem(header[column]) for c in in_use):
        return True
    if layout.channels:
        return True
    owner = QUALITY_WORDS.sub("", timing.TIME_WORD.sub("", name))
    others = {re.sub(r"(valuey?|val|wert)$", "", bare(header[c])) for c in spare if c != column}
    return owner != name and owner in others - {""}


def _agrees(layout: Layout, column: int) -> bool:
    """Whether it only repeats the dates or times of day that were used, in another form or unit."""
    if layout.time_kind not in ("stamp", "clock"):
        return False
    columns = {column, *layout.time}
    rows = [row for row in layout.body if len(row) > max(columns)]
    frame = pl.DataFrame({str(c): pl.Series([row[c] for row in rows], dtype=pl.String) for c in columns})
    cells = parts.joined(frame, layout.time_parts) if layout.time_parts else frame[str(layout.time[-1])]
    t, other = _as_numbers(cells), _as_numbers(frame[str(column)])
    known = np.isfinite(t + other)
    t, other = t[known], other[known]
    if len(np.unique(t)) < 2:
        return False
    if bare(layout.header[column]) in parts.SPELLINGS:  # it may not change while the time stands still
        return layout.time_kind == "stamp" and len(np.unique(t)) == len(np.unique(t + 1j * other))
    if not np.ptp(other):
        return False
    t, other = t - t[0], other - other[0]
    misfit = np.polyval(np.polyfit(other, t, 1), other) - t
    return bool(np.abs(misfit).max() < min(np.diff(np.unique(t)).min(), 60.0))


def _as_numbers(cells: pl.Series) -> Floats:
    kind = times.kind_of(cells.drop_nulls().to_list())
    if kind is None:
        return cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    if kind == "clock":
        return times.parse_clock(cells, False).to_numpy()
    by_day, by_month, _ = times.parse_stamps(cells)
    return by_day.fill_null(by_month).to_numpy()
