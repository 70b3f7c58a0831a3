"""Runs one small job on another core, in a copy of this process that has all loaded already."""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from automaton import machine, progress

T = TypeVar("T")


@contextmanager
def beside(job: Callable[[], T], is_wanted: bool = True) -> Iterator[Callable[[], T]]:
    """Gives the way to its result. Where no copy can be made, or it fails, the job runs here."""
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    if not (is_wanted and is_safe and machine.cores() > 1):
        yield job
        return
    (reading, writing), parent = os.pipe(), os.getpid()

    def end_if_orphaned() -> None:
        if os.getppid() != parent:
            os._exit(1)

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's threads
        child = os.fork()
    if not child:
        try:
            os.close(reading)  # or it would wait for ever on a parent that was killed
            with (
                progress.listening(None),
                progress.watching(end_if_orphaned),
                open(writing, "wb") as pipe,
            ):
                pipe.write(pickle.dumps(job()))
        finally:
            os._exit(0)
    os.close(writing)

    def result() -> T:
        try:
            found: T = pickle.loads(source.read())
        except (EOFError, pickle.UnpicklingError):
            return job()
        return found

    try:
        with open(reading, "rb") as source:
            yield result
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
