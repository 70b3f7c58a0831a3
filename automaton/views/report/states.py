"""The report's state graph and equations."""

from typing import Any

import numpy as np

from automaton.algebra.kolmogorov import Equations
from automaton.errors import LimitError, notify
from automaton.statespace.graph import StateGraph
from automaton.summaries.horizons import horizon
from automaton.summaries.reduced import reductions
from automaton.summaries.surveys import survey
from automaton.summaries.surveys.rules import UNLISTED, listed
from automaton.views import graphviz
from automaton.views.report import mathml
from automaton.views.report.section import Parts, part, scalable
from automaton.views.report.subject import Subject
from automaton.views.state_diagram import StateDiagram

# Past these sizes a part would make the report slow or long.
MOST_EQUATIONS = 60
MOST_STATES_FOR_SHADING = 50_000
_SLIDER_STEPS = 40


def chain(subject: Subject) -> Parts:
    graph, problem = listed(subject.inquiry), subject.inquiry.problem
    parts: Parts = {}
    if graph is None:
        said = "; ".join([UNLISTED, *reductions(problem, absorbing=True)[1]])
        notify(f"The state graph and the equations: left out, with {said}")
        return parts
    inspection = survey(subject.inquiry).inspect(True)
    for remark in filter(None, [*inspection.warnings, "; ".join(inspection.clocks)]):
        notify(remark)
    with part("The state graph"):
        parts["graph"] = _graph(subject, graph)
    with part("The equations"):
        for rule in problem.rules.clocks[:1]:
            raise LimitError(f'rule "{rule.name}" {rule.why_no_rate}, so this is no Markov chain')
        graph = (
            subject.inquiry.chain.regime(True).graph
            if len(graph.states) <= MOST_EQUATIONS
            else graph
        )
        if len(graph.states) > MOST_EQUATIONS:
            raise LimitError(
                f"there are more than {MOST_EQUATIONS}; run the command equations or export"
            )
        found = Equations(graph)
        sections = [
            (title, [mathml.equation(*each) for each in rows]) for title, rows in found.sections()
        ]
        parts["equations"] = {
            "sections": sections,
            "legend": found.legend,
            "start": found.start_text(),
        }
    return parts


def _graph(subject: Subject, graph: StateGraph) -> Parts:
    diagram = StateDiagram(graph)
    states: dict[int, dict[str, Any]] = {
        i: {"vector": graph.describe(i), "out": []} for i in diagram.number.values()
    }
    for arc in diagram.arcs:
        target = diagram.number.get(arc.target)
        number = diagram.label([arc], "numbers") if arc.value == arc.value else ["varies"]
        to = "not shown" if target is None else f"S{target}"
        states[arc.source]["out"].append(
            [arc.rule.name, to, " ".join(diagram.label([arc], "rates")), " ".join(number)]
        )
    times: list[float] = []
    with part("The shading of states by probability", 5):
        if graph.size > MOST_STATES_FOR_SHADING:
            raise LimitError(f"the model has more than {MOST_STATES_FOR_SHADING:,} states")
        end = subject.horizon or (
            subject.summary.times[-1]
            if len(subject.summary.times)
            else horizon(subject.inquiry, ["availability"])
        )
        table = subject.inquiry.probabilities(grid := np.linspace(0, end, _SLIDER_STEPS + 1))
        for i, state in states.items():
            state["p"] = [float(f"{p:.6g}") for p in table[:, i]]
        times = grid.tolist()
    data = {"states": states, "times": times, "unit": subject.model.time_unit}
    return {"svg": scalable(graphviz.inline_svg(diagram.to_pydot())), "data": data}
