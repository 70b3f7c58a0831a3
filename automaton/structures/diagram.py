"""A binary decision diagram as flat arrays, and the probabilities read from it.

A reference is twice a node's number, plus 1 if the function is negated; node 0 is "true". A node
tests one leaf, and refers to `high` if that works and to `low` if not. Going up,

    P(node) = p P(high) + q P(low),

and the same pass gives Q = 1 - P by its own sum, so that neither is ever found by subtracting.
Going down gives the chance of reaching each node, and from it all conditional probabilities.

The arithmetic is that of the arrays passed in: doubles, or `Decimal`s where doubles would cancel.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import Floats, Ints

TRUE, FALSE = 0, 1
CELLS = 20_000_000  # nodes times points in one pass
_WORTH_COMPILING = 2_000_000  # of those


class Level(NamedTuple):
    """The nodes that test one leaf. They count from `first`, and refer only to earlier ones."""

    leaf: int
    first: int
    high: Ints
    low: Ints

    @property
    def plain(self) -> slice:
        return slice(2 * self.first, 2 * (self.first + len(self.high)), 2)

    @property
    def negated(self) -> slice:
        return slice(2 * self.first + 1, 2 * (self.first + len(self.high)), 2)


class Conditional(NamedTuple):
    """For each leaf: P and Q given that it works and that it has failed, and Birnbaum's measure.

    `gross` is the sum, without signs, of the terms of that measure.
    """

    works_if_works: Any
    works_if_failed: Any
    fails_if_works: Any
    fails_if_failed: Any
    birnbaum: Any
    gross: Any


@dataclass(frozen=True, eq=False)
class Diagram:
    levels: list[Level]  # from the bottom up
    root: int
    _steps: dict[int, Ints] = field(default_factory=dict, repr=False)

    @property
    def size(self) -> int:
        return self.levels[-1].first + len(self.levels[-1].high) if self.levels else 1

    def _chances(self, p: Any, q: Any) -> Any:
        """The probability of each reference. `p` and `q` have a row for each leaf."""
        chance = np.zeros((2 * self.size, *p.shape[1:]), dtype=p.dtype)
        chance[TRUE] = 1
        for level in self.levels:
            works, fails = p[level.leaf], q[level.leaf]
            chance[level.plain] = works * chance[level.high] + fails * chance[level.low]
            chance[level.negated] = works * chance[level.high ^ 1] + fails * chance[level.low ^ 1]
        return chance

    def probabilities(self, p: Any, q: Any) -> tuple[Any, Any]:
        chance = self._chances(p, q)
        return chance[self.root].copy(), chance[self.root ^ 1].copy()

    def probability(self, p: Floats, q: Floats, outcome: int) -> Floats:
        """One of those two, in doubles, with a column for each point."""
        root, count = self.root ^ outcome, p.shape[1]
        if count == 1:  # vectors are several times faster than columns
            return self._chances(p[:, 0], q[:, 0])[root : root + 1].copy()
        if count >= 64 and self.size * count >= _WORTH_COMPILING and root > FALSE:
            from automaton.structures import lanes

            if root not in self._steps:
                self._steps[root] = lanes.steps_to(self.levels, self.size, root)
            if (found := lanes.probability(self._steps[root], p, q)) is not None:
                return found
        width = max(1, CELLS // self.size)
        parts = (slice(first, first + width) for first in range(0, count, width))
        return np.concatenate([self._chances(p[:, x], q[:, x])[root].copy() for x in parts])

    @staticmethod
    def _difference(level: Level, chance: Any) -> tuple[Any, Any]:
        """P(high) - P(low), by whichever of P and Q is smaller; and the size of its terms."""
        high, low = chance[level.high], chance[level.low]
        high_not, low_not = chance[level.high ^ 1], chance[level.low ^ 1]
        by_p = high + low <= high_not + low_not
        gross = np.where(by_p, high + low, high_not + low_not)
        gross[level.high == level.low] = 0
        return np.where(by_p, high - low, low_not - high_not), gross

    def frequency(self, p: Any, q: Any, rate: Any) -> tuple[Any, Any, Any]:
        """P, the sum over leaves of rate times Birnbaum's measure, and that sum without signs."""
        chance = self._chances(p, q)
        net, gross = np.zeros((2, *chance.shape), dtype=p.dtype)
        for level in self.levels:
            works, fails = p[level.leaf], q[level.leaf]
            difference, size = self._difference(level, chance)
            for sums, own, sign in ((net, difference, -1), (gross, size, 1)):
                sums[level.plain] = (
                    works * sums[level.high] + fails * sums[level.low] + rate[level.leaf] * own
                )
                sums[level.negated] = sign * sums[level.plain]
        return chance[self.root].copy(), net[self.root].copy(), gross[self.root].copy()

    def conditional(self, p: Any, q: Any) -> Conditional:
        """`p` and `q` are vectors here."""
        chance = self._chances(p, q)
        found = np.zeros((6, len(p)), dtype=p.dtype)
        found[:2], found[2:4] = chance[self.root], chance[self.root ^ 1]
        reach = np.zeros(len(chance), dtype=p.dtype)
        reach[self.root] = 1
        # Paths that pass a level by count for both of its outcomes. They are summed by the level
        # at which they land, the constants being level 0, so that none has to be taken away again.
        firsts = np.array([2 * level.first for level in self.levels])
        landing = np.zeros((2, len(firsts) + 1), dtype=p.dtype)
        for height, level in reversed(list(enumerate(self.levels, 1))):
            plain, negated, leaf = reach[level.plain], reach[level.negated], level.leaf
            found[:4, leaf] = np.repeat(landing[:, :height].sum(axis=1), 2)
            for column, (branch, share) in enumerate(((level.high, p[leaf]), (level.low, q[leaf]))):
                lands = np.searchsorted(firsts, branch, side="right")
                for outcome in (0, 1):
                    mass = plain * chance[branch ^ outcome] + negated * chance[branch ^ outcome ^ 1]
                    found[2 * outcome + column, leaf] += mass.sum()
                    np.add.at(landing[outcome], lands, share * mass)
                np.add.at(reach, branch, share * plain)
                np.add.at(reach, branch ^ 1, share * negated)
            difference, gross = self._difference(level, chance)
            found[4:, leaf] = (
                ((plain - negated) * difference).sum(),
                ((plain + negated) * gross).sum(),
            )
        return Conditional(*found)

    def reduced(self) -> "Diagram":
        """Without the nodes whose branches agree, and with each distinct node once."""
        renamed, levels, first = np.arange(2 * self.size, dtype=np.int32), [], 1
        for level in self.levels:
            high, low = renamed[level.high], renamed[level.low]
            needed = high != low
            pairs, number = np.unique(
                high[needed].astype(np.int64) << 32 | low[needed], return_inverse=True
            )
            high[needed] = 2 * (first + number)
            renamed[level.plain], renamed[level.negated] = high, high ^ 1
            if len(pairs):
                levels.append(
                    Level(level.leaf, first, (pairs >> 32).astype(np.int32), pairs.astype(np.int32))
                )
            first += len(pairs)
        return Diagram(levels, int(renamed[self.root]))
