"""A kernel is a function of arrays, numbers and named tuples of them, in the Python of numba.

It may not allocate: the caller passes in all arrays, each contiguous. That spares the counting of
references, which would take most of a short loop's time, and it lets the machine code stand alone.
Where it cannot be compiled it runs as Python at any size, and must give the same result.
"""

import ctypes
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar, get_args

import numpy as np

from automaton import progress
from automaton.errors import notify
from automaton.jit import keys, object_code, store

Function = TypeVar("Function", bound=Callable[..., Any])

# Python gets through this many steps of a loop while stored code loads, or new code compiles.
_STEPS_TO_LOAD = 30_000
_STEPS_TO_COMPILE = 2_500_000


def helper(function: Function) -> Function:
    """Marks a function that kernels call."""
    function.__dict__["jit_options"] = {}
    return function


def inlined(function: Function) -> Function:
    """Like `helper`, for one that an inner loop calls."""
    function.__dict__["jit_options"] = {"forceinline": True}
    return function


def apart(function: Function) -> Function:
    """Like `helper`, for one that is long to compile and long to run: another core compiles it, and
    it is never inlined. It returns an int, a float or None, and calls no other such helper."""
    function.__dict__["jit_options"] = {"apart": True}
    return function


def by_reference(kind: Function) -> Function:
    """Marks a named tuple that many helpers pass on. They can then only read its fields by name."""
    kind.is_by_reference = True  # type: ignore[attr-defined]
    return kind


def fetch_add(counters: Any, at: int, amount: int) -> int:
    """Adds to an int64, and gives what it was. In machine code this is atomic, and no read or write
    moves across it. In Python it is for one thread."""
    counters[at] += amount
    return int(counters[at] - amount)


class Kernel:
    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any]) -> None:
        self.interpreted = helper(function)
        returned = function.__annotations__["return"]
        self._results = () if returned is None else get_args(returned) or (returned,)
        self._entries: dict[str, Any] = {}  # by the call; None where compiling failed
        self._steps = 0.0

    @cached_property
    def _is_stored(self) -> bool:
        return store.holds(keys.name_of(self.interpreted))

    def is_loaded(self) -> bool:
        return any(self._entries.values())

    def is_ready(self) -> bool:
        """Whether machine code is at hand without compiling."""
        return self.is_loaded() or self._is_stored

    def failed_to_compile(self) -> bool:
        return None in self._entries.values()

    def __call__(self, steps: float, *arguments: Any) -> Any:
        """Run the faster way. `steps` estimates how often the innermost loop turns."""
        self._steps += steps  # many small calls cost as much as one large call
        if self._steps > _STEPS_TO_LOAD and (self._steps > _STEPS_TO_COMPILE or self.is_ready()):
            return self.compiled(*arguments)
        return self._in_python(*arguments)

    def _in_python(self, *arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.interpreted(*arguments)

    def compiled(self, *arguments: Any) -> Any:
        """Run as machine code, if that can be had at all."""
        words: list[int | float] = []
        call = ", ".join(_flattened(argument, words) for argument in arguments)
        with self._lock:
            if call not in self._entries:
                self._entries[call] = self._entry(call, [isinstance(w, float) for w in words])
        if self._entries[call] is None:
            return self._in_python(*arguments)
        results = (ctypes.c_double * 4)()
        self._entries[call](results, *words)  # ctypes releases the GIL
        values = tuple(kind(value) for kind, value in zip(self._results, results, strict=False))
        return values if len(values) > 1 else values[0] if values else None

    def _entry(self, call: str, is_float: list[bool]) -> Any:
        name, address = keys.name_of(self.interpreted), None
        with suppress(Exception):  # if llvmlite is at fault, compiling will say so
            address = object_code.load(name, call)
        if not address:
            began = time.perf_counter()
            address = self._compile(name, call, is_float)
            _COMPILING.append(time.perf_counter() - began)
        kinds = [ctypes.c_double if real else ctypes.c_int64 for real in is_float]
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p, *kinds)(address) if address else None

    def _compile(self, name: str, call: str, is_float: list[bool]) -> int | None:
        progress.report("Compiling, once only", 0)
        try:
            from automaton.jit.compiler import compile_entry

            code = compile_entry(self.interpreted, call, is_float, len(self._results))
            if not (address := object_code.linked(code)):
                raise RuntimeError("the code cannot be linked")
        except Exception as error:  # of any kind: the compiler leans on numba's internals
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            _notify_once(
                f"numba cannot compile ({cause:.200})\n  The loops run as Python. The results are "
                "the same, but a large model can take hundreds of times as long."
            )
            return None
        try:
            object_code.save(name, call, code)
        except store.UnsafeFolder as error:
            _notify_once(
                f"compiled loops are not kept, since {error}\n  Each run compiles them again. "
                "Set AUTOMATON_CACHE_DIR to a folder that only you can write."
            )
        except Exception:  # such as a full or read-only disk; the code in memory serves
            pass
        return address


_SAID: set[str] = set()
_COMPILING: list[float] = []  # seconds


def working_clock() -> float:
    """Seconds, without those spent compiling: the first run must get as far as later ones."""
    return time.perf_counter() - sum(_COMPILING)


def _notify_once(message: str) -> None:
    if message not in _SAID:
        _SAID.add(message)
        notify(message)


def _flattened(value: Any, words: list[int | float]) -> str:
    """Append the value as machine words w0, w1, ...; return the code that rebuilds it."""
    at = len(words)
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous, "a kernel takes contiguous arrays"
        words += [value.ctypes.data, *value.shape]
        shape = "".join(f"w{at + 1 + axis}, " for axis in range(value.ndim))
        return f"array_at(w{at}, ({shape}), np.{value.dtype.type.__name__})"
    if isinstance(value, tuple):
        made = f"{type(value).__name__}({', '.join(_flattened(item, words) for item in value)})"
        return f"reference_to({made})" if hasattr(value, "is_by_reference") else made
    words.append(float(value) if isinstance(value, float) else int(value))
    if isinstance(value, bool | np.bool_):
        return f"w{at} != 0"
    return f"float(w{at})" if isinstance(value, float) else f"w{at}"
