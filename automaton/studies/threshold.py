"""The value of a parameter at which a requirement is just met."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from automaton import progress
from automaton.engines.options import BUDGET, RTOL, Options
from automaton.errors import ModelError, SolverError, UsageError, brief, notify
from automaton.measures.requirements import Requirement
from automaton.model.system import System
from automaton.planning.inquiry import Settings
from automaton.studies.probe import Probe
from automaton.summaries.figures import error_text, figure

_SCAN = 17
_ONE_BY_ONE = 40


@dataclass(frozen=True)
class Threshold:
    """Where a requirement is just met.

    `met` is "at most" or "at least", the side of `value` on which it holds; or "everywhere" or
    "nowhere" in the range, and then `value` is None. `achieved` is the measure at `value`, or
    else the one in the range that comes nearest to the limit. The errors of `value` and of
    `achieved` are given where no exact method applies.
    """

    parameter: str
    requirement: str
    value: float | None
    met: str
    achieved: float
    error: float = 0.0
    achieved_error: float = 0.0

    def __str__(self) -> str:
        def text(value: float, error: float) -> str:
            return f"{figure(value, error)} {error_text(error)}" if error else f"{value:.10g}"

        achieved = text(self.achieved, self.achieved_error)
        if self.value is not None:
            return (
                f"{self.requirement} holds for {self.parameter} {self.met} "
                f"{text(self.value, self.error)}, where it is {achieved}"
            )
        if self.met == "everywhere":
            return (
                f"{self.requirement} holds for every {self.parameter} in the range; the worst "
                f"is {achieved}"
            )
        return f"no {self.parameter} in the range meets {self.requirement}; the best is {achieved}"


def find(
    model: System,
    parameter: str,
    requirement: str,
    within: tuple[float | str, float | str],
    parameters: Settings | None = None,
    *,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
) -> Threshold:
    """The value of `parameter`, `within` a range, at which a requirement is just met.

    A requirement reads like "mttf >= 537" or "unavailability <= 1e-6".
    """
    options = Options(method, rtol, max_states, reduce, budget, seed).for_one_of(2 * _SCAN)
    probe = Probe(model, parameters, [parameter], options)
    demand = Requirement.read(requirement, probe.model)
    measure, limit = demand.quantity, demand.limit
    low, high = (probe.model.number_for(parameter, end) for end in within)
    if not -math.inf < low < high < math.inf:
        raise UsageError(
            f"the range for {parameter} must be finite and go upward, not {low:g} to {high:g}"
        )
    whole = probe.is_whole(parameter)
    seen: dict[Any, float] = {}
    errors: dict[Any, float] = {}  # where the method was not exact

    def at(x: Any) -> float:
        if x not in seen:
            progress.report("Searching", len(seen))
            seen[x], error, _ = (inquiry := probe.inquiry({parameter: x})).measure(measure)
            errors[x] = error * bool(inquiry.inexact_method)
        return seen[x]

    def meets(x: Any) -> bool:
        return bool(demand.holds(at(x)))

    def is_unsure(x: Any) -> bool:
        return abs(at(x) - limit) < errors[x]

    changes = _changes(_whole_scan(low, high) if whole else _real_scan(low, high), meets, parameter)
    first = next(changes, None)
    if first is None:
        nearest = min(seen, key=lambda x: abs(seen[x] - limit))
        _warn_if_unsure([x for x in seen if is_unsure(x)], parameter)
        met = "everywhere" if meets(nearest) else "nowhere"
        return Threshold(parameter, requirement, None, met, seen[nearest], 0.0, errors[nearest])
    if not whole and (
        others := [
            f"between {a:g} and {b:g}" for a, b in changes if not (is_unsure(a) and is_unsure(b))
        ]
    ):
        notify(f"the requirement changes again {brief(others)}; narrow the range to find that")
    # Within the error the search ends, as at a root.
    below, above = _narrowed(
        *first, meets, lambda x: 0.0 if is_unsure(x) else at(x) - limit, is_unsure, whole
    )
    value, met = (below, "at most") if meets(first[0]) else (above, "at least")
    slope = abs(at(first[1]) - at(first[0])) / (first[1] - first[0])
    error = (
        0.0 if whole or not errors[value] else 2 * (errors[value] + abs(at(value) - limit)) / slope
    )
    # The slope is a chord's, and may be chance. So widen until both ends are sure.
    for _ in range(12 * bool(error)):
        ends = max(low, value - error), min(high, value + error)
        if meets(ends[0]) != meets(ends[1]) and not any(map(is_unsure, ends)):
            break
        if value - error <= low and value + error >= high:
            _warn_if_unsure([x for x in ends if is_unsure(x)] or [value], parameter)
            break
        error *= 2
    _warn_if_unsure([x for x in (below, above) if whole and is_unsure(x)], parameter)
    return Threshold(parameter, requirement, value, met, at(value), error, errors[value])


def _warn_if_unsure(values: list[Any], parameter: str) -> None:
    if values:
        notify(
            f"at {parameter} = {brief(f'{x:g}' for x in values)}, the limit lies within the error; "
            "a smaller --rtol or a larger --budget may decide it"
        )


def _real_scan(low: float, high: float) -> list[float]:
    points = np.linspace(low, high, _SCAN)
    if low >= 0 and high > 100 * low:
        points = np.append(points, np.geomspace(low or high * 1e-12, high, _SCAN))
    return sorted(set(points.tolist()))


def _whole_scan(low: float, high: float) -> Iterator[int]:
    """Upward, since large counts make large models; one by one at first."""
    first, last, x = math.ceil(low), math.floor(high), math.ceil(low)
    while x < last:
        yield x
        x += 1 if x - first < _ONE_BY_ONE else (x - first) // 2
    yield last


def _changes(points: Any, meets: Callable[[Any], bool], name: str) -> Iterator[tuple[Any, Any]]:
    before, problem = None, None
    for x in points:
        try:
            now = meets(x)
        except (ModelError, SolverError) as error:
            problem = error
            notify(f"{name} = {x:g} is left out: {str(error).splitlines()[0]}")
            continue
        if before is not None and now != meets(before):
            yield before, x
        before = x
    if before is None and problem is not None:
        raise problem


def _narrowed(
    a: Any,
    b: Any,
    meets: Callable[[Any], bool],
    excess: Callable[[Any], float],
    is_unsure: Callable[[Any], bool],
    whole: bool,
) -> tuple[Any, Any]:
    """Neighbours on either side of the change."""
    if not whole and math.isfinite(excess(a) * excess(b)):
        from scipy.optimize import brentq

        root = brentq(excess, a, b, xtol=1e-300, rtol=1e-13, disp=False)
        if is_unsure(root):
            return root, root
        for x in (root * (1 - 1e-12), root * (1 + 1e-12)):
            if a < x < b:
                a, b = (x, b) if meets(x) == meets(a) else (a, x)
    for _ in range(200):
        if b - a <= (1 if whole else 1e-11 * abs(b)):
            break
        middle = (a + b) // 2 if whole else (a + b) / 2
        a, b = (middle, b) if meets(middle) == meets(a) else (a, middle)
    return a, b
