"""Leaves that are solved as rules: models, standby groups, tests, clocks and rates that vary."""

import math
from functools import cached_property

import numpy as np

from automaton.arrays import Floats
from automaton.attempts import Declined, step
from automaton.engines.chain.regime import Regime
from automaton.engines.contract import Problem
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.engines.graphs import landmarks, observed
from automaton.errors import AutomatonError
from automaton.measures.questions import Question, question
from automaton.model.model import Model
from automaton.reductions.splitting import split
from automaton.solvers.connectivity import has_cycle
from automaton.solvers.contract import Result
from automaton.statespace.graph import StateGraph
from automaton.statespace.ranges import Ranges

_MOST_STATES = 50_000  # of a model that is explored only to learn whether it recovers


class RuleLeaf(Leaf):
    """`recovers` is None if only the rules can tell."""

    def __init__(self, problem: Problem, recovers: bool | None, is_fixed: bool) -> None:
        self._problem, self._recovers, self.is_fixed = problem, recovers, is_fixed
        assert problem.delegate is not None
        self._answer = problem.delegate(problem)
        self.has_clocks = bool(self._rules.clocks)
        self.is_scheduled = any(rule.timing == "every" for rule in self._rules.rules)
        self._ages = any(rule.ages for rule in self._rules.rules)

    @property
    def _rules(self) -> Model:
        return self._problem.rules

    def answer(self, asked: Question) -> Result:
        with step("a leaf"):
            return self._answer(asked)

    @cached_property
    def _looked_at(self) -> StateGraph | None:
        """With rules firing in failed states, unless it is large or they are not made for that."""
        graphs, rules = self._problem.graphs, self._rules
        try:
            if graphs.is_small(rules, False):
                return graphs.regime(rules, False).graph
            orbits = graphs.orbits(rules, observed(rules, question("unavailability")))
            graph = graphs.explored(rules, False, orbits, _MOST_STATES)
        except (AutomatonError, Declined):
            return None
        graphs.adopt(graph, rules)
        return graph

    @property
    def recovers(self) -> bool:  # type: ignore[override]
        if self._recovers is None:
            graph = self._looked_at
            # Repair before failure counts too: it can make a life far longer than any rule's time.
            self._recovers = graph is None or has_cycle(graph.links[0])
            if graph is not None and (graph.links[0] @ (1.0 * ~graph.down))[graph.down].any():
                self._recovers = True
        return self._recovers

    @property
    def objection(self) -> str | None:
        is_unknown = self.recovers and vars(self).get("_looked_at", True) is None
        return "a model in it is not listed on its own" if is_unknown else None

    def _regime(self, absorbing: bool) -> Regime:
        asked = question("mttf" if absorbing else "unavailability")
        return self._problem.graphs.smallest(self._rules, absorbing, observed(self._rules, asked))

    @property
    def has_set_times(self) -> bool:
        if self.has_clocks and self._regime(True).refuse_overlaps().has_set_times:
            return True
        if not self.is_scheduled:
            return False
        graph = self._regime(False).graph
        return any((j.moves @ (1.0 * graph.down))[~graph.down].any() for j in graph.process.jumps)

    @property
    def has_cycle(self) -> bool:
        if self.has_clocks:
            return self.recovers and (self.is_scheduled or self._regime(False).dynamics.is_in_step)
        if any(rule.timing == "every" and not rule.is_once for rule in self._rules.rules):
            return True
        ageing = self._ages and self._regime(not self.recovers).graph.ageing
        return bool(ageing and ageing.cycle)

    def at(self, times: Floats, with_hazard: bool = False) -> Condition:
        at = None if times[-1] == math.inf else times
        with np.errstate(all="ignore"):
            if self.recovers:
                return self._as_it_stands(at, with_hazard)
            return self._in_the_end() if at is None else self._until_failure(at, with_hazard)

    def _as_it_stands(self, at: Floats | None, with_hazard: bool) -> Condition:
        kinds = ["availability", "unavailability", *["failure_frequency"] * with_hazard]
        found = [self.answer(question(kind, at)) for kind in kinds]
        works, failed = found[0].value, found[1].value
        hazard = np.nan_to_num(found[-1].value / works) if with_hazard else 0 * works
        return Condition(works, failed, np.log(works), hazard, _relative(found))

    def _in_the_end(self) -> Condition:
        # The chain of one that is not split may be far larger with its failed states.
        is_small = self._problem.graphs.is_small(self._rules, False)
        if not self._ages and (is_small or split(self._rules).count > 1):
            return self._as_it_stands(None, False)
        if self.answer(question("mttf")).value[0] < math.inf:
            return Condition(*np.array([[0], [1], [-math.inf], [0], [0.0]]))
        try:
            return self._as_it_stands(None, False)
        except AutomatonError:  # the rates never settle
            if not self._ages:
                raise
        ever = self.answer(question("unreliability", None))
        works = np.maximum(1 - ever.value, ever.error)  # its MTTF says that some survive
        return Condition(works, ever.value, np.log(works), np.zeros(1), ever.error / works)

    def _until_failure(self, at: Floats, with_hazard: bool) -> Condition:
        failed, hazard = self.answer(question("unreliability", at)), np.zeros(len(at))
        if with_hazard:  # which is defined where R(t) underflows
            survival = self.answer(question("life", at))
            works, log_works = np.exp(survival.value), survival.value
            error = np.where(works > 0, survival.error, 0)
            if (is_alive := log_works > -math.inf).any():
                found = self.answer(question("hazard", at[is_alive]))
                hazard[is_alive] = found.value
                error[is_alive] = np.maximum(error[is_alive], _relative([found]))
        else:
            survival = self.answer(question("reliability", at))
            works, log_works, error = survival.value, np.log(survival.value), _relative([survival])
        error = np.maximum(error, _relative([failed]))
        return Condition(works, failed.value, log_works, hazard, error)

    @cached_property
    def _scales(self) -> list[float]:
        """Its slowest time and its quickest."""
        graphs, rules = self._problem.graphs, self._rules
        if graphs.is_small(rules, True) and not self.has_clocks:
            fastest = graphs.regime(rules, True).graph.process.chain.fastest
            return [graphs.time_scale(rules), *[1 / (fastest or 1)] * bool(fastest)]
        ranges = Ranges(rules, self._problem.values, is_rough=True)
        times = [x for rule in rules.rules if 0 < (x := ranges.typical_time(rule)) < math.inf]
        return [max(times, default=1.0), min(times, default=1.0)]

    def landmarks(self, end: float) -> Floats:
        if not (self.has_clocks or self.is_scheduled or self._ages):
            return np.array(self._scales)
        regime = self._regime(not self.recovers)
        if self.has_clocks:
            return np.append(self._scales[0], regime.dynamics.landmarks(end))
        marks = landmarks([regime.graph.process], min(end, 1e15), self.is_scheduled)
        return np.append(self._scales[0], marks)


def _relative(results: list[Result]) -> Floats:
    return np.max([result.error / (result.value + 1e-280) for result in results], axis=0)
