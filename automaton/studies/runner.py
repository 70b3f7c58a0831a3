"""Solves a study's points: side by side where it can, and else one by one on all cores."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import Ints
from automaton.engines.contract import Problem
from automaton.engines.options import Options
from automaton.errors import AutomatonError
from automaton.measures.meaning import read, validate
from automaton.measures.spelling import Measure
from automaton.model.system import System
from automaton.model.values import Values
from automaton.planning.inquiry import Inquiry
from automaton.planning.planner import Planner
from automaton.statespace.reuse import GraphCache
from automaton.studies.probe import Probe
from automaton.workers import pools

Columns = Mapping[str, Any]
"""For each varied name, a list or an array with its value at each point."""

_AT_ONCE = 20_000  # points, between which Ctrl-C keeps the work
_WORTH_SENDING = 0.1  # seconds of work


class Rows:
    """`value` and `error` have a column for each measure. `problems` say why a value is NaN."""

    def __init__(self, count: int, measures: int) -> None:
        self.value, self.error = np.full((2, count, measures), np.nan)
        self.is_done, self.is_inexact = np.zeros((2, count), dtype=bool)
        self.problems: dict[int, str] = {}
        self.truths: set[int] = set()  # the measures that are true or false
        self.done = self.alone = 0  # the points so far, and those that were solved one by one


class _Answer(NamedTuple):
    found: Sequence[tuple[float, float]]
    problem: str | None
    is_inexact: bool = False


@dataclass(frozen=True)
class _Job:
    """All that a worker needs, beside the finished models that come with its points."""

    measures: Sequence[str]
    options: Options
    graphs: GraphCache

    def __call__(self, points: Sequence[tuple[System, Mapping[str, Any]]]) -> list[_Answer]:
        return [self.answer(system, Values(own, system.time_unit)) for system, own in points]

    def answer(self, system: System, values: Values) -> _Answer:
        inquiry, found, problems = Inquiry(system, values, self.options, self.graphs), [], []
        with inquiry.one_of(1):
            if len(self.measures) > 1:
                with suppress(Exception):  # it comes again below, with its own measure
                    inquiry.anticipate(self.measures)
            for done, text in enumerate(self.measures):
                try:
                    with inquiry.one_of(len(self.measures) - done):
                        found.append(inquiry.measure(text)[:2])
                except Exception as error:  # whatever it is, the other rows must not be lost
                    found.append((math.nan, math.nan))
                    problems.append(message_of(error))
        return _Answer(
            found, "; ".join(dict.fromkeys(problems)) or None, bool(inquiry.inexact_method)
        )


def message_of(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, AutomatonError) else f"{type(error).__name__}: {text}"


class Runner(ExitStack):
    """Its workers live until it is left. `points` is about how many will share the budget.

    It takes `fewest` points or more side by side. Unless it `explains_each`, points that are
    surely invalid there are not solved again, but for the first.
    """

    def __init__(
        self, probe: Probe, measures: Sequence[str], executor: Executor | None, points: int,
        fewest: int = 8, explains_each: bool = False,
    ) -> None:  # fmt: skip
        super().__init__()
        for text in measures:  # a typo is a bad call, not a thousand failed rows
            validate(probe.model, text)
        self.probe, self.measures, self._executor = probe, measures, executor
        self._fewest, self._explains_each = fewest, explains_each
        self._job = _Job(measures, probe.options.for_one_of(points), probe.graphs)
        self._local: Executor | None = None
        self._durations: list[float] = []
        self._many: Any = None

    def run(self, columns: Columns, rows: Rows, report: Callable[[int], None]) -> None:
        """`rows` fill as it goes, so they are kept whatever befalls it."""
        count = len(rows.is_done)
        if count >= self._fewest and self.probe.options.method == "auto" and self.measures:
            for fixed, points in self._groups(columns, count):
                for first in range(0, len(points), _AT_ONCE):
                    self._together(columns, fixed, points[first : first + _AT_ONCE], rows)
                    report(rows.done)
        self._one_by_one(columns, np.flatnonzero(~rows.is_done).tolist(), rows, report)

    def _groups(self, columns: Columns, count: int) -> list[tuple[dict[str, Any], Ints]]:
        """The points that differ only in real numbers, and what else they set."""
        known, arguments = self.probe.model.settable(), self.probe.model.origin.arguments

        def is_real(name: str) -> bool:
            own, parameter = columns[name], known.get(name)
            if name in arguments or (
                parameter is not None and (parameter.is_condition or parameter.kind is int)
            ):
                return False
            return isinstance(own, np.ndarray) or all(isinstance(x, Real) and x == x for x in own)

        others = [name for name in columns if not is_real(name)]
        if not others:
            return [({}, np.arange(count))]
        groups: dict[str, list[int]] = defaultdict(list)
        for k, own in enumerate(zip(*(columns[name] for name in others), strict=True)):
            groups[repr(own)].append(k)
        return [
            (_point(columns, own[0], others), np.array(own))
            for own in groups.values()
            if len(own) >= 8 and len(others) < len(columns)
        ]

    def _together(self, columns: Columns, fixed: dict[str, Any], points: Ints, rows: Rows) -> None:
        from automaton.engines.many.engine import Many
        from automaton.statespace.many_values import ManyValues

        options, graphs = self.probe.options, self.probe.graphs

        def problem_of(system: System, values: Values) -> Problem:
            return Planner(Problem.of(system, values, options, graphs)).problem

        self._many = self._many or Many(problem_of, options.rtol)
        try:
            system, base = self.probe.prepare(_point(columns, int(points[0]), list(columns)))
            asked = [read(system, text) for text in self.measures]
            for text in self.measures:
                validate(system, text)
        except AutomatonError:
            return
        own = {n: np.asarray(x, dtype=float)[points] for n, x in columns.items() if n not in fixed}
        value, error = np.full((2, len(points), len(asked)), np.nan)
        is_faulty = np.zeros(len(points), dtype=bool)
        for k, measure in enumerate(asked):
            if not isinstance(measure, Measure):
                return
            with progress.listening(None):
                batch = self._many.measure(system, ManyValues(base, own), measure)
            value[:, k], error[:, k] = batch.value, batch.error
            is_faulty |= batch.is_faulty & (not self._explains_each)
            if np.isnan(batch.value).all() and not is_faulty.any():
                return
        is_faulty[np.argmax(is_faulty)] = False  # the first is solved alone, and gives the reason
        value[is_faulty] = np.nan
        is_done = is_faulty | ~np.isnan(value).any(axis=1)
        rows.value[points[is_done]], rows.error[points[is_done]] = value[is_done], error[is_done]
        rows.problems |= dict.fromkeys(points[is_faulty].tolist(), "")
        rows.is_done[points[is_done]], rows.done = True, rows.done + int(is_done.sum())

    def _one_by_one(
        self, columns: Columns, waiting: list[int], rows: Rows, report: Callable[[int], None]
    ) -> None:
        failed = [(math.nan, math.nan)] * len(self.measures)

        def finish(index: int, answer: _Answer) -> None:
            if self.measures:
                rows.value[index], rows.error[index] = np.array(answer.found, dtype=float).T
            rows.truths.update(k for k, (x, _) in enumerate(answer.found) if isinstance(x, bool))
            if answer.problem is not None:
                rows.problems[index] = answer.problem
            rows.is_inexact[index], rows.is_done[index] = answer.is_inexact, True
            rows.done, rows.alone = rows.done + 1, rows.alone + 1
            report(rows.done)

        def prepared(index: int) -> tuple[System, Values] | None:
            try:
                return self.probe.prepare(_point(columns, index, list(columns)))
            except AutomatonError as error:
                finish(index, _Answer(failed, message_of(error)))
                return None

        earlier = len(self._durations)
        for done, index in enumerate(waiting):
            # The first point also pays for exploring and for loading the compiler.
            each = min(self._durations[-3:]) if len(self._durations) > 1 else 0.0
            if pool := self._executor or self._pool(each, len(waiting) - done, earlier):
                tasks = {i: (p[0], p[1].settings) for i in waiting[done:] if (p := prepared(i))}
                for i, answer in pools.map_surviving(pool, self._job, tasks, each or None):
                    is_lost = isinstance(answer, BaseException)
                    finish(i, _Answer(failed, message_of(answer)) if is_lost else answer)
                return
            began = time.perf_counter()
            if point := prepared(index):
                with progress.listening(None):
                    own = self._job.answer(*point)
                finish(index, own)
            self._durations.append(time.perf_counter() - began)

    def _pool(self, each: float, left: int, earlier: int) -> Executor | None:
        """A study that has asked for many points before will ask for as many again."""
        if left < 2 or (self._local is not None and each * left < _WORTH_SENDING):
            return None
        if self._local is None:
            ahead = left + earlier * (each * left >= _WORTH_SENDING)
            if pool := pools.local_pool(each, ahead, self.probe.graphs.largest):
                self._local = self.enter_context(pool)
        return self._local


def _point(columns: Columns, index: int, names: Sequence[str]) -> dict[str, Any]:
    own = ((name, columns[name][index]) for name in names)
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in own}
