"""Turns a function's annotated arguments into a command's options.

This is typer's style on plain click: typer takes longer to load than a small model to solve.
"""

import inspect
from typing import Any, get_args, get_origin

import click


class Option:
    def __init__(self, *flags: str, metavar: str | None = None, help: str) -> None:
        self.flags, self.metavar, self.help = flags, metavar, help


class Argument:
    def __init__(self, metavar: str) -> None:
        self.metavar = metavar


def parameter_for(argument: inspect.Parameter) -> click.Parameter:
    """A list may be repeated, a bool is a flag, and what has no default is required."""
    kind, declared = get_args(argument.annotation)
    kind = kind if get_origin(kind) is list else (get_args(kind) or (kind,))[0]
    repeated, required = get_origin(kind) is list, argument.default is argument.empty
    settings: dict[str, Any] = {"required": required, "metavar": declared.metavar}
    if not required and not repeated:
        settings["default"] = argument.default
    if isinstance(declared, Argument):
        return click.Argument([argument.name], nargs=-1 if repeated else 1, **settings)
    settings |= {"is_flag": True} if kind is bool else {"type": str if repeated else kind}
    shown = bool(argument.default) and not required
    flags = declared.flags or (f"--{argument.name.replace('_', '-')}",)
    if kind is not bool and not repeated:  # click would keep the last one, and say nothing
        settings |= {"callback": _only_one, "multiple": True}
        if settings.get("default") is not None:
            settings["default"] = [settings["default"]]
    return click.Option(
        [*flags, argument.name],
        help=declared.help,
        show_default=shown,
        **{"multiple": repeated, **settings},
    )


def _only_one(context: click.Context, option: click.Parameter, values: tuple[Any, ...]) -> Any:
    if len(set(values)) > 1:
        raise click.UsageError(f"{option.opts[0]} can be given only once here", context)
    return values[0] if values else None
