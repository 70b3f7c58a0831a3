"""Evaluates designs, each only once, and keeps the best."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import Floats
from automaton.errors import AutomatonError, ModelError, UsageError
from automaton.measures.requirements import Requirement
from automaton.model.values import Undefined, as_float
from automaton.statespace.many_values import ManyValues
from automaton.studies.design.goals import Aim, Front, excess
from automaton.studies.design.samples import Samples
from automaton.studies.design.space import Axis, Design
from automaton.studies.runner import Rows, Runner, message_of
from automaton.studies.uncertain.sampling import mean_of, percentile_of, tail_index

_DIGITS = 12  # to which aims are compared, so that no choice among equals rests on rounding
_SECONDS_AT_ONCE = 2.0


class OutOfTime(Exception):
    pass


class Finding(NamedTuple):
    """Of one aim or requirement at one design. Only samples have `scatter`, and all after it."""

    value: float
    error: float
    scatter: float = 0.0
    tail: float = 0.0
    invalid: int = 0


class Trials:
    """The quantities that are not among the runner's measures are parameters.

    With `samples`, an aim is a mean, and a requirement is put on the value that is passed with
    their chance left over.
    """

    def __init__(
        self, runner: Runner, axes: Sequence[Axis], aims: Sequence[Aim],
        demands: Sequence[Requirement], budget: float, samples: Samples | None,
    ) -> None:  # fmt: skip
        self._runner, self.axes, self.aims, self.demands = runner, axes, aims, demands
        self.goals: list[Aim | Requirement] = [*aims, *demands]
        self._samples = samples
        self._until, self._each = time.perf_counter() + budget, math.inf
        self.front = Front(len(aims))
        self.scores: dict[Design, Floats] = {}  # NaN for one that has no value
        self.found: dict[Design, list[Finding]] = {}
        self.problems: list[str] = []
        self.is_inexact = False

    def settings(self, design: Design) -> dict[str, object]:
        return {axis.name: axis.value(x) for axis, x in zip(self.axes, design, strict=True)}

    def mind_the_time(self) -> None:
        if self.scores and time.perf_counter() > self._until:
            raise OutOfTime

    def __call__(self, designs: Iterable[Design]) -> Floats:
        """A row of scores for each."""
        listed = list(designs)
        fresh = [design for design in dict.fromkeys(listed) if design not in self.scores]
        while fresh:
            self.mind_the_time()
            fewest = 2 if self.scores else 1
            count = 1 if self._samples else max(fewest, int(_SECONDS_AT_ONCE / self._each))
            some, fresh, began = fresh[:count], fresh[count:], time.perf_counter()
            self._evaluate(some)
            self._each = (time.perf_counter() - began + 1e-9) / len(some)
        return np.array([self.scores[design] for design in listed]).reshape(-1, len(self.goals))

    def _evaluate(self, designs: list[Design]) -> None:
        """With samples, they come one at a time."""
        points, each, drawn = list(map(self.settings, designs)), 1, {}
        if self._samples:
            try:
                each, drawn = self._samples.count, self._samples.at(points[0])
            except ModelError as error:
                self._leave_out(designs[0], message_of(error))
                return
        columns = {x.name: [p[x.name] for p in points for _ in range(each)] for x in self.axes}
        rows = Rows(len(designs) * each, len(self._runner.measures))
        try:
            if self._runner.measures:
                self._runner.run(columns | drawn, rows, lambda done: self._report(done // each))
        finally:
            for k, design in enumerate(designs):
                own = slice(k * each, (k + 1) * each)
                if rows.is_done[own].all() or not self._runner.measures:
                    self._record(design, drawn, rows, own)
        self._report(0)

    def _report(self, more: int) -> None:
        progress.report("Trying designs", len(self.scores) + more)

    def _leave_out(self, design: Design, problem: str) -> None:
        self.scores[design] = np.full(len(self.goals), np.nan)
        self.problems.append(problem)

    def _record(self, design: Design, drawn: Mapping[str, Floats], rows: Rows, own: slice) -> None:
        is_exact, found = not rows.is_inexact[own].any(), []
        problem = next(filter(None, map(rows.problems.get, range(own.start, own.stop))), "")
        for goal in self.goals:
            if goal.quantity in self._runner.measures:
                k = self._runner.measures.index(goal.quantity)
                values, errors = rows.value[own, k], rows.error[own, k]
            else:
                try:
                    values = self._parameter(goal.quantity, design, drawn)
                except AutomatonError as error:
                    values, problem = np.full(1, np.nan), message_of(error)
                errors = np.zeros(1)
            found.append(self._summed_up(goal, values, float(np.nan_to_num(errors).mean())))
        self.is_inexact |= not is_exact
        if any(math.isnan(x.value) for x in found):
            self._leave_out(design, problem)
            return
        scores = [
            excess(goal, x.value, x.error, is_exact)
            if isinstance(goal, Requirement)
            else _rounded(x.value) * (-1 if goal.is_maximised else 1)
            for goal, x in zip(self.goals, found, strict=True)
        ]
        self.found[design], self.scores[design] = found, np.array(scores)
        self.front.offer(design, self.scores[design])

    def _summed_up(self, goal: Aim | Requirement, values: Floats, error: float) -> Finding:
        is_valid = ~np.isnan(values)
        if self._samples is None or len(values) == 1 or not is_valid.any():
            return Finding(float(values[0]), error)
        invalid = int((~is_valid).sum())
        if isinstance(goal, Aim):
            mean, scatter = mean_of(values)
            return Finding(mean, error, scatter, tail_index(values), invalid)
        sign = 1 if goal.is_ceiling else -1  # an invalid sample counts against it
        level, scatter = percentile_of(
            np.where(is_valid, sign * values, np.inf), self._samples.chance
        )
        return Finding(sign * level, error, scatter, 0.0, invalid)

    def _parameter(self, name: str, design: Design, drawn: Mapping[str, Floats]) -> Floats:
        system, values = self._runner.probe.prepare(self.settings(design), complete=not drawn)
        parameter = system.settable().get(name)
        if parameter is None:
            value = system.origin.arguments.get(name)
            if not isinstance(value, int | float):
                raise UsageError(f'"{name}" is no number in this design')
            return np.array([float(value)])
        if drawn and (many := ManyValues(values, drawn)).reads(parameter):
            return np.atleast_1d(many(parameter))
        if isinstance(exact := values.exact(parameter), Undefined):
            raise ModelError(f"{name} {exact.reason}")
        return np.array([as_float(exact)])


def _rounded(x: float) -> float:
    return float(f"{x:.{_DIGITS}g}") if abs(x - 1) > 1e-3 else 1 + float(f"{x - 1:.{_DIGITS}f}")
