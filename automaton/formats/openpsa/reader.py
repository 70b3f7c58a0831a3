"""Turns a fault tree into a structure. An event becomes the block that works until it occurs."""

import os
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import Any

from automaton.errors import ModelError, UsageError, brief, suggest
from automaton.formats import files, safe_xml
from automaton.formats.openpsa import laws
from automaton.formats.openpsa.arithmetic import Arithmetic, truth_value
from automaton.formats.openpsa.common_cause import subset_chances
from automaton.formats.openpsa.definitions import (
    REFERENCES,
    Definition,
    Definitions,
    content,
    only_child,
)
from automaton.formats.safe_xml import Node
from automaton.formats.source import Source
from automaton.model.expressions import TIME, Constant, Expr, Parameter
from automaton.model.location import reading
from automaton.structures.blocks import Block, Element, Gate
from automaton.structures.structure import Structure

_ARGUMENTS = {"not": 1, "imply": 2}
_CONNECTIVES = ("and", "or", "not", "nand", "nor", "xor", "iff", "imply", "atleast", "cardinality")


def read(path: str) -> Source:
    data = files.read_bytes(path)

    def make(top: str, also: Sequence[files.PathLike] | str) -> Structure:
        others = [also] if isinstance(also, str | os.PathLike) else also
        roots = [safe_xml.parse(data, path)]
        roots += [safe_xml.parse(files.read_bytes(other), os.fspath(other)) for other in others]
        return _Reader(Definitions(roots)).structure(top, path)

    return Source(path, data, make, {"top": "", "also": ()})


def _at_least(k: int, events: list[Block]) -> Block:
    """k of the events occur."""
    return Gate("k of n", events, Constant(max(0, len(events) - k + 1)), shown=f"at least {k}")


def _differ(a: Block, b: Block) -> Block:
    return Gate("or", [a & b, ~a & ~b])


class _Reader:
    def __init__(self, definitions: Definitions) -> None:
        self._definitions, self._arithmetic = definitions, Arithmetic()
        self._made: dict[Definition, Any] = {}
        self._causes: dict[Node, dict[tuple[Definition, ...], Element]] = {}

    def structure(self, top: str, path: str) -> Structure:
        definitions = self._definitions
        gates = [d for d in definitions.all if d.kind == "gate"]
        definitions.build(gates, self._make, self._made)
        used = {other for gate in gates for other in definitions.references(gate)}
        # What no gate uses is read too, so that nothing unsupported goes unremarked.
        unused = [
            d for d in definitions.all if d not in self._made and (d.group or content(d.node))
        ]
        definitions.build(unused, self._make, self._made)
        self._arithmetic.announce()
        tops = [
            gate
            for gate in gates
            if (top in (gate.name, gate.node["name"]) if top else gate not in used)
        ]
        if not gates:
            raise ModelError(f"{path} defines no gate\n  Give the file with the fault tree too.")
        if not tops:
            raise UsageError(
                f'there is no gate "{top}". {suggest(top, (gate.name for gate in gates))}'
            )
        if len(tops) > 1:
            raise UsageError(
                f"{path} has several top events: {brief(g.name for g in tops)}\n"
                "  Choose one with --top."
            )
        return Structure(
            tops[0].scope[0] if tops[0].scope else Path(path).stem, works=self._made[tops[0]]
        )

    def _make(self, definition: Definition) -> Any:
        node, name = definition.node, definition.name

        def value_of(holder: Node) -> Expr:
            return self._arithmetic.value_of(
                holder, lambda ref: self._made[self._definitions.resolve(ref, definition.scope)]
            )

        with reading(node.location):
            if definition.kind == "gate":
                return self._formula(only_child(node), definition, name)
            if definition.kind == "parameter":
                value = value_of(node)
                return value if value.depends else Parameter(name, value)
            if definition.kind == "house-event":
                if content(node) and only_child(node).tag != "constant":
                    raise only_child(node).error("cannot be the value of a house event")
                return self._constant(bool(content(node)) and truth_value(only_child(node)), name)
            if definition.group is None:
                return _element(name, value_of(node))
            if definition.group not in self._causes:
                members = [d for d in self._definitions.all if d.group is definition.group]
                self._causes[definition.group] = {
                    subset: _element(f"[{' '.join(d.name for d in subset)}]", chance)
                    for k, chance in subset_chances(
                        definition.group, len(members), value_of
                    ).items()
                    for subset in combinations(members, k)
                }
            own = [
                event
                for subset, event in self._causes[definition.group].items()
                if definition in subset
            ]
            return Gate("and", own, name=name, shown="or")

    @staticmethod
    def _constant(occurs: bool, name: str = "") -> Block:
        return Gate("or" if occurs else "and", [], name=name, shown=str(occurs).lower())

    def _formula(self, node: Node, owner: Definition, name: str = "") -> Block:
        tag = node.tag
        if tag == "constant":
            return self._constant(truth_value(node), name)
        if tag in REFERENCES and tag != "parameter":
            block = self._made[self._definitions.resolve(node, owner.scope)]
            return Gate("and", [block], name=name, shown="or") if name else block
        if tag not in _CONNECTIVES:
            raise node.error("is not supported in a gate")
        events = [self._formula(child, owner) for child in content(node)]
        if not events or len(events) != _ARGUMENTS.get(tag, len(events)):
            raise node.error(f"cannot take {len(events)} arguments")
        if tag in ("and", "or"):
            return Gate("or" if tag == "and" else "and", events, name=name, shown=tag)
        return Gate(
            "and",
            [self._connective(node, events)],
            name=name,
            shown=self._shown(node),
            inputs=events,
        )

    @staticmethod
    def _shown(node: Node) -> str:
        if node.tag == "atleast":
            return f"at least {node['min']}"
        return f"{node['min']} to {node['max']}" if node.tag == "cardinality" else node.tag

    @staticmethod
    def _connective(node: Node, events: list[Block]) -> Block:
        def number(attribute: str) -> int:
            if not node[attribute].isdecimal() or int(node[attribute]) > len(events):
                raise node.error(f'has {attribute}="{node[attribute]}" for {len(events)} arguments')
            return int(node[attribute])

        match node.tag:
            case "not" | "nor":
                return ~Gate("and", events)
            case "nand":
                return ~Gate("or", events)
            case "xor":
                return reduce(_differ, events)
            case "iff":
                return reduce(lambda a, b: ~_differ(a, b), events)
            case "imply":
                return ~events[0] & events[1]
            case "atleast":
                return _at_least(number("min"), events)
        if number("min") > number("max"):
            raise node.error("has min above max")
        return _at_least(number("min"), events) | ~_at_least(number("max") + 1, events)


def _element(name: str, chance: Expr) -> Element:
    """Laws that are Markov become rates, so that every measure works on them."""
    if not chance.depends:
        return Element(name, unreliability=chance)
    rates = chance.args[:-1]
    if chance.args and chance.args[-1] is TIME and not any(rate.depends for rate in rates):
        if chance.op == "exponential":
            return Element(name, rate=rates[0])
        if chance.op == "GLM":
            return Element(name, unreliability=rates[0], rate=rates[1], repair_rate=rates[2])
    return Element(name, law=laws.Curve(chance))
