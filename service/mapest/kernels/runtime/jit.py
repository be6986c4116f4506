"""Marking the functions that kernels call. Each stays a plain function, which Python can call too."""

from collections.abc import Callable
from typing import Any, TypeVar

import mapest.kernels.runtime.lowering  # noqa: F401 (it teaches Numba about records)
from mapest.kernels.runtime.translator import teach, teach_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
# Most loops run over a few variables. Vectorised, they take longer both to compile and to run.
NO_VECTORS = "noimplicitfloat"


def kernel(function: Function) -> Function:
    teach_kernel(function, NO_VECTORS)
    return function


def dense(function: Function) -> Function:
    """A kernel whose loops are long enough to be worth vectorising, so it stays out of its caller."""
    teach_kernel(function, "noinline")
    return function


def inlined(function: Function) -> Function:
    """A kernel that is small, or called from one place. It becomes part of its caller."""
    teach_kernel(function, "alwaysinline")
    return function


def built_by(form: Callable[..., tuple[Any, Any]]) -> Callable[[Function], Function]:
    """For what cannot be translated: `form` builds the machine code, and the function serves plain Python."""

    def decorate(function: Function) -> Function:
        teach(function, form)
        return function

    return decorate
