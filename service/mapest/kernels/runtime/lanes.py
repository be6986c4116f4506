"""Four numbers at a time, in one instruction.

The compiler vectorises a loop by itself, but first checks at run time that its rows do not overlap. On rows
of ten or thirty numbers, that check costs as much as the work. Lanes can be added and multiplied.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from mapest.kernels.runtime.jit import built_by
from mapest.kernels.runtime.lowering import WHOLE, mark, place_of_item
from mapest.kernels.runtime.records import Floats
from mapest.kernels.runtime.translator import typed

LANES = 4
_TINY = {"<": 1e-150, ">": -1e-150}  # the product of two such numbers is hardly a normal number
_VECTOR, _PLACE = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str) -> None:
    typed(operation, lambda *kinds: _lanes(*kinds) if kinds == (_lanes, _lanes) else None)
    lower_builtin(operation, _lanes, _lanes)(
        lambda _context, builder, _signature, values: getattr(builder, instruction)(*values)
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    place_of_item(
        context, builder, signature, values[0], builder.add(values[1], WHOLE(LANES - 1))
    )  # checks it
    return builder.bitcast(place_of_item(context, builder, signature, *values[:2]), _VECTOR.as_pointer())


def _lanes_at(vector: Any, _first: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature, values), align=8)
        return mark(builder, loaded, f"items of {vector.item}")

    return _lanes(vector, types.int64), build


def _put_lanes(vector: Any, _first: Any, _values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = builder.store(values[2], _address(context, builder, signature, values), align=8)
        mark(builder, stored, f"items of {vector.item}")

    return types.void(vector, types.int64, _lanes), build


def _in_all_lanes(_number: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        result = _VECTOR(ir.Undefined)
        for lane in range(LANES):
            result = builder.insert_element(result, values[0], _PLACE(lane))
        return result

    return _lanes(types.float64), build


def _sum_of_lanes(_values: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.extract_element(values[0], _PLACE(lane)) for lane in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_lanes), build


def _without_tiny(_values: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        below, above = (builder.fcmp_ordered(s, values[0], _VECTOR([b] * LANES)) for s, b in _TINY.items())
        return builder.select(builder.and_(below, above), _VECTOR([0.0] * LANES), values[0])

    return _lanes(_lanes), build


@built_by(_lanes_at)
def lanes_at(vector: Floats, first: int) -> Floats:
    """A vector's four numbers from this index on."""
    return vector[first : first + LANES].copy()


@built_by(_put_lanes)
def put_lanes(vector: Floats, first: int, values: Floats) -> None:
    vector[first : first + LANES] = values


@built_by(_in_all_lanes)
def in_all_lanes(number: float) -> Floats:
    return np.full(LANES, number)


@built_by(_sum_of_lanes)
def sum_of_lanes(values: Floats) -> Any:
    return (values[0] + values[2]) + (values[1] + values[3])


@built_by(_without_tiny)
def without_tiny(values: Floats) -> Floats:
    return np.where(np.abs(values) < _TINY["<"], 0.0, values)
