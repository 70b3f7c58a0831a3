"""Over-relaxed sweeps, which are quick but prove nothing; and one proof for their result.

If plain sweeps have reached increments x > 0 with x M <= hi x and hi < 1, then any increments
y <= c x sum to at most c x / (1 - hi). So for a guess z, one plain sweep turns the size of its
residual into such a y, and that bounds the error of z in every state.
"""

import math

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.solvers.chain import Chain
from automaton.solvers.linear.sweeps import Sweeps

_SHARE = 1.2  # more is seldom quicker, and often diverges
_REVIEW = 6


def _corrected(
    iteration: Sweeps, times: Floats, goal: float, most_sweeps: int
) -> tuple[Floats | None, int]:
    """It gives up as soon as it would not beat so many sweeps."""
    gaps = [math.inf, math.inf]
    for sweep in range(_REVIEW, most_sweeps, _REVIEW):
        for _ in range(_REVIEW - 1):
            iteration.run(_SHARE)
        before = iteration.increment / times
        iteration.run(_SHARE)
        step = iteration.increment / times
        ratio = float(step @ before / (before @ before))
        gaps.append(gap := float(np.abs(step - ratio * before).max()))
        if ratio < 1 and gap <= goal * (1 - ratio):
            return iteration.total + ratio / (1 - ratio) * iteration.increment, sweep
        # It may stall for a while before it settles to its pace.
        pace = min(1, gap / gaps[-3], (gap / gaps[-2]) ** 2)
        is_slow = (
            sweep > 4 * _REVIEW and not gap * pace ** ((most_sweeps - sweep) / _REVIEW / 2) < goal
        )
        if is_slow or not gap < min(1, 3 * gaps[-2]):
            return None, sweep
    return None, most_sweeps


def accelerated(
    chain: Chain, anchors: list[int], inflow: Floats, plain: Sweeps, ratios: tuple[float, float],
    rtol: float, most_sweeps: int,
) -> tuple[tuple[Floats, Floats, float] | None, int]:  # fmt: skip
    """The times, the arrivals at the anchors and their relative error, if it meets `rtol`; and the
    sweeps taken. `ratios` are lo and hi of the `plain` sweeps, which are left as they are."""
    is_anchor, middle = np.isin(np.arange(chain.size), anchors), sum(ratios) / 2
    if not (is_anchor | (plain.increment > 1e-250)).all():
        return None, 0

    def residual(times: Floats) -> Floats:
        return np.asarray(inflow + times @ chain.rates - times * chain.outflow)

    with np.errstate(all="ignore"):
        times = plain.total + middle / (1 - middle) * plain.increment
        goal, iteration = rtol * (1 - ratios[1]) / 2, Sweeps(chain, anchors, residual(times))
        change, sweeps = _corrected(iteration, times + is_anchor, goal, most_sweeps)
        if change is None or not (is_anchor | ((times := times + change) > 0)).all():
            return None, sweeps
        left = residual(times)
        check = Sweeps(chain, anchors, np.abs(left) + 8 * UNIT_ROUNDOFF * times * chain.outflow)
        check.run()
        excess = np.nanmax(check.increment / plain.increment) / (1 - ratios[1])
        error = float(excess * np.nanmax(plain.increment / times)) + 64 * UNIT_ROUNDOFF
    return (times, left[anchors], error) if error <= rtol else None, sweeps + 3
