"""Fits the generalised failure law F(t) = (1 - exp(-rate t))**alpha.

The fit minimises the largest relative deviation from the exact F over a grid of times. At a given
rate, every deviation falls as alpha grows, so the best alpha makes the highest and the lowest
deviation equal and opposite. That leaves a search in the rate alone.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from automaton.arrays import Floats
from automaton.engines.options import BUDGET, RTOL, Options
from automaton.errors import UsageError, notify
from automaton.measures.meaning import checked_times
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.solution import Solution, inquiry_of
from automaton.summaries.horizons import horizon, round_times

_DEFAULT_POINTS = 200
_DEFAULT_LEVEL = 0.001  # the default grid ends about where R falls to this
_REACH = 14.0  # the search covers rates within e**14 of the grid's own scale


@dataclass(frozen=True, eq=False)
class Fit:
    """`alpha` reads as redundancy. `deviation` is the largest relative one on `times`."""

    rate: float
    alpha: float
    deviation: float
    time_unit: str
    times: Floats = field(repr=False)
    exact: Floats = field(repr=False)

    def unreliability(self, t: ArrayLike) -> Floats:
        """The fitted law."""
        return (-np.expm1(-self.rate * np.asarray(t, dtype=float))) ** self.alpha


def fit(
    model: System,
    parameters: Settings | None = None,
    *,
    times: ArrayLike | None = None,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
) -> Fit:
    """Fit (1 - exp(-rate t))**alpha to the system's F(t).

    The result depends on `times`. By default they are 200 equal steps to where R falls to 0.001.
    """
    options = Options(method, rtol, max_states, reduce, budget, seed).for_one_of(2)
    solution = Solution(Inquiry(*configured(model, parameters), options))
    if times is None:
        life = solution.life(_DEFAULT_LEVEL)
        end = round_times(life)[-1] if 0 < life < math.inf else horizon(inquiry_of(solution))
        times = end * np.arange(1, _DEFAULT_POINTS + 1) / _DEFAULT_POINTS
    grid = np.unique(checked_times(times, model.time_unit))
    grid = grid[grid > 0]
    exact = solution.curve("unreliability", grid)
    if np.count_nonzero(exact < 1) < 2 or not exact.all():
        raise UsageError(
            "a fit needs F(t) above 0 at every time of its grid, and below 1 at two or more\n"
            "  Choose other --times."
        )
    log_exact = np.log(exact)

    def best_alpha(log_rate: float) -> tuple[float, float]:
        x = math.exp(log_rate) * grid
        log_base = np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-np.maximum(x, 1))))

        def deviations(log_alpha: float) -> Floats:
            return np.expm1(np.minimum(math.exp(log_alpha) * log_base - log_exact, 700))

        def imbalance(log_alpha: float) -> float:
            found = deviations(log_alpha)
            return float(found.max() + found.min())

        if imbalance(-30) * imbalance(30) > 0:
            return math.nan, 1e300
        log_alpha = brentq(imbalance, -30, 30, xtol=1e-15)
        return math.exp(log_alpha), float(np.abs(deviations(log_alpha)).max())

    scan = np.linspace(-_REACH - math.log(grid[-1]), math.log(50 / grid[0]), 200)
    best = int(np.argmin([best_alpha(log_rate)[1] for log_rate in scan]))
    if best in (0, len(scan) - 1):
        notify("these times do not fix the rate; choose a grid that covers more of the life")
    centre, step = scan[best], scan[1] - scan[0]
    for width in (step, 1e-6):  # the search's own precision is relative to its interval
        centre += minimize_scalar(
            lambda x, origin=centre: best_alpha(origin + x)[1],
            bounds=(-width, width), method="bounded", options={"xatol": 1e-15},
        ).x  # fmt: skip
    return Fit(math.exp(centre), *best_alpha(centre), solution.model.time_unit, grid, exact)
