"""A structure's decision diagram at many points: they take the columns that times usually have."""

import math
from typing import Any

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.attempts import Declined
from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.diagram.leaves import Condition, Leaf
from automaton.engines.diagram.plain_leaves import by_rates
from automaton.engines.many.contract import Ask, Batch, are_as_at
from automaton.measures.questions import Counted, Form, Question, question
from automaton.model.expressions import Expr
from automaton.model.laws import Weibull
from automaton.statespace.many_values import ManyValues
from automaton.structures.blocks import Block, Capacity, Gate, bottom_up
from automaton.structures.elements import Element, FailureCurve
from automaton.structures.missions import Piece
from automaton.structures.structure import alone

_CELLS = 2_000_000  # leaves times points


def is_at_one_time(engine: DiagramEngine, asked: Question) -> bool:
    """Whether the diagram answers it from the leaves at a single time."""
    is_chance = asked.until_failure and asked.counted is Counted.FAILURES and not asked.name
    return (asked.form is not Form.TOTAL or is_chance) and engine.objection(asked) is None


def _read_by(block: Block) -> list[Expr]:
    found = []
    for part in bottom_up(block):
        found += part.expressions()
        if isinstance(part, Element) and part.model is not None:
            found += part.model.expressions() + [
                x for m in part.model.models for x in m.expressions()
            ]
    return found


class ManyDiagrams(DiagramEngine):
    """`ask` answers for the leaves that hold rules or structures."""

    def __init__(self, pattern: DiagramEngine, ask: Ask) -> None:
        super().__init__(pattern.problem)
        self.leaves, self.diagram, self._ask = pattern.leaves, pattern.diagram, ask
        if any(isinstance(block, Piece) for block in self.structure.leaves):
            raise Declined("a standby group goes through the phases of a mission")
        self._reads = [_read_by(block) for block in self.structure.leaves]

    def answer_many(self, many: ManyValues, asked: Question) -> Batch:
        found = Batch.empty(many.count)
        for first in range(0, many.count, width := max(256, _CELLS // max(1, len(self.leaves)))):
            self._many = many.part(some := slice(first, first + width))
            self._batch = Batch.empty(self._many.count)
            self._batch.fits[:] = self._fitting(asked)
            with np.errstate(all="ignore"):
                result = self.answer(asked)
            is_sound = self._batch.fits & self._is_sound
            self._batch.value[is_sound] = result.value[is_sound]
            self._batch.error[is_sound] = result.error[is_sound]
            found.put(some, self._batch)
        return found

    @property
    def _only_model(self) -> None:
        return None

    def _fitting(self, asked: Question) -> np.ndarray:
        """The pattern's diagram and its reasons hold where the same numbers are 0 or infinite."""
        many, pattern = self._many, self.problem.values
        logic = (b for b in self.structure.blocks if isinstance(b, Gate | Capacity))
        fits = are_as_at(pattern, many, [x for block in logic for x in block.expressions()])
        for block, reads in zip(self.structure.leaves, self._reads, strict=True):
            is_plain = isinstance(block, Element) and not block.needs_rules
            deciding = [block.repair_rate] if is_plain else reads  # type: ignore[attr-defined]
            for node in many.varying([x for x in deciding if x is not None]):
                for end in (0, math.inf):
                    fits &= (many(node) == end) == (pattern(node) == end)
        return fits

    def conditions(self, times: Floats, with_hazard: bool = False) -> Condition:
        count, known = self._many.count, dict[Any, Condition]()
        table = np.empty((5, len(self.leaves), count))
        for k, (block, leaf) in enumerate(zip(self.structure.leaves, self.leaves, strict=True)):
            key = block.model or block if isinstance(block, Element) else block
            if key not in known and self._many.varying(self._reads[k]):
                known[key] = self._of_leaf(block, leaf, float(times[0]), with_hazard)
            elif key not in known:
                known[key] = leaf.at(times, with_hazard)
            for field, own in zip(table, known[key], strict=True):
                field[k] = own
        table[4] += 4 * self._many.doubt * np.fmin(1 - table[2], 800)
        self._is_sound = np.isfinite(table[[0, 1, 3, 4]]).all(axis=(0, 1)) & ~self._batch.is_faulty
        if with_hazard:  # far in the tail, it takes the care of a single point
            self._is_sound &= (table[0] > 1e-100).all(axis=0)
        if not self._is_sound.any():
            raise Declined("no point has sound leaves")
        table[:, :, ~self._is_sound] = table[:, :, [np.argmax(self._is_sound)]]
        return Condition(*table)

    def _checked(self, expression: Expr, most: float = math.inf) -> Any:
        value = self._many(expression)
        self._batch.is_faulty[:] |= self._batch.fits & ((value < 0) | (value > most))
        return np.where((value >= 0) & (value < math.inf), value, np.nan)

    def _chances(self, pair: tuple[Expr, Expr] | None) -> tuple[Any, Any]:
        return (1.0, 0.0) if pair is None else (self._checked(pair[0]), self._checked(pair[1]))

    def _of_leaf(self, block: Block, leaf: Leaf, time: float, with_hazard: bool) -> Condition:
        if not isinstance(block, Element) or block.needs_rules:
            return self._of_system(block, time, with_hazard)
        times, law = np.full(self._many.count, time), block.law
        if law is None and block.rate is None:
            works, failed = self._chances(block.initially)
            own = Condition(works, failed, np.log(works), 0 * times, 0 * times)
        elif law is None:
            rate, repair = (
                0.0 if x is None else self._checked(x) for x in (block.rate, block.repair_rate)
            )
            own = by_rates(self._chances(block.initially), rate, repair, times)
        elif isinstance(law, Weibull):
            shape, scale = (self._checked(x) for x in law.arguments.values())
            spent = np.where((shape > 0) & (scale > 0), (times / scale) ** shape, np.nan)
            condition = (1 + shape + np.abs(np.log(spent + 1e-300))) * (1 + np.fmin(spent, 800))
            hazard = shape * spent / times if with_hazard else 0 * times
            error = 8 * UNIT_ROUNDOFF * condition
            own = Condition(np.exp(-spent), -np.expm1(-spent), -spent, hazard, error)
        elif isinstance(law, FailureCurve) and law.takes_arrays and not with_hazard:
            if leaf.recovers and time == math.inf:
                raise Declined("it has no long run")
            works, failed = law.at(self._many, np.minimum(times, 1e300))
            self._batch.is_faulty[:] |= self._batch.fits & ((works < 0) | (failed < 0))
            error = law.rounding(self.problem.values, np.minimum(times[:1], 1e300), False)
            exposure = np.clip(-np.log(works), 1, 800)
            own = Condition(
                works, failed, np.log(works), 0 * works, (64 * UNIT_ROUNDOFF + error) * exposure
            )
        else:
            raise Declined("a law has no form for many points")
        error = own.error + 4 * UNIT_ROUNDOFF * np.fmin(1 - own.log_works, 800)
        if block.capacity is None:
            return own._replace(error=error)
        free, busy = self._chances(block.capacity)
        works, failed = own.works * free, own.failed + own.works * busy
        return Condition(works, failed, own.log_works + np.log(free), own.hazard, error)

    def _of_system(self, block: Block, time: float, with_hazard: bool) -> Condition:
        system = block.model if isinstance(block, Element) else None
        system = system or alone(block, self.structure.time_unit).as_rules(self.problem.values)
        kinds = ["availability", "unavailability", *["failure_frequency"] * with_hazard]
        at = None if time == math.inf else np.array([time])
        found = [self._ask(system, self.problem.values, self._many, question(x, at)) for x in kinds]
        self._batch.fits[:] &= found[0].fits  # in another shape it may recover, or be in step
        self._batch.is_faulty[:] |= self._batch.fits & found[0].is_faulty
        works, error = found[0].value, np.max([x.error / (x.value + 1e-270) for x in found], axis=0)
        hazard = found[-1].value / works if with_hazard else 0 * works
        return Condition(works, found[1].value, np.log(works), hazard, error)
