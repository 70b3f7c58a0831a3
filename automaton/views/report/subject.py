"""What a report is about, and so which results lead it and which curves it draws."""

from collections.abc import Sequence
from dataclasses import replace

from automaton.measures.meaning import default_measure, read
from automaton.measures.requirements import Requirement
from automaton.measures.spelling import Measure
from automaton.planning.inquiry import Inquiry
from automaton.summaries.summary import Summary, answer, summarise
from automaton.summaries.surveys import survey
from automaton.summaries.surveys.contract import REPAIR_MEASURES

SAFETY, REPAIR, OTHER = "safety", "repair", "other"
_SAFETY_KINDS = ("mean_unavailability", "mean_failure_frequency")
# The curve that shows how a measure comes about.
_CURVE_OF = {
    "mean_unavailability": "unavailability", "mean_availability": "unavailability",
    "availability": "unavailability", "mean_failure_frequency": "failure_frequency",
    "mean_up_time": "unavailability", "mean_down_time": "unavailability",
    "failure_frequency": "unavailability", "unavailability": "unavailability",
}  # fmt: skip


class Subject:
    """`key` is the measure that matters most, and `horizon` the latest time that was asked for."""

    def __init__(self, inquiry: Inquiry, measures: Sequence[str], require: Sequence[str]) -> None:
        self.inquiry, self.model, self.require = inquiry, inquiry.model, list(require)
        demands = [Requirement.read(text, self.model) for text in require]
        self.asked = list(dict.fromkeys([*measures, *(x.quantity for x in demands)]))
        self.limits = {x.quantity: x.limit for x in demands}
        timed = [self.parsed(text) for text in self.asked]
        times = [x.argument for x in timed if x.argument and x.kind != "life"]
        self.horizon: float | None = max(times, default=None)
        self.summary = self._summary()
        first = (finding.measure for finding in self.summary.findings)
        self.key = next(first, None) or default_measure(self.model)
        self.kind = self._kind(self.key)

    def parsed(self, text: str) -> Measure:
        found = read(self.model, text)
        return found if isinstance(found, Measure) else Measure("property")

    def _kind(self, text: str) -> str:
        measure = self.parsed(text)
        if measure.kind in _SAFETY_KINDS:
            return SAFETY
        is_long_run = measure.argument is None and not self.model.is_timeless
        return REPAIR if measure.kind in REPAIR_MEASURES and is_long_run else OTHER

    def _summary(self) -> Summary:
        inquiry, kind = self.inquiry, self._kind(self.asked[0]) if self.asked else None
        if kind in (SAFETY, REPAIR):
            summary = answer(inquiry, self.asked, None, False, require=self.require)
            structure = self.model.blocks_of
            summary.counts = (
                {"elements": len(structure.elements)}
                if structure is not None
                else survey(inquiry).size()
            )
            if kind == REPAIR:
                others = [text for text in REPAIR_MEASURES if text not in self.asked]
                summary.findings += answer(inquiry, others, None, False).findings if others else []
            return summary
        asked = answer(inquiry, self.asked, None, False, require=self.require) if kind else None
        summary = summarise(inquiry, patience=5)
        rest = [x for x in summary.findings if x.measure not in self.asked]
        if asked is None and not self.model.origin.named_measures:
            is_tested = not self.model.is_fault_tree
            order = [SAFETY, REPAIR, OTHER] if is_tested else []
            rest.sort(key=lambda x: order.index(self._kind(x.measure)) if order else 0)
            rest.sort(key=lambda x: x.measure.startswith("pfh"))
        # A band is a claim, and that of the other mode of demand may well be another.
        rest = [x if k == 0 and not asked else replace(x, sil=None) for k, x in enumerate(rest)]
        summary.findings = [*(asked.findings if asked else []), *rest]
        summary.verdicts = asked.verdicts if asked else []
        return summary

    @property
    def risk(self) -> str:
        """The key measure, as the chance of failure where it is that of success."""
        opposite = Requirement("", self.key, ">", 1.0).sharpened()
        return opposite.quantity

    def curves(self) -> list[str]:
        own = [_CURVE_OF.get(self.parsed(text).kind) for text in self.asked or [self.key]]
        if self.model.is_timeless:
            return []
        if self.kind == SAFETY:
            return list(dict.fromkeys(filter(None, own)))
        is_repaired = any(x.measure == "unavailability" for x in self.summary.findings)
        found = [*own, *self.summary.curves, "unavailability" if is_repaired else None]
        return list(dict.fromkeys(filter(None, found)))
