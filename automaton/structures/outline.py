"""Blocks as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from automaton.model.expressions import Expr
from automaton.model.laws import Law
from automaton.model.outline import definitions
from automaton.structures.blocks import Block, Capacity, Gate, Standby, flattened
from automaton.structures.elements import Element
from automaton.structures.networks import Connection
from automaton.structures.schemes import Scheme

_LONGEST = 200  # lines


def outline(
    name: str, roots: Sequence[Block], expressions: Sequence[Expr], notes: Mapping[Any, str]
) -> str:
    lines, seen = [name, *definitions(expressions)], set()
    stack = [(root, 1) for root in reversed(roots)]
    while stack and len(lines) < _LONGEST:
        block, depth = stack.pop()
        again = " (as above)" if block in seen else ""
        lines.append("  " * min(depth, 30) + block_title(block) + (again or notes.get(block, "")))
        parts = block.elements if isinstance(block, Scheme) else flattened(block)
        stack += [(part, depth + 1) for part in reversed(parts) if not again]
        seen.add(block)
    return "\n".join(lines + ["  …"] * bool(stack))


def describe(element: Element) -> list[str]:
    """What is known of how an element fails."""
    if element.model is not None:
        return [element.model.name]
    life, repair = element.mean_times
    notes = [] if element.rate is None else [f"rate {element.rate}"]
    notes = notes if life is None else [f"mttf {life}"]
    if element.initially is not None:
        works, fails = element.initially
        given_as_failure = works.op == "sub" and works.args[1] is fails
        notes.append(f"q = {fails}" if given_as_failure else f"p = {works}")
    if element.law is not None:
        name = getattr(getattr(element.law, "dist", None), "name", "a law of time")
        notes.append(str(element.law) if isinstance(element.law, Law) else name)
    notes += [] if element.repair_law is None else [f"repair after {element.repair_law}"]
    if element.repair_rate is not None:
        notes.append(f"repair {element.repair_rate}" if repair is None else f"mttr {repair}")
    notes += [] if element.test_interval is None else [f"test every {element.test_interval}"]
    notes += [] if element.first_test is None else [f"first at {element.first_test}"]
    return notes + ([] if element.capacity is None else [f"capacity {element.capacity[0]}"])


def block_title(block: Block) -> str:
    if isinstance(block, Element):
        return f"{block.name}: {', '.join(describe(block))}"
    if isinstance(block, Standby):
        return f"standby, dormancy {block.dormancy}, switch {block.switch}"
    if isinstance(block, Scheme):
        return f"scheme of {len(block.equations)} equations, output {block.output}"
    if isinstance(block, Connection):
        return (
            f"network of {len(block.nodes)} nodes and {len(block.links)} links, joining "
            f"{block.terminal_text}"
        )
    if isinstance(block, Capacity):
        return f"capacity {block.demand}, of {' + '.join(map(str, block.weights))}"
    if block.title:
        return f"{block.name}: {block.title}" if block.name else block.title
    assert isinstance(block, Gate)
    if block.shown and block.inputs == block.parts:  # a fault tree speaks of failures
        return f"{block.name}: " * bool(block.name) + block.shown.upper()
    kinds = {
        "and": "series",
        "or": "parallel",
        "not": "not",
        "k of n": f"{block.k} of {len(block.parts)}",
    }
    kind = kinds[block.kind] if block.parts else "always" if block.kind == "and" else "never"
    return f"{block.name}: {kind}" if block.name else kind
