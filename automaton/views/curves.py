"""Plots of measures against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from automaton.arrays import Floats
from automaton.measures.meaning import checked_times, heading
from automaton.planning.inquiry import Inquiry
from automaton.ranking import ranked
from automaton.solution import Solution, inquiry_of
from automaton.summaries.horizons import plot_times, with_corners
from automaton.views import canvas


def times_for(inquiry: Inquiry, measure: str, times: ArrayLike | None) -> Floats:
    """One number is the end of a grid; several are the grid itself."""
    given = None if times is None else checked_times(times, inquiry.model.time_unit).ravel()
    if given is None or len(given) == 1:
        return plot_times(inquiry, [measure], None if given is None else float(given[0]))
    return with_corners(inquiry, [measure], np.sort(given))


def draw_curves(ax: Axes, times: Floats, curves: Sequence[Floats], probability: bool) -> None:
    for curve in curves:
        ax.plot(times, curve, **canvas.line_style(len(ax.lines)))
    values = np.array(curves)
    spread_out = canvas.suits_log(times) and np.median(times) < times.max() / 10
    if spread_out:
        ax.set_xscale("log")
        if canvas.suits_log(values) and not (probability and values[:, 0].max() > 0.5):
            ax.set_yscale("log")
    else:
        ax.set_xlim(0 if times[0] < times[-1] / 50 else times[0], times[-1])
        later = values[:, times > times[-1] / 20]
        if canvas.suits_log(later) and np.median(later) < later.max() / 30 and later.max() < 0.5:
            ax.set(yscale="log", ylim=(later.min() / 3, values.max() * 2))
    if ax.get_yscale() == "linear" and 0 <= values.min() < values.max() / 2:
        ax.set_ylim(0, 1.02 if probability and values.max() > 0.8 else None)
    elif ax.get_yscale() == "linear" and 0 < values.min() <= values.max() < (
        0.5 if probability else np.inf
    ):
        ax.set_ylim(0, values.max() * 1.25)  # so that a small change looks small


def plot_curve(
    solution: Solution,
    measure: str = "reliability",
    times: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot a measure against time. `times` is a grid, an end time, or None for a fitting range."""
    inquiry = inquiry_of(solution)
    grid = times_for(inquiry, measure, times)
    ax = canvas.axes_or_new(ax)
    title, curve = heading(inquiry.model, measure), inquiry.curve(measure, grid)
    draw_curves(ax, grid, [curve.value], "(1/" not in title and "reward" not in title)
    if curve.error.max() > 1e-3 * np.abs(curve.value).max() and inquiry.inexact_method:
        canvas.draw_errors(ax, grid, curve.value, curve.error)
        title += ", with its error"
    return canvas.dress(ax, f"time ({inquiry.model.time_unit})", title, inquiry.model.name)


def plot_states(inquiry: Inquiry, times: Floats, names: Sequence[str], ax: Axes) -> Axes:
    """P_i(t) of the states that are ever the most likely ones."""
    table = inquiry.probabilities(times)
    shown = sorted(ranked(table.max(axis=0))[:12])
    draw_curves(ax, times, list(table.T[shown]), True)
    legend = [names[i] for i in shown]
    return canvas.dress(
        ax, f"time ({inquiry.model.time_unit})", "probability", inquiry.model.name, legend
    )
