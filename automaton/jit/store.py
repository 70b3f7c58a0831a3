"""Keeps compiled kernels on disk as object code.

numba has a cache of its own, but loading numba takes longer than solving a model of 100,000
states. Object code needs only llvmlite to load. A file's name holds hashes of the kernel's source,
its argument types and the processor, so stale code is never found. Where no folder can be written,
kernels are compiled in each process.
"""

import contextlib
import ctypes
import hashlib
import os
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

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


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def folder() -> Path:
    if chosen := os.environ.get("AUTOMATON_CACHE_DIR"):
        return Path(chosen)
    shared = (
        os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    )
    return Path(next(filter(None, shared), os.path.expanduser("~/.cache")), "structural-automaton")


def name_of(function: Callable[..., Any]) -> str:
    files = [Path(function.__code__.co_filename), *sorted(Path(__file__).parent.glob("*.py"))]
    return f"{function.__name__}-{_digest(b''.join(file.read_bytes() for file in files))}"


def holds(name: str) -> bool:
    try:
        return any(entry.startswith(name) for entry in os.listdir(folder()))
    except OSError:
        return False


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def _processor() -> tuple[str, str]:
    try:
        features = _llvm().get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return _llvm().get_host_cpu_name(), features


def _machine() -> Any:
    target, (cpu, features) = _llvm().Target.from_default_triple(), _processor()
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        cpu, features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )


def _path(name: str, call: str) -> Path:
    return (
        folder()
        / f"{name}-{_digest(repr((call, _processor(), _llvm().llvm_version_info)).encode())}"
    )


def save(name: str, call: str, assembly: str, entry: str) -> None:
    scratch = folder() / f".{uuid.uuid4().hex}"
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        module = _llvm().parse_assembly(assembly)
        module.get_function(entry).name = _ENTRY
        symbols = (*module.functions, *module.global_variables)
        needed = [s.name for s in symbols if s.is_declaration and not s.name.startswith("llvm.")]
        content = " ".join(needed).encode() + b"\n" + _machine().emit_object(module)
        try:
            scratch.write_bytes(_digest(content).encode() + content)
            scratch.replace(_path(name, call))
        finally:
            scratch.unlink(missing_ok=True)


def load(name: str, call: str) -> int | None:
    """The address of the stored code, or None if it is absent, damaged or cannot be linked."""
    try:
        data = _path(name, call).read_bytes()
    except OSError:
        return None
    if _digest(data[20:]).encode() != data[:20]:
        return None
    needed, _, code = data[20:].partition(b"\n")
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
