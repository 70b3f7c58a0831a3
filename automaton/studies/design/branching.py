"""Branch and bound over the discrete choices.

Where a score has a trend along every axis of a box, it is least at one corner. A box is dropped if
no design with all those least scores would be of use; otherwise it is halved. A walk downhill comes
first, since a good design early drops the most, and is what is left if the budget ends.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, permutations, product

import numpy as np

from automaton.arrays import Floats
from automaton.studies.design.continuous import refine
from automaton.studies.design.goals import rank
from automaton.studies.design.space import Design
from automaton.studies.design.trends import Trends
from automaton.studies.design.trials import Trials

_FEW = 300  # discrete designs, which are all tried
_FEW_TO_REFINE = 8  # the same, where each needs a continuous search
_WAVE = 4  # boxes whose corners are solved together


@dataclass(eq=False)
class _Box:
    low: Design
    high: Design
    least: Floats  # no design in it has lower scores

    def halves(self, k: int) -> tuple["_Box", "_Box"]:
        low, high, cut = self.low, self.high, (self.low[k] + self.high[k]) // 2
        lower = _Box(low, (*high[:k], cut, *high[k + 1 :]), self.least)
        return lower, _Box((*low[:k], cut + 1, *low[k + 1 :]), high, self.least)


class Search:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._axes = trials, trials.axes
        self._discrete = [k for k, axis in enumerate(self._axes) if not axis.is_continuous]
        self._is_mixed = len(self._discrete) < len(self._axes)
        self._whole = (0,) * len(self._axes), tuple(axis.last for axis in self._axes)
        self._refined: set[Design] = set()
        self.size = math.prod(self._axes[k].last + 1 for k in self._discrete)
        self.has_dropped = False  # whether the answer rests on trends

    def _key(self, design: Design) -> Design:
        return tuple(x if k in self._discrete else 0 for k, x in enumerate(design))

    def _settle(self, design: Design) -> None:
        """Finds the best with these discrete choices."""
        if not self._is_mixed:
            self._trials([design])
        elif (key := self._key(design)) not in self._refined:
            self._refined.add(key)
            refine(self._trials, key)

    def run(self) -> None:
        trials, (low, high) = self._trials, self._whole
        if self.size <= (_FEW_TO_REFINE if self._is_mixed else _FEW):
            every = list(
                product(*([0] if x.is_continuous else range(x.last + 1) for x in self._axes))
            )
            trials(every)
            for design in every:
                self._settle(design)
            return
        middle = tuple(0.5 if axis.is_continuous else axis.last // 2 for axis in self._axes)
        trials([low, middle])  # small counts make small models
        self._walk()
        trends = Trends(trials)
        trends.scan([low, middle, high, *trials.front.designs[:1]])
        self._walk()
        while True:
            trends.are_refuted()
            self._branch(trends)
            self._walk()
            has_changed = trends.scan(trials.front.designs[:: 1 + len(trials.front.designs) // 3])
            if not trends.are_refuted() and not has_changed:
                return

    def _neighbours(self, design: Design, stride: int, in_pairs: bool) -> Iterator[Design]:
        moves = [[(k, step)] for k in self._discrete for step in (stride, -stride)]
        if in_pairs:
            moves = [[(a, 1), (b, -1)] for a, b in permutations(self._discrete, 2)]
        for move in moves:
            own = list(design)
            for k, step in move:
                own[k] = min(max(0, own[k] + step), self._axes[k].last)
            yield tuple(own)

    def _walk(self) -> None:
        trials, aims = self._trials, len(self._trials.aims)
        longest = max(self._axes[k].last for k in self._discrete)
        strides = [(2**j, False) for j in range(max(1, longest.bit_length() - 2))][::-1]
        for aim in range(aims):

            def best(aim: int = aim) -> Design | None:
                pairs = zip(trials.front.designs, trials.front.scores, strict=True)
                return min(pairs, key=lambda pair: rank(pair[1], aim, aims), default=[None])[0]

            here = None
            while here != (here := best()) and here is not None:
                self._settle(here)
                for stride, in_pairs in [*strides, (1, True)]:
                    if best() == here:
                        trials(self._neighbours(here, stride, in_pairs))

    def _branch(self, trends: Trends) -> None:
        trials, order, aims = self._trials, count(), len(self._trials.aims)
        unknown = np.full(len(trials.goals), -math.inf)
        waiting = [(0.0, 0, _Box(*self._whole, unknown))]
        while waiting:
            trials.mind_the_time()
            boxes = [heapq.heappop(waiting)[2] for _ in range(min(_WAVE, len(waiting)))]
            corners = {box: trends.corners(box.low, box.high) for box in boxes}
            # One score at a time, since any may make the others needless.
            for score in [*range(aims, len(unknown)), *range(aims), None]:
                for box in boxes:
                    box.least = np.maximum(box.least, trends.least(corners[box][0]))
                boxes = [box for box in boxes if not trials.front.is_hopeless(box.least)]
                if score is not None:
                    trials(x for box in boxes if (x := corners[box][0][score]) is not None)
            self.has_dropped |= len(boxes) < len(corners)
            for box in boxes:
                if not (wide := [k for k in self._discrete if box.high[k] > box.low[k]]):
                    self._settle(box.low)
                    continue
                mixed, spans = corners[box][1], trends.spans(box.low, box.high)
                for half in box.halves(max(wide, key=lambda k: (k in mixed, spans[k]))):
                    heapq.heappush(waiting, (float(box.least[0]), -next(order), half))
