"""Phased missions: the logic and the stress change at set times, over the same elements.

As rules, a variable counts the phases, and all stops at the first failure or at the end.

Without repair or negation, a phase fails exactly if its logic is down at its end. An element, or a
standby group that shares nothing, is then a series of independent pieces, one for each phase so
far, each of which can fail only in its own phase (Esary and Ziehms). That makes the mission a
structure, whatever its size.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from itertools import accumulate
from typing import Any

from automaton.errors import brief
from automaton.model.expressions import (
    TIME,
    Constant,
    Expr,
    Operand,
    Variable,
    any_of,
    check_name,
    fixed,
    unused,
    where,
)
from automaton.model.limits import Limit
from automaton.model.location import here, reading
from automaton.model.model import Model
from automaton.model.rules import Rule
from automaton.model.shorthands import lookup
from automaton.model.system import System
from automaton.structures.blocks import Block, Gate, Standby, as_block, bottom_up
from automaton.structures.conversion import Conversion, Loads
from automaton.structures.crews import Crews
from automaton.structures.element_rules import hazard_of
from automaton.structures.elements import Element, elements_in
from automaton.structures.phase_curves import Begins, During
from automaton.structures.structure import Structure, refuse_dynamic


class Phase(Block):
    """For its `duration`, the mission needs the block `works`.

    `stress` multiplies the failure rates meanwhile: one factor for all elements, needed now or not,
    or {element or block: factor}.
    """

    kind = "and"
    duration: Expr
    stress: Expr | None
    stresses: Mapping[Element, Expr]

    def __init__(
        self,
        name: str,
        duration: Operand,
        *,
        works: Block,
        stress: Operand | Mapping[Block, Operand] | None = None,
    ) -> None:
        self._set(name=check_name(name, "a Phase"), location=here(), parts=(as_block(works),))
        of, stresses = f'of phase "{name}"', dict[Element, Expr]()
        for block, factor in stress.items() if isinstance(stress, Mapping) else ():
            for element in elements_in(as_block(block)):
                if element in stresses:
                    raise self.error(f'gives "{element.name}" a stress twice')
                stresses[element] = fixed(factor, f"a stress {of}")
        common = None if stress is None or isinstance(stress, Mapping) else fixed(stress, "stress=")
        self._set(duration=fixed(duration, f"the duration {of}"), stress=common, stresses=stresses)
        notes = [f"stress {x} on {element!r}" for element, x in stresses.items()]
        notes += [f"stress {common}"] * (common is not None)
        self._set(title=brief([f"for {self.duration}", *notes], 5))

    def error(self, message: str) -> Exception:
        return self.__dict__["location"].error(f'phase "{self.name}" {message}')

    def stress_on(self, element: Element) -> Expr | None:
        factor = self.stresses.get(element, self.stress)
        return None if isinstance(factor, Constant) and factor.value == 1 else factor

    def expressions(self) -> list[Expr]:
        return [self.duration, *self.stresses.values(), *[self.stress] * (self.stress is not None)]  # type: ignore[list-item]

    def limits(self) -> list[Limit]:
        named = (("duration" if x is self.duration else "stress", x) for x in self.expressions())
        place = vars(self)["location"]
        return [Limit(x, f'phase "{self.name}" has the {what} ', place) for what, x in named]


class Piece(Element):
    """That a standby group gets through one phase, if it has got so far. Its model is a mission
    of that group alone."""

    phase: int

    def __init__(self, name: str, alone: "Mission", phase: int) -> None:
        super().__init__(name, model=alone)
        self._set(phase=phase)


class Mission(Structure):
    """Its phases follow one another. Each is a cause of failure, by its name.

    A failure that matters only to a later phase fails the mission when that phase begins, unless it
    has been repaired by then. Reliability with no time is that of the whole mission.
    """

    phases: tuple[Phase, ...]
    _taken: set[str]  # the names of its pieces
    is_its_blocks = False
    dependence = (
        "repair, negation, a model or a shared spare ties the phases of this mission together"
    )

    def __init__(self, name: str, *, phases: Iterable[Phase], time_unit: str = "h") -> None:
        check_name(name, "a Mission")
        listed = tuple(phases) if isinstance(phases, Iterable) else (phases,)
        if not listed or not all(isinstance(phase, Phase) for phase in listed):
            raise here().error("a Mission needs phases= as a list of Phase")
        for k, phase in enumerate(listed):
            if any(other.name == phase.name for other in listed[:k]):
                raise phase.error("has the name of another phase\n  Give each its own.")
        written = bottom_up(Gate("and", listed))[:-1]
        refuse_dynamic(written)
        for phase, element in ((p, e) for p in listed for e in p.stresses if e not in set(written)):
            raise phase.error(f'stresses "{element.name}", which no phase needs')
        self._set(phases=listed, location=here(), _taken=set())
        self._declare_blocks(name, time_unit, written)
        works = Gate("and", self._survived if self._is_in_pieces else listed)
        self._set(works=works, blocks=tuple(bottom_up(works)))

    @cached_property
    def starts(self) -> list[Expr]:
        """Of each phase, and then the end."""
        return [Constant(0), *accumulate(phase.duration for phase in self.phases)]

    @property
    def mission_time(self) -> Expr:
        return self.starts[-1]

    @property
    def roots(self) -> Sequence[Block]:
        return self.phases

    @property
    def shows_shares(self) -> bool:
        return True

    @property
    def is_timeless(self) -> bool:
        return False

    @property
    def contributors(self) -> Mapping[str, System]:
        return {}

    def names(self, what: str) -> list[str]:
        return [phase.name for phase in self.phases] * (what == "cause")

    def unknown_name(self, what: str, name: str) -> Any:
        return System.unknown_name(self, what, name)

    def paces(self) -> tuple[list[Expr], list[Expr]]:
        rates, times = super().paces()
        return rates, [*times, *(phase.duration for phase in self.phases)]

    @cached_property
    def _is_in_pieces(self) -> bool:
        def is_plain(element: Element) -> bool:
            has_rate = element.law is None or hazard_of(element) is not None
            return has_rate and not element.is_repaired and element.model is None

        uses = Counter(element for unit in self._units for element in elements_in(unit))
        is_apart = max(uses.values(), default=1) == 1
        is_alone = len(self._units) == 1 and isinstance(self._units[0], Standby)
        is_ordinary = is_apart and not is_alone and not any(x.kind == "not" for x in self.written)
        return is_ordinary and all(map(is_plain, self.elements))

    @cached_property
    def _units(self) -> list[Block]:
        """The elements, but with each standby group as one."""
        outer = bottom_up(Gate("and", self.phases), lambda block: isinstance(block, Standby))
        return [block for block in outer if isinstance(block, Element | Standby)]

    def _alone(self, group: Block) -> "Mission":
        phases = []
        for phase in self.phases:
            factors = {e: x for e in elements_in(group) if (x := phase.stress_on(e)) is not None}
            with reading(vars(phase)["location"]):
                phases.append(
                    Phase(phase.name, phase.duration, works=group, stress=dict(factors.items()))
                )
        return Mission(group.name, phases=phases, time_unit=self.time_unit)

    @property
    def has_independent_leaves(self) -> bool:
        return self._is_in_pieces

    @cached_property
    def _survived(self) -> list[Block]:
        """For each phase, a block that works unless it has begun and its logic has been down."""

        alone = cache(self._alone)

        @cache
        def until(unit: Block, k: int) -> Block:
            if not isinstance(unit, Element):
                with reading(vars(unit)["location"]):
                    name = unused(f"{unit.name} in {self.phases[k].name}", self._taken)
                    return Gate(
                        "and", [*([until(unit, k - 1)] if k else []), Piece(name, alone(unit), k)]
                    )
            if k < 0:
                return _at_start(unit, unused(f"{unit.name} at the start", self._taken))
            return Gate("and", [until(unit, k - 1), self._piece(unit, k)])

        found: list[Block] = []
        for k, phase in enumerate(self.phases):
            for unit in self._units:  # in turn, so that the recursion stays shallow
                until(unit, k)
            copies, start = dict[Block, Block](), self.starts[k]
            for block in bottom_up(phase.parts[0], lambda x: isinstance(x, Standby)):
                is_unit = isinstance(block, Element | Standby)
                copies[block] = until(block, k) if is_unit else block.with_parts(copies)
            with reading(vars(phase)["location"]):
                waits = Element(unused(f"{phase.name} begins", self._taken), law=Begins(start))
            found.append(Gate("or", [*[waits] * (k > 0), copies[phase.parts[0]]]))
        return found

    def _piece(self, element: Element, k: int) -> Block:
        phase, start, end = self.phases[k], *self.starts[k : k + 2]
        rate = element.rate if element.law is None else hazard_of(element)
        if rate is None:
            return Gate("and", [])
        rate = rate if (stress := phase.stress_on(element)) is None else stress * rate
        with reading(vars(element)["location"]):
            name = unused(f"{element.name} in {phase.name}", self._taken)
            if rate.depends:
                return Element(name, rate=where((start <= TIME) & (end > TIME), rate, 0))
            return Element(name, law=During(rate, start, phase.duration))

    def failing_by(self, cause: str) -> Structure:
        k = self.names("cause").index(cause)
        works = ~Gate("and", [*self._survived[:k], ~self._survived[k]])
        return Structure(cause, works=works, time_unit=self.time_unit)

    def converted(self, crews: Crews | None = None, by_member: bool = False) -> Model:
        self._refuse_if_vast()
        conversion, phases = Conversion(self.phases, self.parameters), self.phases
        with reading(vars(self)["location"]):
            now = Variable(conversion.fresh("phase"), 0, high=len(phases))
        owner = {inner: outer for outer in self.elements for inner in conversion.within(outer)}

        def by_phase(each: Sequence[Expr | None]) -> Expr | None:
            if all(x is each[0] for x in each):
                return each[0]
            return lookup(now, [1 if x is None else x for x in each], default=1)

        # What a phase does not name works or waits as it does in the mission as a whole.
        overall, own = conversion.loads(phases), [conversion.loads([phase]) for phase in phases]
        loads: Loads = {e: by_phase([x.get(e, overall[e]) for x in own]) for e in owner}
        rules = conversion.rules(
            crews, loads, lambda e: by_phase([phase.stress_on(owner[e]) for phase in phases])
        )
        causes = {x.name: (now == k) & ~conversion.works[x] for k, x in enumerate(phases)}
        goes_on = ~any_of(causes.values()) & (now < len(phases))
        rules = [_only_while(goes_on, rule) for rule in rules]
        for k, phase in enumerate(phases):
            with reading(vars(phase)["location"]):
                when, end = goes_on & (now == k), self.starts[k + 1]
                rules.append(Rule(f"{phase.name} ends", when=when, at=end, then={now: k + 1}))
        return self._as_model([now, *conversion.state], rules, causes)


def _only_while(condition: Expr, rule: Rule) -> Rule:
    """Failure is judged only after what takes no time, such as a switch-over."""
    runs = condition | (rule.pace == 0) if rule.may_be_instant else condition
    jobs = None if rule.jobs is None else rule.jobs * runs
    return rule.replaced(when=rule.when & runs, jobs=jobs)


def _at_start(element: Element, name: str) -> Block:
    if element.initially is None and element.capacity is None:
        return Gate("and", [])
    twin = object.__new__(Element)
    vars(twin).update(vars(element), rate=None, law=None, mean_times=(None, None), name=name)
    return twin
