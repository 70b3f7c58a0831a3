"""Leaves whose chance of working has a formula.

An element that fails at the rate l and is repaired at the rate m works at t with the chance

    p(t) = p(0) s + (1 - s) m / (l + m),    s = exp(-(l + m) t),

and q(t) has a sum of its own. One with a law and no repair works with that law's upper tail.
"""

import math
from typing import Any

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.errors import UsageError
from automaton.model.expressions import Expr
from automaton.model.laws import Law
from automaton.model.values import Undefined, Values, as_float
from automaton.solvers.renewal.distributions import as_scipy
from automaton.solvers.tails import tails
from automaton.structures.elements import Element, FailureCurve

_QUANTILES = np.array([1e-15, 1e-9, 1e-4, 0.05, 0.5])


def checked(
    element: Element, values: Values, expression: Expr, what: str, most: float = math.inf
) -> float:
    exact = values.exact(expression)
    value = as_float(exact)
    if isinstance(exact, Undefined):
        raise element.error(f"has a {what} that {exact.reason}")
    if not 0 <= value <= most or value == math.inf:
        need = "between 0 and 1" if most == 1 else "finite, and 0 or more"
        raise element.error(f"has the {what} {value:.15g}\n  It must be {need}.")
    return value


def check_laws(element: Element, values: Values) -> None:
    for law in (x for x in (element.law, element.repair_law) if isinstance(x, Law)):
        if flaw := law.problem({name: values(x) for name, x in law.arguments.items()}):
            raise element.error(f"has the law {law}, which {flaw}")


def by_rates(start: tuple[Any, Any], rate: Any, repair: Any, times: Floats) -> Condition:
    """Each argument may have a value for each time."""
    total = rate + repair
    exposure = np.where(total == 0, 0, total * times)
    stayed, moved = np.exp(-exposure), -np.expm1(-exposure) / np.where(total == 0, 1, total)
    works = start[0] * stayed + repair * moved
    log_works = np.where(repair != 0, np.log(works), np.log(start[0]) - exposure)
    failed, ones = start[1] * stayed + rate * moved, np.ones(len(times))
    return Condition(works, failed, log_works, rate * ones, 4 * UNIT_ROUNDOFF * ones)


class PlainLeaf(Leaf):
    def __init__(self, block: Element, values: Values) -> None:
        check_laws(block, values)
        self.block, self._values = block, values
        self._law = block.law
        if isinstance(block.law, Law):
            self._law = as_scipy(
                block.law.family, {name: values(x) for name, x in block.law.arguments.items()}
            )
        self._start, self._capacity = self._chances(block.initially), self._chances(block.capacity)
        self._rate, self._repair = (
            0.0 if rate is None else checked(block, values, rate, what)
            for rate, what in ((block.rate, "rate"), (block.repair_rate, "repair rate"))
        )

        self.is_fixed, self.has_law = block.is_fixed, block.law is not None
        self.is_curve = isinstance(block.law, FailureCurve)
        self.recovers = self._repair != 0 or (self.is_curve and not block.law.only_rises())

    @property
    def has_set_times(self) -> bool:
        return self.is_curve and self.block.law.has_set_times

    def _chances(self, pair: tuple[Expr, Expr] | None) -> tuple[float, float]:
        if pair is None:
            return 1.0, 0.0
        given = 1 if pair[0].op == "sub" and pair[0].args[1] is pair[1] else 0
        checked(self.block, self._values, pair[given], "probability", most=1)
        return self._values(pair[0]), self._values(pair[1])

    def at(self, times: Floats, with_hazard: bool = False) -> Condition:
        with np.errstate(all="ignore"):
            law = self._law
            works, failed, log_works, hazard, error = (
                by_rates(self._start, self._rate, self._repair, times)
                if law is None
                else self._by_law(law, times, with_hazard)
            )
            free, busy = self._capacity
            rounding = UNIT_ROUNDOFF * (4 if law is None else 64)
            error = error + rounding * np.fmin(-log_works, 800) * (works > 0)
            return Condition(
                works * free, failed + works * busy, log_works + np.log(free), hazard, error
            )

    def _by_law(self, law: Any, times: Floats, with_hazard: bool) -> Condition:
        if not isinstance(law, FailureCurve):
            return Condition(*tails(law, times, with_hazard))
        if self.recovers and times[-1] == math.inf:
            raise UsageError(
                f'"{self.block.name}" has a probability that depends on the mission time, and '
                "no long-run value\n"
                "  Add a time, as in unavailability@T, pfd@T or pfh@T."
            )
        values, times = self._values, np.minimum(times, 1e300)
        works, failed = law.at(values, times)
        if not (sound := (works >= 0) & (failed >= 0)).all():
            value, when = failed[~sound][0], f"at the time {times[~sound][0]:g}"
            raise self.block.error(
                f"has the probability {value:g} {when}"
                if value == value
                else f"has no probability {when}\n  An argument is outside its range."
            )
        rate = law.hazard(values, times) if with_hazard else 0 * times
        if rate is None:
            raise UsageError(
                f'"{self.block.name}" has a probability that depends on the mission time, and '
                "no rate, so the file does not say how often it occurs\n"
                "  Give it a built-in law, or ask for unavailability@T or pfd@T."
            )
        log_works = law.log_works(values, times, works)
        exposure = np.where(works > 0, np.maximum(1, -log_works), 1)
        error = 64 * UNIT_ROUNDOFF + exposure * law.rounding(values, times, with_hazard)
        return Condition(works, failed, log_works, np.where(log_works > -np.inf, rate, 0), error)

    def landmarks(self, end: float) -> Floats:
        law = self._law
        if isinstance(law, FailureCurve):
            return np.array(law.corners(self._values, end))
        if law is not None:
            return np.concatenate([law.support(), law.ppf(_QUANTILES), law.isf(_QUANTILES)])
        return np.array([1 / rate for rate in (self._rate, self._repair) if rate])
