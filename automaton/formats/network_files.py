"""Networks from edge-list tables, GraphML, GML and DOT."""

import html
import re
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import networkx

from automaton.errors import ModelError, UsageError, notify
from automaton.formats import files, safe_xml, tables
from automaton.formats.source import Source
from automaton.model.expressions import OpenParameter
from automaton.model.location import Location, reading
from automaton.model.units import parse_number
from automaton.structures.networks import connected
from automaton.structures.structure import Structure

_VALUES = ("reliability", "unreliability", "rate", "repair_rate")
_ENDS = {"source": ("source", "from", "node1", "start"), "target": ("target", "to", "node2", "end")}
_END_HEADINGS = {heading: name for name, headings in _ENDS.items() for heading in headings}
_HEADINGS = {
    **_END_HEADINGS, **{name: name for name in _VALUES}, "name": "name", "link": "name",
    "failure rate": "rate", "one_way": "one_way", "directed": "one_way",
    # Common in edge lists, and of no bearing on reliability.
    **{name: name for name in ("id", "key", "weight", "length", "distance", "cost", "capacity")},
}  # fmt: skip
_DEFAULTS = [
    f"{part}_{value}"
    for part in ("link", "node")
    for value in ("reliability", "rate", "repair_rate")
]


def read(path: str) -> Source:
    data, kind = files.read_bytes(path), Path(path).suffix.lower().lstrip(".")
    parsed = {"graphml": _graphml, "gml": _gml, "dot": _dot, "gv": _dot}.get(kind, _edge_list)(
        data, path
    )

    def make(
        terminals: Iterable[Hashable] | str, directed: bool, **defaults: float | None
    ) -> Structure:
        graph = parsed.copy()
        edges = [attributes for _, _, attributes in graph.edges(data=True)]
        nodes = [attributes for _, attributes in graph.nodes(data=True)]
        for attributes in edges:
            attributes["two_way"] = not attributes.get("one_way", directed)
        for part, items in (("link", edges), ("node", nodes)):
            _fill(items, {value: defaults.get(f"{part}_{value}") for value in _VALUES}, part)
        bare = [a for a in edges if not a.keys() & set(_VALUES)]
        with reading(Location(path, 0)):
            if len(bare) == len(edges) and not any(a.keys() & set(_VALUES) for a in nodes):
                # Cut sets and routes need no values; anything that does will ask for this one.
                unknown = OpenParameter(
                    "link_reliability", "Give --link-reliability or --link-rate."
                )
                for attributes in bare:
                    attributes["reliability"] = unknown
            elif 0 < len(bare) < len(edges):
                notify(
                    f"{path}: {len(bare)} of {len(edges)} links have no reliability or rate, and "
                    "are taken as perfect"
                )
            named = terminals.split(",") if isinstance(terminals, str) else map(str, terminals)
            return Structure(
                Path(path).stem, works=connected(graph, *filter(None, map(str.strip, named)))
            )

    return Source(
        path, data, make, {"terminals": "", "directed": False, **dict.fromkeys(_DEFAULTS)}
    )


def _fill(items: list[dict[str, Any]], defaults: dict[str, float | None], part: str) -> None:
    if defaults["reliability"] is not None and defaults["rate"] is not None:
        raise UsageError(f"give either a {part} reliability or a {part} rate, not both")
    for attributes in items:
        if not attributes.keys() & {"reliability", "unreliability", "rate"}:
            attributes.update(
                {k: defaults[k] for k in ("reliability", "rate") if defaults[k] is not None}
            )
        if "rate" in attributes and defaults["repair_rate"] is not None:
            attributes.setdefault("repair_rate", defaults["repair_rate"])


def _truth(text: object) -> bool | None:
    word = str(text).strip().lower()
    return (
        True
        if word in ("1", "true", "yes", "y", "x")
        else False
        if word in ("0", "false", "no", "n")
        else None
    )


def _edge_list(data: bytes, path: str) -> Any:
    table = tables.read_table(path, _HEADINGS, data)
    table.require("source", "target")
    table.refuse_numeric_others(list(_VALUES))
    graph = networkx.MultiDiGraph()
    for row in table.rows:
        attributes: dict[str, Any] = {
            name: table.number(row, name) for name in _VALUES if name in row.cells
        }
        for name, value in attributes.items():
            if not 0 <= value <= (1 if name.endswith("reliability") else 1e300):
                raise table.error(row, f"{value:g} cannot be a link's {name}")
        if "name" in row.cells:
            attributes["name"] = table.text(row, "name")
        if "one_way" in row.cells:
            attributes["one_way"] = _truth(table.text(row, "one_way"))
            if attributes["one_way"] is None:
                raise table.error(
                    row, f'"{row.cells["one_way"]}" in "one_way" is neither yes nor no'
                )
        graph.add_edge(table.text(row, "source"), table.text(row, "target"), **attributes)
    table.refuse_near_twins(list(graph), "node")
    return graph


def read_traffic(path: str) -> dict[tuple[Hashable, Hashable], float]:
    table = tables.read_table(path, {**_END_HEADINGS, "traffic": "traffic", "demand": "traffic"})
    table.require("source", "target", "traffic")
    traffic: dict[tuple[Hashable, Hashable], float] = {}
    for row in table.rows:
        pair = table.text(row, "source"), table.text(row, "target")
        if pair in traffic:
            raise table.error(row, f"the traffic from {pair[0]} to {pair[1]} is given twice")
        traffic[pair] = table.number(row, "traffic")
    return traffic


def _normalised(
    nodes: Iterable[tuple[Any, dict[str, Any]]],
    edges: Iterable[tuple[Any, Any, dict[str, Any]]],
    directed: bool,
    path: str,
) -> Any:
    """A graph whose nodes are text, and whose attributes are the known ones, as numbers."""

    def known(attributes: dict[str, Any], what: str) -> dict[str, Any]:
        folded = {
            re.sub(r"[\s_-]", "", str(key)).lower(): value for key, value in attributes.items()
        }
        kept: dict[str, Any] = {}
        for name in _VALUES:
            if (value := folded.get(name.replace("_", ""), "")) != "":
                kept[name] = parse_number(str(value), "h", f"{path}: the {name} of {what}")
        return kept | ({"name": folded["name"]} if "name" in folded else {})

    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(
        (str(node), known(attributes, f"node {node}")) for node, attributes in nodes
    )
    for source, target, attributes in edges:
        stated = _truth(attributes.get("one_way"))
        way = (
            {"one_way": directed if stated is None else stated}
            if directed or stated is not None
            else {}
        )
        graph.add_edge(
            str(source), str(target), **known(attributes, f"the link {source}-{target}"), **way
        )
    return graph


def _graphml(data: bytes, path: str) -> Any:
    safe_xml.parse(data, path)  # refuses external entities and the like
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            graph = networkx.parse_graphml(safe_xml.xml_text(data, path), force_multigraph=True)
    except (networkx.NetworkXError, ValueError, KeyError, TypeError) as error:
        raise ModelError(f"{path} is not readable as GraphML: {error}") from None
    nodes = (
        (node, graph.graph.get("node_default", {}) | own) for node, own in graph.nodes(data=True)
    )
    edges = (
        (a, b, graph.graph.get("edge_default", {}) | own) for a, b, own in graph.edges(data=True)
    )
    return _normalised(nodes, edges, graph.is_directed(), path)


def _gml(data: bytes, path: str) -> Any:
    text = files.likeliest_text(data, path)
    # networkx wants parallel links announced, and reads 1e-5 as 1 with a key "e".
    text = re.sub(
        r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", text), count=1
    )
    text = re.sub(
        r'("[^"]*")|(?<![\w.])(\d+)([eE][-+]?\d+)', lambda m: m[1] or f"{m[2]}.0{m[3]}", text
    )
    try:
        graph = networkx.parse_gml(text, label=None)
    except (networkx.NetworkXError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise ModelError(f"{path} is not readable as GML: {error}") from None
    labels = {
        node: html.unescape(str(own.get("label", node))) for node, own in graph.nodes(data=True)
    }
    graph = (
        networkx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(labels) else graph
    )
    return _normalised(graph.nodes(data=True), graph.edges(data=True), graph.is_directed(), path)


def _dot(data: bytes, path: str) -> Any:
    import pygraphviz

    try:
        graph = pygraphviz.AGraph(string=files.likeliest_text(data, path))
    except ValueError:
        raise ModelError(f"{path} is not readable as DOT") from None

    def own(item: Any, defaults: Any) -> dict[str, Any]:
        return {key: value for key in defaults if (value := item.attr[key])}

    edges = []
    for edge in graph.edges():
        attributes = own(edge, graph.edge_attr)
        direction = attributes.get("dir", "forward" if graph.directed else "none")
        way = (
            {"one_way": direction in ("forward", "back")}
            if graph.directed or "dir" in attributes
            else {}
        )
        source, target = edge[::-1] if direction == "back" else edge
        edges.append((source, target, way | attributes))
    return _normalised(
        ((node, own(node, graph.node_attr)) for node in graph.nodes()), edges, False, path
    )
