"""Builds conditions with constants folded, and each distinct one only once.

So a condition that a failure leaves alone is the same object before and after it.
"""

from collections.abc import Iterable
from functools import reduce

from automaton.model.expressions import Constant, Expr

YES: Expr = Constant(True)
NO: Expr = Constant(False)


class Logic:
    def __init__(self) -> None:
        self._made: dict[tuple[object, ...], Expr] = {}

    def _node(self, op: str, *args: Expr) -> Expr:
        key = (op, *map(id, args))
        if key not in self._made:
            self._made[key] = Expr(op, *args)
        return self._made[key]

    def number(self, value: int) -> Expr:
        if (value,) not in self._made:
            self._made[value,] = Constant(value)
        return self._made[value,]

    def _junction(self, op: str, parts: Iterable[Expr], neutral: Expr, decisive: Expr) -> Expr:
        distinct = {id(part): part for part in parts if part is not neutral}
        if id(decisive) in distinct:
            return decisive
        return reduce(lambda a, b: self._node(op, a, b), distinct.values()) if distinct else neutral

    def all(self, *parts: Expr) -> Expr:
        return self._junction("and", parts, YES, NO)

    def any(self, *parts: Expr) -> Expr:
        return self._junction("or", parts, NO, YES)

    def no(self, part: Expr) -> Expr:
        if part is YES or part is NO:
            return NO if part is YES else YES
        return part.args[0] if part.op == "not" else self._node("not", part)

    def pick(self, test: Expr, then: Expr, otherwise: Expr) -> Expr:
        if test is YES or then is otherwise:
            return then
        return otherwise if test is NO else self._node("where", test, then, otherwise)

    def compare(self, op: str, value: Expr, number: int) -> Expr:
        """`op` is "eq" or "le"."""
        if isinstance(value, Constant):
            return YES if value.value == number or (op == "le" and value.value < number) else NO
        return self._node(op, value, self.number(number))

    def at_least(self, count: Expr, parts: list[Expr]) -> Expr:
        open_ones = [part for part in parts if part is not YES and part is not NO]
        sure = sum(part is YES for part in parts)
        if isinstance(count, Constant) and not sure < count.value <= sure + len(open_ones):
            return YES if count.value <= sure else NO
        total = reduce(lambda a, b: self._node("add", a, b), open_ones, self.number(sure))
        return self._node("le", count, total)
