"""Teaching Numba to work on records: how their fields, vectors and matrices become machine code.

Numba's own records and arrays would do, but they take twice as long to compile and run slower. Here a record
is a pointer, a vector a pointer with a length, and a matrix a pointer with two. Kernels may index them, slice
a vector, take a matrix's row, and ask for `len` and `shape`. An index never counts from the end.

With NUMBA_BOUNDSCHECK=1 in the environment, an index out of range raises IndexError.
"""

import operator
import os
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from mapest.kernels.runtime.records import Record
from mapest.kernels.runtime.translator import typed, typed_attributes

CHECK_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK") == "1"
WHOLE, ADDRESS = ir.IntType(64), ir.IntType(8).as_pointer()


class RecordType(types.Type):  # type: ignore[misc]
    """Python passes one by its `pointer`."""

    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(record.__name__)

    @property
    def key(self) -> Any:
        return self.record


class ArrayType(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any, dimensions: int) -> None:
        self.item, self.dimensions = item, dimensions
        super().__init__(f"Array{dimensions}_{item}")

    @property
    def key(self) -> Any:
        return self.item, self.dimensions


def _array_value(dimensions: int) -> Any:
    return ir.LiteralStructType([ADDRESS, *[WHOLE] * dimensions])


@register_model(RecordType)
@register_model(ArrayType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        value = _array_value(kind.dimensions) if isinstance(kind, ArrayType) else ADDRESS
        super().__init__(manager, kind, value)


def _field_type(owner: RecordType, name: str) -> Any:
    if (field := owner.record.fields.get(name)) is None:
        return None
    item = RecordType(field.record) if field.record else numba.from_dtype(field.dtype.base)
    return ArrayType(item, len(field.shape)) if field.shape else item


def _item_type(array: ArrayType, index: Any) -> Any:
    if isinstance(index, types.SliceType):
        return array if array.dimensions == 1 and not index.has_step else None
    indices = _indices(index)
    if not all(isinstance(each, types.Integer) for each in indices) or len(indices) > array.dimensions:
        return None
    return array.item if len(indices) == array.dimensions else ArrayType(array.item, 1)


def _indices(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _typed(function: Any, signature: Any) -> None:
    typed(function, lambda *kinds: signature(*kinds) if isinstance(kinds[0], ArrayType) else None)


typed_attributes(RecordType, _field_type)
typed_attributes(
    ArrayType, lambda array, name: types.UniTuple(types.int64, array.dimensions) if name == "shape" else None
)
_typed(len, types.int64)
_typed(operator.getitem, lambda array, index: (item := _item_type(array, index)) and item(array, index))
_typed(
    operator.setitem,
    lambda array, index, _value: (
        types.void(array, index, array.item) if _item_type(array, index) == array.item else None
    ),
)


def array_of(builder: Any, data: Any, *sizes: Any) -> Any:
    value = _array_value(len(sizes))(ir.Undefined)
    for place, part in enumerate([data, *sizes]):
        value = builder.insert_value(value, part, place)
    return value


def mark(builder: Any, access: Any, name: str) -> Any:
    """Tell LLVM that only places of one name can overlap, so that it may keep the others in registers."""
    node = builder.module.add_metadata
    kind = node([name, node(["mapest"]), WHOLE(0)])
    access.set_metadata("tbaa", node([kind, kind, WHOLE(0)]))
    return access


def _load(context: Any, builder: Any, kind: Any, place: Any, name: str) -> Any:
    if isinstance(kind, RecordType):
        return place
    model = context.data_model_manager[kind]
    loaded = builder.load(builder.bitcast(place, model.get_data_type().as_pointer()))
    return model.from_data(builder, mark(builder, loaded, name))


def _store(context: Any, builder: Any, kind: Any, place: Any, name: str, value: Any) -> Any:
    data = context.data_model_manager[kind].as_data(builder, value)
    mark(builder, builder.store(data, builder.bitcast(place, data.type.as_pointer())), name)
    return context.get_dummy_value()


def _field_place(builder: Any, owner: RecordType, address: Any, name: str) -> Any:
    return builder.gep(address, [WHOLE(owner.record.offset_of(name))], inbounds=True)


@lower_getattr_generic(RecordType)  # type: ignore[untyped-decorator]
def get_field(context: Any, builder: Any, owner: RecordType, address: Any, name: str) -> Any:
    kind, place = _field_type(owner, name), _field_place(builder, owner, address, name)
    if isinstance(kind, ArrayType):
        return array_of(builder, place, *(WHOLE(int(size)) for size in owner.record.fields[name].shape))
    return _load(context, builder, kind, place, name)


@lower_setattr_generic(RecordType)  # type: ignore[untyped-decorator]
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> Any:
    owner, given = signature.args
    kind, place = _field_type(owner, name), _field_place(builder, owner, values[0], name)
    return _store(context, builder, kind, place, name, context.cast(builder, values[1], given, kind))


@lower_getattr_generic(ArrayType)  # type: ignore[untyped-decorator]
def _get_shape(_context: Any, builder: Any, kind: ArrayType, array: Any, _name: str) -> Any:
    sizes = ir.ArrayType(WHOLE, kind.dimensions)(ir.Undefined)
    for axis in range(kind.dimensions):
        sizes = builder.insert_value(sizes, builder.extract_value(array, 1 + axis), axis)
    return sizes


@lower_builtin(len, ArrayType)  # type: ignore[untyped-decorator]
def _get_length(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.extract_value(values[0], 1)


def _require(context: Any, builder: Any, one: Any, comparison: str, other: Any) -> None:
    if CHECK_BOUNDS:  # without a sign, a negative number is a huge one
        with builder.if_then(builder.not_(builder.icmp_unsigned(comparison, one, other)), likely=False):
            context.call_conv.return_user_exc(builder, IndexError)


def _move(context: Any, builder: Any, kind: ArrayType, array: Any, items: Any) -> Any:
    item = kind.item
    size = item.record.dtype.itemsize if isinstance(item, RecordType) else np.dtype(item.name).itemsize
    step = ir.ArrayType(ir.IntType(8), size).as_pointer()
    moved = builder.gep(builder.bitcast(builder.extract_value(array, 0), step), [items], inbounds=True)
    return builder.bitcast(moved, ADDRESS)


def place_of_item(context: Any, builder: Any, signature: Any, array: Any, index: Any) -> Any:
    kind, index_type = signature.args[:2]
    several, flat = isinstance(index_type, types.BaseTuple), WHOLE(0)
    for axis in range(kind.dimensions):
        size = builder.extract_value(array, 1 + axis)
        flat = builder.mul(flat, size, flags=["nsw"])
        if axis < len(_indices(index_type)):
            given = builder.extract_value(index, axis) if several else index
            given = context.cast(builder, given, _indices(index_type)[axis], types.int64)
            _require(context, builder, given, "<", size)
            flat = builder.add(flat, given, flags=["nsw"])
    return _move(context, builder, kind, array, flat)


@lower_builtin(operator.getitem, ArrayType, types.Any)  # type: ignore[untyped-decorator]
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (kind, index_type), (array, index), item = signature.args, values, signature.return_type
    length = builder.extract_value(array, kind.dimensions)
    if isinstance(index_type, types.SliceType):
        start, stop = builder.extract_value(index, 0), builder.extract_value(index, 1)
        stop = builder.select(builder.icmp_signed("==", stop, WHOLE(types.int64.maxval)), length, stop)
        _require(context, builder, start, "<=", stop)
        _require(context, builder, stop, "<=", length)
        return array_of(builder, _move(context, builder, kind, array, start), builder.sub(stop, start))
    place = place_of_item(context, builder, signature, array, index)
    if isinstance(item, ArrayType):
        return array_of(builder, place, length)
    return _load(context, builder, item, place, f"items of {item}")


@lower_builtin(operator.setitem, ArrayType, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item, place = signature.args[2], place_of_item(context, builder, signature, *values[:2])
    return _store(context, builder, item, place, f"items of {item}", values[2])
