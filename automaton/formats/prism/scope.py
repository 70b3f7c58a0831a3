"""The names that a PRISM file declares, and its expressions in terms of the rule language."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from automaton.errors import suggest
from automaton.model import expressions as ex
from automaton.model.expressions import Constant, Expr, OpenParameter, Parameter
from automaton.model.location import Location, reading

Renaming = Mapping[str, str]


class Typed(NamedTuple):
    expression: Expr
    kind: str  # bool, int or double


_LOGIC: dict[str, Callable[..., Expr]] = {
    "and": operator.and_, "or": operator.or_, "not": operator.invert,
    "implies": lambda a, b: ~a | b, "iff": operator.eq,
}  # fmt: skip
# For each: its meaning, its number of arguments (0 for two or more), and its type if that is fixed.
_ARITHMETIC: dict[str, tuple[Callable[..., Expr], int, str]] = {
    "add": (operator.add, 2, ""),
    "sub": (operator.sub, 2, ""),
    "mul": (operator.mul, 2, ""),
    "div": (operator.truediv, 2, "double"),
    "neg": (operator.neg, 1, ""),
    "pow": (operator.pow, 2, ""),
    "lt": (operator.lt, 2, "bool"),
    "le": (operator.le, 2, "bool"),
    "gt": (operator.gt, 2, "bool"),
    "ge": (operator.ge, 2, "bool"),
    "min": (ex.minimum, 0, ""),
    "max": (ex.maximum, 0, ""),
    "mod": (operator.mod, 2, ""),
    "floor": (ex.floor, 1, "int"),
    "ceil": (ex.ceil, 1, "int"),
    "round": (lambda x: ex.floor(x + 0.5), 1, "int"),
    "log": (lambda x, base: ex.log(x) / ex.log(base), 2, "double"),
}
_PYTHON_TYPES = {"int": int, "double": float, "bool": bool}


class Scope:
    """Constants and formulas are read when first used, so they may be declared in any order."""

    def __init__(self, original_names: Mapping[str, str]) -> None:
        self.original_names = original_names
        self.known: dict[str, Typed] = {}  # variables, and the constants read so far
        self.labels: dict[str, Expr] = {}
        self._declared: dict[str, Location] = {}
        self._pending: dict[str, tuple[Any, str]] = {}
        self._formulas: dict[tuple[str, tuple[tuple[str, str], ...]], Typed] = {}
        self._open: list[str] = []

    def claim(self, name: str, where: Location) -> None:
        if name in self._declared:
            raise where.error(f'"{name}" is declared again; the first is at {self._declared[name]}')
        self._declared[name] = where

    def declare(self, tree: Any, file: str) -> None:
        """A constant or a formula."""
        self.claim(name := str(tree.children[-2]), Location(file, tree.meta.line))
        self._pending[name] = tree, file

    def constants(self) -> list[Parameter]:
        names = [name for name, (tree, _) in self._pending.items() if tree.data != "formula"]
        found = [self._name(name, {}, self._declared[name]).expression for name in names]
        return [parameter for parameter in found if isinstance(parameter, Parameter)]

    def check_formulas(self) -> None:
        for name in self._pending:
            self._name(name, {}, self._declared[name])

    def read(self, tree: Any, wanted: str, file: str, renaming: Renaming | None = None) -> Expr:
        """`wanted` is a type; an int will do for a double."""
        found = self.typed(tree, file, renaming or {})
        if found.kind != wanted and (found.kind, wanted) != ("int", "double"):
            raise place(tree, file).error(
                f"{found.expression} is of the type {found.kind}, but {wanted} is needed"
            )
        return found.expression

    def typed(self, tree: Any, file: str, renaming: Renaming) -> Typed:
        done: dict[int, Typed] = {}
        for node in tree.iter_subtrees():
            args = [done[id(child)] for child in node.children if not isinstance(child, str)]
            done[id(node)] = self._node(node, args, renaming, place(node, file))
        return done[id(tree)]

    def _node(self, node: Any, args: list[Typed], renaming: Renaming, where: Location) -> Typed:
        op = str(node.data)
        if op == "number":
            text = str(node.children[0])
            return (
                Typed(Constant(int(text)), "int")
                if text.isdigit()
                else Typed(Constant(float(text)), "double")
            )
        if op in ("true", "false"):
            return Typed(Constant(op == "true"), "bool")
        if op == "name":
            return self._name(str(node.children[0]), renaming, where)
        if op == "quoted":
            name = node.children[0][1:-1]
            if name not in self.labels:
                raise where.error(f'there is no label "{name}". {suggest(name, self.labels)}')
            return Typed(self.labels[name], "bool")
        if op == "call":
            op = re.findall(r"\w+", node.children[0])[-1]
        return _operation(op, args, where)

    def _name(self, name: str, renaming: Renaming, where: Location) -> Typed:
        # A formula is expanded before a module is renamed, so the names inside it are renamed.
        is_formula = name in self._pending and self._pending[name][0].data == "formula"
        if not is_formula and name in renaming:
            return self._name(renaming[name], {}, where)
        key = name, tuple(renaming.items()) if is_formula else ()
        if name in self.known or key in self._formulas:
            return self.known.get(name) or self._formulas[key]
        if name not in self._pending:
            if name in self.labels:
                return Typed(self.labels[name], "bool")
            if name in self._declared:
                raise where.error(f'the variable "{name}" cannot be used here')
            raise where.error(f'"{name}" is not declared. {suggest(name, self._declared)}')
        if name in self._open:
            raise where.error(f'"{name}" is defined in terms of itself')
        tree, file = self._pending[name]
        self._open.append(name)
        try:
            if is_formula:
                return self._formulas.setdefault(key, self.typed(tree.children[-1], file, renaming))
            return self.known.setdefault(name, self._constant(name, tree, file))
        finally:
            self._open.pop()

    def _constant(self, name: str, tree: Any, file: str) -> Typed:
        kind = "double" if tree.data == "rate_constant" else str(tree.children[0] or "int")
        value = None if tree.children[-1] is None else self.read(tree.children[-1], kind, file)
        shown = self.original_names.get(name, name)
        with reading(self._declared[name]):
            if value is None:
                return Typed(OpenParameter(shown, kind=_PYTHON_TYPES[kind]), kind)
            if kind == "double" and isinstance(value, Constant):
                value = Constant(float(value.value))
            return Typed(Parameter(shown, value), kind)


def place(tree: Any, file: str) -> Location:
    return Location(file, 0 if file.startswith("the ") else getattr(tree.meta, "line", 0))


def _operation(op: str, args: list[Typed], where: Location) -> Typed:
    operands, kinds = [arg.expression for arg in args], [arg.kind for arg in args]
    numeric = "double" if "double" in kinds else "int"

    def require(sound: bool, needs: str) -> None:
        if not sound:
            shown = " and ".join(f"{arg.expression} ({arg.kind})" for arg in args)
            raise where.error(f'"{op}" needs {needs}, not {shown}')

    if op in _LOGIC:
        require(set(kinds) == {"bool"}, "Booleans")
        return Typed(_LOGIC[op](*operands), "bool")
    if op in ("eq", "ne"):
        require((kinds[0] == "bool") == (kinds[1] == "bool"), "two numbers or two Booleans")
        return Typed(getattr(operator, op)(*operands), "bool")
    if op == "where":
        require(
            kinds[0] == "bool" and (kinds[1] == "bool") == (kinds[2] == "bool"),
            "a condition and two values of one type",
        )
        return Typed(ex.where(*operands), "bool" if kinds[1] == "bool" else numeric)
    function, count, kind = _ARITHMETIC[op]
    require(
        "bool" not in kinds and (len(args) == count if count else len(args) > 1),
        f"{count or 'two or more'} numbers",
    )
    return Typed(function(*operands), kind or numeric)
