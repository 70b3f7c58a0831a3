"""How a risk divides among the causes of failure, or among the members of a series."""

import math
from typing import NamedTuple

from automaton.errors import UsageError
from automaton.measures.meaning import read
from automaton.measures.spelling import Estimate, Measure
from automaton.planning.inquiry import Inquiry

_RISKS = (
    "unreliability", "unavailability", "mean_unavailability", "failure_frequency",
    "mean_failure_frequency",
)  # fmt: skip


class Share(NamedTuple):
    """`share` is `value` over the sum of all the values, or NaN if that is 0."""

    name: str
    value: float
    error: float
    share: float


def why_no_shares(inquiry: Inquiry, text: str) -> str | None:
    model, asked = inquiry.model, read(inquiry.model, text)
    if not isinstance(asked, Measure) or asked.kind not in _RISKS:
        return f'"{text}" has no shares\n  Ask for unreliability, unavailability, pfd or pfh.'
    if not model.contributors and (asked.kind != "unreliability" or len(model.names("cause")) < 2):
        return f'"{text}" has no shares here, since the system is no series and has no causes'
    return None


def shares(inquiry: Inquiry, text: str) -> list[Share]:
    """Causes add up to the unreliability. Otherwise each member counts with its own value."""
    if reason := why_no_shares(inquiry, text):
        raise UsageError(reason)
    model, asked, found = inquiry.model, read(inquiry.model, text), dict[str, Estimate]()
    assert isinstance(asked, Measure)
    by_cause = asked.kind == "unreliability" and len(model.names("cause")) > 1
    names = list(model.names("cause") if by_cause else model.contributors)
    for done, name in enumerate(names):
        with inquiry.one_of(len(names) - done):
            at = "" if asked.argument is None else f"@{asked.argument!r}"
            if by_cause:
                found[name] = inquiry.measure(f"cause:{name}{at}")
            else:
                found[name] = inquiry.of_part(model.contributors[name]).measure(text)
    total = math.fsum(own.value for own in found.values())
    return [
        Share(name, own.value, own.error, own.value / total if total else math.nan)
        for name, own in found.items()
    ]
