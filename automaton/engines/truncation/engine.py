"""Solves ever larger regions, until the error meets the goal or the budget is spent.

The sizes follow from the errors alone, and the clock only cuts the last round short. So a run that
reaches its goal repeats exactly.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from automaton import progress
from automaton.attempts import Declined, remark, step
from automaton.engines.chain.engine import ChainEngine
from automaton.engines.chain.regime import answer_in
from automaton.engines.contract import Engine, Problem
from automaton.engines.graphs import observed
from automaton.engines.options import BUDGET, TRUNCATION
from automaton.engines.symmetry import SymmetryEngine
from automaton.engines.truncation.bounds import Inside, at_times
from automaton.engines.truncation.limits import for_ever
from automaton.engines.truncation.regions import Regions
from automaton.errors import SolverError
from automaton.jit import working_clock
from automaton.measures.questions import Question
from automaton.model.model import Model
from automaton.solvers.contract import UNDERFLOW, ErrorKind, Result, joined
from automaton.statespace.extent import is_far_beyond
from automaton.statespace.frontier import has_failed_at_start, with_lost
from automaton.statespace.interpreter import Stepper
from automaton.statespace.orbits import Orbits
from automaton.statespace.program import Program, Semantics
from automaton.statespace.ranges import Ranges
from automaton.statespace.search import default_max_states

_LEAST_GROWTH = 1.3
_MARGIN = 1.3  # on the forecast of a round's time
_GRACE = 20.0  # seconds past the budget, for the first round
_KEPT = 2  # solvers of earlier questions, each of which holds a copy of its region's matrix
_BEFORE_SIMULATING = 50_000  # states, which are enough to tell where a tolerance is rough
_SLOW_TO_LIST = 2_500_000  # states
_FIRST_TRY = 0.25  # of the budget
_AIM = 0.8  # of the goal, so that a forecast that is a little off costs no further round


class _OutOfTime(Exception):
    pass


class TruncationEngine(Engine):
    name, may_go_before = TRUNCATION, (SymmetryEngine.name, ChainEngine.name)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._regions: dict[tuple[bool, bool, Orbits], Regions] = {}
        self._are_vast: dict[tuple[bool, Orbits], bool] = {}

    @cached_property
    def _model(self) -> Model:
        return self.problem.unordered if self.problem.options.may_reduce else self.problem.rules

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._model, self.problem.values)

    def objection(self, question: Question) -> str | None:
        options = self.problem.options
        if self.problem.must_be_exact:
            return "an exact answer is needed"
        if options.method not in ("auto", TRUNCATION):
            return "another method is forced"
        if options.method == "auto" and options.max_states is not None:
            return "the number of states was limited"
        if reason := self.problem.lack_of_rules(question):
            return reason
        for rule in self.problem.rules.clocks[:1]:
            return f"truncation needs rates or stages, but {rule.place} {rule.why_no_rate}"
        return None

    def is_likely_quicker(self, question: Question) -> bool:
        """Where the whole chain could be listed, but would take minutes."""
        problem, absorbing = self.problem, question.until_failure
        if not problem.options.may_reduce or problem.lack_of_rules(question):
            return False
        if problem.graphs.is_small(problem.rules, absorbing) or self.objection(question):
            return False
        key = absorbing, problem.graphs.orbits(self._model, observed(self._model, question))
        if key not in self._are_vast:
            model = self._model if key[1].classes else problem.rules
            program = Program(Semantics(model, absorbing), problem.values, key[1])
            self._are_vast[key] = (
                _SLOW_TO_LIST < self._ranges.most_states < math.inf
                and not is_far_beyond(program, Stepper(program), default_max_states())
                and not problem.graphs.lists(model, *key, _SLOW_TO_LIST)
            )
        return self._are_vast[key]

    def try_first(self, question: Question) -> Result:
        """An exact method is at hand, so nothing short of its digits will do."""
        options, goal = self.problem.options, self._goal(question)
        found: Result | None = None
        with suppress(SolverError):
            # A small budget must not send it on to the whole chain, which knows no budget.
            found = self._within(question, max(options.budget, BUDGET) * _FIRST_TRY)
        if found is None or not found.meets(goal if options.has_goal else 10 * goal):
            self._are_vast = dict.fromkeys(self._are_vast, False)
            raise Declined("it has too few digits")
        if options.has_goal or not found.meets(goal):
            self.problem.budget.spend(0.0)  # so that it is vouched for as one that is not exact
        return found

    def answer(self, question: Question) -> Result:
        began = working_clock()
        try:
            return self._within(question, self.problem.budget.allowance)
        finally:
            self.problem.budget.spend(working_clock() - began)

    def _within(self, question: Question, seconds: float) -> Result:
        problem, model, began = self.problem, self._model, working_clock()
        absorbing = question.until_failure and bool(model.causes)
        orbits = problem.graphs.orbits(model, observed(model, question))
        program = Program(Semantics(with_lost(model, absorbing), True), problem.values, orbits)
        if has_failed_at_start(program):
            return answer_in(problem.graphs.regime(model, True), question)
        key = question.until_failure, question.times is None, orbits
        if key not in self._regions:
            self._regions[key] = Regions(program, key[1], self._ranges, problem.options.max_states)
            problem.graphs.listed.append(self._regions[key].found[0].graph)
        best = self._closing(self._regions[key], question, began + seconds)
        if best.kind is ErrorKind.ESTIMATE:  # which, unlike a bound, is worth nothing if it is wide
            size = np.abs(best.value) if best.gross is None else best.gross
            best = replace(best, error=np.where(best.error > size / 2 + 1e-280, np.inf, best.error))
        return replace(best, method=joined(SymmetryEngine.name * bool(orbits.classes), self.name))

    def _goal(self, question: Question) -> float:
        return min(self.problem.options.goal / question.sharpness, 0.5)

    def _closing(self, regions: Regions, question: Question, deadline: float) -> Result:
        goal, horizon = self._goal(question), _horizon(question, regions.scale)

        end, halfway = deadline, (working_clock() + deadline) / 2

        def watch(*_: object) -> None:
            if working_clock() > deadline + _GRACE * (number == 0):
                raise _OutOfTime

        number = 0
        try:
            with progress.listening(watch):
                best = self._solved(regions, 0, question, 1.0)
        except _OutOfTime:
            raise Declined(
                f"the budget ended before truncation had any {question.measure}\n  Raise --budget."
            ) from None
        error = _doubt(best)
        while error > goal and not (last := regions.found[number]).is_whole:
            # While the error is wide, simulation may do better, and half the budget is kept for it.
            is_wide = error > max(0.02, self.problem.wide(question))
            deadline = halfway if is_wide else end
            if is_wide and self.problem.options.has_goal and last.size >= _BEFORE_SIMULATING:
                break
            task = f"Truncating: error {error:.0e}, sure digits"
            progress.report(task, max(0, -math.log10(min(error, 1))), -math.log10(goal))
            number += 1
            try:
                with progress.listening(watch):
                    watch()
                    if number == len(regions.found):
                        cost = _MARGIN * (last.solving + last.seconds) + 1e-9
                        most = min(regions.room, (deadline - working_clock()) / cost)
                        if most < _LEAST_GROWTH:
                            break
                        regions.grow(horizon, min(error, 1e100) / (_AIM * goal), most)
                    found = self._solved(regions, number, question, error)
            except (_OutOfTime, SolverError, MemoryError):
                break
            # An estimate may grow, when a larger region shows what a smaller one hid.
            best, before, error = found, error, _doubt(found)
            if 0.8 * before < error <= before < 1e-7:  # the solver's own error has taken over
                break
        return best

    def _solved(self, regions: Regions, number: int, question: Question, before: float) -> Result:
        region, began, goal = regions.found[number], working_clock(), self._goal(question)
        # Digits far beyond those that the region can give are not worth the work.
        rtol = float(
            np.clip(
                max(goal / (10 if question.times is None else 3), 1e-5 * min(before, 1e-2)),
                1e-11,
                1e-3,
            )
        )
        rtol = max(min(self.problem.options.rtol, goal), 1e-13) if region.is_whole else rtol
        options, key = (
            replace(self.problem.options, rtol=rtol, goal=goal),
            (question.counted, question.name),
        )
        had, kept = region.kept.pop(key, (math.inf, None))
        with step(f"{region.size:,} states"):
            if question.times is None:
                if had > 5 * goal or (goal < had and self.problem.options.has_goal):
                    flows = region.flows(None, regions.scale)
                    had, kept = (
                        goal,
                        for_ever(region.graph, self._model, question, self._ranges, flows, options),
                    )
                found: Result = kept
            else:
                if had > 5 * goal:
                    had, kept = goal, Inside.of(region.graph, self._model, question, options)
                found = at_times(kept, self._model, question, self._ranges)
            remark(f"relative error {_doubt(found):.0e}")
        recent = list(region.kept.items())[-_KEPT if question.times is not None else 0 :]
        region.kept = dict([*recent, (key, (had, kept))])
        region.solving = max(region.solving, working_clock() - began)
        return found


def _horizon(question: Question, scale: float) -> float | None:
    return None if question.times is None else float(question.times[-1]) or scale


def _doubt(result: Result) -> float:
    with np.errstate(all="ignore"):
        shares = np.where(result.error > 1e6 * UNDERFLOW, result.error / np.abs(result.value), 0)
    return float(np.nan_to_num(shares, nan=np.inf).max())
