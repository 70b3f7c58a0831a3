"""A state graph as users hold it, with its ways out to other libraries and to pictures."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from automaton.errors import notify
from automaton.formats.files import PathLike
from automaton.solvers.chain import entry_rows
from automaton.statespace.graph import StateGraph

if TYPE_CHECKING:
    import networkx
    import pydot


class Graph(StateGraph):
    """What `explore` returns. State i of `states` is row i of `generator`."""

    @classmethod
    def of(cls, graph: StateGraph) -> "Graph":
        return cls(*(getattr(graph, field.name) for field in fields(graph)))

    def to_networkx(self) -> "networkx.DiGraph[int]":
        """Nodes are state numbers, with `state` and `failed`. Edges have their constant `rate`."""
        import networkx

        graph: networkx.DiGraph[int] = networkx.DiGraph(name=self.model.name)
        for i, state in enumerate(self.states):
            graph.add_node(i, state=state, failed=i >= self.size or bool(self.down[i]))
        for moves, exits, known in ((*self.links, 0), (self.moves, self.exits, 1)):
            rows, causes = np.nonzero(exits)
            source = np.append(entry_rows(moves), rows).tolist()
            target = np.append(moves.indices, self.numbering[self.size + causes]).tolist()
            rates = (known * np.append(moves.data, exits[rows, causes])).tolist()
            if known or not self.is_homogeneous:
                graph.add_weighted_edges_from(zip(source, target, rates, strict=True), "rate")
        return graph

    def to_pydot(self, *, labels: str = "rates", limit: int | None = None) -> "pydot.Dot":
        """`labels` is "rates", "numbers", "events" or "none"; `limit` is the most states shown."""
        from automaton.views.state_diagram import StateDiagram

        diagram = StateDiagram(self, limit)
        if diagram.cut_notice:
            notify(diagram.cut_notice)
        return diagram.to_pydot(labels)

    def draw(self, path: PathLike, *, labels: str = "rates", limit: int | None = None) -> None:
        """Write the picture as SVG, PNG, PDF or DOT, by the path's ending."""
        from automaton.views import graphviz

        graphviz.save(self.to_pydot(labels=labels, limit=limit), path)

    def _repr_svg_(self) -> Any:
        from automaton.views import graphviz
        from automaton.views.state_diagram import StateDiagram

        return graphviz.inline_svg(StateDiagram(self).to_pydot())
