"""The arcs whose rates depend on TIME.

Time is cut into phases, in each of which the `Timetable` of every rate is one straight line. Within
a phase, time counts from its beginning or back from its end, so no digit is lost to a late start.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from automaton.arrays import Floats, Ints
from automaton.errors import SolverError
from automaton.model.cancellation import keeping_digits
from automaton.model.expressions import TIME, Expr, walk
from automaton.model.rules import Rule
from automaton.model.values import Undefined, Values, as_float, exact
from automaton.solvers import calendar
from automaton.statespace import intervals
from automaton.statespace.diagnosis import bad_rate_error, describe_state
from automaton.statespace.packing import States
from automaton.statespace.program import Program, rate_of
from automaton.statespace.tape import Tape
from automaton.statespace.timetable import Line, Timetable
from automaton.statespace.transitions import Transitions

MOST_KNOTS = 200_000
_NEAR = 1e-5  # of a phase: what happens this close to its ends is too brief for a step to see

_Lines = list[list[Line]]  # for each class that the timetable tells apart, its outputs


def _rational(value: Any) -> Any:
    """A fraction, unless the value is not finite."""
    if isinstance(value, Undefined) or (isinstance(value, float) and not math.isfinite(value)):
        return as_float(value)
    return Fraction(value)


def in_time(rule: Rule, values: Values) -> tuple[Expr, list[Expr], Tape]:
    """Its rate, the parts of that which read the state alone, and its tape from TIME and those."""
    rate = keeping_digits(rate_of(rule))
    nodes = walk([rate], lambda node: not node.depends & Expr.TIME)
    parts = [node for node in nodes if node.depends == Expr.STATE]
    return rate, parts, Tape([rate], [TIME, *parts], values)


class _Law:
    """One rule's rate as a function of time, for each class of states that it tells apart."""

    def __init__(self, program: Program, rule: Rule, arcs: Ints, sources: States) -> None:
        rate, parts, self.whole = in_time(rule, program.values)
        self.rule, self.arcs, self.timetable = rule, arcs, Timetable(rate)
        self.rest = Tape([rate], [*self.timetable.outputs, *parts], program.values)
        columns = program.tape(parts).run(sources.reader()) if parts else []
        table = np.column_stack([np.broadcast_to(c, len(arcs)) for c in (0.0, *columns)])
        classes, class_of_arc = np.unique(table, axis=0, return_inverse=True)
        self.parts, self.class_of_arc = list(classes.T[1:]), class_of_arc.ravel()
        place = {part: i for i, part in enumerate(parts, 1)}
        read = [node for node in self.timetable.inputs if node in place]
        rows, row_of_class = np.unique(
            classes[:, [0, *(place[node] for node in read)]], axis=0, return_inverse=True
        )
        self._row_of_class = row_of_class.ravel()
        self.inputs = []
        for row in rows[:, 1:].tolist():
            own = dict(zip(read, map(exact, row), strict=True))
            given = (own[x] if x in own else program.values.exact(x) for x in self.timetable.inputs)
            self.inputs.append([_rational(value) for value in given])

    def lines(self, time: Fraction, moving: bool = True) -> _Lines:
        return [self.timetable.lines(inputs, time, moving) for inputs in self.inputs]

    def spread(self, lines: _Lines, number: Callable[[Line], Any]) -> Floats:
        """A number from each line: a row for each output, and a column for each class."""
        table = np.array([[as_float(number(line)) for line in row] for row in lines])
        return table[self._row_of_class].T

    def at(self, outputs: Floats) -> Floats:
        """From the timetable's outputs at m times, the m rows of rates."""
        rates = self.rest.run([*outputs, *self.parts].__getitem__)[0]
        return np.broadcast_to(rates, outputs.shape[1:])


class _Piece:
    """A law within one phase."""

    def __init__(self, law: _Law, lines: _Lines, length: Fraction) -> None:
        self.law, self._length = law, float(length)
        self._first = law.spread(lines, lambda line: line.value)[:, None]
        self._slope = law.spread(lines, lambda line: line.slope)[:, None]
        self._last = law.spread(lines, lambda line: line.value + line.slope * length)[:, None]
        self._range = np.minimum(self._first, self._last), np.maximum(self._first, self._last)

    def outputs(self, offsets: Floats) -> Floats:
        column = offsets[:, None]
        values = np.where(column < 0, self._last, self._first) + self._slope * column
        return np.minimum(np.maximum(values, self._range[0]), self._range[1])

    def function(self, sign: int) -> intervals.Function:
        """Of the distance from the beginning (1) or from the end (-1)."""
        return intervals.Function(self.law.rest, self.law.parts, lambda x: self.outputs(sign * x))

    @cached_property
    def is_constant(self) -> bool:
        if not self._slope.any():
            return True
        return self.function(1).is_constant(1e-300, math.nextafter(self._length, 0))

    @cached_property
    def _near_ends(self) -> tuple[Floats, Floats]:
        """Distances from _NEAR down to nearly 0, and the rates there from each end."""
        distances = 10.0 ** np.arange(math.log10(_NEAR * self._length), -300, -4)
        distances = np.append(distances, min(1e-300, self._length))
        rates = self.law.at(self.outputs(np.append(distances, -distances)))
        return distances, rates.reshape(2, len(distances), -1)

    def peaks(self, at_end: bool) -> bool:
        if self.is_constant:
            return False
        rates = self._near_ends[1][int(at_end)]
        return bool((rates[1:] > 1.01 * rates[0]).any())

    def at(self, offsets: Floats) -> Floats:
        if not offsets.all():  # the limit, since a formula may have no value at the very beginning
            distances, rates = self._near_ends
            nearest = np.max(np.flatnonzero(np.isfinite(rates[0]).all(axis=1)), initial=0)
            offsets = np.where(offsets == 0, distances[nearest], offsets)
        return self.law.at(self.outputs(offsets))


class _Phase:
    """Meets the solvers' `Phase`."""

    def __init__(self, arcs: "AgeingArcs", begin: Fraction, end: Fraction) -> None:
        self._arcs, self.begin = arcs, begin
        lines = [law.lines(begin) for law in arcs.laws]
        flat = [line for each in lines for row in each for line in row]
        self.length = min(end - begin, *(line.lasts for line in flat))
        self.key = (self.length, *(line[:2] for line in flat))
        self._lines = lines
        self._knots: dict[tuple[float, bool], tuple[Floats, Floats]] = {}

    @cached_property
    def _pieces(self) -> list[_Piece]:
        laws = self._arcs.laws
        return [_Piece(law, x, self.length) for law, x in zip(laws, self._lines, strict=True)]

    @cached_property
    def is_constant(self) -> bool:
        return all(piece.is_constant for piece in self._pieces)

    def peaks(self, at_end: bool) -> bool:
        return any(piece.peaks(at_end) for piece in self._pieces)

    @cached_property
    def _steady(self) -> Floats:
        return self._rates(np.array([float(self.length) / 2]))

    def rates(self, offsets: Floats) -> Floats:
        return self.by_group(offsets)[:, self._arcs.group] * self._arcs.share

    def by_group(self, offsets: Floats) -> Floats:
        if self.is_constant:
            return np.broadcast_to(self._steady, (len(offsets), self._steady.shape[1]))
        return self._rates(offsets)

    def _rates(self, offsets: Floats) -> Floats:
        return self._arcs.checked(
            [piece.at(offsets) for piece in self._pieces],
            lambda row: float(self.begin + self.length * bool(offsets[row] < 0)) + offsets[row],
        )

    def knots(self, reach: float, from_end: bool) -> tuple[Floats, Floats]:
        if (reach, from_end) not in self._knots:
            found = [np.zeros((2, 0))]
            for piece in self._pieces:
                if not piece.is_constant:
                    knots = piece.function(-1 if from_end else 1).landmarks(reach, MOST_KNOTS)
                    if knots is None:
                        raise _too_many(piece.law, self.begin + self.length)
                    if from_end:  # a knot is the first moment after a change, in the order of time
                        knots[0] = np.nextafter(knots[0], 0)
                    found.append(knots)
            distances, blurs = np.concatenate(found, axis=1)
            order = np.lexsort((-blurs, distances))
            distances, first = np.unique(distances[order], return_index=True)
            self._knots[reach, from_end] = distances, blurs[order][first]
        return self._knots[reach, from_end]


def _too_many(law: _Law, end: Fraction) -> SolverError:
    return SolverError(
        f"{law.rule.place} has a rate that changes its form more than "
        f"{MOST_KNOTS:,} times before TIME = {float(end):g}\n  Ask for an earlier time."
    )


class AgeingArcs:
    """Meets the solvers' `VaryingArcs`. `chosen` are the numbers of these arcs among all."""

    def __init__(self, program: Program, transitions: Transitions, chosen: Ints) -> None:
        self._program, self._states, self.chosen = program, transitions.states, chosen
        self.source, self.target = transitions.source[chosen], transitions.target[chosen]
        self.share = transitions.weight[chosen]
        via, outcomes = transitions.via[chosen], program.semantics.outcomes
        self.laws = []
        for rule in program.model.rules:
            own = [number for number, outcome in enumerate(outcomes) if outcome.rule is rule]
            if rule.ages and len(arcs := np.flatnonzero(np.isin(via, own))):
                self.laws.append(_Law(program, rule, arcs, self._states[self.source[arcs]]))
        self.group, first = np.zeros(len(chosen), dtype=np.intp), 0
        for law in self.laws:
            self.group[law.arcs] = first + law.class_of_arc
            first += law.class_of_arc.max() + 1
        # Every integration is done at least twice.
        self._phase = lru_cache(maxsize=min(4096, 10**7 // len(chosen) + 1))(
            lambda begin, end: _Phase(self, begin, end)
        )

    def checked(self, by_class: list[Floats], time_of: Callable[[int], float]) -> Floats:
        """The groups' rates, which are those of each law's classes."""
        for law, own in zip(self.laws, by_class, strict=True):
            if not (own.min() >= 0 and own.max() < np.inf):
                rates = own[:, law.class_of_arc]
                when, arc = np.argwhere(~((rates >= 0) & (rates < np.inf)))[0]
                vector = self._states.vector(self.source[law.arcs[arc]])
                state = describe_state(self._program.model, vector)
                raise bad_rate_error(law.rule, rates[when, arc], time_of(when), state)
        return np.hstack(by_class)

    def rates(self, times: Floats) -> Floats:
        moments = [calendar.as_written(time) for time in times.tolist()]
        by_class = []
        for law in self.laws:
            outputs = [law.spread(law.lines(t, False), lambda line: line.value) for t in moments]
            by_class.append(law.at(np.stack(outputs, axis=1)))
        return self.checked(by_class, times.__getitem__)[:, self.group] * self.share

    def phases(self, begin: Fraction, end: Fraction) -> Iterator[_Phase]:
        while begin < end:
            yield (phase := self._phase(begin, end))
            begin += phase.length

    def knots(self, end: float) -> Floats:
        found = []
        for law in self.laws:
            if (knots := intervals.Function(law.whole, law.parts).knots(end, MOST_KNOTS)) is None:
                raise _too_many(law, Fraction(end))
            found.append(knots)
        return np.unique(np.concatenate(found))

    def constant_after(self, time: float) -> bool:
        # A little earlier, since the last phase may begin within rounding of that time.
        laws = (intervals.Function(law.whole, law.parts) for law in self.laws)
        return all(law.is_constant(time * (1 - 1e-12), 1e300) for law in laws)

    @cached_property
    def cycle(self) -> tuple[Fraction, Fraction] | None:
        each = [law.timetable.cycle(inputs) for law in self.laws for inputs in law.inputs]
        known = [cycle for cycle in each if cycle is not None]
        period = calendar.least_common_multiple([period for _, period in known])
        return (max(start for start, _ in known), period) if period and known == each else None
