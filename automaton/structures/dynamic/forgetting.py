"""Forgets what can no longer matter, so that states which differ only in that become one.

A node matters while some path to the top runs only through gates that have neither failed nor been
saved for good. It also does while it may set off a dependent that matters, take a spare from a
rival, wake a module that is felt elsewhere, or hold back an event that matters. What does not is
set to failed. That changes no gate that still counts, provided that a saved order gate keeps its
flag for as long as anything reads it.

To keep too much is never wrong, so cycles among these reasons are cut on the safe side.
"""

from collections import defaultdict
from collections.abc import Sequence

from automaton.model.expressions import Expr, Variable
from automaton.model.traversal import linked
from automaton.structures.blocks import Block, Gate
from automaton.structures.dynamic.gates import Constraint, OrderGate, SpareGate
from automaton.structures.dynamic.logic import NO, YES
from automaton.structures.dynamic.steps import Moment, Steps
from automaton.structures.dynamic.wiring import below
from automaton.structures.elements import Element, elements_in

Reasons = dict[Block, list[Expr]]
Triggering = tuple[Block | None, Sequence[Element], Variable | None]
"""A trigger, its dependents, and the variable of its coin, which is 0 once that is spent."""


class Forgetting:
    def __init__(
        self, steps: Steps, triggerings: Sequence[Triggering], restrictions: Sequence[Constraint]
    ) -> None:
        self._steps, self._logic, self._triggerings = steps, steps.logic, triggerings
        wiring, modules = steps.wiring, steps.modules
        # Rules stop when one of these fails, so nothing needs tidying up after it.
        self._fatal = {wiring.top}
        for node in reversed(steps.nodes):
            if node in self._fatal and isinstance(node, Gate) and node.kind == "and":
                self._fatal.update(node.parts)
        self._has_order = any(isinstance(node, OrderGate) for node in steps.nodes)
        inputs = [(g, x) for g in steps.nodes if isinstance(g, SpareGate) for x in g.parts]
        self._shared = [(gate, spare) for gate, spare in inputs if len(wiring.users(spare)) > 1]
        self._felt = [
            (gate, spare)
            for gate, spare in inputs
            if modules.of.get(spare) is spare and modules.is_felt_outside(spare)
        ]
        self._in_module = {
            module: [x for x in modules.within(module) if isinstance(x, Element)]
            for module in steps.latch
        }
        self._tangles = _tangles(restrictions)
        self._before = self._keeping(steps.now)

    def _saved(self, moment: Moment) -> dict[Block, Expr]:
        steps, saved = self._steps, dict[Block, Expr]()
        for node in steps.nodes if self._has_order else ():
            inputs = steps.inputs(node, saved)
            if isinstance(node, OrderGate):
                own = moment.value[steps.variable[node]]
                saved[node] = self._logic.any(own, *inputs[: 1 if node.kind == "por" else None])
            elif node.parts:
                saved[node] = steps.gate_of(node, inputs, saving=True)
        return saved

    def _spread(
        self, moment: Moment, given: Reasons, saved: dict[Block, Expr]
    ) -> dict[Block, Expr]:
        steps, logic, found = self._steps, self._logic, dict[Block, Expr]()
        reasons = defaultdict(list, {node: list(own) for node, own in given.items()})
        for node in reversed(steps.nodes):
            found[node] = logic.any(*reasons[node])
            failed = NO if node in self._fatal else moment.failed[node]
            is_open = logic.all(found[node], logic.no(failed), logic.no(saved.get(node, NO)))
            for part in node.parts:
                is_ahead = isinstance(node, SpareGate) and steps.uses(node, part, moment, True)
                reasons[part].append(is_open if is_ahead is False else logic.all(is_open, is_ahead))
        return found

    def _reasons(self, moment: Moment, live: dict[Block, Expr]) -> Reasons:
        """All but those of the restrictions. What is not in `live` is taken to matter."""
        steps, logic, reasons = self._steps, self._logic, defaultdict(list)
        reasons[steps.wiring.top].append(YES)
        for trigger, dependents, coin in self._triggerings:
            waiting = (logic.all(logic.no(moment.failed[x]), live.get(x, YES)) for x in dependents)
            is_spent = NO if coin is None else logic.compare("eq", moment.value[coin], 0)
            if trigger is not None:
                reasons[trigger].append(logic.all(logic.any(*waiting), logic.no(is_spent)))
        for gate, spare in self._shared:
            may_use = steps.uses(gate, spare, moment, or_may=True)
            reasons[gate].append(logic.all(may_use, logic.no(moment.failed[spare])))
        for gate, spare in self._felt:
            latch = steps.latch.get(spare)
            is_over = moment.failed[spare] if latch is None else moment.value[latch]
            reasons[gate].append(
                logic.all(steps.uses(gate, spare, moment, True), logic.no(is_over))
            )
        return reasons

    def _keeping(self, moment: Moment) -> dict[Variable, tuple[Expr, Expr]]:
        """For each variable, whether it is kept, and what it is set to otherwise."""
        steps, logic, saved = self._steps, self._logic, self._saved(moment)
        reasons, held = self._reasons(moment, {}), dict[Block, Expr]()
        live = self._spread(moment, reasons, saved)

        def matters(event: Block) -> Expr:
            return logic.all(live[event], logic.no(moment.failed[event]))

        for members, events in self._tangles:
            held |= dict.fromkeys(members, logic.any(*map(matters, events)))
        for is_last in [False] * bool(held) + [True] * bool(self._triggerings):
            reasons = self._reasons(moment, live if is_last else {})
            for member, reason in held.items():
                reasons[member].append(reason)
            live = self._spread(moment, reasons, saved)
        read = self._spread(moment, reasons, {}) if self._has_order else live
        found = {
            v: (read[x], NO) if isinstance(x, OrderGate) else (live[x], logic.number(len(x.parts)))
            for x, v in steps.variable.items()
        }
        for module, latch in steps.latch.items():
            found[latch] = logic.any(*map(matters, self._in_module[module])), YES
        for _, dependents, coin in self._triggerings:
            if coin is not None:
                found[coin] = logic.any(*map(matters, dependents)), logic.number(0)
        return found

    def tidied(self, moment: Moment) -> dict[Variable, Expr]:
        values, now = dict(moment.value), self._steps.now.value
        for v, (is_kept, otherwise) in self._keeping(moment).items():
            if is_kept is NO or is_kept is not self._before[v][0] or values[v] is not now[v]:
                values[v] = self._logic.pick(is_kept, values[v], otherwise)
        return values


def _tangles(restrictions: Sequence[Constraint]) -> list[tuple[list[Block], list[Element]]]:
    """The inputs and the events of each group of restrictions that share events."""
    sharing: dict[Block, list[int]] = defaultdict(list)
    for k, restriction in enumerate(restrictions):
        for event in elements_in(restriction):
            sharing[event].append(k)
    groups: dict[int, list[Block]] = defaultdict(list)
    for restriction, label in zip(
        restrictions, linked(len(restrictions), sharing.values()), strict=True
    ):
        groups[label] += restriction.parts
    return [(own, [x for x in below(own) if isinstance(x, Element)]) for own in groups.values()]
