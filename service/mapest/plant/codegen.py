"""Source code for a plant's equations.

Nothing the user typed reaches the source: names become indices and numbers are printed again. So plants
that differ only in names, constants or tuning share one compiled function.
"""

from collections.abc import Mapping, Sequence

from mapest.limits import MAX_AXES
from mapest.plant.expressions import CALLED, Expression
from mapest.plant.settling import Settling
from mapest.plant.system import System

HEADER = """\
import math

import numpy as np

from mapest.kernels.frame.equations import look_up
from mapest.kernels.runtime.jit import inlined


@inlined
def clip(value, low, high):
    return min(max(value, low), high)


def equations(part, point, signal, constant, out, count, finder, model, z):"""
LINK = "finder, model, z"  # what `look_up` needs to find a map


def parts_of(system: System) -> list[list[Expression]]:
    """The results of each part of the plant, in the order that `frame.equations` describes."""
    equations, true = system.equations, Expression("1")
    conditions = [equations.conditions.get(name, true) for name in (*system.plain, *system.maps)]
    conditions += [equations.uses.get(name, true) for name in system.file.sensors]
    starts = [equations.starts.get(name, true) for name in system.file.states]
    parts = [
        list(equations.dynamics.values()),
        *([reads, *filter(None, [equations.noises.get(name)])] for name, reads in equations.sensors.items()),
        conditions if equations.conditions or equations.uses else [],
        list(equations.derived.values()),
        starts if equations.starts else [],
    ]
    for parameter in system.maps.values():
        computed = not parameter.axes.keys().isdisjoint(equations.named)
        parts.append([Expression.of_name(axis) for axis in parameter.axes] if computed else [])
    return parts


def generate(system: System, stride: int) -> str:
    """One function that evaluates a part of the plant at `count` points."""
    return _function([_body(system, part, stride, system.constants) for part in parts_of(system)])


def generate_delays(written: System, constants: Sequence[str]) -> str:
    """A function like it for the dead times that vary, with a part for each input and then each sensor.

    It rests on the equations as written, where an input's name is the input before any dead time or lag.
    """
    delays, names = written.equations.delays, [*written.file.inputs, *written.file.sensors]
    return _function(
        [_body(written, [delays[name]], 1, constants) if name in delays else [] for name in names]
    )


def generate_derived(system: System, written: System, settlings: Mapping[str, Settling], stride: int) -> str:
    """Another, with a part for each output and then each feedforward.

    A feedforward's results are its equations, and then the axes of the maps that they use.
    """
    bodies = [
        _body(system, [Expression.of_name(name)], stride, system.constants) for name in system.file.outputs
    ]
    for settling in settlings.values():
        axes = [axis for name in settling.given if name in written.maps for axis in written.maps[name].axes]
        results = [*settling.residuals, *map(Expression.of_name, axes)]
        bodies.append(_body(written, results, stride, system.constants, rows_of(system, settling)))
    return _function(bodies)


def rows_of(system: System, settling: Settling) -> dict[str, int]:
    """Where a feedforward's point holds each name. `model.Derivation` gives the order."""
    order = [*system.variables, settling.unknown[-1], *system.file.sensors]
    return {name: order.index(name) for name in (*settling.unknown, *settling.given)}


def _function(bodies: list[list[str]]) -> str:
    lines = [HEADER]
    for part, body in enumerate(bodies):
        if body or not part:
            lines.append(f"    {'elif' if part else 'if'} part == {part}:")
            lines += [f"        {line}" for line in body or ["pass"]]
    return "\n".join(lines) + "\n"


def _body(
    system: System,
    expressions: Sequence[Expression],
    stride: int,
    constants: Sequence[str],
    rows: Mapping[str, int] | None = None,
) -> list[str]:
    """With `rows`, any signal may be a row of the point, so no map is steady."""
    equations, charts = system.equations, list(system.maps | system.tables)
    used = equations.reach(expressions)
    # Later entries win: a state or expression hides the sensor of the same name.
    local = {name: f"u{i}" for i, name in enumerate(system.signals)}
    local |= {name: f"c{i}" for i, name in enumerate(constants)}
    local |= {name: f"e{i}" for i, name in enumerate(equations.order)}
    local |= {name: f"x{i}" for i, name in enumerate(system.variables)}
    local |= {name + CALLED: f"{LINK}, {charts.index(name)}, 0.0" for name in system.tables}
    fixed = {f"u{i}": f"signal[{i}]" for i in range(len(system.signals))}
    fixed |= {f"c{i}": f"constant[{i}]" for i in range(len(constants))}

    def row(name: str) -> str:
        return f"point[{(rows[name] if rows else system.variables.index(name)) * stride} + j]"

    def value(name: str) -> str:
        if name in equations.named:
            return equations.named[name].code(local.__getitem__)
        parameter = system.file.parameters.get(name)
        if parameter and (
            name in system.tables or (name in system.maps and (rows or not system.is_steady(name)))
        ):
            axes = [local[axis] for axis in parameter.axes] + ["0.0"] * (MAX_AXES - len(parameter.axes))
            offset = row(name) if name in system.maps else "0.0"
            return f"look_up({LINK}, {charts.index(name)}, {offset}, {', '.join(axes)})"
        return f"math.exp({row(name)})" if parameter and parameter.scale == "log" else row(name)

    sought = [name for name in rows or () if name not in system.variables]
    varying = [
        name for name in (*sought, *system.file.states, *system.plain, *equations.order) if name in used
    ]
    loop = [f"{local[name]} = {value(name)}" for name in varying]
    loop += [f"out[{k * stride} + j] = {each.code(local.__getitem__)}" for k, each in enumerate(expressions)]
    needed = {local[name] for name in used}
    loads = [f"{name} = {source}" for name, source in fixed.items() if name in needed]
    return [*loads, "for j in range(count):", *(f"    {line}" for line in loop)] if loop else []
