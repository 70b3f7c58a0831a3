"""What all commands share: the options that load a model, and the handling of errors."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import typer

from automaton.cli import console
from automaton.cli.inputs import Input
from automaton.errors import AutomatonError, AutomatonWarning, SolverError


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Makes a command of `function`. An argument `given` stands for all the options of `Input`."""
    own = dict(inspect.signature(function).parameters)
    shared = dict(inspect.signature(Input).parameters) if own.pop("given", None) else {}

    def run(**arguments: Any) -> None:
        if shared:
            arguments["given"] = Input(**{name: arguments.pop(name) for name in shared})
        try:
            with warnings.catch_warnings(), console.progress_bar():
                warnings.simplefilter("always", AutomatonWarning)
                warnings.showwarning = _warning_printer()
                function(**arguments)
        except AutomatonError as error:
            console.remark(f"error: {error}")
            raise typer.Exit(1 if isinstance(error, SolverError) else 2) from None
        except MemoryError:
            console.remark("error: the machine ran out of memory")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            console.remark("interrupted")
            raise typer.Exit(130) from None

    # The command's own options come first in --help.
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own.values(), *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    return run


def _warning_printer() -> Callable[..., None]:
    said: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            console.remark(f"warning: {message}")

    return show
