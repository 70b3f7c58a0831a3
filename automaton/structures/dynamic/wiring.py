"""Which gates of a fault tree read which."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TypeVar

from automaton.model.traversal import post_order
from automaton.structures.blocks import Block
from automaton.structures.dynamic.gates import Constraint, Dependency, SpareGate
from automaton.structures.elements import Element

B = TypeVar("B", bound=Block)


def below(roots: Iterable[Block]) -> list[Block]:
    """These and all that they read, inputs first."""
    return post_order(roots, lambda block: block.parts, None)


def as_written(nodes: Iterable[B]) -> list[B]:
    places = {node: vars(node)["location"] for node in nodes}
    return sorted(places, key=lambda node: (places[node].line, places[node].turn))


class Wiring:
    """`others` are the constraints, and any gates that are not under the top."""

    def __init__(self, top: Block, others: Sequence[Block]) -> None:
        self.top, self.others = top, others
        self.nodes = below([top, *others])
        self.parents: dict[Block, list[Block]] = defaultdict(list)
        for node in self.nodes:
            for part in dict.fromkeys(node.parts):
                self.parents[part].append(node)
        self.events = [node for node in self.nodes if isinstance(node, Element)]
        self.spares = [node for node in self.nodes if isinstance(node, SpareGate)]
        constraints = [node for node in dict.fromkeys(others) if isinstance(node, Constraint)]
        self.dependencies = [node for node in constraints if isinstance(node, Dependency)]
        self.restrictions = [node for node in constraints if not isinstance(node, Dependency)]

    def users(self, spare: Block) -> list[SpareGate]:
        return [gate for gate in self.parents[spare] if isinstance(gate, SpareGate)]

    @cached_property
    def bit(self) -> dict[Block, int]:
        """Sets of events are written as the bits of a whole number."""
        return {event: 1 << k for k, event in enumerate(self.events)}

    @cached_property
    def support(self) -> dict[Block, int]:
        """The events under each node."""
        found: dict[Block, int] = {}
        for node in self.nodes:
            found[node] = self.bit.get(node, 0)
            for part in node.parts:
                found[node] |= found[part]
        return found

    def under(self, nodes: Iterable[Block]) -> int:
        found = 0
        for node in nodes:
            found |= self.support[node]
        return found
