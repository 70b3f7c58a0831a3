"""The values of expressions, once the parameters have theirs.

Arithmetic on parameters is exact: a number of up to 15 digits means that decimal, not the
nearest double. So 1 - 0.999999999999 is 1e-12 to the last digit, and 1 - 0.7 - 0.3 is 0.
"""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from automaton.errors import UsageError
from automaton.model import doubles
from automaton.model.calls import Call
from automaton.model.expressions import Constant, Expr, Measured, Parameter, walk
from automaton.model.operations import OPERATIONS
from automaton.model.units import parse_number

_LONGEST_FRACTION = 4096  # bits; past this a fraction is rounded to a double


@dataclass(frozen=True)
class Undefined:
    """The result of an operation that has none. It matters only if something reads it."""

    reason: str


def exact(value: Any) -> Any:
    if not isinstance(value, float) or not math.isfinite(value):
        return value
    digits = f"{value:.15g}"
    return Fraction(Decimal(digits) if float(digits) == value else value)


def _in_doubles(node: Expr, args: list[Any]) -> Any:
    operation: Any = doubles.OPERATIONS.get(node.op) or OPERATIONS[node.op].exact
    value = operation(*map(as_float, args))
    if not isinstance(node, doubles.Whole):
        return value
    if not -doubles.LARGEST_INT - 1 <= value <= doubles.LARGEST_INT:
        return Undefined(f"overflows the 32-bit integers in {node}")
    return value if value % 1 else int(value)


def apply(node: Expr, args: list[Any]) -> Any:
    """The value of one operation, from those of its operands."""
    if node.op == "parameter":
        return args[0]
    if node.op == "where":
        return args[0] if isinstance(args[0], Undefined) else args[1 if args[0] else 2]
    undefined = [arg for arg in args if isinstance(arg, Undefined)]
    if undefined:
        if node.op in ("and", "or"):  # one side may decide alone
            decisive = node.op == "or"
            if any(not isinstance(arg, Undefined) and bool(arg) == decisive for arg in args):
                return decisive
        return undefined[0]
    try:
        if isinstance(node, doubles.Rounded):
            value = _in_doubles(node, args)
        else:
            value = (node.function if isinstance(node, Call) else OPERATIONS[node.op].exact)(*args)
    except ZeroDivisionError:
        return Undefined(f"divides by zero in {node}")
    except OverflowError:
        return math.inf if node.op in ("exp", "pow") else Undefined(f"overflows in {node}")
    except ValueError:
        value = math.nan
    if value != value:
        shown = ", ".join(f"{as_float(arg):g}" for arg in args)
        return Undefined(f"is not a number: {node} has no value for {shown}")
    if isinstance(value, Fraction | int) and (
        max(value.numerator.bit_length(), value.denominator.bit_length()) > _LONGEST_FRACTION
    ):
        return as_float(value)
    return value


def as_float(value: Any) -> float:
    if isinstance(value, Undefined):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


class Values:
    """Evaluates expressions under given settings of the parameters."""

    def __init__(self, settings: Mapping[str, Any] | None = None, time_unit: str = "h") -> None:
        self.settings, self.time_unit = dict(settings or {}), time_unit
        self._known: dict[Expr, Any] = {}

    def __call__(self, expression: Expr) -> float:
        """The value of an expression of parameters, or NaN if it has none."""
        return as_float(self.exact(expression))

    def exact(self, expression: Expr, state: Mapping[Expr, float] | None = None) -> Any:
        """The value as a fraction where possible, or `Undefined` with the reason."""
        if expression in self._known:
            return self._known[expression]
        return self.along(walk([expression], self._known.__contains__), state)[expression]

    def along(
        self, nodes: Iterable[Expr], state: Mapping[Expr, float] | None = None
    ) -> dict[Expr, Any]:
        """The values of `nodes`, which come operands first."""
        found: dict[Expr, Any] = {}
        for node in nodes:
            if node in self._known:
                value = self._known[node]
            elif isinstance(node, doubles.NoValue):
                value = Undefined(node.reason)
            elif isinstance(node, Measured):
                value = exact(parse_number(node.label, self.time_unit, "a number"))
            elif isinstance(node, Constant):
                is_number = node.value == node.value
                value = exact(node.value) if is_number else Undefined("is not a number (NaN)")
            elif node.setting in self.settings:
                value = exact(self.settings[node.setting])
            elif not node.args:
                value = float((state or {})[node])
            else:
                value = apply(node, [found[arg] for arg in node.args])
                if node.depends and not isinstance(value, Undefined):
                    value = as_float(value)  # as the generator computes it
            found[node] = value
            if not node.depends:
                self._known[node] = value
        return found

    def plain(self, parameter: Parameter) -> float | int | bool:
        """A parameter's value as a user would write it."""
        value = self.exact(parameter)
        return value if isinstance(value, int) else as_float(value)


def checked_setting(parameter: Parameter, value: Any) -> Any:
    """`value` as a plain number that suits the parameter."""
    if type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or value != value:
        raise UsageError(f"{parameter.name} must be a number, not {value!r}")
    if parameter.is_condition:
        if value not in (0, 1):
            raise UsageError(f"{parameter.name} must be true or false, not {value!r}")
        return bool(value)
    if parameter.kind is int:
        if not math.isfinite(value) or value != math.floor(value):
            raise UsageError(f"{parameter.name} must be a whole number, not {value!r}")
        return math.floor(value)
    return value
