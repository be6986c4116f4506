"""Machine code for the kernels and for a plant's equations: shipped, cached, or compiled now."""

import ctypes
import gc
import hashlib
import logging
import platform
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, get_type_hints

import numba
import numpy as np

from mapest import kernels, limits
from mapest.kernels.frame.equations import ARGUMENTS
from mapest.kernels.maps.lookup import find_value
from mapest.kernels.model import Model
from mapest.kernels.runtime import machine_code, plain, translator
from mapest.kernels.runtime.door import quick_step
from mapest.kernels.runtime.jit import NO_VECTORS
from mapest.kernels.runtime.lowering import CHECK_BOUNDS, RecordType
from mapest.kernels.runtime.pointers import call_address
from mapest.kernels.runtime.records import Floats, Record
from mapest.methods import cache as disk

log = logging.getLogger(__name__)
_lock = threading.Lock()  # Numba's state and the garbage collector's switch are global
_EQUATIONS = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(ARGUMENTS))
_cached_only = ContextVar("cached_only", default=False)


class NotCached(Exception):
    """Raised within `cached_only` instead of compiling."""


@contextmanager
def cached_only() -> Iterator[None]:
    token = _cached_only.set(True)
    try:
        yield
    finally:
        _cached_only.reset(token)


def _digest(*parts: str) -> str:
    return hashlib.sha256("\0".join((sys.platform, str(CHECK_BOUNDS), *parts)).encode()).hexdigest()[:20]


@cache
def _kernel_digest() -> str:
    sources = [*sorted(Path(kernels.__file__).parent.rglob("*.py")), Path(limits.__file__)]
    return _digest(*(source.read_text(encoding="utf-8") for source in sources))


class Program(NamedTuple):
    name: str
    """It differs whenever the code would."""
    texts: Callable[[], list[str]]
    message: str = ""
    """Announces the wait, if there is going to be one."""

    def file(self, processor: str) -> str:
        return f"{self.name}-{platform.machine()}-{processor}.code"

    def code(self, processor: str | None = None) -> bytes:
        file = self.file(processor := processor or machine_code.processor())
        if code := disk.load(file):
            return code
        if _cached_only.get() and disk.cache_root():
            raise NotCached
        with _lock, disk.claimed(file):
            if code := disk.load(file):  # another has made it meanwhile
                return code
            if self.message:
                log.warning(self.message)
            collecting = gc.isenabled()
            gc.disable()  # compiling makes millions of objects, which collections would walk again and again
            try:
                disk.save(file, code := machine_code.build(self.texts(), processor))
            finally:
                if collecting:
                    gc.enable()
            return code


def kernel_program(function: Callable[..., None]) -> Program:
    kinds = (RecordType(get_type_hints(function)["work"]),)
    return Program(
        f"{function.__name__}-{_kernel_digest()}",
        lambda: [*translator.translate(function, kinds, NO_VECTORS, False), machine_code.FOR_PYTHON],
        "compiling the estimator; this happens once and takes up to a minute",
    )


def finder_program() -> Program:
    kinds = (RecordType(Model), numba.int64, numba.int64, *[numba.float64] * 5)
    name = f"find_value-{_kernel_digest()}"
    return Program(name, lambda: translator.translate(find_value, kinds, NO_VECTORS, False))


def door_program() -> Program:
    kinds = (numba.int64, numba.types.CPointer(numba.int64), numba.int64)
    name = f"quick_step-{_kernel_digest()}"
    return Program(name, lambda: translator.translate(quick_step, kinds, NO_VECTORS, False))


@cache
def _door_code() -> bytes:
    return door_program().code()


def compile_door(pointer: int) -> Any:
    """`quick_step` for the door at this address."""
    return (lambda *_: None) if plain.PLAIN else machine_code.as_method(_door_code(), pointer)


@cache
def compile_kernel(function: Callable[..., None], nogil: bool = False) -> Callable[[int], Any]:
    """`function(work)`, to be called with the workspace's `pointer`. With `nogil`, other threads go on."""
    if plain.PLAIN:
        return plain.entry(function, get_type_hints(function)["work"])
    code = kernel_program(function).code()
    if nogil and not CHECK_BOUNDS:
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(machine_code.load(code))
    kernel: Callable[[int], None] = machine_code.for_python(code)
    return kernel


@cache
def compile_finder() -> int:
    """Address of the C function with which the equations look maps up."""
    return plain.address_of(find_value) if plain.PLAIN else machine_code.load(finder_program().code())


@cache
def compile_equations(source: str) -> int:
    """Address of the C function made from a plant's generated source."""
    name = f"mapest_plant_{_digest(source, _kernel_digest(), numba.__version__)}"

    def equations() -> Any:
        module = sys.modules[name] = ModuleType(name)  # Numba looks it up by name
        exec(compile(source, name, "exec"), module.__dict__)
        return module.equations

    if plain.PLAIN:
        return plain.address_of(equations())
    program = Program(
        name,
        lambda: translator.translate(equations(), ARGUMENTS, "", True),
        "compiling the plant's equations",
    )
    translator.provide_helpers()
    return machine_code.load(program.code())


def call_equations(address: int, *arguments: int | Floats | Record) -> None:
    """Call a generated function from Python, with the arguments that a kernel would give it."""
    if plain.PLAIN:
        call_address(address, arguments)
    else:
        arguments = tuple(each.pointer if isinstance(each, Record) else each for each in arguments)
        _EQUATIONS(address)(
            *(each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        )
