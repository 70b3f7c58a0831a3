"""The pieces into which a mission cuts its elements, and the beginnings of its phases."""

from typing import Any

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF
from automaton.model.expressions import Expr
from automaton.structures.elements import FailureCurve


class During(FailureCurve):
    """It can fail only in one phase, at a constant rate."""

    def __init__(self, rate: Expr, start: Expr, duration: Expr) -> None:
        self._rate, self._start, self._duration, self._end = rate, start, duration, start + duration

    def expressions(self) -> list[Expr]:
        return [self._rate, self._end]

    def log_works(self, values: Any, times: Any, works: Any = None) -> Any:
        start, end = values(self._start), values(self._end)
        spent = np.where(times >= end, values(self._duration), np.maximum(times - start, 0))
        return -values(self._rate) * spent

    def at(self, values: Any, times: Any) -> tuple[Any, Any]:
        exponent = self.log_works(values, times)
        return np.exp(exponent), 0.0 - np.expm1(exponent)

    def only_rises(self) -> bool:
        return True

    def hazard(self, values: Any, times: Any) -> Any:
        return values(self._rate) * ((times >= values(self._start)) & (times < values(self._end)))

    def rounding(self, values: Any, times: Any, with_hazard: bool) -> Any:
        """Just after the start, the time since then has lost digits."""
        start = values(self._start)
        is_inside = (times > start) & (times < values(self._end))
        return np.where(is_inside, UNIT_ROUNDOFF * start / np.where(is_inside, times - start, 1), 0)

    def corners(self, values: Any, end: float) -> list[float]:
        start, rate = values(self._start), values(self._rate)
        is_quick = rate * values(self._duration) > 1
        return [start, values(self._end), *([start + 1 / rate] if is_quick else [])]


class Begins(FailureCurve):
    """It "works" until a phase begins, and so stands in for that phase's logic."""

    has_set_times = True

    def __init__(self, start: Expr) -> None:
        self._start = start

    def expressions(self) -> list[Expr]:
        return [self._start]

    def at(self, values: Any, times: Any) -> tuple[Any, Any]:
        has_begun = times >= values(self._start) * (1 - 4 * UNIT_ROUNDOFF)  # as schedules round
        return 1.0 * ~has_begun, 1.0 * has_begun

    def only_rises(self) -> bool:
        return True

    def log_works(self, values: Any, times: Any, works: Any) -> Any:
        return np.log(works)

    def hazard(self, values: Any, times: Any) -> Any:
        return 0 * times

    def corners(self, values: Any, end: float) -> list[float]:
        return [values(self._start)]
