"""The blocks that elements form. A block is true where it works."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NoReturn

from automaton.model.expressions import Expr, Operand, fixed
from automaton.model.limits import Limit
from automaton.model.location import here
from automaton.model.rules import Frozen
from automaton.model.system import System
from automaton.model.traversal import post_order
from automaton.model.values import Values


class Block(Frozen):
    """Something that works or has failed. Join blocks with &, | and ~."""

    parts: tuple[Block, ...] = ()
    name: str = ""
    kind: str = ""  # of a gate
    title: str = ""  # what an outline says of it, if not its kind
    is_dynamic = False  # whether the order of failures matters to it

    def __and__(self, other: Block) -> Block:
        return series(self, other)

    def __or__(self, other: Block) -> Block:
        return parallel(self, other)

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> Block:
        return Gate("not", [self])

    def __bool__(self) -> NoReturn:
        raise here().error(
            "a block has no truth value in Python\n"
            "  Write a & b, a | b and ~a in place of and, or and not."
        )

    def expressions(self) -> list[Expr]:
        return []

    def with_parts(self, new: Mapping[Block, Block]) -> Block:
        """The same logic, with those blocks in the places of its own."""
        twin, parts = object.__new__(type(self)), tuple(new.get(x, x) for x in self.parts)
        vars(twin).update(vars(self), parts=parts, inputs=parts)
        return twin

    def thresholds(self, values: Values) -> object:
        """The numbers that decide its logic."""
        return None

    def limits(self) -> list[Limit]:
        return []

    def __repr__(self) -> str:
        return self.name or f"<{type(self).__name__.lower()} of {len(self.parts)}>"


class Gate(Block):
    """`kind` is "and", "or", "not" or "k of n".

    A gate of a fault tree has its connective as `shown`, and its events as `inputs`. They differ
    from `kind` and `parts`, since a fault tree speaks of failures.
    """

    kind: str
    k: Expr | None
    shown: str
    inputs: tuple[Block, ...]

    def __init__(
        self,
        kind: str,
        parts: Iterable[Any],
        k: Expr | None = None,
        name: str = "",
        shown: str = "",
        inputs: Iterable[Block] = (),
    ) -> None:
        self._set(
            kind=kind,
            parts=tuple(map(as_block, parts)),
            k=k,
            name=name,
            shown=shown,
            location=here(),
        )
        self._set(inputs=tuple(inputs) or self.parts)

    def expressions(self) -> list[Expr]:
        return [] if self.k is None else [self.k]

    def thresholds(self, values: Values) -> object:
        return None if self.k is None else self.needed(values)

    def needed(self, values: Values) -> int:
        """The k of a k-of-n gate."""
        assert self.k is not None
        return int(values(self.k))

    def limits(self) -> list[Limit]:
        if self.k is None:
            return []
        what, place = f"k_of_n() of {len(self.parts)} blocks has k = ", vars(self)["location"]
        least, most = (-math.inf, math.inf) if self.shown else (0, len(self.parts))
        return [Limit(self.k, what, place, least, most, True)]


class Capacity(Block):
    demand: Expr
    weights: tuple[Expr, ...]

    def __init__(self, demand: Expr, members: Sequence[tuple[Block, Expr]]) -> None:
        self._set(demand=demand, location=here(), parts=tuple(block for block, _ in members))
        self._set(weights=tuple(weight for _, weight in members))

    @property
    def least(self) -> Expr:
        """A hair below the demand, since rules add in doubles, where 0.7 + 0.1 < 0.8."""
        return self.demand * 0.999999999999

    def expressions(self) -> list[Expr]:
        return [self.demand, *self.weights]

    def thresholds(self, values: Values) -> tuple[Fraction, list[Fraction]]:
        return Fraction(values.exact(self.least)), [Fraction(values.exact(x)) for x in self.weights]

    def limits(self) -> list[Limit]:
        named = [("demand", self.demand), *(("weight", x) for x in self.weights)]
        return [
            Limit(x, f"capacity() has the {what} ", vars(self)["location"]) for what, x in named
        ]


class Standby(Block):
    dormancy: Expr
    switch: Expr

    def __init__(self, parts: Sequence[Block], dormancy: Expr, switch: Expr) -> None:
        self._set(
            parts=tuple(map(as_block, parts)), dormancy=dormancy, switch=switch, location=here()
        )
        self._set(name=f"standby({', '.join(map(repr, self.parts))})")
        if len(set(self.parts)) < len(self.parts):
            raise here().error(
                f"{self.name} has a member as its own spare\n"
                "  Make an Element for each unit, with a name of its own."
            )

    def expressions(self) -> list[Expr]:
        return [self.dormancy, self.switch]


def as_block(value: Any) -> Block:
    if isinstance(value, bool):
        return Gate("and" if value else "or", [])
    if not isinstance(value, Block):
        if isinstance(value, System):
            raise here().error(
                f'the model "{value.name}" is no block\n'
                '  Give each copy of it a name: Element("name", model=...).'
            )
        raise here().error(f"an Element or a block of them is needed here, not {value!r:.60}")
    return value


def listed(blocks: tuple[Any, ...], what: str) -> list[Any]:
    found = (
        list(blocks[0])
        if len(blocks) == 1 and isinstance(blocks[0], Iterable) and not isinstance(blocks[0], str)
        else list(blocks)
    )
    if not found:
        raise here().error(f"{what}() needs at least one block")
    return found


def series(*blocks: Block | Iterable[Block]) -> Block:
    """Works if all of the blocks work."""
    return Gate("and", listed(blocks, "series"))


def parallel(*blocks: Block | Iterable[Block]) -> Block:
    """Works if any of the blocks works: hot reserve."""
    return Gate("or", listed(blocks, "parallel"))


def k_of_n(k: Operand, *blocks: Block | Iterable[Block]) -> Block:
    """Works if at least k of the blocks work."""
    return Gate("k of n", listed(blocks, "k_of_n"), fixed(k, "the k of k_of_n()"))


def capacity(
    demand: Operand, members: Mapping[Block, Operand] | Iterable[tuple[Block, Operand]]
) -> Block:
    """Works while the weights of the members that work add up to the demand, or more."""
    given = members.items() if isinstance(members, Mapping) else members
    pairs = list(given) if isinstance(given, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise here().error("capacity() needs its members as {block: weight, ...}")
    weighed = [(as_block(block), fixed(x, "a weight in capacity()")) for block, x in pairs]
    return Capacity(fixed(demand, "the demand of capacity()"), weighed)


def standby(active: Block, *spares: Block, dormancy: Operand = 0, switch: Operand = 1) -> Block:
    """One block works at a time; when it fails, the first spare that works is switched in.

    `dormancy` scales a waiting spare's rates: 0 is cold and 1 is hot. Unless it is hot, a spare
    with a law ages only in service, and fails while it waits at dormancy / (its mean life).
    `switch` is the probability that a switch-over works. A failed one loses that spare, and the
    next is tried. A lost element counts as failed, and may be repaired; but one that is also used
    elsewhere, or a block, is cut off from this group for good. A spare at work elsewhere fails at
    its full rate. If no spare takes over, the member last in service resumes after its repair with
    no switch-over.
    """
    return Standby([active, *spares], fixed(dormancy, "dormancy="), fixed(switch, "switch="))


def bottom_up(root: Block, stop: Callable[[Block], bool] | None = None) -> list[Block]:
    """Every block once, parts first, without recursion. It does not go below what `stop` names."""
    return post_order([root], lambda block: block.parts, stop)


def flattened(block: Block) -> list[Block]:
    """The parts of a gate, with a & b & c as three."""
    parts, stack = [], list(reversed(block.parts))
    kind = block.kind if isinstance(block, Gate) and block.kind in ("and", "or") else None
    seen: set[Block] = set()
    while stack:
        part = stack.pop()
        if isinstance(part, Gate) and part.kind == kind and not part.name:
            stack += reversed(part.parts) if part not in seen else ()
            seen.add(part)
        else:
            parts.append(part)
    return parts
