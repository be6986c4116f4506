"""What a bridge file says about one tag, and about secrets."""

import math
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mapest.errors import InputError, KeyProblem
from mapest.plant.values import Bound
from mapest.support.tomlfile import Table, decode

NAMUR_RANGE = 3.8, 20.5  # mA that NE 43 reserves for measurements; beyond them a transmitter signals failure
INVALID_NOTE = f"not finite, or outside {NAMUR_RANGE[0]} to {NAMUR_RANGE[1]} mA"
NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
Order = Literal["ABCD", "CDAB", "BADC", "DCBA"]


Index = Annotated[int, Field(ge=0, lt=2**31)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


class Tag(Table):
    """The value is raw * scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    register_: int | None = Field(default=None, alias="register", ge=0, le=65535)
    type: NumberType | None = None
    order: Order = "ABCD"
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    bit: int | None = Field(default=None, ge=0, le=63)
    device: int | None = Field(default=None, ge=0, le=255)
    node: str | None = None
    index: Annotated[list[Index], BeforeValidator(_listed)] = Field(default_factory=list)
    """An element of an OPC UA array, with a number for each dimension."""
    topic: str | None = Field(default=None, min_length=1)
    address: str | None = None
    tag: str | None = None

    @model_validator(mode="after")
    def _invertible(self) -> Self:
        if self.scale == 0:
            raise KeyProblem("scale", "must not be 0")
        return self


class ReadTag(Tag):
    field: str | None = None
    time_field: str | None = None
    quality_field: str | None = None
    good: Annotated[list[bool | int | str], Field(min_length=1)] | None = None
    """The values of that field that mean good."""
    retained: bool = False
    current_loop: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None
    """The scaled value is in mA, and these are the values at 4 and 20 mA."""

    def value(self, raw: float | None) -> float | None:
        if raw is None or not math.isfinite(value := raw * self.scale + self.offset):
            return None
        if self.current_loop is None:
            return value
        low, high = self.current_loop
        # Rounded, so that 3800 * 0.001 counts as the 3.8 that it stands for.
        return (
            low + (value - 4) / 16 * (high - low)
            if NAMUR_RANGE[0] <= round(value, 9) <= NAMUR_RANGE[1]
            else None
        )


class WriteTag(Tag):
    min: Bound = -math.inf
    max: Bound = math.inf
    function: int | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min < self.max:
            raise KeyProblem("max", f"must be above min ({self.min:g})")
        return self

    def raw(self, value: float, number_type: str) -> tuple[float, bool]:
        """The raw number, clipped to the tag's limits and to its type's range, and whether it was clipped."""
        raw = (min(max(value, self.min), self.max) - self.offset) / self.scale
        if number_type == "bool":  # a threshold, so no number is beyond its range
            return int(raw >= 0.5), not self.min <= value <= self.max
        low, high = type_range(number_type)
        fitted = min(max(raw, low), high)
        cut = fitted != raw or not self.min <= value <= self.max
        return (fitted if number_type.startswith("float") else round(fitted)), cut


def type_range(number_type: str) -> tuple[float, float]:
    if number_type.startswith("float"):
        largest = 3.4e38 if number_type == "float32" else 1.7e308
        return -largest, largest
    count = 1 << int(number_type.lstrip("uint"))
    return (0, count - 1) if number_type.startswith("u") else (-count // 2, count // 2 - 1)


class _Secret(Table):
    env: str | None = None
    file: str | None = None

    def reveal(self, folder: Path) -> str:
        if self.env is not None:
            if self.env not in os.environ:
                raise InputError(
                    f"the environment variable {self.env}, which should hold a password, is not set"
                )
            return os.environ[self.env]
        path = folder / (self.file or "")
        try:
            return decode(path.read_bytes(), path).rstrip("\n")
        except OSError as error:
            raise InputError(
                f"{path}: should hold a password, but cannot be read: {error.strerror}"
            ) from None


def _never_inline(value: Any) -> Any:
    """Refuses without quoting the value, which may be the password itself."""
    if not (
        isinstance(value, dict)
        and list(value) in (["env"], ["file"])
        and all(type(v) is str for v in value.values())
    ):
        raise ValueError('a password stays out of this file: write { env = "VARIABLE" } or { file = "PATH" }')
    return value


Secret = Annotated[_Secret, BeforeValidator(_never_inline)]
