"""Reads the format's numerical expressions."""

import math
import numbers
import operator
import re
from collections.abc import Callable
from functools import partial, reduce

from automaton.errors import ModelError
from automaton.formats.openpsa import deviates, laws
from automaton.formats.openpsa.definitions import content
from automaton.formats.openpsa.units import Term, Units, unit_of
from automaton.formats.safe_xml import Node
from automaton.model import expressions as ex
from automaton.model.calls import Call
from automaton.model.expressions import Constant, Expr, where
from automaton.model.values import Undefined, Values

LONGEST_NUMBER = 400  # characters
LARGEST_EXPONENT = 1000  # of a value on the way; exact arithmetic has no overflow to stop it
_LARGEST = 10**LARGEST_EXPONENT
_NUMBER = re.compile(r"[-+]?(\d+(?:\.\d*)?|\.\d+)([eE][-+]?\d+)?")


class NeedsEventTree(ModelError):
    """The value is known only along a sequence of an event tree."""


def _truth(value: Expr) -> Expr:
    return value if value.is_condition else value != 0


def _remainder(a: Expr, b: Expr) -> Expr:
    return where(a < 0, -1, 1) * (abs(a) % abs(b))  # with the sign of a, as in C


# For each tag: the numbers of arguments that it takes (none listed: one or more), and its meaning.
_Table = dict[str, tuple[tuple[int, ...], Callable[..., Expr]]]
_COMPARISONS: _Table = {
    "eq": ((2,), operator.eq),
    "df": ((2,), operator.ne),
    "lt": ((2,), operator.lt),
    "gt": ((2,), operator.gt),
    "leq": ((2,), operator.le),
    "geq": ((2,), operator.ge),
}
_OF_ONE_UNIT: _Table = {
    "add": ((), lambda *args: reduce(operator.add, args)),
    "sub": ((), lambda *args: reduce(operator.sub, args)),
    "mean": ((), lambda *args: reduce(operator.add, args) / len(args)),
    "min": ((), ex.minimum),
    "max": ((), ex.maximum),
    "mod": ((2,), _remainder),
}
_OF_PURE_NUMBERS: _Table = {
    "exp": ((1,), ex.exp),
    "log": ((1,), ex.log),
    "log10": ((1,), lambda x: ex.log(x) / math.log(10)),
    "ceil": ((1,), ex.ceil),
    "floor": ((1,), ex.floor),
    "pi": ((0,), lambda: Constant(math.pi)),
    **{tag: ((1,), lambda x, tag=tag: _call(tag, x)) for tag in laws.FUNCTIONS},
}
_LOGIC: _Table = {
    "not": ((1,), lambda x: ~_truth(x)),
    "and": ((), lambda *args: ex.all_of(map(_truth, args))),
    "or": ((), lambda *args: ex.any_of(map(_truth, args))),
}
_ARGUMENTS = {
    **{
        tag: counts
        for tag, (counts, _) in (_COMPARISONS | _OF_ONE_UNIT | _OF_PURE_NUMBERS | _LOGIC).items()
    },
    **{"mul": (), "div": (), "neg": (1,), "abs": (1,), "sqrt": (1,), "pow": (2,), "ite": (3,)},
    **{"exponential": (2, 4), "GLM": (4,), "Weibull": (3, 4), "periodic-test": (4, 5)},
    **deviates.ARGUMENTS,
}


def truth_value(node: Node) -> bool:
    text = node["value"].lower()
    if text not in ("true", "false", "1", "0"):
        raise node.error(f'has the value "{text:.30}", which is neither true nor false')
    return text in ("true", "1")


def _number(node: Node) -> float:
    text = node["value"].replace("\N{MINUS SIGN}", "-")
    if len(text) > LONGEST_NUMBER:
        raise node.error(f"has a value of more than {LONGEST_NUMBER} characters")
    match = _NUMBER.fullmatch(text)
    if match is None:
        raise node.error(f'has the value "{text:.30}", which is not a number with a decimal point')
    number = float(text)
    if not math.isfinite(number) or (number == 0 and match[1].strip("0.")):
        raise node.error(
            f'has the value "{text:.30}", which is outside the range of floating-point numbers, '
            "1e-323 to 1e308"
        )
    return number


def _call(name: str, *args: Expr) -> Expr:
    """A function or a law. Of constants it is a constant, which follows the parameters."""
    if any(arg.depends for arg in args):
        return Expr(name, *args)
    if name == "exponential":
        return 1 - ex.exp(-args[0] * args[1])
    call = Call(name, partial(laws.of_constants, name), *args)
    if any(map(_is_parameter, ex.walk(args, _is_parameter))):
        return call
    value = Values().exact(call)  # as a number it can go into formulas and exports
    return call if isinstance(value, Undefined) else Constant(value)


def _is_parameter(node: Expr) -> bool:
    return bool(node.setting)


class Arithmetic:
    """`parameter` gives what a reference to a parameter stands for."""

    def __init__(self, histogram: str) -> None:
        self.units, self.values = Units(), Values()
        self.deviates = deviates.Deviates(self.units, self.values, histogram)

    def read(self, node: Node, parameter: Callable[[Node], Term]) -> Term:
        tag, children = node.tag, content(node)
        if tag == "parameter":
            return parameter(node)
        if tag == "system-mission-time":
            return self.units.mission_time(node)
        if tag in ("test-initiating-event", "test-functional-event"):
            raise NeedsEventTree(str(node.error("needs an event tree, and those are not solved")))
        if tag == "constant":
            return Term(Constant(truth_value(node)))
        if tag in ("float", "int"):
            term = Term(Constant(number := _number(node)), bare=(number,))
        elif tag in ("switch", "histogram") and children:
            term = self._cases(node, children, parameter)
        elif tag not in _ARGUMENTS:
            raise node.error("is not supported in an expression")
        elif len(children) not in _ARGUMENTS[tag] if _ARGUMENTS[tag] else not children:
            wanted = " or ".join(map(str, _ARGUMENTS[tag])) or "one or more"
            raise node.error(f"with {len(children)} arguments is not supported; it takes {wanted}")
        else:
            term = self._operation(node, [self.read(child, parameter) for child in children])
        name = node.attributes.get("value", f"<{tag}>")
        return self._bounded(node, self.units.labelled(node, term, unit_of(node), name))

    def _bounded(self, node: Node, term: Term) -> Term:
        if term.value.args and not term.value.depends:
            value = self.values.exact(term.value)
            # A number that is far too long to stay exact has become infinite.
            has_grown = term.value.op == "pow" and value in (math.inf, -math.inf)
            if has_grown or (isinstance(value, numbers.Rational) and abs(value) > _LARGEST):
                raise node.error(f"has a value beyond the limit of 1e{LARGEST_EXPONENT}")
        return term

    def _operation(self, node: Node, args: list[Term]) -> Term:
        tag, units = node.tag, self.units
        if tag in _OF_ONE_UNIT:
            return units.alike(node, args, _OF_ONE_UNIT[tag][1])
        if tag in _COMPARISONS:
            return Term(units.alike(node, args, _COMPARISONS[tag][1]).value)
        if tag in _OF_PURE_NUMBERS:
            return Term(_OF_PURE_NUMBERS[tag][1](*(units.pure(node, arg) for arg in args)))
        if tag in _LOGIC:
            return Term(_LOGIC[tag][1](*(arg.value for arg in args)))
        if tag in deviates.ARGUMENTS:
            return self.deviates.mean(node, args)
        match tag:
            case "mul" | "div":
                return reduce(
                    lambda a, b: self._bounded(node, units.product(node, a, b, tag == "div")), args
                )
            case "neg" | "abs":
                return args[0]._replace(
                    value=(abs if tag == "abs" else operator.neg)(args[0].value)
                )
            case "pow" | "sqrt":
                return units.raised(node, args[0], args[1] if args[1:] else Term(Constant(0.5)))
            case "ite":
                return units.alike(node, args[1:], partial(where, _truth(args[0].value)))
        return Term(self._law(node, args))

    def _law(self, node: Node, args: list[Term]) -> Expr:
        # The standard's text has an exponential with the arguments of GLM, and a short Weibull.
        name = "GLM" if node.tag == "exponential" and len(args) == 4 else node.tag
        if name == "Weibull" and len(args) == 3:
            if not args[2].value.depends:
                raise node.error("with 3 arguments needs the mission time as the last")
            args.insert(2, Term(Constant(0)))
        if name == "periodic-test" and any(arg.value.depends for arg in args[:-1]):
            raise node.error("may use the mission time only as its last argument")
        powers = laws.LAWS[name].powers[1 - len(args) :]
        return _call(name, *self.units.arguments(node, args, powers))

    def _cases(self, node: Node, children: list[Node], parameter: Callable[[Node], Term]) -> Term:
        is_switch = node.tag == "switch"
        single, *pairs = [children[-1], *children[:-1]] if is_switch else children
        firsts, seconds = [], []
        for pair in pairs:
            if pair.tag != ("case" if is_switch else "bin") or len(content(pair)) != 2:
                raise pair.error(f"is not a {'case' if is_switch else 'bin'} of two expressions")
            firsts.append(self.read(content(pair)[0], parameter))
            seconds.append(self.read(content(pair)[1], parameter))
        alone = self.read(single, parameter)
        if not is_switch:
            return self.deviates.histogram(node, [alone, *firsts], seconds)

        def chosen(result: Expr, *values: Expr) -> Expr:
            for test, value in zip(reversed(firsts), reversed(values), strict=True):
                result = where(_truth(test.value), value, result)
            return result

        return self.units.alike(node, [alone, *seconds], chosen)

    def announce(self) -> None:
        self.units.announce()
        self.deviates.announce()
