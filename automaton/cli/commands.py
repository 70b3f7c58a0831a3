"""The list of commands, in the order that --help shows."""

from typing import Annotated

import typer

from automaton._version import __version__
from automaton.cli import modelling, solving, studies
from automaton.cli.running import command

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 for success, 2 for a bad model or call, 1 if a computation fails.",
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"structural-automaton {__version__}")
        raise typer.Exit


@app.callback()
def _automaton(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reliability models from rules: state graphs, equations, R(t), MTTF and studies of them.

    Start with: automaton new pump.py && automaton solve pump.py
    """


for function in (
    modelling.new,
    modelling.check,
    solving.solve,
    modelling.graph,
    modelling.equations,
    modelling.export,
    studies.sweep,
    studies.sensitivity,
    studies.find,
    studies.formula,
    studies.fit,
):
    app.command()(command(function))
