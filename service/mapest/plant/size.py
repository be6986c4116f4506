"""Keeping a plant's equations to a size that compiles in about a minute."""

import ast
from typing import Any

from mapest.errors import KeyProblem
from mapest.plant.codegen import parts_of
from mapest.plant.expressions import Expression
from mapest.plant.schema import PlantFile
from mapest.plant.system import System

MAX_CHARACTERS = 300_000  # of all texts together; this is checked before any is parsed
MAX_OPERATIONS = 8000
CALL, BRANCH = 5, 16  # each takes as long to compile as this many additions


def _characters(value: Any) -> int:
    if isinstance(value, dict):
        return sum(map(_characters, value.values()))
    return len(value) if isinstance(value, str) else 0


def check_text(file: PlantFile) -> None:
    if (count := _characters(file.model_dump(exclude_unset=True))) > MAX_CHARACTERS:
        raise KeyProblem("", f"its equations have {count:,} characters; the limit is {MAX_CHARACTERS:,}")


def _cost(node: ast.AST) -> int:
    match node:
        case ast.Call(args=arguments):
            return CALL + max(len(arguments) - 2, 0)
        case ast.BinOp(op=ast.Pow() | ast.Mod()):
            return CALL
        case ast.IfExp():
            return BRANCH
        case ast.BoolOp(values=values):
            return BRANCH * (len(values) - 1)
        case ast.Compare(ops=comparisons):
            return 1 + BRANCH * (len(comparisons) - 1)
    return int(isinstance(node, ast.BinOp | ast.UnaryOp))


def _size(expression: Expression) -> int:
    return sum(map(_cost, ast.walk(expression.tree)))


def operations(system: System) -> int:
    """A named expression is compiled again in each part that uses it."""
    named = {name: _size(expression) for name, expression in system.equations.named.items()}
    return sum(
        sum(map(_size, part)) + sum(named.get(name, 0) for name in system.equations.reach(part))
        for part in (*parts_of(system), *([delay] for delay in system.equations.delays.values()))
    )


def check_operations(system: System) -> None:
    if (count := operations(system)) > MAX_OPERATIONS:
        raise KeyProblem(
            "",
            f"its equations count as {count:,} operations, which would take too long to compile; "
            f"the limit is {MAX_OPERATIONS:,}. Write a long formula or a chain of conditions as a table, "
            "or split the plant",
        )
