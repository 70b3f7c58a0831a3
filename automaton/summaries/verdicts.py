"""Whether a requirement is met, allowing for the error of its measure."""

from typing import NamedTuple

from automaton.arrays import UNIT_ROUNDOFF
from automaton.measures.requirements import Requirement
from automaton.planning.inquiry import Inquiry


class Verdict(NamedTuple):
    """It `is_met` only if every value within the error meets it."""

    requirement: str
    value: float
    error: float
    is_met: bool
    is_decided: bool = True

    @property
    def word(self) -> str:
        return "met" if self.is_met else "NOT MET" if self.is_decided else "UNDECIDED"


def verdict(inquiry: Inquiry, text: str) -> Verdict:
    written = Requirement.read(text, inquiry.model)
    shown, sharper = inquiry.measure(written.quantity), written.sharpened()
    for demand in (written, sharper):
        value, error, _ = inquiry.measure(demand.quantity)
        if demand is not sharper:
            error += 2 * UNIT_ROUNDOFF  # the limit's own last digit
        ends = {bool(demand.holds(value + sign * error)) for sign in (-1, 1)}
        if len(ends) == 1:
            break
    return Verdict(text, shown.value, shown.error, ends == {True}, len(ends) == 1)
