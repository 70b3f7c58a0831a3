"""A fault tree in the usual symbols, with each gate's inputs in their order.

An event that is read twice is drawn twice. A gate is drawn once, and as a transfer elsewhere.
Graphviz has no such shapes and would reorder the inputs, so all is placed here.
"""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import pydot

from automaton.errors import notify
from automaton.structures.blocks import Block, Gate, flattened
from automaton.structures.dynamic.gates import Constraint, Dependency, OrderGate, SpareGate
from automaton.structures.elements import Element
from automaton.structures.outline import describe
from automaton.structures.structure import Structure
from automaton.views.gate_symbols import HEIGHT, SYMBOLS, Point, operation
from automaton.views.graphviz import FAILED_FILL, INK, new_graph, quoted

_MOST_ENDS = 45  # events and transfers under the top, and again under the rest
_LETTER, _LINE, _GAP, _STEM, _BUS = 5.4, 11, 8, 6, 12  # points
_WRAP = 18  # letters


@dataclass(eq=False)
class _Shown:
    block: Block
    symbol: str = "undeveloped"
    sign: str = ""
    lines: list[str] = field(default_factory=list)
    inputs: list["_Shown"] = field(default_factory=list)
    width: float = 0


def _inputs(block: Block) -> list[Block]:
    return list(block.inputs) if isinstance(block, Gate) and block.shown else flattened(block)


def _symbol(block: Block) -> tuple[str, str]:
    """Its shape, and the text in that."""
    if isinstance(block, Element):
        return "event", ""
    if isinstance(block, OrderGate):
        return block.kind, "" if block.is_inclusive else "<"
    if isinstance(block, Constraint | SpareGate):
        return block.kind if block.kind in SYMBOLS else "other", block.title.split()[0]
    if not isinstance(block, Gate):
        return "other", type(block).__name__.lower()[:8]
    kind = block.shown or {"and": "or", "or": "and"}.get(block.kind, block.kind)
    if not block.parts:
        return "constant", "1" if block.kind == "or" else "0"
    if kind.startswith("at least"):
        return "or", f"{kind.removeprefix('at least ')[:3]}/{len(_inputs(block))}"
    if kind == "k of n":
        return "other", f"{block.k} work"
    return (kind, kind.upper()) if kind in ("and", "or") else ("other", kind.upper()[:8])


class FaultTreePicture:
    def __init__(self, tree: Structure) -> None:
        self._dormancy = tree.dormancies
        self._expanded: set[Block] = set()
        self._ink = [f"c {len(INK)} -{INK} C {len(FAILED_FILL)} -{FAILED_FILL}"]
        self._nodes: list[dict[str, Any]] = []
        self._is_cut = False
        top, others = (self._grown(list(roots)) for roots in (tree.roots[:1], tree.roots[1:]))
        y, width = self._row(top, 0), max(top[0].width, 700)
        while others:  # the constraints follow below, as many to a row as fit
            row = [others.pop(0)]
            while others and sum(x.width + 3 * _GAP for x in row) + others[0].width <= width:
                row.append(others.pop(0))
            y = self._row(row, y + 3 * _GAP)
        caption = [tree.name, "Gates combine failures."]
        if any(block.is_dynamic for block in tree.written):
            caption[1] += " Inputs count from the left; a trigger or a primary comes first."
        if self._is_cut:
            caption.append("Only the events nearest the top are shown; a diamond has more below.")
            notify(caption[-1])
        drawing = '"' + " \\\n".join(self._ink) + '"'  # Graphviz takes no long line
        self.dot = new_graph(caption, False, layout="nop2", notranslate="true", _background=drawing)
        for number, attributes in enumerate(self._nodes):
            self.dot.add_node(pydot.Node(f"n{number}", fixedsize="true", fontsize=9, **attributes))

    def _grown(self, roots: list[Block]) -> list[_Shown]:
        """Breadth first, so that what is left out lies deepest."""
        queue = [_Shown(root) for root in roots[:_MOST_ENDS]]
        self._is_cut |= len(roots) > _MOST_ENDS
        ends = count = len(queue)
        for shown in queue:  # which grows as we go
            block, inputs = shown.block, _inputs(shown.block)
            if block in self._expanded:
                shown.symbol = "transfer"
            elif ends + len(inputs) - 1 <= _MOST_ENDS or len(queue) == 1:
                (shown.symbol, shown.sign), ends = _symbol(block), ends + max(0, len(inputs) - 1)
                shown.inputs = [_Shown(part) for part in inputs[:_MOST_ENDS]]
                self._expanded.update([block] * bool(inputs and block.name))
                self._is_cut |= len(inputs) > _MOST_ENDS
                queue += shown.inputs
            else:
                self._is_cut = True
            shown.lines = self._lines(block)
        for shown in reversed(queue):
            below = sum(x.width + _GAP for x in shown.inputs) - _GAP
            shown.width = max(below, _box_width(shown.lines), 66 if shown.inputs else 34)
        return queue[:count]

    def _lines(self, block: Block) -> list[str]:
        notes = describe(block) if isinstance(block, Element) else []
        if block in self._dormancy:
            notes.append(f"dormancy {self._dormancy[block]}")
        if isinstance(block, Dependency) and not block.is_certain:
            notes.append(f"p = {block.probability}")
        texts = [block.name, *notes]
        return [
            x for text in texts for x in textwrap.wrap(text, _WRAP, max_lines=3, placeholder="…")
        ]

    def _row(self, roots: list[_Shown], y: float) -> float:
        """Draws them side by side from that height, and gives the height at which they end."""
        level = _side_by_side(roots, 0, 3 * _GAP)
        while level:
            tall = max(_box_height(shown.lines) for shown, _ in level)
            foot, below = y + tall + _STEM + HEIGHT, []
            for shown, x in level:
                inputs = _side_by_side(shown.inputs, x, _GAP)
                self._draw(shown, x, y, tall, [at for _, at in inputs], shown in roots)
                below += inputs
            level, y = below, foot + 2 * _BUS * bool(below)
        self._text([" "], (0, y), 1, 1, "plaintext")  # the picture ends with its last node
        return y

    def _draw(
        self, shown: _Shown, x: float, y: float, tall: float, inputs: list[float], is_root: bool
    ) -> None:
        symbol, own, top = SYMBOLS[shown.symbol], _box_height(shown.lines), y + tall + _STEM
        if shown.lines:
            self._text(shown.lines, (x, y + own / 2), _box_width(shown.lines), own, "box")
        if shown.lines or not is_root:
            self._wire((x, y + own), (x, top))
        bus, end = top + HEIGHT + _BUS, top + HEIGHT + 2 * _BUS
        if symbol.first_port is not None and len(inputs) > 1:
            first, (dx, dy) = inputs.pop(0), symbol.first_port
            turn = top + dy if dy < HEIGHT else bus - _BUS / 2
            self._wire((x + dx, top + dy), (x + dx, turn), (first, turn), (first, end))
        for at in inputs:
            self._wire((x, top + symbol.foot), (x, bus), (at, bus), (at, end))
        self._ink.append(operation("b", symbol.outline, (x, top)))
        self._ink += (operation("L", line, (x, top)) for line in symbol.marks)
        middle = x + symbol.text_at[0], top + symbol.text_at[1]
        self._text([shown.sign or " "], middle, 66 if shown.inputs else 30, 12, "plaintext")

    def _wire(self, *points: Point) -> None:
        self._ink.append(operation("L", points))

    def _text(self, lines: list[str], at: Point, width: float, height: float, shape: str) -> None:
        self._nodes.append(
            {
                "label": quoted(*lines),
                "shape": shape,
                "pos": quoted(f"{at[0]:.1f},{-at[1]:.1f}"),
                "width": f"{width / 72:.3f}",
                "height": f"{height / 72:.3f}",
            }
        )


def _box_width(lines: list[str]) -> float:
    widths = (sum(1.25 if c.isupper() else 1 if c < "\u2e80" else 1.8 for c in x) for x in lines)
    return 10 + _LETTER * max(widths, default=0)


def _box_height(lines: list[str]) -> float:
    return 7 + _LINE * len(lines) if lines else 0


def _side_by_side(row: list[_Shown], middle: float, gap: float) -> list[tuple[_Shown, float]]:
    left, placed = middle - (sum(shown.width + gap for shown in row) - gap) / 2, []
    for shown in row:
        placed.append((shown, left + shown.width / 2))
        left += shown.width + gap
    return placed
