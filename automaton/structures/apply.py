"""Runs a list of operations on decision diagrams, in one table of shared nodes.

There are two operations. AND works on ordinary diagrams with negated references (see `diagram`),
which is all that Boolean functions need. FAMILY works on zero-suppressed diagrams, which hold
families of sets: from A and B it makes the family {x + s : s in A, s not in B} + B. In those, the
reference 0 is the family of the empty set alone and 1 is the empty family.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from automaton import machine, progress
from automaton.arrays import Ints
from automaton.errors import LimitError
from automaton.jit import Kernel, inlined
from automaton.structures.diagram import Diagram, Level

# An operation is a row (kind, a, b). A kind of 0 or more is FAMILY at that level.
AND, VARIABLE = -1, -2

MOST_NODES = 150_000_000
_BYTES_PER_NODE = 100
_BOTTOM = 2**30
_STEPS_BETWEEN_PAUSES = 2_000_000
_OPERATION, _NODES, _DEPTH = range(3)


def node_limit() -> int:
    return min(MOST_NODES, machine.memory() // _BYTES_PER_NODE)


def too_many_nodes(limit: int) -> LimitError:
    return LimitError(
        f"the decision diagram has outgrown its limit of {limit:,} nodes\n"
        "  Split the structure into parts, or raise --max-states (max_states=) if memory allows."
    )


@inlined
def _mix(a: int, b: int, size: int) -> Any:
    h = (a * 1000000007 + b * 2654435761) & 0x7FFFFFFFFFFFFFF
    return (h ^ h >> 23 ^ h >> 41) & (size - 1)


@inlined
def _node(nodes: Ints, buckets: Ints, cursor: Ints, level: int, high: int, low: int) -> Any:
    """The reference to the one node of its kind. Rows of `nodes` are: level, high, low, next."""
    bucket = _mix(high + level * 7, low, len(buckets))
    at = int(buckets[bucket])
    while at != 0 and not (nodes[at, 1] == high and nodes[at, 2] == low and nodes[at, 0] == level):
        at = int(nodes[at, 3])
    if at == 0:
        at = int(cursor[_NODES])
        cursor[_NODES] += 1
        nodes[at, 0], nodes[at, 1], nodes[at, 2], nodes[at, 3] = level, high, low, buckets[bucket]
        buckets[bucket] = at
    return 2 * at


@Kernel
def _rehash(nodes: Ints, buckets: Ints, count: int) -> None:
    for at in range(1, count):
        bucket = _mix(int(nodes[at, 1]) + int(nodes[at, 0]) * 7, int(nodes[at, 2]), len(buckets))
        nodes[at, 3], buckets[bucket] = buckets[bucket], at


@Kernel
def _run(
    operations: Ints, results: Ints, nodes: Ints, buckets: Ints, memo: Ints, stack: Ints,
    cursor: Ints, steps: int,
) -> None:  # fmt: skip
    """Work until done, out of room or out of steps. Rows of `stack` are pending calls:
    a, b, level, the operands of the low branch, and the result of the high one or -1."""
    index, depth = int(cursor[_OPERATION]), int(cursor[_DEPTH])
    while index < len(operations):
        kind, first, second = (
            int(operations[index, 0]),
            int(operations[index, 1]),
            int(operations[index, 2]),
        )
        if cursor[_NODES] + len(stack) + 2 >= len(nodes):
            break
        if kind == VARIABLE:
            index += 1
            results[index] = _node(nodes, buckets, cursor, first, 0, 1)
            continue
        a, b = int(results[first >> 1]) ^ (first & 1), int(results[second >> 1]) ^ (second & 1)
        rest = b
        if depth > 0:  # going on after a pause
            a, b = int(stack[depth, 0]), int(stack[depth, 1])
        while True:
            steps -= 1
            if steps < 0 or cursor[_NODES] + len(stack) + 2 >= len(nodes):
                stack[depth, 0], stack[depth, 1] = a, b
                cursor[_OPERATION], cursor[_DEPTH] = index, depth
                return
            found = -1
            if kind == AND:
                a, b = min(a, b), max(a, b)
                found = b if a in (0, b) else 1 if a in (1, b ^ 1) else -1
            elif a in (1, b) or b == 1:
                found = 1 if a == b else a
            if found < 0:
                slot = _mix(a, b, len(memo))
                if memo[slot, 0] == a and memo[slot, 1] == b:
                    found = int(memo[slot, 2])
            if found < 0:
                x, y = a >> 1, b >> 1
                level = min(nodes[x, 0], nodes[y, 0])
                stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 5] = a, b, level, -1
                stack[depth, 3] = nodes[x, 2] ^ (a & 1) if nodes[x, 0] == level else a
                stack[depth, 4] = nodes[y, 2] ^ (b & 1) if nodes[y, 0] == level else b
                a = int(nodes[x, 1]) ^ (a & 1) if nodes[x, 0] == level else a if kind == AND else 1
                b = int(nodes[y, 1]) ^ (b & 1) if nodes[y, 0] == level else b if kind == AND else 1
                depth += 1
                continue
            while depth > 0 and stack[depth - 1, 5] >= 0:
                depth -= 1
                high, top = int(stack[depth, 5]), int(stack[depth, 2])
                if high != (found if kind == AND else 1):
                    flip = high & 1  # the high branch is never negated, which makes nodes unique
                    found = _node(nodes, buckets, cursor, top, high ^ flip, found ^ flip) ^ flip
                slot = _mix(int(stack[depth, 0]), int(stack[depth, 1]), len(memo))
                memo[slot, 0], memo[slot, 1], memo[slot, 2] = (
                    stack[depth, 0],
                    stack[depth, 1],
                    found,
                )
            if depth == 0:
                break
            stack[depth - 1, 5] = found
            a, b = int(stack[depth - 1, 3]), int(stack[depth - 1, 4])
        if kind != AND:
            found = rest if found == 1 else _node(nodes, buckets, cursor, kind, found, rest)
        index += 1
        results[index] = found
    cursor[_OPERATION], cursor[_DEPTH] = index, 0


@Kernel
def _mark(nodes: Ints, used: Ints) -> None:
    for at in range(len(used) - 1, 0, -1):  # a node is younger than its branches
        if used[at]:
            used[nodes[at, 1] >> 1] = used[nodes[at, 2] >> 1] = 1


class Operations:
    """A growing list of operations. Each gives a reference, by which later ones name its result."""

    def __init__(self) -> None:
        self._chunks: list[Any] = []
        self._rows: list[tuple[int, int, int]] = []
        self.count = 0

    def add(self, kind: int, a: int, b: int) -> int:
        self._rows.append((kind, a, b))
        self.count += 1
        return 2 * self.count

    def add_many(self, kind: int, a: Any, b: Any) -> Ints:
        rows = np.column_stack(np.broadcast_arrays(kind, a, b)).astype(np.int32)
        self._chunks += [np.array(self._rows, dtype=np.int32).reshape(-1, 3), rows]
        self._rows = []
        self.count += len(rows)
        return 2 * np.arange(self.count - len(rows) + 1, self.count + 1)

    def table(self) -> Ints:
        return np.concatenate([*self._chunks, np.array(self._rows, dtype=np.int32).reshape(-1, 3)])


class Run:
    """Operations at work. `leaves[level]` is the leaf that each level tests, from the top down."""

    def __init__(self, operations: Operations, root: int, leaves: list[int], limit: int) -> None:
        self._operations, self._root, self._leaves, self._limit = (
            operations.table(),
            root,
            leaves,
            limit,
        )
        self._results = np.zeros(operations.count + 1, np.int32)
        self._stack = np.zeros((len(leaves) + 2, 6), np.int32)
        self._cursor = np.array([0, 1, 0], dtype=np.int64)
        self._nodes = np.array([[_BOTTOM, 0, 0, 0]], dtype=np.int32)
        self._steps = 2000
        self._grow()

    @property
    def share_done(self) -> float:
        return float(self._cursor[_OPERATION] / max(1, len(self._operations)))

    @property
    def node_count(self) -> int:
        return int(self._cursor[_NODES])

    def _grow(self) -> None:
        count = self.node_count
        size = (
            1 << ((2 if count < 1 << 20 else 1) * count + 2 * len(self._stack) + 1000).bit_length()
        )
        old, self._nodes = self._nodes[:count], np.zeros((size, 4), np.int32)
        self._nodes[:count] = old
        self._buckets = np.zeros(size, np.int32)
        self._memo = np.zeros((min(size // 2, 1 << 25), 4), np.int32)
        _rehash(count, self._nodes, self._buckets, count)

    def advance(self, most_nodes: float) -> bool:
        """Work until all is done, or until there are `most_nodes`. Returns whether it is done."""
        while self._cursor[_OPERATION] < len(self._operations) and self.node_count < most_nodes:
            if self.node_count + len(self._stack) + 2 >= len(self._nodes):
                self._grow()
            _run(
                8 * self._steps, self._operations, self._results, self._nodes, self._buckets,
                self._memo, self._stack, self._cursor, self._steps,
            )  # fmt: skip
            self._steps = min(2000 + self.node_count, _STEPS_BETWEEN_PAUSES)
            if self.node_count > self._limit:
                raise too_many_nodes(self._limit)
            progress.report("Building a decision diagram", self.node_count)
        return bool(self._cursor[_OPERATION] == len(self._operations))

    def diagram(self) -> Diagram:
        self.advance(np.inf)
        root = int(self._results[self._root >> 1]) ^ (self._root & 1)
        used = np.zeros((root >> 1) + 1, np.uint8)
        used[-1] = 1
        _mark(len(used), self._nodes, used)
        kept = np.flatnonzero(used[1:]) + 1
        kept = kept[np.argsort(-self._nodes[kept, 0], kind="stable")]
        number = np.zeros(len(used), np.int32)
        number[kept] = 2 * np.arange(1, len(kept) + 1)
        level, high, low, _ = self._nodes[kept].T
        high, low = number[high >> 1] | high & 1, number[low >> 1] | low & 1
        edges = [*np.flatnonzero(np.diff(level, prepend=-1)).tolist(), len(kept)]
        levels = [
            Level(self._leaves[level[a]], a + 1, high[a:b], low[a:b]) for a, b in pairwise(edges)
        ]
        return Diagram(levels, int(number[root >> 1]) | root & 1)
