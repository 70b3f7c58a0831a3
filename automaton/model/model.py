"""A model: a state vector, the rules that change it, and what counts as failure."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from automaton.errors import suggest
from automaton.model.expressions import (
    Expr,
    Operand,
    Variable,
    as_condition,
    check_name,
    parameters_in,
    walk,
)
from automaton.model.laws import Erlang
from automaton.model.location import here
from automaton.model.outline import rule_tree
from automaton.model.rules import Rule, named_expressions, timeless
from automaton.model.system import System
from automaton.model.values import Values

T = TypeVar("T")

SINGLE_CAUSE = "failure"


class Model(System):
    """A system described by rules. It cannot be changed.

    `fails_when` is a condition, or `{cause: condition}`, where the first that holds names the
    cause. `rewards` names amounts earned in each unit of time, and `conditions` names
    conditions whose probability can be asked for.
    """

    state: tuple[Variable, ...]
    rules: tuple[Rule, ...]
    causes: Mapping[str, Expr]
    rewards: Mapping[str, Expr]
    conditions: Mapping[str, Expr]

    def __init__(
        self,
        name: str,
        *,
        state: Iterable[Variable],
        rules: Iterable[Rule],
        fails_when: Operand | Mapping[str, Operand] | None = None,
        rewards: Mapping[str, Operand] | None = None,
        conditions: Mapping[str, Operand] | None = None,
        time_unit: str = "h",
    ) -> None:
        check_name(name, "a Model")
        if fails_when is not None and not isinstance(fails_when, Mapping):
            fails_when = {
                SINGLE_CAUSE: timeless(as_condition(fails_when, "fails_when="), "fails_when=")
            }
        self._set(
            state=_listed(state, Variable, "state="),
            rules=_listed(rules, Rule, "rules="),
            causes=_named_conditions(fails_when, "fails_when="),
            rewards=named_expressions(rewards, "rewards="),
            conditions=_named_conditions(conditions, "conditions="),
        )
        nodes = walk(self.expressions())
        self._declare(name, time_unit, nodes)
        self._check_state(nodes)
        self._check_restarts()

    def _check_state(self, nodes: list[Expr]) -> None:
        if not self.state:
            raise here().error("state= is empty\n  List at least one Variable.")
        listed: set[Variable] = set()
        for variable in self.state:
            if variable in listed:
                raise here().error(f'state= lists "{variable.name}" twice')
            listed.add(variable)
        for node in nodes:
            if isinstance(node, Variable) and node not in listed:
                problem = f'uses "{node.name}", which is missing from state=\n  Add it there.'
                for rule in self.rules:
                    if node in set(walk(rule.expressions())):
                        raise rule.error(problem)
                raise here().error(f"the model {problem}")

    def _check_restarts(self) -> None:
        scheduled = {rule.name for rule in self.rules if rule.timing in ("every", "at")}
        timed = dict.fromkeys(
            rule.name for rule in self.rules if rule.timing not in ("every", "at")
        )
        for rule, name in ((own, x) for own in self.rules for x in own.restarts):
            if name in scheduled and name not in timed:
                raise rule.error(
                    f'restarts "{name}", which follows the calendar and has no clock\n'
                    "  Give that rule after=."
                )
            if name not in timed:
                raise rule.error(
                    f'restarts "{name}", but no rule has that name. {suggest(name, timed)}'
                )

    @cached_property
    def clocks(self) -> tuple[Rule, ...]:
        return tuple(rule for rule in self.rules if rule.timing == "after")

    @cached_property
    def has_clocks(self) -> bool:
        """Or anything else that must be rewritten before it is explored."""
        return any(rule.timing in ("after", "at") or rule.restarts for rule in self.rules)

    def expressions(self) -> list[Expr]:
        found: list[Expr] = []
        for variable in self.state:
            limits = (variable.start, variable.low, variable.high)
            found += [variable, *(limit for limit in limits if limit is not None)]
        for rule in self.rules:
            found += rule.expressions()
        return [*found, *self.causes.values(), *self.rewards.values(), *self.conditions.values()]

    def shaping_expressions(self) -> list[Expr]:
        """Those that decide which states there are, zero rates and times aside."""
        bounds = [x for v in self.state for x in (v.start, v.low, v.high) if x is not None]
        assigned = [x for r in self.rules for b in r.branches for x in b.assignments.values()]
        return [*bounds, *(rule.when for rule in self.rules), *assigned, *self.causes.values()]

    def counting_parameters(self) -> set[str]:
        declared = Values(time_unit=self.time_unit)
        shaping = parameters_in(self.shaping_expressions())
        shaping += parameters_in(r.law.stages[0] for r in self.clocks if isinstance(r.law, Erlang))
        return {p.name for p in shaping if isinstance(declared.exact(p), int) or p.kind is int}

    @property
    def reward_names(self) -> list[str]:
        earned = [name for rule in self.rules for name in rule.earns]
        return list(dict.fromkeys([*self.rewards, *earned]))

    @property
    def named_conditions(self) -> dict[str, Expr]:
        rewards = {name: reward for name, reward in self.rewards.items() if reward.is_condition}
        return {**self.causes, **rewards, **self.conditions}

    def names(self, what: str) -> Collection[str]:
        if what == "reward":
            return self.reward_names
        return self.causes if what == "cause" else self.named_conditions

    @cached_property
    def contributors(self) -> Mapping[str, System]:
        causes = self.causes if len(self.causes) > 1 else {}
        return {name: self.replaced(fails_when=condition) for name, condition in causes.items()}

    def as_rules(self, values: Values) -> "Model":
        return self

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        rates = [rule.pace for rule in self.rules if rule.timing == "rate"]
        return rates, [rule.pace for rule in self.rules if rule.timing != "rate"]

    def replaced(self, **changes: Any) -> "Model":
        """A model like this one, but for the arguments given."""
        arguments: dict[str, Any] = {
            "name": self.name,
            "state": self.state,
            "rules": self.rules,
            "fails_when": self.causes,
            "rewards": self.rewards,
            "conditions": self.conditions,
            "time_unit": self.time_unit,
        }
        return Model(**{**arguments, **changes}).with_origin(replace(self.origin, structure=None))

    def tree(self) -> str:
        return rule_tree(self.name, self.state, self.rules, self.causes, self.expressions())


def _listed(given: object, kind: type[T], what: str) -> tuple[T, ...]:
    items = tuple(given) if isinstance(given, Iterable) else (given,)
    for item in items:
        if not isinstance(item, kind):
            advice = "\n  Join lists with + or *, do not nest them." * isinstance(item, list)
            raise here().error(f"{what} takes a list of {kind.__name__}, not {item!r:.60}{advice}")
    return items


def _named_conditions(given: object, what: str) -> dict[str, Expr]:
    return {
        name: as_condition(value, f'"{name}" in {what}')
        for name, value in named_expressions(given, what).items()
    }
