"""The survey of a structure."""

from contextlib import suppress

import numpy as np

from automaton.arrays import Floats
from automaton.engines.diagram.engine import DiagramEngine
from automaton.errors import (
    AutomatonError,
    ModelError,
    SolverError,
    brief,
    notify,
)
from automaton.measures.questions import question
from automaton.planning.inquiry import Inquiry
from automaton.structures.blocks import Standby
from automaton.summaries.checks import unused_parameters
from automaton.summaries.clocks import about_clocks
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
from automaton.summaries.surveys.rules import OfRules, periods_of, schedule_of
from automaton.summaries.traps import traps

_SMALL_CHAIN = 14  # elements


class OfStructure(Survey):
    def __init__(self, inquiry: Inquiry) -> None:
        super().__init__(inquiry)
        self._engine = inquiry.planner.engine(DiagramEngine)
        self._model = self._engine.structure
        self._leaves = self._engine.leaves if self._is_rated else []

    @property
    def _is_rated(self) -> bool:
        model = self._model
        return model.has_independent_leaves and not model.open_parameters(
            self._inquiry.values.settings
        )

    def size(self) -> dict[str, int]:
        counts = {"elements": len(self._model.elements)}
        if self._model.has_independent_leaves:
            counts["diagram nodes"] = self._engine.diagram.size
        return counts

    def inspect(self, absorbing: bool) -> Inspection:
        model, counts, warnings = self._model, self.size(), unused_parameters(self._model)
        if model.has_independent_leaves:
            diagram = self._engine.diagram
            diagram = diagram.reduced() if diagram.size < 5_000_000 else diagram
            tested = {level.leaf for level in diagram.levels}
            idle = [leaf.name for i, leaf in enumerate(model.leaves) if i not in tested]
            if not diagram.levels:
                warnings.append(f"the system {'never works' if diagram.root else 'cannot fail'}")
            elif idle:
                warnings.append(f"these elements never matter: {brief(idle)}")
        if model.open_parameters(self._inquiry.values.settings):
            return Inspection(counts, warnings)
        if model.has_independent_leaves:
            self._engine.conditions(np.zeros(1))  # checks the elements' values
        if model.size <= _SMALL_CHAIN:
            with suppress(ModelError):  # a law that rules cannot express
                counts |= self._inquiry.own_graph(absorbing).counts
        clocks: list[str] = []
        if any(e.is_repaired and e.rate is not None and e.rate.depends for e in model.elements):
            with suppress(ModelError):
                warnings += traps(self._problem.written, self._problem.values)
        has_spares = any(isinstance(block, Standby) for block in model.blocks)
        if any(e.needs_clock or (e.law is not None and has_spares) for e in model.elements):
            with suppress(ModelError):
                clocks = about_clocks(self._problem)
        return Inspection(counts, warnings, (), clocks)

    def overview(self) -> Overview:
        model, counts = self._model, self.size()
        is_for_a_year = model.is_fault_tree and not model.has_lives
        if model.is_timeless:
            kinds = ["unavailability", "availability"] if is_for_a_year else LIFE_CURVES[:2]
            return Overview(counts, list(kinds), [])
        if model.mission_time is not None:
            return of_a_mission(counts)
        if model.shows_shares:
            return of_a_loop(counts, self._periods)
        if not model.has_independent_leaves:
            return OfRules(self._inquiry).overview()._replace(counts=counts)
        if is_for_a_year:
            return Overview(counts, ["unavailability@8760", "pfd@8760"], ["unavailability"])
        repaired = list(REPAIR_MEASURES) if any(leaf.recovers for leaf in self._leaves) else []
        needs_chain = self._engine.needs_chain(question("mttf"))
        if needs_chain and model.size > _SMALL_CHAIN:
            notify(
                "MTTF and R(t) need the Markov chain here, which may be large; ask for them with "
                "--measure"
            )
            shown = 2 if self._engine.needs_chain(question("failure_frequency")) else 5
            return Overview(counts, repaired[:shown], ["unavailability"])
        if repaired and not self._inquiry.measure("failure_frequency").value:
            repaired = []
        if not needs_chain:
            return Overview(counts, list(LIFE_MEASURES), list(LIFE_CURVES))
        with suppress(AutomatonError):
            counts |= self._inquiry.own_graph(True).counts
            return Overview(counts, [*LIFE_MEASURES, *repaired], list(LIFE_CURVES))
        return Overview(counts, repaired, ["unavailability"])

    @property
    def _periods(self) -> list[float]:
        if not any(leaf.is_scheduled for leaf in self._leaves) and not self._model.shows_shares:
            return []
        return periods_of(self._problem.written, self._problem.values)

    def settling_scale(self) -> float:
        if periods := self._periods:
            return 4 * max(periods)
        if any(leaf.is_curve for leaf in self._leaves):
            return 8760.0
        if self._model.models and not self._model.without_rate:
            return OfRules(self._inquiry).mending_scale()
        if times := [e.repair_law.scale for e in self._model.elements if e.repair_law]:
            return 10 * max(map(self._inquiry.values, times))
        rates = (element.repair_rate for element in self._model.elements)
        slowest = min((self._inquiry.values(rate) for rate in rates if rate is not None), default=0)
        return 10 / slowest if slowest > 0 else 3 * self._inquiry.planner.time_scale()

    def corners(self, end: float) -> Floats:
        found = np.zeros(0)
        for leaf in self._leaves:
            with suppress(SolverError):  # a picture can do without them
                found = np.union1d(found, leaf.landmarks(end) if leaf.is_curve else [])
        if self._periods or self._model.mission_time is not None:
            found = np.union1d(found, schedule_of(self._problem.rules, self._problem.values, end))
        return found[found <= end]
