"""A map as a table or as source code."""

import io
import json
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from mapest.offline.tables import map_table, write_csv

Chart = dict[str, Any]
"""The body of a map's message."""
FORMATS = {".csv": "csv", ".json": "json", ".h": "c", ".st": "st"}


class Language(NamedTuple):
    """How each statement of the lookup is written."""

    assign: str
    search: str
    at_least: str
    at_most: str


C = Language(
    "{} = {};",
    "while ({0} < {1} && {2} >= {3}[{0} + 1]) {0} = {0} + 1;",
    "if ({0} < {1}) {0} = {1};",
    "if ({0} > {1}) {0} = {1};",
)
ST = Language(
    "{} := {};",
    "WHILE ({0} < {1}) AND ({2} >= {3}[{0} + 1]) DO {0} := {0} + 1; END_WHILE;",
    "IF {0} < {1} THEN {0} := {1}; END_IF;",
    "IF {0} > {1} THEN {0} := {1}; END_IF;",
)


def _identifier(plant: str, name: str) -> str:
    letters = unicodedata.normalize("NFKD", f"{plant}_{name}").encode("ascii", "backslashreplace").decode()
    words = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    return f"{words}_map" if words[:1].isalpha() else f"map_{words}"


def _remark(plant: str, chart: Chart) -> str:
    """A one-line comment for the generated code, without any characters that could end the comment early."""
    axes = ", ".join(f"x{place} = {axis}" for place, axis in enumerate(chart["over"], 1))
    text = f"{chart['name']} [{chart['unit']}] of {plant}, from mapest: {chart['interpolant']} over {axes}."
    return re.sub(r"[^\w .,:=/%\[\]^°·-]", "_", text).replace("//", "/ /")


def _number(value: float) -> str:
    return np.format_float_scientific(value, trim="0").upper()


def _arrays(chart: Chart) -> dict[str, list[float]]:
    arrays = {f"nodes{place}": nodes for place, nodes in enumerate(chart["over"].values(), 1)}
    return (
        arrays
        | {"table": np.ravel(chart["values"]).tolist()}
        | ({"slopes": chart["slopes"]} if "slopes" in chart else {})
    )


def _listed(values: list[float]) -> str:
    return ",".join(
        f"\n        {', '.join(map(_number, values[i : i + 4]))}" for i in range(0, len(values), 4)
    )


def _lookup(chart: Chart, language: Language) -> list[str]:
    """Statements that set y from x1 and x2. Beyond the nodes the map is extrapolated linearly."""
    assign, sizes, lines = language.assign.format, [len(nodes) for nodes in chart["over"].values()], []
    for a, size in enumerate(sizes, 1):
        lines += [assign(f"i{a}", 0), language.search.format(f"i{a}", size - 2, f"x{a}", f"nodes{a}")]
        lines.append(assign(f"f{a}", f"(x{a} - nodes{a}[i{a}]) / (nodes{a}[i{a} + 1] - nodes{a}[i{a}])"))
    if len(sizes) == 2:
        lines.append(assign("i1", f"i1 * {sizes[1]} + i2"))
        lines.append(assign("y", "(1.0 - f1) * ((1.0 - f2) * table[i1] + f2 * table[i1 + 1])"))
        lines.append(
            assign("y", f"y + f1 * ((1.0 - f2) * table[i1 + {sizes[1]}] + f2 * table[i1 + {sizes[1] + 1}])")
        )
    elif "slopes" in chart:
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
        lines.append(assign("y", "(1.0 - f1) * table[i1] + f1 * table[i1 + 1]"))
    bounds = (("min", language.at_least), ("max", language.at_most))
    return lines + [form.format("y", _number(chart[key])) for key, form in bounds if key in chart]


def _locals(chart: Chart) -> tuple[str, str, list[str]]:
    """The names of the generated function's integer variables, real variables and arguments."""
    axes = range(1, len(chart["over"]) + 1)
    reals = "f1, f2, y" if len(axes) == 2 or "slopes" in chart else "f1, y"
    return ", ".join(f"i{a}" for a in axes), reals, [f"x{a}" for a in axes]


def as_c(plant: str, chart: Chart) -> str:
    name, (wholes, reals, arguments) = _identifier(plant, chart["name"]), _locals(chart)
    body = [f"static const double {key}[{len(v)}] = {{{_listed(v)}}};" for key, v in _arrays(chart).items()]
    body += [f"int {wholes};", f"double {reals};", *_lookup(chart, C), "return y;"]
    head = [f"/* {_remark(plant, chart)} */", f"#ifndef MAPEST_{name}_H", f"#define MAPEST_{name}_H", ""]
    head.append(f"static inline double {name}({', '.join(f'double {x}' for x in arguments)}) {{")
    return "\n".join([*head, *(f"    {line}" for line in body), "}", "", "#endif", ""])


def as_structured_text(plant: str, chart: Chart) -> str:
    name, (wholes, reals, arguments) = _identifier(plant, chart["name"]), _locals(chart)
    arrays = [
        f"    {key} : ARRAY[0..{len(v) - 1}] OF LREAL := [{_listed(v)}];" for key, v in _arrays(chart).items()
    ]
    lines = [f"(* {_remark(plant, chart)} *)", f"FUNCTION {name} : LREAL"]
    lines += [
        "VAR_INPUT",
        f"    {', '.join(arguments)} : LREAL;",
        "END_VAR",
        "VAR CONSTANT",
        *arrays,
        "END_VAR",
    ]
    lines += ["VAR", f"    {wholes} : INT;", f"    {reals} : LREAL;", "END_VAR"]
    return "\n".join([*lines, *_lookup(chart, ST), f"{name} := y;", "END_FUNCTION", ""])


def export(plant: str, chart: Chart, kind: str) -> bytes:
    if kind == "csv":
        write_csv(table := io.BytesIO(), map_table(chart))
        return table.getvalue()
    if kind == "json":
        return (json.dumps({"plant": plant, **chart}, indent=2) + "\n").encode()
    return (as_c if kind == "c" else as_structured_text)(plant, chart).encode()
