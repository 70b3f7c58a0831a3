"""The frontier method for networks with one-way links.

Being joined is no longer mutual. So a state is the set of nodes that the source has reached, and
for each node that may yet be entered, the set that it would then reach. Only nodes that may yet be
left, and the terminals, count as members. A node that can fail is an arc from entry to exit.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from automaton.arrays import Ints
from automaton.errors import LimitError
from automaton.structures.blocks import Block
from automaton.structures.networks import Connection, Link

MOST_STATES = 4_000_000

_Arcs = list[tuple[int, int]]


def _decisions(
    network: Connection, links: list[Link]
) -> tuple[list[tuple[Block | None, _Arcs]], list[int]]:
    """Each block with the arcs that it opens, and the terminals' numbers."""
    entry: dict[Hashable, int] = {}
    exit: dict[Hashable, int] = {}
    decisions: list[tuple[Block | None, _Arcs]] = []
    for link in links:
        for node in (link.source, link.target):
            if node not in entry:
                entry[node] = exit[node] = 2 * len(entry)
                if network.nodes[node] is not None and node not in network.terminals:
                    exit[node] += 1
                    decisions.append((network.nodes[node], [(entry[node], exit[node])]))
        back = [] if link.one_way else [(exit[link.target], entry[link.source])]
        decisions.append((link.block, [(exit[link.source], entry[link.target]), *back]))
    return decisions, [entry[terminal] for terminal in network.terminals]


def one_way_layers(network: Connection, links: list[Link]) -> Iterator[tuple[Block | None, Ints]]:
    decisions, (source, *targets) = _decisions(network, links)
    goal = sum(1 << target for target in targets)
    last_out = {tail: i for i, (_, arcs) in enumerate(decisions) for tail, _ in arcs}
    last_in = {head: i for i, (_, arcs) in enumerate(decisions) for _, head in arcs}
    states: dict[tuple[int, ...], int] = {(1 << source,): 0}
    open_nodes: list[int] = []  # those that have a row in the state
    seen: set[int] = set()
    total = 0
    for i, (block, arcs) in enumerate(decisions):
        fresh = sorted({node for arc in arcs for node in arc} - seen)
        seen.update(fresh)
        nodes, alone = open_nodes + fresh, tuple(1 << node for node in fresh)
        moves = [(1 << tail, 1 + nodes.index(head)) for tail, head in arcs]
        open_nodes = [node for node in nodes if last_in.get(node, -1) > i]
        kept = [1 + nodes.index(node) for node in open_nodes]
        members = goal | sum(
            1 << node for node, last in last_out.items() if last > i and node not in targets
        )
        to_come = sum(1 << node for node in targets if node not in seen)
        usable = sum(1 << node for node, last in last_out.items() if last > i)
        after: dict[tuple[int, ...], int] = {}
        branches = np.empty((2, len(states)), np.int32)
        for state, number in states.items():
            for fails in range(1 if block is None else 2):
                sets = state + alone
                for tail, head in () if fails else moves:
                    sets = tuple(each | sets[head] if each & tail else each for each in sets)
                reached = sets[0] & members
                rows = [sets[k] & members & ~reached for k in kept]
                possible = reached | to_come
                for row in rows:
                    possible |= row
                if reached & goal == goal:
                    target = -1
                elif possible & goal != goal or not reached & usable:
                    target = -2
                else:
                    target = after.setdefault((reached, *rows), len(after))
                branches[fails:, number] = target
        yield block, branches
        states, total = after, total + len(after)
        if total > MOST_STATES:
            raise LimitError(
                f"the decision diagram has outgrown its limit of {MOST_STATES:,} nodes for a "
                "network "
                "with one-way links"
            )
