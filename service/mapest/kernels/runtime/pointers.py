"""Reaching memory and functions by their addresses, from within a kernel."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types

from mapest.kernels.runtime.jit import built_by
from mapest.kernels.runtime.lowering import ADDRESS, WHOLE, ArrayType, RecordType, array_of, get_field
from mapest.kernels.runtime.plain import FUNCTIONS, array_at
from mapest.kernels.runtime.records import Floats, Record, Table

Kind = TypeVar("Kind", bound=Record)


def _view(table: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address, *sizes = (get_field(context, builder, table, values[0], name) for name in Table.fields)
        return array_of(builder, builder.inttoptr(address, ADDRESS), *sizes)

    return ArrayType(types.float64, 2)(table), build


@built_by(_view)
def view(table: Table) -> Floats:
    """The matrix that a table points at."""
    return array_at(table.address, float, table.rows * table.columns).reshape(table.rows, table.columns)


def on_stack(record: type[Kind]) -> Callable[[], Kind]:
    """A function that gives a kernel a small record of its own, with no particular content."""

    def build(_context: Any, builder: Any, _signature: Any, _values: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(WHOLE, record.dtype.itemsize // 8 + 1))
        return builder.bitcast(room, ADDRESS)

    return built_by(lambda: (RecordType(record)(), build))(lambda: record(np.zeros(1, record.dtype)))


def at_address(record: type[Kind]) -> Callable[[int], Kind]:
    """A function that gives a kernel the record at an address."""
    form = RecordType(record)(types.int64), _as_pointer
    return built_by(lambda _: form)(lambda address: record(array_at(address, record.dtype, 1)))


def _as_pointer(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.inttoptr(values[-1], ADDRESS)


def _twin_at(like: Any, address: Any) -> Any:
    return like(like, address), _as_pointer


@built_by(_twin_at)
def twin_at(like: Kind, address: int) -> Kind:
    """The record at an address, which is of the same type as another."""
    return type(like)(array_at(address, like.dtype, 1))


def _vector_at(address: Any, length: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return array_of(builder, builder.inttoptr(values[0], ADDRESS), values[1])

    return ArrayType(types.float64, 1)(address, length), build


@built_by(_vector_at)
def vector_at(address: int, length: int) -> Floats:
    return array_at(address, float, length)


def _copy_bytes(*kinds: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [ADDRESS, ADDRESS, WHOLE])
        places = [builder.inttoptr(value, ADDRESS) for value in values[:2]]
        builder.call(memcpy, [*places, values[2], ir.IntType(1)(0)])

    return types.void(*kinds), build


@built_by(_copy_bytes)
def copy_bytes(target: int, source: int, length: int) -> None:
    ctypes.memmove(target, source, length)


def _copy_record(target: Any, source: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        memcpy = builder.module.declare_intrinsic("llvm.memcpy", [ADDRESS, ADDRESS, WHOLE])
        builder.call(memcpy, [*values, WHOLE(target.record.dtype.itemsize), ir.IntType(1)(0)])

    return types.void(target, source), build


@built_by(_copy_record)
def copy_record(target: Kind, source: Kind) -> None:
    """Copy every byte of a small record."""
    ctypes.memmove(target.pointer, source.pointer, target.dtype.itemsize)


def _call_address(address: Any, arguments: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        passed = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(values[1], index)
            passed.append(builder.extract_value(value, 0) if isinstance(kind, ArrayType) else value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.void(address, arguments), build


@built_by(_call_address)
def call_address(address: int, arguments: tuple[Any, ...]) -> None:
    """Call a C function. Arrays go as pointers to their data."""
    FUNCTIONS[address](*(each.reshape(-1) if isinstance(each, np.ndarray) else each for each in arguments))
