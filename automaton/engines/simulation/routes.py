"""Chooses how to simulate a question: by whole histories, or by ones that have settled."""

import math
from dataclasses import replace

import numpy as np

from automaton.attempts import step
from automaton.engines.options import SIMULATION
from automaton.engines.simulation import histories, long_run, settling
from automaton.engines.simulation.sampling import Sampler, too_long
from automaton.engines.simulation.subjects import Subject, Subjects
from automaton.errors import NoLongRun, SolverError
from automaton.jit import working_clock
from automaton.measures.questions import Counted, Form, Question
from automaton.simulation.loops.memory import DONE
from automaton.simulation.loops.scoring import FAILED, GAINED, LASTED
from automaton.simulation.simulator import Run, marks_at
from automaton.solvers.contract import ErrorKind, Result

_SCOUTS, _FEW_STEPS = 48, 2000
_MANY_STEPS = 12_000  # of a history, from which on it is worth asking whether it settles sooner
_SPAN = 3.0  # the ratio of the times that one set of boosts serves


class Simulation:
    def __init__(self, subjects: Subjects, sampler: Sampler) -> None:
        self._subjects, self._sampler = subjects, sampler

    def answer(self, question: Question) -> Result:
        """Time spent working is 1 less the time spent down, unless working is the rare side."""
        if question.counted is Counted.UP and not question.until_failure:
            down = self._subjects.of(question, Counted.DOWN)
            end = math.inf if question.times is None else float(question.times[-1])
            if not self._is_mostly(down, end):
                found = self.answer(replace(question, counted=Counted.DOWN))
                whole = question.times if question.form is Form.TOTAL else 1.0
                effects = None if found.effects is None else -found.effects
                return replace(found, value=whole - found.value, effects=effects)
        subject = self._subjects.of(question)
        return (
            self._for_ever(subject, question)
            if question.times is None
            else self._at_times(subject, question)
        )

    @staticmethod
    def _is_mostly(subject: Subject, end: float) -> bool:
        tally = subject.scout(marks_at([min(end, 1e300)]), 8, _FEW_STEPS).record.tally[0]
        return bool(tally[GAINED] > 0.6 * tally[LASTED])

    def _for_ever(self, subject: Subject, question: Question) -> Result:
        for rule in subject.sorter.rules:
            if rule.law is not None and settling.spread_of(subject, rule)[1] < 1.1:
                raise SolverError(
                    f"{rule.place} has so heavy a tail that its mean seems infinite\n"
                    "  Ask for the measure at a time."
                )
        run = subject.scout(marks_at([math.inf]), _SCOUTS, _FEW_STEPS)
        keeps_changing = settling.slowest_by_the_rules(subject) == math.inf
        if question.form is Form.TOTAL:
            if np.isinf(gained := run.record.tally[0, GAINED]):
                return histories.endless(gained)
            if run.status == DONE or keeps_changing:
                steps = run.steps / max(1, run.begun - (run.status != DONE))
                if found := histories.until_failure(subject, self._sampler, steps):
                    return found
        if keeps_changing:
            raise SolverError(*NoLongRun().args) if question.form is Form.TOTAL else NoLongRun()
        return long_run.settled(
            subject, question, self._sampler, self._pace(subject, run, math.inf)
        )

    @staticmethod
    def _pace(subject: Subject, run: Run, end: float) -> float:
        if run.status != DONE:
            return subject.pace(run, end)
        return 10 / subject.ranges.slowest_time()

    def _at_times(self, subject: Subject, question: Question) -> Result:
        end = float(np.asarray(question.times)[-1])
        run = subject.scout(marks_at([end]), _SCOUTS, _FEW_STEPS)
        lost = run.record.tally[0, FAILED] * subject.absorbs / run.begun
        steps = run.steps / run.begun
        if run.status != DONE:
            pace = subject.pace(run, end)
            steps = pace * end if run.begun < 4 else steps
            is_rhythmic = (
                question.form in (Form.RATE, Form.RATE_IF_ALIVE)
                and not (subject.absorbs and question.counted is Counted.UP)
                and long_run.keeps_a_rhythm(subject, pace)
            )
            if steps > _MANY_STEPS and not is_rhythmic:
                # The measures of the first failure then share one sample.
                is_shared = subject.absorbs and question.name is None
                own = self._subjects.of(question, Counted.UP) if is_shared else subject
                try:
                    with step("by settled histories"):
                        return long_run.settled(own, question, self._sampler, pace)
                except long_run.Unsettled:
                    pass
        if steps > self._sampler.affordable:
            raise too_long(steps)
        return histories.at_times(subject, question, self._sampler, steps, 1 - lost)


def _groups(times: np.ndarray) -> list[np.ndarray]:
    """Early times are rarer, and need boosts of their own."""
    groups, left = list[np.ndarray](), times
    while len(left):
        is_late = left >= left[-1] / _SPAN
        groups.insert(0, left[is_late])
        left = left[~is_late]
    return groups


def simulated(subjects: Subjects, question: Question) -> Result:
    problem, options = subjects.problem, subjects.problem.options
    count = 1 if question.times is None else len(question.times)
    usual = 1e-3 if count == 1 else 3e-3 if count <= 20 else 1e-2
    goal = min((options.goal if options.has_goal else usual) / question.sharpness, 0.3)
    groups = [None] if question.times is None else _groups(question.times)
    parts, end = [], working_clock() + problem.budget.allowance
    for done, times in enumerate(groups):
        subject, seconds = subjects.of(question), (end - working_clock()) / (len(groups) - done)
        if (
            times is not None
            and not times[-1]
            and (sure := histories.at_the_start(subject, question))
        ):
            parts.append(sure)
            continue
        with Sampler(problem, subject.seed, goal, seconds) as sampler:
            parts.append(Simulation(subjects, sampler).answer(question.at(times)))
    if len(parts) == 1:
        return parts[0]
    value, error, effects = (
        np.concatenate([getattr(x, name) for x in parts], axis=-1)
        for name in ("value", "error", "effects")
    )
    return Result(
        value, error, SIMULATION, sum(x.work for x in parts), None, ErrorKind.CONFIDENCE, effects
    )
