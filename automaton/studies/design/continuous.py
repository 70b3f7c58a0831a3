"""The best values of the continuous parameters, with the discrete ones fixed.

A scan finds the basins. One parameter is then narrowed by Brent's methods: to each edge of what is
allowed, and to each least value. Several are left to SLSQP from the best few points, and then to a
simplex. Whatever they return, the answer is the best design that has been tried.

For two aims, the first is made least under a ladder of ceilings on the second.
"""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from itertools import product

import numpy as np

from automaton.arrays import Floats
from automaton.studies.design.goals import rank
from automaton.studies.design.space import Design
from automaton.studies.design.trials import Trials

_SCAN = 64  # steps for one parameter, and points for each of several
_BASINS = 3
_RUNGS = 12
_POLISH = 80  # evaluations for each parameter
_MARGIN = 2e-9  # inside a requirement's limit, so that it is met whatever the rounding
_STEP = 1e-6  # of a range, for slopes
_FAR = 1e6  # stands for the score of a design that has none

Scores = Callable[[Floats], Floats]
"""From rows of places, to rows of: the aim, and the excesses."""


def refine(trials: Trials, base: Design) -> None:
    free, aims = [k for k, axis in enumerate(trials.axes) if axis.is_continuous], len(trials.aims)

    def scored(places: Floats) -> Floats:
        designs = []
        for row in np.clip(places, 0, 1).tolist():
            own = dict(zip(free, row, strict=True))
            designs.append(tuple(own.get(k, x) for k, x in enumerate(base)))
        scores = trials(designs)
        scores[:, aims:][scores[:, aims:] == 0] = -20 * _MARGIN  # just met, as a cost may well be
        return scores

    places = _scan(len(free))
    search = _along_a_line if len(free) == 1 else _in_a_box
    for aim in range(aims):

        def for_one_aim(x: Floats, aim: int = aim) -> Floats:
            return scored(x)[:, [aim, *range(aims, len(trials.goals))]]

        search(for_one_aim, places)
    if aims == 1 and len(free) > 1 and not trials.front.miss:
        best = trials.front.designs[0]
        if all(x == base[k] for k, x in enumerate(best) if k not in free):
            _polish(scored, np.array([best[k] for k in free], dtype=float))
    seconds = trials.front.scores[:, 1] if aims > 1 and not trials.front.miss else np.zeros(0)
    seconds = seconds[np.isfinite(seconds)]
    if len(seconds) < 2 or len(free) == 1:  # then the scan itself is the curve
        return
    low, high = seconds.min(), seconds.max()
    spaced = np.geomspace if low * high > 0 else np.linspace
    for ceiling in spaced(low, high, _RUNGS + 2)[1:-1]:

        def capped(x: Floats, ceiling: float = ceiling) -> Floats:
            scores = scored(x)
            size = abs(ceiling) if low * high > 0 else high - low
            scores[:, 1] = (scores[:, 1] - ceiling) / size
            return scores

        _in_a_box(capped, places, 1)


def _scan(dimensions: int) -> Floats:
    if dimensions == 1:
        return np.linspace(0, 1, _SCAN + 1)[:, None]
    from scipy.stats import qmc

    ends = (0.0, 1.0)
    corners = (
        list(product(ends, repeat=dimensions))
        if dimensions <= 4
        else np.outer(ends, [1] * dimensions)
    )
    power = math.ceil(math.log2(_SCAN * dimensions))
    inner = qmc.Sobol(dimensions, scramble=False).random_base2(power)
    return np.vstack([corners, inner[1:]])


def _along_a_line(scored: Scores, places: Floats) -> None:
    from scipy.optimize import brentq, minimize_scalar

    def at(x: float) -> tuple[float, float]:
        own = scored(np.array([[x]]))[0]
        miss = float(np.clip(own[1:].max(initial=-1.0), -_FAR, _FAR)) + _MARGIN
        return (math.inf, _FAR) if np.isnan(own[0]) else (float(own[0]), miss)

    def descend(score: Callable[[float], float], line: list[float]) -> list[float]:
        heights = [math.inf, *map(score, line), math.inf]
        dips = [k for k in range(len(line)) if heights[k] > heights[k + 1] <= heights[k + 2]]
        found = []
        for k in sorted(dips, key=lambda k: heights[k + 1])[:_BASINS]:
            ends = line[max(0, k - 1)], line[min(k + 1, len(line) - 1)]
            inward = line[k] + _STEP * ((k == 0) - (k == len(line) - 1))
            if ends[0] < ends[1] and (inward == line[k] or score(inward) < heights[k + 1]):
                with np.errstate(all="ignore"):
                    found.append(minimize_scalar(score, bounds=ends, options={"xatol": 1e-9}).x)
        return found

    scored(places)
    line = places[:, 0].tolist()
    if all(at(x)[1] > 0 for x in line):  # what is allowed may lie between two points
        line = sorted([*line, *descend(lambda x: at(x)[1], line)])
    stretch: list[float] = []
    stretches = [stretch]
    for a, b in zip([line[0], *line], line, strict=False):
        if (at(a)[1] > 0) != (at(b)[1] > 0):
            edge = brentq(lambda x: at(x)[1], a, b, xtol=1e-13, disp=False)
            inside = b if at(a)[1] > 0 else a
            # At a jump, or where values end, the root may have landed on either side.
            stretch.append(
                edge if at(edge)[1] <= _MARGIN else edge + math.copysign(1e-12, inside - edge)
            )
            if inside == a:
                stretches.append(stretch := [])
        stretch += [b] * (at(b)[1] <= 0)
    stretches = sorted(filter(None, stretches), key=lambda own: min(at(x)[0] for x in own))
    for own in stretches[:_BASINS]:
        descend(lambda x: at(x)[0], own)


def _in_a_box(scored: Scores, places: Floats, basins: int = _BASINS) -> None:
    table = scored(places)
    valid = np.flatnonzero(~np.isnan(table[:, 0])).tolist()
    starts: list[int] = []
    for k in sorted(valid, key=lambda k: rank(table[k], 0, 1)):
        if len(starts) < basins and all(np.abs(places[k] - places[s]).max() > 0.2 for s in starts):
            starts.append(k)
    for k in starts:
        with suppress(_Stuck):
            _slide(scored, places[k], table[valid])


def _polish(scored: Scores, start: Floats) -> None:
    """Slopes stall on a ridge, or far below their own step. A simplex does not."""
    from scipy.optimize import minimize

    def height(x: Floats) -> float:
        own = scored(x[None])[0]
        return float(own[0]) if own[1:].max(initial=0) <= 0 and own[0] < math.inf else 1e300

    steps = np.where(start < 0.5, 1, -1) * np.clip(np.minimum(start, 1 - start), 1e-6, 0.02)
    simplex = np.vstack([start, start + np.diag(steps)])
    options = {
        "initial_simplex": simplex,
        "xatol": 1e-9,
        "fatol": math.inf,
        "maxfev": _POLISH * len(start),
    }
    minimize(height, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options)


class _Stuck(Exception):
    pass


def _slide(scored: Scores, start: Floats, table: Floats) -> None:
    from scipy.optimize import minimize

    aims, count = table[np.isfinite(table[:, 0]), 0], len(start)
    if not len(aims):
        return
    by_ratios, spread = aims.min() * aims.max() > 0, np.ptp(aims) or 1.0
    if by_ratios:
        spread = np.ptp(np.log(np.abs(aims))) or 1.0

    def heights(places: Floats) -> Floats:
        own = scored(places)
        if by_ratios:
            with np.errstate(all="ignore"):
                own[:, 0] = np.sign(aims[0]) * np.log(own[:, 0] * np.sign(aims[0]))
        own[:, 0] /= spread
        return np.clip(np.nan_to_num(own, nan=_FAR), -_FAR, _FAR)

    def slopes(x: Floats) -> Floats:
        steps = np.where(x + _STEP <= 1, _STEP, -_STEP)
        own = heights(np.vstack([x, x + np.diag(steps)]))
        if (own[:, 0] == _FAR).all():
            raise _Stuck
        return ((own[1:] - own[0]) / steps[:, None]).T

    def slide(x: Floats, has_room: bool) -> Floats:
        """With no room, one more variable bounds all the excesses, and is made least."""
        more = [] if has_room else [heights(x[None])[0, 1:].max()]
        unit = np.ones((table.shape[1] - 1, len(more)))
        limits = {
            "type": "ineq",
            "fun": lambda y: y[count:].sum() - heights(y[None, :count])[0, 1:] - 10 * _MARGIN,
            "jac": lambda y: np.hstack([-slopes(y[:count])[1:], unit]),
        }
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = minimize(
                lambda y: heights(y[None])[0, 0] if has_room else y[-1], np.append(x, more),
                jac=lambda y: slopes(y)[0].copy() if has_room else np.eye(count + 1)[-1],
                method="SLSQP", bounds=[(0, 1)] * count + [(-0.01, None)] * len(more),
                constraints=[limits] * bool(len(unit)), options={"ftol": 1e-11, "maxiter": 40},
            )  # fmt: skip
        return np.clip(found.x[:count], 0, 1)

    def is_allowed(x: Floats) -> bool:
        return bool(heights(x[None])[0, 1:].max(initial=0) <= 0)

    if not is_allowed(start) and not is_allowed(start := slide(start, False)):
        return
    end = slide(start, True)
    for share in 10.0 ** np.arange(-8, 0):  # it may end just outside
        if is_allowed(end):
            return
        end = end + share * (start - end)
