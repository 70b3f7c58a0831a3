"""Keeps a circuit up to date: after an event, only what a changed register feeds is redone.

The rates, the timers and the instant rules are each the leaves of a tree. So their
total, their earliest and their first cost a few steps for any size of model, and nothing drifts.
"""

from typing import Any

import numpy as np

from automaton.arrays import Floats
from automaton.jit import inlined
from automaton.simulation.loops.clocks import run, schedule
from automaton.simulation.loops.memory import (
    A, B, C, FIRST, GATE, LAST, LOWEST, OP, ORIGIN, RANK, RESULT, RUN, SCHEDULE, TIE, TREE, WIDTH,
    Circuit, Laws, Space, put, rekey, u,
)  # fmt: skip
from automaton.statespace.batches import ADD, EQ, LE, LT, MUL, any_operation


@inlined
def enlist(circuit: Circuit, space: Space, instruction: Any) -> None:
    if not space.is_waiting[u(instruction)]:
        rank = circuit.code[u(instruction), RANK]
        end = space.rank_end[u(rank)]
        space.is_waiting[u(instruction)], space.waiting[u(end)] = 1, instruction
        space.rank_end[u(rank)] = end + 1
        space.control[LOWEST] = min(space.control[LOWEST], rank)


@inlined
def change(circuit: Circuit, space: Space, register: Any, value: float) -> None:
    m, at = space.memory, u(register)
    if m[at] != value:
        if circuit.colours[at]:
            rekey(m, circuit.colours[at], m[at], value)
        put(space, register, value)
        readers = circuit.readers
        for k in range(u(circuit.first_reader[at]), u(circuit.first_reader[at + u(1)])):
            if m[u(readers[k, 1])] != 0:
                enlist(circuit, space, readers[k, 0])


@inlined
def forget(circuit: Circuit, space: Space) -> None:
    """Drops what still waits, when a trial ends."""
    for rank in range(u(space.control[LOWEST]), u(len(space.rank_end))):
        for k in range(u(circuit.first_of_rank[rank]), u(space.rank_end[rank])):
            space.is_waiting[u(space.waiting[k])] = 0
        space.rank_end[rank] = circuit.first_of_rank[rank]
    space.control[LOWEST] = len(space.rank_end)


@inlined
def _value(circuit: Circuit, m: Floats, row: Any) -> float:
    """The commonest operations are written out."""
    code, operands = circuit.code, circuit.operands
    op, x, y = code[row, OP], m[u(code[row, A])], m[u(code[row, B])]
    if op in (EQ, LT, LE):
        holds = ((x < y) & (op != EQ)) | ((x == y) & (op != LT))
        return np.nan if (x != x) | (y != y) else 1.0 * holds
    if op == GATE:
        return 0.0 if x == 0 else y if (x == 1) & (y >= 0) else np.nan
    if op == ADD:
        x += y
        for k in range(u(code[row, FIRST]), u(code[row, LAST])):
            x += m[u(operands[k])]
        return x
    if op == MUL:
        return x * y
    x = any_operation(op, x, y, m[u(code[row, C])])
    for k in range(u(code[row, FIRST]), u(code[row, LAST])):
        x = any_operation(op, x, m[u(operands[k])], 0.0)
    return x


@inlined
def _lift(space: Space, root: int, leaf: int, value: float, takes_least: bool) -> None:
    """Sets a leaf, and works out all that lies above it."""
    m, node = space.memory, leaf - root
    put(space, leaf, value)
    while node:
        node = (node - 1) >> 3
        k = u(root + WIDTH * node + 1)
        a, b, c, d = m[k], m[k + u(1)], m[k + u(2)], m[k + u(3)]
        e, f, g, h = m[k + u(4)], m[k + u(5)], m[k + u(6)], m[k + u(7)]
        if takes_least:
            put(space, root + node, min(min(min(a, b), min(c, d)), min(min(e, f), min(g, h))))
        else:
            put(space, root + node, ((a + b) + (c + d)) + ((e + f) + (g + h)))


@inlined
def update(circuit: Circuit, laws: Laws, space: Space, ranks: int, horizon: float) -> None:
    """Runs all that waits below that rank."""
    code, m, lowest = circuit.code, space.memory, space.control[LOWEST]
    for rank in range(u(lowest), u(ranks)):
        begin, end = circuit.first_of_rank[rank], space.rank_end[rank]
        for k in range(u(begin), u(end)):
            row = u(space.waiting[k])
            space.is_waiting[row], op = 0, code[row, OP]
            if op < RUN:
                value = _value(circuit, m, row)
            elif op == SCHEDULE:
                value = schedule(circuit, laws, space, code[row, A], horizon)
            else:
                value = run(circuit, space, code[row, A])
                enlist(circuit, space, code[row, B])
            if m[u(code[row, RESULT])] == value:
                continue
            if code[row, TREE]:
                _lift(space, code[row, TREE], code[row, RESULT], value, op == SCHEDULE)
            else:
                change(circuit, space, code[row, RESULT], value)
        space.rank_end[rank] = begin
    space.control[LOWEST] = max(lowest, ranks)


@inlined
def by_share(circuit: Circuit, m: Floats, root: int, share: float) -> int:
    """The owner of the leaf in which that share of a sum falls."""
    node, left = 0, share * m[u(root)] * (1 - 1e-14)  # so that rounding cannot pass the last
    while circuit.owner[u(root + node)] < 0:
        node, passed, before, total = WIDTH * node + 1, 0, 0.0, 0.0
        for k in range(WIDTH - 1):
            total += m[u(root + node + k)]
            passed, before = passed + (total <= left), total if total <= left else before
        node, left = node + passed, left - before
        while m[u(root + node)] == 0:  # which it can do in a tiny subtree all the same
            node -= 1
    return circuit.owner[u(root + node)]


@inlined
def first_due(circuit: Circuit, m: Floats) -> int:
    """Of the rules whose timers end together, the first declared."""
    root, node = circuit.diary if m[u(circuit.diary)] <= m[u(circuit.agenda)] else circuit.agenda, 0
    latest = m[u(root)] + abs(m[u(root)]) * (TIE - 1) + m[ORIGIN] * circuit.slack
    while circuit.owner[u(root + node)] < 0:
        node = WIDTH * node + 1
        while m[u(root + node)] > latest:
            node += 1
    return circuit.owner[u(root + node)]
