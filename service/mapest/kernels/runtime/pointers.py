"""Reaching memory by its address, from within a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mapest.kernels.runtime.lowering import ADDRESS, WHOLE, ArrayType, RecordType, array_of, get_field
from mapest.kernels.runtime.records import Floats, Record, Table


def _view(_typing: Any, table: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address, *sizes = (get_field(context, builder, table, values[0], name) for name in Table.fields)
        return array_of(builder, builder.inttoptr(address, ADDRESS), *sizes)

    return ArrayType(types.float64, 2)(table), build


view = cast(Callable[[Table], Floats], intrinsic(_view))
"""In a kernel, the matrix that a table points at."""


Kind = TypeVar("Kind", bound=Record)


def on_stack(record: type[Kind]) -> Callable[[], Kind]:
    """A function that gives a kernel a small record of its own, with no particular content."""

    def typed(_typing: Any) -> Any:
        def build(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
            with builder.goto_entry_block():
                room = builder.alloca(ir.ArrayType(WHOLE, record.dtype.itemsize // 8 + 1))
            return builder.bitcast(room, ADDRESS)

        return RecordType(record)(), build

    return cast(Callable[[], Kind], intrinsic(typed))


def _twin_at(_typing: Any, like: Any, address: Any) -> Any:
    return like(like, address), lambda _context, builder, _signature, values: builder.inttoptr(
        values[1], ADDRESS
    )


def _vector_at(_typing: Any, address: Any, length: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return array_of(builder, builder.inttoptr(values[0], ADDRESS), values[1])

    return ArrayType(types.float64, 1)(address, length), build


def _copy_bytes(_typing: Any, target: Any, source: Any, length: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        cgutils.raw_memcpy(builder, *(builder.inttoptr(value, ADDRESS) for value in values[:2]), values[2], 1)

    return types.void(target, source, length), build


twin_at = cast(Callable[[Kind, int], Kind], intrinsic(_twin_at))
"""The record at an address, which is of the same type as another."""
vector_at = cast(Callable[[int, int], Floats], intrinsic(_vector_at))
copy_bytes = cast(Callable[[int, int, int], None], intrinsic(_copy_bytes))
