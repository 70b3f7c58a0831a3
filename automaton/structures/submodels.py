"""Gives an element that holds a model its own copy: of the blocks, or of the state and rules."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from automaton.model.copies import Copier
from automaton.model.expressions import Constant, Expr, Variable, any_of, where
from automaton.model.laws import Law
from automaton.model.model import Model
from automaton.model.rules import Rule
from automaton.model.values import Values
from automaton.statespace.ranges import Ranges
from automaton.structures.blocks import Block, bottom_up
from automaton.structures.elements import Element
from automaton.structures.networks import Connection


def copied_blocks(root: Block, copier: Copier) -> Block:
    copies: dict[Block, Block] = {}

    def copy(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(copy, value))
        if isinstance(value, Law):
            return value.mapped(copier)
        return copier(value) if isinstance(value, Expr) else value

    for block in bottom_up(root):
        twin = copies[block] = block.with_parts(copies)
        if not isinstance(block, Connection):
            vars(twin).update({key: copy(value) for key, value in vars(twin).items()})
            vars(twin)["name"] = block.name and copier.prefix + block.name
    return copies[root]


class CopiedRules:
    """`fresh` gives a name that nothing has yet."""

    def __init__(
        self, element: Element, model: Model, copier: Copier, fresh: Callable[[str], str]
    ) -> None:
        self._element, self._model = element, model
        self.state = [copier.variable(v, fresh(copier.prefix + v.name)) for v in model.state]
        self.works = ~any_of(map(copier, model.causes.values()))
        self._rules = {copier.rule(rule): self._is_repair(rule) for rule in model.rules}

    def _is_repair(self, rule: Rule) -> bool:
        return rule.jobs is not None or rule.name in (self._element.repairs or ())

    @property
    def jobs(self) -> Expr | None:
        """How many of its repairs wait or go on."""
        each = [_jobs_of(rule) for rule, is_repair in self._rules.items() if is_repair]
        return sum(each[1:], each[0]) if each else None

    @property
    def hides_repairs(self) -> bool:
        """Whether some rule may undo another, and none is known as a repair."""
        if self._element.repairs is not None:
            return False
        rules = self._model.rules
        if any(self._rules.values()):  # a structure has marked its own, but others may be added
            rules = tuple(x for x in rules if x.jobs is None and not _keeps_its_pace(x))
        return not _only_goes_one_way(self._model, rules)

    def rules(self, load: Expr | None, effort: Expr | None) -> list[Rule]:
        if load is not None and self.hides_repairs:
            raise self._element.error(
                "has a model whose failures dormancy or stress must scale, but which of its rules "
                'are repairs is not known\n  Name them, as in repairs=["repair"], or repairs=[].'
            )
        return [
            _at_speed(x, effort).replaced(jobs=_jobs_of(x)) if is_repair else _at_speed(x, load)
            for x, is_repair in self._rules.items()
        ]


def _jobs_of(repair: Rule) -> Expr:
    return repair.when if repair.jobs is None else repair.jobs


def _keeps_its_pace(rule: Rule) -> bool:
    """What is instant or scheduled stays so."""
    is_instant = rule.may_be_instant and isinstance(rule.pace, Constant) and rule.pace.value == 0
    return is_instant or rule.timing in ("every", "at")


def _at_speed(rule: Rule, speed: Expr | None) -> Rule:
    if speed is None or _keeps_its_pace(rule):
        return rule
    if rule.timing == "rate":
        return rule.replaced(pace=speed * rule.pace)
    if rule.timing == "after":
        return rule.replaced(speed=speed if rule.speed is None else speed * rule.speed)
    runs = speed > 0 if rule.ages else (speed > 0) | (rule.pace == 0)
    return rule.replaced(when=rule.when & runs, pace=rule.pace / where(speed > 0, speed, 1))


def _only_goes_one_way(model: Model, rules: Sequence[Rule]) -> bool:
    """Whether each variable only rises or only falls, whatever the rates are."""
    ranges = Ranges(model, Values(time_unit=model.time_unit))
    signs: Mapping[Variable, set[int]] = {v: set() for v in model.state}
    for rule in rules:
        for v, new in (pair for branch in rule.branches for pair in branch.assignments.items()):
            if new.op in ("add", "sub") and new.args[0] is v:
                low, high = ranges.of(new.args[1], under=rule.when)
                low, high = (low, high) if new.op == "add" else (-high, -low)
            else:
                (least, most), after = (ranges.of(x, under=rule.when) for x in (v, new))
                low, high = after[0] - most, after[1] - least
            signs[v].update([-1] * (low < 0), [1] * (high > 0))
    return all(len(own) < 2 for own in signs.values())
