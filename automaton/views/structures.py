"""Pictures of structures: a block diagram, a network, a scheme or a tree of gates."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import pydot

from automaton.errors import AutomatonError, LimitError, UsageError, notify
from automaton.formats.files import PathLike
from automaton.model.system import System
from automaton.planning.inquiry import Settings, configured
from automaton.ranking import ranked
from automaton.structures.blocks import Block, Capacity, Gate, flattened
from automaton.structures.elements import Element
from automaton.structures.networks import Connection
from automaton.structures.outline import block_title, describe
from automaton.structures.schemes import Scheme, parse
from automaton.structures.structure import Structure
from automaton.views import block_diagram, graphviz
from automaton.views.fault_tree import FaultTreePicture
from automaton.views.graphviz import FAILED_FILL, GREY, new_graph, quoted

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_MOST_GATES = 70
_MOST_LINKS = 1500
_SHADES = ("#c6dbef", "#9ecae1", "#6baed6", "#3182bd", "#08519c", "#08306b")


def picture(
    model: System, parameters: Settings | None = None, time: float | str | None = None
) -> pydot.Dot:
    structure = configured(model, parameters, complete=False)[0]
    if not isinstance(structure, Structure):
        raise UsageError(
            "draw() takes a structure\n  For a model of rules, use explore(model).draw(path)."
        )
    if structure.is_fault_tree:
        return FaultTreePicture(structure).dot
    if isinstance(structure.works, Connection):
        return _network(structure, structure.works, parameters, time)
    if isinstance(structure.works, Scheme) and len(structure.works.equations) <= 4 * _MOST_GATES:
        return _scheme(structure.name, structure.works)
    if block_diagram.fits(structure):
        return block_diagram.BlockDiagram(structure).dot
    return _gates(structure)


def draw(
    model: System,
    path: PathLike,
    parameters: Settings | None = None,
    *,
    time: float | str | None = None,
) -> None:
    """Write a structure's picture as SVG, PNG, PDF or DOT. A network's links are shaded by their
    significance, at `time` if they wear out."""
    graphviz.save(picture(model, parameters, time), path)


def _network(
    structure: Structure, network: Connection, parameters: Settings | None, time: float | str | None
) -> pydot.Dot:
    from automaton.studies.elements import importance

    if len(network.links) > _MOST_LINKS:
        raise LimitError(
            f"a picture shows at most {_MOST_LINKS:,} links, not {len(network.links):,}"
        )
    caption = [structure.name, f"Terminals (double circles): {network.terminal_text}"]
    try:
        weights = importance(structure, time, parameters, max_states=10_000_000)[
            "significance"
        ].to_dict()
        caption.append(
            "Darker and thicker links matter more"
            + ("; each shows its significance." if len(network.links) <= 40 else ".")
        )
    except AutomatonError as error:
        weights = {}
        notify(f"the links are not shaded: {str(error).splitlines()[0]}")
    largest = max(weights.values(), default=0) or 1

    def shading(block: Block | None) -> dict[str, Any]:
        if block is None or block.name not in weights:
            return {"color": quoted(GREY)}
        share = math.sqrt(max(0, weights[block.name]) / largest)
        return {
            "color": quoted(_SHADES[round(share * (len(_SHADES) - 1))]),
            "penwidth": f"{1 + 2.5 * share:.2f}",
        }

    dot = new_graph(
        caption,
        layout="neato",
        overlap="scale",
        splines="false",
        nodesep=0.3,
        start=1,
        maxiter=2000,
    )
    number = {node: f"n{i}" for i, node in enumerate(network.nodes)}
    for node, block in network.nodes.items():
        outline = {
            "peripheries": 2 if node in network.terminals else 1,
            **(shading(block) if block is not None else {}),
        }
        shape = "circle" if len(str(node)) <= 4 else "ellipse"
        dot.add_node(
            pydot.Node(
                number[node],
                label=quoted(str(node)),
                shape=shape,
                width=0.35,
                height=0.35,
                margin=0.03,
                **outline,
            )
        )
    for link in network.links:
        weight = weights.get(link.block.name) if link.block is not None else None
        named = (
            [] if str(link.source) in link.name and str(link.target) in link.name else [link.name]
        )
        lines = (
            [": ".join([*named, *([] if not weight else [f"{weight:.2g}"])])]
            if len(network.links) <= 40
            else []
        )
        style: dict[str, Any] = {
            "dir": "forward" if link.one_way else "none",
            "len": 1.3 if lines else 0.7,
            "fontsize": 9,
        }
        dot.add_edge(
            pydot.Edge(
                number[link.source],
                number[link.target],
                label=quoted(*(line.center(4) for line in lines)),  # clear of a thick link
                **style,
                **shading(link.block),
            )
        )
    return dot


def _scheme(title: str, scheme: Scheme) -> pydot.Dot:
    legend = (
        "A dot is a needed input (and), an arrow an alternative (or), a bar a negation. "
        "Grey vertices are fictive."
    )
    dot = new_graph([title, *textwrap.wrap(legend, 70)], rankdir="LR", nodesep=0.18, ranksep=0.4)
    ids: dict[Any, str] = {}

    def vertex(key: Any, lines: list[str], **style: Any) -> str:
        if key not in ids:
            ids[key] = f"v{len(ids)}"
            look: dict[str, Any] = {
                "shape": "ellipse",
                "width": 0.4,
                "height": 0.35,
                "margin": 0.02,
                "fontsize": 10,
            } | style
            dot.add_node(pydot.Node(ids[key], label=quoted(*lines), **look))
        return ids[key]

    def inputs(tree: Any) -> tuple[str, list[Any]]:
        return (
            ("all", [tree])
            if isinstance(tree, str) or tree.data == "negation"
            else (tree.data, list(tree.children))
        )

    trees = {name: parse(text) for name, text in scheme.equations.items()}
    work = []
    for name, tree in [*trees.items(), (None, parse(scheme.output))]:
        kind, parts = inputs(tree)
        own = next(
            (
                p
                for p in parts
                if kind == "all" and name and isinstance(p, str) and p in scheme.named
            ),
            None,
        )
        parts = [part for part in parts if part is not own]
        style = (
            {"shape": "box", "peripheries": 2}
            if name is None
            else {}
            if own
            else {"style": "filled", "fillcolor": quoted(FAILED_FILL)}
        )
        work.append(
            (vertex(name, [name or "output", *([str(own)] if own else [])], **style), kind, parts)
        )
    for target, kind, parts in work:  # which grows as nested formulas turn up
        nested = [p for p in parts if not isinstance(p, str) and p.data == "any"]
        for part in parts:
            negated = False
            while not isinstance(part, str) and part.data == "negation":
                part, negated = part.children[0], not negated
            if len(nested) == 1 and part is nested[0] and kind == "all":
                work.append((target, "any", list(part.children)))
                continue
            if isinstance(part, str):
                source = vertex(str(part), [str(part)])
            else:
                source = vertex(id(part), [""], shape="point", width=0.08, height=0.08)
                work.append((source, *inputs(part)))
            head = ("dot" if kind == "all" else "normal") + ("tee" if negated else "")
            dot.add_edge(pydot.Edge(source, target, arrowhead=head))
    return dot


def _gates(structure: Structure) -> pydot.Dot:
    """The gates nearest the top, for what a block diagram cannot show."""

    def inputs(block: Block) -> list[Block]:
        return list(block.elements) if isinstance(block, Scheme) else flattened(block)

    style: dict[str, Any]
    queue = list(structure.roots)
    shown = {root: k for k, root in enumerate(queue)}
    for block in queue:
        fresh = [part for part in dict.fromkeys(inputs(block)) if part not in shown]
        for part in (
            fresh[: _MOST_GATES - len(shown)]
            if len(shown) + len(fresh) <= _MOST_GATES or len(shown) == 1
            else ()
        ):
            shown[part] = len(shown)
            queue.append(part)
    cut = {block for block in shown if any(part not in shown for part in inputs(block))}
    caption = [structure.name, "Gates combine working blocks."]
    if cut:
        caption.append(
            f"Only the {len(shown)} events nearest the top are shown; dashed gates have "
            "more inputs."
        )
        notify(caption[-1])
    dot = new_graph(caption, rankdir="LR" if len(shown) > 25 else "TB", nodesep=0.15, ranksep=0.4)
    for block, i in shown.items():
        if isinstance(block, Element):
            lines, style = (
                [block.name, *(note[:28] for note in describe(block))],
                {"shape": "ellipse", "margin": 0.02},
            )
        else:
            kind = (
                block.kind.replace("k of n", f"at least {block.k}")
                if isinstance(block, Gate)
                else block_title(block)
                if isinstance(block, Capacity)
                else type(block).__name__
            )
            lines = [
                *([block.name] if block.kind and block.name else []),
                kind.upper(),
            ]
            outline = "filled" + ",rounded" * (kind == "or") + ",dashed" * (block in cut)
            style = {
                "shape": "box" if block.parts else "house",
                "style": quoted(outline),
                "fillcolor": quoted(FAILED_FILL),
            }
        dot.add_node(pydot.Node(f"g{i}", label=quoted(*lines), fontsize=10, **style))
        for part in (part for part in inputs(block) if part in shown):
            dot.add_edge(pydot.Edge(f"g{i}", f"g{shown[part]}", dir="none"))
    return dot


def plot_importance(
    table: "pandas.DataFrame", measure: str = "significance", *, ax: "Axes | None" = None
) -> "Axes":
    """Bars of one column from `importance`, or of both signs of "contributions"."""
    from automaton.views import canvas
    from automaton.views.studies import column, draw_bars

    names = (
        ["positive_contribution", "negative_contribution"]
        if measure == "contributions"
        else [column(table, measure)]
    )
    rows = table if len(names) > 1 else table.iloc[ranked(table[names[0]].abs())]
    series = {name.replace("_", " "): list(rows[name]) for name in names}
    return draw_bars(
        canvas.axes_or_new(ax),
        list(rows.index),
        series,
        measure.replace("_", " "),
        table.attrs.get("model", ""),
    )
