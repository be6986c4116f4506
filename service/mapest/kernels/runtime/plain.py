"""Running kernels as plain Python, with NUMBA_DISABLE_JIT=1, so that a debugger can step through them."""

import ctypes
import math
import os
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

PLAIN = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"
FUNCTIONS: dict[int, Callable[..., Any]] = {}
"""What stands in for compiled functions, by their addresses."""
# Like machine code, and unlike `math`, these give NaN or infinity where they have no result.
_AS_NUMPY = ("sqrt", "exp", "expm1", "log", "log10", "log1p", "sin", "cos", "tan", "sinh", "cosh", "pow")
MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in (*_AS_NUMPY, "asin", "acos")})


def array_at(address: int, kind: Any, count: int) -> NDArray[Any]:
    return np.frombuffer((ctypes.c_char * (np.dtype(kind).itemsize * count)).from_address(address), kind)


def address_of(function: Callable[..., Any]) -> int:
    function.__globals__["math"], FUNCTIONS[id(function)] = MATH, function
    return id(function)


def entry(function: Callable[[Any], None], record: Any) -> Callable[[int], None]:
    """Like a compiled kernel, it takes the address of its record."""
    for name, module in list(sys.modules.items()):
        if name.startswith("mapest.kernels.") and name != __name__ and "math" in vars(module):
            vars(module)["math"] = MATH

    def call(address: int) -> None:
        with np.errstate(all="ignore"):
            function(record(array_at(address, record.dtype, 1)))

    return call
