"""What matters most: the elements, the parameters, and the ways to failure."""

import math
from itertools import groupby

import numpy as np

from automaton.engines.diagram.engine import DiagramEngine
from automaton.engines.options import SIMULATION, TRUNCATION
from automaton.errors import LimitError, notify
from automaton.ranking import ranked
from automaton.studies.elements import cutsets, diagram_engine, importance, moment
from automaton.studies.sensitivity import rough_effects
from automaton.summaries.figures import share_text
from automaton.summaries.horizons import plot_times
from automaton.summaries.sequences import sequences
from automaton.views.report.section import Parts, bars, number, part, table
from automaton.views.report.subject import SAFETY, Subject

_MOST_ARCS = 3_000_000  # times the number of parameters, for sensitivity
_MOST_CUT_SETS = 25
_MOST_FOR_SEQUENCES = 200  # elements


def _time(subject: Subject, engine: DiagramEngine) -> float | None:
    """At which the elements are ranked. A tested system is looked at where it is worst."""
    end = subject.horizon or subject.parsed(subject.key).argument
    if subject.kind == SAFETY and end:
        times = plot_times(subject.inquiry, ["unavailability"], end)
        worst = subject.inquiry.curve("unavailability", times).value
        return float(f"{times[np.argmax(worst >= 0.999 * worst.max())] * (1 - 1e-4):.5g}")
    if subject.horizon or moment(engine, None) is not None:
        return subject.horizon
    life = next((x.estimate.value for x in subject.summary.findings if x.measure == "life@0.9"), 0)
    return end or (float(f"{life:.2g}") if 0 < life < math.inf else 8760.0)


def elements(subject: Subject) -> Parts:
    model, settings, parts = subject.model.blocks_of, subject.inquiry.values.settings, Parts()
    if model is None:
        return {}
    settings = {name: x for name, x in settings.items() if name in model.settable()}
    if len(model.leaves) == 1:
        return {}
    with part("Importance and cut sets"):
        time = parts["time"] = _time(subject, diagram_engine(model, settings, None, "importance"))
        when = (
            ""
            if model.is_timeless
            else " in the long run"
            if model.mission_time is None
            else " at the end"
        )
        when = when if time is None else f" at {number(time, 5)} {model.time_unit}"
        when += ", if no repair had to wait" * (model is not subject.model)
        if model.mission_time is None:
            frame = importance(model, time, settings)
            frame = frame.iloc[ranked(frame["criticality"].abs().fillna(0))]
            columns = {
                "element": list(frame.index),
                "criticality": bars(list(frame["criticality"]), share_text),
                "unavailability": list(frame["unavailability"]),
                "Birnbaum": list(frame["significance"]),
                "risk achievement": list(frame["risk_achievement_worth"]),
                "risk reduction": list(frame["risk_reduction_worth"]),
            }
            parts["elements"] = {"when": when, "table": table(columns, digits=3)}
        found = cutsets(model, time, settings, limit=_MOST_CUT_SETS, max_states=5_000_000)
        chances = [math.nan if x.probability is None else x.probability for x in found.sets]
        columns = {
            "elements that fail together": [", ".join(x.elements) for x in found.sets],
            "probability": bars(chances),
        }
        parts["cutsets"] = {"count": found.count, "when": when, "table": table(columns)}
    return parts


def parameters(subject: Subject) -> Parts:
    inquiry, model = subject.inquiry, subject.model
    if not model.parameters:
        return {}
    with part("Sensitivity"):
        arcs = sum(
            graph.moves.nnz for graph in inquiry.problem.graphs.listed
        ) + 2000 * model.is_structure * len(model.parameters)
        is_rough = any(x in inquiry.inexact_method for x in (TRUNCATION, SIMULATION))
        if is_rough or arcs * len(model.parameters) > _MOST_ARCS:
            raise LimitError(
                "it would take long on a model this large; run the command sensitivity"
            )
        if not math.isfinite(inquiry.measure(subject.risk).value):
            return {}
        found = rough_effects(inquiry, subject.risk)
        columns = {
            "parameter": [x.parameter for x in found],
            "value": [x.value for x in found],
            "elasticity": bars([x.telling for x in found], lambda x: number(round(x, 4) + 0.0, 3)),
            "with one less": [x.one_less for x in found],
            "with one more": [x.one_more for x in found],
        }
        return {"effects": {"measure": subject.risk, "table": table(columns)}}
    return {}


def ways(subject: Subject) -> Parts:
    model, times = subject.model, subject.summary.times
    is_static = model.is_timeless or model.without_rate or model.mission_time is not None
    if is_static or not model.names("cause") or getattr(model, "size", 0) > _MOST_FOR_SEQUENCES:
        return {}
    with part("The sequences that lead to failure"):
        found = sequences(subject.inquiry, subject.horizon or (times[-1] if len(times) else 87600))
        if not found.listed:
            if not found.is_complete:
                notify(
                    "The sequences that lead to failure: left out, since each has too many events"
                )
            return {}
        columns = {
            "events": [_joined(x.events) for x in found.listed],
            "cause": [x.cause * (len(model.names("cause")) > 1) for x in found.listed],
            "chance": bars(
                [x.chance for x in found.listed], lambda x: number(x, 3 if found.is_exact else 2)
            ),
        }
        return {"sequences": {"table": table(columns), **found._asdict()}}
    return {}


def _joined(events: tuple[str, ...]) -> str:
    runs = [(name, len(list(same))) for name, same in groupby(events)]
    return " → ".join(name + f" (×{count})" * (count > 1) for name, count in runs)
