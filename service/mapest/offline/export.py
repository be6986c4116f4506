"""A map, or its inverse, as a table or as source code."""

import io
import json
import math
import re
import unicodedata
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mapest.maps.inverse import HALVINGS, Curve
from mapest.maps.map import curve_of
from mapest.maps.message import closed, map_in
from mapest.offline.tables import map_table, write_csv

Chart = dict[str, Any]
"""The body of a map's message."""
FORMATS = {".csv": "csv", ".json": "json", ".h": "c", ".st": "st"}
ROWS = 200  # at least, in the table of the inverse of a map that is curved between its nodes
TINY = 1e-300  # stands in for a value that has no logarithm


class Language(NamedTuple):
    """How each statement of the lookup is written."""

    assign: str
    search: str
    at_least: str
    at_most: str
    whole: str
    """A number without its fraction."""
    below: str
    exp: str
    log: str
    when: str
    repeat: str
    """Statements for as long as a counter is below a number."""


class Function(NamedTuple):
    """A generated function, whose statements leave the result in y."""

    name: str
    remark: str
    arguments: list[str]
    wholes: str
    reals: str
    arrays: dict[str, list[float]]
    statements: list[str]
    needs_math: bool


C = Language(
    "{} = {};",
    "while ({0} < {1} && {2} >= {3}[{0} + 1]) {0} = {0} + 1;",
    "if ({0} < {1}) {0} = {1};",
    "if ({0} > {1}) {0} = {1};",
    "trunc({})",
    "if ({0} < {1}) {0} = {0} + {2};",
    "exp({})",
    "log({})",
    "if ({}) {}",
    "while ({0} < {1}) {{\n{2}\n}}",
)
ST = Language(
    "{} := {};",
    "WHILE ({0} < {1}) AND ({2} >= {3}[{0} + 1]) DO {0} := {0} + 1; END_WHILE;",
    "IF {0} < {1} THEN {0} := {1}; END_IF;",
    "IF {0} > {1} THEN {0} := {1}; END_IF;",
    "DINT_TO_LREAL(TRUNC({}))",
    "IF {0} < {1} THEN {0} := {0} + {2}; END_IF;",
    "EXP({})",
    "LN({})",
    "IF {} THEN {} END_IF;",
    "WHILE ({0} < {1}) DO\n{2}\nEND_WHILE;",
)


def _identifier(plant: str, name: str, role: str) -> str:
    letters = unicodedata.normalize("NFKD", f"{plant}_{name}").encode("ascii", "backslashreplace").decode()
    words = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    return f"{words}_{role}" if words[:1].isalpha() else f"{role}_{words}"


def _remark(plant: str, chart: Chart) -> str:
    periods = {axis: f" with period {period:g}" for axis, period in chart.get("periods", {}).items()}
    axes = ", ".join(
        f"x{place} = {axis}{periods.get(axis, '')}" for place, axis in enumerate(chart["over"], 1)
    )
    kind = chart["interpolant"] + " in its logarithm" * ("scale" in chart)
    return f"{chart['name']} [{chart['unit']}] of {plant}, from mapest: {kind} over {axes}."


def _comment(text: str) -> str:
    """One line, without any characters that could end a comment early."""
    return re.sub(r"[^\w .,:=/%\[\]^°·-]", "_", text).replace("//", "/ /")


def _number(value: float) -> str:
    return np.format_float_scientific(value, trim="0").upper()


def _arrays(chart: Chart) -> dict[str, list[float]]:
    arrays = {f"nodes{place}": nodes for place, nodes in enumerate(chart["over"].values(), 1)}
    values, logarithmic = np.ravel(chart["values"]), "scale" in chart
    arrays["table"] = (np.log(values) if logarithmic else values).tolist()
    if "slopes" in chart:
        arrays["slopes"] = np.divide(chart["slopes"], values if logarithmic else 1.0).tolist()
    return arrays


def _listed(values: list[float]) -> str:
    return ",".join(
        f"\n        {', '.join(map(_number, values[i : i + 4]))}" for i in range(0, len(values), 4)
    )


def _intervals(chart: Chart, language: Language) -> list[str]:
    """Statements that find, on each axis, the interval i and the share f of the way through it."""
    assign, lines = language.assign.format, []
    for a, (axis, nodes) in enumerate(chart["over"].items(), 1):
        x = f"x{a}"
        if axis in chart.get("periods", {}):
            period, first = _number(chart["periods"][axis]), f"nodes{a}[0]"
            turns = language.whole.format(f"({x} - {first}) / {period}")
            lines += [
                assign(f"f{a}", f"{x} - {period} * {turns}"),
                language.below.format(f"f{a}", first, period),
            ]
            x = f"f{a}"
        lines += [assign(f"i{a}", 0), language.search.format(f"i{a}", len(nodes) - 2, x, f"nodes{a}")]
        lines.append(assign(f"f{a}", f"({x} - nodes{a}[i{a}]) / (nodes{a}[i{a} + 1] - nodes{a}[i{a}])"))
    return lines


def _multilinear(sizes: list[int], language: Language) -> list[str]:
    """Statements that set y, with one for each edge of the cell along the last axis."""
    assign, last = language.assign.format, len(sizes)
    lines = [assign("i1", f"i1 * {size} + i{a}") for a, size in enumerate(sizes[1:], 2)]
    for corner in product((0, 1), repeat=last - 1):
        offset = sum(side * math.prod(sizes[a:]) for a, side in enumerate(corner, 1))
        weights = "".join(f"f{a} * " if side else f"(1.0 - f{a}) * " for a, side in enumerate(corner, 1))
        edge = (
            f"(1.0 - f{last}) * table[i1{f' + {offset}' * bool(offset)}] + f{last} * table[i1 + {offset + 1}]"
        )
        lines.append(assign("y", "y + " * any(corner) + (f"{weights}({edge})" if weights else edge)))
    return lines


def _lookup(chart: Chart, language: Language) -> list[str]:
    """Statements that set y from x1, x2 and so on. Beyond the nodes the map is extrapolated linearly."""
    assign, lines = language.assign.format, _intervals(chart, language)
    if "slopes" in chart:
        lines += [
            assign("f2", "f1"),
            language.at_least.format("f2", "0.0"),
            language.at_most.format("f2", "1.0"),
        ]
        lines.append(assign("y", "slopes[i1] * (1.0 - f2) * (f2 * (1.0 - f2) + f1 - f2)"))
        lines.append(assign("y", "y + slopes[i1 + 1] * f2 * (f2 * (f2 - 1.0) + f1 - f2)"))
        lines.append(assign("y", "y * (nodes1[i1 + 1] - nodes1[i1]) + table[i1]"))
        lines.append(assign("y", "y + (table[i1 + 1] - table[i1]) * f2 * f2 * (3.0 - 2.0 * f2)"))
    else:
        lines += _multilinear([len(nodes) for nodes in chart["over"].values()], language)
    if "scale" in chart:
        lines.append(assign("y", language.exp.format("y")))
    bounds = (("min", language.at_least), ("max", language.at_most))
    return lines + [form.format("y", _number(chart[key])) for key, form in bounds if key in chart]


def _forward(plant: str, chart: Chart, language: Language) -> Function:
    axes = range(1, len(chart["over"]) + 1)
    return Function(
        _identifier(plant, chart["name"], "map"),
        _remark(plant, chart),
        [f"x{a}" for a in axes],
        ", ".join(f"i{a}" for a in axes),
        "f1, f2, y" if "slopes" in chart else "".join(f"f{a}, " for a in axes) + "y",
        _arrays(chart),
        _lookup(chart, language),
        bool(chart.keys() & {"scale", "periods"}),
    )


def _one_to_one(chart: Chart) -> Curve:
    curve = curve_of(map_in(chart))
    curve.check_one_to_one()
    return curve


def _bisection(language: Language) -> list[str]:
    """Statements that set f1 to the share of the way through interval i1 at which a cubic map is v."""
    assign = language.assign.format
    halving = [
        assign("h", "h / 2.0"),
        assign("f2", "f1 + h"),
        assign("y", "(slopes[i1] * (1.0 - f2) - slopes[i1 + 1] * f2) * f2 * (1.0 - f2)"),
        assign("y", "y * (nodes1[i1 + 1] - nodes1[i1])"),
        assign("y", "y + (table[i1 + 1] - table[i1]) * f2 * f2 * (3.0 - 2.0 * f2)"),
        assign("y", "y - (v - table[i1])"),
        language.when.format("y < 0.0", assign("f1", "f2")),
        assign("i2", "i2 + 1"),
    ]
    loop = language.repeat.format("i2", HALVINGS, "\n".join(f"    {line}" for line in halving))
    return [assign("f1", "0.0"), assign("h", "1.0"), assign("i2", 0), *loop.splitlines()]


def _backward(plant: str, chart: Chart, language: Language) -> Function:
    """The inverse. A value that the map never takes gives the place where the map comes nearest to it."""
    curve, assign = _one_to_one(chart), language.assign.format
    rising = slice(None, None, 1 if curve.values[-1] > curve.values[0] else -1)
    arrays = {"nodes1": curve.nodes[rising].tolist(), "table": curve.values[rising].tolist()}
    last, lines = len(curve.nodes) - 1, [assign("v", "x1")]
    if curve.scale == "log":
        lines += [language.at_least.format("v", _number(TINY)), assign("v", language.log.format("v"))]
    bounds = zip((language.at_least, language.at_most), curve.bounds, strict=True)
    lines += [form.format("v", _number(bound)) for form, bound in bounds if math.isfinite(bound)]
    lines += [assign("i1", 0), language.search.format("i1", last - 1, "v", "table")]
    place = assign("y", "nodes1[i1] + f1 * (nodes1[i1 + 1] - nodes1[i1])")
    if curve.slopes is None:
        lines += [assign("f1", "(v - table[i1]) / (table[i1 + 1] - table[i1])"), place]
    else:
        arrays["slopes"] = curve.slopes[rising].tolist()
        lines += [*_bisection(language), place]
        for end, side, slope in zip((0, last), ("<=", ">="), curve.end_slopes[rising], strict=True):
            onward = slope * (curve.values[-1] - curve.values[0]) > 0
            beyond = f"nodes1[{end}]" + f" + (v - table[{end}]) / slopes[{end}]" * bool(onward)
            lines.append(language.when.format(f"v {side} table[{end}]", assign("y", beyond)))
    return Function(
        _identifier(plant, chart["name"], "inverse"),
        f"The {curve.axis} at which {chart['name']} [{chart['unit']}] of {plant} is x1, from mapest.",
        ["x1"],
        *(("i1", "f1, v, y") if curve.slopes is None else ("i1, i2", "f1, f2, h, v, y")),
        arrays,
        lines,
        curve.scale == "log",
    )


def as_c(plant: str, chart: Chart, inverse: bool = False) -> str:
    f = (_backward if inverse else _forward)(plant, chart, C)
    body = [f"static const double {key}[{len(v)}] = {{{_listed(v)}}};" for key, v in f.arrays.items()]
    body += [f"int {f.wholes};", f"double {f.reals};", *f.statements, "return y;"]
    head = [f"/* {_comment(f.remark)} */", f"#ifndef MAPEST_{f.name}_H", f"#define MAPEST_{f.name}_H", ""]
    head += ["#include <math.h>", ""] if f.needs_math else []
    head.append(f"static inline double {f.name}({', '.join(f'double {x}' for x in f.arguments)}) {{")
    return "\n".join([*head, *(f"    {line}" for line in body), "}", "", "#endif", ""])


def as_structured_text(plant: str, chart: Chart, inverse: bool = False) -> str:
    f = (_backward if inverse else _forward)(plant, chart, ST)
    arrays = [
        f"    {key} : ARRAY[0..{len(v) - 1}] OF LREAL := [{_listed(v)}];" for key, v in f.arrays.items()
    ]
    lines = [f"(* {_comment(f.remark)} *)", f"FUNCTION {f.name} : LREAL"]
    lines += ["VAR_INPUT", f"    {', '.join(f.arguments)} : LREAL;", "END_VAR"]
    whole = "INT" if np.size(chart["values"]) < 2**15 else "DINT"
    lines += ["VAR", f"    {f.wholes} : {whole};", f"    {f.reals} : LREAL;", "END_VAR"]
    # The standard allows any order, but matiec, which Beremiz and OpenPLC use, needs the constants last.
    lines += ["VAR CONSTANT", *arrays, "END_VAR"]
    return "\n".join([*lines, *f.statements, f"{f.name} := y;", "END_FUNCTION", ""])


def _inverse_table(chart: Chart) -> Chart:
    """The inverse as a map of its own, with enough nodes to be read with straight lines between them."""
    curve = _one_to_one(chart)
    straight = curve.slopes is None and curve.scale == "linear"
    values, places = curve.table(1 if straight else math.ceil(ROWS / (len(curve.nodes) - 1)))
    over = {curve.name: values.tolist()}
    return {"name": curve.axis, "interpolant": "linear", "over": over, "values": places.tolist()}


def export(plant: str, chart: Chart, kind: str, inverse: bool = False) -> bytes:
    if kind in ("c", "st"):
        write = as_c if kind == "c" else as_structured_text
        return write(plant, chart if inverse else closed(chart), inverse).encode()
    if inverse:
        chart = _inverse_table(chart)
    if kind == "csv":
        write_csv(table := io.BytesIO(), map_table(chart))
        return table.getvalue()
    return (json.dumps({"plant": plant, **chart}, indent=2) + "\n").encode()
