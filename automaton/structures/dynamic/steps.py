"""What one failure does to a part of a fault tree, as expressions of the state before it.

    an event        has a variable for the phases that it has left: 1 while it works, or more
    a spare gate    for the place of the input that it uses, which is past the last once it fails
    an order gate   for whether a failure out of order has saved it
    a spare module  for whether it has been activated, unless it is a lone event

Ordinary gates need none. What lies outside the part counts as working, so `failed` tells of a gate
above it what the part alone can know.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

from automaton.model.expressions import Constant, Expr, Operand, Variable, parameters_in
from automaton.model.laws import Erlang
from automaton.model.location import reading
from automaton.model.traversal import post_order
from automaton.model.values import Values
from automaton.structures.blocks import Block, Gate
from automaton.structures.dynamic.gates import Constraint, OrderGate, SpareGate
from automaton.structures.dynamic.logic import NO, YES, Logic
from automaton.structures.dynamic.spares import SpareModules
from automaton.structures.dynamic.wiring import Wiring, as_written, below
from automaton.structures.elements import Element


@dataclass
class Moment:
    """`value` has conditions for the flags, and numbers for the other variables."""

    value: dict[Variable, Expr]
    failed: dict[Block, Expr]

    def copy(self) -> "Moment":
        return Moment(dict(self.value), dict(self.failed))


def phases(event: Element) -> Expr | None:
    """If its law is a number of them. One that is no count is refused with its law."""
    stages = event.law.stages[0] if isinstance(event.law, Erlang) else None
    is_flawed = isinstance(stages, Constant) and (stages.value < 1 or stages.value % 1)
    return None if is_flawed else stages


class Steps:
    """`nodes` are those of the part, and the gates above them."""

    def __init__(
        self, wiring: Wiring, modules: SpareModules, part: Collection[Block],
        fresh: Callable[[str], str],
    ) -> None:  # fmt: skip
        self.wiring, self.modules, self.logic, self._fresh = wiring, modules, Logic(), fresh
        reached = set(post_order(part, wiring.parents.__getitem__, None))
        self.nodes = [x for x in wiring.nodes if x in reached and not isinstance(x, Constraint)]
        # Spare gates that one failure hits together claim in the order written.
        order = below([*as_written(x for x in wiring.spares if x in reached), *self.nodes])
        self._place = {node: k for k, node in enumerate(order) if node in reached}
        self.events = [node for node in self.nodes if isinstance(node, Element)]
        self.now = Moment({}, {})
        self.variable: dict[Block, Variable] = {}
        self.latch: dict[Block, Variable] = {}
        self._needed: dict[Block, tuple[Expr, Expr] | None] = {
            x: _failures_needed(x) for x in self.nodes if isinstance(x, Gate)
        }
        for node in self.nodes:
            self._declare(node)
            self.now.failed[node] = self._has_failed(node, self.now)

    def new_variable(
        self, node: Block, name: str, start: Operand, high: Operand, is_flag: bool
    ) -> Variable:
        with reading(vars(node).get("location") or vars(self.events[0])["location"]):
            variable = Variable(self._fresh(name), start, high=high)
        self.now.value[variable] = self.logic.compare("eq", variable, 1) if is_flag else variable
        return variable

    def _declare(self, node: Block) -> None:
        modules, new = self.modules, self.new_variable
        if isinstance(node, Element):
            count = 1 if (stages := phases(node)) is None else stages
            self.variable[node] = new(node, node.name, count, count, False)
        elif isinstance(node, SpareGate):
            self.variable[node] = new(node, f"{node!r} uses", 0, len(node.parts), False)
        elif isinstance(node, OrderGate):
            self.variable[node] = new(node, f"{node!r} is safe", 0, 1, True)
        is_module = modules.of.get(node) is node and node in modules.ever_active
        if is_module and not modules.is_lone(node):
            self.latch[node] = new(node, f"{node!r} is active", 0, 1, True)

    def inputs(self, gate: Block, known: dict[Block, Expr]) -> list[Expr]:
        return [known.get(part, NO) for part in gate.parts]

    def gate_of(self, gate: Block, inputs: list[Expr], saving: bool = False) -> Expr:
        """Whether enough inputs hold to fail an ordinary gate, or else to save it."""
        logic, needed = self.logic, self._needed.get(gate)
        if needed is not None:
            return logic.at_least(needed[saving], inputs)
        if not isinstance(gate, Gate) or gate.kind == "not":
            return NO
        return logic.any(*inputs) if (gate.kind == "and") != saving else logic.all(*inputs)

    def _has_failed(self, node: Block, moment: Moment) -> Expr:
        logic, inputs = self.logic, self.inputs(node, moment.failed)
        if node not in self.variable:
            return self.gate_of(node, inputs)
        own = moment.value[self.variable[node]]
        if isinstance(node, OrderGate):
            return logic.all(*(inputs if node.kind == "pand" else inputs[:1]), logic.no(own))
        return logic.compare("eq", own, len(node.parts))

    def uses(self, gate: Block, spare: Block, moment: Moment, or_may: bool = False) -> Expr:
        index, op = moment.value[self.variable[gate]], "le" if or_may else "eq"
        return self.logic.compare(op, index, gate.parts.index(spare))

    def is_active(self, node: Block, moment: Moment) -> Expr:
        module = self.modules.of.get(node)
        if module is None or module not in self.modules.ever_active:
            return YES if module is None else NO
        if module in self.latch:
            return moment.value[self.latch[module]]
        return self._is_used(module, moment)

    def _is_used(self, module: Block, moment: Moment) -> Expr:
        logic, users = self.logic, self.wiring.users(module)
        return logic.any(
            *(logic.all(self.uses(g, module, moment), self.is_active(g, moment)) for g in users)
        )

    def after(self, before: Moment, event: Block, if_so: Expr = YES) -> Moment:
        """Gates are updated from the bottom up, and spare gates claim as they are."""
        logic, after, own = self.logic, before.copy(), self.variable[event]
        after.value[own] = logic.pick(if_so, logic.number(0), before.value[own])
        after.failed[event] = logic.any(before.failed[event], if_so)
        above = post_order([event], self.wiring.parents.__getitem__, None)
        gates = sorted((x for x in above[:-1] if x in self._place), key=self._place.__getitem__)
        for gate in gates:
            if isinstance(gate, SpareGate):
                after.value[self.variable[gate]] = self._claim(gate, before, after)
            elif isinstance(gate, OrderGate):
                after.value[self.variable[gate]] = self._is_saved(gate, before, after)
            after.failed[gate] = self._has_failed(gate, after)
        if any(isinstance(gate, SpareGate) for gate in gates):
            self._activate(before, after)
        return after

    def _claim(self, gate: SpareGate, before: Moment, after: Moment) -> Expr:
        logic, index = self.logic, before.value[self.variable[gate]]
        hit = (part for part in gate.parts if after.failed[part] is not before.failed[part])
        moves = logic.any(*(logic.all(self.uses(gate, x, before), after.failed[x]) for x in hit))
        taken = logic.number(len(gate.parts))
        for k, spare in reversed(list(enumerate(gate.parts))[1:]):
            rivals = (self.uses(x, spare, after) for x in self.wiring.users(spare) if x is not gate)
            # Those on its left have failed, or are taken for good.
            is_free = logic.no(logic.any(after.failed[spare], *rivals))
            taken = logic.pick(is_free, logic.number(k), taken)
        return logic.pick(moves, taken, index)

    def _is_saved(self, gate: OrderGate, before: Moment, after: Moment) -> Expr:
        logic, now = self.logic, self.inputs(gate, after.failed)
        due = now if gate.is_inclusive else self.inputs(gate, before.failed)
        early = (
            logic.all(now[k], logic.no(due[k - 1 if gate.kind == "pand" else 0]))
            for k in range(1, len(now))
        )
        return logic.any(before.value[self.variable[gate]], *early)

    @cached_property
    def _activation_order(self) -> list[Block]:
        """From the outside in. Where that is no order, as many rounds as a chain can be long."""
        order = list(reversed(self.latch))
        is_in_order = all(
            self.modules.of.get(gate) not in order[k:]
            for k, module in enumerate(order)
            for gate in self.wiring.users(module)
        )
        return order * (1 if is_in_order else len(order))

    def _activate(self, before: Moment, after: Moment) -> None:
        for module in self._activation_order:
            if (used := self._is_used(module, after)) is not self._is_used(module, before):
                after.value[self.latch[module]] = self.logic.any(
                    before.value[self.latch[module]], used
                )


def _failures_needed(gate: Gate) -> tuple[Expr, Expr] | None:
    """For a vote: the failures that fail it, and the inputs that must be safe to save it."""
    if gate.k is None:
        return None
    counts = len(gate.parts) + 1 - gate.k, gate.k
    if parameters_in([gate.k]):
        return counts
    return Constant(Values()(counts[0])), Constant(Values()(counts[1]))
