"""Optimising the kernels once, as one program.

Numba optimises a function, and makes its machine code, again at every level of calls above it. That would
triple the time to compile. Here a callee is only handed on, and the entry point optimises everything. This
overrides private methods of Numba's; should it drop one of them, its usual way is taken.
"""

from typing import Any

from llvmlite import binding as llvm
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = ("_optimize_final_module", "_get_module_for_linking", "_ensure_finalized")


def _relink(module: Any, old: Any, new: Any) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage == old and "mapest" in function.name:
            function.linkage = new


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        self._whole = self._final_module.clone()
        _relink(self._whole, Linkage.external, Linkage.linkonce_odr)
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.available_externally)

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._whole


class _EntryLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        # Otherwise its calls would bind to the callees' unoptimised code, which is loaded already.
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.internal)
        if not (hasattr(self._codegen, "_pass_builder") and hasattr(self._codegen, "_tm")):
            super()._optimize_final_module()
            return
        # Most loops run over a few variables. Unrolled, they take longer both to compile and to run.
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class CalleeCompiler(Compiler):  # type: ignore[misc]
    LIBRARY: Any = _CalleeLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if all(hasattr(JITCodeLibrary, hook) for hook in _HOOKS):
            self.state.library = self.LIBRARY(self.state.targetctx.codegen(), "kernel")
            self.state.library.enable_object_caching()


class EntryCompiler(CalleeCompiler):
    LIBRARY = _EntryLibrary
