"""Having Numba translate kernels into LLVM's language. This module alone uses private names of Numba's.

Left to itself, Numba optimises a function and makes its machine code again at every level of calls above it.
Here it only translates each function, and `machine_code` optimises them all at once.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

NUMBA_VERSIONS = (0, 66), (0, 69)  # from the first, and before the second; pyproject.toml has the same
if not NUMBA_VERSIONS[0] <= tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) < NUMBA_VERSIONS[1]:
    _wanted = "numba>={}.{},<{}.{}".format(*NUMBA_VERSIONS[0], *NUMBA_VERSIONS[1])
    raise ImportError(f'mapest does not work with Numba {numba.__version__}; run: pip install "{_wanted}"')

from llvmlite import ir  # noqa: E402
from numba import types  # noqa: E402
from numba.core import compiler, compiler_lock, cpu_options, registry, targetconfig  # noqa: E402
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global  # noqa: E402
from numba.extending import infer, infer_getattr, lower_builtin  # noqa: E402

Typed = Callable[..., Any]
"""From the arguments' types to a signature, or to None if it does not take them."""


def typed(function: Any, signature: Typed) -> None:
    """Tell Numba what a function or an operator gives."""

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function
        metadata = {"target": "cpu"}  # noqa: RUF012 (this has it tried before NumPy's many forms)

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            return signature(*map(types.unliteral, arguments))

    infer_global(function, types.Function(infer(Template)))


def typed_attributes(kind: type, type_of: Callable[[Any, str], Any]) -> None:
    members = {"key": kind, "generic_resolve": staticmethod(type_of)}
    infer_getattr(type("Attributes", (AttributeTemplate,), members))


def teach(function: Any, form: Callable[..., tuple[Any, Any]]) -> None:
    """Let kernels call `function`. From the types, `form` gives the signature and what builds the code."""
    typed(function, lambda *kinds: form(*kinds)[0])
    lower_builtin(function, types.VarArg(types.Any))(lambda *given: form(*given[2].args)[1](*given))


class _Library:
    """Stands in for Numba's own, and only collects the code."""

    recorded_timings = None

    def __init__(self) -> None:
        self.codegen = registry.cpu_target.target_context.codegen()
        self.modules: list[Any] = []
        self.others: list[Any] = []
        self._reload_init: set[Any] = set()

    def create_ir_module(self, name: str) -> Any:
        return self.codegen._create_empty_module(name)

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.others.append(library)

    def texts(self, seen: set[Any]) -> list[str]:
        """Its own code, and that of all it calls."""
        found = list(map(str, self.modules))
        for library in self.others:
            if library not in seen:
                seen.add(library)
                ours = isinstance(library, _Library)
                found += library.texts(seen) if ours else [str(library._get_module_for_linking())]
        return found


@cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...], attribute: str, exact: bool) -> Any:
    flags, library, target = compiler.Flags(), _Library(), registry.cpu_target
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model = False, "numpy"  # without Numba's runtime, an allocation fails to compile
    # Of the fast-math flags only fused multiply-add is on: the others would remove the tests for NaN.
    flags.fastmath = cpu_options.FastMathOptions(False if exact else {"contract"})
    with targetconfig.ConfigStack().enter(flags.copy()):
        contexts = target.typing_context, target.target_context
        result = compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)
    if attribute:
        library.modules[-1].get_global(result.fndesc.llvm_func_name).attributes.add(attribute)
    return result


def _call(context: Any, builder: Any, result: Any, values: Any) -> Any:
    context.add_linking_libs([result.library])
    return context.call_internal(builder, result.fndesc, result.signature, values)


def teach_kernel(function: Callable[..., Any], attribute: str) -> None:
    """Let kernels call a function that is translated like them, and has this attribute of LLVM's."""

    def form(*kinds: Any) -> tuple[Any, Any]:
        result = _translated(function, kinds, attribute, False)
        return result.signature, lambda context, builder, _, values: _call(context, builder, result, values)

    teach(function, form)


def translate(function: Callable[..., Any], kinds: tuple[Any, ...], attribute: str, exact: bool) -> list[str]:
    """A program whose C function `entry` calls `function`. If that gives nothing, `entry` gives whether it
    has raised. An `exact` function rounds after every operation."""
    result, context = _translated(function, kinds, attribute, exact), registry.cpu_target.target_context
    module, gives = result.library.create_ir_module("entry"), result.signature.return_type
    returned = ir.IntType(32) if gives == types.none else context.get_value_type(gives)
    entry = ir.Function(module, ir.FunctionType(returned, list(map(context.get_value_type, kinds))), "entry")
    builder = ir.IRBuilder(entry.append_basic_block())
    status, value = context.call_internal_no_propagate(builder, result.fndesc, result.signature, entry.args)
    builder.ret(builder.zext(status.is_error, returned) if gives == types.none else value)
    with compiler_lock.global_compiler_lock:
        return [str(module), *result.library.texts(set())]


def provide_helpers() -> None:
    """Make known to LLVM the C functions of Numba's that translated code may call."""
    registry.cpu_target.target_context  # noqa: B018
