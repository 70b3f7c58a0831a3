"""Expressions that print shorter than they are. To all else they are ordinary ones."""

from collections.abc import Iterable, Mapping
from numbers import Real

from automaton.model.doubles import NoValue
from automaton.model.expressions import Constant, Expr, Operand, as_expr, check_name, where
from automaton.model.location import here


class Labelled(Expr):
    """The same operation as `meaning`, printed as its `label`."""

    __slots__ = ("label", "meaning")

    def __init__(self, label: str, meaning: Expr) -> None:
        own = meaning
        if type(meaning) is not Expr:  # such a node is more than its operation
            own = meaning & True if meaning.is_condition else meaning * 1
        super().__init__(own.op, *own.args)
        self.label, self.meaning = label, meaning

    def with_operands(self, args: list[Expr]) -> Expr:
        return Expr(self.op, *args)


class Named(Labelled):
    __slots__ = ()


def named(name: str, expression: Operand) -> Expr:
    """The expression under a name, which the rule tree and messages show in its place."""
    return Named(check_name(name, "named()"), as_expr(expression, f'"{name}"'))


def lookup(
    key: Operand,
    table: Iterable[Operand] | Mapping[float, Operand],
    default: Operand | None = None,
) -> Expr:
    """`table[key]`, for a list or a dictionary. With no `default`, any other key is an error."""
    index = as_expr(key, "the key of lookup()")
    if isinstance(table, str) or not isinstance(table, Iterable):
        raise here().error(f"lookup() needs a list or a dictionary, not {table!r:.60}")
    given = table.items() if isinstance(table, Mapping) else enumerate(table)
    rows = {at: as_expr(value, f"entry {at} of lookup()") for at, value in given}
    if not rows or not all(isinstance(at, Real) for at in rows):
        raise here().error("lookup() needs at least one entry, and numbers as its keys")
    other = None if default is None else as_expr(default, "default= of lookup()")
    found = NoValue(f"has no entry in its table for that {index}") if other is None else other
    for at, value in reversed(rows.items()):
        found = where(index == Constant(at), value, found)
    if other is None and all(value.is_condition for value in rows.values()):
        found = found == 1
    is_keyed = isinstance(table, Mapping)
    cells = [f"{at}: " * is_keyed + str(value) for at, value in list(rows.items())[:9]]
    inner = ", ".join([*cells[:8], *["…"] * (len(rows) > 8)])
    shown = f"{{{inner}}}" if is_keyed else f"[{inner}]"
    return Labelled(f"lookup({index}, {shown}{f', {other}' * (other is not None)})", found)
