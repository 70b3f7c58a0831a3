"""Iterative solution of z (D - A) = b, to a small relative error in every state.

GMRES runs on the system preconditioned by thresholded elimination, with each state's entry
divided by its expected size, so that a state of probability 1e-20 counts as much as any.

The residual needs care. In a stiff chain the flows in and out of a state cancel to many digits,
and rounding would act as a false leak. Here each flow z_i a_ij is rounded once, then taken from
i and given to j without further error. That is the exact residual of a chain whose rates differ
in their last bit, and such a chain has nearly the same solution.

The error is estimated, not bounded: the preconditioned residual, over the least singular value
that GMRES has met. A slow mode leaves next to no residual, so GMRES might never meet it. Therefore
each preconditioner must first remove a known error: the solution for b = 0, from a random start.
"""

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats, Ints
from automaton.errors import SolverError
from automaton.jit import Kernel
from automaton.solvers.chain import Chain
from automaton.solvers.connectivity import components
from automaton.solvers.contract import UNDERFLOW, OutOfRange, Result
from automaton.solvers.linear.elimination import Factors, Plan
from automaton.solvers.linear.sweeps import rough_occupancy

_THRESHOLDS = (3e-2, 2e-3, 1e-4, 1e-6, 1e-9, 1e-13, 0.0)
_BASIS = 30
_MOST_CYCLES = 30
_TRIAL = 1e-5  # below the share of a random error that falls to one mode, in 1e8 states
_ROUGH = 1e-8  # solves to a coarser tolerance only guide other work, and need no trial
_FEW_HOMES, _MOST_HOMES = 4, 1100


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


@Kernel
def _find_homes(
    row_start: Ints, target: Ints, rate: Floats, order: Ints, place: Ints, region: Ints, home: Ints
) -> None:
    for at in range(len(order) - 1, -1, -1):
        i, fastest = order[at], 0.0
        home[i] = i
        for arc in range(row_start[i], row_start[i + 1]):
            j = target[arc]
            if place[j] > at and region[j] == region[i] and rate[arc] > fastest:
                home[i], fastest = home[j], rate[arc]


def _most_work(chain: Chain) -> float:
    return 2e9 + 300 * float(chain.rates.nnz)


def plan_for(chain: Chain, start: Floats) -> Plan:
    """Components from upstream down, within each the least likely states first, and homes last.

    A state's home is where it gets by always taking its fastest arc to a more likely state.
    """
    n, region = chain.size, components(chain.rates).astype(np.int64)
    order = np.lexsort((-np.arange(n), rough_occupancy(chain, start, 12), -region))
    place, home = np.empty((2, n), np.int64)
    place[order] = np.arange(n)
    _find_homes(chain.rates.nnz, *chain.csr, order, place, region, home)
    is_home = np.bincount(home, minlength=n) > 1
    if is_home.sum() > _FEW_HOMES:
        # The rough likelihoods have false peaks. From a true one, the chain seldom gets further.
        trial = Factors(
            chain, Plan(order, np.full(n, -1)), _THRESHOLDS[0], _most_work(chain), check=False
        )
        leads_to, is_true = np.arange(n), trial.pivots[place] < _THRESHOLDS[0] * chain.outflow
        for peak in sorted(set(home[~is_true[home]].tolist()), key=place.__getitem__, reverse=True):
            leads_to[peak] = leads_to[home[order[trial.likeliest_next(place[peak])]]]
        home = leads_to[home]
        members = np.bincount(home, minlength=n)
        is_home = members > max(1, np.sort(members)[max(0, n - _MOST_HOMES)])
    order = order[np.argsort(is_home[order], kind="stable")]
    place[order] = np.arange(n)
    return Plan(order, np.where(is_home[home], place[home], -1)[order])


class Solver:
    """Solves with one chain for many b, and sharpens its preconditioner when that stalls."""

    def __init__(self, chain: Chain, plan: Plan) -> None:
        self._chain, self._plan = chain, plan
        self._thresholds = iter(_THRESHOLDS)
        self.iterations = 0
        self._sharpen()

    def _sharpen(self) -> None:
        for threshold in self._thresholds:
            try:
                self._factors = Factors(self._chain, self._plan, threshold, _most_work(self._chain))
            except OutOfRange:
                if threshold == 0:
                    raise
            else:
                self._least_singular, self._is_exact = 1.0, threshold == 0
                self._is_tried = False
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

    def _expected_size(self, b: Floats, floor: float) -> Floats | None:
        """The solution for b >= 0, to within a modest factor."""
        size = self._factors.solve(b) + floor
        for _ in range(_MOST_CYCLES):
            # The factors alone miss the states whose inflow was dropped.
            missing = np.maximum(self._residual(b, size), 0)
            settled, size = (missing <= 10 * size).all(), size + missing
            if settled and np.isfinite(size.sum()):
                return size
        return None

    def _refine(self, b: Floats, rtol: float) -> tuple[Floats, float] | None:
        z, positive, floor = self._factors.solve(b), b.min() >= 0, UNDERFLOW / rtol
        if self._is_exact:
            if not np.isfinite(z.sum()):
                raise OutOfRange
            return z, self._factors.relative_error
        size = self._expected_size(np.abs(b), floor)
        previous, setbacks = np.inf, 0
        for _ in range(_MOST_CYCLES):
            if size is None or setbacks > 2:
                break
            residual = self._residual(b, z)
            true_size = np.abs(z) + floor if positive else size
            error = 4 * float((np.abs(residual) / true_size).max()) / self._least_singular
            rounding = float(np.clip(1e-13 / self._least_singular, 1e-12, 3e-11))
            if error <= rtol or previous / 4 < error < rounding:
                if self._is_tried or rtol >= _ROUGH:
                    return z, error + 64 * UNIT_ROUNDOFF
                if not self._removes_a_known_error(size):
                    break
                self._is_tried, previous = True, np.inf
                continue
            residual /= size
            if not np.isfinite(residual @ residual):
                break
            setbacks += not error < previous / 30
            previous, needed = error, rtol * self._least_singular / 8 / np.abs(residual).max()
            z += size * self._cycle(residual, size, float(np.clip(needed, 1e-13, 0.1)))
            size = np.maximum(np.abs(z), 1e-4 * size if positive else size) + floor
        return None

    def _removes_a_known_error(self, size: Floats) -> bool:
        error, before = np.random.default_rng(0).uniform(0, 2, len(size)), np.inf
        while (largest := float(np.abs(error).max())) > _TRIAL:
            residual = self._residual(0.0, error * size) / size
            if not (largest < before / 2 and 0 < residual @ residual < np.inf):
                return False
            reduction = max(_TRIAL / largest * self._least_singular / 30, 1e-13)
            error += self._cycle(residual, size, reduction)
            before = largest
        return True

    def _cycle(self, residual: Floats, size: Floats, reduction: float) -> Floats:
        """One cycle of GMRES, in the scaled variables."""
        basis = np.empty((_BASIS + 1, len(size)))
        hessenberg, goal = np.zeros((_BASIS + 1, _BASIS)), np.zeros(_BASIS + 1)
        goal[0] = np.linalg.norm(residual)
        basis[0] = residual / goal[0]
        for k in range(1, _BASIS + 1):
            self.iterations += 1
            progress.report("Solving a linear system", self.iterations)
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
        self._least_singular = min(self._least_singular, float(singular[-1]) + 1e-300)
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
    solver = Solver(chain, plan_for(chain, start))
    times, error = solver.solve(start, rtol / 100)
    times = np.maximum(times, 0)
    return Result(times, times * error + UNDERFLOW, "gmres", solver.iterations)
