"""Source code for a plant's equations.

Nothing the user typed reaches the source: names become indices and numbers are printed again. So plants
that differ only in names, constants or tuning share one compiled function.
"""

from collections.abc import Sequence

from mapest.plant.expressions import Expression
from mapest.plant.plant import Plant

HEADER = """\
import math

import numpy as np
from numba.extending import register_jitable


@register_jitable
def clip(value, low, high):
    return min(max(value, low), high)


def equations(part, point, signal, constant, out, count):"""


def generate(plant: Plant, stride: int) -> str:
    """The source of one function that evaluates a part of the plant at `count` points.

    Part 0 is the state equations. Each sensor is a part, and then come the `learn_when` conditions and a
    bank's derived values.
    """
    equations = plant.equations
    parts = [list(equations.dynamics.values()), *([sensor] for sensor in equations.sensors.values())]
    if equations.conditions or equations.derived:
        parts.append(
            [equations.conditions.get(name, Expression("1")) for name in (*plant.plain, *plant.maps)]
        )
    if equations.derived:
        parts.append(list(equations.derived.values()))
    lines = [HEADER]
    for part, expressions in enumerate(parts):
        lines.append(f"    {'elif' if part else 'if'} part == {part}:")
        lines += [f"        {line}" for line in _body(plant, expressions, stride)]
    return "\n".join(lines) + "\n"


def _body(plant: Plant, expressions: Sequence[Expression], stride: int) -> list[str]:
    named = plant.equations.named
    used = plant.equations.reach(expressions)
    # Later entries win: a state or expression hides the sensor of the same name.
    places = {name: (f"u{i}", f"signal[{i}]") for i, name in enumerate(plant.signals)}
    places |= {name: (f"c{i}", f"constant[{i}]") for i, name in enumerate(plant.used_constants())}
    varying = {name: (f"x{i}", f"point[{i * stride} + j]") for i, name in enumerate(plant.variables)}
    varying |= {name: (f"e{i}", "") for i, name in enumerate(named)}
    places |= varying

    def code(expression: Expression) -> str:
        return expression.code(lambda name: places[name][0])

    def assign(name: str) -> str:
        return f"{places[name][0]} = {code(named[name]) if name in named else places[name][1]}"

    loop = [assign(name) for name in varying if name in used]
    loop += [f"out[{row * stride} + j] = {code(expression)}" for row, expression in enumerate(expressions)]
    fixed = [assign(name) for name in places if name in used and name not in varying]
    return [*fixed, "for j in range(count):", *(f"    {line}" for line in loop or ["pass"])]
