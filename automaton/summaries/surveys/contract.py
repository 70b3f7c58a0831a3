"""What is worth showing of a system: its size, its slips, its measures and their time scales."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from automaton.arrays import Floats
from automaton.model.printing import number_text
from automaton.planning.inquiry import Inquiry

LIFE_MEASURES = ("mttf", "life@0.99", "life@0.9", "life@0.5")
LIFE_CURVES = ("reliability", "unreliability", "hazard")
REPAIR_MEASURES = (
    "availability", "unavailability", "failure_frequency", "mean_up_time", "mean_down_time"
)  # fmt: skip


class Overview(NamedTuple):
    counts: dict[str, int]
    measures: list[str]
    curves: list[str]


class Inspection(NamedTuple):
    """`remarks` tell what the reductions make of a large model."""

    counts: dict[str, int]
    warnings: list[str]
    remarks: Sequence[str] = ()
    clocks: Sequence[str] = ()


class Survey(ABC):
    def __init__(self, inquiry: Inquiry) -> None:
        self._inquiry, self._chain, self._problem = inquiry, inquiry.chain, inquiry.problem

    @abstractmethod
    def inspect(self, absorbing: bool) -> Inspection:
        """The system's size, and the warnings about it."""

    @abstractmethod
    def size(self) -> dict[str, int]: ...

    @abstractmethod
    def overview(self) -> Overview: ...

    @abstractmethod
    def settling_scale(self) -> float:
        """A time in which availability shows its course."""

    @abstractmethod
    def corners(self, end: float) -> Floats:
        """The times up to `end` at which a curve may jump or bend."""


def of_a_mission(counts: dict[str, int]) -> Overview:
    return Overview(counts, ["unreliability", "reliability"], ["unreliability"])


def of_a_loop(counts: dict[str, int], periods: Sequence[float]) -> Overview:
    """Over the longest interval between tests."""
    time = number_text(max(periods, default=8760.0))
    return Overview(counts, [f"pfd@{time}", f"pfh@{time}"], ["unavailability"])
