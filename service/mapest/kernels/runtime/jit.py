"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

import mapest.kernels.runtime.lowering  # noqa: F401 (it teaches Numba about records)
from mapest.kernels.runtime.linking import CalleeCompiler, DenseCompiler, ScalarCompiler

# Without Numba's runtime (`_nrt`) an allocation fails to compile.
# Of the fast-math flags only fused multiply-add is on: the others would remove the tests for NaN.
OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

Function = TypeVar("Function", bound=Callable[..., Any])


def _callee(function: Function, inline: bool, compiler: type[CalleeCompiler]) -> Function:
    options = {"no_cpython_wrapper": True, "forceinline": inline, "pipeline_class": compiler}
    dispatcher = numba.njit(**options, **OPTIONS)(function)
    find = dispatcher.get_call_template
    # Numba would compile the function again, with all that it calls, for each constant that is passed to it.
    dispatcher.get_call_template = lambda kinds, keywords: find(
        tuple(map(numba.types.unliteral, kinds)), keywords
    )
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """A function that only other kernels call."""
    return _callee(function, False, ScalarCompiler)


def dense(function: Function) -> Function:
    """A kernel whose loops are long enough to be worth vectorising."""
    return _callee(function, False, DenseCompiler)


def inlined(function: Function) -> Function:
    """A kernel that is small, or called from one place. It becomes part of its caller."""
    return _callee(function, True, CalleeCompiler)


def in_python(function: Function) -> Function:
    """A kernel that calls no other, as a plain function. Python can then apply the very same rule."""
    return cast(Function, cast(Any, function).py_func)
