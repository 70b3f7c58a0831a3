"""The report's head: the verdicts, the leading figures, and how far each can be trusted."""

import math
from contextlib import suppress
from typing import NamedTuple

from automaton.errors import AutomatonError
from automaton.measures.spelling import KINDS, Estimate
from automaton.model.units import YEAR, seconds_in
from automaton.summaries.figures import error_text, figure, share_text
from automaton.summaries.reduced import reductions
from automaton.summaries.shares import Share, shares, why_no_shares
from automaton.summaries.summary import Finding
from automaton.views.report.section import Bar, Parts, Table, bars, number, table
from automaton.views.report.subject import REPAIR, SAFETY, Subject

_KINDS = {
    "bound": "A bound is proven, but for rounding.",
    "estimate": "An estimate comes from the method's own checks.",
    "confidence": "An interval holds the true value with a chance of 99%.",
}
_SPANS = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3))
_MOST_CARDS = 4


class Card(NamedTuple):
    title: str
    text: str
    remark: str = ""


def _duration(seconds: float) -> str:
    unit, size = next((x for x in _SPANS if seconds >= 2 * x[1]), _SPANS[-1])
    return f"{number(seconds / size, 3)} {unit}" if math.isfinite(seconds) else "for ever"


def _roughly(estimate: Estimate) -> str:
    share = estimate.error / (abs(estimate.value) or 1)
    return f"± {100 * share:.2g}%" if share > 1e-3 else ""


def _card(finding: Finding, time_unit: str) -> Card:
    years = finding.estimate.value * float(seconds_in(time_unit) or 0) / YEAR
    if finding.unit == time_unit and 10 <= years < math.inf:
        return Card(finding.title, f"{number(years)} years", finding.short_text)
    return Card(finding.title, finding.short_text, finding.sil or "")


def _cards(subject: Subject) -> list[Card]:
    findings, unit = subject.summary.findings, seconds_in(subject.model.time_unit)
    known = {finding.measure: finding.estimate for finding in findings}
    cards = [_card(x, subject.model.time_unit) for x in findings[:_MOST_CARDS]]
    lead = cards[: max(1, len(subject.asked))]
    if subject.kind == SAFETY and subject.parsed(subject.key).kind == "mean_unavailability":
        pfd = findings[0].estimate
        factor = number(float(f"{1 / pfd.value:.3g}")) if pfd.value else "unlimited"
        return [*lead, Card("risk reduction", factor, _roughly(pfd))]
    if subject.kind == REPAIR and unit and {"unavailability", "failure_frequency"} <= known.keys():
        down, often = known["unavailability"], known["failure_frequency"]
        lead += [
            Card("downtime a year", _duration(down.value * YEAR), _roughly(down)),
            Card("outages a year", number(often.value * YEAR / float(unit), 3), _roughly(often)),
        ]
        if (each := known.get("mean_down_time")) is not None:
            lead.append(Card("mean outage", _duration(each.value * float(unit)), _roughly(each)))
        return lead
    return lead if subject.kind == SAFETY else cards


def _scale(subject: Subject, finding: Finding) -> Parts | None:
    """Where a PFDavg or a PFH lies among the bands, which run from SIL 4 to none."""
    unit, value = seconds_in(subject.model.time_unit), finding.estimate.value
    if finding.sil is None:
        return None
    is_rate = subject.parsed(finding.measure).kind == "mean_failure_frequency"
    first, value = (-9, value * 3600 / float(unit or 3600)) if is_rate else (-5, value)
    place = (math.log10(max(value, 1e-300)) - first + 0.5) / 5
    return {
        "title": f"{finding.title} against the bands of IEC 61508" + ", per hour" * is_rate,
        "edges": [f"1e{first + k}" for k in range(5)],
        "place": 100 * min(max(place, 0.05), 0.95),
        "text": number(value, 3),
    }


def _results(subject: Subject) -> Table:
    def interval(finding: Finding) -> str:
        value, error, _ = finding.estimate
        if isinstance(value, bool) or not 1e-6 * abs(value) + 1e-280 < error < math.inf:
            return ""
        kind, ends = KINDS.get(subject.parsed(finding.measure).kind), (value - error, value + error)
        if kind is not None and kind.unit == "probability":
            ends = max(ends[0], 0.0), min(ends[1], 1.0)
        return " to ".join(figure(end, error / 3) for end in ends)

    findings = subject.summary.findings
    estimates = [finding.estimate for finding in findings]
    kinds = [x.error_kind * bool(x.error) for x in estimates]
    return table({
        "measure": [x.measure for x in findings],
        "value": [x.value_text + f" ({x.sil})" * bool(x.sil) for x in findings],
        "error": [x.error_text for x in findings],
        "kind of error": [kind.replace("confidence", "interval") for kind in kinds],
        "lies from": list(map(interval, findings)),
        "method": [x.method for x in estimates],
    }, 10**6)  # fmt: skip


def _shares(subject: Subject) -> list[Parts]:
    found: dict[str, list[Share]] = {}
    for text in subject.asked or [subject.key]:
        own = next((x.shares for x in subject.summary.findings if x.measure == text), ())
        text = subject.risk if text == subject.key and not own else text
        is_few = len(subject.model.contributors) <= 30 and not subject.inquiry.inexact_method
        if not own and is_few and not why_no_shares(subject.inquiry, text):
            with suppress(AutomatonError):
                own = shares(subject.inquiry, text)
        found[f"Shares of {Finding(text, Estimate(0, 0, '')).title}"] = list(own)
    causes = [
        x
        for x in subject.summary.findings
        if x.measure.startswith("cause:") and "@" not in x.measure
    ]
    found["Causes of the first failure"] = [
        Share(x.measure.removeprefix("cause:"), *x.estimate[:2], x.estimate.value) for x in causes
    ]

    def shown(own: list[Share]) -> Table:
        own = (
            own
            if subject.model.mission_time is not None
            else sorted(own, key=lambda x: -float(f"{x.value:.8g}"))
        )
        cells: list[Bar] = bars([x.share for x in own], share_text)
        return table({"of": [x.name for x in own], "value": [x.value for x in own], "share": cells})

    return [{"title": title, "table": shown(own)} for title, own in found.items() if own]


def _reductions(subject: Subject) -> list[str]:
    methods = " ".join(x.estimate.method for x in subject.summary.findings)
    if subject.model.is_structure or not ("independent parts" in methods or "symmetry" in methods):
        return []
    return reductions(subject.inquiry.problem, subject.kind not in (SAFETY, REPAIR))[1]


def results(subject: Subject) -> Parts:
    summary = subject.summary
    kinds = {x.estimate.error_kind for x in summary.findings if x.estimate.error}
    return {
        "verdicts": [
            (x, f"{figure(x.value, x.error)} {error_text(x.error)}") for x in summary.verdicts
        ],
        "cards": _cards(subject),
        "scales": list(filter(None, (_scale(subject, x) for x in summary.findings))),
        "results": _results(subject),
        "kinds": [text for kind, text in _KINDS.items() if kind in kinds],
        "shares": _shares(subject),
        "reductions": _reductions(subject),
    }
