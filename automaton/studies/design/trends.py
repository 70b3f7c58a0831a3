"""Which way each score moves along each axis, as far as the designs tried can tell.

Each axis is cut into stretches, and scanned through several designs. A score has a trend on a
stretch if it never moved both ways there. Any two designs that trends put in an order must bear
that out; if they do not, the stretches between them lose their trend.
"""

import math
from collections.abc import Sequence
from itertools import islice, pairwise

import numpy as np

from automaton.arrays import Floats
from automaton.studies.design.space import Axis, Design
from automaton.studies.design.trials import Trials

_STRETCHES = 8
_NOISE = 1e-9
_RISES, _FALLS = 1, 2  # bits


def _marks(axis: Axis) -> list[float]:
    if axis.is_continuous:
        return np.linspace(0, 1, _STRETCHES + 1).tolist()
    if axis.last <= 2 * _STRETCHES:
        return list(range(axis.last + 1))
    steps = np.append(np.linspace(0, axis.last, _STRETCHES + 1), np.geomspace(1, axis.last, 6))
    return sorted(set(steps.round().astype(int).tolist()))


def _is_above(a: Floats, b: Floats) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.asarray(a - b > _NOISE * np.minimum(np.minimum(np.abs(a), np.abs(b)), 1e200))


class Trends:
    def __init__(self, trials: Trials) -> None:
        self._trials, axes = trials, trials.axes
        self._marks = [np.array(_marks(axis)) for axis in axes]
        width = len(trials.goals)
        self._moves = [np.zeros((len(marks) - 1, width), dtype=int) for marks in self._marks]
        self._sizes = [np.zeros(moves.shape) for moves in self._moves]  # of the last scanned moves
        self._checked = self._listed = 0
        self._places, self._scores = np.zeros((0, len(axes))), np.zeros((0, width))
        for axis, moves in zip(axes, self._moves, strict=True):
            if not axis.is_ordered:
                moves[:] = _RISES | _FALLS

    def scan(self, bases: Sequence[Design]) -> bool:
        """Whether a trend has changed."""
        lines = [
            (k, [(*base[:k], x, *base[k + 1 :]) for x in _marks(axis)])
            for base in bases
            for k, axis in enumerate(self._trials.axes)
        ]
        self._trials(design for _, line in lines for design in line)
        before = [moves.copy() for moves in self._moves]
        for k, line in lines:
            for stretch, (a, b) in enumerate(pairwise(self._trials(line))):
                self._moves[k][stretch] |= _RISES * _is_above(b, a) | _FALLS * _is_above(a, b)
                self._sizes[k][stretch] = np.abs(
                    np.nan_to_num(b, posinf=0, neginf=0) - np.nan_to_num(a, posinf=0, neginf=0)
                )
        return any((old != new).any() for old, new in zip(before, self._moves, strict=True))

    def over(self, k: int, low: float, high: float) -> np.ndarray:
        """For each score, the bits of its moves on that part of the k-th axis."""
        marks = self._marks[k]
        first, stop = np.searchsorted(marks, low, "right") - 1, np.searchsorted(marks, high)
        return np.bitwise_or.reduce(self._moves[k][first : stop if high > low else first], axis=0)

    def corners(self, low: Design, high: Design) -> tuple[list[Design | None], list[int]]:
        """Where in this box each score is least, if trends tell; and the axes that lack one."""
        moves = np.array(
            [self.over(k, *ends) for k, ends in enumerate(zip(low, high, strict=True))]
        )
        is_mixed = moves == _RISES | _FALLS
        found: list[Design | None] = []
        for own, mixed in zip(moves.T.tolist(), is_mixed.any(axis=0), strict=True):
            found.append(
                None
                if mixed
                else tuple(b if x == _FALLS else a for x, a, b in zip(own, low, high, strict=True))
            )
        return found, np.flatnonzero(is_mixed.any(axis=1)).tolist()

    def _tried(self) -> tuple[Floats, Floats]:
        """The places and the scores of the designs that have values."""
        if fresh := list(islice(self._trials.scores.items(), self._listed, None)):
            places, scores = (np.array(own, dtype=float) for own in zip(*fresh, strict=True))
            is_valid, self._listed = ~np.isnan(scores[:, 0]), self._listed + len(fresh)
            self._places = np.vstack([self._places, places[is_valid]])
            self._scores = np.vstack([self._scores, scores[is_valid]])
        return self._places, self._scores

    def least(self, corners: Sequence[Design | None]) -> Floats:
        """For each score, a bound at its corner: from any design tried that is no worse there."""
        (places, scores), found = self._tried(), np.full(len(corners), -math.inf)
        moves = np.array([np.bitwise_or.reduce(own, axis=0) for own in self._moves])
        for k, corner in ((k, x) for k, x in enumerate(corners) if x is not None):
            is_worse = (places > corner) & (moves[:, k] & _RISES > 0)
            is_worse |= (places < corner) & (moves[:, k] & _FALLS > 0)
            found[k] = scores[~is_worse.any(axis=1), k].max(initial=-math.inf)
        return found

    def spans(self, low: Design, high: Design) -> list[float]:
        """How much of each score's whole range this box spans along each axis, summed."""
        whole = sum(sizes.sum(axis=0) for sizes in self._sizes) + 1e-300
        found = []
        for marks, sizes, *ends in zip(self._marks, self._sizes, low, high, strict=True):
            heights = np.append(0, np.cumsum((sizes / whole).sum(axis=1) + 1e-6))
            found.append(round(float(np.ptp(np.interp(ends, marks, heights))), 9))
        return found

    def are_refuted(self) -> bool:
        """Checks the designs tried since the last time, and mends the trends."""
        places, scores = self._tried()
        is_refuted = False
        for new in range(max(1, self._checked), len(places)):
            self._trials.mind_the_time()
            better = worse = np.zeros((new, scores.shape[1]), dtype=bool)
            for k, own in enumerate(places[new]):
                distinct, which = np.unique(places[:new, k], return_inverse=True)
                moves = np.array(
                    [self.over(k, min(x, own), max(x, own)) for x in distinct]
                ).reshape(-1, scores.shape[1])[which]
                rises, falls = moves & _RISES > 0, moves & _FALLS > 0
                is_before = places[:new, [k]] < own
                worse = worse | np.where(is_before, rises, falls)
                better = better | np.where(is_before, falls, rises)
            wrong = (_is_above(scores[new], scores[:new]) & ~worse) | (
                _is_above(scores[:new], scores[new]) & ~better
            )
            for score in np.flatnonzero(wrong.any(axis=0)).tolist():
                rivals = np.flatnonzero(wrong[:, score])
                other = rivals[np.argmin(np.abs(places[rivals] - places[new]).sum(axis=1))]
                self._forget(places[new], places[other], score)
                is_refuted = True
        self._checked = len(places)
        return is_refuted

    def _forget(self, a: Floats, b: Floats, score: int) -> None:
        for k in np.flatnonzero(a != b):
            marks, (low, high) = self._marks[k], sorted((a[k], b[k]))
            first = np.searchsorted(marks, low, "right") - 1
            self._moves[k][first : np.searchsorted(marks, high), score] = _RISES | _FALLS
