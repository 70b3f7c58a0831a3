"""Turns numba's output into object code for the store, and links such code into the process.

numba has a cache of its own, but loading numba takes longer than solving a model of 100,000
states. Object code needs only llvmlite to load.
"""

import ctypes
import os
from functools import cache
from typing import Any, NamedTuple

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


class Piece(NamedTuple):
    """Object code, the one symbol that it offers, and those that it needs."""

    code: bytes
    symbol: str
    needed: list[str]


def built(assembly: str, function: str, symbol: str = _ENTRY) -> Piece:
    llvm, machine = _llvm(), _machine()
    module = llvm.parse_assembly(assembly)
    module.get_function(function).name = symbol
    for own in (*module.functions, *module.global_variables):
        if not own.is_declaration:  # what is internal is dropped once it is inlined
            own.linkage = "external" if own.name == symbol else "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    symbols = (*module.functions, *module.global_variables)
    needed = [s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")]
    return Piece(bytes(machine.emit_object(module)), symbol, needed)


def packed(pieces: list[Piece]) -> bytes:
    """A line with the symbols that they need from outside, one with their sizes, and their code."""
    needed = {name for piece in pieces for name in piece.needed} - {x.symbol for x in pieces}
    lines = " ".join(sorted(needed)), " ".join(str(len(piece.code)) for piece in pieces), ""
    return "\n".join(lines).encode() + b"".join(piece.code for piece in pieces)


def save(name: str, call: str, content: bytes) -> None:
    store.write(_file(name, call), content)


def load(name: str, call: str) -> int | None:
    """The address of the stored code, or None if it is absent, damaged or cannot be linked."""
    content = store.read(_file(name, call))
    return None if content is None else linked(content)


def linked(content: bytes) -> int | None:
    needed, sizes, code = content.split(b"\n", 2)
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    for symbol in needed.decode().split():
        if not llvm.address_of_symbol(symbol):
            if not symbol.startswith(_ERROR_PATH):
                return None
            fatal = ctypes.cast(ctypes.pythonapi.Py_FatalError, ctypes.c_void_p)
            llvm.add_symbol(symbol, fatal.value)
    for size in map(int, sizes.split()):
        engine.add_object_file(llvm.ObjectFileRef.from_data(code[:size]))
        code = code[size:]
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(_ENTRY) or None
