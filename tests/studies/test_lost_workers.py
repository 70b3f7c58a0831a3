"""When workers or the scheduler die, a sweep keeps its rows, and goes on or says why not."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

from automaton import (
    AutomatonWarning,
    Model,
    Parameter,
    Rule,
    UsageError,
    Variable,
    progress,
    sweep,
)
from automaton.workers import pools
from tests.support import MODELS, close

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

RATES = np.arange(1.0, 129.0)


def unit():
    """Its MTTF is 1/L."""
    up = Variable("up", 1)
    rules = [Rule("fails", when=up == 1, rate=Parameter("L", 1.0), then={up: 0})]
    return Model("unit", state=[up], rules=rules, fails_when=up == 0)


def after(rows, act):
    """Acts once, when that many rows are finished."""
    return progress.listening(lambda task, done, _: (task, done) == ("Sweeping", rows) and act())


def assert_kept_and_explained(table, reason):
    finished = table["error"].isna()
    assert list(table["L"]) == list(RATES)
    assert 5 <= finished.sum() < len(RATES)
    assert list(table["mttf"][finished]) == close(list(1 / RATES[finished]))
    assert table["mttf"][~finished].isna().all()
    assert table["error"][~finished].str.contains(reason).all()


@pytest.mark.slow
def test_a_killed_local_worker_costs_no_row(monkeypatch):
    pool = pools._Processes(2)
    monkeypatch.setattr(pools, "local_pool", lambda each, *_: pool if each else None)
    started = []

    def kill_all():
        started.extend(pid for own in list(pool._pools.values()) for pid in own._processes)
        for pid in started:
            os.kill(pid, signal.SIGKILL)

    with after(5, kill_all):
        table = sweep(unit(), {"L": RATES})
    assert started
    assert list(table.columns) == ["L", "mttf"]
    assert list(table["mttf"]) == close(list(1 / RATES))


@pytest.mark.slow
def test_a_point_that_always_kills_its_worker_fails_alone():
    def squares(numbers):
        if 13 in numbers:
            os.kill(os.getpid(), signal.SIGKILL)
        return [n * n for n in numbers]

    with pools._Processes(2) as pool:
        found = dict(pools.map_surviving(pool, squares, {n: n for n in range(40)}, 1e-3))
    assert "worker process died with SIGKILL" in str(found.pop(13))
    assert found == {n: n * n for n in range(40) if n != 13}


@pytest.mark.slow
def test_workers_that_always_fail_are_given_up():
    def fail(_):
        raise MemoryError

    class Slow(ThreadPoolExecutor):
        def submit(self, work, chunk):  # the second try of each point after the 30th never ends
            tries.append(chunk)
            return (
                Future()
                if tries.count(chunk) > 1 and chunk[0] > 30
                else super().submit(work, chunk)
            )

    tries = []
    with Slow(1) as pool, pytest.warns(AutomatonWarning, match="20 points in a row"):
        found = dict(pools.map_surviving(pool, fail, {n: n for n in range(50)}, None))
    assert sorted(found) == list(range(50))
    assert "not computed" in str(found[49])


@pytest.mark.slow
def test_a_users_broken_executor_is_named():
    def kill():
        os.kill(next(iter(pool._processes)), signal.SIGKILL)

    pool = ProcessPoolExecutor(1, get_context("spawn"))
    with pool, after(5, kill), pytest.warns(AutomatonWarning, match="stopped with|points failed"):
        table = sweep(unit(), {"L": RATES}, executor=pool)
    assert_kept_and_explained(table, "executor given has died")


class Cluster:
    """A real scheduler and its workers, as processes on loopback."""

    def __init__(self, folder):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        self.address, self._folder, self.processes = f"tcp://127.0.0.1:{port}", folder, []
        self.scheduler = self._start("scheduler", "--port", str(port))

    def _start(self, *command):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        call = [sys.executable, "-m", "dask", *command, *local]
        self.processes.append(subprocess.Popen(call, cwd=self._folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self):
        return self._start("worker", self.address, "--nthreads", "1", "--no-nanny")

    def client(self, workers):
        import distributed

        client = distributed.Client(self.address, timeout=60, set_as_default=False)
        if workers:
            client.wait_for_workers(workers, timeout=60)
        return client


@pytest.fixture
def dask(tmp_path):
    pytest.importorskip("distributed")
    cluster = Cluster(tmp_path)
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


@pytest.fixture
def strike(monkeypatch):
    """Signals a process after five rows. Nothing will answer from then on, so waits are cut."""

    def send(process, blow):
        process.send_signal(blow)
        monkeypatch.setattr("automaton.workers.cluster._PATIENCE", 1)

    return lambda process, blow=signal.SIGKILL: after(5, lambda: send(process, blow))


@pytest.mark.slow
def test_dask_loses_its_last_worker(dask, strike, cli):
    worker = dask.add_worker()
    with dask.client(1) as client, strike(worker), pytest.warns(AutomatonWarning):
        table = sweep(unit(), {"L": RATES}, executor=client.get_executor(pure=False))
    assert_kept_and_explained(table, "has lost its last worker")
    status, out, err = cli("sweep", MODELS / "tmr.py", "--vary", "C=1", "--scheduler", dask.address)
    assert (status, out, "has no workers" in err) == (2, "", True)


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGSTOP"], ids=["dies", "falls silent"])
@pytest.mark.slow
def test_the_dask_scheduler_goes_away(dask, strike, blow):
    dask.add_worker()
    dask.client(1).close()
    with strike(dask.scheduler, getattr(signal, blow)), pytest.warns(AutomatonWarning):
        table = sweep(unit(), {"L": RATES}, scheduler=dask.address)
    assert_kept_and_explained(table, "does not answer")
    with pytest.raises(UsageError, match="cannot reach"):
        sweep(unit(), {"L": RATES}, scheduler=dask.address)
