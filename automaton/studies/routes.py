"""A network's routes: which links they share, and the route power of a layout.

Route power follows published steps. Routes through the same nodes form a group, whose coefficient
is the sum of their reliabilities. A direction's coefficient is 1 - prod(1 - group's coefficient),
and route power is the sum of those, weighted by traffic. A sum of reliabilities can pass 1, so the
result is no probability and can rank layouts wrongly. The same sum with each direction's exact
connectivity is therefore given beside it, and it is that one which ranks.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas

from automaton import progress
from automaton.engines.contract import Problem
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.options import Options
from automaton.errors import LimitError, UsageError, brief, notify, suggest
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, configured
from automaton.ranking import tiers
from automaton.solution import Solution
from automaton.structures.blocks import Block
from automaton.structures.networks import Connection, node_called
from automaton.structures.structure import Structure
from automaton.studies.elements import moment

MOST_ROUTES = 20_000
_ROUNDING = 1e-12  # by which a coefficient may leave [0, 1] unremarked

Pair = tuple[Hashable, Hashable]


class _Route(NamedTuple):
    nodes: tuple[Hashable, ...]
    links: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Routes:
    """The tables of one layout. The powers are None if the elements have no probabilities."""

    name: str
    paths: pandas.DataFrame  # each route, with a 0 or 1 for each link
    usage: pandas.DataFrame  # for each pair, how many of its routes use each link
    loss: (
        pandas.DataFrame
    )  # the share of each pair's routes, and of all, that a link's failure destroys
    links: pandas.DataFrame  # each link's total of routes, and its rank
    groups: pandas.DataFrame
    directions: pandas.DataFrame
    route_power: float | None
    exact_power: float | None
    exact_shortfall: float | None = None  # 1 - exact_power, with all its digits

    def __repr__(self) -> str:
        return (
            f"<{len(self.paths):,} routes of {self.name}: route power {self.route_power}, "
            f"exact {self.exact_power}>"
        )


def _routes_between(
    onward: Mapping[Hashable, list[tuple[Hashable, int]]], source: Hashable, target: Hashable
) -> Iterator[_Route]:
    """Depth first, with the blocking of Johnson's search for cycles.

    A node that led nowhere stays closed until a node that stood in its way leaves the path, so
    the work between two routes is no more than one pass over the links.
    """
    path, stack, fruitful = {source: -1}, [iter(onward[source])], [False]
    closed: set[Hashable] = set()
    waiting: dict[Hashable, set[Hashable]] = {}
    while stack:
        node, number = next(stack[-1], (None, -1))
        if number < 0:
            stack.pop()
            node, _ = path.popitem()
            if not fruitful.pop():
                closed.add(node)
                for other, _ in onward[node]:
                    waiting.setdefault(other, set()).add(node)
            elif stack:
                fruitful[-1], opened = True, [node]
                while opened:
                    freed = waiting.pop(opened.pop(), set()) & closed
                    closed -= freed
                    opened += freed
        elif node == target:
            fruitful[-1] = True
            yield _Route((*path, node), (*list(path.values())[1:], number))
        elif node not in path and node not in closed:
            path[node] = number
            stack.append(iter(onward[node]))
            fruitful.append(False)


def _simple_paths(network: Connection, pairs: list[Pair], limit: int) -> Iterator[list[_Route]]:
    onward, room = network.onward(), limit
    for pair in pairs:
        found = list(islice(_routes_between(onward, *pair), max(room, 0) + 1))
        if (room := room - len(found)) < 0:
            raise LimitError(
                f"the network has more than {limit:,} routes\n"
                "  Name fewer pairs, or raise --limit. Its reliability needs no routes: use solve."
            )
        yield sorted(found, key=lambda route: len(route.links))


def _along(network: Connection, pair: Pair, found: list[_Route]) -> Connection:
    """The part of the network that the pair's routes use. The rest has no bearing on the pair."""
    nodes = {*pair, *(node for route in found for node in route.nodes)}
    links = sorted({number for route in found for number in route.links})
    return Connection(
        {node: block for node, block in network.nodes.items() if node in nodes},
        [network.links[number] for number in links],
        list(pair),
    )


def _directions(
    network: Connection, traffic: Mapping[Pair, float] | None, limit: int
) -> dict[Pair, float]:
    aliases = {} if traffic is None else network.aliases
    if traffic is None:
        if math.comb(len(network.terminals), 2) > limit:
            raise LimitError(
                f"the network has more than {limit:,} pairs of nodes\n"
                "  Name its terminals, or give traffic."
            )
        pairs = (permutations if network.is_directed else combinations)(network.terminals, 2)
        traffic = dict.fromkeys(pairs, 1.0)
    by_name = {str(node): node for node in network.nodes}

    def node(end: Hashable) -> Hashable:
        if (name := node_called(str(end), by_name, aliases)) is None:
            near = suggest(str(end), [*by_name, *aliases])
            raise UsageError(f'the traffic names "{end}", which is no node. {near}')
        return by_name[str(name)]

    demand: dict[Pair, float] = {}
    for (source, target), amount in traffic.items():
        pair = node(source), node(target)
        if pair[0] == pair[1] or not 0 <= amount < math.inf:
            raise UsageError(
                f"the traffic from {source} to {target} needs two nodes and an amount of 0 or more"
            )
        if pair in demand:
            raise UsageError(f"the traffic from {source} to {target} is given twice")
        demand[pair] = amount
    if not sum(demand.values()) > 0:
        raise UsageError("routes need at least one pair of nodes, with traffic above 0")
    return demand


def routes(
    network: Any,
    traffic: Mapping[Pair, float] | None = None,
    parameters: Settings | None = None,
    *,
    time: float | str | None = None,
    limit: int = MOST_ROUTES,
) -> Routes:
    """The routes of a networkx graph, or of a structure made by `connected`.

    `traffic` is {(source, target): amount}. Without it, all pairs of terminals count alike.
    """
    if not isinstance(network, System):
        from automaton.structures.networks import connected

        network = Structure(getattr(network, "name", "") or "network", works=connected(network))
    structure, values = configured(network, parameters, complete=False)
    if not isinstance(structure, Structure) or not isinstance(block := structure.works, Connection):
        raise UsageError("routes need a network: an edge list, a graph file, or connected(graph)")
    demand = _directions(block, traffic, limit)
    found = dict(zip(demand, _simple_paths(block, list(demand), limit), strict=True))
    label = {pair: f"{pair[0]}{'>' if block.is_directed else '-'}{pair[1]}" for pair in demand}
    if traffic and (lost := [label[pair] for pair in demand if demand[pair] and not found[pair]]):
        notify(f"{structure.name}: there is traffic but no route for {brief(lost)}")
    names = [link.name for link in block.links]

    listed = [(label[pair], route) for pair, each in found.items() for route in each]
    marks = np.zeros((len(listed), len(names)), dtype=np.int8)
    for row, (_, route) in enumerate(listed):
        marks[row, list(route.links)] = 1
    index = pandas.MultiIndex.from_arrays(
        [[pair for pair, _ in listed], [_through(r.nodes) for _, r in listed]],
        names=["pair", "route"],
    )
    counts = np.array([len(each) for each in found.values()])
    used = np.array(
        [part.sum(axis=0, dtype=int) for part in np.split(marks, np.cumsum(counts)[:-1])]
    )
    usage = pandas.DataFrame(used, pandas.Index(label.values(), name="pair"), names)
    with np.errstate(invalid="ignore"):
        shares = np.vstack([used, used.sum(axis=0)]) / np.append(counts, counts.sum())[:, None]
    loss = pandas.DataFrame(shares, pandas.Index([*label.values(), "all"], name="pair"), names)
    links = pandas.DataFrame(
        {"routes": used.sum(axis=0), "share": shares[-1]}, pandas.Index(names, name="link")
    )
    links["rank"] = links["routes"].rank(method="dense", ascending=False).astype(int)

    rated = not structure.open_parameters(values.settings)
    engine = DiagramEngine(Problem.of(structure, values, Options()))
    at = moment(engine, time) if rated else None
    if rated and at is None:
        raise UsageError(
            "route power needs a time, since these elements wear out\n  Give one, as in --at 8760."
        )

    def chances(works: Block) -> tuple[float, float]:
        """That it works, and that it does not."""
        if not rated:
            return math.nan, math.nan
        part = Solution(Inquiry(Structure("part", works=works), values, Options()))
        when = None if at == math.inf else at
        return float(part.availability(when)), float(part.unavailability(when))

    own = {part: chances(part)[0] for part in block.parts}
    groups, directions, shortfalls = [], [], []
    for done, (pair, each) in enumerate(found.items()):
        progress.report("Rating directions", done, len(found))
        sums: dict[tuple[Hashable, ...], float] = {}
        for route in each:
            # In order, since that of a set would change the rounding from run to run.
            parts = dict.fromkeys(
                [
                    *(block.links[i].block for i in route.links),
                    *(block.nodes[node] for node in route.nodes),
                ]
            )
            sums[route.nodes] = sums.get(route.nodes, 0.0) + math.prod(
                own[p] for p in parts if p is not None
            )
        sizes = Counter(route.nodes for route in each)
        groups += [
            (label[pair], _through(nodes), sizes[nodes], total, total > 1 + _ROUNDING)
            for nodes, total in sums.items()
        ]
        coefficient = 1 - math.prod(1 - total for total in sums.values())
        connectivity, shortfall = chances(_along(block, pair, each))
        shortfalls.append(shortfall)
        directions.append(
            (
                label[pair],
                demand[pair] / sum(demand.values()),
                len(each),
                len(sums),
                coefficient,
                connectivity,
                coefficient < -_ROUNDING or coefficient > 1 + _ROUNDING,
            )
        )
    group_table = pandas.DataFrame(
        groups, columns=["pair", "nodes", "routes", "coefficient", "out_of_range"]
    )
    table = pandas.DataFrame(
        directions,
        columns=[
            "pair",
            "share",
            "routes",
            "groups",
            "coefficient",
            "connectivity",
            "out_of_range",
        ],
    ).set_index("pair")
    if wrong := int(group_table["out_of_range"].sum() + table["out_of_range"].sum()):
        notify(
            f"{structure.name}: {wrong} coefficients of the published steps lie outside [0, 1], "
            "so go by exact connectivity"
        )
    published, exact = (
        float(table["share"] @ table[c]) if rated else None for c in ("coefficient", "connectivity")
    )
    return Routes(
        structure.name,
        pandas.DataFrame(marks, index, names),
        usage,
        loss,
        links,
        group_table,
        table,
        published,
        exact,
        float(table["share"] @ np.array(shortfalls)) if rated else None,
    )


def rank_layouts(layouts: Sequence[Routes]) -> list[int | None]:
    """Each layout's rank by exact connectivity. Those equal to within rounding share one."""
    rated = [x for x in layouts if x.exact_power is not None]
    # The odds keep the digits that tell layouts apart, near 1 as well as near 0.
    exact = _ranks(
        [(x.exact_power or 0) / x.exact_shortfall if x.exact_shortfall else math.inf for x in rated]
    )
    both = list(zip(exact, _ranks([x.route_power or 0 for x in rated]), strict=True))
    if any(a < c and b > d for a, b in both for c, d in both):
        notify("the published steps rank these layouts differently from exact connectivity")
    ranks = dict(zip(rated, exact, strict=True))
    return [ranks.get(layout) for layout in layouts]


def _ranks(values: list[float]) -> list[int]:
    ranks: dict[int, int] = {}
    for tier in tiers(values):
        ranks |= dict.fromkeys(tier, len(ranks) + 1)
    return [ranks[at] for at in range(len(values))]


def _through(nodes: tuple[Hashable, ...]) -> str:
    return "-".join(map(str, nodes))
