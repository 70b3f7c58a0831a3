"""The public functions that join several packages."""

import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from automaton.engines.options import BUDGET, RTOL, Options
from automaton.formats import files
from automaton.measures.meaning import default_measure, heading
from automaton.model.system import System
from automaton.planning.inquiry import Inquiry, Settings, as_rules, configured
from automaton.reductions.clocks import skeleton
from automaton.statespace import explore as generator
from automaton.studies.probe import Probe
from automaton.studies.sweep import Point, Table, grid, run_sweep
from automaton.views.graph import Graph
from automaton.workers.cluster import chosen_pool

if TYPE_CHECKING:
    import pandas

    from automaton.algebra.kolmogorov import Equations

EXPORT_FORMATS = ("prism", "sm", "mtx")


def explore(
    model: System,
    parameters: Settings | None = None,
    *,
    absorbing: bool = True,
    max_states: int | None = None,
) -> Graph:
    """The graph of the reachable states.

    Failed states absorb and are merged into one for each cause, as for reliability measures.
    With `absorbing=False`, rules keep firing in them, as for availability.
    """
    system, values = configured(model, parameters)
    rules = skeleton(system.as_rules(values), values)
    return Graph.of(generator.explore(rules, values, absorbing=absorbing, max_states=max_states))


def equations(
    model: System,
    parameters: Settings | None = None,
    *,
    absorbing: bool = True,
    max_states: int | None = None,
) -> "Equations":
    """The Kolmogorov-Chapman equations: a list of sympy equations, with `text()` and `latex()`."""
    from automaton.algebra.kolmogorov import Equations

    rules, values = as_rules(model, parameters, "Kolmogorov-Chapman equations")
    return Equations(generator.explore(rules, values, absorbing=absorbing, max_states=max_states))


def export(
    model: System,
    path: files.PathLike,
    parameters: Settings | None = None,
    *,
    absorbing: bool | None = None,
    max_states: int | None = None,
) -> list[Path]:
    """Write the model in the PRISM language (.prism, .sm) or its generator as Matrix Market (.mtx).

    By default a PRISM file keeps the rules firing in failed states, and a matrix is absorbing.
    Returns the files written.
    """
    if files.ending(path, EXPORT_FORMATS) == "mtx":
        from automaton.formats import matrix_market

        rules, values = as_rules(model, parameters, "generator")
        graph = generator.explore(
            rules, values, absorbing=absorbing is not False, max_states=max_states
        )
        return matrix_market.write(graph, path)
    from automaton.formats.prism.writer import to_prism

    files.write(
        path, to_prism(*as_rules(model, parameters, "PRISM form"), bool(absorbing), max_states)
    )
    return [Path(path)]


def sweep(
    model: System,
    vary: "Mapping[str, Any] | Iterable[Point] | pandas.DataFrame | files.PathLike",
    measures: Sequence[str] | None = None,
    parameters: Settings | None = None,
    *,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
    executor: Executor | None = None,
    scheduler: str | None = None,
    sheet: str = "",
) -> "pandas.DataFrame":
    """Measures at many points: one row for each.

    `vary` is {name: values} for a grid, or the points themselves: dictionaries, a DataFrame, or
    the path of a CSV or xlsx table. A point that fails gets NaN and a message in the column
    "error". Ctrl-C returns the finished rows. The points run on this machine's cores when that
    pays, or else on the `executor` or the Dask `scheduler` given. `sheet` picks a workbook's sheet.
    """
    labels: list[str] = []
    if isinstance(vary, str | os.PathLike):
        from automaton.formats.points import read_points

        points, labels = read_points(
            os.fspath(vary), configured(model, parameters, False)[0], sheet
        )
    elif isinstance(vary, Mapping):
        points = grid(vary)
    else:
        points = list(map(dict, vary.to_dict("records") if hasattr(vary, "to_dict") else vary))
    options = Options(method, rtol, max_states, reduce, budget, seed)
    asked = default_measure(model) if measures is None else measures
    table = sweep_table(model, points, asked, parameters, options, executor, scheduler, labels)
    return sweep_frame(table, model)


def sweep_table(
    model: System,
    points: list[Point],
    measures: Sequence[str],
    parameters: Settings | None,
    options: Options,
    executor: Executor | None,
    scheduler: str | None,
    labels: Sequence[str],
) -> Table:
    with chosen_pool(executor, scheduler) as pool:
        return run_sweep(
            lambda names: Probe(model, parameters, names, options), points, measures, pool, labels
        )


def sweep_frame(table: Table, model: System) -> "pandas.DataFrame":
    import pandas

    frame = pandas.DataFrame(table.rows(), columns=table.header)
    frame.attrs = {
        "model": model.name,
        "parameters": [name for name in table.names if name not in table.labels],
        "measures": table.measures,
        "headings": {text: heading(model, text) for text in table.measures},
    }
    return frame


def report(
    model: System,
    path: files.PathLike,
    parameters: Settings | None = None,
    *,
    measures: Sequence[str] = (),
    vary: Mapping[str, Any] | None = None,
    require: str | Sequence[str] = (),
    uncertain: Mapping[str, Any] | None = None,
    method: str = "auto",
    rtol: float = RTOL,
    max_states: int | None = None,
    reduce: bool = True,
    budget: float = BUDGET,
    seed: int = 0,
) -> list[str]:
    """Write one self-contained HTML file, which leads with `measures` and sweeps each of `vary`.

    Each of `require` gets a verdict at the top. `uncertain` is {name: law}, as for `uncertainty`.
    Returns a message for each result that could not be computed. The report shows them too.
    """
    from automaton.views.report.contents import gather
    from automaton.views.report.page import render

    files.ending(path, ["html", "htm"])
    options: dict[str, Any] = {"method": method, "rtol": rtol, "max_states": max_states}
    options |= {"reduce": reduce, "budget": budget, "seed": seed}
    parts = gather(
        Inquiry(*configured(model, parameters), Options(**options)),
        [measures] if isinstance(measures, str) else measures,
        [require] if isinstance(require, str) else require,
        {name: list(values) for name, values in (vary or {}).items()},
        uncertain or {},
        lambda points, asked: sweep(model, points, asked, parameters, **options),
    )
    files.write(path, render(parts))
    return list(parts["summary"].problems)
