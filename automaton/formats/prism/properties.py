"""Reads PRISM properties, singly or from a file."""

import re
from collections.abc import Iterator
from typing import Any

from automaton.errors import suggest
from automaton.formats.prism import syntax
from automaton.formats.prism.scope import Scope, place
from automaton.model.expressions import Constant, Expr
from automaton.model.location import Location
from automaton.model.properties import NEVER, START, Expectation, LongRun, Property, Until
from automaton.model.values import Values

_TYPED = Location("the property", 0)


class PropertyReader:
    """`rewards` maps the reward structures' names in the file, in order, to those in the model."""

    def __init__(self, scope: Scope, rewards: dict[str, str]) -> None:
        self._scope, self._rewards = scope, rewards
        self._read: dict[str, Property] = {}
        self._places: dict[str, Location] = {}

    def load(self, text: str, path: str) -> dict[str, str]:
        """Take in a properties file. Returns each property's text by its name, or by itself."""
        named, labels = {}, []
        for line, statement in _statements(syntax.without_comments(text)):
            where = Location(path, line)
            if re.match(r"(const|label|formula)\b", statement):
                for tree in syntax.parse(statement + ";", "model", where).children:
                    if tree.data == "label":
                        labels.append(tree)
                    else:
                        self._scope.declare(tree, path)
                continue
            title = re.match(r'"([^"]*)"\s*:\s*', statement)
            body = statement[title.end() :] if title else statement
            name = title[1] if title else " ".join(body.split())
            if title and name in named:
                raise where.error(f'two properties are named "{name}"')
            if not re.search(r"[=<>(].*\[", body, re.S):  # no operator at all
                syntax.parse(body, "property", where)
            named[name], self._places[body] = body, where
        for tree in labels:
            define_label(self._scope, tree, path)
        return named

    def __call__(self, text: str) -> Property:
        if text not in self._read:
            where = self._places.get(text, _TYPED)
            self._read[text] = self._property(
                syntax.parse(text.strip().removesuffix(";"), "property", where), where.file
            )
        return self._read[text]

    def _property(self, tree: Any, file: str) -> Property:
        def condition(node: Any) -> Expr:
            return self._scope.read(node, "bool", file)

        def time(node: Any) -> Expr:
            value = self._scope.read(node, "double", file)
            if value.depends:
                raise place(node, file).error(f"a time may use constants only, not {value}")
            return value

        kind, children = tree.data, tree.children
        if kind == "long_run":
            return LongRun(condition(children[0]))
        if kind == "expectation":
            reward, total = self._reward(children[0], place(tree, file)), children[1]
            if total.data == "reaching":
                return Expectation(reward, "until", condition(total.children[0]))
            bound = [time(node) for node in total.children if node is not None]
            kinds: dict[str, Any] = {"up_to": "up to", "at": "at", "in_the_long_run": "long run"}
            return Expectation(reward, kinds[total.data], *bound)
        *before, bound, goal = children
        times = [time(node) for node in bound.children] if bound is not None else []
        span = {"latest": [Constant(0), *times], "exactly": times * 2}.get(
            bound and bound.data, times
        )
        earliest, latest = span[0] if span else START, span[1] if len(span) > 1 else NEVER
        meanwhile = condition(before[0]) if before else Constant(True)
        if kind == "always":
            return Until(meanwhile, ~condition(goal), earliest, latest, complement=True)
        return Until(meanwhile, condition(goal), earliest, latest)

    def _reward(self, which: Any, where: Location) -> str:
        chosen = None if which is None else which.children[0]
        if chosen is not None and chosen.data == "quoted":
            name = chosen.children[0][1:-1]
            if name not in self._rewards:
                raise where.error(
                    f'there is no reward structure "{name}". {suggest(name, self._rewards)}'
                )
            return self._rewards[name]
        number = 1 if chosen is None else Values()(self._scope.read(chosen, "int", where.file))
        if number not in range(1, len(self._rewards) + 1):
            raise where.error(
                f"there is no reward structure number {number:g}; the model has "
                f"{len(self._rewards)}"
            )
        return list(self._rewards.values())[int(number) - 1]


def define_label(scope: Scope, tree: Any, file: str) -> str:
    name = str(tree.children[0][1:-1])
    if name in scope.labels:
        raise place(tree, file).error(f'the label "{name}" is defined already')
    scope.labels[name] = scope.read(tree.children[1], "bool", file)
    return name


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A statement ends at a semicolon, or at the end of a line on which its brackets close."""
    begin = depth = 0
    for found in re.finditer(r'"[^"\n]*"|[\[\]();\n]|\Z', text):
        sign, statement = found[0], text[begin : found.start()]
        depth += (sign in ("[", "(")) - (sign in ("]", ")"))
        closed = (
            sign == "\n"
            and depth <= 0
            and "]" in statement
            and statement.rstrip().endswith(("]", ")"))
        )
        if sign in (";", "") or closed:
            if statement.strip():
                yield (
                    text.count("\n", 0, found.start() - len(statement.lstrip())) + 1,
                    statement.strip(),
                )
            begin, depth = found.end(), 0
