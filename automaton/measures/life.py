"""The time at which R(t) falls to a given level.

R is compared through the cumulative hazard H = -ln R, taken from 1 - R while that is small. Since
ln H is nearly linear in ln t, a secant there is a good guess. A call for many times costs little
more than one, so each round brackets the guess at many distances at once.
"""

import math
from collections.abc import Callable

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.model.values import exact
from automaton.solvers.contract import Result

Curve = Callable[[Floats], Result]

_DISTANCES = 10.0 ** -np.arange(1.0, 12, 1.5)
_OFFSETS = np.concatenate([-_DISTANCES, [0], _DISTANCES])


def life(level: float, unreliability: Curve, log_reliability: Curve, scale: float) -> Result:
    """`scale` is a typical life, from which the search starts."""
    goal = -math.log1p(-float(1 - exact(level))) if level > 0.5 else -math.log(level)
    times, hazards, errors, last = (
        np.zeros(0),
        np.zeros(0),
        np.zeros(0),
        Result(np.zeros(0), np.zeros(0), ""),
    )

    def sample(new: Floats) -> None:
        nonlocal times, hazards, errors, last
        new = np.setdiff1d(new, times)
        if not len(new):
            return
        result = (unreliability if level > 0.5 else log_reliability)(new)
        with np.errstate(all="ignore"):
            hazard = -np.log1p(-np.minimum(result.value, 1)) if level > 0.5 else -result.value
        order = np.argsort(np.append(times, new))
        times, hazards = np.append(times, new)[order], np.append(hazards, hazard)[order]
        errors, last = np.append(errors, 2 * result.error)[order], result

    sample(np.append(0.0, scale * goal * np.array([0.5, 2])))
    if hazards[0] >= goal * (1 - 8 * UNIT_ROUNDOFF):  # R may start at this very level
        return last.giving(np.zeros(1), np.zeros(1))
    stretch = 3.0
    while hazards[-1] < goal or hazards[1] >= goal:
        end = times[-1] * stretch if hazards[-1] < goal else times[1] / stretch
        is_lost = hazards[-1] < goal and errors[-1] > 0.2 * goal  # and later bounds are wider still
        if is_lost or not 1e-300 < end < 1e300:
            raise SolverError(f"found no time at which R(t) falls to {level:g}")
        sample(np.array([end]))
        stretch = min(stretch**1.5, 1e20)

    for _ in range(80):
        after = int(np.argmax(hazards >= goal))
        low, high = times[after - 1 : after + 1]
        with np.errstate(all="ignore"):
            gaps = np.log(hazards[after - 1 : after + 1] / goal)
            share = np.nan_to_num(gaps[0] / (gaps[0] - gaps[1]), nan=0.5)
        guess = low * (high / low) ** share
        if high - low <= 1e-14 * high or hazards[after] - hazards[after - 1] <= errors[after] / 4:
            break
        shares = np.append(share + _OFFSETS, [0.25, 0.5, 0.75])
        sample(low * (high / low) ** shares[(shares > 0) & (shares < 1)])

    # The true time lies between the nearest samples that are surely on each side.
    doubt = errors[after] / goal
    near = doubt * 1.25 ** np.arange(-8.0, 12) if doubt > 1e-8 else 10.0 ** -np.arange(7.5, 14, 0.5)
    sample(guess * np.exp(np.outer([-1, 1], np.minimum(near, 5)).ravel()))
    before, beyond = times[hazards + errors < goal], times[hazards - errors >= goal]
    error = max(guess - before.max(initial=0), beyond.min(initial=np.inf) - guess)
    return last.giving(np.array([guess]), np.array([error]))


def sampled_life(
    level: float, curve: Callable[[Floats, float], Result], scale: float, goal: float,
    may_go_on: Callable[[], bool],
) -> Result:  # fmt: skip
    """The same from dear and noisy curves: of 1 - R above the level 0.5, and else of R.

    The interval reaches from the last time that is surely too early to the first that is surely too
    late. Each round spreads its times over the last one's, and is asked to be that much sharper.
    """
    sign, target = (1, float(1 - exact(level))) if level > 0.5 else (-1, level)
    low, high, centre, stretch = 0.0, math.inf, -scale * math.log(level), 3.0
    sharpness, best = goal / 0.15, None
    for _ in range(40):
        is_bounded = low > 0 and high < 2.9 * low
        times = np.geomspace(*((low, high) if is_bounded else (centre / 1.7, centre * 1.7)), 19)
        found = curve(times, sharpness)
        excess = np.maximum.accumulate(sign * (found.value - target))
        early, late = times[excess + found.error < 0], times[excess - found.error >= 0]
        width = high - low
        low, high = early.max(initial=low * (low < times[-1])), late.min(initial=high)
        low = min(low, high)
        if low > 0 and high < math.inf:
            guess = float(np.clip(np.interp(0, excess, times), low, high))
            error = max(guess - low, high - guess)
            best, centre = found.giving(np.array([guess]), np.array([error])), math.sqrt(low * high)
            if error <= goal * guess or not may_go_on():
                break
            if high - low > width / 5 or is_bounded:
                sharpness *= float(np.clip(1.3 * error / (goal * guess), 1.3, 3))
        elif high < 1e-12 * scale:  # it has fallen that far at the very start
            return found.giving(np.zeros(1), np.array([high]))
        elif excess[0] < 0 <= excess[-1] or len(early) + len(late) == 0:
            sharpness *= 2
            centre *= 2.0 if high == math.inf else 0.5
        else:
            centre, stretch = (
                centre * stretch ** (1 if high == math.inf else -1),
                min(stretch**1.5, 1e3),
            )
        if sharpness > 1000 or (not may_go_on() and stretch > 500):
            break
    if best is None:
        raise SolverError(f"found no time at which R(t) surely falls to {level:g}")
    return best
