"""A structure as rules, which is what makes it a special case of the automaton.

Each element becomes a variable that is 1 while it works. Fixed probabilities are drawn by instant
rules before time begins. A standby group gets a variable that says which member is in service. An
element that holds a model gets a copy of it.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

from automaton.errors import brief, notify
from automaton.model.copies import Copier
from automaton.model.expressions import (
    Constant,
    Expr,
    Parameter,
    Variable,
    all_of,
    any_of,
    maximum,
    unused,
    where,
)
from automaton.model.location import reading
from automaton.model.model import Model
from automaton.model.rules import Branch, Rule
from automaton.model.traversal import post_order
from automaton.structures.blocks import Block, Capacity, Gate, Standby, bottom_up
from automaton.structures.crews import Crews
from automaton.structures.element_rules import failures, hazard_of, repairs
from automaton.structures.elements import Element
from automaton.structures.networks import Connection
from automaton.structures.submodels import CopiedRules, copied_blocks

if TYPE_CHECKING:
    from automaton.structures.structure import Structure

Loads = dict[Block, Expr | None]
"""The factor on each block's failure rates. None is always 1."""


def times(a: Expr | None, b: Expr | None) -> Expr | None:
    return b if a is None else a if b is None else a * b


class Conversion:
    """`works` has a condition for each block under the `roots`.

    It leaves alone the `foreign` blocks. `supply` gives theirs, with variables of fresh names.
    """

    def __init__(
        self, roots: Sequence[Block], parameters: Mapping[str, Parameter],
        foreign: Collection[Block] = (),
        supply: Callable[[Callable[[str], str]], dict[Block, Expr]] = lambda _: {},
    ) -> None:  # fmt: skip
        self._foreign = foreign
        self._roots, self._parameters, self._names = roots, parameters, set(parameters)
        self._inner: dict[Block, Block] = {}  # the copy of the structure that an element holds
        self._blocks = [b for b in post_order(roots, self._parts, None) if b not in foreign]
        self.state: list[Variable] = []
        self._up: dict[Any, Variable] = {}
        self._found: dict[Element, Variable] = {}
        self._copies: dict[Any, CopiedRules] = {}
        self.elements = [b for b in self._blocks if isinstance(b, Element) and b not in self._inner]
        for element in self.elements:
            self._declare(element)
        self._uses = Counter(part for block in self._blocks for part in self._parts(block))
        self._draws: list[tuple[Element, Variable, tuple[Expr, Expr]]] = []
        self._switches: list[Rule] = []
        self._in_service: dict[Block, Variable] = {}
        self.works = supply(self.fresh)
        for block in self._blocks:
            self.works[block] = self._condition(block)

    def _copier(self, element: Element) -> Copier:
        return Copier(self._parameters, f"{element.name}.")

    def _parts(self, block: Block) -> Sequence[Block]:
        if block in self._foreign:
            return []
        if not isinstance(block, Element) or block.model is None or not block.model.is_structure:
            return block.parts
        inner = cast("Structure", block.model)
        if inner.is_its_blocks and block not in self._inner:
            self._inner[block] = copied_blocks(inner.works, self._copier(block))
        return [self._inner[block]] if block in self._inner else []

    def within(self, block: Block) -> list[Element]:
        """Its elements, with those of the structures that they hold in their places."""
        found = post_order([block], self._parts, None)
        return [part for part in found if isinstance(part, Element) and part not in self._inner]

    def fresh(self, name: str) -> str:
        return unused(name, self._names)

    def _variable(self, name: str, start: int, owner: Block, high: int = 1) -> Variable:
        with reading(owner.__dict__["location"]):
            self.state.append(Variable(self.fresh(name), start, high=high))
        return self.state[-1]

    def _declare(self, element: Element) -> None:
        if (model := element.model) is not None:
            rules = model if isinstance(model, Model) else cast("Structure", model).converted()
            copy = CopiedRules(element, rules, self._copier(element), self.fresh)
            self._copies[element] = copy
            self.state += copy.state
            return
        self._up[element] = self._variable(element.name, 1, element)
        takes_time = element.repair_rate is not None or element.repair_law is not None
        if element.test_interval is not None and takes_time:
            self._found[element] = self._variable(f"{element.name} is in repair", 0, element)

    def _condition(self, block: Block) -> Expr:
        if block in self._copies:
            return self._copies[block].works
        if block in self._inner:
            return self.works[self._inner[block]]
        if isinstance(block, Element):
            works = self._up[block] == 1
            if block.initially is not None:
                self._draws.append((block, self._up[block], block.initially))
            if block.capacity is not None:
                free = self._variable(f"{block.name} has capacity", 1, block)
                self._draws.append((block, free, block.capacity))
                works &= free == 1
            return works
        if isinstance(block, Standby):
            return self._standby(block)
        if isinstance(block, Connection):
            gates = bottom_up(block.as_gates(), self.works.__contains__)
            for gate in (gate for gate in gates if gate not in self.works):
                self.works[gate] = self._condition(gate)
            return self.works[gates[-1]]
        parts, kind = [self.works[part] for part in block.parts], block.kind or "and"
        if isinstance(block, Capacity):
            terms = (weight * part for weight, part in zip(block.weights, parts, strict=True))
            return sum(terms, Constant(0)) >= block.least
        if isinstance(block, Gate) and block.k is not None:
            return sum(parts, Constant(0)) >= block.k
        return ~parts[0] if kind == "not" else all_of(parts) if kind == "and" else any_of(parts)

    def _standby(self, group: Standby) -> Expr:
        active = self._variable(
            f"spare in use for {group.parts[0]!r}", 0, group, len(group.parts) - 1
        )
        self._in_service[group] = active
        usable, losses = [], []
        certain = isinstance(group.switch, Constant) and group.switch.value == 1
        for member in group.parts:
            works, loss = self.works[member], {}
            if member in self._up and self._uses[member] == 1:
                loss = {self._up[member]: 0}
            elif not certain:  # a failed switch-over cuts the member off, but breaks no element
                lost = self._variable(f"{member!r} is cut off", 0, group)
                works, loss = works & (lost == 0), {lost: 1}
            usable.append(works)
            losses.append(loss)
        serving = any_of((active == k) & works for k, works in enumerate(usable))
        with reading(group.__dict__["location"]):
            for k, member in enumerate(group.parts):
                outcomes = [Branch(group.switch, {active: k}), Branch(1 - group.switch, losses[k])]
                then: Any = {active: k} if certain else outcomes
                self._switches.append(
                    Rule(f"switch to {member!r}", when=~serving & usable[k], mean_time=0, then=then)
                )
        return serving

    def loads(self, roots: Sequence[Block]) -> Loads:
        """Under these roots, each block has that of its busiest use."""
        loads: Loads = dict.fromkeys(roots)
        for block in (block for block in reversed(self._blocks) if block in loads):
            for k, part in enumerate(self._parts(block)):
                load = loads[block]
                if isinstance(block, Standby) and not _is_hot(block):
                    load = times(load, where(self._in_service[block] == k, 1, block.dormancy))
                other = loads.get(part, load)
                if other is not load:
                    load = None if other is None or load is None else maximum(load, other)
                loads[part] = load
        return loads

    def _waiting_members(self) -> set[Element]:
        """The elements that may have to wait as cold or warm spares."""
        found: set[Element] = set()
        for group in (b for b in self._blocks if isinstance(b, Standby) and not _is_hot(b)):
            for k, elements in enumerate(map(self.within, group.parts)):
                if k or any(e.is_repaired or e in self._copies for e in elements):
                    found.update(elements)
        return found

    def _drawing(self) -> list[Rule]:
        rules = []
        if self._draws:
            drawn = self._variable("drawn", 0, self._draws[0][0], len(self._draws))
        for k, (element, variable, (works, fails)) in enumerate(self._draws):
            with reading(element.__dict__["location"]):
                outcomes = [
                    Branch(works, {drawn: k + 1}),
                    Branch(fails, {drawn: k + 1, variable: 0}),
                ]
                name = f"{variable.name} at the start"
                rules.append(Rule(name, when=drawn == k, mean_time=0, then=outcomes))
        return rules

    def _efforts(self, crews: Crews) -> dict[Element, Expr]:
        jobs: dict[Element, Expr] = {}
        for element in self.elements:
            if element in self._found:
                jobs[element] = self._found[element] == 1
            elif element in self._copies and (own := self._copies[element].jobs) is not None:
                jobs[element] = own
            elif element.is_repaired and element.test_interval is None:
                jobs[element] = self._up[element] == 0
        if apart := [e.name for e, copy in self._copies.items() if copy.hides_repairs]:
            notify(
                f"the crews do not serve {brief(apart)}, whose rules go on at their own pace\n"
                "  To change that, name the rules that are repairs with repairs=."
            )
        ranks: dict[Element, int] = {}
        for holder, rank in crews.ranks(b for b in self._blocks if isinstance(b, Element)).items():
            ranks = dict.fromkeys(self.within(holder), rank) | ranks
        return crews.efforts(jobs, ranks)

    def rules(
        self, crews: Crews | None, loads: Loads | None = None,
        stress: Callable[[Element], Expr | None] = lambda _: None,
    ) -> list[Rule]:  # fmt: skip
        """Ask once: it completes the `state`."""
        loads, spares = loads or self.loads(self._roots), self._waiting_members()
        rules, efforts = self._drawing() + self._switches, self._efforts(crews) if crews else {}
        # TIME and clocks do not mix, so lives count from time 0 only if none needs a clock.
        hazards = {e: hazard_of(e) for e in self._up if e.law is not None}
        needs_clocks = any(e.repair_law for e in self._up) or any(
            rate is None or (rate.depends and (e.is_repaired or e in spares))
            for e, rate in hazards.items()
        )
        for element in self.elements:
            effort, load = efforts.get(element), times(loads[element], stress(element))
            if element in self._copies:
                rules += self._copies[element].rules(load, effort)
                continue
            rate, up = hazards.get(element, element.rate), self._up[element]
            has_clock = element.law is not None and (
                rate is None or (needs_clocks and bool(rate.depends))
            )
            if has_clock and stress(element) is not None:
                raise element.error(
                    "has a law that needs a clock here, and so no rate for stress= to scale\n"
                    "  Give stress= as {element: factor}, without this one."
                )
            load = load if element in spares or not has_clock else None
            with reading(element.__dict__["location"]):
                rules += failures(element, up, None if has_clock else rate, load)
                renews = has_clock and load is not None
                rules += repairs(element, up, self._found.get(element), effort, renews)
        return rules


def _is_hot(group: Standby) -> bool:
    return isinstance(group.dormancy, Constant) and group.dormancy.value == 1
