"""Whether an expression is linear in the states, read off its tree."""

import ast

from mapest.plant.equations import Equations
from mapest.plant.expressions import Expression

NONLINEAR = 2


def is_linear(expression: Expression, equations: Equations) -> bool:
    degrees = dict.fromkeys(equations.dynamics, 1)
    for name in equations.order:
        if named := equations.named.get(name):
            degrees[name] = _degree(named.tree, named, degrees)
        else:  # a table
            degrees[name] = NONLINEAR * any(degrees.get(axis) for axis in equations.needed_by([name]))
    return _degree(expression.tree, expression, degrees) < NONLINEAR


def _degree(node: ast.AST, expression: Expression, degrees: dict[str, int]) -> int:
    def of(child: ast.AST) -> int:
        return _degree(child, expression, degrees)

    match node:
        case ast.Name(id=masked):
            return degrees.get(expression.variables.get(masked, ""), 0)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return of(operand)
        case ast.BinOp(op=ast.Add() | ast.Sub(), left=left, right=right):
            return max(of(left), of(right))
        case ast.BinOp(op=ast.Mult() | ast.Div() as op, left=left, right=right):
            return of(left) + of(right) * (NONLINEAR if isinstance(op, ast.Div) else 1)
        case ast.IfExp(test=test, body=body, orelse=orelse):
            return max(NONLINEAR * of(test), of(body), of(orelse))
    return NONLINEAR * any(map(of, ast.iter_child_nodes(node)))
