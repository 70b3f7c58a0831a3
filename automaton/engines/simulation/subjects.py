"""What to simulate for a question, and the ways to steer that which pilot runs have found."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import Floats
from automaton.engines.contract import Problem
from automaton.engines.graphs import failure
from automaton.errors import SolverError, brief
from automaton.measures.questions import Counted, Question
from automaton.model.expressions import Constant
from automaton.model.rules import Rule
from automaton.simulation.cells import Sorter
from automaton.simulation.coarse import CoarseChain
from automaton.simulation.hazards import Tables
from automaton.simulation.loops.memory import DONE
from automaton.simulation.loops.scoring import LASTED
from automaton.simulation.lowering import Watch
from automaton.simulation.simulator import Block, Run, Simulator, marks_at, stream
from automaton.simulation.tuning import Pilot
from automaton.statespace.ageing import in_time
from automaton.statespace.intervals import Function
from automaton.statespace.program import Program, Semantics
from automaton.statespace.ranges import Ranges

_PILOT_STEPS = 8e6
_STALL = 2_000_000  # steps, in the last nine tenths of which time must get on


class Steering(NamedTuple):
    """A simulator that is ready, the aims for its marks, and the steps of one history."""

    simulator: Simulator
    aims: Floats
    steps: float
    is_thorough: bool  # whether its pilot explored all that could matter


def watch_for(problem: Problem, counted: Counted, name: str | None, absorbs: bool) -> Watch:
    model = problem.written
    if counted is Counted.FAILURES:
        return Watch(worth=tuple(float(name in (None, cause)) for cause in model.causes))
    if counted is Counted.REWARD:
        return Watch(model.rewards.get(name or "", Constant(0)), name, sees_failures=absorbs)
    if counted is Counted.CONDITION:
        return Watch(model.named_conditions[name or ""], sees_failures=absorbs)
    if absorbs:
        return Watch(Constant(1))
    return Watch(
        failure(model) if counted is Counted.DOWN else ~failure(model), sees_failures=False
    )


class Subject:
    """It keeps its simulators, so that later questions need not lower the rules again."""

    def __init__(self, problem: Problem, question: Question) -> None:
        self.problem, self.model, self.counted = problem, problem.written, question.counted
        self.absorbs = question.until_failure and bool(self.model.causes)
        self.watch = watch_for(problem, question.counted, question.name, self.absorbs)
        self.program = Program(Semantics(self.model, self.absorbs), problem.values)
        self.ranges, self.tables = Ranges(self.model, problem.values), Tables()
        self.sorter = Sorter(self.program, self.watch, self.ranges)
        self.seed = stream(problem.options.seed, 0)
        self.settled: Any = None  # what `long_run` keeps for later questions

    @cached_property
    def plain(self) -> Simulator:
        return Simulator(self.program, self.watch, self.sorter.plain(), self.tables)

    @cached_property
    def _fine(self) -> Simulator:
        return Simulator(self.program, self.watch, self.sorter.fine(), self.tables)

    def scout(self, marks: Floats, histories: int, steps_each: float) -> Run:
        """Plain histories, as far as so many steps go."""
        block = Block(stream(self.seed, 2**21), marks, 0, histories, histories * steps_each)
        return self.plain.run(block)

    def pace(self, cut_short: Run, horizon: float) -> float:
        """The steps in a unit of time, of the history in which a scout was stopped."""
        last = cut_short.begun - 1
        block = Block(stream(self.seed, 2**21), marks_at([horizon]), last, last + 1, log_rows=100)
        early = self.plain.run(block._replace(most_steps=_STALL / 100))
        if early.status == DONE:
            return early.steps / max(early.record.tally[0, LASTED], 1e-300)
        for steps in (_STALL / 10, _STALL):
            if (late := self.plain.run(block._replace(most_steps=steps))).status == DONE:
                return late.steps / max(late.record.tally[0, LASTED], 1e-300)
            if late.time > 2 * early.time:
                return late.steps / late.time
            early, before = late, early
        if late.time > 1.01 * before.time:
            return late.steps / late.time
        rules = (self.program.semantics.outcomes[int(k)].rule for k in late.firings()[:, 1])
        names = dict.fromkeys(f'"{rule.name}"' for rule in rules)
        raise SolverError(
            f"a history makes no progress in time: after {late.events:,} events it is still at "
            f"{late.time:.6g} {self.model.time_unit}\n  {brief(names, 4)} fires on and on. Bound "
            "its rate, or if it only settles something, make it instant with mean_time=0."
        )

    def pilots(self, horizon: float) -> Iterator[Pilot]:
        """With fine cells, and then, unless those were enough, with coarse ones."""
        yield (first := Pilot(self._fine, self.seed, _PILOT_STEPS))
        if not first.is_complete:
            coarse = Simulator(self.program, self.watch, self.sorter.coarse(horizon), self.tables)
            yield Pilot(coarse, self.seed, _PILOT_STEPS)

    def steering(
        self, pilot: Pilot, chain: CoarseChain, marks: Floats, length: float | None
    ) -> Steering:
        tuning = pilot.refine(marks, length, chain)
        pilot.apply(tuning)
        return Steering(
            copy(pilot.simulator) if tuning.is_guided else self.plain,
            tuning.aims,
            tuning.steps,
            pilot.is_complete,
        )

    def rate_in_time(self, rule: Rule) -> Function:
        """With what it reads of the state at either end of its range."""
        _, parts, tape = in_time(rule, self.ranges.values)
        return Function(tape, [np.clip(self.ranges.of(x), -1e6, 1e6) for x in parts])

    @cached_property
    def largest_gains(self) -> tuple[float, float]:
        """In a unit of time, and by one event."""
        earned = [self.ranges.of(self.watch.earned_by(r), under=r.when) for r in self.model.rules]
        by_event = np.abs([0, *self.watch.worth, *(x for ends in earned for x in ends)]).max()
        gain = self.watch.gain
        return float(1 if gain.is_condition else np.abs(self.ranges.of(gain)).max()), float(
            by_event
        )


class Subjects:
    def __init__(self, problem: Problem) -> None:
        self.problem, self._known = problem, dict[tuple[object, ...], Subject]()

    def of(self, question: Question, counted: Counted | None = None) -> Subject:
        question = replace(question, counted=counted or question.counted)
        key = question.counted, question.name, question.until_failure
        if key not in self._known:
            self._known[key] = Subject(self.problem, question)
        return self._known[key]
