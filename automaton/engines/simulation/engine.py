"""Simulation as an engine: the last resort, or the independent check."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

from automaton.engines.contract import Engine
from automaton.engines.options import SIMULATION, TRUNCATION
from automaton.jit import working_clock
from automaton.measures.questions import Question
from automaton.solvers.contract import Result

if TYPE_CHECKING:
    from automaton.engines.simulation.subjects import Subjects

_ROUGH, _WIDE = 0.005, 150  # a tolerance, and a number of variables


class SimulationEngine(Engine):
    name, may_go_before = SIMULATION, (TRUNCATION,)

    @cached_property
    def _subjects(self) -> "Subjects":
        from automaton.engines.simulation.subjects import Subjects

        return Subjects(self.problem)

    def is_likely_quicker(self, question: Question) -> bool:
        """Truncation's first region for all time grows as the square of the variables."""
        problem = self.problem
        is_rough = problem.options.has_goal and _ROUGH <= problem.wide(question) < math.inf
        is_wide = question.times is None and len(problem.rules.state) > _WIDE
        return is_rough and is_wide and not problem.is_part

    def objection(self, question: Question) -> str | None:
        if reason := self.problem.objection_to_simulating(question):
            return reason
        return "a part is simulated only with the whole" if self.problem.is_part else None

    def answer(self, question: Question) -> Result:
        from automaton.engines.simulation.routes import simulated

        if self.problem.budget.is_interrupted:
            raise KeyboardInterrupt
        began = working_clock()
        try:
            return simulated(self._subjects, question)
        finally:
            self.problem.budget.spend(working_clock() - began)
