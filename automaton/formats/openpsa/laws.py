"""The format's functions, and probabilities that depend on the mission time.

Expressions are those of the rule language, with TIME as the mission time and a few more operations.
Each is evaluated together with its complement, so that 1 - exp(-x) keeps its digits.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from automaton.arrays import Floats
from automaton.errors import SolverError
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
    walk,
    where,
)
from automaton.model.values import Values
from automaton.statespace import intervals
from automaton.statespace.tape import ARRAY_OPERATIONS, Tape
from automaton.structures.blocks import FailureCurve

Pair = tuple[Any, Any]  # a value, and 1 minus it

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "acos": np.arccos, "asin": np.arcsin, "atan": np.arctan, "cos": np.cos, "sin": np.sin,
    "tan": np.tan, "cosh": np.cosh, "sinh": np.sinh, "tanh": np.tanh,
}  # fmt: skip
MOST_TESTS = 100_000
_STEPPING = COMPARISONS | {
    "floor",
    "ceil",
    "floordiv",
    "mod",
    "min",
    "max",
    "periodic-test",
    "Weibull",
}


def _decayed(exposure: Any) -> Pair:
    return -np.expm1(-exposure), np.exp(-exposure)


def _glm(demand: Any, rate: Any, repair: Any, time: Any) -> Pair:
    moved, stayed = _decayed((rate + repair) * time)
    total = np.where(rate + repair > 0, rate + repair, 1)
    return demand * stayed + rate / total * moved, (1 - demand) * stayed + repair / total * moved


def _since_test(period: Any, first: Any, time: Any) -> tuple[Any, Any]:
    """How many tests there have been, and the time since the last. One due now has been made."""
    tests = np.where(time >= first, np.floor((time - first) / period * (1 + 1e-15)) + 1, 0)
    return tests, np.where(tests > 0, np.maximum(time - first - (tests - 1) * period, 0), time)


def _periodic_test(rate: Any, *rest: Any) -> Pair:
    if len(rest) == 3:
        return _decayed(rate * _since_test(*rest)[1])
    # With a repair time: the states are working, failed unseen, and under repair.
    from automaton.solvers.chain import Chain, sparse_matrix
    from automaton.solvers.squaring import Flow

    repair, period, first, time = rest
    moves = sparse_matrix(np.array([0, 2]), np.array([1, 0]), np.array([rate, repair]), (3, 3))
    flow, test = Flow(Chain(moves, np.zeros(3)), np.zeros((3, 0))), np.eye(3)[[0, 2, 2]]
    tests, since = map(np.atleast_1d, _since_test(period, first, time))
    cycle = flow.over(np.eye(3), np.full(3, float(period))).plain() @ test
    tested = flow.over(np.eye(3)[:1], np.array([float(first)])).plain()[0] @ test
    rows = np.array(
        [tested @ np.linalg.matrix_power(cycle, int(k) - 1) if k else np.eye(3)[0] for k in tests]
    )
    chances = flow.over(rows / rows.sum(axis=1, keepdims=True), since.astype(float)).plain()
    return (chances[:, 1] + chances[:, 2]).reshape(np.shape(time)), chances[:, 0].reshape(
        np.shape(time)
    )


LAWS: dict[str, Callable[..., Pair]] = {
    "exponential": lambda rate, time: _decayed(rate * time),
    "GLM": _glm,
    "Weibull": lambda scale, shape, delay, time: _decayed(
        (np.maximum(time - delay, 0) / scale) ** shape
    ),
    "periodic-test": _periodic_test,
}


def is_plain(expression: Expr) -> bool:
    """Whether the rule language itself can evaluate it, with no time."""
    return not expression.depends and expression.op not in LAWS and expression.op not in FUNCTIONS


class Curve(FailureCurve):
    def __init__(self, expression: Expr) -> None:
        self._expression = expression
        self._evaluated = keeping_digits(expression)

    def expressions(self) -> list[Expr]:
        return [self._expression]

    def at(self, values: Values, times: Floats) -> Pair:
        failed, works = evaluate(self._evaluated, values, times)
        return np.broadcast_to(works, times.shape), np.broadcast_to(failed, times.shape)

    def only_rises(self) -> bool:
        law = self._expression
        while law.op == "mul" and is_plain(law.args[0]):  # as for a common cause
            law = law.args[1]
        steady = not any(arg.depends for arg in law.args[:-1])
        return law.op in ("exponential", "Weibull") and law.args[-1] is TIME and steady

    def corners(self, values: Values, end: float) -> list[float]:
        nodes = [node for node in walk([self._expression]) if node.depends]
        if not all(map(_has_plain_corners, nodes)):
            return _searched_corners(self._expression, values, end)
        found: list[float] = []
        for node in nodes:
            if node.op in ("periodic-test", "Weibull") and node.args[-1] is TIME:
                period, first = (
                    float(evaluate(arg, values, np.float64(0))[0]) for arg in node.args[-3:-1]
                )
                count = max(0, (end - first) / period + 1) if node.op == "periodic-test" else 1
                found += [first + k * period for k in range(math.floor(min(count, MOST_TESTS + 1)))]
        return found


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
            return Constant(float(evaluate(node, values, np.float64(0))[0]))
        return node if node is TIME else None

    parts.append(fold(expression, leaf, combine))
    found = intervals.knots(Tape(parts, [TIME], values), [], end, 4 * MOST_TESTS)
    if found is None:
        raise SolverError("a probability changes its form too often before that time")
    return list(found)


def evaluate(expression: Expr, values: Values, times: Any) -> Pair:
    def leaf(node: Expr) -> Pair | None:
        if node is TIME:
            return times, 1 - times
        return (np.float64(values(node)), np.float64(values(1 - node))) if is_plain(node) else None

    def combine(node: Expr, args: list[Pair]) -> Pair:
        plain = [value for value, _ in args]
        if node.op in LAWS:
            sound = np.all([np.all(value >= 0) for value in plain])
            return LAWS[node.op](*plain) if sound else (np.nan, np.nan)
        if node.op == "exp":
            return np.exp(plain[0]), -np.expm1(plain[0])
        if node.op == "sub" and np.all(plain[0] == 1):
            return args[1][1], plain[1]
        value = (FUNCTIONS.get(node.op) or ARRAY_OPERATIONS[node.op])(*plain)
        return value, 1 - value

    with np.errstate(all="ignore"):
        return fold(expression, leaf, combine)
