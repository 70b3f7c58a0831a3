"""Expressions lowered to a straight list of instructions on numbered registers.

Everything is a double: a condition is 0 or 1, and an undefined value is NaN. All instructions
always run, yet a guarded division is safe, because NaN spreads only to what depends on it:
`where` passes on the side that it picks, and one side of `&` or `|` may decide alone.

A tape runs in three ways with the same results: as Python on one state and as numpy on many
(both here), and in the compiled generator (`batches`).
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from automaton.model.expressions import Expr, walk
from automaton.model.operations import OPERATIONS, function_of
from automaton.model.values import Values

# Instructions for each variant. One costs 0.4 ns a state, and a whole fate 100 ns or more.
_VARIANT_COST = 60


class Instruction(NamedTuple):
    op: str
    result: int
    operands: tuple[int, ...]


class Tape:
    """The instructions that compute `roots` from `inputs`, which fill the first registers.

    `variants` are one more expression, and sets of changes to the inputs, by their numbers. If that
    takes few instructions, its value after each set of changes follows the other outputs.
    """

    def __init__(
        self, roots: Sequence[Expr], inputs: Sequence[Expr], values: Values,
        variants: tuple[Expr, Sequence[Mapping[int, Expr]]] | None = None,
    ) -> None:  # fmt: skip
        self.input_count = self.size = len(inputs)
        self.constants: dict[int, float] = {}
        self.code: list[Instruction] = []
        self._shared: dict[object, int] = {}
        register = {node: i for i, node in enumerate(inputs)}
        varying = set(inputs)
        nodes = walk([*roots, *(variants or ())[:1]], varying.__contains__)
        for node in nodes:
            if any(arg in varying for arg in node.args):
                varying.add(node)

        def operand(node: Expr) -> int:
            return register[node] if node in varying else self._constant(values(node))

        for node in nodes:
            if node in varying and node not in register:
                register[node] = self._emit(node.op, tuple(operand(arg) for arg in node.args))
        self.outputs = [operand(root) for root in roots]
        if variants is not None:
            changes = [{i: operand(x) for i, x in change.items()} for change in variants[1]]
            self.outputs += self._after(operand(variants[0]), changes)
        self._drop_dead_code()

    def _after(self, output: int, changes: list[dict[int, int]]) -> list[int]:
        needed, readers = {output}, defaultdict(list)
        for at in range(len(self.code) - 1, -1, -1):
            if self.code[at].result in needed:
                needed.update(self.code[at].operands)
                for register in self.code[at].operands:
                    readers[register].append(at)
        found, allowance = [], _VARIANT_COST * len(changes)
        for now in changes:
            waiting = sorted({at for register in now for at in readers[register]})
            while waiting:
                op, result, operands = self.code[heapq.heappop(waiting)]
                if result not in now:
                    now[result] = self._emit(op, tuple(now.get(r, r) for r in operands))
                    if (allowance := allowance - 1) < 0:
                        return []
                    for at in readers[result] if now[result] != result else ():
                        heapq.heappush(waiting, at)
            found.append(now.get(output, output))
        return found

    def _constant(self, value: float) -> int:
        key = repr(value)
        if key not in self._shared:
            self._shared[key] = self.size
            self.constants[self.size] = value
            self.size += 1
        return self._shared[key]

    def _emit(self, op: str, operands: tuple[int, ...]) -> int:
        known = [self.constants.get(operand) for operand in operands]
        if None not in known:
            return self._constant(SCALAR_OPERATIONS[op](*known))
        if op == "where" and known[0] in (0.0, 1.0):
            return operands[1 if known[0] else 2]
        neutral = OPERATIONS[op].neutral
        for side in () if neutral is None else (0, 1):
            if known[side] == neutral:
                return operands[1 - side]
            if OPERATIONS[op].is_logical and known[side] == (not neutral):
                return operands[side]
        if (op, operands) not in self._shared:
            self._shared[op, operands] = self.size
            self.code.append(Instruction(op, self.size, operands))
            self.size += 1
        return self._shared[op, operands]

    def _drop_dead_code(self) -> None:
        live = set(self.outputs)
        for instruction in reversed(self.code):
            if instruction.result in live:
                live.update(instruction.operands)
        self.code = [instruction for instruction in self.code if instruction.result in live]
        self.constants = {r: value for r, value in self.constants.items() if r in live}
        self.used_inputs = [i for i in range(self.input_count) if i in live]

    def run(self, read_input: Callable[[int], Any]) -> list[Any]:
        """The outputs, for inputs that are arrays. An output that is constant is a scalar."""
        registers: dict[int, Any] = {r: np.float64(value) for r, value in self.constants.items()}
        registers.update((i, read_input(i)) for i in self.used_inputs)
        with np.errstate(all="ignore"):
            for op, result, operands in self.code:
                registers[result] = ARRAY_OPERATIONS[op](*[registers[r] for r in operands])
        return [registers[output] for output in self.outputs]

    def python(self) -> Callable[[Sequence[float]], list[float]]:
        """A function from one vector of inputs to the outputs.

        Its source holds register numbers only, so no user's text is ever run.
        """
        lines = [f"r{i} = x[{i}]" for i in self.used_inputs]
        lines += [f"r{r} = {value!r}" for r, value in self.constants.items()]
        for op, result, operands in self.code:
            lines.append(
                f"r{result} = " + OPERATIONS[op].double.format(*(f"r{r}" for r in operands))
            )
        lines.append(f"return [{', '.join(f'r{r}' for r in self.outputs)}]")
        names: dict[str, Any] = dict(_SCALAR)
        exec("def f(x):\n " + "\n ".join(lines), names)
        return names["f"]


OPCODES = {op: code for code, op in enumerate(OPERATIONS)}


def _scalar_power(a: float, b: float) -> float:
    try:
        return math.pow(a, b) if a == a and b == b else math.nan
    except ValueError:
        return math.nan
    except OverflowError:
        return -math.inf if a < 0 and b % 2 else math.inf


def _overflowing(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda a: math.inf if a > 709.782712893384 else function(a)


# On one number, these are several times faster than numpy's, and they must not raise either.
_SCALAR = {
    "np": SimpleNamespace(
        **{name: value for name, value in vars(math).items() if name[0] != "_"}
        | {"power": _scalar_power, "exp": _overflowing(math.exp), "expm1": _overflowing(math.expm1)}
        | {"floor": lambda a: a // 1.0, "ceil": lambda a: -(-a // 1.0)}
    ),
    "nan": math.nan,
    "inf": math.inf,
}
SCALAR_OPERATIONS = {op: function_of(x.double, _SCALAR) for op, x in OPERATIONS.items()}
ARRAY_OPERATIONS = {
    op: function_of(x.array or x.double, {"np": np}) for op, x in OPERATIONS.items()
}
