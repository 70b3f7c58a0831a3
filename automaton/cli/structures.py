"""Commands on structures: importance, cutsets, routes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import automaton
from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input, parse_time
from automaton.cli.options import PLOT_FORMATS, At, Csv, Plot, TableSheet
from automaton.cli.studies import show_frame
from automaton.errors import UsageError, notify, suggest
from automaton.formats.results import write_csv

if TYPE_CHECKING:
    from automaton.studies.routes import Routes

_TABLES = ("paths", "usage", "loss", "links", "groups", "directions")
_LONGEST_SHOWN = 200  # rows of a table that was not asked for by name


def importance(given: Input, at: At = None, plot: Plot = None, csv: Csv = None) -> None:
    """Rank the elements of a structure by their importance."""
    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    model = given.load()
    table = automaton.importance(model, parse_time(at, model), max_states=given.max_states)
    if plot:
        from automaton.views import canvas
        from automaton.views.studies import bar_height

        upper, lower = canvas.panels(2, 2 * bar_height(len(table)))
        automaton.plot_importance(table, ax=upper)
        automaton.plot_importance(table, "contributions", ax=lower).set_title("")
        canvas.save(upper, plot)
    about = {"measure": table.attrs["measure"], "value": table.attrs["value"]}
    short = {
        "unavailability": "q",
        "positive_contribution": "positive",
        "negative_contribution": "negative",
        "fussell_vesely": "FV",
        "risk_achievement_worth": "RAW",
        "risk_reduction_worth": "RRW",
    }
    show_frame(given, table, csv, about, "elements", digits=6, headings=short)
    given.wrote(csv, plot)


def cutsets(
    given: Input,
    count: Annotated[bool, Option(help="Only count the sets.")] = False,
    paths: Annotated[bool, Option(help="Path sets in place of cut sets.")] = False,
    limit: Annotated[int, Option(metavar="N", help="List the N most probable.")] = 20,
    at: At = None,
    csv: Csv = None,
) -> None:
    """Count a structure's minimal cut or path sets, and list the most probable."""
    given.output(csv)
    model = given.load()
    found = automaton.cutsets(
        model,
        parse_time(at, model),
        paths=paths,
        limit=0 if count else limit,
        max_states=given.max_states,
    )
    header, rows = (
        ["probability", "size", "elements"],
        [[s.probability, len(s.elements), ", ".join(s.elements)] for s in found.sets],
    )
    if csv:
        write_csv(csv, header, rows)
    if given.json:
        console.show_json(
            {"count": found.count} | ({} if count else {"sets": [s._asdict() for s in found.sets]})
        )
        return
    shown = f"; the first {len(rows)}:" if 0 < len(rows) < found.count else ""
    console.show(
        f"{found.count:,} minimal {'path' if paths else 'cut'} set{'s' * (found.count != 1)}{shown}"
    )
    if rows and not csv:
        console.show_table(rows, header)
        if at is None and not model.is_timeless:
            notify("for the sets' probabilities, give a time with --at")
    given.wrote(csv)


def routes(
    given: Input,
    traffic: Annotated[
        str | None,
        Option(
            metavar="TABLE", help="Columns source, target and traffic.  [default: all pairs alike]"
        ),
    ] = None,
    table: Annotated[
        str | None, Option(metavar="NAME", help=f"Show only one of: {', '.join(_TABLES)}.")
    ] = None,
    limit: Annotated[int, Option(metavar="N", help="Refuse a network with more routes.")] = 20_000,
    at: At = None,
    csv: Csv = None,
    traffic_sheet: TableSheet = None,
) -> None:
    """List a network's routes and rate it; given several files, rank them.

    Layouts are ranked by exact connectivity. The published route power stands beside it.
    """
    from automaton.formats.network_files import read_traffic
    from automaton.studies.routes import rank_layouts

    if table not in (None, *_TABLES):
        raise UsageError(f'there is no table "{table}". {suggest(table or "", _TABLES)}')
    given.output(csv, also_read=[traffic] if traffic else [])
    given, sheet = given.beside_table(traffic, traffic_sheet, "--traffic")
    demand = read_traffic(traffic, sheet) if traffic else None
    layouts = []
    for file in (given.file, *given.more):
        model = replace(given, file=file, more=[]).load()
        layouts.append(
            (file, automaton.routes(model, demand, time=parse_time(at, model), limit=limit))
        )
    ranks = rank_layouts([layout for _, layout in layouts])
    header = ["layout", "rank", "routes", "exact_power", "route_power"]
    ranking = [
        [file, rank, len(x.paths), x.exact_power, x.route_power]
        for (file, x), rank in zip(layouts, ranks, strict=True)
    ]
    if csv and table:
        frames = [_flat(x, table) for _, x in layouts]
        if any(list(frame.columns) != list(frames[0].columns) for frame in frames):
            raise UsageError(
                f'the layouts have different links, so their tables "{table}" do not fit in '
                "one file"
            )
        rows = (
            [file, *row]
            for (file, _), frame in zip(layouts, frames, strict=True)
            for row in frame.itertuples(index=False)
        )
        write_csv(csv, ["layout", *frames[0].columns], rows)
    elif csv:
        write_csv(csv, header, ranking)
    if given.json:
        tables = (
            {"tables": {name: _split(_flat(x, name)) for name in ([table] if table else _TABLES)}}
            for _, x in layouts
        )
        console.show_json(
            {
                "layouts": [
                    dict(zip(header, row, strict=True)) | own
                    for row, own in zip(ranking, tables, strict=True)
                ]
            }
        )
        return
    for file, layout in layouts:
        for name in [table] if table else _TABLES if len(layouts) == 1 else ["directions"]:
            frame = _flat(layout, name).dropna(axis=1, how="all")
            console.show(f"{file}: {name}")
            if table or len(frame) <= _LONGEST_SHOWN:
                console.show_table(
                    frame.itertuples(index=False),
                    list(frame.columns),
                    digits=3 if name == "loss" else 10,
                )
            else:
                console.show(f"{len(frame):,} rows; see them with --table {name}")
            console.show()
    console.show_table(
        sorted(ranking, key=lambda row: row[1] or 0), [name.replace("_", " ") for name in header]
    )
    given.wrote(csv)


def _flat(layout: "Routes", name: str) -> Any:
    frame = getattr(layout, name).reset_index(drop=name == "groups", allow_duplicates=True)
    if name == "usage":
        frame.insert(1, "of", list(layout.directions["routes"]), allow_duplicates=True)
    return frame


def _split(frame: Any) -> dict[str, Any]:
    return {"columns": list(frame.columns), "rows": list(frame.itertuples(index=False))}
