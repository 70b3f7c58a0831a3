"""Makes the leaves of a structure, each kind once, and those that are structures themselves."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from automaton.arrays import Floats
from automaton.engines.contract import Problem
from automaton.engines.diagram.decimals import DIGITS, decimals, precision
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.engines.diagram.piece_leaves import GroupAlone, PieceLeaf
from automaton.engines.diagram.plain_leaves import PlainLeaf, check_laws
from automaton.engines.diagram.rule_leaves import RuleLeaf
from automaton.engines.graphs import observed
from automaton.measures.questions import question
from automaton.model.model import Model
from automaton.model.system import System
from automaton.reductions.normal_form import Forms
from automaton.structures.blocks import Block
from automaton.structures.elements import Element, elements_in
from automaton.structures.missions import Mission, Piece
from automaton.structures.structure import alone

if TYPE_CHECKING:
    from automaton.engines.diagram.engine import DiagramEngine


T = TypeVar("T")


class Leaves:
    """One of these serves all the levels of a problem."""

    def __init__(
        self, problem: Problem, engine: Callable[[Problem, "Leaves"], "DiagramEngine"]
    ) -> None:
        self._problem, self._engine, self._forms = problem, engine, Forms()
        self._known: dict[Hashable, Leaf] = {}
        self._groups: dict[Mission, GroupAlone] = {}

    def leaf(self, block: Block) -> Leaf:
        if isinstance(block, Piece):
            group = cast(Mission, block.model)
            if group not in self._groups:
                self._groups[group] = GroupAlone(self._problem, group)
            return PieceLeaf(self._groups[group], block.phase)
        key = block.model or block if isinstance(block, Element) else block
        if key not in self._known:
            self._known[key] = self._made(block)
        return self._known[key]

    def _made(self, block: Block) -> Leaf:
        problem, values = self._problem, self._problem.values
        if isinstance(block, Element) and not block.needs_rules:
            return PlainLeaf(block, values)
        elements = elements_in(block)
        if isinstance(block, Element) and block.model is not None:
            system: System = block.model
            if getattr(system, "has_independent_leaves", False):
                return NestedLeaf(self._engine(problem.about(system), self))
        else:
            system = alone(block, problem.system.time_unit)
        for element in elements:
            check_laws(element, values)
        recovers = any(
            e.is_repaired and (e.repair_rate is None or values(e.repair_rate) != 0)
            for e in elements
        )
        stays_failed = all(e.model is None or e.stays_failed for e in elements)
        is_known = recovers or (stays_failed and getattr(system, "is_monotone", True))
        rules: Model = system.as_rules(values)
        form = self._forms.of(rules, values, observed(rules, question("mttf")))
        if form not in self._known:
            is_fixed = all(element.is_fixed for element in elements)
            self._known[form] = RuleLeaf(
                problem.about(rules), recovers if is_known else None, is_fixed
            )
        return self._known[form]


class NestedLeaf(Leaf):
    def __init__(self, engine: "DiagramEngine") -> None:
        self._engine, self._leaves = engine, list(dict.fromkeys(engine.leaves))
        self.is_fixed, self.is_monotone = engine.structure.is_timeless, engine.is_monotone
        for what in ("recovers", "has_law", "is_curve", "has_clocks", "is_scheduled"):
            setattr(self, what, any(getattr(leaf, what) for leaf in self._leaves))
        # Structures may share inner ones, and would then ask them again and again.
        self._remembered: dict[object, object] = {}

    def _once(self, key: object, compute: Callable[[], T]) -> T:
        if key not in self._remembered:
            if len(self._remembered) > 20:
                self._remembered.clear()
            self._remembered[key] = compute()
        return cast(T, self._remembered[key])

    @property
    def has_set_times(self) -> bool:
        return self._once("set times", lambda: any(x.has_set_times for x in self._leaves))

    @property
    def has_cycle(self) -> bool:
        return self._once("cycle", lambda: any(x.has_cycle for x in self._leaves))

    @property
    def in_step(self) -> int:
        return self._once("in step", lambda: sum(x.in_step for x in self._engine.leaves))

    @property
    def objection(self) -> str | None:
        reasons = (leaf.objection for leaf in self._leaves)
        return self._once("objection", lambda: next(filter(None, reasons), None))

    def landmarks(self, end: float) -> Floats:
        return self._once(end, lambda: self._engine.landmarks(end))

    def at(self, times: Floats, with_hazard: bool = False) -> Condition:
        return self._once((times.tobytes(), with_hazard), lambda: self._at(times, with_hazard))

    def _at(self, times: Floats, with_hazard: bool) -> Condition:
        engine = self._engine
        now = engine.conditions(times, with_hazard)
        works, failed = engine.diagram.probabilities(now.works, now.failed)
        with np.errstate(divide="ignore"):
            log_works, hazard, error = np.log(works), 0 * works, engine.doubt(now)
        if with_hazard and (is_faint := works < 1e-280).any():
            with precision(DIGITS[0]):
                chances = decimals(Condition(*(field[:, is_faint] for field in now)))[:2]
                log_works[is_faint] = [x.ln() for x in engine.diagram.probabilities(*chances)[0]]
        if with_hazard and (is_alive := log_works > -np.inf).any():
            found = engine.frequency(times[is_alive], given_survival=True)
            hazard[is_alive] = found.value
            error[is_alive] = np.maximum(error[is_alive], found.error / (found.value + 1e-280))
        return Condition(works, failed, log_works, hazard, error)
