"""A kernel is a function of arrays, numbers and named tuples of them, in the Python of numba.

It may not allocate: the caller passes in all arrays, each contiguous. That spares the counting of
references, which would take most of a short loop's time, and it lets the machine code stand alone.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, get_args

import numpy as np

from automaton.jit import store

Function = TypeVar("Function", bound=Callable[..., Any])

# Python gets through this many steps of a loop while stored code loads, or new code compiles.
_STEPS_TO_LOAD = 30_000
_STEPS_TO_COMPILE = 2_500_000


def helper(function: Function) -> Function:
    """Marks a function that kernels of its module call."""
    function.__dict__["jit_options"] = {}
    return function


def inlined(function: Function) -> Function:
    """Like `helper`, for one that an inner loop calls."""
    function.__dict__["jit_options"] = {"forceinline": True}
    return function


class Kernel:
    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any]) -> None:
        self.interpreted = helper(function)
        returned = function.__annotations__["return"]
        self._results = () if returned is None else get_args(returned) or (returned,)
        self._entries: dict[str, Any] = {}
        self._steps = 0.0

    @cached_property
    def _name(self) -> str:
        return store.name_of(self.interpreted)

    @cached_property
    def _is_stored(self) -> bool:
        return store.holds(self._name)

    def is_ready(self) -> bool:
        """Whether machine code is at hand without compiling."""
        return bool(self._entries) or self._is_stored

    def __call__(self, steps: float, *arguments: Any) -> Any:
        """Run the faster way. `steps` estimates how often the innermost loop turns."""
        self._steps += steps  # many small calls cost as much as one large call
        if self._steps > _STEPS_TO_LOAD and (self._steps > _STEPS_TO_COMPILE or self.is_ready()):
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):
            return self.interpreted(*arguments)

    def compiled(self, *arguments: Any) -> Any:
        words: list[int | float] = []
        call = ", ".join(_flattened(argument, words) for argument in arguments)
        with self._lock:
            if call not in self._entries:
                kinds = [ctypes.c_double if isinstance(w, float) else ctypes.c_int64 for w in words]
                address = self._address(call, [isinstance(word, float) for word in words])
                self._entries[call] = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *kinds)(address)
        results = (ctypes.c_double * 4)()
        self._entries[call](results, *words)  # ctypes releases the GIL
        values = tuple(kind(value) for kind, value in zip(self._results, results, strict=False))
        return values if len(values) > 1 else values[0] if values else None

    def _address(self, call: str, is_float: list[bool]) -> int:
        address = store.load(self._name, call)
        if address is None:
            from automaton import progress
            from automaton.jit.compiler import compile_entry

            progress.report("Compiling, once only", 0)
            entry = compile_entry(self.interpreted, call, is_float, len(self._results))
            store.save(self._name, call, entry.inspect_llvm(), entry.native_name)
            _KEPT_ALIVE.append(entry)
            address = entry.address
        return address


_KEPT_ALIVE: list[Any] = []


def _flattened(value: Any, words: list[int | float]) -> str:
    """Append the value as machine words w0, w1, ...; return the code that rebuilds it."""
    at = len(words)
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous, "a kernel takes contiguous arrays"
        words += [value.ctypes.data, *value.shape]
        shape = "".join(f"w{at + 1 + axis}, " for axis in range(value.ndim))
        return f"array_at(w{at}, ({shape}), np.{value.dtype.type.__name__})"
    if isinstance(value, tuple):
        return f"{type(value).__name__}({', '.join(_flattened(item, words) for item in value)})"
    words.append(float(value) if isinstance(value, float) else int(value))
    if isinstance(value, bool | np.bool_):
        return f"w{at} != 0"
    return f"float(w{at})" if isinstance(value, float) else f"w{at}"
