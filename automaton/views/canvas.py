"""The look that all plots share, and how they reach a file."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from automaton.errors import notify
from automaton.formats import files

FORMATS = ("svg", "png", "pdf")
# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes do the same in print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")
TEXT: dict[str, Any] = {"parse_math": False}  # a $ in a name is a $
_NO_GLYPH = (
    "the plot's font lacks some letters of the names, so they show as boxes; set font.family in "
    "matplotlibrc to a font that has them"
)


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % 4],
        "linewidth": 1.6,
    }


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6.4, 4), layout="constrained")[1]


def panels(count: int = 1, height: float | None = None) -> list[Axes]:
    """Axes one above another, on a figure that needs no screen."""
    figure = Figure(figsize=(6.4, height or 1.4 + 2.6 * count), layout="constrained")
    return list(figure.subplots(count, squeeze=False)[:, 0])


def dress(ax: Axes, x: str, y: str, title: str = "", legend: Sequence[str] = ()) -> Axes:
    """`legend` names the axes' last lines, or else their bars."""
    ax.set_xlabel(x, **TEXT)
    ax.set_ylabel(y, **TEXT)
    ax.set_title(title, fontsize=11, **TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e3e3e3", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_powerlimits((-3, 5))  # long labels would run into each other
            formatter.set_useMathText(False)
    if legend:
        drawn: list[Any] = [*ax.containers] or [*ax.lines]
        handles = drawn[-len(legend) :]
        box = ax.legend(
            handles, ["-"] * len(legend), frameon=False, fontsize=9, ncols=1 + len(legend) // 13
        )
        for entry, label in zip(box.get_texts(), legend, strict=True):
            entry.set(text=label, **TEXT)
    return ax


def draw_errors(
    ax: Axes, x: Any, values: Any, errors: Any, as_band: bool = True, colour: Any = None
) -> None:
    """Around the last line, unless a colour is given."""
    colour, ends = colour or ax.lines[-1].get_color(), (values - errors, values + errors)
    if as_band:
        ax.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0)
    else:
        ax.vlines(x, *ends, color=colour, alpha=0.5)


def suits_log(values: Any, ratio: float = 300) -> bool:
    """Whether the values are positive and span enough decades for a logarithmic axis."""
    finite = np.asarray(values, dtype=float).ravel()
    finite = finite[np.isfinite(finite)]
    return bool(len(finite) > 1 and finite.min() > 0 and finite.max() / finite.min() >= ratio)


def save(ax: Axes, path: files.PathLike) -> None:
    kind, buffer = files.ending(path, FORMATS), io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        ax.figure.figure.savefig(buffer, format=kind, dpi=160, metadata=metadata)
    said = dict.fromkeys(str(warning.message) for warning in caught)
    for text in dict.fromkeys(_NO_GLYPH if text.startswith("Glyph") else text for text in said):
        notify(text)
    files.write(path, buffer.getvalue())
