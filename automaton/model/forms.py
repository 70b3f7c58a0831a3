"""What can be told of an expression from its form alone, whatever the parameters' values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from typing import Any

from automaton.model.expressions import Constant, Expr, Variable, walk
from automaton.model.operations import OPERATIONS
from automaton.model.traversal import post_order
from automaton.model.values import Values

CHAINS = ("add", "mul", "and", "or", "min", "max")  # their operands may come in any order
_LONGEST_CHAIN = 20_000
_GRID = 2**10  # sums of multiples of 1 / _GRID are exact too


def operands(node: Expr, within: "set[Expr] | None" = None) -> list[tuple[bool, Expr]]:
    """Those of a whole chain such as a + b - c, as written, each with whether it is subtracted.

    The chain goes on only through nodes that read the state and are `within` the set, if any.
    """
    kinds = ("add", "sub", "neg") if node.op in ("add", "sub", "neg") else (node.op,)
    found: list[tuple[bool, Expr]] = []
    stack = [(False, node)]
    while stack:
        minus, part = stack.pop()
        goes_on = part.op in kinds and part.depends and (within is None or part in within)
        if part is node or (goes_on and len(found) + len(stack) < _LONGEST_CHAIN):
            stack.append((minus != (part.op in ("sub", "neg")), part.args[-1]))
            stack += [(minus, part.args[0])] * (part.op != "neg")
        else:
            found.append((minus, part))
    return found


def unrounded(roots: Iterable[Expr], values: Values) -> set[Expr]:
    """The nodes that doubles compute exactly, so that the order of their terms cannot matter."""
    grid: dict[Expr, int] = {}  # each value is a multiple of 1 over this
    for node in walk(roots, lambda node: not node.depends):
        if not node.depends:
            value = values(node)
            if abs(value) < 1e9 and (value * _GRID).is_integer():
                grid[node] = value.as_integer_ratio()[1]
        elif isinstance(node, Variable) or node.is_condition or node.op in ("floor", "ceil"):
            grid[node] = 1
        elif node.args and OPERATIONS[node.op].is_whole and all(x in grid for x in node.args):
            each = [grid[arg] for arg in node.args]
            if (own := math.prod(each) if node.op == "mul" else max(each)) <= _GRID:
                grid[node] = own
    return set(grid)


def joined(op: str, parts: list[Expr], width: int = 2) -> Expr:
    """A balanced tree of chains of that width, so that any one part lies few below the top."""
    while len(parts) > 1:
        groups = (parts[i : i + width] for i in range(0, len(parts), width))
        parts = [reduce(partial(Expr, op), group) for group in groups]
    return parts[0]


def balanced(roots: Sequence[Expr], values: Values, width: int = 2) -> list[Expr]:
    """The same values, with junctions and exact sums as balanced trees."""
    exact, rebuilt = unrounded(roots, values), {}

    def is_chain(node: Expr) -> bool:
        return node.op in ("and", "or") or (node.op in ("add", "sub") and node in exact)

    @cache
    def parts(node: Expr) -> list[tuple[bool, Expr]]:
        return operands(node, exact) if is_chain(node) else [(False, arg) for arg in node.args]

    for node in post_order(roots, lambda n: [x for _, x in parts(n)], lambda n: not n.depends):
        if not node.depends or not node.args:
            rebuilt[node] = node
            continue
        args = [-rebuilt[x] if minus else rebuilt[x] for minus, x in parts(node)]
        if is_chain(node):
            rebuilt[node] = joined("add" if node.op == "sub" else node.op, args, width)
        else:
            rebuilt[node] = Expr(node.op, *args)
    return [rebuilt[root] for root in roots]


def surely_positive(roots: Iterable[Expr]) -> dict[Expr, Expr]:
    """For each node, a condition on the parameters under which it is above 0 in every state."""
    never, always = Constant(False), Constant(True)
    above: dict[Expr, Expr] = {}
    at_least: dict[Expr, Expr] = {}

    def is_end(node: Expr) -> bool:
        return not node.depends or node.is_condition or node.op not in (*CHAINS, "div", "where")

    for node in walk(roots, is_end):
        if not node.depends:
            found = (node > 0) & (node < math.inf), (node >= 0) & (node < math.inf)
        elif isinstance(node, Variable) and node.low is not None:
            found = node.low > 0, node.low >= 0
        elif is_end(node):
            found = never, always if node.is_condition else never
        else:
            (a, b), (c, d) = ([known[x] for x in node.args[-2:]] for known in (above, at_least))
            found = {"max": (a | b, c | d), "add": ((a | b) & c & d, c & d)}.get(
                node.op, (a & b, c & d)
            )
        above[node], at_least[node] = found
    return above


def supports(roots: Iterable[Expr], marks: Mapping[Any, int]) -> dict[Expr, int]:
    """For each node, the bits of all the marked variables that it reads."""
    found: dict[Expr, int] = {}
    for node in walk(roots, lambda node: not node.depends):
        found[node] = marks.get(node, 0)
        for arg in node.args if node.depends else ():
            found[node] |= found[arg]
    return found


def bits(mask: int) -> list[int]:
    found = []
    while mask:
        found.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return found


def substituted(expression: Expr, changes: Mapping[Any, Expr], done: dict[Expr, Expr]) -> Expr:
    """With those expressions in the variables' places. `done` remembers nodes for these changes."""
    for node in walk([expression], lambda node: node in done or not node.depends):
        if node not in done:
            args = [done[arg] for arg in node.args] if node.depends else []
            is_same = all(new is old for new, old in zip(args, node.args, strict=False))
            done[node] = changes.get(node, node) if is_same else node.with_operands(args)
    return done[expression]
