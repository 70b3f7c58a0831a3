"""What all commands share: the options that load a model, and the handling of errors."""

import inspect
import warnings
from collections.abc import Callable
from itertools import chain
from typing import Any

import click

from automaton.cli import console
from automaton.cli.declaring import parameter_for
from automaton.cli.inputs import Input
from automaton.cli.options import Effort
from automaton.errors import AutomatonError, AutomatonWarning, SolverError


def command(function: Callable[..., None]) -> click.Command:
    """Makes a command of `function`. An `Input` or an `Effort` stands for all of its options."""
    own, groups = [], {}
    for argument in inspect.signature(function).parameters.values():
        if argument.annotation in (Input, Effort):
            groups[argument.name] = argument.annotation
        else:
            own.append(argument)
    shared = {kind: inspect.signature(kind).parameters for kind in reversed(groups.values())}

    def run(**arguments: Any) -> None:
        arguments = {name: list(v) if isinstance(v, tuple) else v for name, v in arguments.items()}
        for group, kind in groups.items():
            arguments[group] = kind(**{name: arguments.pop(name) for name in shared[kind]})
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
    parameters = [
        parameter_for(argument) for argument in chain(own, *(x.values() for x in shared.values()))
    ]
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
