"""Expressions over parameters, state variables and time.

Python's operators build a graph of `Expr` nodes and compute nothing. Every pass over that
graph goes through `walk` or `fold`, which use no recursion, so depth has no limit.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from typing import Any, NoReturn, TypeAlias, TypeVar

from automaton.errors import UsageError
from automaton.model.location import here
from automaton.model.operations import OPERATIONS
from automaton.model.printing import to_text
from automaton.model.traversal import post_order
from automaton.model.units import kind_of_unit, parse_number

T = TypeVar("T")

COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
_LOGICAL = frozenset(op for op, operation in OPERATIONS.items() if operation.is_logical)


def _binary(op: str, swap: bool = False) -> Callable[[Expr, Operand], Expr]:
    def method(self: Expr, other: Operand) -> Expr:
        return Expr(op, as_expr(other), self) if swap else Expr(op, self, as_expr(other))

    return method


def _logical(op: str, sign: str) -> Callable[[Expr, Operand], Expr]:
    def method(self: Expr, other: Operand) -> Expr:
        operand = as_expr(other)
        for side in (self, operand):
            if not side.is_condition:
                raise here().error(
                    f"{sign} joins conditions, but {side} is a number\n"
                    f"  {sign} binds tighter than a comparison, so put each comparison in "
                    f"parentheses: (a > 0) {sign} (b > 0)."
                )
        return Expr(op, self, operand)

    return method


class Expr:
    """A formula. `op` names its operation and `args` are the operands."""

    __slots__ = ("args", "depends", "is_condition", "op")
    __array_ufunc__ = None  # makes numpy scalars defer to our operators

    # Bits of `depends`.
    STATE = 1
    TIME = 2
    label = ""  # what is printed in its place
    setting = ""  # the name under which it can be given another value

    def __init__(self, op: str, *args: Expr) -> None:
        self.op = op
        self.args = args
        self.is_condition: bool = op in _LOGICAL or (
            op == "where" and args[1].is_condition and args[2].is_condition
        )
        self.depends = 0
        for arg in args:
            self.depends |= arg.depends

    def with_operands(self, args: list[Expr]) -> Expr:
        return type(self)(self.op, *args)

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __floordiv__, __rfloordiv__ = _binary("floordiv"), _binary("floordiv", swap=True)
    __mod__, __rmod__ = _binary("mod"), _binary("mod", swap=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)
    __and__ = __rand__ = _logical("and", "&")
    __or__ = __ror__ = _logical("or", "|")

    def __eq__(self, other: Operand) -> Expr:  # type: ignore[override]
        return Expr("eq", self, as_expr(other))

    def __ne__(self, other: Operand) -> Expr:  # type: ignore[override]
        return Expr("ne", self, as_expr(other))

    __hash__ = object.__hash__

    def __invert__(self) -> Expr:
        if not self.is_condition:
            raise here().error(
                f"~ negates a condition, but {self} is a number\n"
                "  Put the comparison in parentheses: ~(a > 0)."
            )
        return Expr("not", self)

    def __neg__(self) -> Expr:
        return Expr("neg", self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        return maximum(self, -self)

    def __xor__(self, other: object) -> NoReturn:
        raise here().error(
            '^ is not part of the rule language\n  Write a ** b for a power, a != b for "either".'
        )

    __rxor__ = __xor__

    def __bool__(self) -> NoReturn:
        location = here()
        raise location.error(
            f"{self} is a formula, so Python cannot tell whether it is true\n"
            f"  {_advice_on_truth(location.text())}"
        )

    def __float__(self) -> NoReturn:
        raise here().error(
            f"{self} is a formula, so the math module and float() cannot use it\n"
            "  Import exp, log, floor or ceil from automaton, and write x ** 0.5 for a root."
        )

    def __index__(self) -> NoReturn:
        raise here().error(
            f"{self} is a formula, so range(), int() and indexing cannot use it\n"
            "  A number that shapes the model is an argument: def build(n: int = 3). "
            "To pick by state, use where() or lookup()."
        )

    def __round__(self, digits: int | None = None) -> NoReturn:
        raise here().error(f"round() cannot use the formula {self}\n  Write floor(x + 0.5).")

    def __repr__(self) -> str:
        return to_text(self)


def _advice_on_truth(line: str) -> str:
    code = re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)
    habits = {
        r"\b(min|max|sorted)\(": "Use minimum() and maximum() in place of min() and max().",
        r"\b(all|any)\(": "Use all_of() and any_of() in place of all() and any().",
        r"\b(and|or)\b": 'Write (a > 0) & (b > 0) for "and", and (a > 0) | (b > 0) for "or".',
        r"\bnot\b": 'Write ~(a > 0) for "not".',
        r"\b(if|while|elif)\b": 'In place of "if", use when= or where(condition, a, b).',
        r"\bin\b": 'In place of "in", write any_of(a == value for value in values).',
    }
    found = [advice for pattern, advice in habits.items() if re.search(pattern, code)]
    return "\n  ".join(found[:2]) or (
        "Write 0 < a < 3 as (0 < a) & (a < 3). Use & | ~ for and, or, not, and where() for if."
    )


Operand: TypeAlias = Expr | float | str


class Constant(Expr):
    __slots__ = ("value",)

    def __init__(self, value: Any) -> None:
        super().__init__("constant")
        self.value = value
        self.is_condition = isinstance(value, bool)


class Measured(Constant):
    """A number with a unit, such as "8h". `value` counts in hours; `Values` knows the model's."""

    __slots__ = ("label",)

    def __init__(self, text: str, what: str) -> None:
        super().__init__(_parsed(text, what))
        self.label = text.strip()


def _parsed(text: str, what: str) -> float:
    try:
        return parse_number(text, "h", what)
    except UsageError as error:
        raise here().error(str(error)) from None


def check_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise here().error(f"{what} needs a name in quotes as its first argument, not {name!r}")
    return name


def unused(name: str, taken: set[str]) -> str:
    """That name or one like it, which is taken from now on."""
    while name in taken:
        name += "_"
    taken.add(name)
    return name


_declared: ContextVar[list[Parameter] | None] = ContextVar("declared", default=None)


@contextmanager
def collecting_parameters() -> Iterator[list[Parameter]]:
    """Gather every parameter declared meanwhile, so that unused ones can be pointed out."""
    found: list[Parameter] = []
    token = _declared.set(found)
    try:
        yield found
    finally:
        _declared.reset(token)


class Parameter(Expr):
    """A formal parameter. Its value is a number, or an expression of other parameters.

    `uncertainty` is a law that says how well it is known. Only the study of that name reads it.
    """

    __slots__ = ("doc", "location", "name", "setting", "uncertainty")
    is_open = False  # whether it has no value until one is set
    kind: type = float
    file_unit = unit_kind = ""  # a unit that a reader has converted, and "rate" or "time"

    def __init__(
        self, name: str, value: Operand, doc: str = "", *, uncertainty: Any = None
    ) -> None:
        self.name = self.setting = check_name(name, "a Parameter")
        self.uncertainty = uncertainty
        super().__init__("parameter", fixed(value, f'the value of the parameter "{name}"'))
        self.is_condition = self.args[0].is_condition
        self.doc = str(doc)
        self.location = here()
        declared = _declared.get()
        if declared is not None:
            declared.append(self)

    @property
    def value(self) -> Any:
        """The declared value: a number, its text with a unit, or the expression that derives it."""
        definition = self.args[0]
        if isinstance(definition, Constant):
            return definition.label or definition.value
        return definition


class OpenParameter(Parameter):
    """A parameter that a file leaves without a value. `doc` may say how to give it one."""

    is_open = True

    def __init__(self, name: str, doc: str = "", kind: type = float) -> None:
        super().__init__(name, float("nan"), doc)
        self.kind, self.is_condition = kind, kind is bool


class Variable(Expr):
    """An integer component of the state vector. Leaving [low, high] is an error."""

    __slots__ = ("doc", "high", "location", "low", "name", "start")

    def __init__(
        self,
        name: str,
        start: Operand,
        doc: str = "",
        *,
        low: Operand | None = 0,
        high: Operand | None = None,
    ) -> None:
        super().__init__("variable")
        self.name = check_name(name, "a Variable")
        self.depends = Expr.STATE
        self.start = fixed(start, f'the start of "{name}"')
        self.low = None if low is None else fixed(low, f'low= of "{name}"')
        self.high = None if high is None else fixed(high, f'high= of "{name}"')
        self.doc = str(doc)
        self.location = here()


class Mark(Variable):
    """One that a method keeps for itself, and that messages leave out."""

    __slots__ = ()


class _Time(Expr):
    __slots__ = ()

    def __init__(self) -> None:
        super().__init__("time")
        self.depends = Expr.TIME

    def __reduce__(self) -> str:
        return "TIME"


TIME: Expr = _Time()
"""The time since the start. It may appear in a rate."""


def as_expr(value: object, what: str = "an operand") -> Expr:
    if isinstance(value, Expr):
        return value
    if type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0:
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, numbers.Real):
        return Constant(value)
    if isinstance(value, str) and kind_of_unit(value):
        return Measured(value, what)
    if isinstance(value, str) and value.rstrip().endswith("%"):
        return Constant(_parsed(value, what))
    advice = ""
    if isinstance(value, str):  # 2 * "8" would be 88
        advice = '\n  Quotes are for a number with a unit, such as "8h", "50fit" or "99%".'
    elif isinstance(value, tuple) and len(value) == 2:
        advice = "\n  A decimal comma makes a pair: write 0.5, not 0,5."
    elif isinstance(value, list):
        advice = "\n  A number that shapes the model is an argument: def build(n: int = 3)."
    elif callable(value):
        advice = "\n  Write the formula itself, with no lambda."
    raise here().error(f"{what} must be a number or an expression, not {value!r:.60}{advice}")


def as_condition(value: object, what: str) -> Expr:
    condition = as_expr(value, what)
    if not condition.is_condition:
        raise here().error(
            f"{what} must be a condition, but {condition} is a number\n"
            "  Compare it with something, as in x > 0."
        )
    return condition


def fixed(value: object, what: str) -> Expr:
    """An expression that may use parameters alone."""
    expression = as_expr(value, what)
    if expression.depends:
        raise here().error(f"{what} may use parameters only, not state variables or TIME")
    return expression


def _operands(values: tuple[Any, ...]) -> list[Any]:
    if len(values) == 1 and isinstance(values[0], Iterable) and not isinstance(values[0], str):
        return list(values[0])
    return list(values)


def _extreme(op: str, values: tuple[Any, ...]) -> Expr:
    operands = [as_expr(value) for value in _operands(values)]
    if not operands:
        raise here().error(f"{op}imum() needs at least one value")
    return reduce(lambda a, b: Expr(op, a, b), operands)


def _joined(op: str, name: str, values: tuple[Any, ...]) -> Expr:
    operands = [as_condition(value, f"each argument of {name}()") for value in _operands(values)]
    return reduce(lambda a, b: Expr(op, a, b), operands) if operands else Constant(op == "and")


def minimum(*values: Operand | Iterable[Operand]) -> Expr:
    """The least of several values, or of one iterable."""
    return _extreme("min", values)


def maximum(*values: Operand | Iterable[Operand]) -> Expr:
    """The greatest of several values, or of one iterable."""
    return _extreme("max", values)


def all_of(*conditions: Operand | Iterable[Operand]) -> Expr:
    """Holds where every condition holds."""
    return _joined("and", "all_of", conditions)


def any_of(*conditions: Operand | Iterable[Operand]) -> Expr:
    """Holds where at least one condition holds."""
    return _joined("or", "any_of", conditions)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`then` where the condition holds, and `otherwise` elsewhere. Only that side counts."""
    test = as_condition(condition, "the first argument of where()")
    return Expr("where", test, as_expr(then), as_expr(otherwise))


def exp(x: Operand) -> Expr:
    """The exponential function."""
    return Expr("exp", as_expr(x))


def log(x: Operand) -> Expr:
    """The natural logarithm."""
    return Expr("log", as_expr(x))


def floor(x: Operand) -> Expr:
    """The greatest whole number not above x."""
    return Expr("floor", as_expr(x))


def ceil(x: Operand) -> Expr:
    """The least whole number not below x."""
    return Expr("ceil", as_expr(x))


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, operands first. The walk does not go below a node that `stop` names."""
    return post_order(roots, lambda node: node.args, stop)


def fold(root: Expr, leaf: Callable[[Expr], T | None], combine: Callable[[Expr, list[T]], T]) -> T:
    """Translate bottom-up: `leaf` gives a node's result outright, or None to `combine` it."""
    results: dict[Expr, T] = {}

    def is_leaf(node: Expr) -> bool:
        result = leaf(node)
        if result is not None:
            results[node] = result
        return result is not None

    for node in walk([root], is_leaf):
        if node not in results:
            results[node] = combine(node, [results[arg] for arg in node.args])
    return results[root]


def parameters_in(roots: Iterable[Expr]) -> list[Parameter]:
    return [node for node in walk(roots) if isinstance(node, Parameter)]
