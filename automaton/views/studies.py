"""Plots of sweeps, sensitivities and fits."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from automaton.errors import UsageError, suggest
from automaton.measures.meaning import heading
from automaton.model.system import System
from automaton.views import canvas
from automaton.views.curves import draw_curves

if TYPE_CHECKING:
    import pandas

    from automaton.studies.fitting import Fit

MOST_CURVES = 24
MOST_BARS = 25
MOST_NOTES = 12


def point_label(names: Sequence[str], values: Sequence[Any]) -> str:
    shown = (f"{value:.6g}" if isinstance(value, float) else value for value in values)
    return ", ".join(f"{name} = {value}" for name, value in zip(names, shown, strict=True))


def column(table: "pandas.DataFrame", name: str) -> str:
    if name not in table:
        raise UsageError(f'the table has no column "{name}". {suggest(name, table.columns)}')
    return name


def plot_sweep(
    table: "pandas.DataFrame",
    x: str | None = None,
    y: str | None = None,
    by: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot the measure `y` against the parameter `x`, with a curve for each value of `by`.

    By default these are the sweep's first measure, its first parameter, and its other parameters.
    """
    varied = table.attrs.get("parameters", list(table.columns[:1]))
    x = column(table, x or varied[0])
    y = column(table, y or table.attrs.get("measures", table.columns[-1:])[0])
    if by is None:
        by = [name for name in varied if name != x and table[name].nunique() > 1]
        by = by if by and table.groupby(by).ngroups <= min(MOST_CURVES, len(table) // 2) else []
    others = [column(table, name) for name in ([by] if isinstance(by, str) else by)]
    groups = list(table.groupby(others, sort=True)) if others else [((), table)]
    ax = canvas.axes_or_new(ax)
    for _, group in groups:
        rows = group.sort_values(x)
        style: dict[str, Any] = canvas.line_style(len(ax.lines)) | {
            "marker": "o" if len(rows) <= 25 else "",
            "markersize": 3.5,
        }
        # A line would claim that nothing but x changes along it.
        unseen = [name for name in varied if name != x and rows[name].nunique() > 1]
        for _, row in rows.iterrows() if unseen and len(table) <= MOST_NOTES else ():
            ax.annotate(
                point_label(unseen, list(row[unseen])), (row[x], row[y]), xytext=(0, 5),
                textcoords="offset points", ha="center", fontsize=8, **canvas.TEXT,
            )  # fmt: skip
            ax.margins(0.15)
        if unseen or rows[x].duplicated().any():
            style |= {"linestyle": "", "marker": "o"}
        ax.plot(rows[x], rows[y].replace(math.inf, math.nan), **style)
        if f"{y} error" in rows:
            is_joined = style["linestyle"] and rows[x].dtype.kind in "if"
            canvas.draw_errors(ax, rows[x], rows[y], rows[f"{y} error"], bool(is_joined))
    across = np.unique(table[x]) if table[x].dtype.kind in "if" else np.zeros(0)
    if canvas.suits_log(across, 30) and np.median(across) < across.max() / 4:
        ax.set_xscale("log")
    elif table[x].dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    if canvas.suits_log(table[y], 30):
        ax.set_yscale("log")
    legend = [point_label(others, values) for values, _ in groups] if others else []
    title = table.attrs.get("headings", {}).get(y, y) + ", with its error" * (f"{y} error" in table)
    return canvas.dress(ax, x, title, table.attrs.get("model", ""), legend)


def plot_family(
    table: "pandas.DataFrame", model: System, measure: str, times: Sequence[float], ax: Axes
) -> Axes:
    """One curve against time for each row of a sweep, or for rows evenly spread over it."""
    rows = table.iloc[np.unique(np.linspace(0, len(table) - 1, MOST_CURVES).round().astype(int))]
    names, title = table.attrs["parameters"], heading(model, measure)
    curves = rows[[f"{measure}@{time!r}" for time in times]].to_numpy(dtype=float)
    draw_curves(ax, np.array(times), list(curves), "(1/" not in title)
    if f"{measure}@{times[0]!r} error" in rows:
        errors = rows[[f"{measure}@{time!r} error" for time in times]].to_numpy(dtype=float)
        for line, curve, own in zip(ax.lines[-len(curves) :], curves, errors, strict=True):
            canvas.draw_errors(ax, times, curve, own, colour=line.get_color())
    legend = [point_label(names, values) for values in rows[names].itertuples(index=False)]
    return canvas.dress(ax, f"time ({model.time_unit})", title, model.name, legend)


def draw_bars(
    ax: Axes, names: Sequence[str], series: Mapping[str, Sequence[float]], axis: str, title: str
) -> Axes:
    """Horizontal bars, the first on top. Several series overlap, so give them opposite signs."""
    shown = len(names[:MOST_BARS])
    for k, values in enumerate(series.values()):
        sizes = np.nan_to_num(np.array(values[:shown], dtype=float), posinf=0.0)
        colours = (
            canvas.COLOURS[k] if len(series) > 1 else [canvas.COLOURS[int(v < 0)] for v in sizes]
        )
        bars = ax.barh(range(shown), sizes, height=0.65, color=colours)
        ax.bar_label(
            bars, [f"{v:.3g}" if v == v else "" for v in values[:shown]], padding=3, fontsize=8
        )
    ax.set_yticks(range(shown), names[:shown], **canvas.TEXT)
    ax.set_ylim(shown - 0.4, -0.6)
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.axvline(0, color="black", linewidth=0.8)
    cut = f" (the first {shown} of {len(names)})" if shown < len(names) else ""
    canvas.dress(ax, axis + cut, "", title, list(series) if len(series) > 1 else [])
    ax.grid(False, axis="y")
    return ax


def bar_height(count: int) -> float:
    return 1.3 + 0.3 * min(count, MOST_BARS)


def plot_sensitivity(table: "pandas.DataFrame", *, ax: Axes | None = None) -> Axes:
    """Bars of the elasticities from `sensitivity`, or of whole steps if there are no others."""
    local, measure = table["elasticity"], table.attrs.get("measure", "the measure")
    wide = table.get("wide_elasticity", local * math.nan)
    real = wide.fillna(local).dropna()
    ax, title = canvas.axes_or_new(ax), table.attrs.get("model", "")
    if real.empty:
        steps = {"one more": list(table["one_more"]), "one less": list(table["one_less"])}
        return draw_bars(ax, list(table.index), steps, f"change of {measure}", title)
    axis = f"elasticity: % change of {measure} for +1%"
    names = [name + " (over 5%)" * (not math.isnan(wide[name])) for name in real.index]
    return draw_bars(ax, names, {"": list(real)}, axis, title)


def plot_fit(fit: "Fit", *, ax: Axes | None = None) -> Axes:
    """The fitted law against the exact F(t)."""
    ax = canvas.axes_or_new(ax)
    draw_curves(ax, fit.times, [fit.exact, fit.unreliability(fit.times)], True)
    law = f"(1 − exp(−λt))^α, λ = {fit.rate:.4g}, α = {fit.alpha:.4g}"
    title = f"Largest relative deviation: {100 * fit.deviation:.2g}%"
    return canvas.dress(ax, f"time ({fit.time_unit})", "F(t)", title, ["exact", law])
