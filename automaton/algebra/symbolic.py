"""Transitions with their rates in the parameters' own symbols."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from automaton.errors import LimitError
from automaton.model.calls import Call
from automaton.model.doubles import Exceptional
from automaton.model.expressions import Constant, Expr, Parameter, Variable, fold, parameters_in
from automaton.model.operations import OPERATIONS, function_of
from automaton.model.rules import Rule
from automaton.model.values import Undefined, Values
from automaton.statespace.graph import StateGraph, StateName
from automaton.statespace.interpreter import Stepper
from automaton.statespace.program import State, rate_of

MOST_INSTANT_STATES = 2000

_OPERATIONS: dict[str, Callable[..., Any]] = {
    op: function_of(x.sympy, dict(vars(sympy))) if "{" in x.sympy else getattr(sympy, x.sympy)
    for op, x in OPERATIONS.items()
}


class Translator:
    """Turns expressions into sympy's. A parameter in `pinned` becomes its value."""

    def __init__(self, values: Values, names: Iterable[str], exact: bool = False) -> None:
        self.values, self._exact = values, exact
        self.pinned: set[Parameter] = set()
        self.assumed: set[Parameter] = set()  # still symbols, but a condition read their values
        taken, name = set(names), "t"
        while name in taken:
            name += "′"
        self.time = sympy.Symbol(name)

    def number(self, value: Any) -> Any:
        if isinstance(value, Undefined):
            return sympy.nan
        if value in (float("inf"), -float("inf")):
            return sympy.sympify(value)
        value = Fraction(value)
        simple = value.denominator <= 12 and value.denominator != 10 and abs(value) < 1e15
        return sympy.Rational(value) if self._exact or simple else sympy.Float(float(value), 15)

    def __call__(self, expression: Expr, state: Mapping[Expr, float] | None = None) -> Any:
        def leaf(node: Expr) -> Any:
            if node.op == "time":
                return self.time
            decided = node.is_condition and not node.depends & Expr.TIME
            if decided and not isinstance(node, Exceptional):
                self.assumed.update(parameters_in([node]))
            is_number = isinstance(node, Call) and node.is_a_number
            if decided or is_number or isinstance(node, Constant | Variable) or node in self.pinned:
                return self.number(self.values.exact(node, state))
            return sympy.Symbol(node.name) if isinstance(node, Parameter) else None

        return _as_number(fold(expression, leaf, _combine))


def _as_number(value: Any) -> Any:
    is_test = isinstance(value, sympy.logic.boolalg.Boolean) and not value.is_Symbol
    return sympy.Piecewise((1, value), (0, True)) if is_test else value


def _as_test(value: Any) -> Any:
    return sympy.true if value == 1 else sympy.false if value.is_Number else value


def _combine(node: Expr, args: list[Any]) -> Any:
    if isinstance(node, Call):
        raise node.unwritable("a formula")
    if node.op == "where":
        test = _as_test(args[0])
        if test in (sympy.true, sympy.false):
            return args[1 if test else 2]
        if node.is_condition:
            return sympy.ITE(test, _as_test(args[1]), _as_test(args[2]))
        return sympy.Piecewise((_as_number(args[1]), test), (_as_number(args[2]), True))
    logical = node.op in ("and", "or", "not")
    operands = map(_as_test if logical else _as_number, args)
    try:
        return _OPERATIONS[node.op](*operands)
    except (ValueError, TypeError, ZeroDivisionError):  # on a side that where() will not pick
        return sympy.nan


@dataclass(frozen=True)
class Arc:
    """`weight` is a rate, or a probability if the rule is scheduled. `value` is its number."""

    source: int
    target: StateName
    rule: Rule
    weight: Any
    value: float


Outcomes = dict[StateName, Any]


class SymbolicGraph:
    """Fires the rules again, with symbols, in the few states that a picture or formula needs."""

    def __init__(self, graph: StateGraph, exact: bool = False) -> None:
        self.graph, self._program = graph, graph.program
        self._stepper = Stepper(graph.program)
        self.translate = Translator(graph.program.values, graph.model.parameters, exact)
        self._settled: dict[State, Outcomes] = {}
        # The graph belongs to one value of each parameter that shapes it, and of each that
        # switches a branch off. To keep those as symbols would claim more than is true.
        shaping = parameters_in(graph.model.shaping_expressions())
        values = graph.program.values
        self.translate.assumed.update(shaping)
        self.translate.pinned.update(p for p in shaping if isinstance(values.exact(p), int))
        for rule in graph.model.rules:
            for expression in (rule.pace, *(branch.probability for branch in rule.branches)):
                if not expression.depends and values(expression) == 0:
                    self.translate.pinned.update(parameters_in([expression]))

    def assumptions(self) -> dict[str, float]:
        """The parameters whose values this graph was made for."""
        fixed, values = self.translate.pinned | self.translate.assumed, self._program.values
        return {n: values.plain(p) for n, p in self.graph.model.parameters.items() if p in fixed}

    def arcs(self, state: int) -> list[Arc]:
        vector = tuple(map(float, self.graph.vectors.vector(state)))
        found: dict[tuple[Rule, StateName], Any] = defaultdict(int)
        for rule, weight, after in self._fired(vector):
            for target, share in self._settle(after).items():
                found[rule, target] += weight * share
        return [Arc(state, to, rule, w, self._value(w)) for (rule, to), w in found.items()]

    def start(self) -> Outcomes:
        return self._settle(self._program.start)

    def substituted(self, weight: Any) -> Any:
        """The expression with each parameter's exact value put in."""
        parameters, values = self.graph.model.parameters, self._program.values
        given = {
            s: values.exact(parameters[s.name]) for s in weight.free_symbols - {self.translate.time}
        }
        return weight.xreplace(
            {s: sympy.oo if v == math.inf else sympy.Rational(v) for s, v in given.items()}
        )

    def _value(self, weight: Any) -> float:
        return math.nan if weight.has(self.translate.time) else float(self.substituted(weight))

    def _fired(self, vector: State) -> list[tuple[Rule, Any, State]]:
        state: dict[Expr, float] = dict(zip(self.graph.model.state, vector, strict=True))
        successors = list(self._stepper.successors(vector))
        fired = []
        for via, _, after in successors:
            rule, branch = self._program.semantics.outcomes[via]
            weight = self.translate(branch.probability, state)
            if not self._stepper.instant and rule.timing not in ("every", "after"):
                weight = self.translate(rate_of(rule), state) * weight
            fired.append((rule, weight, after))
        return fired

    def _lasting(self, vector: State) -> StateName | None:
        """The state's name, or None if it is instant."""
        if cause := self._stepper.fate(vector):
            return self._program.semantics.causes[cause - 1]
        return None if self._stepper.is_instant(vector) else tuple(map(int, vector))

    def _settle(self, first: State) -> Outcomes:
        if (name := self._lasting(first)) is not None:
            return {name: sympy.S.One}
        rows: dict[State, dict[Any, Any]] = {}
        waiting = [first]
        while waiting:
            vector = waiting.pop()
            if vector in rows or vector in self._settled:
                continue
            rows[vector] = defaultdict(int)
            row = rows[vector]
            for _, share, after in self._fired(vector):
                name = self._lasting(after)
                for target, onward in self._settled.get(after, {name or after: 1}).items():
                    row[target] += share * onward
                waiting += [after] if name is None else []
            if len(rows) > MOST_INSTANT_STATES:
                raise LimitError(
                    f"symbolic rates take at most {MOST_INSTANT_STATES:,} instant states"
                )
        for vector in reversed(rows):
            row = rows[vector]
            if (loop := row.pop(vector, 0)) != 0:
                row.update({target: share / (1 - loop) for target, share in row.items()})
            for other in rows.values():
                if (share := other.pop(vector, 0)) != 0:
                    for target, onward in row.items():
                        other[target] += share * onward
        for vector, row in rows.items():
            self._settled[vector] = {
                to: _tidy(share) if len(row) > 1 else sympy.S.One for to, share in row.items()
            }
        return self._settled[first]


def _tidy(expression: Any) -> Any:
    """The shorter of an expression and its factored form."""
    if not expression.is_Add or expression.count_ops() > 60 or expression.has(sympy.Piecewise):
        return expression
    return min(
        expression, sympy.factor_terms(expression), sympy.expand(expression), key=sympy.count_ops
    )


def summed(weights: Iterable[Any]) -> Any:
    """A sum in its short form, so that p·r + (1 - p)·r reads r."""
    return _tidy(sympy.Add(*weights))
