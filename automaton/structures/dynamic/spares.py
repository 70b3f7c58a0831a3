"""The spare modules of a fault tree: what waits together, and at which rate it fails meanwhile.

The module of a spare gate's input is all that ordinary gates join it with, upwards or downwards. It
is named by that input. It is dormant until an active spare gate uses it, and active ever after.
What is in no such module, or is joined with the top, is active from the start.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from automaton.errors import brief, notify
from automaton.model.expressions import Constant, Expr
from automaton.model.traversal import linked, post_order
from automaton.structures.blocks import Block
from automaton.structures.dynamic.gates import Constraint, Dependency, SpareGate, spoken
from automaton.structures.dynamic.wiring import Wiring
from automaton.structures.elements import Element

_HOT = Constant(1)


class SpareModules:
    """`of` gives the module of each node that is dormant at the start."""

    def __init__(self, wiring: Wiring, dormancy: Mapping[Element, Expr]) -> None:
        self._wiring = wiring
        module = self._modules()
        self._check_first_inputs(module)
        at_once = self._activated(module, lambda gate: gate.parts[:1])
        self.ever_active = self._activated(module, lambda gate: gate.parts)
        self.of = {node: own for node, own in module.items() if own not in at_once}
        self.members: dict[Block, list[Block]] = defaultdict(list)
        for node, own in self.of.items():
            self.members[own].append(node)
        self._unstated: list[str] = []
        self.dormancy = {
            event: dormancy[event] if event in dormancy else self._usual(event)
            for event in wiring.events
            if event in self.of
        }
        if self._unstated:
            notify(
                "these spares have no dorm=, so they fail at their full rate while they wait: "
                + brief(self._unstated)
            )

    def _modules(self) -> dict[Block, Block]:
        wiring = self._wiring
        place = {node: k for k, node in enumerate(wiring.nodes)}
        ordinary = (x for x in wiring.nodes if not isinstance(x, SpareGate | Constraint))
        label = linked(len(place), ([place[x] for x in (g, *g.parts)] for g in ordinary))
        heads: dict[int, Block] = {}
        for gate, part in ((g, x) for g in wiring.spares for x in g.parts):
            own = label[place[part]]
            if own != label[place[wiring.top]] and heads.setdefault(own, part) is not part:
                raise gate.error(
                    f"uses {spoken(part)}, whose module overlaps that of {spoken(heads[own])}\n"
                    "  Inputs of spare gates may share nothing. For a common cause, use fdep."
                )
        return {node: heads[label[k]] for node, k in place.items() if label[k] in heads}

    def _check_first_inputs(self, module: Mapping[Block, Block]) -> None:
        firsts: dict[Block, SpareGate] = {}
        for gate in self._wiring.spares:
            if (other := firsts.setdefault(gate.parts[0], gate)) is not gate:
                raise gate.error(f"has the same first input as {spoken(other)}")
        for event in (x for x in self._wiring.events if x.initially and module.get(x) in firsts):
            chance = event.initially[1] if event.initially else None
            if isinstance(chance, Constant) and chance.value == 1:
                raise firsts[module[event]].error(
                    f"starts with an input in which {spoken(event)} has failed already (prob=1)"
                )

    def _activated(
        self, module: Mapping[Block, Block], used: Callable[[SpareGate], Sequence[Block]]
    ) -> set[Block]:
        gates: dict[Block | None, list[Block]] = defaultdict(list)
        for gate in self._wiring.spares:
            gates[module.get(gate)] += used(gate)
        return set(post_order(gates[None], gates.__getitem__, None))

    def _usual(self, event: Element) -> Expr:
        users = self._wiring.users(self.of[event])
        said = {str(g.dormancy): g.dormancy for g in users if g.dormancy is not None}
        if event.is_fixed or (isinstance(event.rate, Constant) and event.rate.value == 0):
            return _HOT
        if len(said) > 1:
            raise event.error(
                f"is a spare under gates with the dormancies {' and '.join(said)}\n"
                "  Give it one of its own."
            )
        self._unstated += [event.name] * (not said)
        return next(iter(said.values()), _HOT)

    def is_lone(self, module: Block) -> bool:
        """A lone event is active while it is used, and nothing else has to be remembered."""
        return self.members[module] == [module] and isinstance(module, Element)

    def within(self, module: Block) -> list[Block]:
        """Its members, and those of the modules that its own spare gates may use."""

        def parts(node: Block) -> list[Block]:
            return [*node.parts, *(self.members[node] if self.of.get(node) is node else ())]

        return post_order([module], parts, None)

    def is_felt_outside(self, module: Block) -> bool:
        """Whether what happens in it may matter otherwise than through its own failure."""
        wiring = self._wiring
        for node in self.within(module):
            if node is not module and len(wiring.users(node)) > 1:
                return True
            for reader in (x for x in wiring.parents[node] if isinstance(x, Constraint)):
                if not isinstance(reader, Dependency) or reader.parts[0] is node:
                    return True
        return False
