"""The picture of a state graph."""

import math
import re
import textwrap
from collections import defaultdict
from typing import Any

import pydot

from automaton.algebra.symbolic import Arc, SymbolicGraph, summed
from automaton.algebra.typeset import to_plain
from automaton.errors import UsageError, brief, suggest
from automaton.statespace.graph import StateGraph, StateName
from automaton.views.graphviz import FAILED_FILL, GREY, new_graph, quoted

LABELS = ("rates", "numbers", "events", "none")
DEFAULT_LIMIT = 40
_ARCS_FOR_EACH_STATE = 3  # beyond this, a cut picture is a thicket
_WIDEST_VECTOR = 16
_NEAT = 300  # arcs


class StateDiagram:
    """The states nearest the start, up to `limit`, with the arcs among them."""

    def __init__(self, graph: StateGraph, limit: int | None = None) -> None:
        if limit is not None and limit < 1:
            raise UsageError(f"a picture needs at least one state, not {limit}")
        self.graph, self._symbolic = graph, SymbolicGraph(graph)
        count = min(graph.size, limit or DEFAULT_LIMIT)
        self.number: dict[StateName, int] = {graph.states[i]: i for i in range(count)}
        self.arcs = [arc for state in range(count) for arc in self._symbolic.arcs(state)]
        if limit is None:
            targets = [self.number.get(arc.target, -1) for arc in self.arcs]
            pairs = {
                (arc.source, to) for arc, to in zip(self.arcs, targets, strict=True) if to >= 0
            }
            ends = sorted(map(max, pairs))[_ARCS_FOR_EACH_STATE * DEFAULT_LIMIT :]
            count = max(2, ends[0]) if ends else count
            self.number = {name: i for name, i in self.number.items() if i < count}
            self.arcs = [arc for arc in self.arcs if arc.source < count]
        self.count = count
        self._start = self._symbolic.start()
        reached = {arc.target for arc in self.arcs} | set(self._start)
        for i in range(graph.size, len(graph.states)):
            if graph.states[i] in reached:
                self.number[graph.states[i]] = i

    @property
    def cut_notice(self) -> str | None:
        if self.count == self.graph.size:
            return None
        return (
            f"Only the {len(self.number)} states nearest the start are shown, of "
            f"{len(self.graph.states):,}."
        )

    def to_pydot(self, labels: str = "rates") -> pydot.Dot:
        if labels not in LABELS:
            raise UsageError(f'labels cannot be "{labels}". {suggest(labels, LABELS)}')
        bundles = self.bundles()
        # Past this, the search for the neatest layout takes minutes, and no layout is neat.
        effort: dict[str, Any] = (
            {"nslimit": 0.5, "mclimit": 0.2, "splines": "polyline"} if len(bundles) > _NEAT else {}
        )
        dot = new_graph(
            self._caption(), rankdir=self._direction(), nodesep=0.3, ranksep=0.3, **effort
        )
        frontier = {arc.source for arc in self.arcs if arc.target not in self.number}
        for name, i in self.number.items():
            dot.add_node(self._node(name, i, i in frontier))
        dot.add_node(pydot.Node("start", shape="point", width=0.1))
        for name, share in self._start.items():
            if name in self.number:
                label = quoted(f" {_formula(share)}" if share != 1 else "")
                dot.add_edge(pydot.Edge("start", f"s{self.number[name]}", label=label))
        for (source, target, scheduled), arcs in bundles.items():
            style: dict[str, Any] = {"style": "dashed"} if scheduled else {}
            if target >= self.graph.size:  # keeps the many ways to failure from bending the rest
                style |= {"color": quoted(GREY), "weight": 0}
            lines = [f" {line} " for line in self.label(arcs, labels)]
            dot.add_edge(pydot.Edge(f"s{source}", f"s{target}", label=quoted(*lines), **style))
        return dot

    def bundles(self) -> dict[tuple[int, int, Any], list[Arc]]:
        """Arcs by source, target and scheduled rule: the rates between two states add up."""
        bundles = defaultdict(list)
        for arc in self.arcs:
            target = self.number.get(arc.target, arc.source)
            if target != arc.source:
                bundles[
                    arc.source, target, arc.rule.timing in ("every", "after") and arc.rule
                ].append(arc)
        return bundles

    def label(self, arcs: list[Arc], labels: str) -> list[str]:
        if labels == "none":
            return []
        if labels == "events":
            return list(dict.fromkeys(arc.rule.name for arc in arcs))
        rule, value = arcs[0].rule, sum(arc.value for arc in arcs)
        symbolic = labels == "rates" or math.isnan(value)
        text = _formula(summed(arc.weight for arc in arcs)) if symbolic else f"{value:.4g}"
        if rule.timing in ("every", "after"):

            def time(expression: Any) -> str:
                if expression.depends:  # as it was when the clock started, which may be elsewhere
                    return str(expression)
                if symbolic:
                    return _formula(self._symbolic.translate(expression))
                return f"{self.graph.program.values(expression):.6g}"

            first = "" if rule.first is None else f" from {time(rule.first)}"
            when = f"after {rule.law.text(time)}" if rule.law else f"every {time(rule.pace)}{first}"
            when = f"at {time(rule.first)}" if rule.is_once else when
            text = when + ("" if text == "1" else f", with {text}")
        return textwrap.wrap(text, 32, break_long_words=False)

    def _direction(self) -> str:
        return "LR" if len(self.number) <= 6 else "TB"

    def _caption(self) -> list[str]:
        model = self.graph.model
        names = [variable.name for variable in model.state]
        legend = f"State vector: ({', '.join(names)})"
        if len(names) > _WIDEST_VECTOR:
            legend = "Each state lists the variables that differ from the start"
        lines = [model.name, *textwrap.wrap(legend, 90)]
        kinds = ["scheduled events"] * bool(self.graph.scheduled) + ["clocks"] * bool(model.clocks)
        if kinds:
            lines.append(f"Dashed arcs are {' or '.join(kinds)}, not rates.")
        if self.cut_notice:
            lines += [self.cut_notice, "Dashed states lead on to others."]
        return lines

    def _node(self, name: StateName, i: int, leads_on: bool) -> pydot.Node:
        if isinstance(name, str):
            text = self.graph.describe(i)
        elif len(name) <= _WIDEST_VECTOR:
            text = f"({', '.join(map(str, name))})"
        else:
            cells = zip(self.graph.model.state, name, self.graph.program.start, strict=True)
            text = (
                brief((f"{v.name}={now}" for v, now, first in cells if now != first), 4) or "start"
            )
        failed = isinstance(name, str) or self.graph.down[i]
        return pydot.Node(
            f"s{i}", id=f"state-{i}", label=quoted(f"S{i}", text), shape="box", height=0.42,
            style=quoted(",".join(["filled", *["rounded"] * (not failed), *["dashed"] * leads_on])),
            fillcolor=quoted(FAILED_FILL if failed else "white"), peripheries=2 if failed else 1,
        )  # fmt: skip


def _formula(expression: Any) -> str:
    """Plain text with the signs of print; names that hold a * are left alone."""
    text = to_plain(expression)
    if any("*" in symbol.name for symbol in expression.free_symbols):
        return text
    return re.sub(r"\*\*?", lambda sign: "^" if sign[0] == "**" else "·", text)
