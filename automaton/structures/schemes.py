"""Logic schemes: systems of equations such as y2 = x2 & (y11 | y12).

A cycle means its least solution. That is reached by starting its vertices at "false" and applying
its equations in turn: once, and once more for each vertex that is read before it is computed.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, TypeVar

from automaton.errors import brief, suggest
from automaton.model.location import here
from automaton.structures.blocks import Block, Gate, as_block, bottom_up
from automaton.structures.elements import Element

T = TypeVar("T")

_GRAMMAR = r"""
?any: all ("|" all)*
?all: factor ("&" factor)*
?factor: NAME | ("~" | "!") factor -> negation | "(" any ")"
NAME: /[\w.']+/
%ignore /\s+/
"""
_KINDS = {"any": "or", "all": "and", "negation": "not"}
_CONSTANTS = {
    "TRUE": True,
    "True": True,
    "true": True,
    "1": True,
    "FALSE": False,
    "False": False,
    "false": False,
    "0": False,
}


class Scheme(Block):
    """Its one part is the output, with all cycles unrolled. The rest is kept for its picture."""

    equations: Mapping[str, str]
    output: str
    named: Mapping[str, Block]
    elements: tuple[Block, ...]

    def __init__(
        self, root: Block, equations: dict[str, str], output: str, named: dict[str, Block]
    ) -> None:
        used = set(bottom_up(root))
        elements = tuple(block for block in named.values() if block in used)
        self._set(parts=(root,), equations=equations, output=output, named=named, elements=elements)


@cache
def _parser() -> Any:
    import lark

    return lark.Lark(_GRAMMAR, start="any", parser="lalr")


def parse(text: str) -> Any:
    """A name, or a tree whose `data` is any, all or negation."""
    import lark

    try:
        return _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise here().error(
            f'cannot read "{text.strip():.80}" at its column {max(1, error.column)}\n'
            "  Write names joined by &, | and ~, with parentheses."
        ) from None


def mentions(tree: Any) -> list[tuple[str, bool]]:
    """Each name in a formula, and whether it stands under a negation."""
    found, stack = [], [(tree, False)]
    while stack:
        node, negated = stack.pop()
        if isinstance(node, str):
            found.append((str(node), negated))
        else:
            stack += [
                (child, negated != (node.data == "negation")) for child in reversed(node.children)
            ]
    return found


def _built(tree: Any, block_of: Callable[[str], Block]) -> Block:
    if isinstance(tree, str):
        return block_of(str(tree))
    blocks: dict[int, Block] = {}
    for node in tree.iter_subtrees():
        parts = [block_of(str(c)) if isinstance(c, str) else blocks[id(c)] for c in node.children]
        blocks[id(node)] = Gate(_KINDS[node.data], parts)
    return blocks[id(tree)]


def least_solution(
    reads: Mapping[Any, Iterable[Any]], compute: Callable[[Any, Mapping[Any, T]], T], false: T
) -> dict[Any, T]:
    """Solve x_v = compute(v, x), where `reads[v]` are the vertices that it reads."""
    import networkx

    graph = networkx.DiGraph((other, vertex) for vertex in reads for other in reads[vertex])
    graph.add_nodes_from(reads)
    groups, rank = networkx.condensation(graph), {vertex: i for i, vertex in enumerate(reads)}
    solution = dict.fromkeys(reads, false)
    for group in networkx.topological_sort(groups):
        members = sorted(groups.nodes[group]["members"], key=rank.__getitem__)
        inside = set(members)
        early = {o for v in members for o in reads[v] if o in inside and rank[o] > rank[v]}
        for _ in range(len(early) + 1):
            for vertex in members:
                solution[vertex] = compute(vertex, solution)
    return solution


def _split(equations: str | Iterable[str] | Mapping[str, str]) -> dict[str, str]:
    if isinstance(equations, Mapping):
        return {str(name): str(text) for name, text in equations.items()}
    text = equations if isinstance(equations, str) else "\n".join(equations)
    found: dict[str, str] = {}
    for line in filter(str.strip, re.split(r"[;\n]", re.sub(r"#.*", "", text))):
        name, equals, formula = (part.strip() for part in line.partition("="))
        if not equals or not re.fullmatch(r"[\w.']+", name):
            raise here().error(f'"{line.strip():.60}" is not an equation such as y2 = x2 & y1')
        if name in found:
            raise here().error(f'the scheme has two equations for "{name}"')
        found[name] = formula
    return found


def scheme(
    equations: str | Iterable[str] | Mapping[str, str],
    elements: Iterable[Element] | Mapping[str, Block | float],
    output: str,
) -> Block:
    """A block from logical equations, one to a line. `output` is a vertex, or a formula of them.

    `elements` are matched by name. In a dictionary, a number stands for a fixed reliability. A
    vertex whose equation has no element is fictive. In a cycle, nothing supports itself.
    """
    import networkx

    texts = _split(equations)
    pairs = (
        elements.items()
        if isinstance(elements, Mapping)
        else [(as_block(e).name, e) for e in elements]
    )
    named: dict[str, Block] = {}
    for name, value in pairs:
        if name in texts or name in named:
            raise here().error(f'two things in the scheme are named "{name}"')
        named[name] = (
            as_block(value) if isinstance(value, Block | bool) else Element(name, reliability=value)
        )
    trees, top = {name: parse(text) for name, text in texts.items()}, parse(output)
    used = {name: mentions(tree) for name, tree in trees.items()}
    for name, _ in (m for found in (*used.values(), mentions(top)) for m in found):
        if name not in named and name not in texts and name not in _CONSTANTS:
            raise here().error(
                f'the scheme uses "{name}", which is no element and has no equation. '
                f"{suggest(name, [*named, *texts])}"
            )

    reads = {vertex: [name for name, _ in found if name in texts] for vertex, found in used.items()}
    graph = networkx.DiGraph(reads)
    group = {
        v: i
        for i, members in enumerate(networkx.strongly_connected_components(graph))
        for v in members
    }
    for vertex, found in used.items():
        for name in (
            name for name, negated in found if negated and group.get(name) == group[vertex]
        ):
            cycle = brief([vertex, *networkx.shortest_path(graph, name, vertex)]).replace(
                ", ", " -> "
            )
            raise here().error(
                f'the cycle {cycle} passes through the negation of "{name}"\n'
                "  Such equations may have no solution, or several. Break the cycle."
            )

    def build(tree: Any, known: Mapping[str, Block]) -> Block:
        return _built(
            tree,
            lambda n: (
                known[n] if n in known else named[n] if n in named else as_block(_CONSTANTS[n])
            ),
        )

    solution = least_solution(
        reads, lambda vertex, known: build(trees[vertex], known), as_block(False)
    )
    return Scheme(build(top, solution), texts, output, named)
