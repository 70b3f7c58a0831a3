"""A Dask cluster as an executor, and a watch over it.

Dask itself gives a lost worker's tasks to the others. But with no worker left, or with a scheduler
that has fallen silent, its futures stay pending for ever.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from automaton.errors import UsageError, notify

_PATIENCE = 20  # seconds, for a scheduler to answer and for a worker to come


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler."""
    client = _connect(address)
    try:
        watch = _Watch(client, expects_workers=True)
        while not (reason := watch()) and not watch.has_seen_workers:
            time.sleep(0.1)
        if reason:
            raise UsageError(reason)
        yield client.get_executor(pure=False)
    finally:
        with suppress(Exception):  # a lost scheduler must not cost the finished rows
            client.close(timeout=2)


def chosen_pool(
    executor: Executor | None, scheduler: str | None
) -> AbstractContextManager[Executor | None]:
    """What a study's `executor` and `scheduler` arguments ask for; None for this machine."""
    return cluster(scheduler) if scheduler else nullcontext(executor)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask\n  Install this package with its extra [dask]."
        ) from None
    client: Future[Any] = Future()

    def attempt() -> None:
        try:
            client.set_result(Client(address, timeout=_PATIENCE, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    # Dask's own timeout does not cover a port that takes the connection and then says nothing.
    threading.Thread(target=attempt, daemon=True).start()
    try:
        return client.result(timeout=1.5 * _PATIENCE)
    except Exception as error:
        raise UsageError(f"cannot reach a Dask scheduler at {address}") from error


def watch_over(pool: Executor) -> Callable[[], str | None]:
    """A function to call while nothing finishes. It says why nothing will, or gives None."""
    dask = sys.modules.get("distributed.cfexecutor")
    client = (
        getattr(pool, "_client", None) if dask and isinstance(pool, dask.ClientExecutor) else None
    )
    return _Watch(client, expects_workers=False) if client else lambda: None


class _Watch:
    def __init__(self, client: Any, expects_workers: bool) -> None:
        """A user's own cluster may start its first worker only when there is work, and slowly."""
        self._client, self._expects_workers = client, expects_workers
        self._name = f"the Dask scheduler at {getattr(client.scheduler, 'address', 'its address')}"
        self._empty_since: float | None = None
        self._has_warned = False
        self.has_seen_workers = False
        self()

    def __call__(self) -> str | None:
        try:
            workers = self._client.nthreads(callback_timeout=_PATIENCE)
        except Exception:
            return f"{self._name} does not answer"
        if workers:
            self.has_seen_workers, self._empty_since = True, None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
        elif time.monotonic() - self._empty_since > _PATIENCE:
            if self.has_seen_workers:
                return f"{self._name} has lost its last worker, and none came in {_PATIENCE} s"
            if self._expects_workers:
                return f"{self._name} has no workers"
            if not self._has_warned:
                self._has_warned = True
                notify(f"{self._name} has no workers yet; waiting for one")
        return None
