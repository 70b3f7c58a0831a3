"""Where a sweep's points run: threads, processes, a Dask cluster, or any executor."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from automaton import machine, progress
from automaton.errors import UsageError

_THREADS_FROM = 200_000  # arcs; on such graphs the time goes to loops that release the GIL
_BYTES_PER_ARC = 200  # for one solve, generously
_SECONDS_TO_START = {"threads": 0.2, "processes": 5.0}  # the work left must be worth it
_SECONDS_PER_TASK = 0.25
_PATIENCE = 20  # seconds, for a scheduler and its first worker


def local_pool(
    seconds_each: float, left: int, arcs: int
) -> AbstractContextManager[Executor] | None:
    """A pool on this machine's cores, if one would pay."""
    kind = "threads" if arcs >= _THREADS_FROM else "processes"
    if seconds_each * left < _SECONDS_TO_START[kind]:
        return None
    count = min(machine.cores(), left, machine.memory() // (_BYTES_PER_ARC * arcs + (400 << 20)))
    if count < 2:
        return None
    return _threads(count) if kind == "threads" else _processes(count)


@contextmanager
def _threads(count: int) -> Iterator[Executor]:
    from threadpoolctl import threadpool_limits

    stopping = threading.Event()

    def heed(*_: object) -> None:
        if stopping.is_set():  # a thread cannot be killed, but it reports its progress often
            raise KeyboardInterrupt

    pool = ThreadPoolExecutor(count, initializer=progress.listen, initargs=(heed,))
    with threadpool_limits(1), pool:  # the points already fill the cores
        try:
            yield pool
        finally:
            stopping.set()


def _ignore_interrupts() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends the workers


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    # Unlike the standard pool, loky's does not run the user's script again in each worker.
    import loky

    single = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    pool = loky.ProcessPoolExecutor(count, initializer=_ignore_interrupts, env=single)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """The workers of a Dask scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--scheduler needs Dask\n  Install this package with its extra [dask]."
        ) from None
    try:
        client = Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError):
        raise UsageError(f"cannot reach a Dask scheduler at {address}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise UsageError(f"the Dask scheduler at {address} has no workers") from None
        yield client.get_executor(pure=False)


def map_surviving(
    pool: Executor,
    work: Callable[[list[Any]], list[Any]],
    tasks: Mapping[int, Any],
    seconds_each: float | None,
) -> Iterator[tuple[int, Any]]:
    """Each task's result, once, as it comes; or the exception, if its worker was lost twice."""
    keys = list(tasks)
    size = len(keys) // 64 if seconds_each is None else _SECONDS_PER_TASK / seconds_each
    size = max(1, int(min(size, len(keys) / 8)))
    waiting = [(keys[i : i + size], True) for i in range(0, len(keys), size)][::-1]
    running: dict[Future[list[Any]], tuple[list[int], bool]] = {}
    try:
        while waiting or running:
            while waiting:
                chunk, may_retry = waiting.pop()
                try:
                    running[pool.submit(work, [tasks[key] for key in chunk])] = chunk, may_retry
                except RuntimeError as error:  # the pool is broken or shut down
                    yield from ((key, error) for key in chunk)
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                chunk, may_retry = running.pop(future)
                try:
                    results = future.result()
                except Exception as error:
                    results = [] if may_retry else [error] * len(chunk)
                    waiting += [([key], False) for key in chunk if may_retry]
                yield from zip(chunk, results, strict=False)
    finally:
        for future in running:
            future.cancel()
