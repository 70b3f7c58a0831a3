"""Builds a `FaultTree` from a Galileo file. docs/fault-trees.md gives the meaning."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from automaton.errors import ModelError, UsageError, notify, suggest
from automaton.formats import files
from automaton.formats.galileo.events import MEANINGS, EventReader
from automaton.formats.galileo.syntax import Text, keyword, name_of
from automaton.formats.galileo.values import Arithmetic
from automaton.formats.source import Source
from automaton.model.expressions import Constant, Expr, OpenParameter, Parameter, parameters_in
from automaton.model.location import Location, reading
from automaton.model.traversal import post_order
from automaton.structures.blocks import Block, Gate
from automaton.structures.dynamic.gates import Constraint, Dependency, OrderGate, SpareGate, gates
from automaton.structures.dynamic.tree import FaultTree
from automaton.structures.elements import Element

_DORMANCY = {"csp": Constant(0), "hsp": Constant(1), "wsp": None, "spare": None}
_TYPES = ("and", "or", "pand", "por", *_DORMANCY, "fdep", "seq", "mutex", "2of3", "vot2")
_UNSUPPORTED = {
    r"\d*insp.*": "an inspection",
    r"ru|\d*rep.*": "a repair unit",
    "rdep": "a rate dependency",
    "sand": "a sequential AND",
}


def read(path: str) -> Source:
    data = files.read_bytes(path)
    text = Text(path, files.likeliest_text(data, path))
    reader = _Reader(text)
    return Source(path, data, reader.tree, {} if "top" in reader.parameters else {"top": ""})


class _Reader:
    def __init__(self, text: Text) -> None:
        self._text, self.parameters = text, dict[str, Parameter]()
        self._defined: dict[str, Any] = {}
        self._top: Any = None
        for statement in text.statements():
            self._declare(statement)
        if self._top is None:
            raise ModelError(f'{text.path} names no top event\n  Add a line: toplevel "name";')
        self._arithmetic: Arithmetic = Arithmetic(text, self.parameters)
        self._made: dict[str, list[Block]] = {}  # more than one for a replicated event
        self._dormancy: dict[Element, Expr] = {}
        self._said: set[str] = set()
        for name in post_order(self._defined, self._input_names, None):
            statement = self._defined[name]
            with reading(text.location(statement.children[0])):
                is_gate = statement.data == "gate"
                self._made[name] = [self._gate(statement)] if is_gate else self._event(statement)

    def _declare(self, statement: Any) -> None:
        token, error = statement.children[0], self._text.error
        if not (name := name_of(token)).strip():
            raise error(token, "a name cannot be empty")
        if statement.data == "top":
            if self._top is not None:
                raise error(token, f"there is a toplevel already, on line {self._top.line}")
            self._top = token
        elif statement.data == "parameter":
            with reading(self._text.location(token)):
                self.parameters.setdefault(name, OpenParameter(name))
        elif (first := self._defined.setdefault(name, statement)) is not statement:
            raise error(token, f'"{name}" is defined already, on line {first.children[0].line}')

    @staticmethod
    def _inputs(statement: Any) -> list[Any]:
        if statement.data != "gate":
            return []
        return list(statement.children[2 if statement.children[1].type == "TYPE" else 3 :])

    def _known(self, token: Any) -> str:
        if (name := name_of(token)) not in self._defined:
            advice = suggest(name, self._defined)
            if token.type == "BARE" and name.lower() in _TYPES:
                advice = "Is a ; missing at the end of the line before?"
            raise self._text.error(token, f'"{name}" is not defined\n  {advice}')
        return name

    def _input_names(self, name: str) -> list[str]:
        """An input that has no output is dropped, so it makes no cycle."""
        names = map(self._known, self._inputs(self._defined[name]))
        return [own for own in names if not self._is_constraint(own)]

    def _is_constraint(self, name: str) -> bool:
        statement = self._defined[name]
        kinds = ("fdep", "pdep", "seq", "mutex")
        return statement.data == "gate" and keyword(statement.children[1]) in kinds

    def _event(self, statement: Any) -> list[Block]:
        copies, dormancy, law = EventReader(statement, self._text, self._arithmetic).event()
        if dormancy is not None:
            self._dormancy |= dict.fromkeys(copies, dormancy)
        if law in MEANINGS and law not in self._said:
            self._said.add(law)
            notify(f"{self._text.location(statement.children[0])}: {MEANINGS[law]}")
        return list(copies)

    def _gate(self, statement: Any) -> Block:
        (head, word, *_), error = statement.children, self._text.error
        name, kind, tokens = name_of(head), keyword(word), self._inputs(statement)
        for pattern, what in _UNSUPPORTED.items():
            if re.fullmatch(pattern, kind):
                raise error(word, f'"{name}" is {what} ({kind}), which is not supported')
        order = re.fullmatch(r"(pand|por)(-incl|<=|-excl|<)?", str(word).lower())
        vote = re.fullmatch(r"([0-9]{1,9})of([0-9]{1,9})|vot([0-9]{1,9})", kind)
        if not (order or vote or kind in _TYPES or word.type != "TYPE"):
            raise error(word, f'there is no type of gate "{word}". {suggest(kind, _TYPES)}')
        if len(tokens) < (2 if kind in ("fdep", "pdep") else 1):
            need = "a trigger and a dependent" if kind in ("fdep", "pdep") else "an input"
            raise error(head, f'"{name}" needs {need}')
        parts: list[Block] = []
        for place, token in enumerate(tokens):
            parts += self._input(token, kind, place)
        if kind in ("fdep", "pdep"):
            chance: Expr = Constant(1)
            if kind == "pdep":
                chance = self._arithmetic.value(word, statement.children[2], 0, 1)
            return Dependency(parts, chance, name)
        if vote:
            return self._vote(statement, vote, parts)
        if not parts:  # it only gave the file a single root
            return Gate("and", [], name=name, shown="false")
        if order:
            return OrderGate(order[1], parts, order[2] not in ("-excl", "<"), name)
        if kind in _DORMANCY:
            return SpareGate(parts, _DORMANCY[kind], name)
        if kind in ("seq", "mutex"):
            return Constraint(kind, kind.upper(), parts, name)
        return (gates.AND if kind == "and" else gates.OR)(parts, name=name)

    def _input(self, token: Any, kind: str, place: int) -> list[Block]:
        name, error, is_dependency = name_of(token), self._text.error, kind in ("fdep", "pdep")
        if self._is_constraint(name):
            if is_dependency or kind in ("seq", "mutex"):
                raise error(token, f'"{name}" has no output, so it cannot be an input of {kind}')
            return []
        if name not in self._made:
            raise error(token, f'"{name}" lies on a cycle: it is an input of itself')
        found = self._made[name]
        if is_dependency and place and not isinstance(found[0], Element):
            raise error(token, f'the dependent "{name}" is a gate, but only an event can be one')
        is_ordered = kind.startswith(("pand", "por", "seq")) or (is_dependency and not place)
        if len(found) > 1 and is_ordered:
            raise error(token, f'"{name}" has repl=, which has no meaning in this place')
        return found

    def _vote(self, statement: Any, vote: re.Match[str], parts: list[Block]) -> Block:
        (head, word, *tokens), k = statement.children, int(vote[1] or vote[3])
        name = name_of(head)
        listed = sum(len(self._made[x]) if x in self._made else 1 for x in map(name_of, tokens))
        if vote[2] and int(vote[2]) not in (len(tokens), listed):
            raise self._text.error(word, f'"{name}" is {word}, but it has {listed} inputs')
        if not 1 <= k <= listed:
            raise self._text.error(
                word, f'"{name}" is {word}; it must ask for 1 to {listed} failures'
            )
        if k <= len(parts):
            return gates.VOTE(k, parts, name=name)
        notify(f'{self._text.location(head)}: "{name}" has too few inputs with an output to fail')
        return Gate("k of n", parts, Constant(0), name, f"at least {k}")

    def tree(self, top: str = "") -> FaultTree:
        if top and top not in self._defined:
            raise UsageError(f'there is no gate "{top}". {suggest(top, self._defined)}')
        name = top or self._known(self._top)
        if self._is_constraint(name) or len(self._made[name]) > 1:
            why = "has no output" if self._is_constraint(name) else "has repl="
            raise self._text.error(self._defined[name].children[0], f'the top "{name}" {why}')
        read = {own for gate in self._defined for own in self._input_names(gate)}
        others = [self._made[x][0] for x in self._defined if x not in read and x != name]
        others = [block for block in others if not isinstance(block, Element)]
        with reading(Location(self._text.path, 0)):
            used = set(post_order([self._made[name][0], *others], lambda x: x.parts, None))
            dormancy = {event: x for event, x in self._dormancy.items() if event in used}
            tree = FaultTree(
                Path(self._text.path).stem.strip() or name, top=self._made[name][0],
                constraints=others, dormancy=dormancy,
            )  # fmt: skip
        unused = tuple(p for p in self.parameters.values() if p.name not in tree.parameters)
        felt = (
            x for x in self._arithmetic.limits if not set(unused) & set(parameters_in([x.value]))
        )
        return tree.with_origin(replace(tree.origin, unused=unused, limits=tuple(felt)))
