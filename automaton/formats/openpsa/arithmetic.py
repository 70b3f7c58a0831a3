"""Reads the format's numerical expressions."""

import math
import operator
import re
from collections.abc import Callable
from functools import reduce
from itertools import pairwise

import numpy as np

from automaton.errors import notify
from automaton.formats.openpsa import laws
from automaton.formats.openpsa.definitions import content, only_child
from automaton.formats.safe_xml import Node
from automaton.model import expressions as ex
from automaton.model.expressions import TIME, Constant, Expr, where
from automaton.model.values import Values


def _truth(value: Expr) -> Expr:
    return value if value.is_condition else value != 0


def _remainder(a: Expr, b: Expr) -> Expr:
    return where(a < 0, -1, 1) * (abs(a) % abs(b))  # with the sign of a, as in C


def _lognormal_mean(first: Expr, second: Expr, *level: Expr) -> Expr:
    return first if level else ex.exp(first + second**2 / 2)


# For each tag: the numbers of arguments that it takes (none listed: one or more), and its meaning.
_OPERATIONS: dict[str, tuple[tuple[int, ...], Callable[..., Expr]]] = {
    **{
        tag: ((), lambda *args, join=join: reduce(join, args))
        for tag, join in (
            ("add", operator.add),
            ("sub", operator.sub),
            ("mul", operator.mul),
            ("div", operator.truediv),
        )
    },
    **{
        tag: ((2,), test)
        for tag, test in (
            ("eq", operator.eq),
            ("df", operator.ne),
            ("lt", operator.lt),
            ("gt", operator.gt),
            ("leq", operator.le),
            ("geq", operator.ge),
        )
    },
    "neg": ((1,), operator.neg),
    "abs": ((1,), abs),
    "exp": ((1,), ex.exp),
    "log": ((1,), ex.log),
    "ceil": ((1,), ex.ceil),
    "floor": ((1,), ex.floor),
    "pow": ((2,), operator.pow),
    "mod": ((2,), _remainder),
    "min": ((), ex.minimum),
    "max": ((), ex.maximum),
    "log10": ((1,), lambda x: ex.log(x) / math.log(10)),
    "sqrt": ((1,), lambda x: x**0.5),
    "mean": ((), lambda *args: reduce(operator.add, args) / len(args)),
    "pi": ((0,), lambda: Constant(math.pi)),
    "system-mission-time": ((0,), lambda: TIME),
    "not": ((1,), lambda x: ~_truth(x)),
    "ite": ((3,), lambda test, a, b: where(_truth(test), a, b)),
    "and": ((), lambda *args: ex.all_of(map(_truth, args))),
    "or": ((), lambda *args: ex.any_of(map(_truth, args))),
    "uniform-deviate": ((2,), lambda low, high: (low + high) / 2),
    "normal-deviate": ((2,), lambda mean, _: mean),
    "lognormal-deviate": ((2, 3), _lognormal_mean),
    "gamma-deviate": ((2,), operator.mul),
    "beta-deviate": ((2,), lambda a, b: a / (a + b)),
}
_LAW_ARGUMENTS = {"exponential": (2,), "GLM": (4,), "Weibull": (4,), "periodic-test": (4, 5)}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def truth_value(node: Node) -> bool:
    text = node["value"].lower()
    if text not in ("true", "false", "1", "0"):
        raise node.error(f'has the value "{text}", which is neither true nor false')
    return text in ("true", "1")


class Arithmetic:
    """In each method, `parameter` gives what a reference to a parameter stands for."""

    def __init__(self) -> None:
        self.deviates: list[Node] = []

    def read(self, node: Node, parameter: Callable[[Node], Expr]) -> Expr:
        tag, children = node.tag, content(node)
        if tag == "parameter":
            return parameter(node)
        if tag == "bool":
            return Constant(truth_value(node))
        if tag in ("float", "int"):
            if not _NUMBER.fullmatch(node["value"]) or not math.isfinite(
                number := float(node["value"])
            ):
                raise node.error(
                    f'has the value "{node["value"]}", which is not a number with a decimal point'
                )
            return Constant(number)
        if tag in ("switch", "histogram") and children:
            return self._cases(node, children, parameter)
        if tag not in _OPERATIONS and tag not in _LAW_ARGUMENTS and tag not in laws.FUNCTIONS:
            raise node.error("is not supported in an expression")
        counts = _OPERATIONS[tag][0] if tag in _OPERATIONS else _LAW_ARGUMENTS.get(tag, (1,))
        if len(children) not in counts if counts else not children:
            wanted = " or ".join(map(str, counts)) or "one or more"
            raise node.error(f"with {len(children)} arguments is not supported; it takes {wanted}")
        args = [self.read(child, parameter) for child in children]
        if tag.endswith("-deviate"):
            self.deviates.append(node)
        if tag in _OPERATIONS:
            return _OPERATIONS[tag][1](*args)
        if tag == "periodic-test" and any(arg.depends for arg in args[:-1]):
            raise node.error("may use the mission time only as its last argument")
        return _timeless(Expr(tag, *args))

    def _cases(self, node: Node, children: list[Node], parameter: Callable[[Node], Expr]) -> Expr:
        is_switch = node.tag == "switch"
        single, *pairs = [children[-1], *children[:-1]] if is_switch else children
        rows = []
        for pair in pairs:
            if pair.tag != ("case" if is_switch else "bin") or len(content(pair)) != 2:
                raise pair.error(f"is not a {'case' if is_switch else 'bin'} of two expressions")
            rows.append([self.read(part, parameter) for part in content(pair)])
        result = self.read(single, parameter)
        if is_switch:
            return reduce(
                lambda rest, row: where(_truth(row[0]), row[1], rest), reversed(rows), result
            )
        self.deviates.append(node)
        middles = [(a + b) / 2 for a, b in pairwise([result, *(row[0] for row in rows)])]
        total = sum(
            (middle * row[1] for middle, row in zip(middles, rows, strict=True)), Constant(0)
        )
        return total / sum((row[1] for row in rows), Constant(0))

    def value_of(self, holder: Node, parameter: Callable[[Node], Expr]) -> Expr:
        return self.read(only_child(holder), parameter)

    def announce(self) -> None:
        if self.deviates:
            notify(
                f"{self.deviates[0].location}: {len(self.deviates)} random deviates stand for "
                "their means; "
                "no uncertainty is propagated"
            )


def _timeless(call: Expr) -> Expr:
    """A call with no time in it, as an expression that the rule language can evaluate."""
    if call.depends:
        return call
    if call.op == "exponential":
        return 1 - ex.exp(-call.args[0] * call.args[1])
    if ex.parameters_in([call]):
        call.depends = Expr.TIME  # so that it is left to `laws`, which follows the parameters
        return call
    return Constant(float(laws.evaluate(call, Values(), np.float64(0))[0]))
