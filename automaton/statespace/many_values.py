"""The values of expressions at many settings of the parameters at once.

`Values` computes exactly, and this must agree with it. So each node is computed in doubles together
with a bound on its error, which is how far the result moves between the corners of its operands'
bounds. Where that is not negligible, as for 1 - 0.999999999999, `Values` is asked after all.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats, Ints
from automaton.model.doubles import Whole
from automaton.model.expressions import Constant, Expr, Variable, walk
from automaton.model.operations import OPERATIONS
from automaton.model.values import Values
from automaton.statespace.packing import States
from automaton.statespace.tape import ARRAY_OPERATIONS, Tape

_NEGLIGIBLE = 1e-12

Bounded = tuple[Any, Any]  # values, and bounds on their errors


def _rounded(value: Any) -> Bounded:
    is_whole = (value == np.floor(value)) & (np.abs(value) < 2**53)
    return value, np.where(is_whole | ~np.isfinite(value), 0, UNIT_ROUNDOFF * np.abs(value))


def _is_one_less_exp(node: Expr) -> bool:
    """The commonest difference of nearly equal terms."""
    one, other = node.args[0], node.args[-1]
    is_one = type(one) is Constant and one.value == 1
    return node.op == "sub" and is_one and other.op == "exp"


class ManyValues:
    """`columns` take the place of settings in `base`. What they do not touch stays one number.

    `doubt` is, for each point, the largest relative error among the values given out.
    """

    def __init__(self, base: Values, columns: Mapping[str, Floats]) -> None:
        self.base, self.columns = base, columns
        self.count = len(next(iter(columns.values())))
        self.doubt = np.zeros(self.count)
        self._reads: dict[Expr, frozenset[str]] = {}
        self._known: dict[Expr, Bounded] = {}

    def part(self, points: Ints | slice) -> "ManyValues":
        twin = ManyValues(self.base, {name: own[points] for name, own in self.columns.items()})
        twin._reads = self._reads
        return twin

    def at(self, point: int, names: frozenset[str] | None = None) -> Values:
        own = {name: float(self.columns[name][point]) for name in names or self.columns}
        return Values(self.base.settings | own, self.base.time_unit)

    def _is_set(self, node: Expr) -> bool:
        name = node.setting
        return name in self.columns or name in self.base.settings

    def reads(self, expression: Expr) -> frozenset[str]:
        """The columns that it depends on."""
        found = self._reads
        for node in walk([expression], lambda x: x in found or self._is_set(x)):
            if node not in found:
                each = [] if self._is_set(node) else [found[arg] for arg in node.args]
                found[node] = frozenset({node.setting} & self.columns.keys()).union(*each)
        return found[expression]

    def varying(self, roots: Sequence[Expr]) -> list[Expr]:
        """The largest parts of these that read columns, and neither state nor time."""
        tops = walk(roots, lambda node: not node.depends)
        return [node for node in tops if not node.depends and self.reads(node)]

    def __call__(self, expression: Expr) -> Any:
        if not (names := self.reads(expression)):
            return self.base(expression)
        value, error = self._bounded(expression)
        with np.errstate(all="ignore"):
            doubt = np.where(error == 0, 0, error / np.abs(value))
        if len(unsure := np.flatnonzero(~(doubt <= _NEGLIGIBLE))):
            value, doubt[unsure] = value.copy(), UNIT_ROUNDOFF
            value[unsure] = [self.at(point, names)(expression) for point in unsure.tolist()]
            self._known[expression] = value, UNIT_ROUNDOFF * np.nan_to_num(np.abs(value), posinf=0)
        self.doubt = np.maximum(self.doubt, doubt)
        return value

    def _bounded(self, expression: Expr) -> Bounded:
        known = self._known

        def is_end(node: Expr) -> bool:
            return node in known or not self._reads[node] or self._is_set(node)

        with np.errstate(all="ignore"):
            for node in (x for x in walk([expression], is_end) if x not in known):
                if not self._reads[node]:
                    known[node] = _rounded(np.float64(self.base(node)))
                elif self._is_set(node):
                    known[node] = _rounded(self.columns[node.setting])
                else:
                    known[node] = self._applied(node)
        return known[expression]

    def _applied(self, node: Expr) -> Bounded:
        op, args = node.op, [self._known[arg] for arg in node.args]
        if op == "parameter":
            return args[0]
        if op not in OPERATIONS or isinstance(node, Whole):
            return np.zeros(self.count), np.full(self.count, np.inf)
        if op == "where":
            value, error = (
                ARRAY_OPERATIONS[op](args[0][0], a, b) for a, b in zip(*args[1:], strict=True)
            )
            return value, np.where(args[0][1] > 0, np.inf, np.nan_to_num(error, posinf=np.inf))
        function = ARRAY_OPERATIONS[op]
        if op in ("add", "sub") and not _is_one_less_exp(node):
            value, error = _rounded(function(args[0][0], args[1][0]))
            if np.all(error > 0):  # else some may be exact, or infinite
                return value, error + args[0][1] + args[1][1]
        if _is_one_less_exp(node) and (exponent := node.args[1].args[0]) in self._known:
            function, args = (lambda x: 0.0 - np.expm1(x)), [self._known[exponent]]
        value = np.broadcast_to(function(*(x for x, _ in args)), self.count).astype(float)
        is_exact = OPERATIONS[op].is_whole & (value == np.floor(value))
        for x, _ in args if not node.is_condition and op not in ("floor", "ceil") else ():
            is_exact = is_exact & (x == np.floor(x))
        error = np.zeros(self.count)
        # Twice the bounds, since adding less than a unit in the last place would move nothing.
        for corner in product(*([x - 2 * e, x + 2 * e] if np.any(e) else [x] for x, e in args)):
            moved = function(*corner)
            is_same = (moved == value) | ((moved != moved) & (value != value))
            error = np.maximum(error, np.where(is_same, 0, np.abs(moved - value) / 2))
        if op in ("eq", "ne"):
            (a, near_a), (b, near_b) = args
            error = 1.0 * ((np.abs(a - b) <= 2 * (near_a + near_b)) & (near_a + near_b > 0))
        size = np.where(is_exact | ~np.isfinite(value), 0, np.abs(value))
        return value, np.where(np.isinf(value), np.inf, error + UNIT_ROUNDOFF * size)

    def on_states(
        self, roots: Sequence[Expr], state: Sequence[Variable], states: States
    ) -> list[Floats]:
        """Each has a row for each state, and a column for each point."""
        tops = self.varying(roots)
        inputs = [*states.table().T[:, :, None].astype(float), *map(self, tops)]
        found = Tape(roots, [*state, *tops], self.base).run(inputs.__getitem__)
        return [np.broadcast_to(x, (len(states), self.count)) for x in found]
