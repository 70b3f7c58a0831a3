"""Measures over a list or grid of parameter values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from automaton import progress
from automaton.errors import LimitError, UsageError, notify
from automaton.studies.probe import Probe
from automaton.studies.runner import Rows, Runner

MOST_POINTS = 1_000_000
_FEWEST_AT_ONCE = 200  # points; fewer are soon done one by one

Point = dict[str, Any]


@dataclass
class Table:
    """A sweep's finished rows, in the order of its points."""

    points: list[Point]
    measures: list[str]
    labels: Sequence[str]
    found: Rows

    @property
    def interrupted(self) -> bool:
        return not self.found.is_done.all()

    @property
    def failures(self) -> int:
        return len(self.found.problems)

    @property
    def names(self) -> list[str]:
        return list(self.points[0])

    @property
    def is_exact(self) -> bool:
        return not self.found.is_inexact.any()

    @property
    def header(self) -> list[str]:
        errors = [] if self.is_exact else [f"{measure} error" for measure in self.measures]
        problem = "error" if "error" not in self.names else "error_message"
        return [*self.names, *self.measures, *errors, *([problem] if self.failures else [])]

    def rows(self) -> list[list[Any]]:
        """Errors are given only where a method that is not exact was needed."""
        names, width, found = self.names, len(self.header), self.found
        errors = np.where(found.is_inexact[:, None], found.error, math.nan)
        numbers = (found.value if self.is_exact else np.hstack([found.value, errors])).tolist()
        for row, k in ((row, k) for k in found.truths for row in numbers if row[k] == row[k]):
            row[k] = bool(row[k])
        return [
            [*(self.points[i][name] for name in names), *numbers[i], found.problems.get(i)][:width]
            for i in np.flatnonzero(found.is_done).tolist()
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
    table = Table(points, measures, labels, found := Rows(len(points), len(measures)))
    columns = {name: [point[name] for point in points] for name in names}
    try:
        with Runner(probe, measures, executor, len(points), _FEWEST_AT_ONCE, True) as runner:
            runner.run(columns, found, lambda done: progress.report("Sweeping", done, len(points)))
    except KeyboardInterrupt:
        notify(f"interrupted: {found.done:,} of {len(points):,} rows were finished")
    if not table.is_exact and not probe.options.has_goal:
        notify("no exact method suits this model, so the points share the budget; mind the errors")
    if table.failures:
        notify(f"{table.failures:,} of {len(points):,} points failed; their rows say why")
    return table
