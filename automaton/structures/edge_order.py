"""An order of a network's links that keeps the frontier narrow.

The frontier is the set of nodes that have both a link already taken and one still to come. The
diagram grows about threefold with each node in it, so several orders are tried and the one with
the least sum of 3**width is kept.
"""

import heapq
from collections.abc import Hashable, Iterator, Sequence

from automaton.structures.networks import Link

_Neighbours = dict[Hashable, list[Hashable]]


def _breadth_first(neighbours: _Neighbours, start: Hashable) -> list[Hashable]:
    order, seen = [start], {start}
    for node in order:
        fresh = [other for other in neighbours[node] if other not in seen]
        order += sorted(fresh, key=lambda other: len(neighbours[other]))
        seen.update(fresh)
    return order


def _greedy(neighbours: _Neighbours, start: Hashable, newest_first: bool) -> list[Hashable]:
    """Always the node that widens the frontier least, and of those the one most tied to it."""
    waiting = {node: len(others) for node, others in neighbours.items()}  # neighbours still to come
    placed: dict[Hashable, None] = {}
    heap: list[tuple[tuple[int, int], int, int, Hashable]] = [((0, 0), 0, 0, start)]
    born, pushes = {start: 0}, 0

    def cost(node: Hashable) -> tuple[int, int]:
        closed = sum(other in placed and waiting[other] == 1 for other in neighbours[node])
        return (waiting[node] > 0) - closed, waiting[node] - len(neighbours[node])

    while heap:
        node = heapq.heappop(heap)[-1]
        if node in placed:
            continue
        placed[node] = None
        for other in neighbours[node]:
            waiting[other] -= 1
        nearly_closed = [o for o in neighbours[node] if o in placed and waiting[o] == 1]
        for other in (
            o for near in (node, *nearly_closed) for o in neighbours[near] if o not in placed
        ):
            pushes += 1
            age = born.setdefault(other, len(born))
            heapq.heappush(heap, (cost(other), -age if newest_first else age, pushes, other))
    return list(placed)


def widths(links: Sequence[Link]) -> Iterator[int]:
    last = {node: i for i, link in enumerate(links) for node in (link.source, link.target)}
    frontier: set[Hashable] = set()
    for i, link in enumerate(links):
        frontier |= {link.source, link.target}
        frontier -= {node for node in (link.source, link.target) if last[node] == i}
        yield len(frontier)


def narrow_order(links: Sequence[Link], terminals: Sequence[Hashable]) -> list[Link]:
    """The links that are joined to the first terminal at all, loops left out."""
    ties: dict[Hashable, dict[Hashable, None]] = {terminals[0]: {}}
    for link in links:
        if link.source != link.target:
            ties.setdefault(link.source, {})[link.target] = None
            ties.setdefault(link.target, {})[link.source] = None
    neighbours = {node: list(others) for node, others in ties.items()}
    near = _breadth_first(neighbours, terminals[0])
    far = _breadth_first(neighbours, near[-1])
    tries = max(0, min(12, 3000 // len(near)))
    joined = set(near)
    starts = [
        *terminals[:2],
        near[-1],
        far[-1],
        *sorted(near, key=lambda n: len(neighbours[n]))[:tries],
    ]
    usable = [link for link in links if link.source in joined and link.source != link.target]

    def by_nodes(order: list[Hashable]) -> list[Link]:
        place = {node: i for i, node in enumerate(order)}
        return sorted(
            usable, key=lambda link: sorted((place[link.source], place[link.target]), reverse=True)
        )

    candidates = [usable]
    for start in dict.fromkeys(start for start in starts if start in joined):
        orders = (
            _breadth_first(neighbours, start),
            *(_greedy(neighbours, start, n) for n in (False, True)),
        )
        candidates += map(by_nodes, orders)
    return min(candidates, key=lambda order: sum(3**width for width in widths(order)))
