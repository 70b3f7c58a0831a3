"""A network's decision diagram by the frontier method, with no path ever listed.

The links are decided one at a time. All that the future needs of the past is how the frontier
nodes are joined to each other and to the terminals, so pasts that agree on that are one node of
the diagram. Here a state gives each frontier slot a byte: 0 for a failed node, else twice the
number of its component, plus 1 if that component holds a terminal.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import Ints
from automaton.errors import LimitError
from automaton.jit import Kernel, inlined
from automaton.structures.apply import too_many_nodes
from automaton.structures.blocks import Block
from automaton.structures.diagram import FALSE, TRUE, Diagram, Level
from automaton.structures.edge_order import narrow_order, widths
from automaton.structures.networks import Connection, Link
from automaton.structures.one_way import one_way_layers

WIDEST = 120  # frontier nodes that a byte can tell apart

# A layer is its block (None if it cannot fail), and for each of its states the next state if that
# works and if it fails. The next "state" -1 is success, and -2 is failure.
Layer = tuple[Block | None, Ints]


class _Step(NamedTuple):
    """Slots, or -1 for none: two that enter, the two that a link joins or the one node decided,
    and two that leave."""

    enter_a: int
    enter_b: int
    terminal_a: int
    terminal_b: int
    a: int
    b: int
    leave_a: int
    leave_b: int
    all_terminals_in: bool
    can_fail: bool


@inlined
def _settle(work: Ints, names: Ints, width: int, step: _Step) -> int:
    """Let nodes leave and number the components afresh. Returns -1 or -2 if all is decided."""
    gone_a = gone_b = 0
    if step.leave_a >= 0:
        gone_a, work[step.leave_a] = int(work[step.leave_a]), 0
    if step.leave_b >= 0:
        gone_b, work[step.leave_b] = int(work[step.leave_b]), 0
    for i in range(width + 3):
        names[i] = 0
    count = marked = 0
    for i in range(width):
        label = int(work[i])
        if label != 0:
            if names[label >> 1] == 0:
                count += 1
                names[label >> 1] = 2 * count + (label & 1)
                marked += label & 1
            work[i] = names[label >> 1]
    lost = int(gone_a & 1 == 1 and names[gone_a >> 1] == 0)
    lost += int(gone_b & 1 == 1 and gone_b != gone_a and names[gone_b >> 1] == 0)
    if step.all_terminals_in and marked + lost == 1:
        return -1
    return -2 if lost else 0


@Kernel
def _advance(
    states: Ints, step: _Step, width: int, work: Ints, words: Ints, names: Ints,
    after: Ints, table: Ints, branches: Ints,
) -> int:  # fmt: skip
    """Fill in each state's two branches. `words` is `work` seen as machine words."""
    found = 0
    for s in range(len(states)):
        for fails in range(2 if step.can_fail else 1):
            for w in range(len(words)):
                words[w] = states[s, w]
            if step.enter_a >= 0:
                work[step.enter_a] = 2 * (width + 1) + step.terminal_a
            if step.enter_b >= 0:
                work[step.enter_b] = 2 * (width + 2) + step.terminal_b
            if step.b < 0:
                work[step.a] *= 1 - fails
            elif not fails and work[step.a] != 0 and work[step.b] != 0:
                x, y = work[step.a], work[step.b]
                joined = x | (y & 1)
                for i in range(len(work)):
                    work[i] = joined if (work[i] == x) | (work[i] == y) else work[i]
            target = _settle(work, names, width, step)
            if target == 0:
                h = 0
                for w in range(len(words)):
                    word = int(words[w])
                    h = (
                        h * 31 + (word >> 32) * 1000003 + (word & 0xFFFFFFFF) * 998244353
                    ) & 0xFFFFFFFFFFFFFF
                slot = (h ^ h >> 21 ^ h >> 37) & (len(table) - 1)
                while table[slot] != 0:
                    w = 0
                    while w < len(words) and after[table[slot] - 1, w] == words[w]:
                        w += 1
                    if w == len(words):
                        break
                    slot = (slot + 1) & (len(table) - 1)
                if table[slot] == 0:
                    for w in range(len(words)):
                        after[found, w] = words[w]
                    found += 1
                    table[slot] = found
                target = table[slot] - 1
            branches[fails, s] = branches[1, s] = target
    return found


def _steps(network: Connection, links: list[Link]) -> Iterator[tuple[Block | None, _Step]]:
    last = {node: i for i, link in enumerate(links) for node in (link.source, link.target)}
    outside, slots, free = (
        set(network.terminals),
        dict[Hashable, int](),
        list(range(WIDEST, -1, -1)),
    )
    for i, link in enumerate(links):
        ends, entering, marks = (link.source, link.target), [-1, -1], [0, 0]
        for side, node in enumerate(ends):
            if node not in slots:
                slots[node] = slot = free.pop()
                if node in outside or network.nodes[node] is None:
                    entering[side], marks[side] = slot, int(node in outside)
                else:
                    yield network.nodes[node], _Step(slot, -1, 0, 0, slot, -1, -1, -1, False, True)
        outside -= set(ends)
        leaving = [slots[node] if last[node] == i else -1 for node in ends]
        joined = slots[ends[0]], slots[ends[1]]
        fields: list[Any] = [*entering, *marks, *joined, *leaving]
        yield link.block, _Step._make([*fields, not outside, link.block is not None])
        free = sorted([*free, *(slot for slot in leaving if slot >= 0)], reverse=True)


def _two_way_layers(network: Connection, links: list[Link]) -> Iterator[Layer]:
    if max(widths(links)) + 2 > WIDEST:
        raise LimitError(f"the network is too wide: its frontier has more than {WIDEST} nodes")
    steps = list(_steps(network, links))
    width = 1 + max(max(step.a, step.b) for _, step in steps)
    words = np.zeros(-(-width // 8), np.int64)
    states, names = words[None, :].copy(), np.zeros(width + 3, np.int64)
    for block, step in steps:
        count = len(states)
        after, branches = (
            np.empty((2 * count, len(words)), np.int64),
            np.empty((2, count), np.int32),
        )
        table = np.zeros(1 << (3 * count).bit_length(), np.int32)
        found = _advance(
            20 * width * count,
            states,
            step,
            width,
            words.view(np.uint8),
            words,
            names,
            after,
            table,
            branches,
        )
        yield block, branches
        states = after[:found]


def network_diagram(network: Connection, leaves: Mapping[Block, int], limit: int) -> Diagram:
    """`leaves` numbers the blocks. A block on two links is tested twice, as if it were two."""
    needed = (network.nodes[terminal] for terminal in network.terminals)
    layers: list[Layer] = [
        (block, np.array([[0], [-2]], np.int32)) for block in needed if block is not None
    ]
    links = narrow_order(network.links, network.terminals)
    joined = {node for link in links for node in (link.source, link.target)}
    if len(network.terminals) > 1 and not joined.issuperset(network.terminals):
        return Diagram([], FALSE)
    total = 0
    if len(network.terminals) > 1:
        make = one_way_layers if network.is_directed else _two_way_layers
        for layer in make(network, links):
            layers.append(layer)
            total += layer[1].shape[1]
            if total > limit:
                raise too_many_nodes(limit)
            progress.report("Sweeping the network", total)

    levels, first = [], 1
    below = np.array([TRUE if len(network.terminals) == 1 else FALSE], np.int32)
    while layers:
        block, branches = layers.pop()
        high, low = np.append(below, np.array([FALSE, TRUE], np.int32))[branches]
        below = high
        if block is not None and len(high):
            levels.append(Level(leaves[block], first, high, low))
            below = np.arange(2 * first, 2 * (first + len(high)), 2, dtype=np.int32)
            first += len(high)
    return Diagram(levels, int(below[0]))
