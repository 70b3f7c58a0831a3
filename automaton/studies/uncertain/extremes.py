"""What the far tails of the laws add to a mean, where no sample has been.

Each datum in turn is taken to quantiles u_1 > u_2 > ... beyond the samples, the others staying at
their medians. If the measure is monotone there, the shell between u_(j-1) and u_j adds between
|f(u_(j-1)) - f(median)| and |f(u_j) - f(median)|, times its chance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from automaton.arrays import Floats

SHELLS, _RATIO = 8, 4.0


class Extremes(NamedTuple):
    """A row for each datum and a column for each measure: the least and the most that they add."""

    least: Floats
    most: Floats


def extremes(solve: Callable[[Floats], Floats], width: int, samples: int) -> Extremes:
    """`solve` gives a row of values for each row of quantiles."""
    tails = _RATIO ** -np.arange(1.0, SHELLS + 1) / samples
    cube = np.full((width, 2, SHELLS, width), 0.5)
    cube[range(width), :, :, range(width)] = [tails, 1 - tails]
    found = solve(np.vstack([np.full(width, 0.5), cube.reshape(-1, width)]))
    with np.errstate(invalid="ignore"):
        moves = np.nan_to_num(np.abs(found[1:] - found[0]), posinf=0).reshape(width, 2, SHELLS, -1)
    least = (moves * tails[:, None]).sum(axis=(1, 2)) * (1 - 1 / _RATIO)
    return Extremes(least, _RATIO * least)
