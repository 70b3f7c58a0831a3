"""Mean occupancy by regeneration, with bounds.

A reliable system returns to a calm state a billion times before it fails, and plain iteration
would follow each return. So the chain is cut at a few anchor states. The short excursions from
each anchor are summed by Gauss-Seidel, and the small chain among the anchors is solved by
elimination. With one anchor, MTTF is the mean cycle time over the chance of failing in a cycle.

A sweep adds increments x' = x M with M >= 0. If lo <= x'_i / x_i <= hi < 1 in every state, the
same holds for all later sweeps (Collatz and Wielandt), so the remaining sum lies between
x' lo / (1 - lo) and x' hi / (1 - hi). That bounds the error of each state's time. A small step
alone proves nothing, and is never taken as proof.
"""

import math
from typing import NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Chain
from automaton.solvers.contract import UNDERFLOW, ErrorKind, Result
from automaton.solvers.linear.gth import dense_occupancy
from automaton.solvers.linear.relaxation import accelerated
from automaton.solvers.linear.sweeps import Sweeps

_MOST_ANCHORS = 8
_MOST_SWEEPS = 20_000
_REVIEW = 20  # sweeps between reviews of the rate of convergence
_EARLY, _JUDGED = 15, 5  # after so many sweeps, only every so many are judged
_WORTH_RELAXING, _LARGE = 80, 2000  # sweeps that are still needed, and states
_DAMPING = 0.95  # breaks any period in the sweeps


class _Trapped(Exception):
    """The excursion lingers around `state`, which would make a good anchor."""

    def __init__(self, state: int) -> None:
        self.state = state


class _Excursion(NamedTuple):
    """Times until an anchor or the exit, and arrivals at the anchors. `error` is relative; only
    states that hardly count may have `more`."""

    times: Floats
    arrivals: Floats
    error: float
    sweeps: int
    more: Floats | float = 0.0


def _excursion(
    chain: Chain, anchors: list[int], inflow: Floats, rtol: float, most_sweeps: int,
    watched: Floats | None = None,
) -> _Excursion:  # fmt: skip
    iteration, share, reviewed = Sweeps(chain, anchors, inflow), 1.0, math.inf
    fresh = 1  # this sweep's ratios compare two different iterations
    relaxed, earlier = 0, math.inf
    for sweep in range(1, most_sweeps + 1):
        if sweep > _EARLY and sweep % _JUDGED:
            iteration.run(share)
            continue
        arrived = iteration.waiting[anchors]
        iteration.waiting[anchors] = 0
        moving = iteration.waiting.sum() if sweep % _JUDGED == 0 else 0
        low, high, largest = iteration.run(share, True)
        latest = iteration.waiting[anchors]
        iteration.waiting[anchors] = 0
        if moving and iteration.waiting.sum() > (1 - 1e-5) * moving and high < np.inf:
            raise _Trapped(iteration.busiest)
        iteration.waiting[anchors] = arrived + latest

        if high < 1 and sweep > fresh:
            least, most = low / (1 - low), high / (1 - high)
            tail, reach = (least + most) / 2, (most - least) / 2
            weight = largest / (1 + least * largest)  # of one increment in the whole sum
            error, more = reach * weight, 0.0
            rounding = UNIT_ROUNDOFF * (64 + 8 * sweep + 4 * most * weight / (1 - high))
            if watched is not None and error + rounding > rtol:
                step, whole = watched @ iteration.increment, watched @ iteration.total
                error, more = reach * float(np.max(step / (whole + least * step + 1e-300))), reach
            if error + rounding <= rtol or (error <= rounding and low < 0.99):
                times, arrivals = (
                    iteration.total + tail * iteration.increment,
                    arrived + (1 + tail) * latest,
                )
                return _Excursion(
                    times,
                    arrivals,
                    error + rounding,
                    sweep + relaxed,
                    more and more * iteration.increment,
                )
            if 2 * rounding > rtol and high - low < (1 - high) / 10:
                raise _Trapped(iteration.busiest)
            left = (
                _JUDGED * math.log(error / rtol) / math.log(earlier / error)
                if 0 < error < earlier
                else 0
            )
            if (
                left > _WORTH_RELAXING
                and share == 1
                and not relaxed
                and sweep > _EARLY
                and chain.size > _LARGE
            ):
                found, relaxed = accelerated(
                    chain,
                    anchors,
                    inflow,
                    iteration,
                    (low, high),
                    rtol,
                    int(min(left, most_sweeps)),
                )
                if found is not None:
                    return _Excursion(*found, sweep + relaxed)
            earlier = error
        if sweep % _REVIEW == 0:
            progress.report("Summing excursions", sweep)
            gap = min(high - low, 1e300) * largest
            if share == 1 and high >= 1 and gap > 0.9 * reviewed:
                share, fresh = _DAMPING, sweep + 1
            elif (
                # While some terms still grow, the sum has yet to reach the deepest states.
                sweep >= min(most_sweeps / 20 if high < 1 else math.inf, 500)
                and gap * min(1, gap / reviewed) ** ((most_sweeps - sweep) / _REVIEW) > rtol
            ):
                break
            reviewed = gap
    raise SolverError("regeneration converges too slowly on this chain")


def _with_anchors(
    chain: Chain, start: Floats, anchors: list[int], rtol: float, most_sweeps: int,
    watched: Floats | None,
) -> Result:  # fmt: skip
    count, runs = len(anchors), []
    rtol /= 2 * count + 1
    if watched is not None:  # the passages between several anchors may hang on any state
        watched = np.vstack([np.ones(chain.size), chain.exit, watched.T]) if count == 1 else None
    for anchor in anchors:
        row = slice(*chain.rates.indptr[anchor : anchor + 2])
        inflow = np.bincount(chain.rates.indices[row], chain.rates.data[row], chain.size)
        runs.append(_excursion(chain, anchors, inflow.astype(float), rtol, most_sweeps, watched))
        runs[-1].times[anchor] = 1  # the other times are per unit of time in the anchor
    if np.count_nonzero(start) > np.count_nonzero(start[anchors]):
        lead_in = _excursion(chain, anchors, start, rtol, most_sweeps)
    else:
        lead_in = _Excursion(np.zeros(chain.size), start[anchors], 0.0, 0)
    between = np.array([run.arrivals for run in runs])
    exit = np.array([run.times @ chain.exit for run in runs])
    at_anchors = dense_occupancy(between, exit, lead_in.arrivals)
    times = lead_in.times
    for time, run in zip(at_anchors, runs, strict=True):
        times += time * run.times
    relative = 2 * sum(run.error for run in runs) + lead_in.error
    error = times * relative + (UNDERFLOW * (1 + at_anchors.sum()) + at_anchors[0] * runs[0].more)
    if at_anchors.sum() * UNDERFLOW * chain.exit.sum() > rtol * start.sum():
        raise SolverError("regeneration cannot follow probabilities this small")
    sweeps = lead_in.sweeps + sum(run.sweeps for run in runs)
    return Result(times, error, "regeneration", sweeps, kind=ErrorKind.BOUND)


def occupancy(
    chain: Chain, start: Floats, rtol: float, most_sweeps: int = _MOST_SWEEPS,
    watched: Floats | None = None,
) -> Result:  # fmt: skip
    """If gains are `watched`, only their totals need meet the tolerance, and not each state."""
    anchors = [int(np.argmax(start))]
    while len(anchors) <= _MOST_ANCHORS:
        try:
            return _with_anchors(chain, start, anchors, rtol, most_sweeps, watched)
        except _Trapped as trap:
            anchors.append(trap.state)
    raise SolverError("regeneration found more calm regions than it can anchor")
