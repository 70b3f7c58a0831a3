"""The command `solve`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import automaton
from automaton.attempts import Entry, explaining
from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input
from automaton.cli.options import PLOT_FORMATS, Csv, Effort, Measures, Plot, Require, Scheduler
from automaton.cli.ranges import parse_values
from automaton.errors import AutomatonError, LimitError, UsageError
from automaton.formats.results import write_csv
from automaton.model.units import parse_number

if TYPE_CHECKING:
    from automaton.solution import Solution
    from automaton.summaries.summary import Summary

_MOST_STATE_COLUMNS = 10_000

Times = Annotated[
    str | None,
    Option(metavar="LIST", help="Times for curves: 10,100,1y or 0:1000:101 or log:1:1e6:7."),
]


def parse_times(text: str, time_unit: str) -> list[float]:
    return parse_values(
        text, lambda item: parse_number(item, time_unit, "--times", time=True), "--times"
    )


def solve(
    given: Input,
    effort: Effort,
    measures: Measures = None,
    times: Times = None,
    states: Annotated[
        bool,
        Option(
            "--states", help="Give each state's probability: at --times, or else in the long run."
        ),
    ] = False,
    plot: Plot = None,
    csv: Csv = None,
    explain: Annotated[
        bool, Option("--explain", help="Show what was tried for each measure, and what it took.")
    ] = False,
    scheduler: Scheduler = None,
    shares: Annotated[
        bool,
        Option("--shares", help="Divide each risk among the causes, or the members of a series."),
    ] = False,
    require: Require = None,
) -> None:
    """Compute measures; with none, a summary.

    With --times, a measure that has no @T becomes a curve. The exit status is 1 unless each
    --require is met by every value within the error.

    \b
    Measures:
      mttf  life@P  reliability@T  unreliability@T  density@T  hazard@T  cause:NAME[@T]
      availability[@T]  unavailability[@T]  mean_availability@T  mean_unavailability@T (pfd@T)
      failure_frequency[@T]  mean_failure_frequency@T (pfh@T)  mean_up_time  mean_down_time
      probability:NAME[@T]  reward:NAME[@T]  mean_reward:NAME@T  total_reward:NAME[@T]
    """
    import numpy as np

    from automaton.solution import inquiry_of
    from automaton.summaries.summary import answer

    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    model = given.load()
    solution = automaton.solve(model, **effort.options(given), scheduler=scheduler)
    grid = None if times is None else np.array(parse_times(times, model.time_unit), dtype=float)
    if states:
        if measures or require:
            raise UsageError(
                "--states and --measure or --require do not go together; run them one at a time"
            )
        _state_probabilities(given, solution, grid, plot, csv)
        given.wrote(csv, plot)
        return
    tried, stream = Entry(), _Stream(is_silent=given.json)
    try:
        with explaining(tried if explain else None):
            inquiry, wants_curves = inquiry_of(solution), bool(plot or csv)
            summary = answer(
                inquiry, measures or [], grid, wants_curves, shares, stream, require or ()
            )
    except AutomatonError:
        for line in tried.lines():
            console.remark(line)
        raise
    if csv:
        columns = [summary.times, *(curve.value for curve in summary.curves.values())]
        if summary.curves:
            write_csv(csv, ["time", *summary.curves], zip(*columns, strict=True))
        else:
            rows = ([f.measure, *f.estimate] for f in summary.findings)
            write_csv(csv, ["measure", "value", "error", "method"], rows)
    plot = None if summary.is_interrupted else plot
    if plot:
        from automaton.views import canvas

        curves = list(summary.curves) if measures and summary.curves else list(summary.curves)[:1]
        curves = curves or ["reliability"]
        axes = canvas.panels(len(curves))
        for text, ax in zip(curves, axes, strict=True):
            automaton.plot_curve(solution, text, grid, ax=ax)
        for ax in axes[1:]:
            ax.set_title("")
        canvas.save(axes[0], plot)
    if given.json:
        console.show_json(
            _document(summary) | ({"explanation": [*tried.lines()]} if explain else {})
        )
    else:
        _show(summary, stream.shown, with_table=not (csv and len(summary.times) > 30))
        given.wrote(csv, plot)
        if explain:
            console.show("\n".join(["", *tried.lines()]))
    if summary.left_out:
        console.remark(f"warning: {summary.omission}")
    for problem in summary.problems:
        console.remark(f"error: {problem}")
    if summary.problems or summary.is_interrupted or not all(x.is_met for x in summary.verdicts):
        raise SystemExit(130 if summary.is_interrupted else 1)


def _document(summary: "Summary") -> dict[str, Any]:
    results = {
        f.measure: f.estimate._asdict()
        | {"error_kind": f.estimate.error_kind}
        | ({"sil": f.sil} if f.sil else {})
        | ({"shares": [share._asdict() for share in f.shares]} if f.shares else {})
        for f in summary.findings
    }
    counts = {name.replace(" ", "_"): count for name, count in summary.counts.items()}
    document = {
        "model": summary.title,
        "time_unit": summary.time_unit,
        **counts,
        "results": results,
    }
    if summary.problems:
        document["problems"] = summary.problems
    if summary.verdicts:
        document["requirements"] = [verdict._asdict() for verdict in summary.verdicts]
    if summary.left_out:
        document["left_out"] = summary.left_out
    if summary.is_interrupted:
        document["interrupted"] = True
    if summary.curves:
        document["times"] = summary.times
        document["curves"] = {
            text: {
                "value": curve.value,
                "error": curve.error,
                "method": curve.method,
                "error_kind": curve.kind.value,
            }
            for text, curve in summary.curves.items()
        }
    return document


class _Stream:
    """Prints each result of a summary as it comes, so the columns cannot fit themselves to all."""

    def __init__(self, is_silent: bool) -> None:
        self._is_silent, self._has_begun = is_silent, False
        self.shown = self._width = 0

    def __call__(self, summary: "Summary", planned: Sequence[str]) -> None:
        from automaton.summaries.figures import size_text

        if self._is_silent:
            return
        if not self._has_begun:
            console.show(f"{summary.title}: {size_text(summary.counts)}\n")
        rows = [row for finding in summary.findings[self.shown :] for row in finding.rows()]
        self._has_begun, self.shown = True, len(summary.findings)
        self._width = max([self._width, *map(len, planned), *(len(row[0]) for row in rows)])
        for row in rows:
            cells = map(str.ljust, row, (self._width, 19, 7, 0, 0))
            console.show("  ".join(cells).replace("\n", " ").rstrip())


def _show(summary: "Summary", shown: int, with_table: bool) -> None:
    if summary.findings[shown:]:
        console.show_table(row for finding in summary.findings[shown:] for row in finding.rows())
    if summary.curves and with_table:
        if summary.findings:
            console.show()
        console.show_table(summary.rows(), [f"t ({summary.time_unit})", *summary.headings])
        methods = ", ".join(dict.fromkeys(curve.method for curve in summary.curves.values()))
        worst = max(curve.relative_error() for curve in summary.curves.values())
        console.show(f"by {methods}; relative error up to {worst:.0e}")
    if summary.verdicts:
        console.show()
        console.show_table([verdict.requirement, verdict.word] for verdict in summary.verdicts)


def _state_probabilities(
    given: Input, solution: "Solution", times: Any, plot: str | None, csv: str | None
) -> None:
    graph = automaton.explore(
        solution.model, absorbing=times is not None, max_states=given.max_states
    )
    if times is None:
        if plot:
            raise UsageError("a plot of the states' probabilities needs --times")
        header = [*(variable.name for variable in graph.model.state), "probability"]
        rows: list[list[Any]] = [
            [*vector, p] for vector, p in solution.long_run_distribution().items()
        ]
        document = {
            "variables": header[:-1],
            "states": [row[:-1] for row in rows],
            "probabilities": [row[-1] for row in rows],
        }
    else:
        if len(graph.states) > _MOST_STATE_COLUMNS:
            raise LimitError(f"--states with --times lists at most {_MOST_STATE_COLUMNS:,} states")
        names = [f"P{i} ({graph.describe(i)})" for i in range(len(graph.states))]
        table = solution.probabilities(times)
        header = ["state", *(f"t={time:g}" for time in times)]
        rows = [[name, *column] for name, column in zip(names, table.T.tolist(), strict=True)]
        variables = [variable.name for variable in graph.model.state]
        document = {
            "variables": variables,
            "states": list(graph.states),
            "times": times,
            "probabilities": table,
        }
        if plot:
            from automaton.solution import inquiry_of
            from automaton.views import canvas
            from automaton.views.curves import plot_states, times_for

            inquiry = inquiry_of(solution)
            grid = times_for(inquiry, "reliability", times) if graph.model.causes else times
            canvas.save(plot_states(inquiry, grid, names, canvas.panels()[0]), plot)
    if csv:
        write_csv(csv, header, rows)
    if given.json:
        console.show_json(document)
    elif not csv:
        console.show_table(rows, header)
