"""The meaning of a model's rules, reduced to the few expressions that the generator needs.

For each branch of each rule there is a weight: its rate, or its probability where the rule is
instant, scheduled or clocked. A weight of 0 makes no transition; one that is negative, infinite or
NaN is a fault, which `diagnosis` then explains. The fate of a state is 0 if the generator goes on
from it, and otherwise the number of its cause of failure.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from automaton.model.cancellation import keeping_digits
from automaton.model.expressions import (
    Constant,
    Expr,
    Variable,
    all_of,
    any_of,
    fold,
    maximum,
    where,
)
from automaton.model.forms import balanced, surely_positive
from automaton.model.model import Model
from automaton.model.rules import Branch, Rule
from automaton.model.values import Undefined, Values, as_float
from automaton.statespace.orbits import NO_ORBITS, Orbits
from automaton.statespace.tape import Tape

LARGEST_VALUE = 2**52  # doubles count exactly up to here
SUM_TOLERANCE = 1e-12  # how far branch probabilities may sum from 1
ROUNDING = 1e-15  # a probability this far below 0 is what 1 - a - b leaves of 0

State = tuple[float, ...]


class Outcome(NamedTuple):
    rule: Rule
    branch: Branch


class Semantics:
    """What a model means, whatever the values of its parameters."""

    def __init__(self, model: Model, absorbing: bool) -> None:
        self.model = model
        self.absorbing = absorbing and bool(model.causes)
        self.causes = list(model.causes) if self.absorbing else []
        self.outcomes = [Outcome(rule, b) for rule in model.rules for b in rule.branches]
        position = {variable: i for i, variable in enumerate(model.state)}
        self.assigned = [[position[v] for v in o.branch.assignments] for o in self.outcomes]
        self.assignments = [x for o in self.outcomes for x in o.branch.assignments.values()]

        # The first instant rule that is enabled fires, and no other rule does.
        self.instant: Expr = Constant(False)
        self.takes_no_time: dict[Rule, Expr] = {}
        at_once: dict[Rule, Expr] = {}
        positive = surely_positive(r.pace for r in model.rules if r.may_be_instant)
        for rule in model.rules:
            if rule.may_be_instant:
                enabled = rule.when & (rule.pace == 0)
                if rule.pace.depends:  # so that a tape can drop a test that never holds
                    enabled = ~positive[rule.pace] & enabled
                self.takes_no_time[rule], at_once[rule] = enabled, enabled & ~self.instant
                self.instant = self.instant | enabled
        done: dict[Expr, Expr] = {}
        self.rates = {rule: _exploring_rate(rule, done) for rule in model.rules}
        self.shares = [p for rule in model.rules for p in _checked_probabilities(rule)]
        timed = {rule: rule.when & ~self.instant for rule in model.rules}
        self.weights: list[Expr] = []
        for (rule, _), share in zip(self.outcomes, self.shares, strict=True):
            weight = where(timed[rule], self.rates[rule] * share, 0)
            self.weights.append(where(at_once[rule], share, weight) if rule in at_once else weight)

        self.cause: Expr = Constant(0)
        for number, condition in reversed(list(enumerate(model.causes.values(), 1))):
            self.cause = where(condition, number, self.cause)
        self.fate = where(self.instant, 0, self.cause) if self.absorbing else Constant(0)


def rate_of(rule: Rule) -> Expr:
    return 1 / rule.pace if rule.timing == "mean_time" else rule.pace


def _exploring_rate(rule: Rule, done: dict[Expr, Expr]) -> Expr:
    if rule.timing in ("every", "after", "at"):
        return Constant(1)
    return _ever_positive(rate_of(rule)) if rule.ages else keeping_digits(rate_of(rule), done)


def _ever_positive(rate: Expr) -> Expr:
    """A condition on the state, which fails only where the rate is 0 at all times."""

    def combine(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("mul", "and"):
            return all_of(args)
        if node.op in ("add", "sub", "min", "max", "or"):
            return any_of(args)
        if node.op in ("div", "neg"):
            return args[0]
        if node.op == "pow" and not node.args[1].depends & Expr.TIME:
            return args[0] | (node.args[1] <= 0)
        if node.op == "where":
            timed = node.args[0].depends & Expr.TIME
            return args[1] | args[2] if timed else where(node.args[0], args[1], args[2])
        return Constant(True)

    return fold(rate, lambda node: None if node.depends & Expr.TIME else node != 0, combine)


def _checked_probabilities(rule: Rule) -> list[Expr]:
    given = [keeping_digits(branch.probability) for branch in rule.branches]
    if len(given) == 1 and isinstance(given[0], Constant) and given[0].value == 1:
        return given
    excess = sum(given[1:], given[0]) - 1
    sound = all_of(abs(excess) <= SUM_TOLERANCE, *(p >= -ROUNDING for p in given))
    return [where(sound, maximum(p, 0), math.nan) for p in given]


@dataclass(frozen=True, eq=False)
class Program:
    """A model's semantics under one setting of its parameters, and the order of its like parts."""

    semantics: Semantics
    values: Values
    orbits: Orbits = NO_ORBITS

    @property
    def model(self) -> Model:
        return self.semantics.model

    def tape(self, roots: Sequence[Expr]) -> Tape:
        return Tape(roots, self.model.state, self.values)

    @cached_property
    def step(self) -> Tape:
        """Outputs: the weights, the assigned values, and whether the state is instant."""
        meaning = self.semantics
        return self.tape([*meaning.weights, *meaning.assignments, meaning.instant])

    def step_with_fates(self) -> Tape | None:
        """The same and then the fate of each branch's result; or None if too dear.

        A branch changes few variables, so with balanced sums and junctions little is redone.
        """
        meaning, position = self.semantics, {v: i for i, v in enumerate(self.model.state)}
        changes = [
            {position[v]: x for v, x in outcome.branch.assignments.items()}
            for outcome in meaning.outcomes
        ]
        roots = [*meaning.weights, *meaning.assignments, meaning.instant]
        variants = balanced([meaning.fate], self.values)[0], changes
        tape = Tape(roots, self.model.state, self.values, variants)
        return tape if len(tape.outputs) > len(roots) else None

    @cached_property
    def fate(self) -> Tape:
        return self.tape([self.semantics.fate])

    @cached_property
    def is_plain(self) -> bool:
        """Whether every rule has a constant rate: none is instant, scheduled or ageing."""
        instant = self.tape([self.semantics.instant])
        never = instant.constants.get(instant.outputs[0]) == 0
        return never and all(rule.has_constant_rate for rule in self.model.rules)

    @cached_property
    def bounds(self) -> tuple[list[int], list[int]]:
        state = self.model.state
        low = [-LARGEST_VALUE if v.low is None else self._whole(v, v.low, "low=") for v in state]
        high = [LARGEST_VALUE if v.high is None else self._whole(v, v.high, "high=") for v in state]
        return low, high

    @cached_property
    def start(self) -> State:
        start = [
            self._whole(variable, variable.start, "the start") for variable in self.model.state
        ]
        for variable, value, low, high in zip(self.model.state, start, *self.bounds, strict=True):
            if not low <= value <= high:
                raise variable.location.error(
                    f"{variable.name} starts at {value}, {beyond(value, low, high)}\n"
                    f"  Change its start, or its {'low' if value < low else 'high'}=."
                )
        return tuple(map(float, start))

    def _whole(self, variable: Variable, expression: Expr, what: str) -> int:
        value = self.values.exact(expression)
        if isinstance(value, Undefined):
            raise variable.location.error(f"{what} of {variable.name} {value.reason}")
        if abs(value) > LARGEST_VALUE or value != int(value):
            written = "" if isinstance(expression, Constant) else f"{expression} = "
            raise variable.location.error(
                f"{what} of {variable.name} is {written}{as_float(value):.15g}\n"
                "  A state variable holds whole numbers, of up to 15 digits."
            )
        return int(value)

    def schedule(self, rule: Rule) -> tuple[Fraction, Fraction] | None:
        """When a scheduled rule first fires, and its period; None if that is never."""
        period = self.values(rule.pace)
        first = period if rule.first is None else self.values(rule.first)
        period = 1.0 if rule.timing == "at" else period  # which is idle
        if (rule.is_once or rule.timing == "at") and not first >= 0:
            raise rule.error(f"has at={first:g}\n  It cannot precede the start.")
        if not period > 0:
            raise rule.error(f"has every={period:g}\n  The period must be above 0.")
        if not first >= 0:
            raise rule.error(f"has first={first:g}\n  The first firing cannot precede the start.")
        if first == math.inf:
            return None
        if period == math.inf:
            raise rule.error("has first= with an infinite period\n  Give a long finite one.")
        return self._summed(rule.first, first), simple_fraction(period)

    def _summed(self, time: Expr | None, value: float) -> Fraction:
        """A short phase after a long one is not lost in the rounding of their sum."""
        terms, waiting = list[float](), [] if time is None else [time]
        while waiting and len(terms) < 10_000:
            if (node := waiting.pop()).op == "add":
                waiting += node.args
            elif term := self.values(node):
                terms.append(term)
        if waiting or min(terms, default=value) >= value / 1e4 or min(terms) < 0:
            return simple_fraction(value)
        return sum(map(simple_fraction, terms), Fraction(0))


def simple_fraction(time: float) -> Fraction:
    """The simple fraction that `time` rounds, so that three periods of 0.1 end at 0.3."""
    exact = Fraction(time)
    for digits in (3, 6, 9, 12, 15, 18):
        near = exact.limit_denominator(10**digits)
        if abs(near - exact) <= exact * Fraction(1, 2**51):
            return near
    return exact


def beyond(value: float, low: int, high: int) -> str:
    return f"below its lower bound {low}" if value < low else f"above its upper bound {high}"
