"""Catches a unit of the wrong kind, where the model shows plainly which kind it needs."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from automaton.errors import UsageError, notify
from automaton.model.expressions import Constant, Expr, Measured, Parameter, Variable, parameters_in
from automaton.model.location import here
from automaton.model.units import kind_of_unit, seconds_in

if TYPE_CHECKING:
    from automaton.model.system import System


def _uses(
    system: "System", counts: Callable[[Expr], bool] = lambda x: isinstance(x, Variable)
) -> dict[Expr, set[str]]:
    """Whether each such expression stands as a "rate", as a "time", or as both."""
    (rates, times), uses = system.paces(), dict[Expr, set[str]]()
    for rate in rates:  # which grows by the factors that a count of units multiplies
        if rate.op == "mul":
            for count, factor in (rate.args, rate.args[::-1]):
                rates += [factor] * counts(count)
    for kind, paces in (("rate", rates), ("time", times)):
        for pace in paces:
            uses.setdefault(pace, set()).add(kind)
    return uses


def _is_a_count(factor: Expr) -> bool:
    """A small number may well be the rate itself, and the parameter a factor on it."""
    if isinstance(factor, Constant):
        return not isinstance(factor, Measured) and factor.value >= 1
    return not parameters_in([factor]) and (
        factor.op != "mul" or all(map(_is_a_count, factor.args))
    )


def _kinds(parameter: Parameter, uses: dict[Expr, set[str]]) -> set[str]:
    """By the unit that its file or its declaration gives it, or else by its uses."""
    if parameter.file_unit:
        return {parameter.unit_kind}
    if isinstance(declared := parameter.args[0], Measured):
        return {kind_of_unit(declared.label) or ""}
    return uses.get(parameter, set())


def unit_of(system: "System") -> dict[str, str]:
    """For the parameters whose kind shows."""
    uses, found = _uses(system, _is_a_count), {}
    for name, parameter in system.parameters.items():
        kinds = _kinds(parameter, uses)
        if kinds in ({"rate"}, {"time"}):
            found[name] = "/" * ("rate" in kinds) + system.time_unit
    return found


def check_declared(system: "System", measured: list[Measured]) -> None:
    if seconds_in(system.time_unit) is None:
        raise here().error(
            f'cannot convert "{measured[0]}", since the model counts in "{system.time_unit}"\n'
            "  Give a plain number."
        )
    for pace, uses in _uses(system).items():
        own, where = (
            (pace.args[0], pace.location) if isinstance(pace, Parameter) else (pace, here())
        )
        if isinstance(own, Measured) and (kind := kind_of_unit(own.label)) not in uses:
            raise where.error(
                f'"{own}" is a {kind}, but the model uses {pace} as a {uses.pop()}\n'
                '  A rate reads like "2/y" or "50fit", and a time like "8h".'
            )


def check_setting(system: "System", name: str, text: str) -> None:
    parameter = system.parameters.get(name)
    if parameter is None:
        return
    uses = _kinds(parameter, _uses(system))
    if (unit := parameter.file_unit) and not kind_of_unit(text):  # its reader has converted it
        own = "per hour" if "rate" in uses else "in hours"
        notify(f"{name}={text} is taken {own}, though the file gives {name} in {unit}")
    if (typed := kind_of_unit(text)) and uses and typed not in uses:
        raise UsageError(
            f'{name}: "{text}" is a {typed}, but the model uses {name} as a {uses.pop()}'
        )
