"""Answers questions about a structure from its decision diagram, where that is exact.

With independent leaves, the diagram gives the chance of working at a time, which is availability.
It is also R(t) if the system cannot come back once it has failed: no repair, and no negation of
anything that changes. The rate of system failures is the sum over leaves of Birnbaum's measure
times the leaf's own rate of failures.
"""

import decimal
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast
from weakref import WeakKeyDictionary

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.attempts import Declined, remark
from automaton.engines import integrals
from automaton.engines.contract import Engine, Problem
from automaton.engines.diagram.decimals import DIGITS, decimals, precision
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.engines.diagram.nested_leaves import Leaves
from automaton.engines.diagram.rule_leaves import RuleLeaf
from automaton.engines.options import TRUNCATION
from automaton.errors import ModelError, SolverError, TooManyStates, UsageError, notify
from automaton.measures.questions import Counted, Form, Question
from automaton.solvers.contract import UNDERFLOW, Result
from automaton.structures.diagram import CELLS, Diagram
from automaton.structures.elements import Element

if TYPE_CHECKING:
    from automaton.structures.structure import Structure

METHOD = "decision diagram"
_SHARP = 1e-11  # a relative error that is not worth a second pass
_MANY = 10_000  # landmarks
_FOR_EVER = np.array([math.inf])

_diagrams: "WeakKeyDictionary[Structure, tuple[object, Diagram]]" = WeakKeyDictionary()


class DiagramEngine(Engine):
    name = METHOD

    def __init__(self, problem: Problem, maker: Leaves | None = None) -> None:
        super().__init__(problem)
        self._maker = maker
        self._by_cause: dict[str, DiagramEngine] = {}

    @property
    def structure(self) -> "Structure":
        return cast("Structure", self.problem.system)

    @cached_property
    def diagram(self) -> "Diagram":
        from automaton.structures.circuit import build_diagram

        structure, problem = self.structure, self.problem
        key, known = structure.thresholds(problem.values), _diagrams.get(structure)
        if known is None or known[0] != key:
            built = build_diagram(structure, problem.values, problem.options.max_states)
            known = _diagrams[structure] = key, built
        return known[1]

    @cached_property
    def leaves(self) -> list[Leaf]:
        maker = self._maker = self._maker or Leaves(self.problem, DiagramEngine)
        return [maker.leaf(block) for block in self.structure.leaves]

    @property
    def is_monotone(self) -> bool:
        return self.structure.is_monotone and all(leaf.is_monotone for leaf in self.leaves)

    def needs_chain(self, question: Question) -> str | None:
        structure = self.structure
        if not structure.has_independent_leaves:
            return structure.dependence
        counts_failures = question.until_failure or question.counted is Counted.FAILURES
        if counts_failures and not self.is_monotone:
            return "a negated element can bring the system back"
        if question.until_failure and any(leaf.recovers for leaf in self.leaves):
            return "repair can bring the system back"
        return None

    def objection(self, question: Question) -> str | None:
        if not self.problem.system.is_structure:
            return "this is a model of rules"
        if self.problem.options.method == TRUNCATION:
            return "truncation is forced"
        try:
            return self.needs_chain(question) or self._objection_of_leaves(question)
        except (Declined, TooManyStates) as error:
            return str(error).partition("\n")[0]

    def _objection_of_leaves(self, question: Question) -> str | None:
        leaves, times = self.leaves, question.times
        if self._only_model is not None:
            return None
        if reason := next((leaf.objection for leaf in leaves if leaf.objection), None):
            return reason
        is_total = question.form is Form.TOTAL
        counts_failures = question.counted is Counted.FAILURES
        if any(leaf.has_clocks for leaf in leaves) and (
            len(leaves) == 1
            or (is_total and not counts_failures and self.problem.is_one_small_renewal(question))
        ):
            return "the renewal equations take it whole"
        is_count = is_total and counts_failures and not question.until_failure
        if is_count and any(leaf.has_set_times for leaf in leaves):
            return "an element may fail at a set time"
        if times is None and sum(leaf.in_step for leaf in leaves) > 1:
            return "elements whose rates or tests repeat are down in the same phases"
        is_integral = times is None or (is_total and not question.until_failure)
        if is_integral and any(x.is_scheduled for x in leaves) and not self.structure.without_rate:
            is_endless = is_total if times is None else len(self.landmarks(times[-1])) > _MANY
            if is_endless:
                return "the chain sums the cycles of the schedule at once"
        # A chain of 2**8 states takes about as long as one element does through a year of days.
        if (
            is_integral
            and self.structure.size <= (14 if times is None else 8)
            and any(leaf.has_cycle for leaf in leaves)
        ):
            try:
                self.structure.as_rules(self.problem.values)
            except ModelError:  # a law that rules cannot express
                return None
            return "the chain sums the cycles of the rates at once"
        return None

    @property
    def _only_model(self) -> RuleLeaf | None:
        """If the structure is just one element that holds rules."""
        works = self.structure.works
        is_holder = isinstance(works, Element) and works.model is not None
        return leaf if is_holder and isinstance(leaf := self.leaves[0], RuleLeaf) else None

    def _of_cause(self, question: Question, cause: str) -> Result:
        if cause not in self._by_cause:
            problem = replace(self.problem, system=self.structure.failing_by(cause))
            self._by_cause[cause] = DiagramEngine(problem, self._maker)
        return self._by_cause[cause].chance(
            _FOR_EVER if question.times is None else question.times, 1
        )

    def answer(self, question: Question) -> Result:
        if (alone := self._only_model) is not None:
            return alone.answer(replace(question, name=None))
        if question.name and len(self.structure.names("cause")) > 1:
            return self._of_cause(question, question.name)
        remark(f"{len(self.leaves):,} leaves, {self.diagram.size:,} nodes")
        form, counted, times = question.form, question.counted, question.times
        if form is Form.TOTAL and times is not None and not question.until_failure:
            return self._total(question.asking(Form.RATE), times)
        if form is Form.TOTAL and counted is Counted.UP:
            return self._mttf()
        if (
            times is None
            and counted is not Counted.FAILURES
            and not all(x.recovers or x.is_fixed for x in self.leaves)
        ):
            notify(
                "in the long run, every element with no repair has failed; for a mission, add @T"
            )
        times = _FOR_EVER if times is None else times
        if form is Form.LOG_SURVIVAL:
            chance = self.chance(times, 0)
            with np.errstate(all="ignore"):
                doubt = np.where(chance.value > 0, chance.error / chance.value, 0)
                return chance.giving(np.log(chance.value), doubt)
        if counted is Counted.FAILURES and form is not Form.TOTAL:
            return self.frequency(times, given_survival=form is Form.RATE_IF_ALIVE)
        return self.chance(times, int(counted is not Counted.UP))

    def time_scale(self) -> float:
        marks = self.landmarks(0.0)
        return float(marks.max()) if len(marks) else 1.0

    def landmarks(self, end: float) -> Floats:
        found = np.unique(
            np.concatenate([[0.0], *(leaf.landmarks(end) for leaf in set(self.leaves))])
        )
        return found[(found > 0) & (found < math.inf)]

    def _total(self, rate: Question, times: Floats) -> Result:
        rtol, leaves = self.problem.options.rtol, self.leaves
        is_once = rate.counted is Counted.FAILURES and not any(leaf.recovers for leaf in leaves)
        if is_once and any(leaf.has_law for leaf in leaves):  # whose rate may be hard to integrate
            chance = self.chance(np.append(0, times), 1)
            value, error = chance.value[1:] - chance.value[0], chance.error[1:] + chance.error[0]
            if (error <= rtol / 10 * value)[times > 0].all():
                return chance.giving(value, error * (times > 0))
        return integrals.totals(
            lambda t: self.answer(rate.at(t)), times, self.landmarks, rtol, METHOD
        )

    def _may_last_for_ever(self) -> bool:
        """Where the formulas settle it, the rules need not be followed to their end."""
        chances = [
            (1.0, 0.0) if isinstance(leaf, RuleLeaf) else np.ravel(leaf.at(_FOR_EVER)[:2])
            for leaf in self.leaves
        ]
        works, failed = np.array(chances).reshape(-1, 2).T
        if not self.diagram.probabilities(works, failed)[0] > 0 and not self.structure.negated:
            return False
        return bool(self.chance(_FOR_EVER, 0).value[0] > 0)

    def _mttf(self) -> Result:
        if self._may_last_for_ever():
            return Result(np.array([math.inf]), np.zeros(1), METHOD)
        rtol = self.problem.options.rtol
        return integrals.mean_life(lambda t: self.chance(t, 0), self.landmarks, rtol, METHOD)

    def conditions(self, times: Floats, with_hazard: bool = False) -> Condition:
        """Each field has a row for each leaf."""
        distinct = {leaf: leaf.at(times, with_hazard) for leaf in dict.fromkeys(self.leaves)}
        each = [distinct[leaf] for leaf in self.leaves]
        return Condition(*np.array(each).reshape(len(each), 5, len(times)).transpose(1, 0, 2))

    def _in_chunks(self, times: Floats) -> Iterator[Condition]:
        whole, width = self.conditions(times, True), max(1, CELLS // self.diagram.size)
        for first in range(0, whole.works.shape[1], width):
            yield Condition(*(field[:, first : first + width] for field in whole))

    def doubt(self, condition: Condition) -> Floats:
        return condition.error.sum(axis=0) + 2 * UNIT_ROUNDOFF * (len(self.diagram.levels) + 2)

    def chance(self, times: Floats, outcome: int) -> Result:
        now = self.conditions(times)
        value = self.diagram.probability(now.works, now.failed, outcome)
        error = value * self.doubt(now)
        if not (error <= _SHARP * value).all():
            # A law's error is that of its smaller tail. P has no negative term, so it errs
            # most where all its factors do, and each tail can be raised by its own error.
            is_law = np.array([[x.has_law and not x.is_curve] for x in self.leaves])
            small = np.minimum(now.works, now.failed)
            works, failed = (
                x * (1 + _SHARP / 1e3) + now.error * np.where(is_law, small, x) for x in now[:2]
            )
            raised = self.diagram.probability(works, failed, outcome) - value
            error = np.fmin(error, raised + _SHARP * value)
        return Result(value, error + 1e-310 * (value < UNDERFLOW), METHOD)

    def frequency(self, times: Floats, given_survival: bool) -> Result:
        parts = []
        for now in self._in_chunks(times):
            if not np.isfinite(now.hazard).all():
                raise UsageError(
                    "an element's failure rate is infinite at that time\n  Ask for a later one."
                )
            alive, net, gross = self.diagram.frequency(
                now.works, now.failed, now.works * now.hazard
            )
            with np.errstate(all="ignore"):
                divisor = (
                    np.where(np.minimum(alive, gross + (alive > 1e-9)) > 1e-250, alive, np.nan)
                    if given_survival
                    else 1
                )
                value, doubt = net / divisor, self.doubt(now)
                error = gross / divisor * 2 * doubt
            for digits in DIGITS:
                if not (
                    poor := ~(
                        error <= np.maximum(self.problem.options.rtol / 10, 4 * doubt) * value
                    )
                ).any():
                    break
                with precision(digits):
                    alive, net, gross = self.diagram.frequency(
                        *decimals(Condition(*(f[:, poor] for f in now)))
                    )
                    divisor = alive + decimal.Decimal(0) if given_survival else 1
                    value[poor] = net / divisor
                    error[poor] = gross / divisor * decimal.Decimal(10) ** (8 - digits)
                    error[poor] += 2 * doubt[poor] * value[poor]
            if np.isnan(value).any():
                raise SolverError(
                    "there is no hazard at a time by which the system has surely failed, or R(t) "
                    "is below 1e-(10^18), or below what scipy can tell of an element's law"
                )
            if given_survival:
                error += self._weighing_error(now, value)
            parts.append((np.maximum(value, 0), error))
        return Result(
            np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts]), METHOD
        )

    def _weighing_error(self, now: Condition, hazard: Floats) -> Floats:
        """Far past underflow, ln p has few decimals, and decides which elements are left."""
        error, faint = 0 * hazard, now.log_works < -700
        faint &= (faint.sum(axis=0) > 1) & (self.diagram.probabilities(*now[:2])[0] < 1e-250)
        for leaf in np.flatnonzero(faint.any(axis=1)):
            moved = Condition(*(field[:, faint[leaf]] for field in now))
            moved.log_works[leaf] *= 1 - 16 * UNIT_ROUNDOFF
            with precision(DIGITS[-1]):
                alive, net, _ = self.diagram.frequency(*decimals(moved))
                error[faint[leaf]] += np.abs((net / alive).astype(float) - hazard[faint[leaf]])
        return error
