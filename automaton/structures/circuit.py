"""Turns a structure's gates into its decision diagram.

The order of the leaves decides the diagram's size, and no one rule for it suits every structure.
All the orders here come from a depth-first walk, which keeps each module (a part that shares
nothing with the rest) together. They differ in which input of a gate they visit first, and they
race each other under a growing budget of nodes until one is done.
"""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

from automaton.errors import TooManyStates
from automaton.model.values import Values
from automaton.structures.apply import AND, VARIABLE, Operations, Run, node_limit
from automaton.structures.blocks import Block, Capacity, Gate, Standby, bottom_up
from automaton.structures.diagram import FALSE, TRUE, Diagram
from automaton.structures.frontier import network_diagram
from automaton.structures.networks import Connection
from automaton.structures.structure import Structure

_FIRST_BUDGET, _LAST_BUDGET = 50_000, 40_000_000  # nodes
_MOST_SUMS = 500_000


class _Circuit:
    def __init__(self, structure: Structure, values: Values, limit: int) -> None:
        self._structure, self._values, self._limit = structure, values, limit
        self._blocks = bottom_up(structure.works, lambda block: isinstance(block, Standby))
        self._leaf = {leaf: i for i, leaf in enumerate(structure.leaves)}
        self._networks = {
            block: network_diagram(
                block, {part: i for i, part in enumerate(block.parts)}, limit
            ).reduced()
            for block in self._blocks
            if isinstance(block, Connection)
        }
        self.weight: dict[Block, float] = {}  # the leaves under a block, with repeats
        for block in self._blocks:
            parts = self._parts(block)
            self.weight[block] = min(1e300, sum(self.weight[part] for part in parts) or 1.0)
        self.uses = Counter(part for block in self._blocks for part in self._parts(block))

    def _parts(self, block: Block) -> list[Block]:
        if block in self._networks:
            return [block.parts[level.leaf] for level in reversed(self._networks[block].levels)]
        return [] if block in self._leaf else list(block.parts)

    def order(self, key: Callable[[Block], Any]) -> list[Block]:
        """The blocks in a depth-first walk that visits each gate's inputs by `key`."""
        seen: dict[Block, None] = {}
        stack = [self._structure.works]
        while stack:
            block = stack.pop()
            if block not in seen:
                seen[block] = None
                parts = self._parts(block)
                stack += reversed(parts if block in self._networks else sorted(parts, key=key))
        return [block for block in seen if block in self._leaf]

    def run(self, order: list[Block]) -> Run:
        operations = Operations()
        reference = {leaf: operations.add(VARIABLE, level, 0) for level, leaf in enumerate(order)}
        top = {leaf: level for level, leaf in enumerate(order)}

        def both(a: int, b: int) -> int:
            return b if a == TRUE else a if b == TRUE else operations.add(AND, a, b)

        for block in self._blocks:
            parts = self._parts(block)
            if block in self._leaf or any(part not in top for part in parts):
                continue  # the latter hangs from a link that never matters
            top[block] = min((top[part] for part in parts), default=len(order))
            # From the bottom up, each step adds to the top of the result, and so costs little.
            inputs = [reference[part] for part in sorted(parts, key=top.__getitem__, reverse=True)]
            kind = block.kind if isinstance(block, Gate) else "and"
            if block in self._networks:
                reference[block] = _embedded(self._networks[block], block, reference, operations)
            elif isinstance(block, Capacity):
                least, weights = block.thresholds(self._values)
                members = sorted(zip(parts, weights, strict=True), key=lambda pair: top[pair[0]])
                weighed = [(reference[part], weight) for part, weight in members]
                reference[block] = _reaching(least, weighed, both, self._limit)
            elif kind == "k of n":
                assert isinstance(block, Gate)
                reference[block] = _at_least(block.needed(self._values), inputs, both)
            else:
                flip, result = int(kind == "or"), TRUE
                for part in inputs:
                    result = both(result, part ^ flip)
                reference[block] = result ^ (kind != "and")
        return Run(
            operations,
            reference[self._structure.works],
            [self._leaf[leaf] for leaf in order],
            self._limit,
        )


def _at_least(k: int, inputs: list[int], both: Callable[[int, int], int]) -> int:
    """enough[j] holds if j of the inputs so far do. Only the j that can still matter are kept."""
    enough = [TRUE] + [FALSE] * k
    for done, part in enumerate(inputs, 1):
        for j in range(min(k, done), max(0, k - (len(inputs) - done) - 1), -1):
            enough[j] = both(both(part, enough[j - 1]) ^ 1, enough[j] ^ 1) ^ 1
    return enough[k]


def _reaching(
    least: Fraction,
    members: list[tuple[int, Fraction]],
    both: Callable[[int, int], int],
    limit: int,
) -> int:
    """Whether the weights of the members that hold add up to `least`.

    What is still needed from the i-th member on matters only by the interval (low, high] in which
    it falls. Each interval is made once, from those of the next member (Abío and others).
    """
    scale = math.lcm(*(weight.denominator for _, weight in members))
    weights = [int(weight * scale) for _, weight in members]
    rests = [*accumulate(reversed(weights), initial=0)][::-1]
    known = [[(-math.inf, 0, TRUE), (rest, math.inf, FALSE)] for rest in rests]

    def found(i: int, need: int) -> tuple[Any, Any, int] | None:
        row = known[i][bisect_left(known[i], need, key=itemgetter(1))]
        return row if row[0] < need else None

    stack, made = [first := (0, math.ceil(least * scale))], 0
    while (result := found(*first)) is None:
        i, need = stack[-1]
        on, off = found(i + 1, need - weights[i]), found(i + 1, need)
        if on is None or off is None:
            stack.append((i + 1, need - weights[i] * (on is None)))
            continue
        if (made := made + 1) > min(limit, _MOST_SUMS):
            raise TooManyStates(
                f"capacity() has more than {made - 1:,} partial sums that matter\n"
                "  Round its weights to fewer digits."
            )
        either = both(both(members[i][0], on[2]) ^ 1, off[2] ^ 1) ^ 1
        row = max(on[0] + weights[i], off[0]), min(on[1] + weights[i], off[1]), either
        insort(known[i], row, key=itemgetter(1))
        stack.pop()
    return result[2]


def _embedded(
    diagram: Diagram, network: Block, reference: dict[Block, int], operations: Operations
) -> int:
    """A network's own diagram, with each test replaced by the block that it stands for."""
    renamed = np.arange(2 * diagram.size)
    for level in diagram.levels:
        test = reference[network.parts[level.leaf]]
        by_test = operations.add_many(AND, test, renamed[level.high])
        renamed[level.negated] = operations.add_many(AND, by_test ^ 1, renamed[level.low] ^ 1)
        renamed[level.plain] = renamed[level.negated] ^ 1
    return int(renamed[diagram.root])


def build_diagram(structure: Structure, values: Values, limit: int | None) -> Diagram:
    limit = min(limit or node_limit(), 2**30 - 2**20)
    root, leaves = structure.works, {leaf: i for i, leaf in enumerate(structure.leaves)}
    if isinstance(root, Connection):
        blocks = [
            b for b in (*(link.block for link in root.links), *root.nodes.values()) if b is not None
        ]
        if len(blocks) == len(leaves) and all(block in leaves for block in blocks):
            return network_diagram(root, leaves, limit)
    circuit = _Circuit(structure, values, limit)
    orders: list[Callable[[Block], Any]] = [
        lambda block: -circuit.weight[block],  # the largest input first
        lambda block: (
            -circuit.uses[block],
            circuit.weight[block],
        ),  # the most shared, then the smallest
        lambda block: -circuit.uses[block],  # the most shared, then as written
    ]
    runs: dict[int, Run] = {}
    budget = float(_FIRST_BUDGET)
    while budget < min(limit, _LAST_BUDGET):
        for k, key in enumerate(orders):
            if k not in runs:
                runs[k] = circuit.run(circuit.order(key))
            if runs[k].advance(budget if k == 0 else budget / 3):
                return runs[k].diagram()
        budget *= 1.5
    # Memory now allows one at a time, so go on with the one that has come furthest.
    ranked = sorted(range(len(orders)), key=lambda k: -runs[k].share_done if runs else 0)
    leader = runs.pop(ranked[0], None) or circuit.run(circuit.order(orders[0]))
    runs.clear()
    return leader.diagram()
