"""Plots of what uncertain data do to a measure, and of the trade-off between two aims."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from automaton.errors import UsageError, suggest
from automaton.views import canvas
from automaton.views.studies import MOST_NOTES

if TYPE_CHECKING:
    from automaton.studies.design.results import Optimum
    from automaton.studies.uncertain.results import Band, Spread, Uncertainty

_KINDS = ("distribution", "shares", "band")
MOST_SHARES = 12


def plot_uncertainty(
    found: "Uncertainty",
    kind: str = "distribution",
    measure: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A measure's "distribution", the "shares" of its variance, or the "band" around its curve."""
    if kind not in _KINDS:
        raise UsageError(f'there is no plot "{kind}". {suggest(kind, _KINDS)}')
    known = found.curves if kind == "band" else found.results
    if not known:
        raise UsageError("a band needs times=")
    if (measure := measure or next(iter(known))) not in known:
        raise UsageError(f'"{measure}" was not asked for. {suggest(measure, known)}')
    ax = canvas.axes_or_new(ax)
    if kind == "band":
        return _band(found.curves[measure], found.time_unit, ax)
    spread = found.results[measure]
    return (
        _shares(spread, measure, ax) if kind == "shares" else _distribution(spread, found.model, ax)
    )


def _distribution(spread: "Spread", title: str, ax: Axes) -> Axes:
    finite = spread.samples[np.isfinite(spread.samples)]
    low, high = np.percentile(finite, [0.1, 99.9]) if len(finite) else (0.0, 1.0)
    is_log = high > 30 * low > 0
    if high - low <= 1e-12 * abs(high):
        low, high = low - (abs(low) or 1) / 100, high + (abs(high) or 1) / 100
    edges = (np.geomspace if is_log else np.linspace)(low, high, min(60, 6 + len(finite) // 30))
    counts = np.histogram(finite, edges)[0]
    ax.stairs(
        100 * counts / len(spread.samples), edges, fill=True, color=canvas.COLOURS[5], alpha=0.7
    )
    ax.set_xscale("log" if is_log else "linear")
    marks = {
        "nominal": [spread.nominal],
        "mean": [spread.mean],
        "5%, 50%, 95%": spread.percentiles.values(),
    }
    styles = [(canvas.COLOURS[1], "--"), (canvas.COLOURS[6], "-"), (canvas.COLOURS[0], ":")]
    for places, (colour, dashes) in zip(marks.values(), styles, strict=True):
        shown = [x for x in places if np.isfinite(x) and (x > 0 or not is_log)]
        across, up = np.repeat(shown, 3), [0, 1, np.nan] * len(shown)
        ax.plot(across, up, color=colour, linestyle=dashes, transform=ax.get_xaxis_transform())
    return canvas.dress(ax, spread.heading, "% of samples", title, list(marks))


def _shares(spread: "Spread", measure: str, ax: Axes) -> Axes:
    shown = spread.shares[:MOST_SHARES]
    for k, field in enumerate(("first_order", "total")):
        sizes = np.nan_to_num([getattr(share, field) for share in shown])
        bars = ax.barh(
            np.arange(len(shown)) + 0.38 * (k - 0.5), sizes, 0.36, color=canvas.COLOURS[5 * k]
        )
        ax.bar_label(bars, [f"{x:.2f}" for x in sizes], padding=3, fontsize=8)
    ax.set_yticks(range(len(shown)), [share.parameter for share in shown], **canvas.TEXT)
    ax.set(xlim=(0, 1.08), ylim=(max(1, len(shown)) - 0.4, -0.6))
    cut = f" (the first {len(shown)} of {len(spread.shares)})" * (len(shown) < len(spread.shares))
    canvas.dress(
        ax,
        f"share of the variance of {measure}{cut}",
        "",
        "",
        ["first order", "total"] * bool(shown),
    )
    ax.grid(False, axis="y")
    return ax


def _band(band: "Band", time_unit: str, ax: Axes) -> Axes:
    low, middle, high = band.percentiles.values()
    ax.fill_between(band.times, low, high, color=canvas.COLOURS[5], alpha=0.4, linewidth=0)
    ax.plot([], [], color=canvas.COLOURS[5], alpha=0.4, linewidth=8)
    ax.plot(band.times, middle, color=canvas.COLOURS[0], linestyle=":")
    ax.plot(band.times, band.mean, color=canvas.COLOURS[6])
    ax.plot(band.times, band.nominal, color=canvas.COLOURS[1], linestyle="--")
    if canvas.suits_log(band.times) and np.median(band.times) < band.times.max() / 10:
        ax.set_xscale("log")
        ax.set_yscale("log" if canvas.suits_log([low, high]) else "linear")
    legend = ["5% to 95%", "median", "mean", "nominal"]
    return canvas.dress(ax, f"time ({time_unit})", band.heading, "", legend)


def plot_trade_off(found: "Optimum", *, ax: Axes | None = None) -> Axes:
    """The second aim against the first, for the designs that no other beats."""
    if len(found.headings) != 2 or not found.front:
        raise UsageError("a trade-off needs two aims, and a design that meets the requirements")
    ax = canvas.axes_or_new(ax)
    x, y = np.array([list(own.values.values()) for own in found.front]).T
    ax.plot(
        x, y, color=canvas.COLOURS[0], marker="o", markersize=4 if len(x) < 40 else 2,
        drawstyle="default" if found.proof == "local" else "steps-post",
    )  # fmt: skip
    noted = np.linspace(0, len(x) - 1, min(len(x), MOST_NOTES // 2)).round().astype(int)
    for k in np.unique(noted):
        design = found.front[k].design.values()
        label = ", ".join(f"{v:.3g}" if isinstance(v, float) else str(v) for v in design)
        ax.annotate(
            label, (x[k], y[k]), (5, 5), textcoords="offset points", fontsize=8, **canvas.TEXT
        )
    ax.set_xscale("log" if canvas.suits_log(x) else "linear")
    ax.set_yscale("log" if canvas.suits_log(y) else "linear")
    ax.margins(0.12)
    title = f"{found.model}; points show {', '.join(found.front[0].design)}"
    across, up = found.headings.values()
    return canvas.dress(ax, across, up, title)
