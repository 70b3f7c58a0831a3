"""Basic events whose probability depends on the mission time.

A probability alone does not say how often an event occurs: one curve fits a part that fails once,
and a part that is repaired and fails again. A built-in law does say, so a frequency is given only
for a probability of the form

    share * law(constants, slope * TIME + offset).

The share is that of a common cause. It scales the frequency as it scales the probability.
"""

from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.formats.openpsa.laws import (
    FUNCTIONS,
    LAWS,
    MOST_TESTS,
    NEAREST_TO_POLE,
    Pair,
    evaluate,
)
from automaton.model.cancellation import keeping_digits
from automaton.model.expressions import (
    COMPARISONS,
    TIME,
    Constant,
    Expr,
    exp,
    floor,
    fold,
    maximum,
    parameters_in,
    walk,
    where,
)
from automaton.model.values import Values
from automaton.statespace import intervals
from automaton.statespace.tape import Tape
from automaton.structures.elements import Element, FailureCurve

_STEPPING = COMPARISONS | {
    "floor", "ceil", "floordiv", "mod", "min", "max", "periodic-test", "Weibull",
}  # fmt: skip
_ZERO, _ONE = Constant(0), Constant(1)


def element_of(name: str, chance: Expr) -> Element:
    """Laws that are Markov become rates, so that every measure works on them."""
    if not chance.depends:
        return Element(name, unreliability=chance)
    form = _form(chance)
    if form is not None and form.share is _ONE and form.offset is _ZERO:
        if form.law == "exponential":
            return Element(name, rate=_times(form.constants[0], form.slope))
        if form.law == "GLM":
            rate, repair = (_times(rate, form.slope) for rate in form.constants[1:])
            return Element(name, unreliability=form.constants[0], rate=rate, repair_rate=repair)
    return Element(name, law=Curve(chance))


class _Form(NamedTuple):
    share: Expr
    law: str
    constants: tuple[Expr, ...]
    slope: Expr
    offset: Expr


def _times(a: Expr, b: Expr) -> Expr:
    if a is _ZERO or b is _ZERO:
        return _ZERO
    return b if a is _ONE else a if b is _ONE else a * b


def _plus(a: Expr, b: Expr) -> Expr:
    return b if a is _ZERO else a if b is _ZERO else a + b


def _minus(a: Expr) -> Expr:
    return a if a is _ZERO else a.args[0] if a.op == "neg" else -a


def _line(expression: Expr) -> tuple[Expr, ...]:
    """Its slope and offset if it is linear in time, else nothing."""

    def leaf(node: Expr) -> tuple[Expr, ...] | None:
        if not node.depends:
            return _ZERO, node
        if node is TIME:
            return _ONE, _ZERO
        return None if node.op in ("add", "sub", "neg", "mul", "div") else ()

    def combine(node: Expr, args: list[tuple[Expr, ...]]) -> tuple[Expr, ...]:
        if not all(args):
            return ()
        a, b = args[0], args[-1]
        if node.op == "neg":
            return tuple(map(_minus, a))
        if node.op in ("add", "sub"):
            return tuple(map(_plus, a, b if node.op == "add" else map(_minus, b)))
        if node.op == "mul" and a[0] is _ZERO:
            return tuple(_times(a[1], x) for x in b)
        if b[0] is not _ZERO:
            return ()
        return tuple(_times(x, b[1] if node.op == "mul" else 1 / b[1]) for x in a)

    return fold(expression, leaf, combine)


def _form(chance: Expr) -> _Form | None:
    share: Expr = _ONE
    while chance.op in ("mul", "div"):
        a, b = chance.args
        if not b.depends:
            share, chance = _times(share, b if chance.op == "mul" else 1 / b), a
        elif not a.depends and chance.op == "mul":
            share, chance = _times(share, a), b
        else:
            return None
    if chance.op in LAWS and not any(arg.depends for arg in chance.args[:-1]):
        line = _line(chance.args[-1])
        return _Form(share, chance.op, chance.args[:-1], *line) if line else None
    if chance.op == "sub" and chance.args[1].op == "exp":  # the exponential law, written out
        one, line = chance.args[0], _line(chance.args[1].args[0])
        if isinstance(one, Constant) and one.value == 1 and line and line[1] is _ZERO:
            return _Form(share, "exponential", (_minus(line[0]),), _ONE, _ZERO)
    return None


class Curve(FailureCurve):
    def __init__(self, expression: Expr) -> None:
        self._expression, self._form = expression, _form(expression)
        self._evaluated = keeping_digits(expression)
        nodes = (node for node in walk([expression]) if node.depends)
        self.takes_arrays = not any(x.op == "periodic-test" and len(x.args) > 4 for x in nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, (self._expression,)  # pickle would recurse down what is derived from it

    def expressions(self) -> list[Expr]:
        return [self._expression]

    def at(self, values: Values, times: Floats) -> Pair:
        failed, works = evaluate(self._evaluated, values, times)
        return np.broadcast_to(works, times.shape), np.broadcast_to(failed, times.shape)

    def only_rises(self) -> bool:
        form = self._form
        if form is None or LAWS[form.law].exposure is None:
            return False
        # With no offset, a negative slope is an error. With one, a parameter could turn it round.
        return form.offset is _ZERO or (
            not parameters_in([form.slope]) and Values()(form.slope) >= 0
        )

    def log_works(self, values: Values, times: Floats, works: Floats) -> Floats:
        form = self._form
        exposure = form and values(form.share) == 1 and LAWS[form.law].exposure
        return -exposure(*_arguments(form, values, times)) if form and exposure else np.log(works)

    def hazard(self, values: Values, times: Floats) -> Floats | None:
        form = self._form
        if form is None or values(form.slope) < 0:
            return None
        law, args, share = LAWS[form.law], _arguments(form, values, times), values(form.share)
        hazard = np.broadcast_to(law.hazard(*args) * values(form.slope), times.shape)
        if share == 1:
            return hazard
        works = law.chances(*args)[1]
        rate = np.where((works > 0) & (share > 0), share * works * hazard, 0)
        return np.where(rate > 0, rate / (values(1 - form.share) + share * works), 0)

    def rounding(self, values: Values, times: Floats, with_hazard: bool) -> Floats:
        """An age is the difference of two times, and a Weibull law raises it to a power."""
        form = self._form
        if form is None:
            return np.zeros(len(times))
        args = _arguments(form, values, times)
        age, shape = LAWS[form.law].age(*args), args[1] if form.law == "Weibull" else 1
        starts = {"Weibull": args[-2:-1], "periodic-test": args[-3:-1]}.get(form.law, [])
        is_exact = form.slope is _ONE and form.offset is _ZERO and all(x % 1 == 0 for x in starts)
        has_pole = with_hazard and shape < 1
        size = 0 if is_exact and not has_pole else np.maximum(args[-1], abs(values(form.offset)))
        error = 4 * UNIT_ROUNDOFF * max(shape, 1) * (1 + np.where(age > 0, size / age, 0))
        if with_hazard and form.law == "periodic-test":  # the rounding of an integral's points
            error += UNIT_ROUNDOFF * args[0] * args[-1]
        if has_pole:  # an integral misses up to this many times what it sees of the last stretch
            error += ((age > 0) & (age < max(NEAREST_TO_POLE * args[2], 4e-280))) / shape
        return np.asarray(error)

    def corners(self, values: Values, end: float) -> list[float]:
        nodes = [node for node in walk([self._expression]) if node.depends]
        forms = [form for node in nodes if node.op in (*LAWS, "sub") and (form := _form(node))]
        found: list[float] = []
        for form in forms:
            slope, offset = values(form.slope), values(form.offset)
            args = _arguments(form, values, np.float64(end))
            if slope > 0 and all(0 <= arg < np.inf for arg in args[:-1]):
                with np.errstate(all="ignore"):
                    found += ((LAWS[form.law].landmarks(*args) - offset) / slope).tolist()
        if not all(map(_has_plain_corners, nodes)):
            found += _searched_corners(self._expression, values, end)
        return [time for time in found if time >= 0]


def _arguments(form: _Form, values: Values, times: Any) -> list[Any]:
    constants = [np.float64(values(constant)) for constant in form.constants]
    return [*constants, values(form.slope) * times + values(form.offset)]


def _has_plain_corners(node: Expr) -> bool:
    if node.op in LAWS:
        return node.args[-1] is TIME and not any(arg.depends for arg in node.args[:-1])
    return node is TIME or (node.op in ("add", "sub", "mul", "div") and TIME not in set(node.args))


def _searched_corners(expression: Expr, values: Values, end: float) -> list[float]:
    """By interval arithmetic, on the same expression in the operations of the rule language."""
    parts: list[Expr] = []
    unbounded = TIME + 0  # stands for a function that interval arithmetic does not know

    def combine(node: Expr, args: list[Expr]) -> Expr:
        if any(arg is unbounded for arg in args):
            if node.op in _STEPPING:
                raise SolverError(
                    "a probability steps at times that a trigonometric function or another law "
                    "decides, and they cannot be found\n  Ask for unavailability@T."
                )
            parts.extend(args)
            return unbounded
        if node.op == "exponential":
            return 1 - exp(-args[0] * args[1])
        if node.op == "Weibull":
            return 1 - exp(-((maximum(args[3] - args[2], 0) / args[0]) ** args[1]))
        if node.op == "periodic-test":
            period, first, time = args[-3:]
            parts.append(floor(where(time < first, -1, (time - first) / period)))
        if node.op in LAWS or node.op in FUNCTIONS:
            parts.extend(args)
            return unbounded
        return Expr(node.op, *args)

    def leaf(node: Expr) -> Expr | None:
        if not node.depends:
            return Constant(values(node))
        return node if node is TIME else None

    parts.append(fold(expression, leaf, combine))
    found = intervals.Function(Tape(parts, [TIME], values), []).knots(end, 4 * MOST_TESTS)
    if found is None:
        raise SolverError("a probability changes its form too often before that time")
    return list(found)
