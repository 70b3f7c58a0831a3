"""The list of commands, in the order that --help shows."""

import click

from automaton._version import __version__
from automaton.cli import decisions, modelling, reporting, solving, structures, studies, tracing
from automaton.cli.running import command


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 for success, 2 for a bad model or call, 1 if a computation fails.",
)
@click.version_option(__version__, message="structural-automaton %(version)s")
def app() -> None:
    """Reliability models from rules: state graphs, equations, R(t), MTTF and studies of them.

    Start with: automaton new pump.py && automaton solve pump.py
    """


for function in (
    modelling.new,
    modelling.check,
    solving.solve,
    tracing.trace,
    modelling.graph,
    modelling.equations,
    modelling.export,
    studies.sweep,
    studies.sensitivity,
    studies.find,
    decisions.uncertainty,
    decisions.optimise,
    studies.formula,
    studies.fit,
    structures.importance,
    structures.cutsets,
    structures.routes,
    reporting.report,
):
    app.add_command(command(function))
