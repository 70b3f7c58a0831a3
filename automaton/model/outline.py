"""A model's tree of events, cases and branches, as text."""

from collections.abc import Mapping, Sequence

from automaton.model.expressions import Constant, Expr, Variable, walk
from automaton.model.rules import Rule
from automaton.model.shorthands import Named


def rule_tree(
    name: str, state: Sequence[Variable], rules: Sequence[Rule], causes: Mapping[str, Expr],
    expressions: Sequence[Expr],
) -> str:  # fmt: skip
    events: dict[str, list[Rule]] = {}
    for rule in rules:
        events.setdefault(rule.name, []).append(rule)
    lines = [name, "  start: " + ", ".join(f"{v.name} = {v.start}" for v in state)]
    lines += definitions(expressions)
    for event, cases in events.items():
        lines.append(f"  {event}")
        for rule in cases:
            lines += _case(rule)
    for cause, condition in causes.items():
        named = f" ({cause})" if len(causes) > 1 else ""
        lines.append(f"  fails{named} when {condition}")
    return "\n".join(lines)


def definitions(expressions: Sequence[Expr]) -> list[str]:
    named = (node for node in walk(expressions) if isinstance(node, Named))
    return list(dict.fromkeys(f"  let {node.label} = {node.meaning}" for node in named))


def _case(rule: Rule) -> list[str]:
    always = isinstance(rule.when, Constant) and rule.when.value
    head = f"    {'always' if always else f'when {rule.when}'}"
    head += f", {rule.timing.replace('_', ' ')} {rule.law or rule.pace}"
    head += ", resumes" * rule.resumes + "".join(f', restarts "{name}"' for name in rule.restarts)
    if rule.first is not None:
        head += f", first at {rule.first}"
    head += "".join(f", earns {amount} of {name}" for name, amount in rule.earns.items())
    if len(rule.branches) == 1:
        return [f"{head}: {rule.branches[0]}"]
    return [head, *(f"      with {branch.probability}: {branch}" for branch in rule.branches)]
