"""The state graphs of one problem and its parts, each explored once for all the engines."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import islice

import numpy as np

from automaton.arrays import Floats
from automaton.attempts import Declined, step
from automaton.engines.budget import Budget
from automaton.engines.chain.regime import Regime
from automaton.engines.integrals import MOST_LANDMARKS
from automaton.engines.options import Options
from automaton.errors import LimitError, TooManyStates
from automaton.measures.questions import Counted, Question
from automaton.model.expressions import Expr
from automaton.model.forms import joined
from automaton.model.model import Model
from automaton.model.values import Values
from automaton.reductions.clocks import marked
from automaton.reductions.normal_form import Observed
from automaton.reductions.symmetry import find_orbits
from automaton.solvers import calendar
from automaton.solvers.chain import Process
from automaton.statespace.explore import explore
from automaton.statespace.graph import StateGraph
from automaton.statespace.orbits import NO_ORBITS, Orbits
from automaton.statespace.ranges import Ranges

SMALL = 300  # states, up to which solving the chain costs less than looking for a reduction
MOST_CORNERS = 1000

Explorer = Callable[[Model, Values, bool, Orbits, int | None], StateGraph]
"""From a model, its values, whether failed states absorb, its like parts and a limit on states."""


@lru_cache(maxsize=1024)  # so that the same question finds the same expressions
def failure(model: Model) -> Expr:
    return joined("or", list(model.causes.values()))


@lru_cache(maxsize=1024)
def _first_cause(model: Model, name: str) -> Expr:
    earlier = list(model.causes.values())[: list(model.causes).index(name)]
    return model.causes[name] & ~joined("or", earlier) if earlier else model.causes[name]


def observed(model: Model, question: Question) -> Observed:
    counted, name = question.counted, question.name or ""
    sees_failure = question.until_failure or counted not in (Counted.REWARD, Counted.CONDITION)
    seen = [failure(model)] if sees_failure and model.causes else []
    if counted is Counted.CONDITION:
        seen.append(model.named_conditions[name])
    elif counted is Counted.FAILURES and name:
        seen.append(_first_cause(model, name))
    return Observed(tuple(seen), (name,) * (counted is Counted.REWARD))


class Graphs:
    def __init__(
        self, values: Values, options: Options, explorer: Explorer | None, budget: Budget
    ) -> None:
        self._budget = budget
        self._values, self._options, self._explorer = values, options, explorer
        self._regimes: dict[tuple[Model, bool, Orbits], Regime] = {}
        self._orbits: dict[tuple[Model, Observed], Orbits] = {}
        self._are_small: dict[tuple[Model, bool], bool] = {}
        self._overflows: dict[tuple[Model, bool, Orbits], TooManyStates] = {}
        self.listed: list[StateGraph] = []

    def apart(self, options: Options) -> "Graphs":
        """For another system under the same values."""
        return Graphs(self._values, options, self._explorer, self._budget)

    def explored(
        self, model: Model, absorbing: bool, orbits: Orbits, limit: int | None
    ) -> StateGraph:
        """A graph that is not kept. Where the model has clocks, it marks those that are new."""
        if model.clocks:
            from automaton.engines.renewal.overlaps import refuse_early

            refuse_early(model, self._values, absorbing)
            model = marked(model)
        if self._explorer is not None:
            return self._explorer(model, self._values, absorbing, orbits, limit)
        return explore(model, self._values, absorbing=absorbing, max_states=limit, orbits=orbits)

    def regime(self, model: Model, absorbing: bool, orbits: Orbits = NO_ORBITS) -> Regime:
        key = model, absorbing and bool(model.causes), orbits
        if key not in self._regimes:
            if known := self._overflows.get(key):
                raise known
            try:
                with step("exploring"):
                    self.adopt(self.explored(*key, self._options.max_states), model)
            except TooManyStates as error:  # and the plain chain is larger still
                self._overflows[key] = self._overflows[model, key[1], NO_ORBITS] = error
                raise
        return self._regimes[key]

    def lists(self, model: Model, absorbing: bool, orbits: Orbits, limit: int) -> bool:
        """Whether its graph has no more states than that; it is then kept."""
        key = model, absorbing and bool(model.causes), orbits
        try:
            if key not in self._regimes:
                with step("exploring"):
                    self.adopt(self.explored(*key, limit), model)
        except TooManyStates:
            return False
        return True

    def adopt(self, graph: StateGraph, model: Model) -> None:
        key = model, graph.program.semantics.absorbing, graph.program.orbits
        self._regimes[key] = Regime(graph, self._options, self._budget)
        self.listed.append(graph)

    def has_listed(self, model: Model, absorbing: bool) -> bool:
        return (model, absorbing and bool(model.causes), NO_ORBITS) in self._regimes

    def is_small(self, model: Model, absorbing: bool) -> bool:
        key = model, absorbing and bool(model.causes)
        if key not in self._are_small:
            limit = self._options.max_states
            try:
                if not self.has_listed(*key):
                    few = SMALL if limit is None else min(SMALL, limit)
                    self.adopt(self.explored(*key, NO_ORBITS, few), model)
                self._are_small[key] = self.regime(*key).graph.size <= SMALL
            except (LimitError, Declined):
                self._are_small[key] = False
        return self._are_small[key]

    def orbits(self, model: Model, seen: Observed) -> Orbits:
        if not self._options.may_reduce:
            return NO_ORBITS
        if (model, seen) not in self._orbits:
            self._orbits[model, seen] = find_orbits(model, self._values, seen)
        return self._orbits[model, seen]

    def smallest(self, model: Model, absorbing: bool, seen: Observed) -> Regime:
        """The plain graph or, where that is large and has like parts, the lumped one."""
        is_plain = not self._options.may_reduce or self.is_small(model, absorbing)
        return self.regime(model, absorbing, NO_ORBITS if is_plain else self.orbits(model, seen))

    def corners(self, end: float) -> Floats:
        """Those of all the graphs so far."""
        processes = [graph.process for graph in self.listed]
        return np.union1d(corners(processes, end), self.of_clocks(end, are_all=False))

    def of_clocks(self, end: float, are_all: bool = True) -> Floats:
        """The landmarks of the curves that the renewal equations have given so far."""
        clocked = (x.dynamics for x in self._regimes.values() if x.graph.clocked is not None)
        return np.concatenate([[], *(x.landmarks(end, are_all) for x in clocked if x.has_curves)])

    def time_scale(self, model: Model) -> float:
        if model.clocks or not (self.is_small(model, True) or self.has_listed(model, True)):
            return Ranges(model, self._values).slowest_time()
        graph = self.regime(model, True).graph
        outflow = graph.process.chain.outflow
        scales = [float(s.jump.period) for s in graph.scheduled]
        if outflow.any():
            scales.append(1 / float(outflow[outflow > 0].min()))
        return max(scales, default=1.0)


def corners(processes: list[Process], end: float, most: int = MOST_CORNERS) -> Floats:
    """The times up to `end` at which a curve may jump or bend; more than `most` if there are."""
    times, until = [np.zeros(0)], Fraction(end) * (1 + Fraction(1, 2**51))
    for jump in {(j.first, j.period): j for p in processes for j in p.jumps}.values():
        firings = calendar.firings([jump], Fraction(0), until)
        times.append(np.array([float(time) for time in islice(firings, most + 1)]))
    times += [p.varying.knots(end) for p in processes if p.varying is not None]
    return np.unique(np.concatenate(times))


def landmarks(processes: list[Process], end: float, may_peak: bool = True) -> Floats:
    """A curve that `may_peak` can do so just after an event, too briefly for a rule to see it."""
    found = corners(processes, end, MOST_LANDMARKS)
    fastest = max((process.chain.fastest for process in processes), default=0.0)
    if not may_peak or not fastest or len(found) > MOST_LANDMARKS:
        return found[found > 0]
    begins = np.append(0.0, found)
    gaps = np.diff(begins, append=max(end, begins[-1]))[:, None]
    delays = 8.0 ** np.arange(0.5, math.log(max(1, gaps.max() * fastest), 8)) / fastest
    found = np.append(found, (begins[:, None] + delays)[delays < gaps / 2])
    return np.unique(found[found > 0])
