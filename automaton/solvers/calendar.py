"""When scheduled jumps happen. Times are fractions, so that coincidences are exact."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from automaton.arrays import Floats
from automaton.solvers.chain import Gains, Jump


def least_common_multiple(periods: Sequence[Fraction]) -> Fraction:
    """Of those that are not 0; and 0 if all are."""
    periods = [period for period in periods if period]
    numerator = math.lcm(*(period.numerator for period in periods)) if periods else 0
    return Fraction(numerator, math.gcd(*(period.denominator for period in periods)) or 1)


def common_period(jumps: Sequence[Jump]) -> Fraction:
    return least_common_multiple([jump.period for jump in jumps])


def as_written(time: float) -> Fraction:
    """A number of up to 15 digits means that decimal, as a parameter does."""
    digits = f"{time:.15g}"
    return Fraction(digits if float(digits) == time else time)


def next_firing(jump: Jump, after: Fraction) -> Fraction:
    if after < jump.first:
        return jump.first
    return jump.first + ((after - jump.first) // jump.period + 1) * jump.period


def due(jumps: Sequence[Jump], time: Fraction) -> list[int]:
    """The jumps that fire at exactly this time, in their order."""
    return [k for k, j in enumerate(jumps) if time >= j.first and (time - j.first) % j.period == 0]


def firings(jumps: Sequence[Jump], after: Fraction, until: Fraction) -> Iterator[Fraction]:
    """The times in (after, until] at which any jump fires."""
    while jumps and (after := min(next_firing(jump, after) for jump in jumps)) <= until:
        yield after


def on_calendar(jumps: Sequence[Jump], time: float) -> Fraction:
    """`time` as a fraction: that of a firing, if it is within rounding of one."""
    exact = Fraction(time)
    near = (j.first + max(0, round((exact - j.first) / j.period)) * j.period for j in jumps)
    firing = min(near, key=lambda own: abs(own - exact), default=None)
    return (
        firing if firing is not None and abs(firing - exact) <= exact / 2**51 else as_written(time)
    )


def after_jumps(
    jumps: Sequence[Jump], gains: Gains, time: Fraction, p: Floats
) -> tuple[Floats, Floats]:
    """The distribution after the jumps due at this time, and what they earn."""
    earned = np.zeros(gains.count)
    for k in due(jumps, time):
        earned += p @ gains.jumps[k]
        p = p @ jumps[k].moves
    return p, earned


def last_firing(jumps: Sequence[Jump], until: Fraction) -> Fraction:
    """The latest time up to `until` at which a jump fires, or 0."""
    fired = (next_firing(jump, until) - jump.period for jump in jumps if jump.first <= until)
    return max(fired, default=Fraction(0))
