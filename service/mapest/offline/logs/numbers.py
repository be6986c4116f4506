"""Numbers as they are written in logs."""

from collections import Counter
from dataclasses import dataclass, field

import polars as pl

from mapest.offline.logs.options import Unreadable

OTHER = {".": ",", ",": "."}
WORDS = {"true": "1", "on": "1", "yes": "1", "wahr": "1", "false": "0", "off": "0", "no": "0", "falsch": "0"}
NUMBER = r"^([+-]?[\d.,]*\d[\d.,]*(?:e[+-]?\d+)?)([^\d.,:/+-][^\d]*\d?)?$"


def _either_way(mark: str) -> str:
    """A pattern for numbers such as 1,234, in which `mark` may be a decimal mark or a thousands separator."""
    return rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$"


def _grouped(mark: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}(?:(?:[{mark}]\d{{3}}){{2,}}|(?:[{mark}]\d{{3}})+[{OTHER[mark]}]\d*)$"


@dataclass
class Evidence:
    """What one column's cells have shown so far about how its numbers are written."""

    decimal: set[str] = field(default_factory=set)
    """Marks that were certainly decimal."""
    doubtful: dict[str, tuple[int, str]] = field(default_factory=dict)
    """For a mark, the line and text of a cell that could be read either way."""
    small_whole: bool = False
    padded: bool = True
    """Every number so far is like 36,090: three digits after a comma, the last of them 0."""
    units: set[str] = field(default_factory=set)
    words: Counter[str] = field(default_factory=Counter)
    numbers: int = 0
    switches: bool = False
    """Some cell holds a switch state such as ON or OFF."""
    analogue: bool = False
    """Some number is neither 0 nor 1. The column is then no switch, and a word such as OFF means missing."""


def parse(cells: pl.Series, lines: pl.Series, grouping: str, analogue: bool, evidence: Evidence) -> pl.Series:
    """The cells as floats, or null where there is no number. In an ambiguous cell such as 1,234, the marks in
    `grouping` are taken as thousands separators."""
    values = cells.cast(pl.Float64, strict=False)
    if values.null_count() > cells.null_count() or "." not in evidence.decimal or grouping:
        values = _parse_slowly(cells, lines, grouping, analogue, evidence)
    evidence.numbers += len(values) - values.null_count()
    evidence.analogue |= (values.is_finite() & (values != 0) & (values != 1)).any()
    return values


def _parse_slowly(
    cells: pl.Series, lines: pl.Series, grouping: str, analogue: bool, evidence: Evidence
) -> pl.Series:
    text = cells.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"""[\s'’"=\x{200b}]""", "")
    text = (
        text.str.replace_all("[−–]", "-")
        .str.replace(r"^\(([\d.,]+)\)$", "-$1")
        .str.replace(r"(\d)d([+-]\d)", "${1}e$2")
    )
    evidence.switches |= text.is_in(list(WORDS)).any()
    text = text if analogue else text.replace(WORDS)
    parts = text.str.replace(r"^([\d.,]+)-$", "-$1").str.extract_groups(NUMBER).struct.unnest()
    digits, units = parts.get_columns()
    evidence.units.update(units.drop_nulls().unique().head(5))
    evidence.small_whole |= digits.str.contains(r"^[+-]?\d{1,3}$").any()
    evidence.padded &= digits.str.contains(r",\d\d0$").all()
    grouped = {mark: digits.str.contains(_grouped(mark)) for mark in OTHER}
    for mark, other in OTHER.items():
        doubtful = digits.str.contains(_either_way(mark))
        if doubtful.any():
            evidence.doubtful.setdefault(mark, (lines.filter(doubtful)[0], cells.filter(doubtful)[0]))
        if (digits.str.contains(rf"^[+-]?\d*[{mark}]\d+(e.*)?$") & ~doubtful).any() or grouped[other].any():
            evidence.decimal.add(mark)
        grouped[mark] |= doubtful & (mark in grouping)
    for mark, chosen in grouped.items():
        digits = digits.str.replace_all(mark, "", literal=True).zip_with(chosen.fill_null(False), digits)
    values = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    values = values.fill_null(text.cast(pl.Float64, strict=False))  # inf and nan
    words = cells.filter(values.is_null() & (text != "")).str.strip_chars()
    for word, count in words.value_counts(sort=True).head(20).iter_rows():
        evidence.words[word if len(evidence.words) < 100 else "..."] += count
    return values


def settle(
    evidence: dict[str, Evidence], decimal: str | None, separator: str, day_first: bool
) -> dict[str, str]:
    """For each column, the marks to take as thousands separators in its ambiguous cells."""
    of_file = set().union(*(column.decimal for column in evidence.values()))
    # If every number is like 36,090, the comma is decimal: integers would hardly all end in 0, and most
    # countries that put the day first use a decimal comma.
    if not of_file and day_first and all(column.padded for column in evidence.values()):
        of_file = {","}
    groupings = {}
    for name, column in evidence.items():
        if len(column.units) > 1:
            raise Unreadable(
                f'the column "{name}" mixes the units {" and ".join(sorted(column.units))}; convert them'
            )
        known = {decimal} if decimal else column.decimal or of_file or _customary(column, separator)
        for line, cell in column.doubtful.values() if len(known) != 1 else ():
            raise Unreadable(
                f'line {line}: "{cell}" in the column "{name}" may have a decimal mark or a thousands mark; '
                'say which is decimal with --decimal "," or --decimal "."'
            )
        groupings[name] = "".join(mark for mark in column.doubtful if mark not in known)
    return groupings


def _customary(column: Evidence, separator: str) -> set[str]:
    """The decimal mark to assume when no cell shows it, or an empty set if that would be unsafe.

    1.234 has a decimal point, unless the file has semicolons and the column also holds integers such as 987.
    1,234 has a decimal comma only in a file with semicolons.
    """
    if len(column.doubtful) != 1:
        return set()
    if "." in column.doubtful:
        return set() if column.small_whole and separator == ";" else {"."}
    return {","} if separator == ";" else set()
