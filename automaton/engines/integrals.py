"""Totals and mean lives, for engines that can give only a curve's values."""

import math
from collections.abc import Callable

import numpy as np

from automaton.arrays import Floats
from automaton.errors import SolverError
from automaton.solvers import quadrature
from automaton.solvers.contract import Result, joined

Curve = Callable[[Floats], Result]
Landmarks = Callable[[float], Floats]
"""The times around which a curve changes: its time scales, and its corners up to an end."""

MOST_LANDMARKS = 50_000


def totals(curve: Curve, ends: Floats, landmarks: Landmarks, rtol: float, method: str) -> Result:
    """The integral from 0 to each end."""
    (value, error), later = np.zeros((2, len(ends))), ends > 0
    if not later.any():
        return Result(value, error, method)
    marks = landmarks(float(ends[-1]))
    if len(marks) > MOST_LANDMARKS:
        raise SolverError(f"the curve has more than {MOST_LANDMARKS:,} corners before that time")
    first = min(ends[later][0], marks.min(initial=math.inf)) * 1e-6
    ladder = np.exp(np.arange(math.log(first), math.log(ends[-1]), math.log(4)))
    edges = np.unique(np.concatenate([[0], ladder, marks, ends]))
    found = quadrature.cumulative(curve, edges[edges <= ends[-1]], ends[later], rtol)
    value[later], error[later] = found.value, found.error
    return Result(value, error, joined(method, found.method))


def mean_life(reliability: Curve, landmarks: Landmarks, rtol: float, method: str) -> Result:
    """The integral of an R(t) that falls to 0, up to where t R(t) is negligible."""
    scales = landmarks(0.0)
    end, slowest, area = float(scales.min(initial=1.0)), scales.max() if len(scales) else 1.0, 0.0
    while end < 1e290:
        needed = math.ceil(math.log2(max(1, slowest / end)))  # it cannot end before these
        times = end * 2.0 ** np.arange(min(needed, 60) + (3 if end < 1e20 else 16))
        found = reliability(times)
        # The renewal equations cannot follow R all the way down; what they lose is in the error.
        tails = times * np.where(found.value > 2 * found.error, found.value, 0)
        area, end = max(area, tails.max()), 2 * float(times[-1])
        if tails[-1] <= 1e-18 * area and end > slowest:
            # R never rises, so where it is negligible all the way, it need not be followed.
            is_over = times[-1] * (found.value + found.error) <= 1e-18 * area
            last = np.append(times[is_over], times[-1])[:1]
            total = totals(reliability, last, landmarks, rtol, method)
            return total.giving(total.value, total.error + 2 * times[-1] * found.error[-1])
    raise SolverError("R(t) falls too slowly for its integral to be found; MTTF may be infinite")
