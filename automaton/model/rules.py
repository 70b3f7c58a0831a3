"""Rules: the condition, timing and consequences of an event."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal, NoReturn

from automaton.errors import ModelError
from automaton.model.expressions import (
    Expr,
    Operand,
    Variable,
    as_condition,
    as_expr,
    check_name,
    fixed,
)
from automaton.model.laws import Fixed, Law, as_law
from automaton.model.location import here

Assignments = Mapping[Variable, Operand]
Timing = Literal["rate", "mean_time", "every", "after", "at"]


class Frozen:
    """A declaration that cannot change once it has validated itself."""

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            self.__dict__[name] = MappingProxyType(value) if isinstance(value, dict) else value

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; declare a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: dict(value) if isinstance(value, MappingProxyType) else value
            for name, value in self.__dict__.items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)


def timeless(expression: Expr, what: str) -> Expr:
    if expression.depends & Expr.TIME:
        raise here().error(
            f"{what} uses TIME, which may appear only in a rate\n"
            "  For a phase of the mission, write rate=where(TIME < 100, a, b)."
        )
    return expression


def named_expressions(given: object, what: str) -> dict[str, Expr]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(n, str) and n for n in given):
        raise here().error(f'{what} must be a dictionary such as {{"name": expression}}')
    return {
        name: timeless(as_expr(value, f'"{name}" in {what}'), f'"{name}" in {what}')
        for name, value in given.items()
    }


class Branch(Frozen):
    """One outcome of an event: its probability, and the assignments that it makes."""

    probability: Expr
    assignments: Mapping[Variable, Expr]

    def __init__(self, probability: Operand, assignments: Assignments) -> None:
        if not isinstance(assignments, Mapping):
            raise here().error(
                f"assignments must be a dictionary such as {{V: V - 1}}, not {assignments!r:.60}"
            )
        for target in assignments:
            if not isinstance(target, Variable):
                raise here().error(
                    f"only a Variable can be assigned, not {target!r:.60}\n"
                    "  Use the variable itself as the key, with no quotes: {V: V - 1}."
                )
        what = "a branch's probability"
        self._set(
            probability=timeless(as_expr(probability, what), what),
            assignments={
                v: timeless(as_expr(value, f"the value for {v}"), f"the value for {v}")
                for v, value in assignments.items()
            },
        )

    def __repr__(self) -> str:
        return ", ".join(f"{v} := {value}" for v, value in self.assignments.items()) or "no change"


class Rule(Frozen):
    """One case of an event. Give exactly one of `rate`, `mean_time`, `every`, `after` and `at`.

    `first` moves the first firing of an `every` rule, and `earns` gives the amounts that each
    firing adds to named rewards.

    `after` is a law or a fixed delay. The rule's clock starts when its condition becomes true, and
    is discarded when that stops holding; with `resumes`, it pauses. A firing starts afresh the
    clocks of the rules that it `restarts`. An `at` rule fires once, if its condition then holds.
    """

    name: str
    when: Expr
    timing: Timing
    pace: Expr  # the rate, the mean time, the period, the time, or the scale of the law
    first: Expr | None
    branches: tuple[Branch, ...]
    earns: Mapping[str, Expr]
    law: Law | None = None
    resumes: bool = False
    restarts: tuple[str, ...] = ()
    # Users do not write these.
    speed: Expr | None = None  # of the clock, where crews share their effort
    held: Variable | None = None  # 1 while a clock that can pause has an age
    jobs: Expr | None = None  # how many repairs it stands for, where that may be more than one
    is_once: bool = False  # an `at` rule that has become a scheduled one

    def __init__(
        self,
        name: str,
        *,
        when: Operand = True,
        rate: Operand | None = None,
        mean_time: Operand | None = None,
        every: Operand | None = None,
        first: Operand | None = None,
        then: Assignments | Iterable[Branch],
        earns: Mapping[str, Operand] | None = None,
        after: Any = None,
        resumes: bool = False,
        restarts: str | Iterable[str] = (),
        at: Operand | None = None,
    ) -> None:
        self._set(name=check_name(name, "a Rule"), location=here())
        timings = {"rate": rate, "mean_time": mean_time, "every": every, "after": after, "at": at}
        given = [key for key, value in timings.items() if value is not None]
        if len(given) != 1:
            raise self.error("needs exactly one of rate=, mean_time=, every=, after= and at=")
        if first is not None and every is None:
            raise self.error("has first=, which goes only with every=")
        timing, of_rule = given[0], f'of rule "{name}"'
        check = fixed if timing in ("every", "at") else as_expr
        if isinstance(resumes, Expr) or (resumes and after is None):
            raise self.error("has resumes=, which is True or False and goes only with after=")
        if after is not None:
            law = as_law(after, f"after= {of_rule}")
            if law.flaw:
                raise self.error(f"has a law in after= that {law.flaw}")
            self._set(law=law, resumes=bool(resumes))
            timings["after"] = law.scale
        elif isinstance(timings[timing], Law) or hasattr(timings[timing], "cdf"):
            raise self.error(f"has a law as {timing}=\n  A law of a time goes in after=.")
        names = (
            (restarts,)
            if isinstance(restarts, str) or not isinstance(restarts, Iterable)
            else tuple(restarts)
        )
        if not all(isinstance(x, str) for x in names):
            raise self.error(
                'needs restarts= as a list of the names of rules, such as ["wears out"]'
            )
        self._set(restarts=names)
        self._set(
            when=timeless(as_condition(when, f"when= {of_rule}"), f"when= {of_rule}"),
            timing=timing,
            pace=check(timings[timing], f"{timing}= {of_rule}"),
            first=None if first is None else fixed(first, f"first= {of_rule}"),
            branches=self._branches(then),
            earns=named_expressions(earns, f"earns= {of_rule}"),
        )

    def _branches(self, then: object) -> tuple[Branch, ...]:
        if isinstance(then, Mapping):
            return (Branch(1, then),)
        branches = tuple(then) if isinstance(then, Iterable) else (then,)
        if not branches or not all(isinstance(branch, Branch) for branch in branches):
            raise self.error(
                "needs then={variable: value}, or a list of Branch(probability, {variable: value})"
            )
        return branches

    def replaced(self, **fields: Any) -> "Rule":
        """A copy with other fields, which keeps its place in the user's file."""
        twin = object.__new__(Rule)
        twin._set(**self.__dict__ | fields)
        return twin

    @property
    def place(self) -> str:
        return f'{self.__dict__["location"]}: rule "{self.name}"'

    def error(self, message: str) -> ModelError:
        return ModelError(f"{self.place} {message}")

    @property
    def ages(self) -> bool:
        """Whether the rate depends on TIME."""
        return bool(self.pace.depends & Expr.TIME)

    @property
    def has_constant_rate(self) -> bool:
        return self.timing in ("rate", "mean_time") and not self.ages

    @property
    def may_be_instant(self) -> bool:
        """It is, wherever its pace is 0."""
        return (self.timing == "mean_time" and not self.ages) or isinstance(self.law, Fixed)

    @property
    def why_no_rate(self) -> str:
        """For a rule that has no constant rate."""
        if self.law is not None:
            return f"has after={self.law}"
        if self.ages:
            return "has a rate that depends on TIME"
        return (
            "fires once with at="
            if self.is_once or self.timing == "at"
            else "is scheduled with every="
        )

    def expressions(self) -> list[Expr]:
        found = [self.when, self.pace, *self.earns.values()]
        found += [x for x in (self.first, self.speed, self.held) if x is not None]
        found += self.law.arguments.values() if self.law else ()
        for branch in self.branches:
            found += [branch.probability, *branch.assignments, *branch.assignments.values()]
        return found

    def __repr__(self) -> str:
        return f"Rule({self.name!r}, when={self.when}, {self.timing}={self.law or self.pace})"
