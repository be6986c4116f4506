"""Calling the plant's compiled equations.

The generated C function takes `(part, point, signal, constant, out, count)`. Part 0 is the dynamics, with a
row of results per state; part 1 + j is sensor j; the next has a row per parameter with its
`learn_when`, and the last a row per derived value. It is passed by address, which
keeps the kernels cacheable.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mapest.kernels.jit import Record, inlined

_POINTER = types.CPointer(types.float64)
SIGNATURE = types.void(types.int64, _POINTER, _POINTER, _POINTER, _POINTER, types.int64)
DYNAMICS = 0


def _call_address(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call with the tuple `arguments`: integers as they are, arrays as pointers to their data."""

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        passed = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(values[1], index)
            is_array = isinstance(kind, types.Array)
            passed.append(context.make_array(kind)(context, builder, value).data if is_array else value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.void(address, arguments), build


call_address = intrinsic(_call_address)


@inlined
def evaluate(w: Record, part: int, count: int) -> None:
    """Fill `w.result` from the first `count` columns of `w.point`."""
    call_address(w.equations, (part, w.point[0], w.signal[:], w.constant[:], w.result[0], count))
