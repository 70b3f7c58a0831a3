"""A network, as the block that works while its terminals are connected."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from automaton.errors import brief, notify, suggest
from automaton.model.location import here
from automaton.structures.blocks import Block, Gate, as_block
from automaton.structures.elements import Element
from automaton.structures.schemes import least_solution

FAILURE_ATTRIBUTES = ("reliability", "unreliability", "rate", "law", "repair_rate", "capacity_free")

Aliases = Mapping[str, Sequence[Hashable]]  # the nodes that each label stands on


class Link(NamedTuple):
    name: str
    source: Hashable
    target: Hashable
    block: Block | None  # None if it is perfect
    one_way: bool


class Connection(Block):
    """With one-way links, the first terminal must reach each of the others."""

    nodes: Mapping[Hashable, Block | None]
    links: tuple[Link, ...]
    terminals: tuple[Hashable, ...]
    aliases: Aliases

    def __init__(
        self,
        nodes: dict[Hashable, Block | None],
        links: list[Link],
        terminals: list[Hashable],
        aliases: Aliases | None = None,
    ) -> None:
        blocks = [*(link.block for link in links), *nodes.values()]
        parts = tuple(dict.fromkeys(block for block in blocks if block is not None))
        self._set(nodes=nodes, links=tuple(links), terminals=tuple(terminals), parts=parts)
        self._set(aliases=aliases or {})

    @property
    def is_directed(self) -> bool:
        return any(link.one_way for link in self.links)

    @property
    def terminal_text(self) -> str:
        return (
            "all nodes"
            if len(self.terminals) == len(self.nodes)
            else brief(map(str, self.terminals))
        )

    def with_parts(self, new: Mapping[Any, Block]) -> Block:
        nodes = {node: new.get(block, block) for node, block in self.nodes.items()}
        links = [link._replace(block=new.get(link.block, link.block)) for link in self.links]
        return Connection(nodes, links, list(self.terminals), self.aliases)

    def between(self, *terminals: Hashable) -> "Connection":
        return Connection(dict(self.nodes), list(self.links), list(terminals), self.aliases)

    def cut_off(self) -> list[Hashable]:
        """The terminals that the first cannot reach even while everything works."""
        onward = self.onward()
        reached, front = {self.terminals[0]}, [self.terminals[0]]
        while front:
            fresh = {node for node, _ in onward[front.pop()]} - reached
            reached |= fresh
            front += fresh
        return [terminal for terminal in self.terminals if terminal not in reached]

    def onward(self) -> dict[Hashable, list[tuple[Hashable, int]]]:
        """For each node, where its links lead, with their numbers."""
        onward: dict[Hashable, list[tuple[Hashable, int]]] = {node: [] for node in self.nodes}
        for number, link in enumerate(self.links):
            onward[link.source].append((link.target, number))
            if not link.one_way:
                onward[link.target].append((link.source, number))
        return onward

    def as_gates(self) -> Block:
        """The same function by plain gates, which suits small networks only."""
        inputs: dict[Hashable, list[tuple[Hashable, Block | None]]] = {
            node: [] for node in self.nodes
        }
        for link in self.links:
            inputs[link.target].append((link.source, link.block))
            if not link.one_way:
                inputs[link.source].append((link.target, link.block))

        def all_given(*blocks: Block | None) -> Block:
            return Gate("and", [block for block in blocks if block is not None])

        def reached(node: Hashable, known: Mapping[Hashable, Block]) -> Block:
            fed = Gate("or", [all_given(known[other], block) for other, block in inputs[node]])
            return all_given(self.nodes[node], None if node == self.terminals[0] else fed)

        reads = {node: [other for other, _ in arcs] for node, arcs in inputs.items()}
        solution = least_solution(reads, reached, as_block(False))
        return all_given(*(solution[terminal] for terminal in self.terminals))


def _block_of(attributes: Mapping[str, Any], name: str) -> Block | None:
    given = {key: attributes[key] for key in FAILURE_ATTRIBUTES if attributes.get(key) is not None}
    if attributes.get("element") is not None:
        if given:
            raise here().error(f'"{name}" has both an element and its own {next(iter(given))}')
        return as_block(attributes["element"])
    if "capacity_free" in given:  # in a graph, "capacity" is commonly a flow
        given["capacity"] = given.pop("capacity_free")
    return Element(name, **given) if given else None


def node_called(name: Hashable, nodes: Collection[Hashable], aliases: Aliases) -> Hashable | None:
    """The node of that name, or else the one with that label."""
    labelled = aliases.get(str(name), ())
    if name in nodes:
        if labelled and name not in labelled:
            notify(
                f'"{name}" is taken as the id of a node, though it is also the label of the node '
                f'"{labelled[0]}"'
            )
        return name
    if len(labelled) > 1:
        raise here().error(
            f'{len(labelled)} nodes have the label "{name}"\n'
            f"  Name one by its id: {brief(map(str, labelled))}."
        )
    return labelled[0] if labelled else None


def connected(graph: Any, *terminals: Hashable) -> Block:
    """Works while the terminals of a networkx graph are connected; with none given, all its nodes.

    Edges and nodes carry `reliability`, `rate` or `element` attributes; those with none are
    perfect. In a directed graph, the first terminal must reach each of the others. A terminal may
    also be named by one of the texts in its node's attribute `aliases`.
    """
    if not hasattr(graph, "is_multigraph"):
        raise here().error(f"connected() needs a networkx graph, not {graph!r:.60}")
    if not len(graph):
        raise here().error("the network has no nodes")
    aliases: dict[str, list[Hashable]] = {}
    for node, others in graph.nodes(data="aliases"):
        for alias in dict.fromkeys(others if isinstance(others, list | tuple) else ()):
            aliases.setdefault(str(alias), []).append(node)
    chosen = []
    for terminal in terminals:
        if (node := node_called(terminal, graph, aliases)) is None:
            near = suggest(str(terminal), dict.fromkeys([*aliases, *map(str, graph)]))
            raise here().error(f'the network has no node "{terminal}". {near}')
        chosen.append(node)
    taken: dict[str, int] = {}  # with the last number that each name was given

    def unique(name: str) -> str:
        candidate, count = name, taken.get(name, 1)
        while candidate in taken:
            count += 1
            candidate = f"{name} ({count})"
        taken[candidate], taken[name] = 1, count
        return candidate

    links = []
    for source, target, attributes in graph.edges(data=True):
        one_way = graph.is_directed() and not attributes.get("two_way")
        own = attributes.get("name", getattr(attributes.get("element"), "name", None))
        name = unique(
            str(own) if own not in (None, "") else f"{source}{'>' if one_way else '-'}{target}"
        )
        links.append(Link(name, source, target, _block_of(attributes, name), one_way))
    nodes = {node: _block_of(data, unique(f"node {node}")) for node, data in graph.nodes(data=True)}
    network = Connection(nodes, links, list(dict.fromkeys(chosen or nodes)), aliases)
    if network.is_directed and not terminals:
        notify(
            f'with one-way links and no terminals, the network works if "{network.terminals[0]}" '
            "reaches all nodes"
        )
    if cut_off := network.cut_off():
        names = dict(zip(chosen, terminals, strict=True))
        first, *lost = (f'"{names.get(node, node)}"' for node in (network.terminals[0], *cut_off))
        notify(
            f"the terminals cannot be connected even with every link working: {first} does not "
            f"reach {brief(lost)}" + ("; some links are one-way" if network.is_directed else "")
        )
    return network
