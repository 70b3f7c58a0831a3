"""The report's plots: matplotlib's SVG, with the data for showing values on hover."""

import io
import re
from dataclasses import dataclass
from itertools import count
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from automaton.views.report.section import scalable

_numbers = count()


@dataclass(frozen=True)
class Chart:
    svg: Markup
    caption: str
    hover: dict[str, Any] | None
    is_wide: bool


def new_axes(height: float = 3.0, width: float = 4.6) -> Axes:
    """With fixed margins, since fitting them would draw each plot twice."""
    margins = {
        "left": 0.85 / width,
        "right": 1 - 0.2 / width,
        "bottom": 0.5 / height,
        "top": 1 - 0.22 / height,
    }
    return Figure(figsize=(width, height)).subplots(gridspec_kw=margins)


def chart(ax: Axes, caption: str) -> Chart:
    ax.set_title("")
    if ax.get_xscale() == "linear" and isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
        ax.locator_params(axis="x", nbins=int(1.4 * ax.figure.figure.get_figwidth()))
    buffer = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": str(next(_numbers))}):
        ax.figure.figure.savefig(buffer, format="svg")
    svg = re.sub(
        r' id="(figure|axes|patch|line2d|text|xtick|ytick|legend|matplotlib\.axis)_\d+"',
        "",
        buffer.getvalue(),
    )
    return Chart(
        scalable(svg),
        caption,
        None if ax.patches else _hover(ax),
        ax.figure.figure.get_figwidth() > 6,
    )


def _hover(ax: Axes) -> dict[str, Any]:
    """For each line, its points: x, y, and their place as shares of the picture."""
    legend = ax.get_legend()
    names = [text.get_text() for text in legend.get_texts()] if legend else [""] * len(ax.lines)
    to_shares = ax.transData + ax.figure.transFigure.inverted()
    lines = []
    for name, line in zip(names, ax.lines, strict=False):
        data = np.asarray(line.get_xydata(), dtype=float)
        with np.errstate(all="ignore"):
            rows = np.column_stack([data, to_shares.transform(data).round(4)])
        rows = rows[np.isfinite(rows).all(axis=1) & (np.abs(rows[:, 2:] - 0.5) <= 0.5).all(axis=1)]
        lines.append(
            {"name": name, "points": [[float(f"{x:.8g}") for x in row] for row in rows.tolist()]}
        )
    return {"x": ax.get_xlabel(), "y": ax.get_ylabel(), "lines": lines}
