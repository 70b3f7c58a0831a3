"""Gathers what the report shows. A part that cannot be made is named, with the reason."""

import hashlib
import os
import platform
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from automaton._version import __version__
from automaton.algebra.kolmogorov import Equations
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.options import SIMULATION, TRUNCATION
from automaton.errors import AutomatonError, AutomatonWarning, LimitError
from automaton.measures.meaning import default_measure, heading
from automaton.planning.inquiry import Inquiry
from automaton.ranking import ranked
from automaton.solution import Solution
from automaton.statespace.graph import StateGraph
from automaton.studies.elements import cutsets, importance, moment
from automaton.studies.sensitivity import effect_table
from automaton.summaries.horizons import horizon
from automaton.summaries.reduced import reductions
from automaton.summaries.summary import Summary, answer, summarise
from automaton.summaries.surveys import survey
from automaton.summaries.surveys.rules import UNLISTED, listed
from automaton.views import graphviz, structures
from automaton.views.curves import plot_curve
from automaton.views.report import mathml
from automaton.views.report.charts import Chart, chart, new_axes, scalable
from automaton.views.state_diagram import StateDiagram
from automaton.views.studies import bar_height, plot_sensitivity, plot_sweep

# Past these sizes a part would make the report slow or long, and is left out or cut.
MOST_EQUATIONS = 60
MOST_ARCS_FOR_SENSITIVITY = 3_000_000  # times the number of parameters
MOST_STATES_FOR_SHADING = 50_000
MOST_ROWS = 25
MOST_TREE_LINES = 150
_SLIDER_STEPS = 40


class Contents:
    """`sweep` gives the table of measures over a grid of parameter values."""

    def __init__(
        self,
        inquiry: Inquiry,
        measures: Sequence[str],
        vary: Mapping[str, Any],
        sweep: Callable[[Mapping[str, Any], Sequence[str]], Any],
    ) -> None:
        self.inquiry, self.model, self._asked = inquiry, inquiry.model, list(measures)
        self._vary, self._sweep = vary, sweep
        self._settings = inquiry.values.settings
        self.notes: list[str] = []
        self.problems: list[str] = []

    @contextmanager
    def _part(self, title: str) -> Iterator[None]:
        try:
            yield
        except AutomatonError as error:
            self.notes.append(
                f"{title}: left out, since {' '.join(str(error).splitlines()[0].split())}"
            )

    def gather(self) -> dict[str, Any]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AutomatonWarning)
            with self.inquiry.one_of(1):
                with self.inquiry.one_of(1.5):
                    summary = self.summary
                curves = self._curves()
            parts = {
                "summary": summary,
                "curves": curves,
                "causes": self._causes(),
                "sweeps": self._sweeps(),
                **(self._structure() if self.model.is_structure else self._chain()),
                "parameters": self._parameters(),
                "tree": _clipped(self.model.tree()),
                "record": self._record(),
            }
        said = (str(warning.message) for warning in caught if warning.category is AutomatonWarning)
        self.problems += summary.problems
        return parts | {"notes": list(dict.fromkeys([*self.problems, *said, *self.notes]))}

    @cached_property
    def summary(self) -> Summary:
        asked = answer(self.inquiry, self._asked, None, False).findings if self._asked else []
        summary = summarise(self.inquiry)
        summary.findings = asked + [f for f in summary.findings if f.measure not in self._asked]
        return summary

    @cached_property
    def _key_measure(self) -> str:
        return (
            self._asked[0]
            if self._asked
            else next((f.measure for f in self.summary.findings), default_measure(self.model))
        )

    def _curves(self) -> list[Chart]:
        names = list(self.summary.curves)
        if (
            any(f.measure == "unavailability" for f in self.summary.findings)
            and names
            and "unavailability" not in names
        ):
            names.append("unavailability")
        charts = []
        for done, name in enumerate(names):
            with self._part(f"The curve of {name}"), self.inquiry.one_of(len(names) - done):
                end = horizon(self.inquiry, [name])
                # A large stiff chain pays for each decade of time, so it gets fewer of them.
                decades = 4 if self.summary.counts.get("states", 0) < 5000 else 2.5
                rare = name == "unreliability"
                times = (
                    np.geomspace(end / 10**decades, end, 160)
                    if rare
                    else end
                    if decades > 3
                    else np.linspace(end / 25, end, 49)
                )
                ax = plot_curve(Solution(self.inquiry), name, times, ax=new_axes())
                if rare and np.all(ax.lines[0].get_ydata()):
                    ax.set(
                        xscale="log",
                        yscale="log",
                        xlim=(end / 10**decades, end),
                        ylim=(np.min(ax.lines[0].get_ydata()) / 2, None),
                    )
                charts.append(
                    chart(
                        ax,
                        heading(self.model, name)
                        + (", on logarithmic axes" if ax.get_yscale() == "log" else ""),
                    )
                )
        return charts

    def _causes(self) -> list[tuple[str, float, str]]:
        found = [
            f
            for f in self.summary.findings
            if f.measure.startswith("cause:") and "@" not in f.measure
        ]
        rows = [(f.measure.removeprefix("cause:"), f.estimate.value, f.value_text) for f in found]
        return [rows[i] for i in ranked(row[1] for row in rows)]

    def _sweeps(self) -> list[dict[str, Any]]:
        """Each varied parameter on its own, with the others at their set values."""
        sweeps = []
        for name, values in self._vary.items():
            measures = self._asked or [self._key_measure]
            table = self._sweep({name: values}, measures)
            if "error" in table and name != "error":
                self.problems.append(
                    f"some points of the sweep of {name} failed: {table['error'].dropna().iloc[0]}"
                )
            charts = [
                chart(plot_sweep(table, y=m, ax=new_axes()), f"{m} against {name}")
                for m in measures
            ]
            sweeps.append({"charts": charts, "table": _table(table, 200)})
        return sweeps

    def _sensitivity(self, arcs: int) -> dict[str, Any]:
        with self._part("Sensitivity"):
            is_large = arcs * len(self.model.parameters) > MOST_ARCS_FOR_SENSITIVITY
            if is_large or any(x in self.inquiry.inexact_method for x in (TRUNCATION, SIMULATION)):
                raise LimitError(
                    "it would take long on a model this large; run the command sensitivity"
                )
            table = effect_table(
                self.model, self._key_measure, self._settings, self.inquiry.options, rebuild=False
            )
            ax = plot_sensitivity(table, ax=new_axes(bar_height(len(table)), 6))
            return {
                "title": f"Effects on {self._key_measure}",
                "chart": chart(ax, ""),
                "table": _table(table.drop(columns="error").reset_index(), MOST_ROWS),
            }
        return {}

    def _chain(self) -> dict[str, Any]:
        graph, problem = listed(self.inquiry), self.inquiry.problem
        arcs = sum(own.moves.nnz for own in ([graph] if graph else problem.graphs.listed))
        parts: dict[str, Any] = {"matters": self._sensitivity(arcs)}
        parts["variables"] = [[v.name, str(v.start), v.doc] for v in problem.written.state[:200]]
        if graph is None:
            said = "; ".join([UNLISTED, *reductions(problem, absorbing=True)[1]])
            self.notes.append(f"The state graph and the equations: left out, with {said}")
            return parts
        inspection = survey(self.inquiry).inspect(True)
        self.notes += [
            *inspection.warnings,
            *["; ".join(inspection.clocks)] * bool(inspection.clocks),
        ]
        with self._part("The state graph"):
            parts["graph"] = self._graph(graph)
        with self._part("The equations"):
            for rule in problem.rules.clocks[:1]:
                raise LimitError(
                    f'rule "{rule.name}" {rule.why_no_rate}, so this is no Markov chain'
                )
            graph = (
                self.inquiry.chain.regime(True).graph
                if len(graph.states) <= MOST_EQUATIONS
                else graph
            )
            if len(graph.states) > MOST_EQUATIONS:
                raise LimitError(
                    f"there are more than {MOST_EQUATIONS}; run the command equations or export"
                )
            found = Equations(graph)
            sections = [
                (title, [mathml.equation(*each) for each in rows])
                for title, rows in found.sections()
            ]
            parts["equations"] = {
                "sections": sections,
                "legend": found.legend,
                "start": found.start_text(),
            }
        return parts

    def _graph(self, graph: StateGraph) -> dict[str, Any]:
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
        with self._part("The shading of states by probability"):
            if graph.size > MOST_STATES_FOR_SHADING:
                raise LimitError(f"the model has more than {MOST_STATES_FOR_SHADING:,} states")
            end = (
                self.summary.times[-1]
                if len(self.summary.times)
                else horizon(self.inquiry, ["availability"])
            )
            table = self.inquiry.probabilities(grid := np.linspace(0, end, _SLIDER_STEPS + 1))
            for i, state in states.items():
                state["p"] = [float(f"{p:.6g}") for p in table[:, i]]
            times = grid.tolist()
        data = {"states": states, "times": times, "unit": self.model.time_unit}
        return {"svg": scalable(graphviz.inline_svg(diagram.to_pydot())), "data": data}

    def _structure(self) -> dict[str, Any]:
        parts: dict[str, Any] = {}
        time = None
        with self._part("Importance"):
            if moment(self.inquiry.planner.engine(DiagramEngine), None) is None:
                life = next(
                    (f.estimate.value for f in self.summary.findings if f.measure == "life@0.9"),
                    8760.0,
                )
                time = float(f"{life:.2g}") if 0 < life < np.inf else 8760.0
            table = importance(self.model, time, self._settings)
            ax = structures.plot_importance(
                table.head(15), ax=new_axes(bar_height(min(15, len(table))), 6)
            )
            shown = table.drop(columns=["fussell_vesely", "diagnostic"]).reset_index()
            parts["matters"] = {
                "title": f"Importance for {table.attrs['measure']}",
                "chart": chart(ax, ""),
                "table": _table(shown, MOST_ROWS),
            }
        with self._part("The diagram"):
            parts["diagram"] = scalable(
                graphviz.inline_svg(structures.picture(self.model, self._settings, time))
            )
        with self._part("The cut sets"):
            parts["cutsets"] = cutsets(
                self.model, time, self._settings, limit=MOST_ROWS, max_states=5_000_000
            )
        return parts

    def _parameters(self) -> list[list[str]]:
        docs = {name: parameter.doc for name, parameter in self.model.settable().items()}
        return [
            [name, f"{value:.12g}" if isinstance(value, float) else str(value), docs.get(name, "")]
            for name, value in self.inquiry.parameters.items()
        ]

    def _record(self) -> list[tuple[str, str]]:
        origin, options = self.model.origin, self.inquiry.options
        name, is_rough = os.path.basename(origin.path), bool(self.inquiry.inexact_method)
        given = {
            **{n: v for n, v in self.inquiry.parameters.items() if n in origin.arguments},
            **self._settings,
        }
        words = [name, *map(os.path.basename, given.pop("also", ()))]
        for setting, value in given.items():
            value = os.path.basename(value) if setting == "properties" else value
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            words.append(f"--set={setting}={text}")
        words += [f"--measure={m}" for m in self._asked]
        words += [f"--vary={n}={','.join(map(str, values))}" for n, values in self._vary.items()]
        words += [f"--method={options.method}", *[f"--rtol={options.rtol:g}"] * options.has_goal]
        words += [
            *["--no-reduce"] * (not options.reduce),
            *[f"--budget={options.budget:g}"] * is_rough,
        ]
        words += ["-o", "report.html"]
        aim = f"to a relative tolerance of {options.rtol:g}"
        if is_rough and not options.has_goal:
            aim = f"with {self.inquiry.inexact_method} for up to {options.budget:g} s"
        digest = origin.digest or hashlib.sha256(self.model.tree().encode()).hexdigest()
        return [
            ("Program", f"structural-automaton {__version__}"),
            (
                "Libraries",
                f"Python {platform.python_version()}, numpy {np.__version__}, scipy "
                f"{scipy.__version__}",
            ),
            ("Method", f"{options.method}, {aim}"),
            (f"SHA-256 of {name or 'the rule tree'}", digest),
            *([("Command", shlex.join(["automaton", "report", *words]))] if name else []),
            ("Made on", date.today().isoformat()),
        ]


def _clipped(text: str) -> str:
    lines = [line[:400] for line in text.splitlines()]
    more = (
        [f"… and {len(lines) - MOST_TREE_LINES:,} more lines"]
        if len(lines) > MOST_TREE_LINES
        else []
    )
    return "\n".join(lines[:MOST_TREE_LINES] + more)


def _table(frame: Any, most: int) -> dict[str, Any]:
    used = frame.loc[:, (frame.notna() & (frame != "")).any()]
    rows = [
        ["" if x != x or x is None else f"{x:.6g}" if isinstance(x, float) else str(x) for x in row]
        for row in used.head(most).itertuples(index=False)
    ]
    return {
        "header": [name.replace("_", " ") for name in used.columns],
        "rows": rows,
        "more": max(0, len(frame) - most),
    }
