"""The usual symbols of a fault tree, as drawing operations of Graphviz's xdot format.

Each is drawn in points, downwards from the place where the wire from above meets it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Point = tuple[float, float]

HEIGHT = 32


class Symbol(NamedTuple):
    """`outline` is a chain of cubic curves. `foot` is how far down the inputs' wire begins."""

    outline: Sequence[Point]
    marks: Sequence[Sequence[Point]] = ()  # straight lines
    foot: float = HEIGHT
    first_port: Point | None = None  # where the first input comes in, if on its own
    text_at: Point = (0, 19)


def _straight(*corners: Point) -> list[Point]:
    return [corners[0], *(p for a, b in pairwise([*corners, corners[0]]) for p in (a, b, b))]


def _box(half: float) -> list[Point]:
    return _straight((-half, 0), (half, 0), (half, HEIGHT), (-half, HEIGHT))


def _circle(r: float) -> list[Point]:
    c = 0.5523 * r
    quarters = [(c, 0), (r, r - c), (r, r), (r, r + c), (c, 2 * r), (0, 2 * r)]
    return [(0, 0), *quarters, *((-x, y) for x, y in reversed([(0, 0), *quarters[:-1]]))]


_AND = [(-17, 32), (-17, 32), (-17, 17), (-17, 17), (-17, -5.7), (17, -5.7), (17, 17)]
_AND += [(17, 17), (17, 32), (17, 32), (17, 32), (-17, 32), (-17, 32)]
_OR = [(-17, 32), (-17, 15), (-11, 5), (0, 0), (11, 5), (17, 15), (17, 32), (8, 25), (-8, 25)]
_OR += [(-17, 32)]
_PRIORITY = [[(-17, 32), (0, 0), (17, 32)]]
_ARROW = [[(-14, 25), (14, 25)], [(9, 22), (14, 25), (9, 28)]]

SYMBOLS = {
    "and": Symbol(_AND),
    "or": Symbol(_OR, foot=26.7, text_at=(0, 17)),
    "pand": Symbol(_AND, _PRIORITY, text_at=(0, 24)),
    "por": Symbol(_OR, _PRIORITY, 26.7),
    "spare": Symbol(
        _box(27), [[(-27, 20), (27, 20)], [(-11, 20), (-11, 32)]], HEIGHT, (-19, 32), (0, 10)
    ),
    "fdep": Symbol(
        _straight((-22, 0), (25, 0), (25, 32), (-22, 32), (-33, 16)),
        first_port=(-33, 16),
        text_at=(0, 16),
    ),
    "seq": Symbol(_box(22), _ARROW, text_at=(0, 12)),
    "other": Symbol(_box(25), text_at=(0, 16)),
    "event": Symbol(_circle(10), foot=20),
    "constant": Symbol(_straight((0, 0), (12, 9), (12, 22), (-12, 22), (-12, 9)), foot=22),
    "transfer": Symbol(_straight((0, 0), (12, 21), (-12, 21)), foot=21),
    "undeveloped": Symbol(_straight((0, 0), (15, 11), (0, 22), (-15, 11)), foot=22),
}


def operation(kind: str, points: Sequence[Point], origin: Point = (0, 0)) -> str:
    """`kind` is "L" for lines, or "b" for filled curves. Graphviz counts y upwards."""
    listed = " ".join(f"{origin[0] + x:.1f} {-origin[1] - y:.1f}" for x, y in points)
    return f"{kind} {len(points)} {listed}"
