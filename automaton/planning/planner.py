"""The one place that orders the engines."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from automaton.arrays import Floats
from automaton.attempts import Candidate, Declined, first_that_delivers, step
from automaton.engines.chain.engine import ChainEngine
from automaton.engines.contract import Engine, Problem
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.options import SIMULATION, TRUNCATION
from automaton.engines.parts.engine import PartsEngine
from automaton.engines.renewal.engine import RenewalEngine
from automaton.engines.simulation.engine import SimulationEngine
from automaton.engines.symmetry import SymmetryEngine
from automaton.engines.truncation.engine import TruncationEngine
from automaton.errors import SolverError, TooManyStates, UsageError
from automaton.measures.life import life, sampled_life
from automaton.measures.meaning import OF_A_MISSION, after_the_end, check
from automaton.measures.questions import Answer, Form, Question, evaluate, question
from automaton.measures.spelling import KINDS, Measure
from automaton.solvers.contract import ErrorKind, Result, joined

ENGINES: list[type[Engine]] = [
    DiagramEngine, PartsEngine, SymmetryEngine, ChainEngine, RenewalEngine, TruncationEngine,
    SimulationEngine,
]  # fmt: skip
"""The first that applies to a question answers it, unless it declines or finds too many states."""

Chosen = TypeVar("Chosen", bound=Engine)


def delegate(problem: Problem) -> Answer:
    return Planner(problem).answer


class Planner:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem if problem.delegate else replace(problem, delegate=delegate)
        self._engines = [make(self.problem) for make in ENGINES]

    def engine(self, kind: type[Chosen]) -> Chosen:
        """For what only that engine knows, such as the states' own probabilities."""
        return next(engine for engine in self._engines if isinstance(engine, kind))

    def answer(self, asked: Question) -> Result:
        forced, uses = self.problem.options.method == SIMULATION, self.problem.budget.uses

        def candidates() -> Iterator[Candidate[Result]]:
            engines = [self.engine(SimulationEngine)] if forced else self._engines
            waiting = list(engines)
            for engine in engines:
                objection = engine.objection(asked)
                for other in [
                    x for x in waiting if engine.name in x.may_go_before and not objection
                ]:
                    waiting.remove(other)
                    if other.is_likely_quicker(asked):
                        yield Candidate(f"{other.name} first", partial(other.try_first, asked))
                yield Candidate(engine.name, partial(engine.answer, asked), objection)

        found = first_that_delivers(candidates(), gives_way=(Declined, TooManyStates))
        return found if self.problem.budget.uses == uses else self._improved(found, asked)

    def _improved(self, found: Result, asked: Question) -> Result:
        """Where an answer that is not exact is so wide that simulation may do better."""
        engine, wide = self.engine(SimulationEngine), self.problem.wide(asked)
        if wide == math.inf:
            return found
        is_wide = found.error > wide * np.abs(found.value) + 1e-280
        is_final = SIMULATION in found.method or not (
            self.problem.options.has_goal or TRUNCATION in found.method
        )
        if (
            is_final
            or not is_wide.any()
            or engine.objection(asked)
            or self.problem.budget.allowance <= 0
        ):
            return found
        with suppress(SolverError), step(engine.name):
            other = engine.answer(asked.at(None if asked.times is None else asked.times[is_wide]))
            if (is_better := other.error < found.error[is_wide]).any():
                value, error, at = (
                    found.value.copy(),
                    found.error.copy(),
                    np.flatnonzero(is_wide)[is_better],
                )
                value[at], error[at] = other.value[is_better], other.error[is_better]
                method = joined(found.method, other.method)
                return (
                    other
                    if len(at) == len(value)
                    else Result(value, error, method, kind=other.kind)
                )
        return found

    def _one_of(self, count: int, asked: Question) -> Result:
        """For a measure that takes several questions, whose errors add up."""
        with self.problem.budget.portion(count):
            return self.answer(replace(asked, sharpness=2.0 * count))

    def _in_a_search(self, asked: Question) -> Result:
        """A search may ask on and on, so only the budget ends it."""
        if self.problem.budget.is_overdrawn:
            raise SolverError(
                f"the budget ended before {asked.measure} was found\n  Raise --budget."
            )
        return self._one_of(4, asked)

    def time_scale(self) -> float:
        """A time in which the slowest things happen. Searches start from it."""
        diagram = self.engine(DiagramEngine)
        if diagram.objection(question("unavailability", np.ones(1))) is None:
            return diagram.time_scale()
        return self.problem.graphs.time_scale(self.problem.rules)

    def result(self, measure: Measure, at: Floats | None) -> Result:
        """`at` are sorted and distinct: times, or the levels of a life."""
        system, budget = self.problem.system, self.problem.budget
        check(system, measure, at)
        if measure.kind == "life" and at is not None:
            lives = []
            for done, level in enumerate(at.tolist()):
                with budget.portion(len(at) - done):
                    lives.append(self._life(level))
            return lives[0].giving(*np.hstack([[x.value, x.error] for x in lives]))
        is_chance = KINDS[measure.kind].unit == "probability"
        if at is None and system.mission_time is not None and measure.kind in OF_A_MISSION:
            at = np.array([after_the_end(self.problem.values(system.mission_time))])
        elif at is None and system.is_timeless and is_chance:
            at = np.zeros(1)
        result = evaluate(measure, at, self.answer, partial(self._one_of, 2))
        return replace(result, value=np.clip(result.value, 0, 1)) if is_chance else result

    def _life(self, level: float) -> Result:
        if level == 1:
            return Result(np.zeros(1), np.zeros(1), "definition")
        uses = self.problem.budget.uses
        try:
            with self.problem.budget.portion(50):
                mttf = self.answer(replace(question("mttf"), sharpness=1e-7))
            scale = float(mttf.value[0]) if mttf.error[0] < math.inf else self.time_scale()
        except (SolverError, UsageError):  # R may fall this far all the same
            scale = self.time_scale()
        surviving, ask = question("life"), self._in_a_search
        failing = surviving.asking(Form.TOTAL)
        start = scale if 0 < scale < math.inf else self.time_scale()
        if self._is_simulated(failing.at(np.array([start * (1 - level)])), uses):
            return self._simulated_life(level, start)
        if scale == math.inf:
            eventually = ask(failing)
            if eventually.value[0] <= 1 - level + eventually.error[0]:
                return eventually.giving(np.array([math.inf]), np.zeros(1))
        return life(
            level,
            lambda times: ask(failing.at(times)),
            lambda times: ask(surviving.at(times)),
            start,
        )

    def _is_simulated(self, asked: Question, uses: int) -> bool:
        problem = self.problem
        if problem.options.method == SIMULATION:
            return True
        if problem.objection_to_simulating(asked):
            return False
        if problem.budget.uses == uses and not (
            problem.written.has_clocks and problem.rules.clocks
        ):
            return False
        with suppress(SolverError), problem.budget.portion(50):
            return self.answer(replace(asked, sharpness=1e-7)).kind is ErrorKind.CONFIDENCE
        return False

    def _simulated_life(self, level: float, scale: float) -> Result:
        budget, options = self.problem.budget, self.problem.options
        asked = replace(question("unreliability" if level > 0.5 else "reliability"), measure="life")

        def curve(times: Floats, sharpness: float) -> Result:
            with budget.portion(1.3 if sharpness > 0.2 else 4):
                return self.engine(SimulationEngine).answer(
                    replace(asked, times=times, sharpness=sharpness)
                )

        def may_go_on() -> bool:
            return budget.allowance > 0 and not budget.is_interrupted

        return sampled_life(
            level, curve, scale, options.goal if options.has_goal else 3e-3, may_go_on
        )
