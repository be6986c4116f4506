"""Making machine code of a translated program, and loading it.

The code is a plain object file for a class of processors. A kernel's needs only the C library and Python's
stable interface, so it can be used on another machine, and with other versions of Python and Numba.
"""

import ctypes
import os
import platform
from functools import cache
from typing import Any

from llvmlite import binding as llvm

# The classes of processor that a wheel has code for, the best first, each with the features that it needs.
X86 = {"x86-64-v3": ("avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "popcnt"), "x86-64": ()}
IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
PROCESSORS = X86 if IS_X86 else {"generic": ()}

# Lets Python call an `entry` that takes one address, and gives that back. ctypes would be much slower.
FOR_PYTHON = """
@problem = private constant [37 x i8] c"an index is out of range in a kernel\\00"
declare i32 @entry(ptr)
declare ptr @PyLong_AsVoidPtr(ptr)
declare void @Py_IncRef(ptr)
declare void @PyErr_SetString(ptr, ptr)
define ptr @for_python(ptr %kind, ptr %number) {
  %address = call ptr @PyLong_AsVoidPtr(ptr %number)
  %status = call i32 @entry(ptr %address)
  %raised = icmp ne i32 %status, 0
  br i1 %raised, label %raise, label %done
raise:
  call void @PyErr_SetString(ptr %kind, ptr @problem)
  ret ptr null
done:
  call void @Py_IncRef(ptr %number)
  ret ptr %number
}
"""
EXPORTED = ("entry", "for_python")
_kept: list[Any] = []  # machine code lives only as long as its owner


def processor() -> str:
    """LLVM's name for the best class that this processor belongs to, unless NUMBA_CPU_NAME gives one."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name
    has = llvm.get_host_cpu_features() if IS_X86 else {}
    return next(name for name, needs in PROCESSORS.items() if all(map(has.get, needs)))


def _machine(name: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target, relocation = llvm.Target.from_triple(llvm.get_process_triple()), "static" if IS_X86 else "default"
    return target.create_target_machine(name, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)


def optimised(texts: list[str], name: str) -> Any:
    machine, program = _machine(name), llvm.parse_assembly("")
    program.triple, program.data_layout = machine.triple, str(machine.target_data)
    modules = [llvm.parse_assembly(text) for text in texts]
    for module in modules:
        module.triple, module.data_layout = program.triple, program.data_layout
        for value in (*module.functions, *module.global_variables):
            if not value.is_declaration and value.linkage.name in ("external", "linkonce_odr"):
                value.linkage = "weak_odr"  # it may come twice, and is kept although nothing calls it yet
        program.link_in(module)
    for value in (*program.functions, *program.global_variables):
        if not value.is_declaration and value.linkage.name in ("weak_odr", "common"):
            value.linkage = "external" if value.name in EXPORTED else "internal"
    # Most loops run over a few variables. Unrolled, they take longer both to compile and to run.
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(program, builder)
    if lost := [
        each.name for each in program.functions if each.is_declaration and each.name.startswith("_ZN")
    ]:
        raise RuntimeError(f"the translation lacks {lost}")  # LLVM would load it, and then crash
    return program


def build(texts: list[str], name: str) -> bytes:
    """The object file of a program, for this class of processor."""
    return bytes(_machine(name).emit_object(optimised(texts, name)))


def load(code: bytes, symbol: str = "entry") -> int:
    """The address of a function in an object file."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(""))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _kept.append((engine, code))
    return int(engine.get_function_address(symbol))


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


METH_O, METH_FASTCALL = 0x08, 0x80
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


@cache
def _definition(code: bytes, symbol: str, flags: int) -> int:
    _kept.append(definition := _MethodDef(b"kernel", load(code, symbol), flags, None))
    return ctypes.addressof(definition)


def for_python(code: bytes) -> Any:
    """The `entry` of a program that was built with FOR_PYTHON, as a function that keeps Python's lock."""
    return _new_function(_definition(code, "for_python", METH_O), IndexError, None)


def as_method(code: bytes, owner: object) -> Any:
    """An `entry` that takes Python's own objects: `owner`, and an array of the arguments with its length."""
    return _new_function(_definition(code, "entry", METH_FASTCALL), owner, None)
