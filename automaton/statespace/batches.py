"""The compiled machine that runs a tape over a batch of states.

One machine serves every model, so nothing is compiled for a model's own rules. It takes one
instruction at a time for the whole batch, which turns each instruction into a short vector loop.
"""

from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import Floats, Ints
from automaton.jit import apart, helper
from automaton.model.operations import OPERATIONS
from automaton.statespace.tape import OPCODES

# The operations that have a loop of their own. Any other goes through `any_operation`.
ADD, SUB, MUL, DIV, NEG, MIN, MAX = map(
    OPCODES.get, ("add", "sub", "mul", "div", "neg", "min", "max")
)
LT, LE, EQ, NE = map(OPCODES.get, ("lt", "le", "eq", "ne"))
AND, OR, NOT, WHERE = map(OPCODES.get, ("and", "or", "not", "where"))

_u = np.uint64  # an unsigned index needs no check for wrap-around, so its loop vectorises


class Machine(NamedTuple):
    """A tape whose register numbers have become offsets into `registers`.

    A register is a run of doubles, one for each state of a batch: r[a + i] is operand a in the
    i-th state. So an instruction is decoded once a batch, and the rest is a vector loop.
    """

    code: Ints  # rows of: opcode, result, three operands
    loads: Ints  # rows of: register, word, shift, mask, offset
    registers: Floats
    outputs: Ints


@apart
def run_batch(machine: Machine, keys: Ints, first: int, words: int, count: int) -> None:
    """Load `count` states from `keys`, and run the code on them."""
    code, loads, r, _ = machine
    n = _u(count)
    for row in range(len(loads)):
        d, at = _u(loads[row, 0]), _u(first * words + loads[row, 1])
        shift, mask, offset = loads[row, 2], loads[row, 3], loads[row, 4]
        for i in range(n):
            r[d + _u(i)] = (keys[at + _u(i) * _u(words)] >> shift & mask) + offset
    for row in range(len(code)):
        op, d = code[row, 0], _u(code[row, 1])
        a, b, c = _u(code[row, 2]), _u(code[row, 3]), _u(code[row, 4])
        if op == ADD:
            for i in range(n):
                r[d + i] = r[a + i] + r[b + i]
        elif op == SUB:
            for i in range(n):
                r[d + i] = r[a + i] - r[b + i]
        elif op == MUL:
            for i in range(n):
                r[d + i] = r[a + i] * r[b + i]
        elif op == DIV:
            for i in range(n):
                y = r[b + i]
                r[d + i] = r[a + i] / (y if y != 0 else np.nan)
        elif op in (LT, LE, EQ, NE):
            below = 0.0 if op == EQ else 1.0
            equal = 1.0 if op in (LE, EQ) else 0.0
            above = 1.0 if op == NE else 0.0
            for i in range(n):
                x, y = r[a + i], r[b + i]
                r[d + i] = below if x < y else equal if x == y else above if x > y else np.nan
        elif op == AND:
            for i in range(n):
                x, y = r[a + i], r[b + i]
                r[d + i] = 0.0 if (x == 0) | (y == 0) else x * y
        elif op == OR:
            for i in range(n):
                x, y = r[a + i], r[b + i]
                r[d + i] = 1.0 if (x == 1) | (y == 1) else x + y
        elif op == WHERE:
            for i in range(n):
                x, y, z = r[a + i], r[b + i], r[c + i]
                r[d + i] = y if x == 1 else z if x == 0 else np.nan
        elif op in (NOT, NEG):
            origin = 1.0 if op == NOT else 0.0
            for i in range(n):
                r[d + i] = origin - r[a + i]
        elif op in (MIN, MAX):
            for i in range(n):
                x, y = r[a + i], r[b + i]
                r[d + i] = np.nan if (x != x) | (y != y) else x if (x < y) == (op == MIN) else y
        else:
            for i in range(n):
                r[d + i] = any_operation(op, r[a + i], r[b + i], r[c + i])


def _from_the_table() -> Any:
    lines = ["def any_operation(op, a, b, c):"]
    for op, operation in OPERATIONS.items():
        lines.append(f" if op == {OPCODES[op]}: return {operation.double.format(*'abc')}")
    made: dict[str, Any] = {}
    exec("\n".join([*lines, " return np.nan"]), globals(), made)
    return helper(made["any_operation"])


any_operation = _from_the_table()
