"""Reading a map from a CSV file: a column per axis, then the values, with a row per node."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from mapest.errors import InputError, KeyProblem
from mapest.limits import MAX_AXES, MAX_NODES
from mapest.support import tomlfile

MAX_BYTES = 32_000_000
MAX_LINES, MAX_CELLS = 100_000, 1_000_000  # room for the largest table as `export` writes it
DELIMITERS = "\t;|,"
TAILS = ("_sd", "_visits", "_slope")  # of the columns that `export` writes beside the values
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 is one and a half, or fifteen hundred
PLAIN = str.maketrans("−＋－．，０１２３４５６７８９", "-+-.,0123456789")  # noqa: RUF001
Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass(frozen=True)
class Curve:
    axes: dict[str, list[float]]
    values: list[float]
    """With the first axis slowest."""
    slopes: list[float] | None


def read_curve(path: Path, name: str, axes: list[str]) -> Curve:
    """The map `name` over `axes`. Without any, the axes are the columns before the values, or else after."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"is over {MAX_BYTES:,} bytes; is it really a map?")
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError("is a workbook or an archive; save the sheet as CSV")
        return _parse(_of_sane_size(tomlfile.decode(content, path)), name, axes)
    except OSError as error:
        raise KeyProblem("initial", f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise KeyProblem("initial", f"{path}: {error}") from None


def _of_sane_size(text: str) -> str:
    """The text without the empty cells at its end. Counting is quick, where parsing would take minutes."""
    text = text.rstrip(f"{DELIMITERS} \n\x1a\0")
    if (lines := text.count("\n") + 1) > MAX_LINES:
        raise InputError(f"has {lines:,} lines, and a curve file takes {MAX_LINES:,}; is it really a map?")
    if max(map(text.count, DELIMITERS)) > MAX_CELLS:
        raise InputError(f"has over {MAX_CELLS:,} cells; is it really a map?")
    return text


def _parse(text: str, name: str, axes: list[str]) -> Curve:
    delimiter, header, rows = _table(text)
    columns, value, slope = _choose_columns(header, name, axes)
    wanted = [*columns.values(), value, *([] if slope is None else [slope])]
    rows = [(line, [_bare(cells[i]) if i < len(cells) else "" for i in wanted]) for line, cells in rows]
    decimal, count = _decimal_mark(rows, delimiter), len(columns)
    found: dict[tuple[float, ...], list[float]] = {}
    for line, cells in rows:
        numbers = [_number(cell, decimal, line, header[i]) for cell, i in zip(cells, wanted, strict=True)]
        node = tuple(numbers[:count])
        if found.setdefault(node, numbers[count:]) != numbers[count:]:
            raise InputError(f"line {line}: gives a second value for {_spelled(list(columns), node)}")
    nodes = {axis: sorted({node[place] for node in found}) for place, axis in enumerate(columns)}
    for axis, values in nodes.items():
        if not 2 <= len(values) <= MAX_NODES:
            raise InputError(f"has {len(values)} value(s) of {axis}; an axis takes 2 to {MAX_NODES}")
    for node in product(*nodes.values()):
        if node not in found:
            raise InputError(f"has no row for {_spelled(list(nodes), node)}; a map needs every combination")
    ordered = [found[node] for node in sorted(found)]
    return Curve(nodes, [row[0] for row in ordered], None if slope is None else [row[1] for row in ordered])


def _spelled(axes: list[str], node: tuple[float, ...]) -> str:
    return ", ".join(f"{axis} = {value:g}" for axis, value in zip(axes, node, strict=True))


def _bare(cell: str) -> str:
    """A number without the spaces and apostrophes that group its digits, and in plain characters."""
    return re.sub(r"^'|(?<=\d)[\s'’](?=\d{3}(?!\d))", "", cell.translate(PLAIN))


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(NUMERIC.fullmatch(_bare(cell))) for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    """Whether a row starts with "#", other than with a spreadsheet's error such as #N/A."""
    error = re.fullmatch(r"#[A-Z#][^\sa-z]*", cells[0]) and _numbers_in(cells)
    return cells[0].startswith("#") and not error


def _table(text: str) -> tuple[str, list[str], list[Row]]:
    """The delimiter, the header and the rows of numbers. A title, a row of units and comments are skipped."""
    for delimiter in DELIMITERS:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:  # under the wrong delimiter, a long line is one cell that is too long
            continue
        rows = [(line, cells) for line, cells in rows if any(cells) and not _is_comment(cells)]
        first = next((i for i, (_, cells) in enumerate(rows) if _numbers_in(cells) > 1), None)
        if first is None:
            continue
        while first and _numbers_in(rows[first - 1][1][:1]):  # a faulty row is no title
            first -= 1
        if not first:
            raise InputError("needs a first line that names the columns: the axes, then the map")
        top = max(range(first), key=lambda i: (sum(map(bool, rows[i][1])), -i))
        header = rows[top][1]
        body = [row for row in rows[top + 1 :] if row[1] != header]
        body = body[next(i for i, (_, cells) in enumerate(body) if _numbers_in(cells)) :]
        for line, cells in body:
            if any(cells[len(header) :]):
                raise InputError(f"line {line}: has more cells than the header; write decimals with a point")
        return delimiter, [re.sub(r"^'|\s*[(\[].*[)\]]$", "", cell) for cell in header], body
    raise InputError("holds no table of numbers; it needs a column per axis, then one of values")


def _choose_columns(header: list[str], name: str, axes: list[str]) -> tuple[dict[str, int], int, int | None]:
    """The columns of the axes, of the values and of the slopes."""
    listed = ", ".join(filter(None, header))[:200]

    def find(title: str) -> int | None:
        places = [i for i, cell in enumerate(header) if cell == title]
        places = places or [i for i, cell in enumerate(header) if cell.casefold() == title.casefold()]
        if len(places) > 1:
            raise InputError(f'has {len(places)} columns named "{title}"')
        return places[0] if places else None

    columns: dict[str, int] = {}
    for axis in axes:
        if (place := find(axis)) is None:
            raise InputError(f'has no column for the axis "{axis}"; its columns are {listed}')
        columns[axis] = place
    beside = {(cell + tail).casefold() for cell in header for tail in TAILS}
    main = [i for i, cell in enumerate(header) if cell and cell.casefold() not in beside]
    if (value := find(name)) is None or value in columns.values():
        others = [i for i in main if i not in columns.values()]
        if not others or (axes and len(others) > 1):
            raise InputError(f'needs a column of values named "{name}"; its columns are {listed}')
        value = others[-1]
    if not columns:
        places = [i for i in main if i < value] or [i for i in main if i > value]
        if not 1 <= len(places) <= MAX_AXES:
            raise InputError(f'has {len(places)} axes for "{header[value]}"; a map takes 1 to {MAX_AXES}')
        columns = {header[i]: i for i in places if find(header[i]) == i}
    return columns, value, find(header[value] + "_slope") if len(columns) == 1 else None


def _decimal_mark(rows: list[Row], delimiter: str) -> str:
    """The mark that the first unambiguous number uses."""
    marked = [(line, cell) for line, cells in rows for cell in cells if "," in cell or "." in cell]
    for _, cell in marked:
        last = max(",.", key=cell.rfind)
        if NUMERIC.fullmatch(cell) and not EITHER.fullmatch(cell) and cell.count(last) == 1:
            return last
    for line, cell in marked:
        if EITHER.fullmatch(cell) and ("," in cell) != (delimiter == ";"):
            raise InputError(
                f'line {line}: "{cell}" may hold decimals or thousands; '
                "write it without a thousands mark, or with a fourth decimal"
            )
    return "," if delimiter == ";" else "."


def _number(cell: str, decimal: str, line: int, column: str) -> float:
    thousands = "." if decimal == "," else ","
    grouped = re.match(rf"[-+]?[1-9]\d{{0,2}}(\{thousands}\d{{3}})+(\{decimal}|$)", cell)
    plain = cell.replace(thousands, "") if grouped else cell
    valid = NUMERIC.fullmatch(plain) and thousands not in plain and plain.count(decimal) < 2
    if valid and abs(number := float(plain.replace(",", "."))) < 1e140:
        return number
    hint = f'; other numbers here have "{decimal}" as their decimal mark' * bool(thousands in plain)
    raise InputError(f'line {line}: {column} should be a number, not "{cell[:40]}"{hint}')
