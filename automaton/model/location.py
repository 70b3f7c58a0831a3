"""Where in the user's file something was declared."""

import linecache
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from types import FrameType

from automaton.errors import ModelError


@dataclass(frozen=True)
class Location:
    file: str
    line: int
    turn: int = field(default=0, compare=False)  # orders what one line declares

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self}: {message}")

    def text(self) -> str:
        return linecache.getline(self.file, self.line)


_turns = count()
_reading: ContextVar[Location | None] = ContextVar("reading", default=None)


def here() -> Location:
    """The line of the user's file that led to this call."""
    location = _reading.get()
    if location is not None:
        return location
    frame: FrameType | None = sys._getframe(1)  # noqa: SLF001
    while frame is not None:
        if not frame.f_globals.get("__name__", "").startswith("automaton."):
            return Location(frame.f_code.co_filename, frame.f_lineno, next(_turns))
        frame = frame.f_back
    return Location("<model>", 0)


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Let a file reader attribute what it declares to a line of the file that it reads."""
    token = _reading.set(location)
    try:
        yield
    finally:
        _reading.reset(token)
