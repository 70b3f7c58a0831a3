"""Gathers the report's sections."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from automaton.planning.inquiry import Inquiry
from automaton.views.report import inputs
from automaton.views.report.results import results
from automaton.views.report.section import Parts, part, scalable, with_notes
from automaton.views.report.subject import OTHER, Subject
from automaton.workers.beside import beside

_SMALL = 200_000  # arcs; larger graphs are not listed once more for another core


def _analysis(subject: Subject) -> Parts:
    """The sections that have no plots."""
    from automaton.views.report import rankings

    parts = rankings.elements(subject) | rankings.parameters(subject) | rankings.ways(subject)
    if (structure := subject.model.blocks_of) is None:
        from automaton.views.report.states import chain

        return parts | chain(subject)
    from automaton.views import graphviz, structures

    with part("The diagram"):
        settings = {
            n: x for n, x in subject.inquiry.values.settings.items() if n in structure.settable()
        }
        picture = structures.picture(structure, settings, parts.get("time"))
        parts["diagram"] = scalable(graphviz.inline_svg(picture))
    return parts


def gather(
    inquiry: Inquiry, measures: Sequence[str], require: Sequence[str], vary: Mapping[str, Any],
    laws: Mapping[str, Any], sweep: Callable[[Mapping[str, Any], Sequence[str]], Any],
) -> Parts:  # fmt: skip
    """`sweep` gives the table of measures over a grid of parameter values."""
    elsewhere: list[str] = []

    def sections() -> Parts:
        with inquiry.one_of(1.5):
            subject = Subject(inquiry, measures, require)
        arcs = sum(graph.moves.nnz for graph in inquiry.problem.graphs.listed)
        is_small = arcs < _SMALL and not inquiry.inexact_method
        with beside(lambda: with_notes(lambda: _analysis(subject)), is_small) as analysis:
            from automaton.views.report import plots

            parts = results(subject) | inputs.model(subject, laws)
            parts |= {"curves": plots.curves(subject), "uncertain": plots.uncertain(subject, laws)}
            parts |= {"sweeps": plots.sweeps(subject, vary, sweep)}
            parts["has_table"] = (
                subject.summary.curves and subject.kind == OTHER and not subject.horizon
            )
            more, elsewhere[:] = analysis()
        return (
            parts
            | more
            | {"summary": subject.summary, "record": inputs.record(subject, vary, laws)}
        )

    with inquiry.one_of(1):
        parts, notes = with_notes(sections)
    summary = parts["summary"]
    notes = [*summary.problems, summary.omission, *notes, *elsewhere]
    return parts | {"notes": _merged(list(filter(None, notes)))}


def _merged(notes: list[str]) -> list[str]:
    """Measures that failed for one reason share a note."""
    names: dict[tuple[str, str], dict[str, None]] = {}
    for note in notes:
        found = re.fullmatch(r"(could not compute )(.+?)( to (?:even|a relative) .*)", note, re.S)
        head, name, tail = found.groups() if found else (note, "", "")
        names.setdefault((head, tail), {})[name] = None
    return [head + ", ".join(own) + tail for (head, tail), own in names.items()]
