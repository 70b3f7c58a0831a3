"""The arcs whose rates depend on TIME."""

from dataclasses import dataclass

import numpy as np

from automaton.arrays import Floats, Ints
from automaton.errors import SolverError
from automaton.model.cancellation import keeping_digits
from automaton.model.expressions import TIME, Expr, walk
from automaton.model.rules import Rule
from automaton.statespace import intervals
from automaton.statespace.diagnosis import describe_state
from automaton.statespace.program import Program, rate_of
from automaton.statespace.tape import Tape
from automaton.statespace.transitions import Transitions

MOST_KNOTS = 200_000


@dataclass(frozen=True, eq=False)
class _Law:
    """One rule's rate as a function of time, for each class of states that it tells apart."""

    rule: Rule
    tape: Tape
    inputs: list[Floats]
    arcs: Ints
    class_of_arc: Ints

    def at(self, times: Floats) -> Floats:
        rates = self.tape.run([times[:, None], *self.inputs].__getitem__)[0]
        classes = len(self.inputs[0]) if self.inputs else 1
        return np.broadcast_to(rates, (len(times), classes))[:, self.class_of_arc]


class AgeingArcs:
    """Meets the solvers' `VaryingArcs`. `chosen` are the numbers of these arcs among all."""

    def __init__(self, program: Program, transitions: Transitions, chosen: Ints) -> None:
        self._program, self._states, self.chosen = program, transitions.states, chosen
        self.source, self.target = transitions.source[chosen], transitions.target[chosen]
        self._share = transitions.weight[chosen]
        via, outcomes = transitions.via[chosen], program.semantics.outcomes
        self._laws = []
        for rule in program.model.rules:
            own = [number for number, outcome in enumerate(outcomes) if outcome.rule is rule]
            if rule.ages and len(arcs := np.flatnonzero(np.isin(via, own))):
                self._laws.append(self._law(rule, arcs))

    def _law(self, rule: Rule, arcs: Ints) -> _Law:
        rate = keeping_digits(rate_of(rule))
        nodes = walk([rate], lambda node: not node.depends & Expr.TIME)
        parts = [node for node in nodes if node.depends == Expr.STATE]
        tape = Tape([rate], [TIME, *parts], self._program.values)
        if not parts:
            return _Law(rule, tape, [], arcs, np.zeros(len(arcs), dtype=int))
        columns = self._program.tape(parts).run(self._states[self.source[arcs]].reader())
        table = np.column_stack([np.broadcast_to(column, len(arcs)) for column in columns])
        classes, class_of_arc = np.unique(table, axis=0, return_inverse=True)
        return _Law(rule, tape, list(classes.T), arcs, class_of_arc.ravel())

    def rates(self, times: Floats) -> Floats:
        result = np.empty((len(times), len(self.source)))
        for law in self._laws:
            rates = result[:, law.arcs] = law.at(times)
            if not (rates.min() >= 0 and rates.max() < np.inf):
                when, arc = np.argwhere(~((rates >= 0) & (rates < np.inf)))[0]
                vector = self._states.vector(self.source[law.arcs[arc]])
                rate = rates[when, arc]
                raise law.rule.error(
                    f"has {'no finite rate' if not rate < 0 else f'the negative rate {rate:g}'} "
                    f"at TIME = {times[when]:g}\n"
                    f"  in state {describe_state(self._program.model, vector)}\n"
                    "  Guard it with where() or maximum(), or ask for another time."
                )
        return result * self._share

    def knots(self, end: float) -> Floats:
        found = []
        for law in self._laws:
            knots = intervals.knots(law.tape, law.inputs, end, MOST_KNOTS)
            if knots is None:
                raise SolverError(
                    f"{law.rule.place} has a rate that changes its form more than "
                    f"{MOST_KNOTS:,} times before TIME = {end:g}\n  Ask for an earlier time."
                )
            found.append(knots)
        return np.unique(np.concatenate(found))

    def constant_after(self, time: float) -> bool:
        span = np.array([time]), np.array([1e300])
        bounds = (intervals.bound(law.tape, law.inputs, *span)[0] for law in self._laws)
        return all(np.all(low == high) for low, high in bounds)
