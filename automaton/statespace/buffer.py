"""An array that grows without ever existing twice."""

import contextlib
import mmap
import sys
from typing import Any

import numpy as np

_CAN_REMAP = sys.platform == "linux"


class Buffer:
    """Zeros that take no memory until they are written.

    On Linux the kernel moves the pages when the buffer grows, and may use huge ones, which
    spares most page faults. Elsewhere the contents are copied.
    """

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.size = np.dtype(dtype), 0
        self._memory: Any = bytearray()

    def view(self) -> Any:
        """The contents. No view may be alive when the buffer next grows."""
        return np.frombuffer(self._memory, self.dtype, self.size)

    def reserve(self, size: int) -> None:
        if size <= self.size:
            return
        length = size * self.dtype.itemsize
        if not _CAN_REMAP:
            self._memory.extend(bytes(length - len(self._memory)))
        elif self.size:
            self._memory.resize(length)
        else:
            self._memory = mmap.mmap(-1, length, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
            with contextlib.suppress(OSError, AttributeError):
                self._memory.madvise(mmap.MADV_HUGEPAGE)
        self.size = size
