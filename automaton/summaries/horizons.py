"""The times over which curves are shown."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from automaton.arrays import Floats
from automaton.engines.graphs import MOST_CORNERS
from automaton.errors import SolverError, UsageError
from automaton.measures.meaning import read
from automaton.measures.questions import question
from automaton.measures.spelling import Measure
from automaton.planning.inquiry import Inquiry
from automaton.summaries.surveys import survey


def horizon(inquiry: Inquiry, curves: Iterable[str] = ("reliability",)) -> float:
    """A round time by which the curves have shown their shape."""
    if (whole := inquiry.model.mission_time) is not None and inquiry.values(whole) > 0:
        return inquiry.values(whole)
    asked = (read(inquiry.model, text) for text in curves)
    if any(isinstance(x, Measure) and question(x.kind, np.ones(1)).until_failure for x in asked):
        end = 5 * inquiry.planner.time_scale()
        for level, reach in ((0.5, 3.0), (0.9, 10.0), (0.99, 10.0)):
            try:
                life = inquiry.measure(f"life@{level}").value
            except (SolverError, UsageError):
                break
            if 0 < life < math.inf:
                end = reach * life
                break
    else:
        end = survey(inquiry).settling_scale()
    return float(round_times(end)[-1])


def round_times(end: float, most: int = 10) -> Floats:
    """Up to `most` round multiples of one step that reach `end`."""
    power = math.floor(math.log10(end / most))
    step = next(
        s for m in (1, 2, 2.5, 5, 10) if (s := float(f"{m}e{power}")) * most >= end * (1 - 1e-9)
    )
    return np.array([float(f"{k * step:.12g}") for k in range(1, math.ceil(end / step - 1e-9) + 1)])


def plot_times(inquiry: Inquiry, curves: Sequence[str], end: float | None = None) -> Floats:
    """A fine grid up to `end`, with both sides of every corner of a saw-tooth."""
    end = horizon(inquiry, curves) if end is None else end
    if not 0 < end < math.inf:
        raise UsageError(f"a plot needs an end after time 0, not {end:g}")
    times = np.append(end * np.array([1e-4, 3e-4, 1e-3, 2e-3]), np.linspace(0, end, 301)[1:])
    return with_corners(inquiry, curves, times)


def with_corners(inquiry: Inquiry, curves: Sequence[str], times: Floats) -> Floats:
    for text in curves:  # explores the graphs that the curves need
        inquiry.curve(text, times[-1:])
    corners = survey(inquiry).corners(float(times.max()))
    if len(corners) > MOST_CORNERS:  # too many to tell apart in a picture
        return np.unique(times)
    corners = corners[corners > times.min()]
    # What a scheduled event sets off, such as a repair, may be over within one step of the grid.
    after = (
        corners[:, None] + np.ptp(times) * np.geomspace(2e-5, 3e-3, 6 if len(corners) < 40 else 0)
    ).ravel()
    return np.unique(
        np.concatenate([times, corners, corners * (1 - 1e-13), after[after < times.max()]])
    )
