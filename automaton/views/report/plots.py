"""The report's curves, sweeps and uncertainty."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from automaton.arrays import Floats
from automaton.engines.options import SIMULATION
from automaton.errors import LimitError
from automaton.measures.meaning import heading
from automaton.model.units import YEAR, seconds_in
from automaton.summaries.figures import error_text, figure, share_text
from automaton.summaries.horizons import horizon, plot_times, with_corners
from automaton.summaries.surveys import survey
from automaton.views import canvas
from automaton.views.curves import draw_curves
from automaton.views.report.charts import Chart, chart, new_axes
from automaton.views.report.section import Parts, Table, bars, part, table
from automaton.views.report.subject import SAFETY, Subject
from automaton.views.studies import plot_sweep

Sweep = Callable[[Mapping[str, Any], Sequence[str]], Any]
"""Gives the table of measures over a grid of parameter values."""

_MOST_TEETH = 250  # more would print as a block
_TOOTHED = ("unavailability", "failure_frequency", "hazard")
_WIDEST = 0.3  # relative error of a point that is drawn
_FOR_UNCERTAINTY = 0.25  # of the budget


def _plan(subject: Subject, name: str) -> tuple[str, Floats]:
    """The curve to draw, and its times."""
    inquiry, asked = subject.inquiry, subject.horizon
    if subject.kind == SAFETY:
        asked = asked or subject.parsed(subject.key).argument
    end = asked or horizon(inquiry, [name])
    last = inquiry.curve(name, [end])  # also explores the graph that has the corners
    if name in _TOOTHED and len(survey(inquiry).corners(end)) > _MOST_TEETH:
        if asked and name != "hazard":
            return f"mean_{name}", np.linspace(0, end, 101)[1:]
        end = min(end, survey(inquiry).settling_scale())
    if SIMULATION in last.method and not asked:  # early times would need long histories
        return name, with_corners(inquiry, [], np.linspace(end / 10, end, 46))
    # A large stiff chain pays for each decade of time, so it gets fewer of them.
    is_small = all(graph.size < 5000 for graph in inquiry.problem.graphs.listed)
    if name == "unreliability" and inquiry.model.mission_time is None:
        return name, with_corners(
            inquiry, [name], np.geomspace(end / (1e4 if is_small else 300), end, 160)
        )
    if is_small:
        return name, plot_times(inquiry, [name], end)
    return name, with_corners(inquiry, [name], np.linspace(end / 25, end, 49))


def _curve(subject: Subject, name: str) -> Chart:
    name, times = _plan(subject, name)
    model, ax, curve = (
        subject.model,
        new_axes(width=7.5 if subject.kind == SAFETY else 4.6),
        subject.inquiry.curve(name, times),
    )
    if not curve.value.any():
        raise LimitError(f"it stays at 0 up to {times[-1]:g} {model.time_unit}")
    # The middle of wide bounds would draw a shape that the system does not have.
    is_sure = ~(curve.error > _WIDEST * np.abs(curve.value) + 1e-280)
    if subject.inquiry.inexact_method:
        if is_sure.mean() < 0.1:
            raise LimitError("it has no sure digit within the budget")
        times, curve = times[is_sure], curve.giving(curve.value[is_sure], curve.error[is_sure])
    year = YEAR / float(seconds_in(model.time_unit) or 1e-300)
    unit, times = ("years", times / year) if times[-1] >= 2 * year else (model.time_unit, times)
    title, legend = heading(model, name), list[str]()
    draw_curves(ax, times, [curve.value], "(1/" not in title)
    if subject.inquiry.inexact_method and curve.error.max() > 1e-3 * np.abs(curve.value).max():
        canvas.draw_errors(ax, times, curve.value, curve.error)
        title += ", with its error"
    for finding in subject.summary.findings[: max(1, len(subject.asked))]:
        if subject.parsed(finding.measure).kind == f"mean_{name}" and not legend:
            ax.plot(times[[0, -1]], [finding.estimate.value] * 2, **canvas.line_style(1))
            legend = ["at each time", finding.title]
            ax.set_ylim(top=ax.get_ylim()[1] * (1.3 if ax.get_yscale() == "linear" else 5))
    canvas.dress(ax, f"time ({unit})", title, "", legend)
    return chart(ax, title + ", on a logarithmic axis" * (ax.get_yscale() == "log"))


def curves(subject: Subject) -> list[Chart]:
    names, charts = subject.curves(), []
    for done, name in enumerate(names):
        with (
            part(f"The curve of {name}", 15 + subject.inquiry.options.budget / 4),
            subject.inquiry.one_of(len(names) - done),
        ):
            charts.append(_curve(subject, name))
    return charts


def sweeps(subject: Subject, vary: Mapping[str, Any], sweep: Sweep) -> list[Parts]:
    """Each varied parameter on its own, with the others at their set values."""
    found, measures = [], subject.asked or [subject.risk]
    for name, values in vary.items():
        frame, charts = sweep({name: values}, measures), []
        if "error" in frame and name != "error":
            reason = frame["error"].dropna().iloc[0]
            subject.summary.problems.append(f"some points of the sweep of {name} failed: {reason}")
        for text in measures:
            ax = plot_sweep(frame, y=text, ax=new_axes())
            if text in subject.limits:
                ax.axhline(subject.limits[text], **canvas.line_style(1))
            charts.append(
                chart(
                    ax, f"{text} against {name}" + "; dashed, its limit" * (text in subject.limits)
                )
            )
        found.append({"charts": charts, "table": table(frame.to_dict("list"), 200, 6)})
    return found


def uncertain(subject: Subject, given: Mapping[str, Any]) -> Parts:
    model, inquiry, settings = subject.model, subject.inquiry, subject.inquiry.values.settings
    declared = (
        p.uncertainty is not None and name not in settings for name, p in model.settable().items()
    )
    if not (given or model.deviates or any(declared)):
        return {}
    from automaton.studies.uncertain.study import uncertainty
    from automaton.views.decisions import plot_uncertainty

    with part("Uncertainty", 15 + inquiry.options.budget / 2):
        options = {
            name: x
            for name, x in asdict(inquiry.options).items()
            if name in ("method", "max_states", "reduce", "seed")
        }
        found = uncertainty(
            model, subject.risk, settings, uncertain=given, require=subject.require,
            budget=inquiry.options.budget * _FOR_UNCERTAINTY, **options,
        )  # fmt: skip
        spread, chances = found.results[subject.risk], found.requirements
        rows = [*spread.rows()]
        rows += [
            [f"chance of {x.requirement}", f"{figure(x.chance, x.error)} {error_text(x.error)}"]
            for x in chances
        ]
        shares = {
            "datum": [x.parameter for x in spread.shares],
            "variance that would go if it were known": bars(
                [x.first_order for x in spread.shares], _whole_share
            ),
            "with its interactions": [_whole_share(x.total) for x in spread.shares],
        }
        return {
            "chart": chart(plot_uncertainty(found, ax=new_axes()), f"{found.samples:,} samples"),
            "figures": Table(["", subject.risk], rows),
            "shares": table(shares, 15) if len(spread.shares) > 1 else None,
        }
    return {}


def _whole_share(share: float) -> str:
    return share_text(round(share, 2))
