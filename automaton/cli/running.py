"""What all commands share: the options that load a model, and the handling of errors."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import click

from automaton.cli import console
from automaton.cli.declaring import parameter_for
from automaton.cli.inputs import Input
from automaton.errors import AutomatonError, AutomatonWarning, SolverError


def command(function: Callable[..., None]) -> click.Command:
    """Makes a command of `function`. An argument `given` stands for all the options of `Input`."""
    own = dict(inspect.signature(function).parameters)
    shared = dict(inspect.signature(Input).parameters) if own.pop("given", None) else {}

    def run(**arguments: Any) -> None:
        arguments = {name: list(v) if isinstance(v, tuple) else v for name, v in arguments.items()}
        if shared:
            arguments["given"] = Input(**{name: arguments.pop(name) for name in shared})
        try:
            with warnings.catch_warnings(), console.progress_bar():
                warnings.simplefilter("always", AutomatonWarning)
                warnings.showwarning = _warning_printer()
                function(**arguments)
        except AutomatonError as error:
            console.remark(f"error: {error}")
            raise SystemExit(1 if isinstance(error, SolverError) else 2) from None
        except MemoryError:
            console.remark("error: the machine ran out of memory")
            raise SystemExit(1) from None
        except KeyboardInterrupt:
            console.remark("interrupted")
            raise SystemExit(130) from None

    # The command's own options come first in --help.
    parameters = [parameter_for(argument) for argument in (*own.values(), *shared.values())]
    parameters.sort(key=lambda parameter: parameter.name != "file")
    summary = inspect.getdoc(function) or ""
    return click.Command(
        function.__name__,
        callback=run,
        params=parameters,
        help=summary,
        short_help=summary.splitlines()[0],
    )


def _warning_printer() -> Callable[..., None]:
    said: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            console.remark(f"warning: {message}")

    return show
