"""Products with the uniformised matrix P = I + Q / L, on all cores.

A step is v' = (1 + q) v P - q u, where u is the vector before v. With q = 0 that is one step of
uniformisation. Weighted sums of the vectors are kept on the way, while each is still in the cache.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from automaton import machine
from automaton.arrays import Floats, Ints, Sparse
from automaton.jit import Kernel
from automaton.solvers.chain import Chain

MARGIN = 1.02  # leaves each state a self-loop, so that the sequence has no period
OVERHEAD = 30_000  # entries that take as long as a call from Python does
_THREADED_ABOVE = 400_000  # entries; below this, waking a thread costs more than it saves
# Entries that scipy gets through while stored code loads, or while new code compiles.
_TO_LOAD, _TO_COMPILE = 1e8, 3e9
_FADED = 1e-6


@Kernel
def _steps(
    starts: Ints, source: Ints, share: Floats, gains: Floats, first: int, stop: int,
    pair: Floats, turn: int, q: float, weights: Floats, sums: Floats, earned: Floats,
) -> int:  # fmt: skip
    """On some of the rows. Returns the steps taken, which are fewer if the mass fades."""
    for step in range(len(earned)):
        now, after = pair[(turn + step) % 2], pair[(turn + step + 1) % 2]
        mass = gain = 0.0
        for i in range(np.uint64(first), np.uint64(stop)):
            inflow = 0.0
            for arc in range(np.uint64(starts[i]), np.uint64(starts[i + np.uint64(1)])):
                inflow += share[arc] * now[source[arc]]
            after[i] = value = inflow + q * (inflow - after[i])
            mass += value
            gain += value * gains[0, i]
        earned[step, 0], earned[step, 1] = mass, gain
        for k in range(1, len(gains)):
            gain = 0.0
            for i in range(np.uint64(first), np.uint64(stop)):
                gain += after[i] * gains[k, i]
            earned[step, k + 1] = gain
        for k in range(len(sums)):
            weight, total = weights[step, k], sums[k]
            for i in range(np.uint64(first), np.uint64(stop)):
                total[i] += weight * (after[i] if k < 2 else abs(after[i]))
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
    def _parts(self) -> list[tuple[int, int]]:
        count = min(machine.cores(), 8, self._matrix.nnz // _THREADED_ABOVE + 1)
        work = self._matrix.indptr + 3 * np.arange(self._size + 1)  # a row is worth three entries
        return list(
            pairwise(np.searchsorted(work, work[-1] * np.arange(count + 1) // count).tolist())
        )

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(len(self._parts) - 1)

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
        stride = count if is_compiled and len(self._parts) == 1 and _steps.is_ready() else 1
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
        earned = np.zeros((len(self._parts), len(weights), 1 + len(self._gains)))

        def run(part: int) -> int:
            return int(_steps.compiled(
                *self._arrays, self._gains, *self._parts[part], self._pair, self._turn, q,
                weights, sums, earned[part],
            ))  # fmt: skip

        others = [self._pool.submit(run, part) for part in range(1, len(self._parts))]
        taken = run(0)
        for other in others:
            other.result()
        return np.asarray(earned.sum(axis=0)[:taken])
