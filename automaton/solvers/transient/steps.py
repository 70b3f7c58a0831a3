"""Products with the uniformised matrix P = I + Q / L, on all cores.

A step is v' = (1 + q) v P - q u, where u is the vector before v. With q = 0 that is one step of
uniformisation. Weighted sums of the vectors are kept on the way, while each is still in the cache.

The rows are cut into chunks, and each core has a queue of them. One that is through with its own
takes from the others, and then spins until the step is whole. To sleep there would cost up to a
millisecond a step on a virtual machine. A core that comes late, or never, holds up no one.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from automaton import machine
from automaton.arrays import Floats, Ints, Sparse
from automaton.jit import Kernel, fetch_add, inlined
from automaton.solvers.chain import Chain

MARGIN = 1.02  # leaves each state a self-loop, so that the sequence has no period
OVERHEAD = 30_000  # entries that take as long as a call from Python does
_CHUNK = 12_000  # entries, at the least
_MOST_CHUNKS = 32  # in a queue
_SHARED_ABOVE = 400_000  # entries in one call; below this, it is over before a thread wakes
_SPINS = 100_000  # after so many, the core that is waited for has surely been put aside
_APART = 16  # counters, so that each has a cache line of its own
# Entries that scipy gets through while stored code loads, or while new code compiles.
_TO_LOAD, _TO_COMPILE = 1e8, 3e9
_FADED = 1e-6


@inlined
def _rows(
    starts: Ints, source: Ints, share: Floats, gains: Floats, first: Any, stop: Any,
    now: Floats, after: Floats, q: float, weights: Floats, sums: Floats, earned: Floats,
) -> None:  # fmt: skip
    mass = gain = 0.0
    for i in range(first, stop):
        inflow = 0.0
        for arc in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
            inflow += share[arc] * now[source[arc]]
        after[i] = value = inflow + q * (inflow - after[i])
        mass += value
        gain += value * gains[0, i]
    earned[0], earned[1] = mass, gain
    for k in range(1, len(gains)):
        gain = 0.0
        for i in range(first, stop):
            gain += after[i] * gains[k, i]
        earned[k + 1] = gain
    for k in range(len(sums)):
        weight, total = weights[k], sums[k]
        for i in range(first, stop):
            total[i] += weight * (after[i] if k < 2 else abs(after[i]))


@Kernel
def _steps(
    starts: Ints, source: Ints, share: Floats, gains: Floats, edges: Ints, queues: int, own: int,
    counters: Ints, pair: Floats, turn: int, q: float,
    weights: Floats, sums: Floats, earned: Floats,
) -> int:  # fmt: skip
    """Returns the steps taken, which are fewer if the mass fades; or 0, to be called again.

    For each step, `counters` has the chunks taken from each queue, and then those that are done.
    """
    chunks = len(edges) - 1
    length = chunks // queues
    for step in range(len(earned)):
        now, after, done = pair[(turn + step) % 2], pair[(turn + step + 1) % 2], 0
        for other in range(queues):
            queue = (own + other) % queues
            while True:
                taken = fetch_add(counters[step], _APART * queue, 1)
                if taken >= length:
                    break
                chunk, done = queue * length + taken, done + 1
                _rows(
                    starts, source, share, gains, np.uint64(edges[chunk]),
                    np.uint64(edges[chunk + 1]), now, after, q, weights[step], sums,
                    earned[step, chunk],
                )  # fmt: skip
        fetch_add(counters[step], _APART * queues, done)
        spins = 0
        while fetch_add(counters[step], _APART * queues, 0) < chunks:
            spins += 1
            if spins > _SPINS:
                return 0
        mass = 0.0
        for chunk in range(chunks):
            mass += earned[step, chunk, 0]
        if mass < _FADED and len(sums) == 0:
            return step + 1
    return len(earned)


class Steps:
    """It holds the last two vectors. `gains` has a column for each."""

    def __init__(self, chain: Chain, gains: Floats) -> None:
        self.pace, self._size = MARGIN * chain.fastest or 1.0, chain.size
        self._chain, self._gains = chain, np.ascontiguousarray(gains.T, dtype=float)
        self.cost = chain.rates.nnz + 4 * chain.size  # of a step, in entries
        self._pair, self._turn, self._work = np.zeros((2, chain.size)), 0, 0.0

    @cached_property
    def _matrix(self) -> Sparse:
        """The transpose, so that each core sums rows of its own."""
        stay = sparse.diags_array(self.pace - self._chain.outflow, format="csr")
        matrix = self._chain.rates.T.tocsr() + stay
        matrix.data /= self.pace
        return matrix

    @cached_property
    def _queues(self) -> int:
        return max(1, min(machine.cores(), 8, self._matrix.nnz // (4 * _CHUNK)))

    @cached_property
    def _edges(self) -> Ints:
        """The first row of each chunk, and then the end."""
        work = self._matrix.indptr + 3 * np.arange(self._size + 1)  # a row is worth three entries
        count = self._queues * max(1, min(self._matrix.nnz // _CHUNK // self._queues, _MOST_CHUNKS))
        return np.searchsorted(work, work[-1] * np.arange(count + 1) // count).astype(np.int64)

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self._queues - 1)

    def twin(self) -> "Steps":
        """With the same matrix, and vectors of its own."""
        other = object.__new__(Steps)
        vars(other).update(vars(self), _matrix=self._matrix, _pair=np.zeros_like(self._pair))
        return other

    @property
    def now(self) -> Floats:
        return np.asarray(self._pair[self._turn])

    @property
    def before(self) -> Floats:
        return np.asarray(self._pair[1 - self._turn])

    def begin(self, vector: Floats) -> Floats:
        """Gives its mass and its gains."""
        self._pair[:] = vector
        return np.append(vector.sum(), np.einsum("kn,n->k", self._gains, vector))

    def run(
        self, count: int, q: float = 0.0, weights: Floats | None = None, sums: Floats | None = None
    ) -> Floats:
        """A row for each step: the mass, and the gains. `weights` has such a row too, by which the
        vector is added to each of the `sums`; to the third without its signs.

        With no sums it stops early if the mass fades, so that the caller can scale it up.
        """
        if weights is None or sums is None:
            weights, sums = np.zeros((count, 0)), np.zeros((0, self._size))
        self._work += count * (self.cost + OVERHEAD)
        is_due = self._work > _TO_LOAD and (self._work > _TO_COMPILE or _steps.is_ready())
        is_compiled = is_due and len(self._gains) > 0 and not _steps.failed_to_compile()
        # A first step alone tells whether the loop compiles.
        stride = count if is_compiled and _steps.is_ready() else 1
        rows = []
        for done in range(0, count, stride):
            is_compiled &= not _steps.failed_to_compile()
            some = np.ascontiguousarray(weights[done : done + stride])
            rows.append((self._compiled if is_compiled else self._by_scipy)(float(q), some, sums))
            self._turn = (self._turn + len(rows[-1])) % 2
            if rows[-1][-1, 0] < _FADED and not len(sums):
                break
        return np.concatenate(rows)

    def _by_scipy(self, q: float, weights: Floats, sums: Floats) -> Floats:
        after = self._matrix @ self.now
        self.before[:] = after = after + q * (after - self.before) if q else after
        for k, weight in enumerate(weights[0].tolist()):
            sums[k] += weight * (after if k < 2 else np.abs(after))
        return np.append(after.sum(), np.einsum("kn,n->k", self._gains, after))[None]

    @cached_property
    def _arrays(self) -> tuple[Ints, Ints, Floats]:
        return Chain(self._matrix, np.zeros(0)).csr

    def _compiled(self, q: float, weights: Floats, sums: Floats) -> Floats:
        earned = np.zeros((len(weights), len(self._edges) - 1, 1 + len(self._gains)))
        counters = np.zeros((len(weights), _APART * (self._queues + 1)), dtype=np.int64)
        matrix = *self._arrays, self._gains, self._edges, self._queues
        job = counters, self._pair, self._turn, q, weights, sums, earned

        def run(own: int) -> int:
            while not (taken := int(_steps.compiled(*matrix, own, *job))):
                time.sleep(1e-4)
            return taken

        # Only machine code can be shared: as Python, the counters are not atomic.
        # Once the last step is whole the others write nothing more, so no one waits for them.
        if len(weights) * self.cost > _SHARED_ABOVE and _steps.is_loaded():
            for own in range(1, self._queues):
                self._pool.submit(run, own)
        return np.asarray(earned[: run(0)].sum(axis=1))
