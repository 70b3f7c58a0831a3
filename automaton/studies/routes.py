"""A network's routes: which links they share, and the route power of a layout.

Route power follows published steps. Routes through the same nodes form a group, whose coefficient
is the sum of their reliabilities. A direction's coefficient is 1 - prod(1 - group's coefficient),
and route power is the sum of those, weighted by traffic. A sum of reliabilities can pass 1, so the
result is no probability and can rank layouts wrongly. The same sum with each direction's exact
connectivity is therefore given beside it, and it is that one which ranks.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np
import pandas

from automaton import progress
from automaton.analysis.choice import Options
from automaton.analysis.solving import Settings, configured
from automaton.analysis.structural import StructureSolution
from automaton.errors import LimitError, UsageError, notify, suggest
from automaton.model.system import System
from automaton.structures.blocks import Block
from automaton.structures.networks import Connection
from automaton.structures.structure import Structure
from automaton.studies.elements import moment

MOST_ROUTES = 20_000
_STEPS_PER_ROUTE = 100  # of the search, before it counts as lost in dead ends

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

    def __repr__(self) -> str:
        return (
            f"<{len(self.paths):,} routes of {self.name}: route power {self.route_power}, "
            f"exact {self.exact_power}>"
        )


def _simple_paths(network: Connection, pairs: list[Pair], limit: int) -> Iterator[list[_Route]]:
    onward: dict[Hashable, list[tuple[Hashable, int]]] = {node: [] for node in network.nodes}
    for number, link in enumerate(network.links):
        onward[link.source].append((link.target, number))
        if not link.one_way:
            onward[link.target].append((link.source, number))
    total, steps = 0, _STEPS_PER_ROUTE * max(limit, MOST_ROUTES)
    for source, target in pairs:
        found: list[_Route] = []
        path, stack = {source: -1}, [iter(onward[source])]
        while stack:
            steps -= 1
            node, number = next(stack[-1], (None, -1))
            if number < 0:
                stack.pop()
                path.popitem()
            elif node == target:
                found.append(_Route((*path, node), (*list(path.values())[1:], number)))
            elif node not in path:
                path[node] = number
                stack.append(iter(onward[node]))
            if total + len(found) > limit or steps < 0:
                raise LimitError(
                    f"the network has more than {limit:,} routes, or too many dead ends "
                    "among them\n"
                    "  Name fewer pairs, or raise --limit. Its reliability needs no routes: "
                    "use solve."
                )
        total += len(found)
        yield sorted(found, key=lambda route: len(route.links))


def _directions(
    network: Connection, traffic: Mapping[Pair, float] | None, limit: int
) -> dict[Pair, float]:
    if traffic is None:
        if math.comb(len(network.terminals), 2) > limit:
            raise LimitError(
                f"the network has more than {limit:,} pairs of nodes\n"
                "  Name its terminals, or give traffic."
            )
        pairs = (permutations if network.is_directed else combinations)(network.terminals, 2)
        traffic = dict.fromkeys(pairs, 1.0)
    by_name = {str(node): node for node in network.nodes}
    demand: dict[Pair, float] = {}
    for (source, target), amount in traffic.items():
        for end in (source, target):
            if str(end) not in by_name:
                raise UsageError(
                    f'the traffic names "{end}", which is no node. {suggest(str(end), by_name)}'
                )
        if str(source) == str(target) or not 0 <= amount < math.inf:
            raise UsageError(
                f"the traffic from {source} to {target} needs two nodes and an amount of 0 or more"
            )
        demand[by_name[str(source)], by_name[str(target)]] = amount
    if not sum(demand.values()) > 0:
        raise UsageError("routes need at least one pair of nodes, with traffic above 0")
    return demand


def routes(
    network: Any,
    traffic: Mapping[Pair, float] | None = None,
    parameters: Settings | None = None,
    *,
    time: float | None = None,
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
    solution = StructureSolution(structure, values, Options())
    at = moment(solution, time) if rated else None
    if rated and at is None:
        raise UsageError(
            "route power needs a time, since these elements wear out\n  Give one, as in --at 8760."
        )

    def chance(works: Block) -> float:
        part = StructureSolution(Structure("part", works=works), values, Options())
        return float(part.availability(None if at == math.inf else at)) if rated else math.nan

    own = {part: chance(part) for part in block.parts}
    groups, directions = [], []
    for done, (pair, each) in enumerate(found.items()):
        progress.report("Rating directions", done, len(found))
        sums: dict[tuple[Hashable, ...], float] = {}
        for route in each:
            parts = {
                *(block.links[i].block for i in route.links),
                *(block.nodes[node] for node in route.nodes),
            }
            sums[route.nodes] = sums.get(route.nodes, 0.0) + math.prod(
                own[p] for p in parts if p is not None
            )
        sizes = Counter(route.nodes for route in each)
        groups += [
            (label[pair], _through(nodes), sizes[nodes], total, total > 1)
            for nodes, total in sums.items()
        ]
        coefficient = 1 - math.prod(1 - total for total in sums.values())
        directions.append(
            (
                label[pair],
                demand[pair] / sum(demand.values()),
                len(each),
                len(sums),
                coefficient,
                chance(block.between(*pair)),
                coefficient < 0 or coefficient > 1,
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
    )


def _through(nodes: tuple[Hashable, ...]) -> str:
    return "-".join(map(str, nodes))
