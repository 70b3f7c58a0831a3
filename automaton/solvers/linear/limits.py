"""What a chain does in the end: totals until it is left, and its long-run distribution.

Both reduce to mean occupancy. The states split into closed classes, which are never left, and
passing states. Occupancy of the passing states gives the chance of ending in each class. Within
a class, the long-run distribution is the occupancy of one cycle from an anchor state back to it,
normalised.
"""

import numpy as np
from scipy import sparse

from automaton.arrays import UNIT_ROUNDOFF, Flags, Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Chain
from automaton.solvers.connectivity import closed_classes, leading_to, reached_from
from automaton.solvers.contract import Occupancy, OutOfRange, Result, joined
from automaton.solvers.linear.sweeps import busy_state

_SMALL = 2000  # states, up to which any anchor will do


def _occupancy_within(
    chain: Chain, keep: Flags, start: Floats, solve: Occupancy, rtol: float
) -> Result:
    if keep.all():
        return solve(chain, start, rtol)
    value, error = np.zeros((2, chain.size))
    if not start[keep].any():
        return Result(value, error, "graph analysis")
    inner = solve(chain.within(keep), start[keep], rtol)
    value[keep], error[keep] = inner.value, inner.error
    return inner.giving(value, error)


def time_spent(chain: Chain, start: Floats, solve: Occupancy, rtol: float) -> Result:
    """The mean time in each state before the chain is left; infinite where it never is.

    Every state must be reachable from the start.
    """
    passing = leading_to(chain.rates, chain.exit > 0)
    if not passing.all():
        passing = closed_classes(chain.rates, chain.exit > 0) < 0
    times = _occupancy_within(chain, passing, start, solve, rtol)
    times.value[~passing] = np.inf
    return times


def weighted(times: Result, gains: Floats) -> Result:
    """The total of each gain, given the time in each state. No gain for ever is no gain."""
    endless = np.isinf(times.value)
    value = (np.where(endless, 0, times.value) if endless.any() else times.value) @ gains
    error = times.error @ gains + 16 * UNIT_ROUNDOFF * value
    infinite = gains[endless].any(axis=0)
    return times.giving(np.where(infinite, np.inf, value), np.where(infinite, 0, error))


def long_run(chain: Chain, start: Floats, solve: Occupancy, rtol: float) -> Result:
    """The limit of the distribution. Every state must be reachable from the start."""
    origin = np.arange(chain.size) == np.argmax(start)
    if (
        not chain.exit.any()
        and np.count_nonzero(start) == 1
        and leading_to(chain.rates, origin).all()
    ):
        return _stationary(chain, start, solve, rtol)
    label = closed_classes(chain.rates, chain.exit > 0)
    value, error = np.zeros((2, chain.size))
    if label.max() == 0 and not chain.exit.any():
        entered, doubt, method = (label == 0) / np.sum(label == 0), error.copy(), ""
    else:
        before = _occupancy_within(chain, label < 0, start, solve, rtol / 2)
        entered, method = start + before.value @ chain.rates, before.method
        doubt = before.error @ chain.rates
    sizes = np.bincount(label + 1)
    single = (label >= 0) & (sizes[label + 1] == 1)
    value[single], error[single] = entered[single], doubt[single]
    by_class = np.split(np.argsort(label, kind="stable"), np.cumsum(sizes)[:-1])[1:]
    for members in (members for members in by_class if len(members) > 1):
        inner = Chain(chain.rates[members][:, members], np.zeros(len(members)))
        shape = _stationary(inner, np.eye(1, len(members))[0], solve, rtol / 2)
        chance = entered[members].sum()
        value[members] = chance * shape.value
        error[members] = chance * shape.error + doubt[members].sum() * shape.value
        method = joined(method, shape.method)
    return Result(value, error + 8 * UNIT_ROUNDOFF * value, method or "graph analysis")


def _stationary(chain: Chain, start: Floats, solve: Occupancy, rtol: float) -> Result:
    if chain.size == 1:
        return Result(np.ones(1), np.zeros(1), "graph analysis")
    anchor = int(np.argmax(start)) if chain.size <= _SMALL else busy_state(chain, start)
    try:
        return _from_anchor(chain, anchor, solve, rtol)
    except OutOfRange:
        # The anchor is so unlikely that a cycle takes for ever. See where the chain goes.
        likely = solve(chain.killed_at(1e-12 * chain.outflow.min()), start, 1e-3).value
        return _from_anchor(chain, int(np.argmax(likely)), solve, rtol)


def _from_anchor(chain: Chain, anchor: int, solve: Occupancy, rtol: float) -> Result:
    rates, start = chain.rates, np.eye(1, chain.size, anchor)[0]
    returning = np.flatnonzero(rates.indices == anchor)
    rows = np.searchsorted(rates.indptr, returning, side="right") - 1
    exit = np.bincount(rows, rates.data[returning], chain.size)
    cut = sparse.csr_array(
        (
            np.delete(rates.data, returning),
            np.delete(rates.indices, returning),
            rates.indptr - np.searchsorted(returning, rates.indptr).astype(rates.indptr.dtype),
        ),
        shape=rates.shape,
    )
    times = solve(Chain(cut, exit), start * chain.outflow[anchor], rtol / 2)
    cycle = times.value.sum()
    if not cycle > 0:
        raise SolverError("the long-run distribution underflows")
    value = times.value / cycle
    return times.giving(value, (times.error + value * times.error.sum()) / cycle)


def reachable_part(chain: Chain, start: Floats) -> tuple[Flags, Chain]:
    keep = reached_from(chain.rates, start > 0)
    return keep, chain.within(keep)
