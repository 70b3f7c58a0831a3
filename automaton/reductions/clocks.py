"""Rewrites clocks into rules and variables, as far as that is exact.

    at=            a scheduled rule, and a flag that it is past
    Erlang law     a variable that counts stages, and a rate from each to the next
    a law that     a copy of each variable that it reads, taken when the clock starts
    reads the state

Conditions are looked at after every firing. So each branch that can change a clock's condition gets
assignments that say what becomes of the clock, in terms of the state before. That needs no instant
rules, and parts that were alike or apart stay so. The user's variables keep their places.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from automaton.model.expressions import (
    Constant,
    Expr,
    Mark,
    Operand,
    Variable,
    maximum,
    unused,
    walk,
    where,
)
from automaton.model.forms import substituted
from automaton.model.laws import Fixed, Law, Weibull
from automaton.model.location import reading
from automaton.model.model import Model
from automaton.model.rules import Branch, Rule
from automaton.model.values import Values
from automaton.statespace.ranges import Ranges

_MOST_STAGES = 10**6


def lowered(model: Model, values: Values, with_stages: bool = True) -> Model:
    """What is left of the clocks then has laws that stay put while they run."""
    if not model.has_clocks:
        return model
    kinds = []
    for rule in model.clocks:
        assert rule.law is not None
        check_law(rule, values)
        shape = _stages(rule.law, values) if with_stages else None
        count = math.nan if shape is None or shape[0].depends else values(shape[0])
        is_staged = count % 1 == 0 and count <= _MOST_STAGES
        kinds.append("rate" if count == 1 else "stages" if is_staged else "clock")
    return _lowered(_scheduled(model), tuple(kinds))


def skeleton(model: Model, values: Values) -> Model:
    """For the user's own states: with only the variables that decide where the rules can lead."""
    if not model.has_clocks:
        return model
    for rule in model.clocks:
        check_law(rule, values)
    delays = [rule for rule in model.clocks if isinstance(rule.law, Fixed) and rule.pace.depends]
    ranges = Ranges(model, values)
    if all(ranges.of(rule.pace, under=rule.when)[0] > 0 for rule in delays):
        return _scheduled(model)
    return lowered(model, values, with_stages=False)


def check_law(rule: Rule, values: Values, numbers: Mapping[str, float] | None = None) -> None:
    """Without `numbers`, only a law that does not read the state is checked."""
    assert rule.law is not None
    arguments = rule.law.arguments
    if numbers is None and not any(x.depends for x in arguments.values()):
        numbers = {name: values(x) for name, x in arguments.items()}
    if numbers is not None and (problem := rule.law.problem(numbers)):
        raise rule.error(f"has after={rule.law}, which {problem}")


def _stages(law: Law, values: Values) -> tuple[Expr, Expr] | None:
    if isinstance(law, Weibull) and not (shape := law.arguments["shape"]).depends:
        return (shape, law.scale) if values(shape) == 1 else None
    return law.stages


class _Names:
    def __init__(self, model: Model) -> None:
        self._taken = {*model.parameters, *(variable.name for variable in model.state)}
        self.made: list[Variable] = []

    def variable(self, rule: Rule, what: str, start: Operand, **limits: Any) -> Variable:
        name = unused(f"{what} of {rule.name}", self._taken)
        with reading(vars(rule)["location"]):
            self.made.append((Mark if what == "newness" else Variable)(name, start, **limits))
        return self.made[-1]


def _also(rule: Rule, more: Iterable[Mapping[Variable, Operand]]) -> Rule:
    pairs = zip(rule.branches, more, strict=False)
    return rule.replaced(
        branches=tuple(Branch(b.probability, {**b.assignments, **x}) for b, x in pairs)
    )


@lru_cache(maxsize=32)  # a study knows a graph again by its model
def _scheduled(model: Model) -> Model:
    times = [rule.pace for rule in model.rules if rule.timing == "at"]
    if not times:
        return model
    # Their period is idle. One that is shared keeps the cycle of the schedule short.
    periods = [rule.pace for rule in model.rules if rule.timing == "every"] or times
    period = maximum(where(x < math.inf, x, 0) for x in periods)
    names, rules, period = _Names(model), [], where(period > 0, period, 1)
    for rule in model.rules:
        if rule.timing != "at":
            rules.append(rule)
            continue
        past = names.variable(rule, "past the time", 0, high=1)
        due = rule.replaced(timing="every", pace=period, first=rule.pace, is_once=True)
        rules.append(
            _also(due.replaced(when=(past == 0) & rule.when), [{past: 1}] * len(rule.branches))
        )
        if rule.when.depends or rule.when.op != "constant" or not Values()(rule.when):
            missed = (Branch(1, {past: 1}),)
            rules.append(
                due.replaced(when=(past == 0) & ~rule.when, branches=missed, earns={}, restarts=())
            )
    return model.replaced(state=[*model.state, *names.made], rules=rules)


@dataclass(eq=False)
class _Clock:
    """`held` is 1 while a clock that can pause has begun, and is needed only by some."""

    rule: Rule
    reads: set[Expr]
    stage: Variable | None = None
    held: Variable | None = None
    copies: dict[Expr, Variable] = field(default_factory=dict)

    @classmethod
    def of(cls, rule: Rule) -> "_Clock":
        return cls(rule, {x for x in walk([rule.when]) if isinstance(x, Variable)}, held=rule.held)

    def is_ended_by(self, rule: Rule, fired: Rule | None) -> bool:
        return fired is self.rule or self.rule.name in rule.restarts

    def course(self, branch: Branch, ends: bool, done: dict[Expr, Expr]) -> tuple[Expr, Expr]:
        """Whether its condition holds after the branch, and whether it then has its old age."""
        holds = substituted(self.rule.when, branch.assignments, done)
        if ends:
            return holds, Constant(False)
        return holds, self.rule.when & holds if self.held is None else self.held == 1

    def upkeep(self, branch: Branch, ends: bool, done: dict[Expr, Expr]) -> dict[Variable, Operand]:
        if not ends and self.reads.isdisjoint(branch.assignments):
            return {}
        (holds, goes_on), found = self.course(branch, ends, done), dict[Variable, Operand]()
        if self.stage is not None and (ends or not self.rule.resumes):
            found[self.stage] = 0 if ends else where(holds, self.stage, 0)
        if self.held is not None:
            found[self.held] = holds | goes_on
        for v, copy in self.copies.items():
            now = substituted(v, branch.assignments, done)
            found[copy] = where(goes_on, copy, where(holds, now, copy.start))
        return found


def _at_start(condition: Expr, model: Model) -> Expr:
    return substituted(condition, {v: v.start for v in model.state}, {})


@lru_cache(maxsize=32)
def _lowered(model: Model, kinds: tuple[str, ...]) -> Model:
    names, clocks, cases = (
        _Names(model),
        list[_Clock](),
        dict[Rule, list[tuple[Rule, Rule | None]]](),
    )
    for rule, kind in zip(model.clocks, kinds, strict=True):
        assert rule.law is not None
        clock, read = _Clock.of(rule), walk(rule.law.arguments.values())
        for v in (v for v in read if isinstance(v, Variable)):
            clock.copies[v] = names.variable(
                rule, f"{v.name} at the start", v.start, low=v.low, high=v.high
            )
        if rule.resumes and (clock.copies or kind == "clock"):
            clock.held = names.variable(rule, "hold", _at_start(rule.when, model), high=1)
        law = rule.law.mapped(lambda x, copies=clock.copies: substituted(x, copies, {}))  # type: ignore[misc]
        clocks.append(clock)
        if kind == "clock":
            runs = rule.when & (law.scale < math.inf) if isinstance(law, Fixed) else rule.when
            cases[rule] = [
                (rule.replaced(when=runs, law=law, pace=law.scale, held=clock.held), rule)
            ]
            continue
        count, each = law.stages or (Constant(1), law.scale)
        rate = (1 if rule.speed is None else rule.speed) / each
        last = rule.replaced(timing="rate", pace=rate, law=None, speed=None, resumes=False)
        cases[rule] = [(last, rule)]
        if kind == "stages":
            stage = clock.stage = names.variable(rule, "stage", 0, high=count - 1)
            onward = (Branch(1, {stage: stage + 1}),)
            cases[rule] = [
                (
                    last.replaced(
                        when=rule.when & (stage < count - 1), branches=onward, earns={}, restarts=()
                    ),
                    None,
                ),
                (last.replaced(when=rule.when & (stage == count - 1)), rule),
            ]

    left = {rule.name for rule, kind in zip(model.clocks, kinds, strict=True) if kind == "clock"}
    clocks = [c for c in clocks if c.stage is not None or c.held is not None or c.copies]
    rules = []
    for rule, fired in (case for own in model.rules for case in cases.get(own, [(own, None)])):
        more: list[dict[Variable, Operand]] = [{} for _ in rule.branches]
        for branch, own in zip(rule.branches, more, strict=True):
            done: dict[Expr, Expr] = {}
            for clock in clocks:
                own |= clock.upkeep(branch, clock.is_ended_by(rule, fired), done)
        rules.append(
            _also(rule, more).replaced(restarts=tuple(n for n in rule.restarts if n in left))
        )
    return model.replaced(state=[*model.state, *names.made], rules=rules)


@lru_cache(maxsize=256)
def marked(model: Model) -> Model:
    """A lowered model with a last variable for each clock, which is 1 if that has just started."""
    names, clocks = _Names(model), [_Clock.of(rule) for rule in model.clocks]
    marks = [
        names.variable(c.rule, "newness", _at_start(c.rule.when, model), high=1) for c in clocks
    ]
    rules = []
    for rule in model.rules:
        more: list[dict[Variable, Operand]] = [{} for _ in rule.branches]
        for branch, own in zip(rule.branches, more, strict=True):
            done: dict[Expr, Expr] = {}
            for clock, mark in zip(clocks, marks, strict=True):
                is_new = (rule.pace == 0) & (mark == 1) if rule.may_be_instant else Constant(False)
                ends = clock.is_ended_by(rule, rule)
                if ends or not clock.reads.isdisjoint(branch.assignments):
                    holds, goes_on = clock.course(branch, ends, done)
                    is_new = where(goes_on, is_new, holds)
                own[mark] = is_new
        rules.append(_also(rule, more))
    return model.replaced(state=[*model.state, *marks], rules=rules)
