"""Rates that depend on TIME, by thinning (Lewis and Shedler).

Over a span of time, interval arithmetic bounds the rate by b. Candidates come at the rate b, and
each is taken with the chance rate / b. That is exact for any span. Spans are kept short where the
rate varies and matters, so that few candidates are wasted and no pulse escapes the probes.
"""

import numpy as np

from automaton.jit import helper, inlined
from automaton.simulation.loops.memory import (
    BAD_RATE, FIRST_STEP, GOING, LAST_STEP, STATUS, TOO_STEEP, Circuit, Space, stop,
)  # fmt: skip
from automaton.statespace.batches import EQ, NE, WHERE, any_operation
from automaton.statespace.tape import OPCODES

DIV, FLOORDIV, MOD, POW = (OPCODES[op] for op in ("div", "floordiv", "mod", "pow"))
_WASTE = 4.0  # candidates in a span, at most


@inlined
def _corners(op: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """Of an operation that is monotone in each of its operands, from a to b and from c to d."""
    low, high = np.inf, -np.inf
    for k in range(4):
        x = any_operation(op, a if k < 2 else b, c if k % 2 else d, 0.0)
        if x != x:
            return -np.inf, np.inf
        low, high = min(low, x), max(high, x)
    return low, high


@helper
def _hull(op: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    if op in (EQ, NE):
        may, must = 1.0 * (a <= d and c <= b), 1.0 * (b <= c and d <= a)
        return (must, may) if op == EQ else (1 - may, 1 - must)
    if op in (DIV, FLOORDIV, MOD) and c <= 0 <= d:
        return -np.inf, np.inf
    if op == MOD:
        least, most = _corners(FLOORDIV, a, b, c, d)
        if least != most:
            return min(c, 0.0), max(d, 0.0)
    low, high = _corners(op, a, b, c, d)
    if op == POW and a < 0 and (b >= 0 or c != d):
        return (min(low, 0.0), high) if c == d and c > 0 else (-np.inf, np.inf)
    return low, high


@helper
def _bounds(
    circuit: Circuit, space: Space, rule: int, begin: float, end: float
) -> tuple[float, float]:
    """Of the rate. Each step first copies the operands that do not depend on time."""
    spans, steps, result = space.spans, circuit.steps, circuit.time
    spans[result, 0], spans[result, 1] = begin, end
    for k in range(circuit.rules[rule, FIRST_STEP], circuit.rules[rule, LAST_STEP]):
        op, result, x, y, z = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
        if op < 0:
            low = high = space.memory[result]
        elif begin == end:
            low = high = any_operation(op, spans[x, 0], spans[y, 0], spans[z, 0])
        elif op == WHERE:
            y, z = (y if spans[x, 1] > 0 else z), (z if spans[x, 0] < 1 else y)
            low, high = min(spans[y, 0], spans[z, 0]), max(spans[y, 1], spans[z, 1])
        else:
            low, high = _hull(op, spans[x, 0], spans[x, 1], spans[y, 0], spans[y, 1])
            if steps[k, 5]:
                low, high = max(low, 0.0), min(high, 1.0)
        spans[result, 0], spans[result, 1] = low, high
    return spans[result, 0], spans[result, 1]


@helper
def rate_at(circuit: Circuit, space: Space, rule: int, time: float) -> float:
    rate = _bounds(circuit, space, rule, time, time)[0]
    if not 0 <= rate < np.inf:
        if space.memory[circuit.instant] == 0 and space.control[STATUS] == GOING:
            stop(space, BAD_RATE, rule)
            space.found[0], space.found[1] = rate, time
        return 0.0
    return rate


@helper
def next_span(
    circuit: Circuit, space: Space, rule: int, time: float, longest: float
) -> tuple[float, float]:
    """Its length, and the bound on the rate. The length is bisected on a log scale."""
    shortest = time * 2.0**-50 + 1e-300
    good, bad, length, bound = shortest, max(longest, shortest), max(longest, shortest), -1.0
    while True:
        low, high = _bounds(circuit, space, rule, time, time + length)
        faint = space.peaks[rule] / 4 if space.peaks[rule] else 1.0 * (length < 1e-9 * longest)
        if 0 <= high < np.inf and (high <= 2 * low or high * length <= min(faint, _WASTE)):
            good, bound = length, high
            space.peaks[rule] = max(space.peaks[rule], min(low * length, 4 * _WASTE))
        else:
            bad = length
        if bad <= 1.5 * good:
            break
        length = np.sqrt(good) * np.sqrt(bad)
    if bound >= 0:
        return good, bound
    # A jump or a pole, within rounding of this time. What is skipped must be next to nothing.
    rate = rate_at(circuit, space, rule, time + 2 * shortest)
    if rate * shortest > 1e-3 * max(space.peaks[rule], 1e-6):
        later = _bounds(circuit, space, rule, time + 1e9 * shortest, time + 1e9 * shortest)[0]
        if 1e6 * later < rate:
            stop(space, TOO_STEEP, rule)
    return 2 * shortest, 0.0
