"""A fault tree with dynamic gates, as a structure whose elements may hold rules."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from automaton.errors import brief, notify
from automaton.model.expressions import Expr, Operand, Variable, check_name, fixed, unused
from automaton.model.location import here, reading
from automaton.model.model import SINGLE_CAUSE, Model
from automaton.model.rules import Rule
from automaton.structures.blocks import Block, Gate, Standby, as_block, bottom_up
from automaton.structures.conversion import Conversion
from automaton.structures.crews import Crews
from automaton.structures.dynamic import modules
from automaton.structures.dynamic.gates import Constraint, spoken
from automaton.structures.dynamic.races import racing_gates
from automaton.structures.dynamic.rules import PartRules
from automaton.structures.dynamic.spares import SpareModules
from automaton.structures.dynamic.wiring import Wiring, as_written, below
from automaton.structures.elements import Element, FailureCurve, elements_in
from automaton.structures.structure import Structure

_MOST_AS_ONE = 100  # events, up to which the rules of the whole tree forget across its parts


class FaultTree(Structure):
    """Fails when its `top` does. Build that from elements and `gates`.

    `constraints` lists the gates that have no output, and any spare gates that compete for spares
    but are not under the top. `dormancy` is {element: factor}, for spares that differ from what
    their gate says. Dependents that are due together fail in the order written.
    """

    top: Block
    constraints: tuple[Block, ...]
    dormancy: Mapping[Element, Expr]
    _spares: SpareModules
    _wiring: Wiring  # without the dependencies that are no more than an OR
    has_lives = True

    def __init__(
        self,
        name: str,
        *,
        top: Block,
        constraints: Iterable[Block] = (),
        dormancy: Mapping[Element, Operand] | None = None,
        time_unit: str = "h",
    ) -> None:
        check_name(name, "a FaultTree")
        others = (constraints,) if isinstance(constraints, Block) else constraints
        self._set(top=as_block(top), constraints=tuple(map(as_block, others)), location=here())
        self._set(dormancy={e: fixed(x, "a dormancy") for e, x in (dormancy or {}).items()})
        wiring = Wiring(self.top, self.constraints)
        # Events that have failed at the start do so in the order in which they were declared.
        events = as_written(wiring.events)
        self._declare_blocks(name, time_unit, [*events, *(x for x in wiring.nodes if x.parts)])
        self._check(wiring)
        spares = SpareModules(wiring, self.dormancy)
        if racing := dict.fromkeys(racing_gates(wiring, spares)):
            notify(
                f"{vars(next(iter(racing)))['location']}: the order of failures that come together "
                f"may matter to {brief(map(spoken, racing), 6)}\n"
                "  They are taken in the order written; other tools may choose another."
            )
        self._set(_spares=spares, _wiring=modules.without_plain_dependencies(wiring, spares))
        works = self._with_modules()
        self._set(works=works, blocks=tuple(bottom_up(works)))

    def _check(self, wiring: Wiring) -> None:
        for own in (x for x in wiring.nodes if isinstance(x, Constraint)):
            if own is self.top or wiring.parents[own]:
                raise own.error("has no output, so it is no input or top; list it in constraints=")
        for event in (x for x in self.dormancy if x not in wiring.bit):
            raise here().error(f"dormancy= names {event!r:.60}, which is no event of this tree")
        dynamic = [node for node in wiring.nodes if node.is_dynamic]
        for node in filter(_why_not_dynamic, below(dynamic)):
            gate = next(gate for gate in dynamic if node in below([gate]))
            raise (
                vars(node)
                .get("location", vars(gate)["location"])
                .error(
                    f"{spoken(node)} {_why_not_dynamic(node)}, which is not supported under "
                    f"{spoken(gate)}\n  It is, where only ordinary gates lie above it."
                )
            )
        felt = wiring.under(dynamic)
        for group in (x for x in wiring.nodes if isinstance(x, Standby)):
            for event in (x for x in elements_in(group) if x in self.dormancy):
                raise here().error(
                    f'dormancy= names "{event.name}", which is in {group.name}\n'
                    "  Give that group its own dormancy=, or use gates.SPARE."
                )
            if wiring.support[group] & felt:
                raise vars(group)["location"].error(
                    f"{group.name} shares events with dynamic gates\n  Use gates.SPARE for it."
                )

    def expressions(self) -> list[Expr]:
        return [*super().expressions(), *self.dormancy.values()]

    @property
    def is_fault_tree(self) -> bool:
        return True

    @property
    def dormancies(self) -> Mapping[Any, Expr]:
        return self._spares.dormancy

    @property
    def roots(self) -> Sequence[Block]:
        return [self.top, *self.constraints]

    def _with_modules(self) -> Block:
        wiring = self._wiring
        parts = modules.parts_of(wiring, self._spares)
        chosen, tied = modules.smallest_modules(wiring.top, parts), set[Block]().union(*parts)
        taken = {event.name for event in wiring.events}

        def as_element(root: Block) -> Block:
            reached = set(below([root]))
            own = [part for part in parts if not part.isdisjoint(reached)]
            if not own:
                return root
            name = root.name if isinstance(root, Element) else unused(self._called(root), taken)
            with reading(vars(self)["location"]):
                state, rules, works = self._rules(root, own, None)
                failed = {SINGLE_CAUSE: ~works}
                model = Model(
                    name, state=state, rules=rules, fails_when=failed, time_unit=self.time_unit
                )
                return _Module(name, model, reached.union(*own))

        def finish(node: Block, copy: Block, done: Mapping[Block, Block]) -> Block:
            if node not in chosen:
                return copy
            if node in tied or not isinstance(node, Gate) or node.kind not in ("and", "or"):
                return as_element(node)
            inputs = list(map(as_element, modules.in_clusters(node, wiring, parts)))
            return Gate(node.kind, inputs, name=node.name) if len(inputs) > 1 else inputs[0]

        return modules.rebuilt(wiring.top, lambda x: () if x in chosen else x.parts, finish)[
            wiring.top
        ]

    @staticmethod
    def _called(root: Block) -> str:
        return (
            repr(root) if root.name or root.is_dynamic else brief(map(repr, elements_in(root)), 3)
        )

    def _rules(
        self, root: Block, parts: Sequence[set[Block]], crews: Crews | None
    ) -> tuple[list[Variable], list[Rule], Expr]:
        """The state, the rules and the condition of working, for all under `root`."""
        whole = self._wiring
        tied, made = set[Block]().union(*parts), list[PartRules]()
        wiring = Wiring(root, [node for node in (*whole.others, *whole.nodes) if node in tied])
        events = list(dict.fromkeys([*self.elements, *wiring.events]))

        def supply(fresh: Callable[[str], str]) -> dict[Block, Expr]:
            made.extend(PartRules(wiring, self._spares, x, events, fresh) for x in parts)
            return {node: works for part in made for node, works in part.works.items()}

        rest = Conversion([root], self.parameters, tied, supply)
        rules = [*rest.rules(crews), *(rule for part in made for rule in part.rules())]
        return [*(v for part in made for v in part.state), *rest.state], rules, rest.works[root]

    def converted(self, crews: Crews | None = None, by_member: bool = False) -> Model:
        self._refuse_if_vast()
        wiring = self._wiring
        apart = set(below(x for x in wiring.nodes if x.parts and _why_not_dynamic(x)))
        plain = [x for x in elements_in(wiring.top) if x not in apart and not _why_not_dynamic(x)]
        rated = {event for event in plain if event.rate is not None and event.initially is None}
        parts = modules.parts_of(wiring, self._spares)
        if len(wiring.events) <= _MOST_AS_ONE and (parts or rated):
            parts = [rated.union(*parts)]
        state, rules, works = self._rules(wiring.top, parts, crews)
        return self._as_model(state, rules, {SINGLE_CAUSE: ~works})


class _Module(Element):
    def __init__(self, name: str, model: Model, nodes: set[Block]) -> None:
        super().__init__(name, model=model)
        is_plain = not any(map(_why_not_dynamic, nodes))
        events = (node for node in nodes if isinstance(node, Element))
        self._set(stays_failed=is_plain, _is_fixed=all(event.is_fixed for event in events))
        self._set(repairs=() if is_plain else None)

    @property
    def is_fixed(self) -> bool:
        return bool(vars(self)["_is_fixed"])


def _why_not_dynamic(node: Any) -> str:
    """Dynamic gates are defined for events that fail once, under gates that only count failures."""
    if not isinstance(node, Element):
        is_counting = isinstance(node, Gate) and node.kind != "not"
        is_counting &= bool(node.parts) or node.kind == "and"  # else it has always failed
        return "" if is_counting or node.is_dynamic else "is no gate of a dynamic fault tree"
    if node.is_repaired:
        return "has a repair" if node.test_interval is None else "has a test"
    if node.model is not None or isinstance(node.law, FailureCurve):
        return "holds a model"
    return "" if node.capacity is None else "has a capacity"
