"""Gauss-Seidel sweeps over a chain, which add up the time that an inflow spends in each state."""

import numpy as np

from automaton.arrays import Floats, Ints
from automaton.jit import Kernel
from automaton.solvers.chain import Chain
from automaton.solvers.contract import UNDERFLOW


@Kernel
def _sweep(
    row_start: Ints, target: Ints, rate: Floats, stay: Floats,
    waiting: Floats, increment: Floats, total: Floats, share: float, judges: bool,
) -> tuple[float, float, float]:  # fmt: skip
    low, high, largest = np.inf, 0.0, 0.0
    for i in range(np.uint64(len(stay))):
        if stay[i] == 0:  # an anchor keeps what arrives
            continue
        time, before = share * waiting[i] * stay[i], increment[i]
        waiting[i] *= 1 - share
        increment[i] = time
        total[i] += time
        if abs(time) < 1e-300:
            low = 0.0 if before > UNDERFLOW else low
            continue
        if judges and time > UNDERFLOW:
            ratio = time / before
            low, high, largest = min(low, ratio), max(high, ratio), max(largest, time / total[i])
        for arc in range(np.uint64(row_start[i]), np.uint64(row_start[i + np.uint64(1)])):
            waiting[target[arc]] += time * rate[arc]
    return min(low, high), high, largest


class Sweeps:
    def __init__(self, chain: Chain, anchors: list[int], inflow: Floats) -> None:
        self._chain, self.waiting = chain, inflow.copy()
        self._stay = 1 / chain.outflow
        self._stay[anchors] = 0
        self.increment, self.total = np.zeros(chain.size), np.zeros(chain.size)

    def run(self, share: float = 1.0, judges: bool = False) -> tuple[float, float, float]:
        """Pass on this share of what waits in each state. If it `judges`, it returns the least and
        the greatest ratio of an increment to the last, and the largest relative increment."""
        return _sweep(
            3 * (self._chain.rates.nnz + self._chain.size), *self._chain.csr, self._stay,
            self.waiting, self.increment, self.total, share, judges,
        )  # fmt: skip

    @property
    def busiest(self) -> int:
        return int(np.argmax(self.increment * self._chain.outflow))


def _swept(chain: Chain, start: Floats, sweeps: int) -> Sweeps:
    iteration = Sweeps(chain, [], start)
    for _ in range(sweeps):
        iteration.run()
    return iteration


def rough_occupancy(chain: Chain, start: Floats, sweeps: int) -> Floats:
    """The time spent in each state during the first few sweeps."""
    return _swept(chain, start, sweeps).total


def busy_state(chain: Chain, start: Floats) -> int:
    """A state that is entered often once the start has been forgotten: a good anchor."""
    return _swept(chain, start, 14).busiest
