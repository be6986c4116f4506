"""Calling the plant's compiled equations.

The generated C function takes `(part, point, signal, constant, out, count)`. Part 0 is the dynamics, with a
row of results per state, and part 1 + j is sensor j. The next part has a row per parameter with its
`learn_when`, and the last a row per derived value. The function is passed by address, which keeps the
kernels cacheable.
"""

from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mapest.kernels.model import VARIABLES, Model
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.lowering import ArrayType
from mapest.kernels.runtime.records import Floats, Mask, Scratch

_POINTER = types.CPointer(types.float64)
SIGNATURE = types.void(types.int64, _POINTER, _POINTER, _POINTER, _POINTER, types.int64)
DYNAMICS = 0
POINTS = 2 * VARIABLES + 8


class Points(Scratch):
    """A column for each point at which the equations are evaluated."""

    point: Annotated[Floats, VARIABLES, POINTS]  # a row per variable
    result: Annotated[Floats, VARIABLES, POINTS]


def _call_address(_typing: Any, address: Any, arguments: Any) -> Any:
    """Call with the tuple `arguments`: integers as they are, arrays as pointers to their data."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        passed = []
        for index, kind in enumerate(arguments):
            value = builder.extract_value(values[1], index)
            passed.append(builder.extract_value(value, 0) if isinstance(kind, ArrayType) else value)
        function = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), passed)

    return types.void(address, arguments), build


call_address = intrinsic(_call_address)


@inlined
def evaluate(model: Model, held: Floats, points: Points, part: int, count: int) -> None:
    """Fill `points.result` from the first `count` points. `held` are the inputs, then the last readings."""
    call_address(model.equations, (part, points.point, held, model.constants, points.result, count))


@inlined
def unmet_conditions(model: Model, held: Floats, points: Points) -> Mask:
    """The parameters whose `learn_when` is false at the first point."""
    evaluate(model, held, points, 1 + model.n_sensors, 1)
    unmet = 0
    for i in range(model.n_states, model.n_variables):
        unmet |= (not abs(points.result[i - model.n_states, 0]) > 0.0) << i
    return unmet
