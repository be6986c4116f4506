"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.extending import intrinsic

from mapest.kernels.linking import CalleeCompiler

# Without Numba's runtime (`_nrt`) an allocation fails to compile, and array views cost no reference counts.
# Of the fast-math flags only fused multiply-add is on: the others would remove the tests for NaN.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

Record = Any
"""One of the records in `layout`, whose fields read as attributes."""
Array = Any
Function = TypeVar("Function", bound=Callable[..., Any])


def _callee(function: Function, inline: bool) -> Function:
    options = {"no_cpython_wrapper": True, "forceinline": inline, "pipeline_class": CalleeCompiler}
    return cast(Function, numba.njit(**options, **OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A function that only other kernels call."""
    return _callee(function, inline=False)


def inlined(function: Function) -> Function:
    """A kernel that is small, or called from one place."""
    return _callee(function, inline=True)


def _view(_typing: Any, table: Any) -> Any:
    """The matrix that a TABLE record points to. Python owns its memory."""
    matrix = types.Array(types.float64, 2, "C")

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        address, rows, columns = (
            context.get_getattr(table, field)(context, builder, table, arguments[0], field)
            for field in ("address", "rows", "columns")
        )
        array, item = context.make_array(matrix)(context, builder), rows.type(8)
        data = builder.inttoptr(address, array.data.type)
        strides = builder.mul(columns, item), item
        context.populate_array(
            array, data=data, shape=(rows, columns), strides=strides, itemsize=item, meminfo=None
        )
        return array._getvalue()

    return matrix(table), build


view = intrinsic(_view)


@inlined
def clip(value: float, low: float, high: float) -> float:
    """NaN stays NaN, so that a failed model is still noticed."""
    return low if value < low else high if value > high else value


@inlined
def finite(value: float) -> bool:
    return value - value == 0.0


@inlined
def has(mask: int, index: int) -> bool:
    return mask >> index & 1 != 0
