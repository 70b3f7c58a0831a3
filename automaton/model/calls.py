"""Functions of parameters that a file's format has, and the rule language has not."""

from collections.abc import Callable
from typing import Any

from automaton.errors import UsageError
from automaton.model.expressions import Expr, parameters_in


class Call(Expr):
    """`function` gives its value from those of `args`, which use neither state nor time."""

    __slots__ = ("function",)

    def __init__(self, name: str, function: Callable[..., Any], *args: Expr) -> None:
        super().__init__(name, *args)
        self.function = function

    def with_operands(self, args: list[Expr]) -> Expr:
        return Call(self.op, self.function, *args)

    @property
    def is_a_number(self) -> bool:
        return not parameters_in([self])

    def unwritable(self, form: str) -> UsageError:
        return UsageError(
            f"{self} cannot be written in {form}\n  Put its value in its place in the file."
        )
