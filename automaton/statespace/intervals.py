"""Finds every time at which a rate may jump, bend or peak, by interval arithmetic.

Sampling would miss a short phase. Interval arithmetic cannot: it bounds each node of a tape
over a whole span of time. A span is smooth if no comparison changes in it, no floor or
remainder steps, no minimum or maximum changes sides, and no difference changes sign (which
is where a pulse such as exp(-(TIME - 500)**2) peaks). Other spans are halved until they are.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from automaton.arrays import Flags, Floats
from automaton.statespace.tape import Tape

Interval = tuple[Any, Any]


def _hull(*values: Any) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _multiply(a: Interval, b: Interval) -> Interval:
    return _hull(*(x * y for x in a for y in b))


def _divide(a: Interval, b: Interval) -> Interval:
    low, high = _hull(*(x / y for x in a for y in b))
    pole = (b[0] < 0) & (b[1] >= 0)
    return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)


def _power(a: Interval, b: Interval) -> Interval:
    nearest_zero = np.clip(0.0, a[0], a[1])
    return _hull(*(x**y for x in (*a, nearest_zero) for y in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    low, high = _divide(a, b)
    exact = _hull(*(x // y for x in a for y in b))  # agrees with % to the last bit
    finite = np.isfinite(low) & np.isfinite(high)
    return np.where(finite, exact[0], low), np.where(finite, exact[1], high)


def _remainder(a: Interval, b: Interval) -> Interval:
    turns = _quotient(a, b)
    inside, whole = _hull(*(x % y for x in a for y in b)), _hull(0.0, *b)
    steady = turns[0] == turns[1]
    return np.where(steady, inside[0], whole[0]), np.where(steady, inside[1], whole[1])


def _equal(a: Interval, b: Interval) -> Interval:
    return 1.0 * ((a[1] <= b[0]) & (b[1] <= a[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))


def _not(a: Interval) -> Interval:
    return 1 - a[1], 1 - a[0]


def _where(c: Interval, a: Interval, b: Interval) -> Interval:
    either = _hull(*a, *b)
    low, high = (np.where(c[0] == 1, a[i], np.where(c[1] == 0, b[i], either[i])) for i in (0, 1))
    return low, high


def _monotone(function: Callable[..., Any]) -> Callable[..., Interval]:
    return lambda *args: (function(*(a[0] for a in args)), function(*(a[1] for a in args)))


_BOUNDS: dict[str, Callable[..., Interval]] = {
    "add": _monotone(np.add),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "mul": _multiply,
    "div": _divide,
    "floordiv": _quotient,
    "mod": _remainder,
    "pow": _power,
    "neg": lambda a: (-a[1], -a[0]),
    "lt": lambda a, b: (1.0 * (a[1] < b[0]), 1.0 * (a[0] < b[1])),
    "le": lambda a, b: (1.0 * (a[1] <= b[0]), 1.0 * (a[0] <= b[1])),
    "eq": _equal,
    "ne": lambda a, b: _not(_equal(a, b)),
    "and": _monotone(np.fmin),
    "or": _monotone(np.fmax),
    "not": _not,
    "min": _monotone(np.minimum),
    "max": _monotone(np.maximum),
    "exp": _monotone(np.exp),
    "expm1": _monotone(np.expm1),
    "log1p": _monotone(lambda a: np.log1p(np.maximum(a, -1.0))),
    "log": _monotone(lambda a: np.log(np.maximum(a, 0.0))),
    "floor": _monotone(np.floor),
    "ceil": _monotone(np.ceil),
    "where": _where,
}


def _turns(op: str, args: list[Interval], result: Interval) -> Any:
    if op in ("lt", "le", "eq", "ne", "floor", "ceil", "floordiv"):
        return result[0] < result[1]
    if op == "mod":
        return np.less(*_quotient(*args))
    if op in ("min", "max"):
        return (args[0][0] < args[1][1]) & (args[1][0] <= args[0][1]) & (result[0] < result[1])
    if op in ("add", "sub", "log", "log1p", "expm1"):
        return (result[0] < 0) & (result[1] >= 0)
    return False


def bound(tape: Tape, inputs: list[Floats], begin: Floats, end: Floats) -> tuple[Interval, Flags]:
    """Bounds on the output over each span, and which spans may not be smooth.

    The tape's input 0 is time, and `inputs` are the others, one entry for each class of states.
    """
    registers: dict[int, Interval] = {r: (np.float64(c),) * 2 for r, c in tape.constants.items()}
    registers[0] = begin[:, None], end[:, None]
    registers.update((i, (column, column)) for i, column in enumerate(inputs, 1))
    rough = np.zeros((len(begin), 1), dtype=bool)
    with np.errstate(all="ignore"):
        for op, result, operands in tape.code:
            args = [registers[r] for r in operands]
            registers[result] = _BOUNDS[op](*args)
            rough = rough | _turns(op, args, registers[result])
    return registers[tape.outputs[0]], np.asarray(rough.any(axis=1))


def knots(tape: Tape, inputs: list[Floats], end: float, most: int) -> Floats | None:
    """The times in (0, end] that end a smooth span, or None if there are more than `most`."""
    # Doubles that are not negative sort as their bits do, so 64 halvings reach the last bit.
    low, high = np.array([1e-300]).view(np.int64), np.array([max(end, 1e-300)]).view(np.int64)
    found = []
    while len(low):
        rough = bound(tape, inputs, low.view(float), high.view(float))[1]
        low, high = low[rough], high[rough]
        if len(low) > most:
            return None
        done = high - low <= 1
        found.append(high[done].view(float))
        low, high = low[~done], high[~done]
        middle = low + (high - low) // 2
        low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.unique(np.concatenate(found))
