"""Turns numba's output into object code for the store, and links such code into the process.

numba has a cache of its own, but loading numba takes longer than solving a model of 100,000
states. Object code needs only llvmlite to load.
"""

import ctypes
import os
from functools import cache
from typing import Any

from automaton.jit import store

_ENTRY = "kernel_entry"
# What numba's wrapper would call to report an exception. Kernels raise none.
_ERROR_PATH = (
    "Py",
    "_Py",
    "NRT_",
    "numba_gil",
    "numba_unpickle",
    "numba_do_raise",
    "numba_runtime",
)
_engines: list[Any] = []  # the code lives as long as its engine


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _target() -> tuple[str, str, str]:
    """The triple, the processor and its features: this machine's, unless numba is told others."""
    llvm, cpu = _llvm(), os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if cpu == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        if os.environ.get("NUMBA_ENABLE_AVX") == "0":
            features = features.replace("+avx", "-avx")
    return llvm.get_process_triple(), cpu or llvm.get_host_cpu_name(), features


def _machine() -> Any:
    triple, cpu, features = _target()
    target = _llvm().Target.from_triple(triple)
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu, features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )


def _file(name: str, call: str) -> str:
    return f"{name}-{store.digest(repr((call, _target(), _llvm().llvm_version_info)).encode())}"


def built(assembly: str, entry: str) -> bytes:
    """The symbols that the optimised code needs, and on the next line that code."""
    llvm, machine = _llvm(), _machine()
    module = llvm.parse_assembly(assembly)
    module.get_function(entry).name = _ENTRY
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != _ENTRY:
            symbol.linkage = "internal"  # so that what is inlined is dropped
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    symbols = (*module.functions, *module.global_variables)
    needed = [s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")]
    return " ".join(needed).encode() + b"\n" + bytes(machine.emit_object(module))


def save(name: str, call: str, content: bytes) -> None:
    store.write(_file(name, call), content)


def load(name: str, call: str) -> int | None:
    """The address of the stored code, or None if it is absent, damaged or cannot be linked."""
    content = store.read(_file(name, call))
    return None if content is None else linked(content)


def linked(content: bytes) -> int | None:
    needed, _, code = content.partition(b"\n")
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    for symbol in needed.decode().split():
        if not llvm.address_of_symbol(symbol):
            if not symbol.startswith(_ERROR_PATH):
                return None
            fatal = ctypes.cast(ctypes.pythonapi.Py_FatalError, ctypes.c_void_p)
            llvm.add_symbol(symbol, fatal.value)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(_ENTRY) or None
