"""Users' expressions: parsed against a whitelist, rebuilt as a new tree, and never evaluated as Python."""

import ast
import math
import operator
import re
import threading
import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple, Self

from mapest.errors import suggest
from mapest.limits import MAX_AXES
from mapest.support.tomlfile import invisible

_PARSING = threading.Lock()  # two threads in Python 3.11's `ast.parse` at once can raise SystemError
MAX_LENGTH = 5000
MAX_DEPTH = 120
TOO_DEEP = "is nested too deeply; move parts of it to [expressions]"
TIME = "time()"  # stands among an expression's names for the sample's time
CALLED = "()"  # after a table's name there, if the table is called at a point of the user's choice
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


class Function(NamedTuple):
    fewest: int
    most: int
    fold: Callable[..., float]
    """Its value for literal arguments."""
    code: str
    """What generated code calls."""


_FROM_MATH = (
    "sqrt exp expm1 log log10 log2 log1p erf sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
FUNCTIONS = {name: Function(1, 1, getattr(math, name), f"math.{name}") for name in _FROM_MATH.split()} | {
    "atan2": Function(2, 2, math.atan2, "math.atan2"),
    "hypot": Function(2, 2, math.hypot, "math.hypot"),
    "pow": Function(2, 2, math.pow, "math.pow"),
    "abs": Function(1, 1, abs, "abs"),
    "floor": Function(1, 1, math.floor, "np.floor"),
    "ceil": Function(1, 1, math.ceil, "np.ceil"),
    "round": Function(1, 1, round, "np.rint"),
    "sign": Function(1, 1, lambda x: (x > 0) - (x < 0), "np.sign"),
    "min": Function(2, 32, min, "min"),
    "max": Function(2, 32, max, "max"),
    "clip": Function(3, 3, lambda x, low, high: min(max(x, low), high), "clip"),
}
ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)


class Expression:
    """A checked expression. Raises ValueError, with the remedy, for anything outside the language."""

    def __init__(
        self, text: str, known: Mapping[str, float] | None = None, tables: Mapping[str, int] | None = None
    ) -> None:
        """`known` names stand for a number, and are folded into it. `tables` count their axes."""
        self._known, self._tables = known or {}, tables or {}
        self.variables: dict[str, str] = {}
        self.tree = self._number(_parse(text), 0)
        self.names = tuple(self.variables.values())

    @classmethod
    def of_name(cls, name: str) -> Self:
        """Just this name, which may be one that no expression could spell, such as a sensor's."""
        expression = cls("0")
        expression.tree, expression.names = expression._name(name), (name,)
        return expression

    @property
    def literal(self) -> float | None:
        """The value, if it depends on nothing."""
        value = _literal(self.tree)
        return None if value is None else float(value)

    def code(self, variable: Callable[[str], str] = str) -> str:
        """Python source, with each of the user's names replaced by `variable(name)`."""
        tree = deepcopy(self.tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id in self.variables:
                node.id = variable(self.variables[node.id])
        return ast.unparse(tree)

    def _number(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > MAX_DEPTH:
            raise ValueError(TOO_DEEP)
        depth += 1
        match node:
            case ast.Constant(value=int() | float() as value):
                return _fold(float, [node], node) if value else _constant(0.0)
            case ast.Name(id=masked) if _unmask(masked) in self._known:
                return _constant(self._known[_unmask(masked)])
            case ast.Name(id=masked):
                return self._name(_unmask(masked))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                operand = self._number(node.operand, depth)
                return _fold(ARITHMETIC[type(sign)], [operand], ast.UnaryOp(sign, operand))
            case ast.BinOp(op=op) if type(op) in ARITHMETIC:
                left, right = self._number(node.left, depth), self._number(node.right, depth)
                return _fold(ARITHMETIC[type(op)], [left, right], _binary(left, op, right))
            case ast.Call(func=ast.Name(id=masked), keywords=[]):
                return self._call(_unmask(masked), [self._number(argument, depth) for argument in node.args])
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return ast.IfExp(self._truth(test, depth), *(self._number(n, depth) for n in (body, orelse)))
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return ast.IfExp(self._truth(node, depth), _constant(1.0), _constant(0.0))
            case ast.Tuple():
                raise ValueError("has a stray comma; write decimals with a point")
        raise ValueError(
            f'"{_unmask(ast.unparse(node)):.60}" is not allowed; '
            "use numbers, names, + - * / % ** ^, comparisons, and/or/not, if/else and functions"
        )

    def _name(self, name: str) -> ast.Name:
        self.variables[_mask(name)] = name
        return ast.Name(_mask(name))

    def _call(self, name: str, arguments: list[ast.expr]) -> ast.expr:
        if name in FUNCTIONS:
            return _call_function(name, arguments)
        if name == "time" and not arguments:
            return self._name(TIME)
        if name == "time" and name not in self._tables:
            raise ValueError("time() takes no arguments")
        if name not in self._tables:
            problem = f'unknown function "{name}"; {suggest(name, [*FUNCTIONS, "time", *self._tables])}'
            raise ValueError(f"{problem}. Of the parameters, only a map with sd = 0 can be called")
        if len(arguments) != self._tables[name]:
            raise ValueError(
                f"{name}() takes one argument per axis: {self._tables[name]}, not {len(arguments)}"
            )
        unused = [_constant(0.0)] * (MAX_AXES - len(arguments))
        return ast.Call(ast.Name("look_up"), [self._name(name + CALLED), *arguments, *unused], [])

    def _truth(self, node: ast.expr, depth: int) -> ast.expr:
        match node if depth <= MAX_DEPTH else None:
            case ast.Compare(left=left, ops=ops, comparators=others):
                if not all(isinstance(op, COMPARISONS) for op in ops):
                    raise ValueError("compare with < <= > >= == or !=")
                return ast.Compare(self._number(left, depth), ops, [self._number(n, depth) for n in others])
            case ast.BoolOp(op=op, values=values):
                return ast.BoolOp(op, [self._truth(value, depth + 1) for value in values])
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ast.UnaryOp(ast.Not(), self._truth(operand, depth + 1))
        return ast.Compare(self._number(node, depth), [ast.NotEq()], [_constant(0.0)])


def _parse(text: str) -> ast.expr:
    """Parse the text. Names are first replaced by placeholders, so that a user's name may be a Python keyword
    (`lambda`) or hold any Unicode letter."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"is over {MAX_LENGTH} characters long; move parts of it to [expressions]")
    if stray := re.search(r"[^\w\s+\-*/%^()<>=!,.]", text):
        if hidden := invisible(stray[0]):
            raise ValueError(f"holds an invisible {hidden}; delete it")
        raise ValueError(f"the character {stray[0]!r} is not allowed in an expression")
    masked = NAME.sub(lambda name: name[0] if name[0] in KEYWORDS else _mask(name[0]), text)
    try:
        with _PARSING, warnings.catch_warnings():
            warnings.simplefilter("error")
            return ast.parse(" ".join(masked.split()).replace("^", "**"), mode="eval").body
    except (RecursionError, MemoryError):  # the latter is the parser's stack running out
        raise ValueError(TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise ValueError(TOO_DEEP) from None
        remedy = "look for a missing operator or operand"
        if text.count("(") != text.count(")"):
            remedy = "its brackets do not match"
        raise ValueError(f'bad syntax in "{text.strip():.100}": {remedy}') from None


def _mask(name: str) -> str:
    return f"_{name.encode().hex()}_"


def _unmask(text: str) -> str:
    return re.sub(r"\b_((?:[0-9a-f]{2})+)_\b", lambda masked: bytes.fromhex(masked[1]).decode(), text)


def _constant(value: float) -> ast.expr:
    # A negative Constant would be unparsed without its brackets in (-2) ** x.
    return ast.UnaryOp(ast.USub(), ast.Constant(-value)) if value < 0 else ast.Constant(abs(value))


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=float() as value)):
            return -value
    return None


def _fold(function: Callable[..., float], arguments: list[ast.expr], unfolded: ast.expr) -> ast.expr:
    """Work out literal arithmetic now, in floating point, so that an absurd constant fails at once."""
    values = [_literal(argument) for argument in arguments]
    if None in values:
        return unfolded
    try:
        value = float(function(*values))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f'"{ast.unparse(unfolded):.60}" is not a finite number; check the constants')
    return _constant(value)


def _binary(left: ast.expr, op: ast.operator, right: ast.expr) -> ast.expr:
    literal = _literal(right)
    if isinstance(op, ast.Div | ast.Mod) and literal == 0:
        raise ValueError("divides by zero")
    if isinstance(op, ast.Pow) and literal in range(2, 9):
        right = ast.Constant(int(literal))  # compiles to multiplications
    return ast.BinOp(left, op, right)


def _call_function(name: str, arguments: list[ast.expr]) -> ast.expr:
    function = FUNCTIONS[name]
    if not function.fewest <= len(arguments) <= function.most:
        count = function.fewest if function.fewest == function.most else f"{function.fewest} or more"
        raise ValueError(f"{name}() takes {count} argument(s), not {len(arguments)}")
    return _fold(function.fold, arguments, ast.Call(ast.Name(function.code), arguments, []))
