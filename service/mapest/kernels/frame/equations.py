"""Calling the plant's compiled equations.

The generated C function evaluates one *part* of the plant at several points. Part 0 is the dynamics, with a
row of results per state. Part 1 + j is sensor j, with its noise in a second row if that is an expression.
The parts after the sensors' are named below. The function is passed by address, which keeps the kernels
cacheable.

A point holds a steady map's value. For any other map it holds only the offset, and the equations call back
to look the map up.
"""

from typing import Annotated, Any

from llvmlite import ir
from numba import types

from mapest.kernels.model import VARIABLES, Model
from mapest.kernels.runtime.jit import built_by, inlined
from mapest.kernels.runtime.plain import FUNCTIONS
from mapest.kernels.runtime.pointers import call_address
from mapest.kernels.runtime.records import Floats, Mask, Scratch

_POINTER = types.CPointer(types.float64)
ARGUMENTS = (types.int64, *[_POINTER] * 4, *[types.int64] * 4)
DYNAMICS = 0
# These have a row for each parameter's `learn_when` and then each sensor's `use_when`, for each derived
# value, and for each state's start. From AXES on there is a part per map, with a row per axis. Add the number
# of sensors to each.
CONDITIONS, DERIVED_VALUES, STARTS, AXES = range(1, 5)
POINTS = 2 * VARIABLES + 8


class Points(Scratch):
    """A column for each point at which the equations are evaluated."""

    point: Annotated[Floats, VARIABLES, POINTS]  # a row per variable
    result: Annotated[Floats, VARIABLES, POINTS]


def _look_up(*_kinds: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), values[1:])

    return types.float64(*[types.int64] * 4, *[types.float64] * 5), build


@built_by(_look_up)
def look_up(finder: int, model: Any, z: Any, m: int, *offset_and_point: float) -> Any:
    """For the generated code: call `maps.lookup.find_value`, whose address is `finder`."""
    return FUNCTIONS[finder](model, z.ctypes.data, m, *offset_and_point)


@inlined
def evaluate(model: Model, held: Floats, z: Floats, points: Points, part: int, count: int) -> None:
    """Fill `points.result` from the first `count` points. `held` are the signals, and z the maps."""
    arguments = part, points.point, held, model.constants, points.result, count, model.finder, model, z
    call_address(model.equations, arguments)


@inlined
def evaluate_passage(model: Model, inputs: Floats, signal: int, out: Floats) -> None:
    """Put into `out[0]` the `delay` of a signal, which counts through the inputs and then the sensors."""
    # It uses no variable and no learned map, so any array will do for the point and for z.
    call_address(model.passages, (signal, out, inputs, model.constants, out, 1, model.finder, model, out))


@inlined
def evaluate_derived(
    model: Model, held: Floats, z: Floats, point: Floats, out: Floats, d: int, count: int
) -> None:
    """Like `evaluate`, for output or feedforward d."""
    call_address(model.derive, (d, point, held, model.constants, out, count, model.finder, model, z))


@inlined
def unmet_conditions(model: Model, held: Floats, z: Floats, points: Points) -> Mask:
    """The parameters whose `learn_when` is false at the first point."""
    evaluate(model, held, z, points, CONDITIONS + model.n_sensors, 1)
    unmet = 0
    for i in range(model.n_states, model.n_variables):
        unmet |= (not abs(points.result[i - model.n_states, 0]) > 0.0) << i
    return unmet


@inlined
def unused_sensors(model: Model, points: Points) -> Mask:
    """After `unmet_conditions`: the sensors whose `use_when` is false."""
    unused = 0
    for j in range(model.n_sensors):
        unused |= (not abs(points.result[model.n_variables - model.n_states + j, 0]) > 0.0) << j
    return unused
