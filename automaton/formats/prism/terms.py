"""Expressions as PRISM text that means there what it means here.

Each term carries its text, and also what PRISM will compute from that text. Where that differs
from our own value, the term is written in another way or refused.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from automaton.errors import LimitError, ModelError
from automaton.formats.prism import arithmetic
from automaton.formats.prism.arithmetic import SETTABLE, Typed
from automaton.model.calls import Call
from automaton.model.cancellation import keeping_digits
from automaton.model.doubles import LARGEST_INT, Proviso, Rounded
from automaton.model.expressions import (
    Constant,
    Expr,
    Measured,
    Parameter,
    Variable,
    fold,
    walk,
    where,
)
from automaton.model.location import Location
from automaton.model.operations import OPERATIONS
from automaton.model.values import Undefined, Values, as_float
from automaton.statespace.graph import StateGraph

LONGEST = 10_000_000  # characters in one expression
_CLOSE = 1e-11  # how far a rate or a reward may move by rounding
_CHUNK = 50_000  # states compared at a time
_INFIX = {
    "or": ("|", 1), "and": ("&", 2), "eq": ("=", 4), "ne": ("!=", 4), "lt": ("<", 4),
    "le": ("<=", 4), "add": ("+", 5), "sub": ("-", 5), "mul": ("*", 6), "div": ("/", 6),
}  # fmt: skip
_ATOM = 9
_HERE = Location("the export", 0)
_ALWAYS = Constant(True)


class Differs(ModelError):
    """PRISM would compute something else."""


class Term(NamedTuple):
    text: str
    meaning: Typed  # in PRISM
    level: int = _ATOM

    @property
    def kind(self) -> str:
        return self.meaning.kind

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"

    def numeric(self) -> "Term":
        return _applied("where", self, _literal(1), _literal(0)) if self.kind == "bool" else self


def _literal(value: Any) -> Term:
    if isinstance(value, bool):
        return Term(str(value).lower(), Typed(Constant(value), "bool"))
    whole = isinstance(value, int) and abs(value) <= LARGEST_INT
    value = value if whole else as_float(value)
    if not math.isfinite(value):
        return _applied("div", _literal((value > 0) - (value < 0)), _literal(0))
    meaning = Typed(Constant(value), "int" if whole else "double", abs(value))
    return Term(repr(value), meaning, 0 if repr(value).startswith("-") else _ATOM)


def _applied(op: str, *args: Term) -> Term:
    """One of PRISM's own operations."""
    meaning, a, b = arithmetic.operation(op, [x.meaning for x in args], _HERE), args[0], args[-1]
    if sum(len(arg.text) for arg in args) > LONGEST:
        raise LimitError(f"an expression would take more than {LONGEST:,} characters in PRISM")
    if op in _INFIX:
        sign, level = _INFIX[op]
        return Term(f"{a.within(level)} {sign} {b.within(level + 1)}", meaning, level)
    if op == "where":
        return Term(f"({a.within(1)} ? {args[1].within(1)} : {b.within(1)})", meaning)
    if op in ("not", "neg"):
        sign, level = ("!", 3) if op == "not" else ("-", 0)
        return Term(sign + a.within(_ATOM), meaning, level)
    return Term(f"{op}({', '.join(arg.text for arg in args)})", meaning)


def _double(term: Term) -> Term:
    return term if term.kind == "double" else _applied("mul", _literal(1.0), term)


def _ample(op: str, a: Term, b: Term) -> Term:
    """A sum, difference or product, in doubles if an int might overflow."""
    term = _applied(op, a, b)
    overflows = term.kind == "int" and term.meaning.size >= LARGEST_INT
    return _applied(op, _double(a), b) if overflows else term


def _rounded(op: str, x: Term, size: float = SETTABLE) -> Term:
    """Should the result not fit an int after all, the comparison with our own value shows it."""
    term = _applied(op, x)
    return term._replace(meaning=term.meaning._replace(size=size))


def _near_zero(x: Term, coefficients: Sequence[float], otherwise: Term) -> Term:
    """A power series with no constant term, for a function that PRISM lacks."""
    series = _literal(0.0)
    for coefficient in reversed(coefficients):
        series = _applied("mul", x, _applied("add", _literal(coefficient), series))
    small = _applied("lt", _applied("max", x, _applied("neg", x)), _literal(1e-3))
    return _applied("where", small, series, otherwise)


def _operation(node: Expr, args: Sequence[Term]) -> Term:
    op, e, one = node.op, _literal(math.e), _literal(1.0)
    if isinstance(node, Call):
        raise node.unwritable("PRISM's language")
    if isinstance(node, Proviso):  # PRISM's operation has it built in
        return args[2]
    if op in ("and", "or", "not") or (op == "where" and node.is_condition):
        return _applied(op, *args)
    if op == "where":
        return _applied(op, args[0], args[1].numeric(), args[2].numeric())
    args = [arg.numeric() for arg in args]
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub" | "mul":
            return _ample(op, a, b)
        case "floor" | "ceil":
            return _rounded(op, a, LARGEST_INT)
        case "floordiv" | "mod":  # tools differ on mod() of a negative number
            whole = a.kind == b.kind == "int"
            size = a.meaning.size if whole else LARGEST_INT
            quotient = _rounded("floor", _applied("div", a, b), size)
            return quotient if op == "floordiv" else _ample("sub", a, _ample("mul", b, quotient))
        case "pow":  # and on whole powers
            return _applied("pow", _double(a), b)
        case "exp":
            return _applied("pow", e, a)
        case "log":
            return _applied("log", a, e)
        case "expm1":
            plain = _applied("sub", _applied("pow", e, a), one)
            return _near_zero(a, [1 / math.factorial(k) for k in range(1, 6)], plain)
        case "log1p":
            plain = _applied("log", _applied("add", one, a), e)
            return _near_zero(a, [-((-1) ** k) / k for k in range(1, 6)], plain)
    if op not in (*_INFIX, "neg") and not OPERATIONS[op].prism:
        raise Differs(f"PRISM has no way to write {node}")
    return _applied(OPERATIONS[op].prism or op, *args)


class Terms:
    """Writes the expressions of one model, and checks them in every state of its `graph`.

    Infinity is written as `infinity`. `pinned` gathers the constant expressions whose own value
    had to be written out, where more than the last digits were at stake.
    """

    def __init__(
        self, names: Mapping[str, str], values: Values, graph: StateGraph | None, infinity: float
    ) -> None:
        self._names, self._values, self._graph, self._infinity = names, values, graph, infinity
        self._named: dict[Expr, Term] = {}
        self.pinned: dict[str, None] = {}

    def variable(self, variable: Variable, size: float = SETTABLE) -> None:
        self._named[variable] = Term(self._names[variable.name], Typed(variable, "int", size))

    def constant(self, parameter: Parameter) -> Term:
        """Its definition. Those that it uses must come first."""
        given = self._values.settings.get(parameter.name)
        term = self._term(parameter.args[0] if given is None else Constant(given), False)
        meaning = term.meaning._replace(size=max(term.meaning.size, SETTABLE))
        self._named[parameter] = Term(self._names[parameter.name], meaning)
        return term

    def condition(self, expression: Expr, what: str) -> str:
        return self._faithful(expression, _ALWAYS, what, 0).text

    def whole(self, expression: Expr, when: Expr, what: str) -> str:
        term = self._faithful(expression, when, what, 0).numeric()
        return term.text if term.kind == "int" else f"floor({term.text})"

    def amount(self, expression: Expr, when: Expr, what: str) -> str:
        return self._faithful(expression, when, what, _CLOSE).numeric().text

    def rate(self, expression: Expr, when: Expr, what: str) -> str:
        """As it stands if that keeps its digits, and otherwise as the generator rearranges it."""
        own = keeping_digits(expression)
        if self._graph is not None:
            plain = self._term(expression, False)
            if self._difference(own, plain, when, _CLOSE) is None:
                return plain.numeric().within(5)
        return self._faithful(own, when, what, _CLOSE).numeric().within(5)

    def _faithful(self, expression: Expr, when: Expr, what: str, tolerance: float) -> Term:
        if self._graph is None:
            return self._unchecked(expression, what, tolerance)
        for to_the_bit in (False, True):
            term = self._term(expression, to_the_bit)
            if (difference := self._difference(expression, term, when, tolerance)) is None:
                return term
        raise Differs(
            f"{what} would not mean the same in PRISM: {expression} is {difference}\n"
            "  PRISM has only doubles and 32-bit integers. Write it with small whole numbers."
        )

    def _unchecked(self, expression: Expr, what: str, tolerance: float) -> Term:
        for node in walk([expression], lambda node: not node.depends):
            divides = node.depends and node.op in ("floordiv", "mod")
            if divides and self._term(node.args[1], False).kind == "double":
                raise Differs(
                    f"{what} uses {node}, which PRISM may round otherwise, and the model is too "
                    "large to check that\n  Divide by a whole number, or raise --max-states."
                )
        return self._term(expression, not tolerance)

    def _is_safe(self, node: Expr) -> bool:
        """True of what most guards and updates are made of, which spares a pass over the states."""
        if not node.depends:
            return isinstance(self._values.exact(node), int) and abs(self._values(node)) < SETTABLE
        return node.is_condition or node.op in ("variable", "add", "sub", "min", "max")

    def _difference(self, own: Expr, term: Term, when: Expr, tolerance: float) -> str | None:
        """Both values in the first state in which they differ."""
        graph, theirs = self._graph, term.meaning.expression
        assert graph is not None
        if all(map(self._is_safe, walk([own], lambda node: not node.depends))):
            return None
        tape = graph.program.tape([where(when, own, 0), where(when, theirs, 0)])
        for first in range(0, graph.size, _CHUNK):
            part = graph.vectors[first : first + _CHUNK]
            a, b = (np.broadcast_to(x, len(part)) for x in tape.run(part.reader()))
            with np.errstate(invalid="ignore"):
                close = np.isfinite(a) & (abs(a - b) <= tolerance * abs(a))
            wrong = np.flatnonzero(~((a == b) | close | np.isnan(a)))
            if len(wrong):
                i, shown = int(wrong[0]), f"{b[wrong[0]]:.17g}".replace("nan", "an error")
                return f"{a[i]:.17g} here and {shown} there, in state {graph.describe(first + i)}"
        return None

    def _term(self, expression: Expr, to_the_bit: bool) -> Term:
        """Constant parts agree with ours to rounding, or else `to_the_bit`."""

        def leaf(node: Expr) -> Term | None:
            if isinstance(node, Call) and node.is_a_number:
                return _literal(self._values(node))
            if not isinstance(node, Constant):
                return self._named.get(node)
            value = self._values(node) if isinstance(node, Measured) else node.value
            infinite = value in (math.inf, -math.inf)
            return _literal(math.copysign(self._infinity, value) if infinite else value)

        def combine(node: Expr, args: list[Term]) -> Term:
            if not node.depends:
                return self._pinned(node, _operation(node, args), _CLOSE / 10)
            if to_the_bit:
                pairs = zip(node.args, args, strict=True)
                args = [term if x.depends else self._pinned(x, term, 0) for x, term in pairs]
            return _operation(node, args)

        return fold(expression, leaf, combine)

    def _pinned(self, node: Expr, term: Term, tolerance: float) -> Term:
        """Our own value for as long as the constants keep theirs, if PRISM's would differ."""
        own, theirs = self._values.exact(node), self._values(term.meaning.expression)
        value = as_float(own)
        if isinstance(own, Undefined) or theirs == value:
            return term
        if math.isinf(value) and theirs == math.copysign(self._infinity, value):
            return term
        if term.kind == "double" and abs(value - theirs) <= tolerance * abs(value) < math.inf:
            return term
        if term.kind != "double" or not tolerance or not math.isclose(value, theirs, rel_tol=1e-9):
            self.pinned[str(node)] = None
        is_int = term.kind == "int" and value.is_integer()
        result = _literal(bool(own) if term.kind == "bool" else int(value) if is_int else value)
        read = walk([node], lambda part: isinstance(part, Parameter))
        unchanged = None
        for name in (self._named[part] for part in read if isinstance(part, Parameter)):
            now = self._values.exact(name.meaning.expression)
            same = _applied("eq", name, _literal(bool(now) if name.kind == "bool" else now))
            unchanged = same if unchanged is None else _applied("and", unchanged, same)
        return result if unchanged is None else _applied("where", unchanged, result, term)


def substituted(expression: Expr, assignments: Mapping[Variable, Expr]) -> Expr:
    """What read the state is still computed in doubles, even if it has become constant."""

    def leaf(node: Expr) -> Expr | None:
        if isinstance(node, Variable):
            return assignments.get(node, node)
        return None if node.depends else node

    def combine(node: Expr, args: list[Expr]) -> Expr:
        return (type(node) if isinstance(node, Rounded) else Rounded)(node.op, *args)

    return fold(expression, leaf, combine)
