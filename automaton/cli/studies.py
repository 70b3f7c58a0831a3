"""Commands that study a model over its parameters: sweep, sensitivity, find, formula, fit."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import automaton
from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input, named_values
from automaton.cli.options import (
    PLOT_FORMATS,
    Csv,
    Effort,
    Latex,
    Measures,
    Plot,
    Scheduler,
    TableSheet,
    TextFile,
)
from automaton.cli.ranges import parse_values
from automaton.cli.solving import Times, parse_times
from automaton.errors import UsageError
from automaton.formats import files
from automaton.formats.results import write_csv
from automaton.model.system import System

if TYPE_CHECKING:
    from automaton.studies.sweep import Table

Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUES", help="Values as 1,2,3 or FIRST:LAST:COUNT or log:FIRST:LAST:COUNT."
    ),
]
OneMeasure = Annotated[
    str | None, Option("--measure", "-m", metavar="M", help="The measure.  [default: mttf]")
]


def varied_values(
    given: Input, vary: list[str] | None, model: System, may_be_set: bool = False
) -> dict[str, list[Any]]:
    typed = named_values(vary, "--vary") if may_be_set else given.varied(vary)
    return {
        name: parse_values(text, partial(given.value, name, time_unit=model.time_unit), name)
        for name, text in typed.items()
    }


def sweep(
    given: Input,
    effort: Effort,
    vary: Vary = None,
    points: Annotated[
        str | None,
        Option(metavar="TABLE", help="A CSV or xlsx file with a column for each parameter."),
    ] = None,
    measures: Measures = None,
    times: Times = None,
    plot: Plot = None,
    csv: Csv = None,
    scheduler: Scheduler = None,
    points_sheet: TableSheet = None,
) -> None:
    """Compute measures over a list, range, grid or table of parameter values.

    Repeat --vary for a grid. A plot shows each measure against the first parameter, with a curve
    for each value of the others. With --times, it shows a family of curves against time.
    """
    from automaton.api import sweep_table
    from automaton.engines.options import Options
    from automaton.formats.points import read_points
    from automaton.studies.sweep import grid

    given.output(plot, PLOT_FORMATS)
    given.output(csv, also_read=[points] if points else [])
    if not vary and not points:
        raise UsageError("a sweep needs --vary NAME=VALUES or --points TABLE")
    given, sheet = given.beside_table(points, points_sheet, "--points")
    model = given.load(**given.first_values(vary))
    rows, labels = read_points(points, model, sheet) if points else ([{}], [])
    combinations = grid(varied_values(given, vary, model))
    for name in rows[0].keys() & {*combinations[0], *named_values(given.settings, "--set")}:
        raise UsageError(f"{name} is given both in {points} and on the command line")
    everything = [{**row, **combination} for row in rows for combination in combinations]

    asked, curves, grid_of_times = _sweep_measures(model, measures, times)
    options = Options(**effort.options(given))
    table = sweep_table(model, everything, asked, None, options, None, scheduler, labels)
    if csv:
        write_csv(csv, table.header, table.rows())
    if given.json:
        records = [dict(zip(table.header, row, strict=True)) for row in table.rows()]
        for record in records if table.failures else ():
            if record[table.header[-1]] is None:
                del record[table.header[-1]]
        console.show_json({"rows": records} | ({"interrupted": True} if table.interrupted else {}))
    elif not csv:
        console.show_table(_meaningful(table), table.header)
    if plot and table.found.done:
        _plot_sweep(table, model, curves, grid_of_times, plot)
    given.wrote(csv, plot)
    if table.interrupted or table.failures:
        raise SystemExit(130 if table.interrupted else 1)


def _meaningful(table: "Table") -> list[list[Any]]:
    """The rows, with only the digits that their errors allow."""
    from automaton.summaries.figures import error_text, figure

    rows, first, count = table.rows(), len(table.names), len(table.measures)
    for row in () if table.is_exact else rows:
        for k in (k for k in range(first, first + count) if row[k + count] >= 0):
            row[k], row[k + count] = figure(row[k], row[k + count]), error_text(row[k + count])
    return rows


def _sweep_measures(
    model: System, measures: list[str] | None, times: str | None
) -> tuple[list[str], list[str], list[float]]:
    """All the columns, the measures among them that are curves, and the times of those."""
    from automaton.measures.meaning import default_measure, has_curve

    if times is None:
        return measures or [default_measure(model)], [], []
    grid = sorted(set(parse_times(times, model.time_unit)))
    asked = measures or ["reliability"]
    curves = [text for text in asked if has_curve(model, text)]
    columns = [text for text in asked if text not in curves]
    return columns + [f"{text}@{time!r}" for text in curves for time in grid], curves, grid


def _plot_sweep(
    table: "Table", model: System, curves: list[str], times: list[float], path: str
) -> None:
    from automaton.api import sweep_frame
    from automaton.views import canvas
    from automaton.views.studies import plot_family

    frame = sweep_frame(table, model)
    axes = canvas.panels(len(curves or table.measures))
    for ax, text in zip(axes, curves or table.measures, strict=True):
        if curves:
            plot_family(frame, model, text, times, ax)
        else:
            automaton.plot_sweep(frame, y=text, ax=ax)
    canvas.save(axes[0], path)


def sensitivity(
    given: Input, effort: Effort, measure: OneMeasure = None, plot: Plot = None, csv: Csv = None,
) -> None:  # fmt: skip
    """Rank the parameters by their effect on a measure.

    The elasticity is the measure's change in per cent for 1% more of the parameter. A
    whole-number parameter gets the change for one less and one more.
    """
    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    table = automaton.sensitivity(given.load(), measure, **effort.options(given))
    if plot:
        from automaton.views import canvas
        from automaton.views.studies import bar_height

        canvas.save(
            automaton.plot_sensitivity(table, ax=canvas.panels(1, bar_height(len(table)))[0]), plot
        )
    about = {"measure": table.attrs["measure"], "value": table.attrs["value"]}
    show_frame(given, table, csv, about, "parameters", digits=7)
    given.wrote(csv, plot)


def show_frame(
    given: Input,
    table: Any,
    csv: str | None,
    about: dict[str, Any],
    key: str,
    digits: int = 10,
    headings: dict[str, str] | None = None,
) -> None:
    """A table with one row for each name, under the value of the measure that it explains."""
    flat = table.reset_index()
    if csv:
        write_csv(csv, list(flat.columns), flat.itertuples(index=False))
    if given.json:
        console.show_json({**about, key: flat.to_dict("records")})
        return
    error = table.attrs.get("error", 0.0)
    if error:  # the method was not exact
        from automaton.summaries.figures import error_text, figure

        value, digits = f"{figure(about['value'], error)} {error_text(error)}", 3
    else:
        value, flat = f"{about['value']:.10g}", flat.drop(columns="error", errors="ignore")
    console.show(f"{about['measure']} = {value}\n")
    flat = flat[sorted(flat.columns, key=lambda name: name == "note")]
    used = flat.loc[:, (flat.notna() & (flat != "")).any()]
    console.show_table(
        used.itertuples(index=False),
        [(headings or {}).get(c, c.replace("_", " ")) for c in used.columns],
        digits,
    )


def find(
    given: Input,
    effort: Effort,
    vary: Annotated[
        str, Option(metavar="NAME=LOW:HIGH", help="The parameter, and the range to search.")
    ],
    require: Annotated[
        str, Option(metavar="'M>=X'", help="The requirement, in quotes: 'mttf>=537'.")
    ],
) -> None:
    """Find the value of a parameter at which a requirement is just met.

    The exit status is 1 if nothing in the range meets it.
    """
    ((name, text),) = named_values([vary], "--vary").items()
    ends = text.removeprefix("log:").split(":")
    if len(ends) not in (2, 3):
        raise UsageError(f'--vary takes NAME=LOW:HIGH here, not "{vary}"')
    model = given.load(**given.first_values([vary]))
    low, high = (given.value(name, end, model.time_unit) for end in ends[:2])
    found = automaton.find(model, name, require, (low, high), **effort.options(given))
    if given.json:
        console.show_json(asdict(found))
    else:
        console.show(str(found))
    if found.met == "nowhere":
        raise SystemExit(1)


def formula(
    given: Input,
    measures: Annotated[
        list[str] | None,
        Option(
            "--measure",
            "-m",
            metavar="M",
            help="mttf, reliability, unreliability, availability or "
            "unavailability; for a structure, also logic or polynomial.",
        ),
    ] = None,
    output: TextFile = None,
    latex: Latex = False,
) -> None:
    """Give a small model's measure as a formula in its parameters."""
    from automaton.algebra.latex_document import latex_document
    from automaton.algebra.typeset import to_plain
    from automaton.studies.formula import default_formulas

    given.output(output, ["txt", "tex"])
    model = given.load()
    found = {text: automaton.formula(model, text) for text in measures or default_formulas(model)}
    plain = "\n".join(map(str, found.values()))
    typeset = "\n".join(f.latex_display() for f in found.values())
    if output is not None:
        files.write(
            output,
            latex_document(model.name, typeset)
            if output.lower().endswith(".tex")
            else plain + "\n",
        )
        given.wrote_only(output)
    elif given.json:
        results = {
            text: {"text": to_plain(f.expression), "latex": f.latex(), "conditions": f.conditions}
            for text, f in found.items()
        }
        console.show_json({"results": results})
    else:
        console.show(typeset if latex else plain)


def fit(
    given: Input,
    effort: Effort,
    times: Times = None,
    plot: Plot = None,
) -> None:
    """Fit the law F(t) = (1 - exp(-rate t))^alpha, by the least largest relative deviation.

    The result depends on --times. By default they are 200 equal steps to where R falls to 0.001.
    """
    given.output(plot, PLOT_FORMATS)
    model = given.load()
    grid = None if times is None else parse_times(times, model.time_unit)
    found = automaton.fit(model, times=grid, **effort.options(given))
    if plot:
        from automaton.views import canvas

        canvas.save(automaton.plot_fit(found, ax=canvas.panels()[0]), plot)
    first, last, unit = found.times[0], found.times[-1], model.time_unit
    if given.json:
        law = {"rate": found.rate, "alpha": found.alpha, "deviation": found.deviation}
        console.show_json({**law, "times": found.times})
        return
    console.show("F(t) = (1 - exp(-rate t))^alpha")
    console.show_table([
        ["rate", f"{found.rate:.6g} 1/{unit}"],
        ["alpha", f"{found.alpha:.6g}"],
        ["largest deviation", f"{100 * found.deviation:.3g}%"],
        ["times", f"{len(found.times)}, from {first:.6g} to {last:.6g} {unit}"],
    ])  # fmt: skip
