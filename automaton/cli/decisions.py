"""Commands that serve a decision: uncertainty, optimise."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import automaton
from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input
from automaton.cli.options import (
    PLOT_FORMATS,
    Csv,
    Effort,
    Measures,
    Plot,
    Require,
    Scheduler,
    Uncertain,
    laws_of,
)
from automaton.cli.ranges import parse_values
from automaton.cli.solving import Times, parse_times
from automaton.errors import UsageError
from automaton.formats.results import write_csv
from automaton.model.system import System
from automaton.model.units import kind_of_unit, parse_number

if TYPE_CHECKING:
    from automaton.studies.design.results import Candidate
    from automaton.studies.uncertain.results import Uncertainty


def uncertainty(
    given: Input,
    effort: Effort,
    measures: Measures = None,
    uncertain: Uncertain = None,
    require: Require = None,
    times: Times = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="Take so many.  [default: until the mean is sure]")
    ] = None,
    no_shares: Annotated[
        bool, Option("--no-shares", help="Leave out the shares of the variance.")
    ] = False,
    plot: Plot = None,
    csv: Csv = None,
    scheduler: Scheduler = None,
) -> None:
    """Give the spread of measures under uncertain data, and say which datum causes it.

    Samples are added until each mean is sure to --rtol, here 0.005 by default, or until the
    --budget is spent. With --times, a measure that has no @T gets a band.
    """
    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    model = given.load()
    found = automaton.uncertainty(
        model, measures, uncertain=laws_of(uncertain), require=require or (), samples=samples,
        times=None if times is None else parse_times(times, model.time_unit), shares=not no_shares,
        scheduler=scheduler, **effort.options(given),
    )  # fmt: skip
    if csv:
        write_csv(
            csv, list(found.results), zip(*(x.samples for x in found.results.values()), strict=True)
        )
    if plot:
        from automaton.views import canvas

        kinds = [
            (kind, text)
            for text, x in found.results.items()
            for kind in ("distribution", "shares")[: 1 + (len(x.shares) > 1)]
        ]
        kinds += [("band", text) for text in found.curves]
        axes = canvas.panels(len(kinds))
        for (kind, text), ax in zip(kinds, axes, strict=True):
            automaton.plot_uncertainty(found, kind, text, ax=ax)
        canvas.save(axes[0], plot)
    if given.json:
        console.show_json(_spreads(found))
    else:
        console.show(str(found))
    given.wrote(csv, plot)
    if found.interrupted:
        raise SystemExit(130)


def _spreads(found: "Uncertainty") -> dict[str, Any]:
    def picked(own: object, keys: str) -> dict[str, Any]:
        return {key: getattr(own, key) for key in keys.split()}

    document = picked(found, "model time_unit samples invalid")
    document["results"] = {
        text: picked(own, "nominal mean error sd percentiles")
        | {"shares": [x._asdict() for x in own.shares]}
        for text, own in found.results.items()
    }
    more = {
        "requirements": [chance._asdict() for chance in found.requirements],
        "curves": {
            text: picked(x, "times nominal mean percentiles") for text, x in found.curves.items()
        },
        **picked(found, "problem interrupted"),
    }
    return document | {key: value for key, value in more.items() if value}


def _choices(given: Input, name: str, text: str, model: System) -> Any:
    """LOW:HIGH is a range. Anything else lists values, as for a sweep."""
    read = partial(given.value, name, time_unit=model.time_unit)
    ends = text.removeprefix("log:").split(":")
    if len(ends) != 2:
        return parse_values(text, read, name)
    for end in filter(kind_of_unit, ends):
        model.number_for(name, end)  # refuses a time for a rate
    return tuple(parse_number(end, model.time_unit, name) for end in ends)


def optimise(
    given: Input,
    effort: Effort,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="A range, or choices as 1,2,4. Repeat it for more."),
    ] = None,
    minimise: Annotated[
        list[str] | None,
        Option("--minimise", "--minimize", metavar="X", help="A measure or a parameter."),
    ] = None,
    maximise: Annotated[
        list[str] | None, Option("--maximise", "--maximize", metavar="X", help="Likewise.")
    ] = None,
    require: Require = None,
    chance: Annotated[
        str | None,
        Option(metavar="P", help="Meet the requirements this surely, under uncertain data."),
    ] = None,
    uncertain: Uncertain = None,
    plot: Plot = None,
    csv: Csv = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best design that meets the requirements; with two aims, their trade-off.

    The search ends with the --budget. The exit status is 1 if no design meets the requirements.
    """
    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    typed = given.varied(vary)
    if plot and len(minimise or ()) + len(maximise or ()) != 2:
        raise UsageError("--plot draws the trade-off, which needs two aims")
    model = given.load(**given.first_values(vary))
    found = automaton.optimise(
        model, {name: _choices(given, name, text, model) for name, text in typed.items()},
        minimise=minimise or (), maximise=maximise or (), require=require or (),
        chance=None if chance is None else parse_number(chance, "h", "--chance"),
        uncertain=laws_of(uncertain), scheduler=scheduler, **effort.options(given),
    )  # fmt: skip
    plot, csv = (plot, csv) if found.front else (None, None)
    if csv:
        rows = ([*own.design.values(), *own.values.values()] for own in found.front)
        write_csv(csv, [*typed, *found.headings], rows)
    if plot:
        from automaton.views import canvas

        canvas.save(automaton.plot_trade_off(found, ax=canvas.panels()[0]), plot)
    if given.json:
        keys = ("best", "value", "evaluations", "proof", "assumption", "invalid")
        document = {key: getattr(found, key) for key in keys}
        if found.nearest is None:
            document["requirements"] = _design(found.front[0])["requirements"]
            if len(found.headings) > 1:
                document["front"] = list(map(_design, found.front))
        else:
            document["nearest"] = _design(found.nearest)
        console.show_json(document | ({"interrupted": True} if found.interrupted else {}))
    else:
        console.show(str(found))
    given.wrote(csv, plot)
    if found.interrupted or not found.front:
        raise SystemExit(130 if found.interrupted else 1)


def _design(own: "Candidate") -> dict[str, Any]:
    return own._asdict() | {"requirements": [x._asdict() for x in own.requirements]}
