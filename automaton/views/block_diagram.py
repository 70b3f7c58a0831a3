"""A reliability block diagram: series from left to right, and redundancy one above another."""

import textwrap
from itertools import count, pairwise
from typing import Any, NamedTuple

import pydot

from automaton.structures.blocks import Block, Capacity, Gate, Standby, flattened
from automaton.structures.elements import Element
from automaton.structures.missions import Phase
from automaton.structures.outline import block_title, describe
from automaton.structures.structure import Structure
from automaton.views.graphviz import new_graph, quoted

MOST_BOXES = 150
_GAP, _ROW_GAP, _HEIGHT, _LETTER, _JUNCTION = 0.3, 0.18, 0.5, 0.085, 0.5  # inches


class _Size(NamedTuple):
    width: float
    height: float


def fits(structure: Structure) -> bool:
    """Whether it is made of blocks that such a diagram can show, and is small enough."""
    boxes: dict[Block, int] = {}
    for block in structure.written:
        negated_group = (
            isinstance(block, Gate)
            and block.kind == "not"
            and not isinstance(block.parts[0], Element)
        )
        if not isinstance(block, Element | Standby | Gate | Capacity | Phase) or negated_group:
            return False
        boxes[block] = sum(boxes[part] for part in block.parts) or 1
    return sum(boxes[root] for root in structure.roots) <= MOST_BOXES


def _lines(block: Block) -> list[str] | None:
    """The text of a box, or None for a block that is drawn by its parts."""
    if isinstance(block, Element):
        return [block.name, *describe(block)]
    if isinstance(block, Gate) and block.kind == "not":
        return [f"not {block.parts[0].name}", *(_lines(block.parts[0]) or [])[1:]]
    return None if block.parts else ["always" if block.kind == "and" else "never"]


def _junction(block: Block) -> list[str]:
    if isinstance(block, Standby):
        notes = [
            f"{what} {x}"
            for what, x, usual in (("dormancy", block.dormancy, "0"), ("switch", block.switch, "1"))
            if str(x) != usual
        ]
        return ["standby", *notes]
    if isinstance(block, Capacity):
        return [f"needs {block.demand} of", *textwrap.wrap(" + ".join(map(str, block.weights)), 16)]
    return (
        [f"{block.k}/{len(block.parts)}"] if isinstance(block, Gate) and block.k is not None else []
    )


def _text_size(lines: list[str]) -> _Size:
    return _Size(
        max(_JUNCTION, 0.2 + _LETTER * max(map(len, lines))), max(_HEIGHT, 0.14 + 0.18 * len(lines))
    )


class BlockDiagram:
    def __init__(self, structure: Structure) -> None:
        self.dot = new_graph([structure.name], directed=False, layout="neato", splines="line")
        self._numbers = count()
        self._sizes: dict[Block, _Size] = {}
        top = 0.0
        for root in structure.roots:  # the phases of a mission, one below another
            if isinstance(root, Phase):
                title = textwrap.wrap(block_title(root), 60)
                text = _text_size(title)
                self._node(
                    text.width / 2 - _GAP,
                    top - text.height / 2,
                    label=quoted(*title),
                    shape="plain",
                )
                top -= text.height
            size = self._size(root)
            self._place(root, 0, y := top - size.height / 2)
            for inner, outer in ((0.0, -_GAP), (size.width, size.width + _GAP)):
                self._wire((inner, y), (outer, y))
                self._node(outer, y, shape="point", width=0.09)
            top -= size.height + _ROW_GAP

    def _size(self, block: Block) -> _Size:
        if block not in self._sizes:
            lines = _lines(block)
            sizes = [] if lines else [self._size(part) for part in flattened(block)]
            if lines:
                size = _text_size(lines)
            elif block.kind == "and":
                size = _Size(
                    sum(s.width + _GAP for s in sizes) - _GAP, max(s.height for s in sizes)
                )
            else:
                extra = _text_size(_junction(block)).width + _GAP / 2 if _junction(block) else 0
                tall = _text_size(_junction(block)).height if _junction(block) else 0
                size = _Size(
                    max(s.width for s in sizes) + 2 * _GAP + extra,
                    max(sum(s.height + _ROW_GAP for s in sizes) - _ROW_GAP, tall),
                )
            self._sizes[block] = size
        return self._sizes[block]

    def _node(self, x: float, y: float, **attributes: Any) -> str:
        name = f"n{next(self._numbers)}"
        self.dot.add_node(pydot.Node(name, pos=quoted(f"{x:.3f},{y:.3f}!"), **attributes))
        return name

    def _wire(self, *points: tuple[float, float]) -> None:
        names = [self._node(*point, shape="point", width=0, style="invis") for point in points]
        for a, b in pairwise(names):
            self.dot.add_edge(pydot.Edge(a, b, headclip="false", tailclip="false"))

    def _box(self, lines: list[str], x: float, y: float, style: str) -> None:
        size = _text_size(lines)
        self._node(
            x + size.width / 2,
            y,
            label=quoted(*lines),
            shape="box",
            style=quoted(style),
            fontsize=10,
            fixedsize="true",
            width=f"{size.width:.3f}",
            height=f"{size.height:.3f}",
        )

    def _place(self, block: Block, x: float, y: float) -> None:
        """Draw it with its left end at (x, y)."""
        lines, size, parts = _lines(block), self._size(block), flattened(block)
        if lines:
            self._box(lines, x, y, "solid")
        elif block.kind == "and":
            for k, part in enumerate(parts):
                if k:
                    self._wire((x - _GAP, y), (x, y))
                self._place(part, x, y)
                x += self._size(part).width + _GAP
        else:
            span, top = (
                max(self._size(part).width for part in parts) + 2 * _GAP,
                y + size.height / 2,
            )
            for part in parts:
                own = self._size(part)
                row, left = top - own.height / 2, x + (span - own.width) / 2
                self._wire((x, y), (x, row), (left, row))
                self._place(part, left, row)
                self._wire((left + own.width, row), (x + span, row), (x + span, y))
                top -= own.height + _ROW_GAP
            if _junction(block):
                self._wire((x + span, y), (x + span + _GAP / 2, y))
                self._box(_junction(block), x + span + _GAP / 2, y, "rounded")
