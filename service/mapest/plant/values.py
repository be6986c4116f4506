"""The kinds of value that a plant file's keys take."""

import math
import re
from itertools import pairwise
from types import GenericAlias
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from mapest.errors import KeyProblem
from mapest.limits import MAX_AXES, MAX_NODES
from mapest.support.tomlfile import Table


def _squarable(value: float) -> float:
    if value and not 1e-140 < abs(value) < 1e140:
        raise ValueError(f"{value:g} is too extreme to compute with; choose another unit")
    return value


def _not_nan(value: float) -> float:
    if math.isnan(value):
        raise ValueError("should be a number, not nan")
    return value


def _ascending(values: list[float]) -> list[float]:
    for before, after in pairwise(values):
        if not before < after:
            raise ValueError(f"must be sorted in ascending order, but {after:g} follows {before:g}")
    return values


def _number_as_text(value: Any) -> Any:
    return repr(value) if type(value) in (int, float) else value


def _text_as_number(value: Any) -> Any:
    plain = isinstance(value, str) and re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", value)
    return float(value) if plain else value


def _shape(value: Any) -> str:
    if isinstance(value, list):
        return "<list>"
    return "<table>" if isinstance(value, dict | Table) else "<number>"


def by_shape(expected: str) -> Discriminator:
    """Picks a union's branch by what the user wrote, so that only that branch's errors are shown."""
    return Discriminator(_shape, custom_error_type="shape", custom_error_message=f"should be {expected}")


NUMBER, LIST, TABLE = Tag("<number>"), Tag("<list>"), Tag("<table>")

Number = Annotated[float, AfterValidator(_squarable)]
Positive = Annotated[float, Field(gt=0), AfterValidator(_squarable)]
NotNegative = Annotated[float, Field(ge=0), AfterValidator(_squarable)]
Bound = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_not_nan)]
Range = Annotated[list[Bound], Field(min_length=2, max_length=2), AfterValidator(_ascending)]
Formula = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]
Circle = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_ascending)]


def _number_or_text(expected: str) -> Discriminator:
    def branch(value: Any) -> str | None:
        return "<text>" if isinstance(value, str) else "<number>" if isinstance(value, int | float) else None

    return Discriminator(branch, custom_error_type="shape", custom_error_message=f"should be {expected}")


TEXT = Tag("<text>")
Duration = Annotated[
    Annotated[NotNegative, NUMBER] | Annotated[str, TEXT],
    _number_or_text("seconds, or the name of a constant or of a plain parameter"),
    BeforeValidator(_text_as_number),
]
Level = Annotated[
    Annotated[Positive, NUMBER] | Annotated[str, TEXT],
    _number_or_text("a number or an expression"),
    BeforeValidator(_text_as_number),
]
Mean = Annotated[
    Annotated[Number, NUMBER] | Annotated[str, TEXT],
    _number_or_text("a number, or the name of a constant or of a plain parameter"),
    BeforeValidator(_text_as_number),
]
Substeps = Annotated[
    Annotated[int, Field(ge=1, le=1000), NUMBER] | Annotated[Literal["auto"], TEXT],
    _number_or_text('"auto" or a whole number'),
]


class Span(Table):
    """Evenly spaced values."""

    first: Number = Field(alias="from")
    last: Number = Field(alias="to")
    nodes: int = Field(ge=2, le=MAX_NODES)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not all(before < after for before, after in pairwise(self.values())):
            raise KeyProblem("to", f'must be above "from" ({self.first:g}), not {self.last:g}')
        return self

    def values(self) -> list[float]:
        spacing = (self.last - self.first) / (self.nodes - 1)
        # Rounding turns 0.19999999999999998 into the 0.2 that the user meant.
        inner = (float(f"{self.first + index * spacing:.15g}") for index in range(1, self.nodes - 1))
        return [self.first, *inner, self.last]


class Schedule(Table):
    """A drift that decays from `start` to `final`."""

    start: NotNegative
    final: NotNegative
    half_life: Positive
    """Seconds in which the distance to `final` halves."""


Listed = Annotated[list[Number], Field(min_length=2, max_length=MAX_NODES), AfterValidator(_ascending)]
Nodes = Annotated[
    Annotated[Span, TABLE] | Annotated[Listed, LIST], by_shape("{ from, to, nodes } or a list of numbers")
]
Drift = Annotated[
    Annotated[NotNegative, NUMBER] | Annotated[Schedule, TABLE],
    by_shape("a number or { start, final, half_life }"),
]


class CurveFile(Table):
    """A map's values in a CSV file, as `mapest export` writes it."""

    file: str = Field(min_length=1)
    """Relative to the plant file."""


def _lists_of(number: Any, depth: int = MAX_AXES) -> Any:
    """Lists of numbers, nested once for each axis that a map may have."""
    if depth == 1:
        return GenericAlias(list, number)
    deeper: Any = Annotated[number, NUMBER] | Annotated[_lists_of(number, depth - 1), LIST]
    return GenericAlias(list, Annotated[deeper, by_shape("a number or a list of numbers")])


if TYPE_CHECKING:
    Numbers = list[Any]
    Spreads = list[Any]
else:
    Numbers, Spreads = _lists_of(Number), _lists_of(NotNegative)

Guess = Annotated[
    Annotated[Number, NUMBER] | Annotated[Numbers, LIST] | Annotated[CurveFile, TABLE],
    by_shape("a number, a list with one number per node, or { file }"),
]
Spread = Annotated[
    Annotated[NotNegative, NUMBER] | Annotated[Spreads, LIST],
    by_shape("a number, or a list with one number per node"),
]
Direction = Literal["increasing", "decreasing"]
Directions = Annotated[
    Annotated[Direction, TEXT] | Annotated[dict[str, Direction], TABLE],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<text>"),
]
PerAxis = Annotated[
    Annotated[Positive, NUMBER] | Annotated[dict[str, Positive], TABLE],
    by_shape("a number, or a table with one number per axis"),
]


def node_values(nodes: Span | list[float]) -> list[float]:
    return nodes.values() if isinstance(nodes, Span) else nodes


def flattened(values: Any) -> list[float]:
    """The numbers of nested lists, with the first axis slowest."""
    return [number for item in values for number in flattened(item)] if isinstance(values, list) else [values]


def nested(numbers: list[float], shape: tuple[int, ...]) -> Any:
    """The inverse of `flattened`."""
    if not shape:
        return numbers[0]
    size = len(numbers) // shape[0]
    return [nested(numbers[first : first + size], shape[1:]) for first in range(0, len(numbers), size)]
