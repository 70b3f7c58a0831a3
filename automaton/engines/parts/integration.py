"""Integrals of a curve that is made of the parts' own curves.

The quadrature is told of each scheduled event, and of the time scales that follow it. Where the
schedule repeats a thousand times, the integral I(k) over the k-th cycle is a smooth function of k,
provided that each part's distribution drifts slowly from one cycle to the next. So from each K to
2K, I is found at 13 cycles, and the polynomial through those is summed. Its last coefficients give
the error.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from automaton.arrays import Floats
from automaton.engines import integrals
from automaton.engines.graphs import landmarks
from automaton.engines.integrals import Curve
from automaton.engines.parts.pieces import METHOD, Pieces
from automaton.errors import SolverError
from automaton.solvers import calendar, quadrature
from automaton.solvers.chain import Process
from automaton.solvers.contract import Result
from automaton.solvers.scheduled.periodic import drifts_slowly

_FIRST_CYCLES = 32  # which are integrated one by one
_NODES = 13
_MOST_TIMES = 50_000  # in one call, to save memory


def _in_portions(curve: Curve, pieces: Pieces) -> Curve:
    def at(times: Floats) -> Result:
        with pieces.problem.budget.portion(3):
            parts = [curve(times[i : i + _MOST_TIMES]) for i in range(0, len(times), _MOST_TIMES)]
        return parts[0].giving(*np.hstack([[part.value, part.error] for part in parts]))

    return at


def up_to(curve: Curve, ends: Floats, pieces: Pieces, life: float | None = None) -> Result:
    """With a `life`, the curve is an R(t) whose integral is at least that."""
    curve, rtol = _in_portions(curve, pieces), pieces.problem.options.rtol
    if life is None:
        curve(ends[-1:])  # so that the parts have been explored
    processes = pieces.processes

    def marks(end: float) -> Floats:
        # An exponential fall needs no halving between these, which spares a call to each part.
        falling = life * np.array([4.0, 12, 24, 44, 70, 110]) if life else []
        return np.concatenate(
            [landmarks(processes, end, life is None), falling, pieces.problem.graphs.of_clocks(end)]
        )

    jumps = [jump for process in processes for jump in process.jumps]
    period = calendar.common_period(jumps)
    begin = max((jump.first for jump in jumps), default=Fraction(0))
    count = (Fraction(float(ends[-1])) - begin) // period if jumps else 0
    is_long = len(ends) == 1 and not pieces.problem.rules.clocks and count > 2 * _FIRST_CYCLES
    if not is_long or not all(drifts_slowly(p, begin, period, _FIRST_CYCLES) for p in processes):
        return integrals.totals(curve, ends, marks, rtol, METHOD)
    head = begin + _FIRST_CYCLES * period
    early = integrals.totals(curve, np.array([float(head)]), marks, rtol, METHOD)
    pattern = marks(float(head)) - float(head - period)
    pattern = pattern[(pattern > 1e-12 * float(head)) & (pattern < float(period) * (1 - 1e-12))]
    rest = float(Fraction(float(ends[-1])) - begin - count * period)
    value, error = _over_cycles(curve, float(begin), float(period), pattern, count, rest, rtol)
    return early.giving(early.value + value, early.error + error)


def _over_cycles(
    curve: Curve, begin: float, period: float, pattern: Floats, count: int, rest: float, rtol: float
) -> tuple[float, float]:
    """From the cycle `_FIRST_CYCLES` to the time `rest` into the cycle `count`."""
    bounds = [_FIRST_CYCLES]
    while bounds[-1] < count:
        bounds.append(2 * bounds[-1] if 3 * bounds[-1] <= count else count)
    spread = (1 - np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))) / 2
    sizes = np.diff(np.array(bounds, dtype=float))
    nodes = np.round((sizes[:, None] - 1) * spread)
    cycles = np.append(nodes + np.array(bounds[:-1], dtype=float)[:, None], float(count))
    lengths = np.append(np.full(nodes.size, period), rest)
    if cycles[-1] > 1e11:
        raise SolverError("the schedule repeats too often for its times to be told apart")

    # The chosen cycles are laid end to end, so that one quadrature serves them all.
    origins = period * np.arange(len(cycles))
    ends = (origins + lengths)[lengths > 0]

    def laid_out(times: Floats) -> Result:
        which = np.searchsorted(origins, times, side="right") - 1
        real, place = np.unique(
            begin + cycles[which] * period + (times - origins[which]), return_inverse=True
        )
        found = curve(real)
        return found.giving(found.value[place], found.error[place])

    ends[:-1] = origins[1 : len(ends)]
    edges = np.unique(np.concatenate([[0], ends, (origins[:, None] + pattern).ravel()]))
    each = quadrature.spans(laid_out, edges[edges <= ends[-1]], ends, rtol / 10)
    value, error = float(each.value[nodes.size :].sum()), float(each.error[nodes.size :].sum())
    for k, size in enumerate(sizes):
        own = slice(k * _NODES, (k + 1) * _NODES)
        fit = np.linalg.inv(chebyshev.chebvander(2 * nodes[k] / (size - 1) - 1, _NODES - 1))
        weights = _chebyshev_sums(size) @ fit
        value += float(weights @ each.value[own])
        error += np.abs(weights) @ each.error[own] + size * np.abs(fit[-2:] @ each.value[own]).sum()
    return value, error


def _chebyshev_sums(count: float) -> Floats:
    """Of each polynomial over so many even steps from -1 to 1; by Euler and Maclaurin if many."""
    if count <= 10_000:
        return chebyshev.chebvander(np.linspace(-1, 1, int(count)), _NODES - 1).sum(axis=0)
    sums, k = np.zeros(_NODES), np.arange(0.0, _NODES, 2)
    sums[::2] = (count - 1) / (1 - k**2) + 1 + k**2 / (3 * (count - 1))
    return sums


def to_the_end(curve: Curve | None, reliability: Curve, scale: float, pieces: Pieces) -> Result:
    """The integral of a curve that dies out with R(t); with no curve, of R(t) itself.

    It goes on until R underflows, since a faint remainder may live very long. Rates that never
    stop changing cost too much for that, and end where t R(t) is negligible and still falls fast.
    """
    ages = any(rule.ages for rule in pieces.problem.rules.rules)
    # A power of two is a single step of squaring.
    first, life, alive = (
        2.0 ** math.floor(math.log2(scale) - 2),
        0.0,
        _in_portions(reliability, pieces),
    )
    while first < 1e290:
        times = first * (2.0 ** np.arange(2) if ages and first < 1e20 else 4.0 ** np.arange(8))
        found = alive(times)
        least = times * (found.value - found.error)
        life, first = max(life, float(least.max())), float(times[-1] ** 2 / times[-2])
        if not life and first > 1e-280 and alive(np.zeros(1)).value[0] > 0:
            first = float(times[0]) / 4**8  # all is over far sooner
            continue
        is_over = least <= 0
        if any(_keeps_changing(process) for process in pieces.processes):
            is_over[1:] |= (least[1:] <= 1e-18 * life) & (least[1:] <= 0.9 * least[:-1])
        if is_over.any():
            end = times[is_over][:1]
            total = up_to(curve or reliability, end, pieces, None if curve else life)
            last = curve(end) if curve else found.giving(found.value[is_over], found.error[is_over])
            tail = 2 * end * (abs(last.value[0]) + last.error[0])
            return replace(total, error=total.error + tail)
    raise SolverError("R(t) falls too slowly for its integral to be found")


def _keeps_changing(process: Process) -> bool:
    arcs = process.varying
    return arcs is not None and arcs.cycle is None and not arcs.constant_after(1e30)
