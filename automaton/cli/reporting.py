"""The command `report`."""

from typing import Annotated

from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input
from automaton.cli.options import Effort, Measures, Require, Uncertain, laws_of
from automaton.cli.studies import Vary, varied_values


def report(
    given: Input,
    effort: Effort,
    output: Annotated[
        str, Option("--output", "-o", metavar="PATH", help="An .html file.")
    ] = "report.html",
    measures: Measures = None,
    vary: Vary = None,
    require: Require = None,
    uncertain: Uncertain = None,
) -> None:
    """Write a report: one HTML file that opens offline and prints well.

    It leads with a verdict on each --require, and with any measures named.
    Each --vary adds a sweep of that parameter alone.
    """
    from automaton.api import report as write_report

    given.output(output, ["html", "htm"])
    model = given.load()
    problems = write_report(
        model,
        output,
        measures=measures or (),
        require=require or (),
        uncertain=laws_of(uncertain),
        vary=varied_values(given, vary, model, may_be_set=True),
        **effort.options(given),
    )
    given.wrote_only(output)
    for problem in problems:
        console.remark(f"error: {problem}")
    if problems:
        raise SystemExit(1)
