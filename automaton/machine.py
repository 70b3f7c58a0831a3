"""What this machine offers: memory, cores and a just-in-time compiler."""

import contextlib
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

# Loading the compiler costs about as much as interpreting this many loop steps.
INTERPRETED_STEPS = 400_000


@cache
def memory() -> int:
    """Bytes that this process may use: the least of the machine's and the container's."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=8 << 30)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Kernel:
    """A loop that is written once, and runs as Python on small input or compiled on large.

    Small models thus never wait for the compiler, and both ways give the same numbers.
    """

    _lock = threading.Lock()

    def __init__(self, function: Callable[..., Any]) -> None:
        self.interpreted = function
        self._compiled: Callable[..., Any] | None = None
        self._interpreted_steps = 0.0

    def __call__(self, steps: float, *arguments: Any) -> Any:
        """Run on `arguments`; `steps` estimates how often the innermost loop turns."""
        # The sum counts, since many small calls cost as much as one large call.
        self._interpreted_steps += steps
        if self._interpreted_steps > INTERPRETED_STEPS:
            return self.compiled(*arguments)
        with np.errstate(all="ignore"):
            return self.interpreted(*arguments)

    @property
    def compiled(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                self._compiled = jit(self.interpreted)
            return self._compiled


def jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile `function` at its first call, and keep the code on disk where that is possible.

    The function may not allocate: the caller passes in all arrays. That spares the counting of
    references, which would otherwise take most of a short loop's time.
    """
    import numba

    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the home folder can be written
        return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jit`, for a helper of an inner loop."""
    return jit(function, forceinline=True, no_cpython_wrapper=True)
