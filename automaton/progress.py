"""Long computations report here; whoever runs them may listen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


def report(task: str, done: float, total: float | None = None) -> None:
    if (check := _watcher.get()) is not None:
        check()
    listener = _listener.get()
    if listener is not None:
        listener(task, done, total)


def listen(listener: Listener) -> None:
    """Listen for the rest of this thread's life."""
    _listener.set(listener)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def watching(check: Callable[[], None] | None) -> Iterator[None]:
    """It is called at each report, and may end the computation by raising."""
    token = _watcher.set(check)
    try:
        yield
    finally:
        _watcher.reset(token)
