"""Bounds that hold in every reachable state, found without exploring any.

A variable's range starts at its first value, and takes in whatever a rule can assign under its
condition. One that keeps growing is widened to the limits that conditions set, then to its declared
bounds, and then narrowed again. Interval arithmetic does the rest.
"""

import math
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from functools import cached_property
from typing import Any

import numpy as np

from automaton.model.doubles import NoValue
from automaton.model.expressions import COMPARISONS, TIME, Expr, Variable, walk
from automaton.model.forms import operands
from automaton.model.model import Model
from automaton.model.operations import OPERATIONS
from automaton.model.rules import Branch, Rule
from automaton.model.values import Values
from automaton.statespace.intervals import Interval, bound

_ANY: Interval = (-math.inf, math.inf)
_TURNING = ("lt", "le", "eq", "ne", "min", "max", "sub", "floordiv")
_ROUNDS = 2  # of plain growth, and again of narrowing


def _widened(old: Interval, new: Interval, limit: Interval) -> Interval:
    return old[0] if new[0] >= old[0] else limit[0], old[1] if new[1] <= old[1] else limit[1]


class Ranges:
    """If it `is_rough`, and all variables have declared bounds, it takes those."""

    def __init__(self, model: Model, values: Values, is_rough: bool = False) -> None:
        self._model, self.values, self._is_rough = model, values, is_rough

    @cached_property
    def of_variables(self) -> dict[Expr, Interval]:
        values, state = self.values, self._model.state
        start: dict[Expr, Interval] = {v: (values(v.start), values(v.start)) for v in state}
        declared: dict[Expr, Interval] = {
            v: (
                -math.inf if v.low is None else values(v.low),
                math.inf if v.high is None else values(v.high),
            )
            for v in state
        }
        if self._is_rough and all(math.isfinite(high - low) for low, high in declared.values()):
            return declared

        def assigned(known: Mapping[Any, Interval], if_finite: bool = False) -> dict[Any, Interval]:
            found, shared = dict(start), dict(known)
            for rule in self._model.rules:
                under = self._guarded(rule.when, known)
                for v, value in (pair for b in rule.branches for pair in b.assignments.items()):
                    low, high = self._bound(value, under or shared)
                    if if_finite:
                        low, high = (x if math.isfinite(x) else start[v][0] for x in (low, high))
                    low, high = max(low, declared[v][0]), min(high, declared[v][1])
                    found[v] = min(found[v][0], low), max(found[v][1], high)
            return found

        known, rounds = start, 0
        while (grown := assigned(known)) != known:
            rounds += 1
            limits = grown if rounds <= _ROUNDS else declared
            if rounds == _ROUNDS + 1:
                guarded = assigned(declared, if_finite=True)
                limits = {
                    v: (min(guarded[v][0], low), max(guarded[v][1], high))
                    for v, (low, high) in grown.items()
                }
            wider: dict[Expr, Interval] = {
                v: _widened(known[v], grown[v], limits[v]) for v in state
            }
            if wider == known:
                break
            known = wider
        for _ in range(_ROUNDS * (rounds > _ROUNDS)):
            known = assigned(known)
        return dict(known)

    def _guarded(self, when: Expr, known: Mapping[Any, Interval]) -> MutableMapping[Any, Interval]:
        """The ranges where a condition holds, as far as it compares single variables."""
        own: dict[Any, Interval] = {}
        for _, test in operands(when) if when.op == "and" else [(False, when)]:
            for side in (0, 1) if test.op in ("lt", "le", "eq") and test.depends else ():
                v, other = test.args[side], test.args[1 - side]
                if (
                    isinstance(v, Variable)
                    and not other.depends
                    and math.isfinite(self.values(other))
                ):
                    limit, (low, high) = self.values(other), own.get(v, known[v])
                    if side == 0 or test.op == "eq":
                        high = min(
                            high, math.ceil(limit) - 1 if test.op == "lt" else math.floor(limit)
                        )
                    if side == 1 or test.op == "eq":
                        low = max(
                            low, math.floor(limit) + 1 if test.op == "lt" else math.ceil(limit)
                        )
                    own[v] = (low, high) if low <= high else (limit // 1, limit // 1)
        return ChainMap(own, known) if own else {}  # type: ignore[arg-type]

    def _bound(self, expression: Expr, known: MutableMapping[Any, Interval]) -> Interval:
        with np.errstate(all="ignore"):
            for node in walk([expression], lambda node: node in known or not node.depends):
                if node not in known:
                    if node.depends:
                        args = [tuple(map(np.float64, known[arg])) for arg in node.args]
                        if node.op == "where" and isinstance(node.args[2], NoValue):
                            args[2] = args[1]  # a key that a table lacks is an error
                        low, high = map(float, bound(node.op, args))  # type: ignore[arg-type]
                    else:
                        low = high = self.values(node)
                    known[node] = (
                        (low, high) if low <= high else (0, 1) if node.is_condition else _ANY
                    )
        return known[expression]

    @cached_property
    def _known(self) -> dict[Expr, Interval]:
        return {**self.of_variables, TIME: (0, math.inf)}

    def of(self, expression: Expr, until: float = math.inf, under: Expr | None = None) -> Interval:
        """Over the reachable states, or those `under` a condition, and the times up to `until`."""
        known = {} if under is None else self._guarded(under, self.of_variables)
        if expression.depends & Expr.TIME:
            known = ChainMap({TIME: (0, until)}, known or self.of_variables)
        return self._bound(expression, known or self._known)

    @property
    def most_states(self) -> float:
        return math.prod(high - low + 1.0 for low, high in self.of_variables.values())

    def typical_time(self, rule: Rule, under: Expr | None = None) -> float:
        """Its period, or its mean time at its fastest; 0 if its rate is 0."""
        low, high = self.of(rule.pace, under=under)
        return low if rule.timing != "rate" else 1 / high if high else 0.0

    def slowest_time(self, rules: Iterable[Rule] | None = None) -> float:
        """The longest of the typical times."""
        times = map(self.typical_time, self._model.rules if rules is None else rules)
        return max((time for time in times if 0 < time < math.inf), default=1.0)

    @cached_property
    def largest_threshold(self) -> float:
        """The largest number at which a rule, a reward or a condition may change its course."""
        nodes = walk(self._model.expressions(), lambda node: not node.depends)
        marks = (
            x for n in nodes if n.depends and n.op in _TURNING for x in n.args if not x.depends
        )
        return max((size for x in marks if (size := abs(self.values(x))) < math.inf), default=0.0)

    def boxed(self, reach: float) -> "Ranges":
        """As if a variable that has no bound went no further than that."""
        twin = Ranges(self._model, self.values)
        vars(twin)["of_variables"] = {
            v: (low if low > -math.inf else -reach, high if high < math.inf else reach)
            for v, (low, high) in self.of_variables.items()
        }
        return twin

    def is_bounded(self, variable: Expr) -> bool:
        low, high = self.of_variables[variable]
        return bool(high - low < math.inf)

    def moves(self, rule: Rule, branch: Branch) -> Iterator[tuple[Expr, int]]:
        """Each variable that the branch may raise, with 1; and each that it may lower, with -1."""
        under = self._guarded(rule.when, self.of_variables) or self._known
        for v, value in branch.assignments.items():
            (low, high), before = self._bound(value, under), under[v]
            if value.op in ("add", "sub") and value.args[0] is v:
                step = self._bound(value.args[1], under)
                (low, high), before = step if value.op == "add" else (-step[1], -step[0]), (0, 0)
            yield from [(v, 1)] * (high > before[0]) + [(v, -1)] * (low < before[1])

    def may_fail(self, rule: Rule, branch: Branch) -> bool:
        """False if the branch moves each of its variables away from failure."""
        harmful = (v for v, way in self.moves(rule, branch) if way in self._harm[v])
        return not all(self._is_unseen(v, rule, branch) for v in harmful)

    def _is_unseen(self, variable: Any, rule: Rule, branch: Branch) -> bool:
        """Whether failure reads it only by tests that come out the same before and after."""
        under = self._guarded(rule.when, self.of_variables) or self._known
        spans = under[variable], self._bound(branch.assignments[variable], under)
        return all(
            test.op in COMPARISONS
            and not all(arg.depends for arg in test.args)
            and len({end for span in spans for end in self._bound(test, {variable: span})}) == 1
            for test in self._readers[variable]
        )

    @cached_property
    def _readers(self) -> dict[Expr, list[Expr]]:
        found: dict[Expr, list[Expr]] = defaultdict(list)
        for node in walk(self._model.causes.values(), lambda node: not node.depends):
            for arg in node.args:
                found[arg].append(node)
        return found

    @cached_property
    def _harm(self) -> dict[Expr, set[int]]:
        """For each node, the directions in which it may bring a failure nearer."""
        causes = list(self._model.causes.values())
        nodes = walk(causes, lambda node: not node.depends)
        harm: dict[Expr, set[int]] = {node: set() for node in (*nodes, *self._model.state)}
        for cause in causes:
            harm[cause].add(1)
        for node in (node for node in reversed(nodes) if node.depends):
            for i, arg in enumerate(node.args):
                harm[arg] |= {way * slope for way in harm[node] for slope in self._slopes(node, i)}
        return harm

    def _slopes(self, node: Expr, i: int) -> tuple[int, ...]:
        if slopes := OPERATIONS[node.op].slopes:
            return (slopes[i],)
        if node.op == "mul" or (node.op, i) == ("div", 0):
            low, high = self.of(node.args[1 - i])
            return (1,) * (high > 0) + (-1,) * (low < 0)
        if node.op in ("eq", "ne"):  # with an end of its range, it is an inequality
            own, other, sign = (
                self.of(node.args[i]),
                self.of(node.args[1 - i]),
                1 if node.op == "eq" else -1,
            )
            return (sign,) if own[1] <= other[0] else (-sign,) if own[0] >= other[1] else (1, -1)
        return (1,) if node.op == "where" and i else (1, -1)
