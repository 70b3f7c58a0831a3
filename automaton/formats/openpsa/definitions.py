"""The named definitions of one or more files, and how a reference finds its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from automaton.errors import brief, suggest
from automaton.formats.safe_xml import Node

NOTES = ("label", "attributes")
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_KINDS = ("gate", "basic-event", "house-event", "parameter")
REFERENCES = (*_KINDS, "event")


@dataclass(eq=False)
class Definition:
    kind: str
    name: str  # as it is shown: a private one carries its containers' names
    node: Node
    scope: tuple[str, ...]
    group: Node | None = None  # the common-cause group that defines this basic event


def content(node: Node) -> list[Node]:
    """The children that bear on the result."""
    if node.text.strip():
        raise node.error(f'holds the stray text "{node.text.strip():.30}"')
    return [child for child in node.children if child.tag not in NOTES]


def only_child(node: Node) -> Node:
    children = content(node)
    if len(children) != 1:
        named = f'"{node["name"]}" ' if "name" in node.attributes else ""
        raise node.error(f"{named}needs exactly one formula or value, not {len(children)}")
    return children[0]


class Definitions:
    def __init__(self, roots: list[Node]) -> None:
        self.all: list[Definition] = []
        self._by_path: dict[tuple[bool, str], Definition] = {}
        self._public: dict[tuple[bool, str], Definition] = {}
        self._references: dict[Definition, list[Definition]] = {}
        for root in roots:
            if root.tag != "opsa-mef":
                raise root.error("is not the root of an Open-PSA file, which is <opsa-mef>")
            self._collect(root, (), private=False)

    def _collect(self, container: Node, scope: tuple[str, ...], private: bool) -> None:
        for node in content(container):
            hidden = node.attributes.get("role", "private" if private else "public") == "private"
            if node.tag in _CONTAINERS:
                self._collect(
                    node, scope if node.tag == "model-data" else (*scope, node["name"]), hidden
                )
            elif node.tag == "define-CCF-group":
                for member in (
                    m for part in content(node) if part.tag == "members" for m in content(part)
                ):
                    if member.tag != "basic-event":
                        raise member.error("cannot be a member of a common-cause group")
                    self._define("basic-event", member, scope, hidden).group = node
            elif node.tag.removeprefix("define-") in _KINDS and node.tag.startswith("define-"):
                self._define(node.tag.removeprefix("define-"), node, scope, hidden)
            else:
                raise node.error(
                    "is not supported\n"
                    "  Only fault trees, their data and common-cause groups are read."
                )

    def _define(self, kind: str, node: Node, scope: tuple[str, ...], hidden: bool) -> Definition:
        path, space = ".".join([*scope, node["name"]]), kind == "parameter"
        definition = Definition(kind, path if hidden else node["name"], node, scope)
        for table, key in (
            (self._by_path, path),
            *([] if hidden else [(self._public, node["name"])]),
        ):
            other = table.setdefault((space, key), definition)
            if other is not definition:
                raise node.error(
                    f'defines "{node["name"]}" again; the first is at {other.node.location}'
                )
        self.all.append(definition)
        return definition

    def resolve(self, reference: Node, scope: tuple[str, ...]) -> Definition:
        kind = (
            reference.attributes.get("type", reference.tag)
            if reference.tag == "event"
            else reference.tag
        )
        name, space = reference["name"], kind == "parameter"
        places = [(self._by_path, ".".join([*scope, name])), (self._public, name)]
        places += [
            (self._by_path, ".".join([*scope[:k], name])) for k in reversed(range(len(scope)))
        ]
        for table, key in places:
            found = table.get((space, key))
            if found is not None and kind in ("event", found.kind):
                return found
        known = [d.name for d in self.all if kind in ("event", d.kind)]
        raise reference.error(
            f'"{name}" is not defined. {suggest(name, known)}\n'
            "  If it is in another file, give that file too."
        )

    def references(self, definition: Definition) -> list[Definition]:
        if definition not in self._references:
            found, stack = [], [definition.group or definition.node]
            while stack:
                node = stack.pop()
                if node.tag in REFERENCES:
                    found.append(self.resolve(node, definition.scope))
                elif node.tag != "members":
                    stack += reversed(content(node))
            self._references[definition] = found
        return self._references[definition]

    def build(
        self,
        wanted: list[Definition],
        make: Callable[[Definition], Any],
        made: dict[Definition, Any],
    ) -> None:
        """Make each definition after those that it refers to, without recursion."""
        path: dict[Definition, Iterator[Definition]] = {}
        for start in wanted:
            if start not in made:
                path[start] = iter(self.references(start))
            while path:
                current = next(reversed(path))
                needed = next((other for other in path[current] if other not in made), None)
                if needed is None:
                    made[current] = make(current)
                    path.popitem()
                elif needed in path:
                    cycle = [d.name for d in list(path)[list(path).index(needed) :]]
                    raise needed.node.error(
                        f'"{needed.name}" depends on itself, through {brief(cycle)}'
                    )
                else:
                    path[needed] = iter(self.references(needed))
