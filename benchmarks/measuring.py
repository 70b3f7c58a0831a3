"""Runs a whole process, and notes its time, its peak memory and what it printed."""

import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str
    finished: bool  # in time, and without an error


def run(
    command: Sequence[object], limit: float, environment: Mapping[str, str] | None = None
) -> Run:
    with tempfile.TemporaryFile("w+") as output:
        began = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL, env=environment
        )
        timer = threading.Timer(limit, os.kill, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        timer.cancel()
        process.returncode = status
        output.seek(0)
        return Run(seconds, usage.ru_maxrss / 1024, output.read(), status == 0)


def best_of(command: Sequence[object], limit: float, repeats: int = 3) -> Run:
    """The quickest of a few runs; one that takes over 8 s is not repeated. The first also warms
    the caches."""
    runs = [run(command, limit)]
    while len(runs) < repeats and runs[-1].finished and runs[-1].seconds < 8:
        runs.append(run(command, limit))
    return min(runs, key=lambda each: each.seconds)
