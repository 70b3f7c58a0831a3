"""Evaluates designs, each only once, and keeps the best."""

import math
import time
from collections.abc import Iterable, Sequence

import numpy as np

from automaton import progress
from automaton.arrays import Floats
from automaton.errors import AutomatonError, ModelError, UsageError
from automaton.model.values import Undefined, as_float
from automaton.statespace.many_values import ManyValues
from automaton.studies.design.goals import Aim, Front, excess
from automaton.studies.design.space import Axis, Design
from automaton.studies.requirements import Requirement
from automaton.studies.runner import Rows, Runner, message_of

_DIGITS = 12  # to which aims are compared, so that no choice among equals rests on rounding
_SECONDS_AT_ONCE = 2.0


class OutOfTime(Exception):
    pass


class Trials:
    """The quantities that are not among the runner's measures are parameters.

    `samples` are those of the uncertain data. With them an aim is a mean, and a requirement is put
    on the value that is passed with the `chance` left over.
    """

    def __init__(
        self, runner: Runner, axes: Sequence[Axis], aims: Sequence[Aim],
        demands: Sequence[Requirement], budget: float, samples: dict[str, Floats], chance: float,
    ) -> None:  # fmt: skip
        self._runner, self.axes, self.aims, self.demands = runner, axes, aims, demands
        self.goals: list[Aim | Requirement] = [*aims, *demands]
        self._samples, self._chance = samples, chance
        self._until, self._each = time.perf_counter() + budget, math.inf
        self.front = Front(len(aims))
        self.scores: dict[Design, Floats] = {}  # NaN for one that has no value
        self.found: dict[Design, Floats] = {}  # a row of values, and one of errors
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
            count, began = max(fewest, int(_SECONDS_AT_ONCE / self._each)), time.perf_counter()
            some, fresh = fresh[:count], fresh[count:]
            self._evaluate(some)
            self._each = (time.perf_counter() - began + 1e-9) / len(some)
        return np.array([self.scores[design] for design in listed]).reshape(-1, len(self.goals))

    def _evaluate(self, designs: list[Design]) -> None:
        points = list(map(self.settings, designs))
        each = len(next(iter(self._samples.values()), [0]))
        columns = {
            axis.name: [p[axis.name] for p in points for _ in range(each)] for axis in self.axes
        }
        drawn = {name: np.tile(own, len(designs)) for name, own in self._samples.items()}
        rows = Rows(len(designs) * each, len(self._runner.measures))
        try:
            if self._runner.measures:
                self._runner.run(columns | drawn, rows, lambda done: self._report(done // each))
        finally:
            for k, design in enumerate(designs):
                own = slice(k * each, (k + 1) * each)
                if rows.is_done[own].all() or not self._runner.measures:
                    self._record(design, points[k], rows, own)
        self._report(0)

    def _report(self, more: int) -> None:
        progress.report("Trying designs", len(self.scores) + more)

    def _record(self, design: Design, point: dict[str, object], rows: Rows, own: slice) -> None:
        is_exact, found = not rows.is_inexact[own].any(), []
        problem = next(filter(None, map(rows.problems.get, range(own.start, own.stop))), "")
        for goal in self.goals:
            if goal.quantity in self._runner.measures:
                k = self._runner.measures.index(goal.quantity)
                values, errors = rows.value[own, k], rows.error[own, k]
            else:
                try:
                    values = self._parameter(goal.quantity, point)
                except AutomatonError as error:
                    values, problem = np.full(1, np.nan), message_of(error)
                errors = np.zeros(1)
            found.append((self._summed_up(goal, values), np.nan_to_num(errors).mean()))
        table = self.found[design] = np.array(found).T
        self.is_inexact |= not is_exact
        if np.isnan(table[0]).any():
            self.scores[design] = np.full(len(found), np.nan)
            self.problems.append(problem)
            return
        scores = [
            float(f"{x:.{_DIGITS}g}") if abs(x - 1) > 1e-3 else 1 + float(f"{x - 1:.{_DIGITS}f}")
            for x in table[0, : len(self.aims)]
        ]
        scores = [-x if aim.is_maximised else x for aim, x in zip(self.aims, scores, strict=True)]
        pairs = zip(self.demands, found[len(self.aims) :], strict=True)
        self.scores[design] = np.array(
            [*scores, *(excess(x, *pair, is_exact) for x, pair in pairs)]
        )
        self.front.offer(design, self.scores[design])

    def _summed_up(self, goal: Aim | Requirement, values: Floats) -> float:
        is_valid = ~np.isnan(values)
        if len(values) == 1 or not is_valid.any():
            return float(values[0])
        if isinstance(goal, Aim):
            return float(values[is_valid].mean())
        sign = 1 if goal.is_ceiling else -1  # an invalid sample counts against it
        ordered = np.sort(np.where(is_valid, sign * values, np.inf))
        return float(sign * ordered[math.ceil(self._chance * len(values)) - 1])

    def _parameter(self, name: str, point: dict[str, object]) -> Floats:
        system, values = self._runner.probe.prepare(point)
        parameter = system.settable().get(name)
        if parameter is None:
            value = system.origin.arguments.get(name)
            if not isinstance(value, int | float):
                raise UsageError(f'"{name}" is no number in this design')
            return np.array([float(value)])
        if self._samples:
            return np.atleast_1d(ManyValues(values, self._samples)(parameter))
        if isinstance(exact := values.exact(parameter), Undefined):
            raise ModelError(f"{name} {exact.reason}")
        return np.array([as_float(exact)])
