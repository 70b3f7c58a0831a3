"""A system that is a Boolean function of its elements."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

from automaton.errors import LimitError, UsageError, brief
from automaton.model.expressions import (
    Expr,
    Operand,
    Variable,
    check_name,
    parameters_in,
    unused,
    walk,
)
from automaton.model.laws import Erlang
from automaton.model.limits import Limit
from automaton.model.model import SINGLE_CAUSE, Model
from automaton.model.rules import Rule
from automaton.model.system import Origin, System
from automaton.model.values import Values
from automaton.structures.blocks import (
    Block,
    Capacity,
    Gate,
    Standby,
    as_block,
    bottom_up,
    flattened,
)
from automaton.structures.conversion import Conversion
from automaton.structures.crews import Crews
from automaton.structures.elements import Element, FailureCurve, elements_in
from automaton.structures.nesting import Nesting
from automaton.structures.outline import outline

_MOST_ELEMENTS = 200_000


class Structure(System):
    """Goes wherever a `Model` goes. `works` is the block that is true while the system works."""

    works: Block
    blocks: tuple[Block, ...]
    written: tuple[Block, ...]  # the user's, from which a subclass derives its `blocks`
    elements: tuple[Element, ...]
    is_structure = True
    dependence = "a standby group shares an element with the rest"  # if its leaves have any
    is_its_blocks: ClassVar[bool] = True  # whether its rules follow from them alone

    def __init__(self, name: str, *, works: Block, time_unit: str = "h") -> None:
        check_name(name, "a Structure")
        blocks = tuple(bottom_up(as_block(works)))
        refuse_dynamic(blocks)
        self._declare_blocks(name, time_unit, blocks)
        self._set(works=blocks[-1], blocks=blocks)

    def _declare_blocks(self, name: str, time_unit: str, written: Sequence[Block]) -> None:
        elements = tuple(block for block in written if isinstance(block, Element))
        _check_names(elements)
        self._set(written=tuple(written), elements=elements)
        holders = [element for element in elements if element.model is not None]
        nesting = Nesting.of(holders, str(time_unit), walk(self.expressions()))
        self._set(models=nesting.models, depth=nesting.depth)
        self._declare(name, time_unit, nesting.nodes)
        self._set(origin=Origin(presets=nesting.presets))

    def expressions(self) -> list[Expr]:
        return [expression for block in self.written for expression in block.expressions()]

    @cached_property
    def _with_inner(self) -> list["Structure"]:
        return [self, *(model for model in self.models if isinstance(model, Structure))]

    @cached_property
    def _deciding(self) -> list[Block]:
        """The blocks whose logic hangs on numbers, at any depth."""
        blocks = (block for own in self._with_inner for block in own.written)
        return [b for b in blocks if type(b).thresholds is not Block.thresholds and b.expressions()]

    def counting_parameters(self) -> set[str]:
        counts = (b.k for b in self._deciding if isinstance(b, Gate) and b.k is not None)
        elements = (element for own in self._with_inner for element in own.elements)
        laws = (x for e in elements for x in (e.law, e.repair_law) if isinstance(x, Erlang))
        own = {p.name for p in parameters_in([*counts, *(law.stages[0] for law in laws)])}
        return own.union(*(m.counting_parameters() for m in self.models if not m.is_structure))

    def deciding_parameters(self) -> set[str]:
        """Those whose values a formula takes for granted."""
        blocks = (block for block in self._deciding if isinstance(block, Capacity))
        read = parameters_in(x for block in blocks for x in block.expressions())
        return self.counting_parameters() | {p.name for p in read}

    def thresholds(self, values: Values) -> list[object]:
        return [block.thresholds(values) for block in self._deciding]

    @cached_property
    def _inner_limits(self) -> list[Limit]:
        blocks = (block for own in self._with_inner for block in own.written)
        own = [limit for block in blocks for limit in block.limits()]
        return own + [limit for model in self.models for limit in model.origin.limits]

    @property
    def limits(self) -> Sequence[Limit]:
        return [*self.origin.limits, *self._inner_limits]

    def as_rules(self, values: Values) -> Model:
        if self not in _rules:
            _rules[self] = self.converted()
        return _rules[self]

    def converted(self, crews: Crews | None = None, by_member: bool = False) -> Model:
        """`by_member`, each member of a series is a cause of its own."""
        self._refuse_if_vast()
        conversion = Conversion([self.works], self.parameters)
        rules, causes = conversion.rules(crews), {SINGLE_CAUSE: ~conversion.works[self.works]}
        if by_member and self.members:
            causes = {name: ~conversion.works[block] for name, block in self.members.items()}
        return self._as_model(conversion.state, rules, causes)

    def _refuse_if_vast(self) -> None:
        if self.size > _MOST_ELEMENTS:
            raise LimitError(
                f'this needs "{self.name}" as rules, which take up to {_MOST_ELEMENTS:,} elements; '
                f"with all its copies, it has about {self.size:,}"
            )

    def _as_model(
        self, state: Sequence[Variable], rules: Sequence[Rule], causes: Mapping[str, Expr]
    ) -> Model:
        origin, state = self.origin, state or [Variable("constant", 0)]
        model = Model(
            self.name, state=state, rules=rules, fails_when=causes, time_unit=self.time_unit
        )
        idle = (p for name, p in self.parameters.items() if name not in model.parameters)
        kept = Origin(
            origin.path, origin.digest, presets=origin.presets, unused=(*origin.unused, *idle),
            shows_shares=self.shows_shares, mission_time=self.mission_time,
            limits=tuple(self.limits),
        )  # fmt: skip
        return model.with_origin(kept)

    @cached_property
    def size(self) -> int:
        """Its elements at any depth. A model of rules counts for about the bits of its state."""
        held = [element.model for element in self.elements]
        return sum(
            x.size if isinstance(x, Structure) else 3 * len(x.state) if isinstance(x, Model) else 1
            for x in held
        )

    @cached_property
    def members(self) -> dict[str, Block]:
        """If it is a series, its members by name."""
        is_series = isinstance(self.works, Gate) and self.works.kind == "and"
        found: dict[str, Block] = {}
        for block in dict.fromkeys(flattened(self.works) if is_series else ()):
            found[unused(block.name or brief(map(repr, elements_in(block)), 3), {*found})] = block
        return found if len(found) > 1 else {}

    @cached_property
    def contributors(self) -> Mapping[str, System]:
        return {
            name: Structure(name, works=block, time_unit=self.time_unit)
            for name, block in self.members.items()
        }

    @property
    def shows_shares(self) -> bool:
        return any(e.is_safety_group for own in self._with_inner for e in own.elements)

    def failing_by(self, cause: str) -> "Structure":
        """One that is down exactly where the first failure has had that cause."""
        return self

    def names(self, what: str) -> Collection[str]:
        return [SINGLE_CAUSE] * (what == "cause")

    def unknown_name(self, what: str, name: str) -> UsageError:
        return UsageError(
            "a structure has no named causes, conditions or rewards\n"
            "  Add them to as_model(structure)."
        )

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        each = [element.paces() for own in self._with_inner for element in own.elements]
        each += [model.paces() for model in self.models if not model.is_structure]
        return [x for rates, _ in each for x in rates], [x for _, times in each for x in times]

    def _parts(self) -> list[Any]:
        return [*super()._parts(), *self.written, *self.blocks]

    @cached_property
    def leaves(self) -> list[Block]:
        """The elements, but with each standby group as one."""
        outer = bottom_up(self.works, lambda block: isinstance(block, Standby))
        return [block for block in outer if isinstance(block, Element | Standby)]

    @cached_property
    def has_independent_leaves(self) -> bool:
        """Not so if an element of a standby group also appears outside it."""
        uses = Counter(b for leaf in self.leaves for b in bottom_up(leaf) if isinstance(b, Element))
        return max(uses.values(), default=0) <= 1

    @cached_property
    def negated(self) -> set[Block]:
        """The blocks that appear under an odd number of negations."""
        signs: dict[Block, set[bool]] = {self.works: {True}}
        for block in reversed(self.blocks):
            flips = isinstance(block, Gate) and block.kind == "not"
            for part in block.parts:
                signs.setdefault(part, set()).update(sign != flips for sign in signs[block])
        return {block for block, sign in signs.items() if False in sign}

    @cached_property
    def is_monotone(self) -> bool:
        """Whether no failure of an element can bring the system back."""
        return not any(isinstance(e, Element) and not e.is_fixed for e in self.negated)

    @property
    def without_rate(self) -> str | None:
        elements = (element for own in self._with_inner for element in own.elements)
        return next((e.name for e in elements if isinstance(e.law, FailureCurve)), None)

    @cached_property
    def is_timeless(self) -> bool:
        return all(element.is_fixed for element in self.elements)

    @property
    def is_fault_tree(self) -> bool:
        return isinstance(self.works, Gate) and bool(self.works.shown)

    @property
    def dormancies(self) -> Mapping[Any, Expr]:
        """Of the events that start as dormant spares."""
        return {}

    @property
    def roots(self) -> Sequence[Block]:
        """What a picture or an outline starts from."""
        return [self.works]

    def tree(self) -> str:
        notes = {block: f", dormancy {x}" for block, x in self.dormancies.items()}
        return outline(self.name, self.roots, self.expressions(), notes)


_rules: WeakKeyDictionary[Structure, Model] = WeakKeyDictionary()


def refuse_dynamic(blocks: Iterable[Block]) -> None:
    for block in (block for block in blocks if block.is_dynamic):
        raise block.__dict__["location"].error(
            f"{block.title} belongs in a FaultTree\n  An Element may then hold that as its model."
        )


def _check_names(elements: Iterable[Element]) -> None:
    named: dict[str, Element] = {}
    for element in elements:
        if named.setdefault(element.name, element) is not element:
            raise element.error(
                "has the name of another element\n"
                "  To share one element, use the same object twice; else give each its own name."
            )


def as_model(
    structure: Structure, *, crews: Operand | None = None, priority: Iterable[Any] = ()
) -> Model:
    """The same system as rules, to which dependence between its parts can then be added.

    With `crews`, only that many repairs go on at full speed: the crews share their effort
    equally among the failed elements. `priority` lists elements, blocks or names to be served
    first, in that order, even if other work must pause; a list within it ranks alike.
    """
    if not isinstance(structure, Structure):
        raise UsageError(f"as_model() needs a Structure, not {type(structure).__name__}")
    if isinstance(crews, int | float) and not crews > 0:
        raise UsageError(f"crews must be above 0, not {crews}")
    order = (priority,) if isinstance(priority, str | Block) else tuple(priority)
    if order and crews is None:
        raise UsageError("priority= orders the work of crews, so it needs crews=")
    rules = structure.converted(
        None if crews is None else Crews(crews, order), structure.shows_shares
    )
    return rules.with_origin(replace(rules.origin, structure=structure))


@lru_cache(maxsize=4096)  # a study knows a graph again by its model
def alone(block: Block, time_unit: str) -> Structure:
    return Structure(repr(block), works=block, time_unit=time_unit)
