"""The usual call of `Estimator.step`, from the mapping to the estimate, through Python's interface for C.

In Python, picking the numbers and making the estimate take longer than the filter's step. Every object here
is known by its address, and a failed call gives 0.
"""

import math
from typing import Annotated, Any

from numba import types

from mapest.kernels.runtime.arithmetic import finite
from mapest.kernels.runtime.jit import inlined
from mapest.kernels.runtime.pointers import at_address, view
from mapest.kernels.runtime.records import Record, Table, Wholes

MOST_NAMES = 256


def _c(name: str, gives: Any, *takes: Any) -> Any:
    return types.ExternalFunction(name, gives(*takes))


_O = types.int64
as_address, as_float = _c("PyLong_AsVoidPtr", _O, _O), _c("PyFloat_AsDouble", types.float64, _O)
keep, release = _c("Py_IncRef", types.void, _O), _c("Py_DecRef", types.void, _O)
error_stands, clear_error = _c("PyErr_Occurred", _O), _c("PyErr_Clear", types.void)
get_item, set_item = _c("PyObject_GetItem", _O, _O, _O), _c("PyDict_SetItem", types.int32, _O, _O, _O)
get_field = _c("PyObject_GetAttr", _O, _O, _O)
call, new_object = _c("PyObject_CallObject", _O, _O, _O), _c("PyType_GenericAlloc", _O, _O, _O)
new_dict, new_float = _c("PyDict_New", _O), _c("PyFloat_FromDouble", _O, types.float64)
new_bytes = _c("PyBytes_FromStringAndSize", _O, _O, _O)


class Door(Record):
    """Python has to keep each of these objects alive."""

    sample: Table
    estimate: Table
    none: int
    method: int
    take: int  # the name of the method's function that takes the sample
    arguments: int
    estimate_class: int
    columns: int
    slots: Annotated[Wholes, 3]  # the words in which an estimate holds its columns, numbers and values
    signals: Annotated[Wholes, MOST_NAMES]
    n_names: int
    names: Annotated[Wholes, MOST_NAMES]


class Object(Record):
    words: Annotated[Wholes, 8]


door_at, object_at = at_address(Door), at_address(Object)


@inlined
def has_taken(door: Door, values: int, t: int) -> bool:
    """Fill in the sample, if every signal has a number and t is finite or None."""
    sample = view(door.sample)[0]
    sample[0] = math.nan if t == door.none else as_float(t)
    if t != door.none and (not finite(sample[0]) or error_stands()):
        return False
    for i in range(1, len(sample)):
        item = get_item(values, door.signals[i - 1])
        if not item:
            return False
        sample[i] = as_float(item)
        release(item)
        if sample[i] == -1.0 and error_stands():
            return False
    return True


@inlined
def new_estimate(door: Door) -> Any:
    numbers, values = view(door.estimate), new_dict()
    for i in range(door.n_names if values else 0):
        number = new_float(numbers[i, 0])
        if number:
            set_item(values, door.names[i], number)
            release(number)
    estimate, row = new_object(door.estimate_class, 0), new_bytes(door.estimate.address, 8 * len(numbers))
    if error_stands():  # out of memory
        release(estimate)
        release(row)
        release(values)
        return 0
    keep(door.columns)
    words = object_at(estimate).words
    words[door.slots[0]], words[door.slots[1]], words[door.slots[2]] = door.columns, row, values
    return estimate


def quick_step(pointer: int, given: Wholes, _count: int) -> Any:
    """`given` are the mapping and t. If they are unusual, it does nothing and gives None."""
    door = door_at(as_address(pointer))
    if not has_taken(door, given[0], given[1]):
        clear_error()
        keep(door.none)
        return door.none
    take = get_field(door.method, door.take)
    done = call(take, door.arguments) if take else 0
    release(take)
    release(done)
    return new_estimate(door) if done else 0
