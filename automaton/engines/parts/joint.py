"""An expression of several parts: its mean, and the rate at which it passes between values.

At a time, independent parts have the product of their own distributions. In the long run that holds
only if at most one of them goes through a cycle. Two proof-tested channels are both at their worst
just before a test, so the product is taken at each moment of the common cycle, and then averaged.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from automaton.arrays import Flags, Floats
from automaton.attempts import Declined, remark
from automaton.engines import integrals
from automaton.engines.graphs import landmarks
from automaton.engines.parts.layers import Formula, Layers
from automaton.engines.parts.leaves import Leaf, Listed, Unlisted, Weights
from automaton.engines.parts.pieces import METHOD, Pieces
from automaton.errors import TooManyStates
from automaton.model.expressions import Expr
from automaton.reductions.normal_form import Observed
from automaton.reductions.splitting import Split
from automaton.solvers import calendar
from automaton.solvers.contract import Result

Curve = Callable[[Floats | None], Result]
"""At some times or, with none, in the long run."""


class Joint:
    def __init__(self, expression: Expr, split: Split, pieces: Pieces) -> None:
        formula, graphs = Formula(expression, split, pieces.problem.values), pieces.problem.graphs
        self._pieces, self._leaves, kinds = pieces, list[Leaf](), dict[int, Leaf]()
        for part, atoms in zip(formula.parts, formula.atoms, strict=True):
            model, seen = split.part(part), Observed(tuple(atoms))
            if (kind := pieces.form(model, seen)) not in kinds:
                try:
                    kinds[kind] = Listed(graphs.smallest(model, False, seen), atoms, pieces)
                except TooManyStates:
                    kinds[kind] = Unlisted(model, atoms, pieces)
            self._leaves.append(kinds[kind])
        self._distinct = list(kinds.values())
        self._layers = formula.layers([leaf.table for leaf in self._leaves])
        self.values = self._layers.values
        self._passages = cache(self._passages_between)
        remark(f"a diagram of {self._layers.size:,} nodes on {len(kinds):,} kinds of part")

    def mean(self, worth: Floats) -> Curve:
        """Of what each value is worth, which must not be negative."""
        return partial(self._at, self._layers, worth, False)

    def _passages_between(self, origin: bytes, goal: bytes, by_jumps: bool) -> Layers:
        moves = [leaf.jumps if by_jumps else leaf.moves for leaf in self._leaves]
        return self._layers.passages(np.frombuffer(origin, bool), np.frombuffer(goal, bool), moves)

    def can_pass(self, origin: Flags, goal: Flags, by_jumps: bool) -> bool:
        if not any(leaf.jumps if by_jumps else leaf.moves for leaf in self._distinct):
            return False
        return bool(self._passages(origin.tobytes(), goal.tobytes(), by_jumps).values.any())

    def frequency(
        self, origin: Flags, goal: Flags, needs_jumps: bool, for_ever: bool = False
    ) -> Curve:
        """`for_ever`, what happens at set times matters only if it goes on doing so."""
        needs_jumps &= not for_ever or any(leaf.repeats for leaf in self._distinct)
        if needs_jumps and self.can_pass(origin, goal, by_jumps=True):
            raise Declined("the system can fail at a set time")
        layers = self._passages(origin.tobytes(), goal.tobytes(), False)
        return partial(self._at, layers, layers.values, True)

    def _at(self, layers: Layers, worth: Floats, with_flows: bool, times: Floats | None) -> Result:
        def joined(found: dict[Leaf, Weights]) -> Result:
            count = max(value.shape[1] for value, _ in found.values())
            values, errors = (
                [np.broadcast_to(found[x][k], (len(found[x][k]), count)) for x in self._leaves]
                for k in (0, 1)
            )
            return self._pieces.result(*layers.mean(worth, values, errors))

        cycling = [leaf for leaf in self._distinct if leaf.repeats and times is None]
        if sum(leaf in cycling for leaf in self._leaves) < 2:
            cycling = []
        plain: dict[Leaf, Weights] = {}
        waiting = sum(isinstance(leaf, Unlisted) for leaf in self._distinct)
        for leaf in (leaf for leaf in self._distinct if leaf not in cycling):
            with self._pieces.problem.budget.portion(max(1, waiting)):
                plain[leaf] = leaf.at(times, with_flows)
            waiting -= isinstance(leaf, Unlisted)
        if not cycling:
            return joined(plain)
        settled = {leaf: leaf.in_its_cycle() for leaf in cycling}
        processes = [leaf.process for leaf in settled.values()]
        period = float(calendar.common_period([jump for p in processes for jump in p.jumps]))

        def in_the_cycle(phases: Floats) -> Result:
            return joined(plain | {x: own.at(phases, with_flows) for x, own in settled.items()})

        marks, rtol = partial(landmarks, processes), self._pieces.problem.options.rtol
        found = integrals.totals(in_the_cycle, np.array([period]), marks, rtol, METHOD)
        return self._pieces.result(found.value / period, found.error / period)
