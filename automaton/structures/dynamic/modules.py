"""Takes a fault tree apart, so that as much as possible is left to the decision diagram.

A dependency whose dependents feed only ordinary gates is no more than an OR. What remains dynamic
falls into parts, which share no event. Each part lies in a smallest module: a gate under which
nothing is read from elsewhere (Dutuit and Rauzy). Such a module fails independently of the rest.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from automaton.errors import brief
from automaton.model.expressions import unused
from automaton.model.forms import bits
from automaton.model.location import reading
from automaton.model.traversal import linked, post_order
from automaton.structures.blocks import Block, Gate
from automaton.structures.dynamic.gates import Dependency
from automaton.structures.dynamic.spares import SpareModules
from automaton.structures.dynamic.wiring import Wiring, below
from automaton.structures.elements import Element


def rebuilt(
    top: Block, parts_of: Callable[[Block], Sequence[Block]],
    finish: Callable[[Block, Block, Mapping[Block, Block]], Block],
) -> dict[Block, Block]:  # fmt: skip
    """`finish` gets each node, its copy on the new inputs, and all that is done so far."""
    done: dict[Block, Block] = {}
    for node in post_order([top], parts_of, None):
        is_same = all(done.get(part, part) is part for part in node.parts)
        done[node] = finish(node, node if is_same else node.with_parts(done), done)
    return done


def without_plain_dependencies(wiring: Wiring, modules: SpareModules) -> Wiring:
    """An event that such a dependency fails is put in series with the trigger."""
    plain = _plain_dependents(wiring, modules)
    causes: dict[Block, list[Block]] = defaultdict(list)
    others = [x for x in wiring.others if x.is_dynamic and not isinstance(x, Dependency)]
    taken = {event.name for event in wiring.events}
    for dependency in wiring.dependencies:
        trigger, chance = dependency.parts[0], dependency.probability
        rest = [x for x in dependency.dependents if x not in plain]
        with reading(vars(dependency)["location"]):
            if rest:
                others.append(Dependency([trigger, *rest], chance, dependency.name))
            elif not dependency.is_certain:
                coin = Element(unused(f"{dependency!r} acts", taken), unreliability=chance)
                trigger = Gate("or", [trigger, coin])
        for dependent in (x for x in dependency.dependents if x in plain):
            causes[dependent].append(trigger)

    def finish(node: Block, copy: Block, done: Mapping[Block, Block]) -> Block:
        return Gate("and", [node, *map(done.get, causes[node])]) if causes.get(node) else copy

    top = rebuilt(wiring.top, lambda x: [*x.parts, *causes.get(x, ())], finish)[wiring.top]
    return Wiring(top, [*others, *wiring.spares, *modules.of])  # these count, wherever they hang


def _plain_dependents(wiring: Wiring, modules: SpareModules) -> set[Block]:
    """Those whose failure, and all that it sets off, comes to the same in any order."""
    dynamic = (x for x in wiring.nodes if x.is_dynamic and not isinstance(x, Dependency))
    sensitive = wiring.under([*dynamic, *modules.of])
    acting: dict[Block, list[Dependency]] = defaultdict(list)
    for dependency in wiring.dependencies:
        for dependent in dependency.dependents:
            acting[dependent].append(dependency)
    # From the last effects back to their causes. What lies on a cycle is never reached.
    waiting, plain = {x: None for x in acting if not wiring.bit[x] & sensitive}, set[Block]()
    while True:
        open_ones = [x for x in wiring.dependencies if not plain.issuperset(x.dependents)]
        sensed = wiring.under(x.parts[0] for x in open_ones)
        ready = {x for x in waiting if x not in plain and not wiring.bit[x] & sensed}
        if not ready:
            break
        plain |= ready
    # One coin serves all of a dependency's dependents, so they go together or not at all.
    split = [
        x
        for x in wiring.dependencies
        if not x.is_certain and not plain.issuperset(x.dependents) and plain & set(x.dependents)
    ]
    return set() if split else plain


def parts_of(wiring: Wiring, modules: SpareModules) -> list[set[Block]]:
    """The groups of nodes that dynamic gates tie together, as far as the top can feel them.

    Each holds all that its nodes read.
    """
    place = {node: k for k, node in enumerate(wiring.nodes)}
    seeds = [node for node in wiring.nodes if node.is_dynamic]
    dormant = [(node, modules.of[node]) for node in wiring.nodes if node in modules.of]
    tied = below([*seeds, *(node for node, _ in dormant)])
    links: list[Sequence[Block]] = [*dormant, *((node, *node.parts) for node in tied)]
    label = linked(len(place), ([place[x] for x in link] for link in links))
    groups: dict[int, set[Block]] = defaultdict(set)
    for node in tied:
        groups[label[place[node]]].add(node)
    felt = set(below([wiring.top]))
    return [group for group in groups.values() if not group.isdisjoint(felt)]


def smallest_modules(top: Block, parts: Sequence[set[Block]]) -> set[Block]:
    """For each part, the lowest gate under which lies all that shares anything with it."""
    owner = {node: k for k, part in enumerate(parts) for node in part}

    def inputs(node: Any) -> Sequence[Any]:
        return () if isinstance(node, int) else [owner[node]] if node in owner else node.parts

    first, last, done, clock = dict[Any, int](), dict[Any, int](), dict[Any, int](), 0
    stack: list[tuple[Any, bool]] = [(top, False)]
    while stack:
        (node, is_done), clock = stack.pop(), clock + 1
        last[node] = clock
        if is_done:
            done[node] = clock
        elif first.setdefault(node, clock) == clock:
            stack += [(node, True), *((x, False) for x in reversed(inputs(node)))]
    span: dict[Any, tuple[float, float]] = {}
    is_open: dict[Any, bool] = {}  # whether it holds a part that is in no module yet
    found = set()
    for node in done:
        own = inputs(node)
        span[node] = (
            min((min(first[x], span[x][0]) for x in own), default=math.inf),
            max((max(last[x], span[x][1]) for x in own), default=0),
        )
        is_open[node] = isinstance(node, int) or any(is_open[x] for x in own)
        if is_open[node] and own and first[node] < span[node][0] and span[node][1] < done[node]:
            found.add(node)
            is_open[node] = False
    return found


def in_clusters(gate: Block, wiring: Wiring, parts: Sequence[set[Block]]) -> list[Block]:
    """The inputs of a module that is an AND or an OR, with those that share anything as one."""
    masks = [wiring.under(part) for part in parts]
    readers: dict[int, list[int]] = defaultdict(list)
    for k, node in enumerate(gate.parts):
        own = wiring.support[node]
        for event in bits(own | sum(mask for mask in masks if mask & own)):
            readers[event].append(k)
    groups: dict[int, list[Block]] = defaultdict(list)
    for node, label in zip(gate.parts, linked(len(gate.parts), readers.values()), strict=True):
        groups[label].append(node)
    if len(groups) == 1:
        return [gate]
    return [
        own[0] if len(own) == 1 else Gate(gate.kind, own, name=brief(map(repr, own), 3))
        for own in groups.values()
    ]
