"""Iterative solution of z (D - A) = b, to a small relative error in every state.

GMRES runs on the system preconditioned by thresholded elimination, with each state's entry
divided by its expected size, so that a state of probability 1e-20 counts as much as any.

The residual needs care. In a stiff chain the flows in and out of a state cancel to many digits,
and rounding would act as a false leak. Here each flow z_i a_ij is rounded once, then taken from
i and given to j without further error. That is the exact residual of a chain whose rates differ
in their last bit, and such a chain has nearly the same solution.

The error is estimated, not bounded: the preconditioned residual, over the least singular value
that GMRES has met.
"""

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats, Ints
from automaton.errors import SolverError
from automaton.machine import Kernel
from automaton.solvers.chain import Chain
from automaton.solvers.connectivity import components
from automaton.solvers.contract import UNDERFLOW, OutOfRange, Result
from automaton.solvers.elimination import Factors
from automaton.solvers.regeneration import rough_occupancy

_THRESHOLDS = (3e-2, 2e-3, 1e-4, 1e-6, 1e-9, 1e-13, 0.0)
_BASIS = 30
_MOST_CYCLES = 30


@Kernel
def _add_net_inflow(
    row_start: Ints, target: Ints, rate: Floats, exit: Floats, z: Floats, sums: Floats
) -> None:
    """Add z (A - D) to `sums`, whose rows are pairs of a sum and its rounding error."""
    for i in range(len(z)):
        out, out_error = z[i] * exit[i], 0.0
        for arc in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
            flow, j = z[i] * rate[arc], target[arc]
            before = sums[j, 0]
            after = sums[j, 0] = before + flow
            sums[j, 1] += (before - (after - (after - before))) + (flow - (after - before))
            before, out = out, out + flow
            out_error += (before - (out - (out - before))) + (flow - (out - before))
        before = sums[i, 0]
        after = sums[i, 0] = before - out
        sums[i, 1] += (before - (after - (after - before))) - (out + (after - before)) - out_error


def likely_order(chain: Chain, start: Floats) -> Ints:
    """Components from upstream down, and within each the least likely states first."""
    likelihood = rough_occupancy(chain, start, 12)
    return np.lexsort((-np.arange(chain.size), likelihood, -components(chain.rates)))


class Solver:
    """Solves with one chain for many b, and sharpens its preconditioner when that stalls."""

    def __init__(self, chain: Chain, order: Ints) -> None:
        self._chain, self._order = chain, order
        self._thresholds = iter(_THRESHOLDS)
        self.iterations = 0
        self._sharpen()

    def _sharpen(self) -> None:
        most_work = 2e9 + 300 * self._chain.rates.nnz
        for threshold in self._thresholds:
            try:
                self._factors = Factors(self._chain, self._order, threshold, most_work)
            except OutOfRange:
                if threshold == 0:
                    raise
            else:
                self._least_singular, self._is_exact = 1.0, threshold == 0
                return
        raise SolverError("GMRES does not converge on this chain")

    def _residual(self, b: Floats | float, z: Floats) -> Floats:
        """The preconditioned residual, which is roughly the error of z."""
        chain, sums = self._chain, np.zeros((len(z), 2))
        sums[:, 0] = b
        _add_net_inflow(4 * chain.rates.nnz, *chain.csr, chain.exit, z, sums)
        return self._factors.solve(sums[:, 0] + sums[:, 1])

    def solve(self, b: Floats, rtol: float) -> tuple[Floats, float]:
        """z, and its error relative to the solution for |b|."""
        with np.errstate(all="ignore"):
            while (found := self._refine(b, rtol)) is None:
                self._sharpen()
        return found

    def _refine(self, b: Floats, rtol: float) -> tuple[Floats, float] | None:
        z, positive = self._factors.solve(b), b.min() >= 0
        size = (z if positive else self._factors.solve(np.abs(b))) + UNDERFLOW / rtol
        if not np.isfinite(size.sum()):
            if self._is_exact:
                raise OutOfRange
            return None
        if self._is_exact:
            return z, self._factors.relative_error
        previous, setbacks = np.inf, 0
        for _ in range(_MOST_CYCLES):
            residual = self._residual(b, z) / size
            error = 4 * float(np.abs(residual).max()) / self._least_singular
            if error <= rtol or (error > previous / 4 and error < max(1e-12, rtol)):
                return z, error + 64 * UNIT_ROUNDOFF
            setbacks += not error < previous / 30
            if setbacks > 2 or not np.isfinite(error):
                break
            previous = error
            z += size * self._cycle(residual, size, max(rtol / error / 2, 1e-13))
            size = np.maximum(np.abs(z), 1e-4 * size if positive else size) + UNDERFLOW / rtol
            progress.report("Solving a linear system", self.iterations)
        return None

    def _cycle(self, residual: Floats, size: Floats, reduction: float) -> Floats:
        """One cycle of GMRES, in the scaled variables."""
        basis = np.empty((_BASIS + 1, len(size)))
        hessenberg, goal = np.zeros((_BASIS + 1, _BASIS)), np.zeros(_BASIS + 1)
        goal[0] = np.linalg.norm(residual)
        basis[0] = residual / goal[0]
        for k in range(1, _BASIS + 1):
            self.iterations += 1
            vector = -self._residual(0.0, basis[k - 1] * size) / size
            hessenberg[: k + 1, k - 1] = orthogonalise(vector, basis[:k])
            if not np.isfinite(hessenberg).all():
                return np.full(len(size), np.nan)
            block = hessenberg[: k + 1, :k]
            weights, _, _, singular = np.linalg.lstsq(block, goal[: k + 1], rcond=None)
            left = np.linalg.norm(block @ weights - goal[: k + 1])
            if left <= reduction * goal[0] or block[k, k - 1] <= 1e-14 * singular[0]:
                break
            basis[k] = vector
        self._least_singular = min(self._least_singular, float(singular[-1]))
        return np.asarray(weights @ basis[:k])


def orthogonalise(vector: Floats, basis: Floats) -> Floats:
    """Make `vector` a new unit vector of the basis; returns its old coordinates in that basis."""
    before = np.linalg.norm(vector)
    overlap = basis @ vector
    vector -= overlap @ basis
    length = np.linalg.norm(vector)
    if length < 0.1 * before:  # cancellation has spoilt the first pass
        again = basis @ vector
        vector -= again @ basis
        overlap, length = overlap + again, np.linalg.norm(vector)
    if length > 0:
        vector /= length
    return np.append(overlap, length)


def occupancy(chain: Chain, start: Floats, rtol: float) -> Result:
    solver = Solver(chain, likely_order(chain, start))
    times, error = solver.solve(start, rtol / 100)
    times = np.maximum(times, 0)
    return Result(times, times * error + UNDERFLOW, "gmres", solver.iterations)
