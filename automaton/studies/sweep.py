"""Measures over a list or grid of parameter values."""

import itertools
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from automaton import progress
from automaton.engines.options import Options
from automaton.errors import AutomatonError, LimitError, UsageError, notify
from automaton.measures.meaning import validate
from automaton.model.system import System
from automaton.model.values import Values
from automaton.planning.inquiry import Inquiry
from automaton.statespace.reuse import GraphCache
from automaton.studies.probe import Probe
from automaton.workers import pools

MOST_POINTS = 1_000_000

Point = dict[str, Any]


class Answer(NamedTuple):
    """`errors` are given only if a method that is not exact was needed."""

    values: list[float]
    problem: str | None
    errors: Sequence[float] = ()


@dataclass
class Table:
    """A sweep's finished rows, in the order of its points."""

    points: list[Point]
    measures: list[str]
    labels: Sequence[str]
    answers: dict[int, Answer] = field(default_factory=dict)

    @property
    def interrupted(self) -> bool:
        return len(self.answers) < len(self.points)

    @property
    def failures(self) -> int:
        return sum(answer.problem is not None for answer in self.answers.values())

    @property
    def names(self) -> list[str]:
        return list(self.points[0])

    @property
    def is_exact(self) -> bool:
        return not any(answer.errors for answer in self.answers.values())

    @property
    def header(self) -> list[str]:
        errors = [] if self.is_exact else [f"{measure} error" for measure in self.measures]
        problem = "error" if "error" not in self.names else "error_message"
        return [*self.names, *self.measures, *errors, *([problem] if self.failures else [])]

    def rows(self) -> list[list[Any]]:
        names, width = self.names, len(self.header)
        unknown = [] if self.is_exact else [math.nan] * len(self.measures)
        return [
            [*(self.points[i][name] for name in names), *values, *(errors or unknown), problem][
                :width
            ]
            for i, (values, problem, errors) in sorted(self.answers.items())
        ]


def grid(vary: Mapping[str, Any]) -> list[Point]:
    """Every combination of the values; the last name varies fastest."""
    axes = [
        [v.item() if hasattr(v, "item") else v for v in values]
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
        for values in vary.values()
    ]
    if (count := math.prod(map(len, axes))) > MOST_POINTS:
        raise LimitError(f"a sweep has at most {MOST_POINTS:,} points, not {count:,}")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]


@dataclass(frozen=True)
class _Job:
    """All that a worker needs, beside the finished models that come with its points."""

    measures: list[str]
    options: Options
    graphs: GraphCache

    def __call__(self, points: Sequence[tuple[System, Mapping[str, Any]]]) -> list[Answer]:
        return [
            self.answer(system, Values(settings, system.time_unit)) for system, settings in points
        ]

    def answer(self, system: System, values: Values) -> Answer:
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
                    problems.append(_message(error))
        errors = [error for _, error in found] if inquiry.inexact_method else []
        return Answer(
            [value for value, _ in found], "; ".join(dict.fromkeys(problems)) or None, errors
        )


def _message(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, AutomatonError) else f"{type(error).__name__}: {text}"


def run_sweep(
    make_probe: Callable[[list[str]], Probe],
    points: list[Point],
    measures: Sequence[str],
    executor: Executor | None = None,
    labels: Sequence[str] = (),
) -> Table:
    """`labels` name entries of the points that are no parameters, and are only carried along."""
    measures = list(dict.fromkeys([measures] if isinstance(measures, str) else measures))
    if not points or not points[0] or not measures:
        raise UsageError("a sweep needs at least one parameter with a value, and one measure")
    if any(point.keys() != points[0].keys() for point in points):
        raise UsageError("every point of a sweep must give the same parameters")
    names = [name for name in points[0] if name not in labels]
    probe = make_probe(names)
    points = [probe.in_numbers(point, names) for point in points]
    table = Table(points, measures, labels)
    for text in measures:  # a typo is a bad call, not a thousand failed rows
        validate(probe.model, text)
    job = _Job(measures, probe.options.for_one_of(len(points)), probe.graphs)

    def finish(index: int, answer: Answer) -> None:
        table.answers[index] = answer
        progress.report("Sweeping", len(table.answers), len(points))

    def prepared(index: int) -> tuple[System, Values] | None:
        try:
            return probe.prepare({name: points[index][name] for name in names})
        except AutomatonError as error:
            finish(index, Answer([math.nan] * len(measures), _message(error)))
            return None

    def spread(first: int, pool: Executor, seconds_each: float | None) -> None:
        tasks = {i: (p[0], p[1].settings) for i in range(first, len(points)) if (p := prepared(i))}
        for index, answer in pools.map_surviving(pool, job, tasks, seconds_each):
            failed = isinstance(answer, BaseException)
            finish(
                index, Answer([math.nan] * len(measures), _message(answer)) if failed else answer
            )

    try:
        if executor is not None:
            spread(0, executor, None)
        durations: list[float] = []
        for index in range(len(points)) if executor is None else ():
            # The first point also pays for exploring and for loading the compiler.
            each = min(durations[-3:]) if index > 1 else 0.0
            if pool := pools.local_pool(each, len(points) - index, probe.graphs.largest):
                with pool as local:
                    spread(index, local, each)
                break
            began = time.perf_counter()
            if point := prepared(index):
                with progress.listening(None):
                    answer = job.answer(*point)
                finish(index, answer)
            durations.append(time.perf_counter() - began)
    except KeyboardInterrupt:
        notify(f"interrupted: {len(table.answers):,} of {len(points):,} rows were finished")
    if not table.is_exact and not probe.options.has_goal:
        notify("no exact method suits this model, so the points share the budget; mind the errors")
    if table.failures:
        notify(f"{table.failures:,} of {len(points):,} points failed; their rows say why")
    return table
