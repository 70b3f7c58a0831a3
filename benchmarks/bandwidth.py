"""How near the hot loops come to the speed at which this machine reads its memory."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import automaton
from automaton import machine
from automaton.solvers.linear.sweeps import Sweeps
from automaton.solvers.transient.steps import Steps
from benchmarks.markov import ROOT
from benchmarks.table import Table


def _seconds(work: Callable[[], object]) -> float:
    found = []
    for _ in range(6):
        began = time.perf_counter()
        work()
        found.append(time.perf_counter() - began)
    return min(found)


def race(table: Table) -> None:
    """Each arc is 12 bytes. A state is 44 more in a product, and 64 in a sweep."""
    parts = [np.ones(40_000_000, dtype=np.int64) for _ in range(machine.cores())]
    with ThreadPoolExecutor(len(parts)) as pool:
        one = parts[0].nbytes / _seconds(parts[0].max)
        every = len(parts) * parts[0].nbytes / _seconds(lambda: list(pool.map(np.max, parts)))
    chain = automaton.explore(
        automaton.load(ROOT / "models/plant.py", n=13, one_crew=True)
    ).process.chain
    even, arcs = np.full(chain.size, 1 / chain.size), 12 * chain.rates.nnz
    sweeps, steps = Sweeps(chain, [], even), Steps(chain, chain.exit[:, None])
    steps.begin(even)
    for job, speed, most in (
        ("a sweep, on one core", (arcs + 64 * chain.size) / _seconds(sweeps.run), one),
        (
            "a product, on all cores",
            4 * (arcs + 44 * chain.size) / _seconds(lambda: steps.run(4)),
            every,
        ),
    ):
        beside = f"reading memory {most / 1e9:.1f} GB/s"
        table.plain(f"{job}, plant n=13", f"{speed / 1e9:.1f} GB/s", beside, f"{speed / most:.0%}")
