"""A diagram's probability at many points, a few of them at a time so that its nodes stay cached."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from automaton.arrays import Floats, Ints
from automaton.jit.kernel import Kernel

_LANES = 16


@Kernel
def _upward(steps: Ints, p: Floats, q: Floats, chance: Floats, found: Floats) -> None:
    """A step is a leaf and the rows of its two branches. Rows 0 and 1 are true and false."""
    for block in range(len(found)):
        for k in range(len(steps)):
            works, fails, own = p[block, steps[k, 0]], q[block, steps[k, 0]], chance[k + 2]
            high, low = chance[steps[k, 1]], chance[steps[k, 2]]
            for lane in range(len(own)):
                own[lane] = works[lane] * high[lane] + fails[lane] * low[lane]
        for lane in range(_LANES):
            found[block, lane] = chance[len(steps) + 1, lane]


def steps_to(levels: Sequence[Any], size: int, root: int) -> Ints:
    """Only the references that this one needs, which is the last."""
    is_needed = np.zeros(2 * size, dtype=bool)
    is_needed[[0, 1, root]] = True
    parts = []
    for level in reversed(levels):
        own = np.flatnonzero(is_needed[2 * level.first : 2 * (level.first + len(level.high))])
        high, low = (branch[own // 2] ^ (own & 1) for branch in (level.high, level.low))
        is_needed[high] = is_needed[low] = True
        parts.append(np.column_stack([np.full(len(own), level.leaf), high, low]))
    steps = np.vstack(parts[::-1])
    steps[:, 1:] = (np.cumsum(is_needed) - 1)[steps[:, 1:]]
    return steps.astype(np.int32)


def probability(steps: Ints, p: Floats, q: Floats) -> Floats | None:
    """`p` and `q` have a row for each leaf. Gives None if the loop cannot be compiled."""
    leaves, count = p.shape

    def in_blocks(table: Floats, width: int) -> Floats:
        padded = np.pad(table[:, :width], ((0, 0), (0, -width % _LANES)))
        return np.ascontiguousarray(
            padded.reshape(leaves, padded.shape[1] // _LANES, _LANES).transpose(1, 0, 2)
        )

    chance = np.zeros((len(steps) + 2, _LANES))
    chance[0] = 1
    for width in (0, count):  # the first only tries the compiler
        found = np.empty((-(-width // _LANES), _LANES))
        _upward.compiled(steps, in_blocks(p, width), in_blocks(q, width), chance, found)
        if _upward.failed_to_compile():
            return None
    return found.ravel()[:count]
