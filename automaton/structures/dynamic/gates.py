"""The gates of a fault tree. They speak of failures: an AND fails when all its inputs have."""

from collections.abc import Iterable, Sequence
from typing import Any

from automaton.model.expressions import Constant, Expr, Operand, fixed
from automaton.model.limits import Limit
from automaton.model.location import here
from automaton.structures.blocks import Block, Gate, as_block, listed
from automaton.structures.elements import Element

Inputs = Block | Iterable[Block]


class DynamicGate(Block):
    is_dynamic = True

    def __init__(self, kind: str, title: str, parts: Iterable[Any], name: str) -> None:
        self._set(kind=kind, title=title, name=name, location=here())
        self._set(parts=tuple(map(as_block, parts)))

    def error(self, message: str) -> Exception:
        return self.__dict__["location"].error(f"{spoken(self)} {message}")

    def __repr__(self) -> str:
        return self.name or f"{self.title}({', '.join(p.name or '…' for p in self.parts)})"


class OrderGate(DynamicGate):
    """`kind` is "pand" or "por". If it is inclusive, failures in one step count as in order."""

    is_inclusive: bool

    def __init__(self, kind: str, parts: Iterable[Any], is_inclusive: bool, name: str) -> None:
        super().__init__(kind, "exclusive " * (not is_inclusive) + kind.upper(), parts, name)
        self._set(is_inclusive=bool(is_inclusive))


class SpareGate(DynamicGate):
    """`dormancy` is for the events that have none of their own. None is hot, with a notice."""

    dormancy: Expr | None

    def __init__(self, parts: Iterable[Any], dormancy: Expr | None, name: str) -> None:
        super().__init__("spare", "SPARE", parts, name)
        self._set(dormancy=dormancy)
        if len(set(self.parts)) < len(self.parts):
            raise self.error("has an input as its own spare")

    def expressions(self) -> list[Expr]:
        return [] if self.dormancy is None else [self.dormancy]


class Constraint(DynamicGate):
    """It has no output. Other than a dependency, its `kind` is "seq" or "mutex"."""


class Dependency(Constraint):
    """Its first part is the trigger."""

    probability: Expr

    def __init__(self, parts: Iterable[Any], probability: Expr, name: str) -> None:
        self._set(probability=probability)
        super().__init__("fdep", "FDEP" if self.is_certain else f"PDEP {probability}", parts, name)
        for part in (part for part in self.dependents if not isinstance(part, Element)):
            raise self.error(f"has {spoken(part)} as a dependent, but only an event can be one")

    @property
    def is_certain(self) -> bool:
        return isinstance(self.probability, Constant) and self.probability.value == 1

    @property
    def dependents(self) -> Sequence[Any]:
        return self.parts[1:]

    def expressions(self) -> list[Expr]:
        return [self.probability]

    def limits(self) -> list[Limit]:
        what = f"{spoken(self)} has the probability "
        return [Limit(self.probability, what, vars(self)["location"], 0, 1)]


def spoken(block: Block) -> str:
    if isinstance(block, Element):
        return f'the event "{block.name}"'
    return f'the gate "{block.name}"' if block.name else f"the gate {block!r}"


class gates:
    """The gates of a `FaultTree`. Their inputs are elements, as basic events, or other gates."""

    @staticmethod
    def AND(*inputs: Inputs, name: str = "") -> Block:
        """Fails when all its inputs have."""
        return Gate("or", listed(inputs, "AND"), name=name, shown="and")

    @staticmethod
    def OR(*inputs: Inputs, name: str = "") -> Block:
        """Fails when any input has."""
        return Gate("and", listed(inputs, "OR"), name=name, shown="or")

    @staticmethod
    def VOTE(k: Operand, *inputs: Inputs, name: str = "") -> Block:
        """Fails when at least k inputs have."""
        parts, count = listed(inputs, "VOTE"), fixed(k, "the k of VOTE()")
        if isinstance(count, Constant) and count.value not in range(1, len(parts) + 1):
            raise here().error(f"VOTE() has k = {k}; it must be whole, from 1 to {len(parts)}")
        return Gate("k of n", parts, len(parts) + 1 - count, name, f"at least {count}")

    @staticmethod
    def PAND(*inputs: Inputs, inclusive: bool = True, name: str = "") -> Block:
        """Fails when all its inputs have, from left to right. Any other order saves it for good."""
        return OrderGate("pand", listed(inputs, "PAND"), inclusive, name)

    @staticmethod
    def POR(*inputs: Inputs, inclusive: bool = True, name: str = "") -> Block:
        """Fails if its first input does so before all the others."""
        return OrderGate("por", listed(inputs, "POR"), inclusive, name)

    @staticmethod
    def SPARE(*inputs: Inputs, dormancy: Operand = 0, name: str = "") -> Block:
        """Uses its first input, and then the next that works and that no other such gate has taken.

        It fails when none is left. `dormancy` scales the rates in a spare until it is used.
        """
        return SpareGate(listed(inputs, "SPARE"), fixed(dormancy, "dormancy="), name)

    @staticmethod
    def FDEP(
        trigger: Block, *dependents: Inputs, probability: Operand = 1, name: str = ""
    ) -> Block:
        """A constraint: just after the trigger fails, so do its dependents, with that chance."""
        parts = [trigger, *listed(dependents, "FDEP")]
        return Dependency(parts, fixed(probability, "probability="), name)

    @staticmethod
    def SEQ(*inputs: Inputs, name: str = "") -> Block:
        """A constraint: no input can fail before the one on its left."""
        return Constraint("seq", "SEQ", listed(inputs, "SEQ"), name)

    @staticmethod
    def MUTEX(*inputs: Inputs, name: str = "") -> Block:
        """A constraint: once an input has failed, no other can."""
        return Constraint("mutex", "MUTEX", listed(inputs, "MUTEX"), name)
