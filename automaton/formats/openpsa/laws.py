"""The format's functions and built-in laws, as numbers.

Expressions are those of the rule language, with TIME as the mission time and a few more operations.
Each is evaluated together with its complement, so that 1 - exp(-x) keeps its digits.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.model.expressions import TIME, Expr, fold
from automaton.model.values import Values, as_float
from automaton.statespace.tape import ARRAY_OPERATIONS

Pair = tuple[Any, Any]  # a value, and 1 minus it

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "acos": np.arccos, "asin": np.arcsin, "atan": np.arctan, "cos": np.cos, "sin": np.sin,
    "tan": np.tan, "cosh": np.cosh, "sinh": np.sinh, "tanh": np.tanh,
}  # fmt: skip
MOST_TESTS = 100_000
NEAREST_TO_POLE = 4e-13  # relative to its time; any nearer, there are too few doubles
STEEPEST = 1e9  # a time, over the width of a peak in the frequency at that time
_SETTLED = 40  # the exposure after which a transient is below rounding
_EXPOSURES = np.array([1e-15, 1e-9, 1e-4, 0.05, 0.7, 6, _SETTLED])


class Law(NamedTuple):
    """Each function takes the law's arguments, of which the last is a time."""

    powers: tuple[int, ...]  # of time, in the units of the other arguments
    chances: Callable[..., Pair]
    hazard: Callable[..., Any]  # the rate of failing, given that it works
    landmarks: Callable[..., Floats]  # where it jumps, bends or changes fast, up to that time
    age: Callable[..., Any]  # the time for which its present phase has lasted
    exposure: Callable[..., Any] | None = None  # -log R(t), if it is the law of a life


def _decayed(exposure: Any) -> Pair:
    return -np.expm1(-exposure), np.exp(-exposure)


def _settling(*rates: float) -> Floats:
    return np.array([_SETTLED / rate for rate in rates if rate > 0])


def _check_steepness(ratio: float) -> None:
    if ratio > STEEPEST:
        raise SolverError(
            f"an event occurs within less than {1 / STEEPEST:g} of the time gone by, which is too "
            "sudden for a frequency\n  Ask for unavailability@T."
        )


def _glm(demand: Any, rate: Any, repair: Any, time: Any) -> Pair:
    moved, stayed = _decayed((rate + repair) * time)
    total = np.where(rate + repair > 0, rate + repair, 1)
    demand = np.where(demand <= 1, demand, np.nan)
    return demand * stayed + rate / total * moved, (1 - demand) * stayed + repair / total * moved


def _weibull_exposure(scale: Any, shape: Any, delay: Any, time: Any) -> Any:
    exposure = (np.maximum(time - delay, 0) / scale) ** shape
    return np.where((scale > 0) & (shape > 0), exposure, np.nan)


def _weibull_hazard(scale: Any, shape: Any, delay: Any, time: Any) -> Any:
    _check_steepness(max(shape, 1) * (1 + delay / scale))
    return np.where(time < delay, 0, shape / scale * ((time - delay) / scale) ** (shape - 1))


def _weibull_landmarks(scale: float, shape: float, delay: float, end: float) -> Floats:
    ages = scale * _EXPOSURES ** (1 / shape)
    if shape < 1 and end > delay:  # the hazard has a pole, which needs ever shorter steps
        steps = np.arange(1, min(30 / shape, 450))
        ages = np.append(ages, min(scale, end - delay) * 0.25**steps)
    return np.append(delay, delay + ages[ages > max(NEAREST_TO_POLE / 4 * delay, 1e-280)])


def _since_test(period: Any, first: Any, time: Any) -> tuple[Any, Any]:
    """How many tests there have been, and the time since the last. One due now has been made."""
    slack = 4 * UNIT_ROUNDOFF * time
    tests = np.maximum(np.floor((time - first + slack) / period) + 1, 0)
    since = time - (first + (tests - 1) * period)
    return tests, np.where(tests > 0, np.where(since > slack, since, 0), time)


def _periodic_test(rate: Any, *rest: Any) -> Pair:
    period, first, time = rest[-3:]
    is_finite = all(np.all(x <= 1e300) for x in (rate, *rest[:-1])) and np.isfinite(time).all()
    if not (np.all(period > 0) and is_finite):
        return np.nan, np.nan
    tests, since = _since_test(period, first, time)
    if not np.all(tests < 1e15):  # a time no longer shows where it lies between two tests
        return np.nan, np.nan
    if len(rest) == 3:
        return _decayed(rate * since)
    # With a repair time: the states are working, failed unseen, and under repair.
    from automaton.solvers.chain import Chain, sparse_matrix
    from automaton.solvers.transient.squaring import Flow

    moves = sparse_matrix(np.array([0, 2]), np.array([1, 0]), np.array([rate, rest[0]]), (3, 3))
    flow, test = Flow(Chain(moves, np.zeros(3)), np.zeros((3, 0))), np.eye(3)[[0, 2, 2]]
    cycle = flow.over(np.eye(3), np.full(3, float(period))).plain() @ test
    tested = flow.over(np.eye(3)[:1], np.array([float(first)])).plain()[0] @ test
    counts, places = np.unique(np.atleast_1d(tests), return_inverse=True)
    rows = np.array(
        [tested @ np.linalg.matrix_power(cycle, int(k) - 1) if k else np.eye(3)[0] for k in counts]
    )
    rows /= rows.sum(axis=1, keepdims=True)
    chances = flow.over(rows[places], np.atleast_1d(since).astype(float)).plain()
    shape = np.shape(time)
    return (chances[:, 1] + chances[:, 2]).reshape(shape), chances[:, 0].reshape(shape)


def _test_hazard(rate: Any, *rest: Any) -> Any:
    _check_steepness(rate * np.max(rest[-1]))
    return rate


def _test_landmarks(*args: float) -> Floats:
    *rates, period, first, end = args
    count = (end - first) / period + 1 if period > 0 else 0
    tests = first + period * np.arange(math.floor(min(max(0, count), MOST_TESTS + 1)))
    # A repair of hours between tests a year apart would fall between the points of an integration.
    brief = _settling(*(rate for rate in rates if rate * period > 100))
    early = _settling(*(rate for rate in rates[:1] if rate * first > 100))
    return np.concatenate([early, tests, *(tests + time for time in brief)])


LAWS = {
    "exponential": Law(
        powers=(-1,),
        chances=lambda rate, time: _decayed(rate * time),
        hazard=lambda rate, _: rate,
        landmarks=lambda rate, _: _settling(rate, _SETTLED * rate),
        age=lambda *args: args[-1],
        exposure=lambda rate, time: rate * time,
    ),
    "GLM": Law(
        powers=(0, -1, -1),
        chances=_glm,
        hazard=lambda _demand, rate, *_: rate,
        landmarks=lambda _demand, rate, repair, _: _settling(rate + repair),
        age=lambda *args: args[-1],
    ),
    "Weibull": Law(
        powers=(1, 0, 1),
        chances=lambda *args: _decayed(_weibull_exposure(*args)),
        hazard=_weibull_hazard,
        landmarks=_weibull_landmarks,
        age=lambda *args: np.maximum(args[-1] - args[-2], 0),
        exposure=_weibull_exposure,
    ),
    "periodic-test": Law(
        powers=(-1, -1, 1, 1),
        chances=_periodic_test,
        hazard=_test_hazard,
        landmarks=_test_landmarks,
        age=lambda *args: _since_test(*args[-3:])[1],
    ),
}


def _apply(name: str, args: list[Any]) -> Pair:
    if name in LAWS:
        sound = reduce(np.logical_and, (value >= 0 for value in args))
        if np.all(sound) or not np.any(sound):
            return LAWS[name].chances(*args) if np.all(sound) else (np.nan, np.nan)
        found = LAWS[name].chances(
            *(np.where(value >= 0, value, 1) if np.ndim(value) else value for value in args)
        )
        return np.where(sound, found[0], np.nan), np.where(sound, found[1], np.nan)
    value = (FUNCTIONS.get(name) or ARRAY_OPERATIONS[name])(*args)
    return value, 1 - value


def of_constants(name: str, *args: Any) -> Any:
    """For exact arithmetic, in which a value near 1 keeps the digits of its complement."""
    with np.errstate(all="ignore"):
        value, rest = map(float, _apply(name, [np.float64(as_float(arg)) for arg in args]))
    return 1 - Fraction(rest) if name in LAWS and 0.5 < value <= 1 else value


def evaluate(expression: Expr, values: Values, times: Any) -> Pair:
    def leaf(node: Expr) -> Pair | None:
        if node is TIME:
            return times, 1 - times
        return None if node.depends else (np.float64(values(node)), np.float64(values(1 - node)))

    def combine(node: Expr, args: list[Pair]) -> Pair:
        plain = [value for value, _ in args]
        if node.op == "exp":
            return np.exp(plain[0]), -np.expm1(plain[0])
        if node.op == "sub" and np.all(plain[0] == 1):
            return args[1][1], plain[1]
        if node.op == "mul":  # 1 - a b = (1 - a) + a (1 - b)
            sound = (plain[0] >= 0) & (args[0][1] >= 0) & (args[1][1] >= 0)
            value = plain[0] * plain[1]
            return value, np.where(sound, args[0][1] + plain[0] * args[1][1], 1 - value)
        return _apply(node.op, plain)

    with np.errstate(all="ignore"):
        return fold(expression, leaf, combine)
