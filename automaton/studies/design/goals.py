"""Aims and requirements, as scores of which less is better."""

import math
from dataclasses import dataclass

import numpy as np

from automaton.arrays import Floats
from automaton.measures.requirements import Requirement

ROUNDING = 1e-13  # an excess this small may be all that rounding makes of a limit that is just met


@dataclass(frozen=True)
class Aim:
    quantity: str
    is_maximised: bool


def excess(demand: Requirement, value: float, error: float, is_exact: bool) -> float:
    """By how much it misses, in proportion: above 0 if it is not met, and at most 0 if it is.

    A value that is not exact must meet it with all its error. An exact one that lies within its
    error of the limit counts as equal to it.
    """
    sign, limit = 1 if demand.is_ceiling else -1, demand.limit
    if is_exact and (value == limit or abs(value - limit) <= error + 1e-15 * abs(limit) < math.inf):
        return 0.0 if "=" in demand.relation else ROUNDING
    value += 0 if is_exact else sign * error
    if 0.9 <= limit < 1 and value <= 1:  # as for a reliability, whose complement tells more
        value, limit, sign = 1 - value, 1 - limit, -sign
    if 0 < limit < math.inf:
        ratio = min(max(value / limit, 1e-300), 1e300)
        return sign * (math.log(ratio) + min(0, max(value / limit, -1e300)))
    size = abs(limit) if -math.inf < limit < 0 else 1
    return sign * float(np.clip((value - limit) / size, -1e300, 1e300))


class Front:
    """The designs that no other beats. Scores are the aims, and then each requirement's excess.

    While none meets the requirements, it holds the one that comes nearest.
    """

    def __init__(self, aims: int) -> None:
        self._aims = aims
        self.designs: list[tuple[object, ...]] = []
        self.scores = np.zeros((0, aims))
        self.miss = math.inf

    def _miss(self, scores: Floats) -> float:
        return float(scores[self._aims :].max(initial=0.0))

    def is_hopeless(self, least: Floats) -> bool:
        """Whether no design whose scores are at least these can join."""
        miss = self._miss(least)
        if miss > 0 or self.miss > 0:
            return miss >= self.miss
        return bool((self.scores[:, : self._aims] <= least[: self._aims]).all(axis=1).any())

    def offer(self, design: tuple[object, ...], scores: Floats) -> None:
        miss, own = self._miss(scores), scores[: self._aims]
        if miss > self.miss or (miss == self.miss > 0):
            return
        if miss < self.miss:
            self.designs, self.scores, self.miss = [design], scores[None], miss
            return
        others = self.scores[:, : self._aims]
        ties = (others == own).all(axis=1)
        room = self.scores[:, self._aims :].max(axis=1, initial=-math.inf)
        has_more_room = ties & (scores[self._aims :].max(initial=-math.inf) < room - 1e-9)
        if not ((others <= own).all(axis=1) & ~has_more_room).any():
            kept = np.flatnonzero(~(own <= others).all(axis=1))
            self.designs = [*(self.designs[k] for k in kept), design]
            self.scores = np.vstack([self.scores[kept], scores])


def rank(scores: Floats, aim: int, aims: int) -> tuple[float, float, float]:
    """A key by which to sort designs for one aim: first by how far they miss."""
    excesses = scores[aims:]
    return excesses.max(initial=0.0), scores[aim], excesses.max(initial=-math.inf)
