"""What to show of a system when nothing in particular is asked."""

import html
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from automaton.arrays import Floats
from automaton.errors import AutomatonError, SolverError, UsageError
from automaton.measures.meaning import heading, read
from automaton.measures.requirements import Requirement
from automaton.measures.spelling import Estimate, Measure, integrity_level
from automaton.planning.inquiry import Inquiry
from automaton.solvers.contract import Result
from automaton.summaries.figures import error_text, figure, share_text, size_text
from automaton.summaries.horizons import horizon, round_times
from automaton.summaries.patience import Patience, TooSlow
from automaton.summaries.shares import Share, shares, why_no_shares
from automaton.summaries.surveys import survey
from automaton.summaries.surveys.contract import LIFE_CURVES
from automaton.summaries.verdicts import Verdict, verdict


@dataclass(frozen=True)
class Finding:
    """One measure, ready to be shown."""

    measure: str
    estimate: Estimate
    unit: str = ""
    sil: str | None = None
    shares: Sequence[Share] = ()

    @property
    def title(self) -> str:
        kind, at, argument = self.measure.partition("@")
        if kind == "life":
            return f"time until R = {argument}"
        return {"mttf": "MTTF", "pfd": "PFDavg", "pfh": "PFH"}.get(kind, kind) + at + argument

    @property
    def short_text(self) -> str:
        value = self.estimate.value
        if isinstance(value, bool):
            return figure(value)
        if self.estimate.error > min(
            1e-6 * abs(value), (1 - value) / 100 if 0.999 < value < 1 else math.inf
        ):
            return f"{self.value_text} {self.error_text}"
        if not self.unit and 0.999 < value < 1:  # three digits of what is missing
            return f"{value:.{min(15, 2 - math.floor(math.log10(1 - value)))}f}"
        text = f"{value:,.0f}" if 1e4 <= value < 1e8 else f"{value:.{5 if value < 1e4 else 4}g}"
        return f"{text} {self.unit}".strip()

    @property
    def value_text(self) -> str:
        return " ".join(filter(None, [figure(self.estimate.value, self.estimate.error), self.unit]))

    @property
    def error_text(self) -> str:
        return error_text(self.estimate.error)

    def cells(self) -> list[str]:
        return [
            self.measure,
            self.value_text,
            self.error_text,
            self.estimate.method,
            self.sil or "",
        ]

    def rows(self) -> list[list[str]]:
        """Its cells, and under them those of its shares."""
        rows = [self.cells()]
        for name, value, error, share in self.shares:
            own = Finding(f"  {name}", Estimate(value, error, share_text(share)), self.unit)
            rows.append(own.cells())
        return rows


@dataclass
class Summary:
    title: str
    time_unit: str
    counts: dict[str, int] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    times: Floats = field(default_factory=lambda: np.zeros(0))
    curves: dict[str, Result] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # what could not be computed
    left_out: list[str] = field(default_factory=list)  # what would have taken too long
    verdicts: list[Verdict] = field(default_factory=list)
    is_interrupted: bool = False

    @property
    def omission(self) -> str:
        return (
            f"{', '.join(self.left_out)}: left out, as they would take far longer than the rest\n"
            "  Ask for them with --measure, or give a larger --budget."
        ) * bool(self.left_out)

    @contextmanager
    def keeping_what_is_done(self, inquiry: Inquiry) -> Iterator[None]:
        """After Ctrl-C a simulation gives its answer so far, and nothing more is begun."""
        try:
            yield
        except KeyboardInterrupt:
            if not (self.findings or self.curves):
                raise
            self.is_interrupted = True
        self.is_interrupted |= inquiry.problem.budget.is_interrupted

    def add_curve(self, inquiry: Inquiry, text: str) -> None:
        self.curves[text] = inquiry.curve(text, self.times)
        self.headings.append(heading(inquiry.model, text))

    def rows(self) -> list[tuple[str, ...]]:
        """The curves as text, with a row for each time."""

        def cell(value: float, error: float) -> str:
            is_rough = error > 0.01 * abs(value) + 1e-280
            return figure(value, error) + f" {error_text(error)}" * bool(is_rough)

        columns = [map(cell, curve.value, curve.error) for curve in self.curves.values()]
        return list(zip((f"{time:.10g}" for time in self.times), *columns, strict=True))

    def html(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<td>{html.escape(cell)}</td>" for cell in row) + "</tr>"
            for finding in self.findings
            for row in finding.rows()
        )
        notes = "".join(
            f"<p>{html.escape(problem)}</p>"
            for problem in [*self.problems, self.omission]
            if problem
        )
        return (
            f"<p><b>{html.escape(self.title)}</b>: {size_text(self.counts)}</p><table>"
            f"{rows}</table>{notes}"
        )


def finding(inquiry: Inquiry, text: str, with_shares: bool = False) -> Finding:
    model = inquiry.model
    is_divided = (with_shares or model.shows_shares) and not why_no_shares(inquiry, text)
    with inquiry.one_of(1 + is_divided):
        estimate, asked, unit = inquiry.measure(text), read(model, text), model.time_unit
    if not isinstance(asked, Measure):
        return Finding(text, estimate)
    level = integrity_level(asked, estimate.value, unit)
    return Finding(
        text, estimate, asked.unit(unit), level, shares(inquiry, text) if is_divided else ()
    )


def answer(
    inquiry: Inquiry, measures: Sequence[str], times: Floats | None, wants_curves: bool,
    with_shares: bool = False, listener: "Listener" = lambda *_: None,
    require: Sequence[str] = (),
) -> Summary:  # fmt: skip
    """The measures asked for. With times, one that could take a time and has none is a curve."""
    judged = [Requirement.read(text, inquiry.model).quantity for text in require]
    measures = list(dict.fromkeys([*measures, *judged]))
    if with_shares and all(reasons := [why_no_shares(inquiry, text) for text in measures]):
        raise UsageError(reasons[0] if reasons else "--shares needs a --measure")
    if not measures:
        return summarise(inquiry, times, listener)
    parsed = {
        text: read(inquiry.model, text) for text in measures
    }  # any typo shows before the work
    curves = [
        text
        for text, asked in parsed.items()
        if (times is not None or wants_curves) and isinstance(asked, Measure) and asked.has_curve
    ]
    summary = Summary(inquiry.model.name, inquiry.model.time_unit)
    plain = [text for text in parsed if text not in curves or text in judged]
    curves = curves or (list(LIFE_CURVES) if times is not None else [])
    with inquiry.one_of(1), summary.keeping_what_is_done(inquiry):
        inquiry.anticipate(parsed)
        for done, text in enumerate(plain):
            with inquiry.one_of(len(plain) - done + len(curves)):
                summary.findings.append(finding(inquiry, text, with_shares))
        summary.verdicts = [verdict(inquiry, text) for text in require]
        if curves:
            with inquiry.one_of(10):
                summary.times = round_times(horizon(inquiry, curves)) if times is None else times
        for done, text in enumerate(curves):
            with inquiry.one_of(len(curves) - done):
                summary.add_curve(inquiry, text)
    return summary


Listener = Callable[[Summary, Sequence[str]], None]
"""Hears of a summary as it grows, with the measures that are planned."""


def summarise(
    inquiry: Inquiry,
    times: Floats | None = None,
    listener: Listener = lambda *_: None,
    patience: float = 1.0,
) -> Summary:
    with inquiry.one_of(1):
        counts, measures, curves = survey(inquiry).overview()
        summary = Summary(inquiry.model.name, inquiry.model.time_unit, counts)
        planned = list(inquiry.model.origin.named_measures or measures)
        listener(summary, planned)
        with summary.keeping_what_is_done(inquiry):
            tell = partial(listener, summary, planned)
            _fill(summary, inquiry, planned, curves, times, tell, Patience(inquiry, patience))
    return summary


def _fill(
    summary: Summary, inquiry: Inquiry, measures: Sequence[str], curves: Sequence[str],
    times: Floats | None, tell: Callable[[], None], patience: Patience,
) -> None:  # fmt: skip
    properties = inquiry.model.origin.named_measures

    def attempt(text: str, later: int, work: Callable[[], None]) -> None:
        """Once a measure at a time has been too slow, so would the others be."""
        is_timed, is_asked = "@" in text or text in curves, times is not None and text in curves
        if is_timed and not is_asked and any("@" in x or x in curves for x in summary.left_out):
            summary.left_out.append(text)
            return
        try:
            with (
                inquiry.one_of(later),
                nullcontext() if is_asked or properties else patience.waiting(),
            ):
                work()
        except TooSlow:
            summary.left_out.append(text)
        except AutomatonError as error:
            if properties and text in properties:  # one must not stop the others
                summary.problems.append(f"{text} has no result: {error}")
            elif isinstance(error, SolverError) and inquiry.options.solver == "auto":
                said = str(error) if "could not compute" in str(error) else f"{text}: {error}"
                summary.problems += [said] * (said not in summary.problems)
            elif text not in curves or not isinstance(error, UsageError):
                raise  # but for a hazard, of which there is none once failure is certain

    def add_finding(text: str) -> None:
        summary.findings.append(finding(inquiry, text))

    def add_curve(text: str) -> None:
        if not len(summary.times):
            summary.times = round_times(horizon(inquiry, curves)) if times is None else times
        summary.add_curve(inquiry, text)

    for done, text in enumerate(measures):
        attempt(text, len(measures) - done + len(curves), partial(add_finding, text))
        tell()
    for done, text in enumerate(curves):
        attempt(text, len(curves) - done, partial(add_curve, text))
