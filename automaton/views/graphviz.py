"""Builds DOT with pydot, and lays it out with the Graphviz that pygraphviz carries."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pydot

from automaton.formats import files

FORMATS = ("svg", "png", "pdf", "dot", "gv")
FONT = "Helvetica"
INK, GREY, FAILED_FILL = "#1a1a1a", "#666666", "#e6e6e6"


def quoted(*lines: str) -> str:
    """A label in which every character stands for itself."""

    def escaped(line: str) -> str:
        visible = "".join(c if c.isprintable() else " " for c in line)
        return visible.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")

    return '"' + "\\n".join(map(escaped, lines)) + '"'


def new_graph(caption: list[str], directed: bool = True, **attributes: Any) -> pydot.Dot:
    graph = pydot.Dot("model", graph_type="digraph" if directed else "graph")
    graph.set_graph_defaults(
        label=quoted(" ", *caption),
        fontname=FONT,
        fontsize=11,
        fontcolor=INK,
        pad=0.15,
        **attributes,
    )
    graph.set_node_defaults(fontname=FONT, fontsize=11, color=quoted(INK), penwidth=0.9)
    graph.set_edge_defaults(
        fontname=FONT, fontsize=10, color=quoted(INK), penwidth=0.8, arrowsize=0.65
    )
    return graph


@contextmanager
def _quietly() -> Iterator[None]:
    """Graphviz and its font library remark on splines and system fonts, partly from C."""
    with warnings.catch_warnings(), open(os.devnull, "w") as nowhere:
        warnings.simplefilter("ignore", RuntimeWarning)
        original = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)


def render(graph: pydot.Dot, kind: str) -> bytes:
    source = graph.to_string()
    if kind in ("dot", "gv"):
        return source.encode()
    import pygraphviz

    laid_out = pygraphviz.AGraph(string=source)
    if kind == "png":
        laid_out.graph_attr.update(dpi="160", size="50,50")
    with _quietly():
        return bytes(laid_out.draw(format=kind, prog=laid_out.graph_attr.get("layout") or "dot"))


def inline_svg(graph: pydot.Dot) -> str:
    svg = render(graph, "svg").decode()
    return svg[svg.index("<svg") :]


def save(graph: pydot.Dot, path: files.PathLike) -> None:
    files.write(path, render(graph, files.ending(path, FORMATS)))
