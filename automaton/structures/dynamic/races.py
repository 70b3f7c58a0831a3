"""Finds the gates to which the order of simultaneous failures may matter.

Dependents fail one at a time, in the order written, and so do the events that have failed at the
start or whose fixed lives end together. Two of them may be pending together if one step sets off
both, directly or through others. The search may find a race that cannot happen, but misses none.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from operator import or_

from automaton.model.expressions import Constant
from automaton.model.forms import bits
from automaton.model.laws import Fixed
from automaton.model.traversal import post_order
from automaton.structures.blocks import Block, Gate
from automaton.structures.dynamic.gates import OrderGate
from automaton.structures.dynamic.spares import SpareModules
from automaton.structures.dynamic.wiring import Wiring, below
from automaton.structures.elements import Element


def may_start_failed(event: Element) -> bool:
    chance = event.initially[1] if event.initially else Constant(0)
    return not (isinstance(chance, Constant) and chance.value == 0)


def _pending_together(wiring: Wiring) -> list[int]:
    """For each event, the others that may be pending with it."""
    count = len(wiring.events)
    direct = [0] * count
    for dependency in wiring.dependencies:
        for k in bits(wiring.support[dependency.parts[0]]):
            direct[k] |= wiring.under(dependency.dependents)
    at_start = wiring.under(event for event in wiring.events if may_start_failed(event))
    punctual = wiring.under(event for event in wiring.events if isinstance(event.law, Fixed))
    forced = reduce(or_, direct, at_start | punctual)
    for restriction in (x for x in wiring.restrictions if x.kind == "seq"):
        for k in bits(wiring.under(restriction.parts[:-1])):  # which may release them
            direct[k] |= wiring.under(restriction.parts[1:]) & forced
    later = {
        k: sum(1 << x for x in post_order([k], lambda x: bits(direct[x]), None))
        for k in bits(forced)
    }
    together = [0] * count
    for siblings in {at_start, punctual, *(own & ~(1 << k) for k, own in enumerate(direct))}:
        for order in (bits(siblings), bits(siblings)[::-1]):
            others = 0
            for k in order:
                for x in bits(later[k]) if others else ():
                    together[x] |= others & ~(1 << x)
                others |= later[k]
    return together


def racing_gates(wiring: Wiring, modules: SpareModules) -> Iterator[Block]:
    if not any(node.is_dynamic and node.kind != "fdep" for node in wiring.nodes):
        return
    together, support = _pending_together(wiring), wiring.support

    def race(a: int, b: int) -> bool:
        return any(together[k] & b for k in bits(a))

    def is_any_of(node: Block) -> bool:
        return all(not x.parts or (isinstance(x, Gate) and x.kind == "and") for x in below([node]))

    for gate in wiring.nodes if any(together) else ():
        if isinstance(gate, OrderGate) or gate.kind == "mutex":
            pairs = [
                x for x in combinations(gate.parts, 2) if gate.kind != "por" or gate.parts[0] in x
            ]
            if any(race(support[a], support[b]) for a, b in pairs):
                yield gate
        # Of two failures that together would break a restriction, only the first takes place.
        held = gate.parts[gate.kind == "seq" :] if gate in wiring.restrictions else ()
        if any(not is_any_of(x) and race(support[x], support[x]) for x in held):
            yield gate
    for gate in wiring.spares:
        for k, spare in enumerate(gate.parts[1:], 1):
            before = wiring.under(gate.parts[:k])
            is_leaky = modules.of.get(spare) is spare and not modules.is_lone(spare)
            if is_leaky and race(before, support[spare]) and modules.is_felt_outside(spare):
                yield gate
            for rival in (x for x in wiring.users(spare) if x is not gate):
                theirs = rival.parts[: rival.parts.index(spare)]
                is_tied = any(
                    a is not b and _fail_at_once(gate, rival, a, b, support)
                    for a in gate.parts[:k]
                    for b in theirs
                )
                if is_tied or race(before, wiring.under(theirs)):
                    yield gate


def _fail_at_once(gate: Block, rival: Block, a: Block, b: Block, support: dict[Block, int]) -> bool:
    """Whether one event can fail the inputs of both gates, with neither waiting for the other."""
    return bool(support[a] & support[b]) and rival not in below([a]) and gate not in below([b])
