"""Uncertain numbers: the law of a parameter, and deviates that a file gives no name."""

from typing import Any

from automaton.model.expressions import Constant, Expr
from automaton.model.laws import Fixed, Law, as_law
from automaton.model.location import Location, here


class Deviate(Expr):
    """It stands for its `mean`, unless a study of uncertainty sets it. It is part of `owner`."""

    __slots__ = ("label", "location", "name", "owner", "setting", "uncertainty")

    def __init__(self, name: str, owner: str, mean: Expr, law: Law) -> None:
        super().__init__("mul", mean, Constant(1))
        self.name = self.setting = name
        self.owner, self.uncertainty, self.label, self.location = owner, law, str(mean), here()

    def with_operands(self, args: list[Expr]) -> Expr:
        return Deviate(self.name, self.owner, args[0], self.uncertainty)


def law_of_datum(given: Any, name: str, location: Location) -> Law:
    """Unlike that of a time, it may go below 0, and may be discrete."""
    is_law = isinstance(given, Law | type) or hasattr(given, "cdf")
    law = as_law(given, "uncertainty=") if is_law else Fixed(0)
    flaw = "" if law.is_flawed_only_as_a_time else law.flaw
    if isinstance(law, Fixed) and not flaw:
        flaw = f"is {given!r:.40}, which is no law\n  Give one such as Beta(198, 2)."
    if any(argument.depends for argument in law.arguments.values()):
        flaw = "may use parameters only"
    if flaw:
        raise location.error(f'the uncertainty of "{name}" {flaw}')
    return law
