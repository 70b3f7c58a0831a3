"""What the diagram needs to know of each leaf of a structure."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from automaton.arrays import Floats


class Condition(NamedTuple):
    """A leaf at some times. `hazard` is its rate of failing, given that it works."""

    works: Floats
    failed: Floats
    log_works: Floats
    hazard: Floats
    error: Floats  # relative, in all of these


class Leaf(ABC):
    is_fixed = False
    recovers = False  # or may, for all that is known
    has_law = False
    is_curve = False  # a file gives only its chance at each time
    has_clocks = False
    is_scheduled = False
    is_monotone = True  # within it, no failure brings anything back

    @property
    def has_set_times(self) -> bool:
        """Whether it may fail at a set time, which no rate shows."""
        return False

    @property
    def has_cycle(self) -> bool:
        """Whether its rates or its schedule repeat for ever, so that it has no last corner."""
        return False

    @property
    def in_step(self) -> int:
        """How many things in it fail and recover with such a cycle."""
        return int(self.recovers and self.has_cycle)

    @property
    def objection(self) -> str | None:
        """Why too little is known of it for more than its chance at a time."""
        return None

    @abstractmethod
    def at(self, times: Floats, with_hazard: bool = False) -> Condition:
        """The time infinity stands for the long run."""

    @abstractmethod
    def landmarks(self, end: float) -> Floats:
        """Times around which it changes, so that an integration misses nothing."""
