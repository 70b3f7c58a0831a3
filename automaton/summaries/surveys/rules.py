"""The survey of a model of rules."""

import math
from dataclasses import replace

import numpy as np

from automaton.arrays import Floats
from automaton.engines.graphs import MOST_CORNERS
from automaton.engines.options import SIMULATION, TRUNCATION
from automaton.engines.parts.engine import PartsEngine
from automaton.engines.symmetry import SymmetryEngine
from automaton.errors import (
    AutomatonError,
    LimitError,
    TooManyStates,
    notify,
)
from automaton.measures.questions import question
from automaton.model.model import Model
from automaton.model.printing import number_text
from automaton.model.values import Values
from automaton.planning.inquiry import Inquiry
from automaton.solvers.connectivity import closed_classes, has_cycle
from automaton.statespace.graph import StateGraph
from automaton.statespace.ranges import Ranges
from automaton.summaries.checks import inspect, recovering_graph, unused_parameters
from automaton.summaries.clocks import about_clocks
from automaton.summaries.reduced import reductions
from automaton.summaries.surveys.contract import (
    LIFE_CURVES,
    LIFE_MEASURES,
    REPAIR_MEASURES,
    Inspection,
    Overview,
    Survey,
    of_a_loop,
    of_a_mission,
)
from automaton.summaries.traps import traps

UNLISTED = "too many states to list"
_LARGE = 100_000  # states, from which on the reductions are worth telling
_MOST_CAUSES = 12  # of a model too large to list, where each may need a reduction of its own


def listed(inquiry: Inquiry, absorbing: bool = True) -> StateGraph | None:
    """The graph of the user's own states, or None if the measures must do without it."""
    options = inquiry.options
    try:
        if options.method in (TRUNCATION, SIMULATION):
            is_small = inquiry.problem.graphs.is_small(inquiry.problem.rules, absorbing)
            return inquiry.own_graph(absorbing) if is_small else None
        return inquiry.own_graph(absorbing)
    except TooManyStates:
        if options.method != "auto":
            raise
        return None


def periods_of(model: Model, values: Values) -> list[float]:
    rules = (rule for rule in model.rules if rule.timing == "every")
    return [x for rule in rules if (x := values(rule.pace)) < math.inf]


def schedule_of(model: Model, values: Values, end: float) -> Floats:
    """The times at which its scheduled rules fire, or some more than a picture can show."""
    times = [np.zeros(0)]
    for rule in (rule for rule in model.rules if rule.timing == "every"):
        first, period = values(rule.pace if rule.first is None else rule.first), values(rule.pace)
        if 0 < period < math.inf:
            times.append(first + period * np.arange(1 if rule.is_once else MOST_CORNERS + 1))
    found = np.unique(np.concatenate(times))
    return found[found <= end]


class OfRules(Survey):
    def inspect(self, absorbing: bool) -> Inspection:
        problem = self._problem
        warnings = traps(problem.written, problem.values)
        if problem.options.max_states is None and not listed(self._inquiry, absorbing):
            counts, remarks = reductions(problem, absorbing)
            warnings += unused_parameters(problem.written)
            return Inspection(counts, warnings, [UNLISTED, *remarks], about_clocks(problem))
        graph = self._inquiry.own_graph(absorbing)
        found, remarks = reductions(problem, absorbing, True) if graph.size > _LARGE else ({}, [])
        remarks = remarks if found.get("reduced states", graph.size) < graph.size else []
        return Inspection(
            graph.counts, [*warnings, *inspect(graph)], remarks, about_clocks(problem)
        )

    def size(self) -> dict[str, int]:
        model, graph = self._problem.written, listed(self._inquiry)
        return graph.counts if graph else {"variables": len(model.state), "rules": len(model.rules)}

    def overview(self) -> Overview:
        model, graph, counts = self._problem.written, listed(self._inquiry), self.size()
        ages = graph.ageing is not None if graph else any(rule.ages for rule in model.rules)
        if not model.causes:
            named = [f"reward:{name}" for name in model.reward_names]
            named += [f"probability:{name}" for name in model.conditions]
            return Overview(counts, [] if ages else named, [])
        if model.mission_time is not None:
            return of_a_mission(counts)
        if model.shows_shares:
            return of_a_loop(counts, self._periods(None))
        measures = list(LIFE_MEASURES)
        if 1 < len(model.causes) <= (math.inf if graph else _MOST_CAUSES):
            measures += [f"cause:{name}" for name in model.causes]
        if not ages and (
            self._recovers(graph) if graph and not model.has_clocks else self._keeps_failing()
        ):
            measures += [*REPAIR_MEASURES, *(f"reward:{name}" for name in model.reward_names)]
            is_listed = graph and (
                model.has_clocks or self._problem.graphs.has_listed(graph.model, False)
            )
            if periods := self._periods(self._inquiry.own_graph(False) if is_listed else None):
                interval = number_text(max(periods))
                measures += [f"pfd@{interval}", f"pfh@{interval}"]
        return Overview(counts, measures, [] if graph and not graph.size else list(LIFE_CURVES))

    def _periods(self, graph: StateGraph | None) -> list[float]:
        if graph:
            return [
                float(scheduled.jump.period)
                for scheduled in graph.scheduled
                if not scheduled.rule.is_once
            ]
        return periods_of(self._problem.written, self._problem.values)

    def _keeps_failing(self) -> bool:
        try:
            with self._inquiry.one_of(50):
                rough = replace(question("failure_frequency"), sharpness=1e-7)
                return bool(self._inquiry.planner.answer(rough).value[0] > 0)
        except AutomatonError as error:
            notify(f"availability is left out of the summary: {error}")
            return False

    def _recovers(self, first: StateGraph) -> bool:
        """Whether the system keeps failing and coming back, as far as a quick look can tell."""
        if not len(first.reached_causes):
            return False
        if not self._problem.graphs.has_listed(first.model, False):
            try:
                self._problem.graphs.adopt(recovering_graph(first), first.model)
            except LimitError:
                engines = map(self._inquiry.planner.engine, (PartsEngine, SymmetryEngine))
                if not all(x.objection(question("failure_frequency")) for x in engines):
                    return self._keeps_failing()
                notify(
                    "availability is left out of the summary: its graph is far larger. Ask "
                    "for it with --measure."
                )
                return False
            except AutomatonError as error:
                if has_cycle(first.links[0]):  # so it is meant to be repaired
                    notify(
                        "availability is left out, since rules go on firing in failed states: "
                        f"{error}"
                    )
                return False
        graph = self._chain.regime(False).graph
        if not (graph.links[0] @ (1.0 * ~graph.down))[graph.down].any() or graph.ageing is not None:
            return False
        label = closed_classes(graph.links[0], np.zeros(graph.size, dtype=bool))
        return bool((np.intersect1d(label[graph.down], label[~graph.down]) >= 0).any())

    def settling_scale(self) -> float:
        graph = listed(self._inquiry, absorbing=False)
        if periods := self._periods(graph):
            return 4 * max(periods)
        if self._problem.written.has_clocks:
            return 4 * Ranges(self._problem.written, self._problem.values).slowest_time()
        if graph is None:
            return self.mending_scale()
        if graph.ageing is not None and graph.model.causes:
            return 3 * self._inquiry.measure("life@0.5").value
        outflow = graph.process.chain.outflow[graph.down if graph.down.any() else slice(None)]
        if outflow.any():
            return 10 / float(outflow[outflow > 0].min())
        return 5 * self._chain.time_scale()

    def mending_scale(self) -> float:
        """The same from the rules alone."""
        model = self._problem.rules
        ranges = Ranges(model, self._problem.values)
        mending = [r for r in model.rules if not any(ranges.may_fail(r, b) for b in r.branches)]
        return 10 * ranges.slowest_time(mending or model.rules)

    def corners(self, end: float) -> Floats:
        return self._problem.graphs.corners(end)
