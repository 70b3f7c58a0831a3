"""Scrambled Sobol' points, and the statistics whose errors the scrambles give.

Each scramble is an unbiased estimate of its own, independent of the others. A statistic of them all
gets its 99% interval from how it moves as one scramble after another is left out.

For the shares, two sets of points A and B are drawn, and A_i is A with the i-th datum from B. With
V the variance of f,

    first order = mean((f(B) - mean f) (f(A_i) - f(A))) / V        (Saltelli)
    total       = mean((f(A_i) - f(A))^2) / (2 V)                  (Jansen)
"""

import math
from collections.abc import Callable

import numpy as np

from automaton.arrays import Floats

SCRAMBLES = 16
_STUDENT = 2.947  # 99%, with 15 degrees of freedom
MOST_DIMENSIONS = 21_201  # of scipy's Sobol' points


class Scrambles:
    def __init__(self, dimensions: int, seed: int, purpose: int) -> None:
        from scipy.stats import qmc

        seeds = np.random.SeedSequence([seed, purpose]).spawn(SCRAMBLES)
        self._engines = [qmc.Sobol(dimensions, rng=np.random.default_rng(x)) for x in seeds]

    def next(self, count: int) -> Floats:
        """So many more of each. Rows go through the scrambles first, so any prefix is balanced."""
        cube = np.stack([engine.random(count) for engine in self._engines], axis=1)
        return cube.reshape(-1, cube.shape[-1]) + 2.0**-31  # the middle of its cell, and never 0


def jackknifed(statistic: Callable[[Floats], Floats], sums: Floats) -> tuple[Floats, Floats]:
    """`sums` has a row for each scramble. Gives the statistic of their total, and its error."""
    with np.errstate(all="ignore"):
        rests = np.array(
            [statistic(np.delete(sums, k, axis=0).sum(axis=0)) for k in range(SCRAMBLES)]
        )
        return statistic(sums.sum(axis=0)), _STUDENT * math.sqrt(SCRAMBLES - 1) * rests.std(axis=0)


def mean_of(values: Floats) -> tuple[float, float]:
    """Of those that are not NaN, with its error.

    What lies past the largest value has not been seen. It is taken to weigh as much as that does.
    """
    table = values.reshape(-1, SCRAMBLES)
    is_valid = ~np.isnan(table)
    if not is_valid.any() or np.isinf(table).any():
        return float(np.nansum(table)) or math.nan, math.nan
    middle = float(table[is_valid][0])
    offsets = np.where(is_valid, table - middle, 0)
    sums = np.column_stack([offsets.sum(axis=0), is_valid.sum(axis=0)])
    mean, error = jackknifed(lambda total: total[0] / total[1], sums)
    unseen = np.abs(offsets[is_valid] - mean).max() / is_valid.sum()
    return middle + float(mean), float(error + unseen)


def percentile_of(values: Floats, chance: float) -> tuple[float, float]:
    """With its error, as if the samples were independent; these are more even than that."""
    ordered, count = np.sort(values), len(values)
    at, reach = (
        math.ceil(chance * count) - 1,
        math.ceil(2.576 * math.sqrt(count * chance * (1 - chance))),
    )
    low, level, high = ordered[np.clip([at - reach, at, at + reach], 0, count - 1)].tolist()
    return level, max(high - level, level - low) if math.isfinite(level) else 0.0


def tail_index(values: Floats) -> float:
    """Hill's estimate of k, where the chance of straying past x falls as x^(-1/k).

    The variance is infinite from k = 1/2, and the mean from k = 1.
    """
    finite = values[np.isfinite(values)]
    sizes = np.sort(np.abs(finite))[-max(10, math.isqrt(len(finite)) // 2) :]
    return float(np.log(sizes[1:] / sizes[0]).mean()) if len(finite) >= 100 and sizes[0] else 0.0


class Shares:
    """The sums behind the Sobol' indices of one measure, for each scramble and datum."""

    def __init__(self, dimensions: int, middle: float, scale: float) -> None:
        self._middle, self._scale = middle, scale or 1.0
        self._sums = np.zeros((SCRAMBLES, 6, dimensions))

    def add(self, a: Floats, b: Floats, mixed: Floats) -> None:
        """`mixed` has a row for each datum. A point counts where all three are valid."""
        with np.errstate(all="ignore"):
            change = (mixed - a) / self._scale
            a, b = ((x - self._middle) / self._scale for x in (a, b))
            terms = np.stack(
                np.broadcast_arrays(
                    1.0, (a + b) / 2, (a * a + b * b) / 2, change, b * change, change**2
                )
            )
        terms = np.where(np.isfinite(terms).all(axis=0), terms, 0)
        self._sums += terms.reshape(*terms.shape[:2], -1, SCRAMBLES).sum(axis=2).transpose(2, 0, 1)

    def indices(self) -> tuple[Floats, Floats]:
        """A row of first-order ones and a row of totals; and their errors."""

        def both(sums: Floats) -> Floats:
            mean, square, change, joint, jump = sums[1:] / sums[0]
            return np.array([joint - mean * change, jump / 2]) / (square - mean**2)

        found, error = jackknifed(both, self._sums)
        return np.clip(found, 0, 1), error
