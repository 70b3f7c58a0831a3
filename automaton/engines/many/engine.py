"""Takes a point as the pattern, answers for all that fit it, and goes on with the rest.

The pattern itself is also solved in the ordinary way, and the two must agree.
"""

from collections.abc import Callable

import numpy as np

from automaton.attempts import Declined
from automaton.engines.contract import Problem
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.many.chains import SmallChain
from automaton.engines.many.contract import Batch
from automaton.engines.many.diagrams import ManyDiagrams, is_at_one_time
from automaton.errors import AutomatonError, ModelError
from automaton.measures.meaning import OF_A_MISSION, after_the_end
from automaton.measures.questions import Question, evaluate
from automaton.measures.spelling import KINDS, Measure
from automaton.model.system import System
from automaton.model.values import Values
from automaton.solvers.contract import Result
from automaton.statespace.many_values import ManyValues

_FEW = 4  # points, for which a pattern does not pay
_MOST_MISSES = 12


class Many:
    """`problem_of` gives a problem that has a delegate."""

    def __init__(self, problem_of: Callable[[System, Values], Problem], rtol: float) -> None:
        self._problem_of, self._rtol = problem_of, rtol
        self._hopeless: set[tuple[System, Measure]] = set()

    def measure(self, system: System, many: ManyValues, measure: Measure) -> Batch:
        """Only values that meet the tolerance are given."""
        found, at = Batch.empty(many.count), measure.times
        is_chance = KINDS[measure.kind].unit == "probability"
        if measure.kind == "life" or measure.argument == 0 or (system, measure) in self._hopeless:
            return found
        if at is None and (end := system.mission_time) is not None and measure.kind in OF_A_MISSION:
            at = np.array([1e300 if many.reads(end) else after_the_end(many.base(end))])
        elif at is None and system.is_timeless and is_chance:
            at = np.zeros(1)

        for limit in system.limits:
            if many.reads(holds := limit.holds):
                found.is_faulty[:] |= many(holds) != 1

        def answer(asked: Question) -> Result:
            batch = self._ask(system, many, asked)
            found.is_faulty[:] |= batch.is_faulty
            return Result(batch.value, batch.error, "")

        try:
            with np.errstate(all="ignore"):
                result = evaluate(measure, at, answer, answer)
        except AutomatonError:
            return found
        is_met = result.error <= self._rtol * result.value + 1e-280
        is_met &= np.isfinite(result.value) & ~found.is_faulty
        found.value[is_met] = np.minimum(result.value, 1 if is_chance else np.inf)[is_met]
        found.error[is_met] = result.error[is_met]
        if not is_met.any() and not found.is_faulty.any():
            self._hopeless.add((system, measure))
        return found

    def _ask(self, system: System, many: ManyValues, asked: Question) -> Batch:
        found, left, misses = Batch.empty(many.count), np.arange(many.count), 0.0
        while len(left) >= _FEW and misses < _MOST_MISSES:
            try:
                batch = self._like_the_first(system, many.part(left), asked)
            except ModelError:  # which the point will meet again on its own
                left, misses = left[1:], misses + 0.1
                continue
            except (Declined, AutomatonError):
                break
            found.put(left, batch)
            batch.fits[0] = True
            left, misses = left[~batch.fits], misses + 4 * (batch.fits.sum() < _FEW)
        return found

    def _like(self, system: System, pattern: Values, many: ManyValues, asked: Question) -> Batch:
        problem = self._problem_of(system, pattern)
        if system.is_structure and is_at_one_time(engine := DiagramEngine(problem), asked):
            return ManyDiagrams(engine, self._like).answer_many(many, asked)
        return SmallChain(problem, asked.until_failure).answer(many, asked)

    def _like_the_first(self, system: System, many: ManyValues, asked: Question) -> Batch:
        problem = self._problem_of(system, many.at(0))
        assert problem.delegate is not None
        batch = self._like(system, problem.values, many, asked)
        truth = problem.delegate(problem)(asked)
        if abs(batch.value[0] - truth.value[0]) > 2 * (batch.error[0] + truth.error[0]):
            raise Declined("it differs from the ordinary solution")
        return batch
