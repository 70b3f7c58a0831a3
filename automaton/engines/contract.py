"""What an engine is given, and what it promises."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from automaton.attempts import Declined
from automaton.engines.budget import Budget
from automaton.engines.graphs import Explorer, Graphs
from automaton.engines.options import RENEWAL, SIMULATION, Options
from automaton.errors import ModelError, SolverError
from automaton.measures.questions import Answer, Question
from automaton.model.model import Model
from automaton.model.system import System
from automaton.model.values import Values
from automaton.reductions.clocks import lowered
from automaton.reductions.draws import with_separate_draws
from automaton.reductions.schedules import with_joint_schedules
from automaton.solvers.contract import Result

_FEW_FOR_CURVES = 40  # states


@dataclass(frozen=True, eq=False)
class Problem:
    """With `delegate`, an engine has a smaller problem answered by whichever engine suits that."""

    system: System
    values: Values
    options: Options
    graphs: Graphs
    budget: Budget
    delegate: Callable[["Problem"], Answer] | None = None
    is_piece: bool = False  # of rules that have been rewritten already
    is_part: bool = False  # whose answers are joined with others, often at very many times
    must_be_exact: bool = False

    @classmethod
    def of(
        cls, system: System, values: Values, options: Options, explorer: Explorer | None = None,
        budget: Budget | None = None,
    ) -> "Problem":  # fmt: skip
        """A study gives an `explorer`, so that its points share their graphs."""
        budget = budget or Budget(options.budget, survives_interrupts=explorer is None)
        return cls(system, values, options, Graphs(values, options, explorer, budget), budget)

    def about(self, system: System) -> "Problem":
        """That of a system which this one contains. It is solved exactly, or not at all."""
        options = self.options.finer(2)
        graphs = self.graphs.apart(options)
        return Problem(
            system, self.values, options, graphs, self.budget, self.delegate, False, True, True
        )

    @property
    def written(self) -> Model:
        """The rules as the user knows them."""
        model: Model = self.system.as_rules(self.values)
        return model

    @cached_property
    def rules(self) -> Model:
        """The rules that engines work on. Clocks are left only where they cannot be stages."""
        if self.is_piece:
            return self.written
        return lowered(self.written, self.values, with_stages=self.options.method != RENEWAL)

    @cached_property
    def unordered(self) -> Model:
        """The same, without the orders among rules that cannot matter and would hide a symmetry."""
        return with_joint_schedules(with_separate_draws(self.rules), self.values)

    def lack_of_rules(self, question: Question) -> str | None:
        """The objection of each engine that works on rules."""
        if (element := self.system.without_rate) is None:
            return None
        return (
            f'"{question.measure}" needs the Markov chain here, and "{element}" has no rate to '
            "put in it\n  Ask for unavailability@T or mean_unavailability@T."
        )

    def objection_to_simulating(self, question: Question) -> str | None:
        options = self.options
        if self.must_be_exact:
            return "an exact answer is needed"
        if options.method not in ("auto", SIMULATION):
            return "another method is forced"
        if options.method == "auto" and options.max_states is not None and not self.rules.clocks:
            return "the number of states was limited"
        return self.lack_of_rules(question)

    def wide(self, question: Question) -> float:
        """The relative error above which simulation is worth a try; infinite if it never is."""
        goal = self.options.goal / question.sharpness
        if self.objection_to_simulating(question) or (self.options.has_goal and goal < 3e-4):
            return math.inf
        return goal if self.options.has_goal else max(goal, 0.01)

    def is_one_small_renewal(self, question: Question) -> bool:
        """Whether its clocks need not be taken apart. The whole needs no quadrature."""
        try:
            if not self.rules.clocks or not self.graphs.is_small(
                self.rules, question.until_failure
            ):
                return False
            chain = self.graphs.regime(self.rules, question.until_failure).refuse_overlaps().chain
        except (Declined, ModelError):
            return False
        return question.times is None or (chain.size <= _FEW_FOR_CURVES and not chain.paused.any())

    def objection_to_reducing(self, question: Question, unless_clocks: bool = False) -> str | None:
        if not self.options.may_reduce:
            return "reductions are turned off"
        if reason := self.lack_of_rules(question):
            return reason
        if unless_clocks and self.rules.clocks and not self.is_one_small_renewal(question):
            return None
        is_small = self.graphs.is_small(self.rules, question.until_failure)
        return "the chain is small as it is" if is_small else None


class Engine(ABC):
    """One way to answer questions about a problem. It keeps its work for later ones.

    Making one must cost next to nothing, since the planner makes them all.
    """

    name: ClassVar[str]
    may_go_before: ClassVar[tuple[str, ...]] = ()  # engines that come earlier as a rule

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def objection(self, question: Question) -> str | None:
        """Why it does not apply, or None if it does."""

    @abstractmethod
    def answer(self, question: Question) -> Result:
        """A value for each time, with its error and the kind of that error."""

    def is_likely_quicker(self, question: Question) -> bool:
        """Than those that it `may_go_before`."""
        return False

    def try_first(self, question: Question) -> Result:
        """Whatever it cannot do is left to the others."""
        try:
            return self.answer(question)
        except SolverError as error:
            raise Declined(str(error)) from None
