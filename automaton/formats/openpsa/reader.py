"""Turns a fault tree into a structure. An event becomes the block that works until it occurs."""

import os
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from pathlib import Path
from typing import Any

from automaton.errors import ModelError, UsageError, brief, notify, suggest
from automaton.formats import files, safe_xml
from automaton.formats.openpsa.arithmetic import Arithmetic, NeedsEventTree, truth_value
from automaton.formats.openpsa.common_cause import subset_chances
from automaton.formats.openpsa.curves import element_of
from automaton.formats.openpsa.definitions import (
    REFERENCES,
    Definition,
    Definitions,
    content,
    only_child,
    whole_number,
)
from automaton.formats.openpsa.units import ConvertedParameter, Term, Unit, parameter_units, unit_of
from automaton.formats.safe_xml import Node
from automaton.formats.source import Source
from automaton.model.expressions import Constant, Expr, OpenParameter, Parameter
from automaton.model.location import reading
from automaton.structures.blocks import Block, Gate
from automaton.structures.elements import Element
from automaton.structures.structure import Structure

_OPTIONS = {"top": "", "also": (), "histogram": ""}
_ARGUMENTS = {"not": 1, "imply": 2}
_CONNECTIVES = ("and", "or", "not", "nand", "nor", "xor", "iff", "imply", "atleast", "cardinality")


def read(path: str) -> Source:
    data = files.read_bytes(path)

    def make(top: str, also: Sequence[files.PathLike] | str, histogram: str) -> Structure:
        others = [also] if isinstance(also, str | os.PathLike) else also
        roots = [safe_xml.parse(data, path)]
        roots += [safe_xml.parse(files.read_bytes(other), os.fspath(other)) for other in others]
        return _Reader(Definitions(roots), histogram).structure(top, path)

    return Source(path, data, make, _OPTIONS)


def _at_least(k: int, events: list[Block]) -> Block:
    """k of the events occur."""
    return Gate("k of n", events, Constant(max(0, len(events) - k + 1)), shown=f"at least {k}")


def _differ(a: Block, b: Block) -> Block:
    return Gate("or", [a & b, ~a & ~b])


class _Reader:
    def __init__(self, definitions: Definitions, histogram: str) -> None:
        self._definitions, self._arithmetic = definitions, Arithmetic(histogram)
        self._made: dict[Definition, Any] = {}
        self._causes: dict[Definition, list[Element]] = {}
        self._units = parameter_units(definitions)
        self._taken = {*_OPTIONS, *(d.name for d in definitions.all if d.kind == "parameter")}
        self._without_value: dict[Block, Definition] = {}

    def structure(self, top: str, path: str) -> Structure:
        definitions = self._definitions
        gates = [d for d in definitions.all if d.kind == "gate"]
        definitions.build(gates, self._make_or_defer, self._made)
        used = {other for gate in gates for other in definitions.references(gate)}
        # What no gate uses is read too, so that nothing unsupported goes unremarked.
        unused = [d for d in definitions.all if d.group or content(d.node)]
        definitions.build(unused, self._make_or_defer, self._made)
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
        works = self._made[tops[0]]
        if isinstance(works, NeedsEventTree):
            raise ModelError(str(works))
        name = tops[0].scope[0] if tops[0].scope else ""
        structure = Structure(name or Path(path).stem, works=works)
        self._announce(structure)
        return structure

    def _announce(self, structure: Structure) -> None:
        self._arithmetic.announce()
        if skipped := self._definitions.skipped:
            names = brief(node.attributes.get("name", node.tag) for node in skipped)
            notify(
                f"{skipped[0].location}: event trees are not solved, so these are left out: "
                f"{names}\n  The fault tree is solved alone, with no value that they would set."
            )
        bare = (self._without_value.get(element) for element in structure.elements)
        if undeclared := [d for d in bare if d is not None and not d.declared]:
            # It may be a slip of the pen, and would then give other cut sets.
            known = (d.name for d in self._definitions.all if d.declared and d.kind != "parameter")
            near = suggest(undeclared[0].name, known)
            notify(
                f"{undeclared[0].node.location}: these are not defined, and are taken as basic "
                f"events with no probability: {brief(d.name for d in undeclared)}"
                + f"\n  {undeclared[0].name}: {near}"
                * near.endswith("?")
            )

    def _make_or_defer(self, definition: Definition) -> Any:
        """What only an event tree can evaluate is an error only if the top event needs it."""
        for other in self._definitions.references(definition):
            if isinstance(self._made[other], NeedsEventTree):
                return self._made[other]
        try:
            with reading(definition.node.location):
                return self._make(definition)
        except NeedsEventTree as error:
            return error

    def _make(self, definition: Definition) -> Any:
        node, name = definition.node, definition.name
        self._arithmetic.units.defining = self._units.get(definition)
        group = definition.group
        self._arithmetic.deviates.owner = name if group is None else group["name"]
        if definition.kind == "parameter":
            return self._parameter(definition, self._units.get(definition))
        if (unit := unit_of(node)) and unit.size != 1:
            raise node.error(f'"{name}" cannot have the unit {unit.name}; a parameter can')
        if definition.kind == "gate":
            return self._formula(only_child(node), definition, name)
        if definition.kind == "house-event":
            if content(node) and only_child(node).tag != "constant":
                raise only_child(node).error("cannot be the value of a house event")
            return self._constant(bool(content(node)) and truth_value(only_child(node)), name)
        if definition.group is not None:
            return self._member(definition, definition.group)
        if content(node):
            return element_of(name, self._probability(node, definition))
        return self._event_without_value(definition)

    def _term(self, holder: Node, owner: Definition) -> Term:
        return self._arithmetic.read(
            only_child(holder), lambda ref: self._made[self._definitions.resolve(ref, owner.scope)]
        )

    def _probability(self, holder: Node, owner: Definition) -> Expr:
        return self._arithmetic.units.probability(holder, self._term(holder, owner))

    def _parameter(self, definition: Definition, unit: Unit | None) -> Term:
        node, name = definition.node, definition.name
        term = self._arithmetic.units.labelled(node, self._term(node, definition), unit, name)
        if term.value.depends:
            return term
        if unit is not None and unit.size != 1:
            return term._replace(value=ConvertedParameter(name, term.value, unit))
        return term._replace(value=Parameter(name, term.value))

    def _event_without_value(self, definition: Definition) -> Element:
        """Its probability is a parameter left open, which cut sets can do without."""
        name = definition.name
        while name in self._taken:
            name += "_probability"
        self._taken.add(name)
        advice = (
            "Only cut sets need no probabilities. If they are in another file, give that file "
            f"too; or set them, as in --set {name}=0.01."
        )
        element = Element(definition.name, unreliability=OpenParameter(name, advice))
        self._without_value[element] = definition
        return element

    def _member(self, definition: Definition, group: Node) -> Block:
        if definition not in self._causes:
            members = self._definitions.members[group]
            chances = subset_chances(
                group,
                len(members),
                lambda holder: self._probability(holder, definition),
                self._arithmetic.values,
            )
            self._causes.update((member, []) for member in members)
            for k, chance in chances.items():
                for subset in combinations(members, k):
                    event = element_of(f"[{' '.join(d.name for d in subset)}]", chance)
                    for member in subset:
                        self._causes[member].append(event)
        return Gate("and", self._causes[definition], name=definition.name, shown="or")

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
            count = whole_number(node[attribute])
            if count is None or count > len(events):
                raise node.error(
                    f'has {attribute}="{node[attribute]:.30}" for {len(events)} arguments'
                )
            return count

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
