"""Copies of expressions and rules on other variables, for a model that is used as a part."""

from collections.abc import Mapping

from automaton.model.expressions import Expr, Parameter, Variable, walk
from automaton.model.location import reading
from automaton.model.rules import Branch, Rule
from automaton.model.shorthands import Labelled


class Copier:
    """Each parameter becomes that of its name in `parameters`, and names gain the `prefix`."""

    def __init__(self, parameters: Mapping[str, Parameter], prefix: str) -> None:
        self._parameters, self.prefix = parameters, prefix
        self._done: dict[Expr, Expr] = {}

    def __call__(self, expression: Expr) -> Expr:
        done = self._done
        for node in walk([expression], lambda x: x in done or isinstance(x, Parameter)):
            if node in done:
                continue
            if isinstance(node, Parameter):
                done[node] = self._parameters.get(node.name, node)
                continue
            args = [done[arg] for arg in node.args]
            if all(new is old for new, old in zip(args, node.args, strict=True)):
                done[node] = node
            elif isinstance(node, Labelled):
                label = self.prefix * bool(node.depends) + node.label
                done[node] = type(node)(label, node.with_operands(args))
            else:
                done[node] = node.with_operands(args)
        return done[expression]

    def optional(self, expression: Expr | None) -> Expr | None:
        return None if expression is None else self(expression)

    def variable(self, old: Variable, name: str) -> Variable:
        """From now on it takes the old one's place."""
        low, high = self.optional(old.low), self.optional(old.high)
        with reading(old.location):
            new = self._done[old] = Variable(name, self(old.start), old.doc, low=low, high=high)
        return new

    def rule(self, rule: Rule) -> Rule:
        """It earns nothing: rewards belong to the whole."""
        branches = (
            Branch(self(b.probability), {self(v): self(x) for v, x in b.assignments.items()})  # type: ignore[misc]
            for b in rule.branches
        )
        fields = ("when", "pace", "first", "speed", "held", "jobs")
        return rule.replaced(
            name=self.prefix + rule.name,
            restarts=tuple(self.prefix + name for name in rule.restarts),
            branches=tuple(branches),
            law=rule.law and rule.law.mapped(self),
            earns={},
            **{field: self.optional(getattr(rule, field)) for field in fields},
        )
