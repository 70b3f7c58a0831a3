"""What the report's sections share. A part that cannot be made is named, with the reason."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from markupsafe import Markup

from automaton import progress
from automaton.errors import AutomatonError, AutomatonWarning
from automaton.jit import working_clock
from automaton.summaries.patience import TooSlow

MOST_ROWS = 60
Parts = dict[str, Any]
"""What the template shows, by name."""


class Bar(NamedTuple):
    """A cell with a bar, whose length is a `share` of the column and whose colour is its sign."""

    text: str
    share: float


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str | Bar]]
    more: int = 0


def number(value: Any, digits: int = 4) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float) and 0.99 < value < 1:
        return (
            f"{value:.10g}"
            if 1 - value < 1e-9
            else f"{1 - float(f'{1 - value:.{digits - 1}g}'):.12g}"
        )
    if isinstance(value, float) and 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def bars(values: Sequence[float], write: Callable[[float], str] = number) -> list[Bar]:
    longest = max((abs(x) for x in values if abs(x) < float("inf")), default=0.0) or 1.0
    return [Bar(write(x), max(-1.0, min(1.0, x / longest)) if x == x else 0.0) for x in values]


def table(columns: Mapping[str, Any], most: int = MOST_ROWS, digits: int = 4) -> Table:
    """Without the columns that are empty."""
    cells = {
        name: [x if isinstance(x, Bar) else number(x, digits) for x in own]
        for name, own in columns.items()
    }
    cells = {name: own for name, own in cells.items() if any(getattr(x, "text", x) for x in own)}
    rows = list(zip(*cells.values(), strict=True))
    return Table(list(cells), rows[:most], max(0, len(rows) - most))


@contextmanager
def part(title: str, seconds: float = 15.0) -> Iterator[None]:
    began = working_clock()

    def check() -> None:
        if working_clock() - began > seconds:
            raise TooSlow

    try:
        with progress.watching(check):
            yield
    except TooSlow:
        warnings.warn(f"{title}: left out after {seconds:g} s", AutomatonWarning, stacklevel=1)
    except AutomatonError as error:
        reason = " ".join(str(error).splitlines()[0].split())
        warnings.warn(f"{title}: left out, since {reason}", AutomatonWarning, stacklevel=1)


def with_notes(make: Callable[[], Parts]) -> tuple[Parts, list[str]]:
    """And all that was remarked meanwhile."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AutomatonWarning)
        parts = make()
    return parts, [str(x.message) for x in caught if x.category is AutomatonWarning]


def scalable(svg: str) -> Markup:
    """SVG for use inside a page, where its style sheet sets the size."""
    svg = re.sub(
        r"<metadata>.*?</metadata>|<!--.*?-->|<style.*?</style>",
        "",
        svg[svg.index("<svg") :],
        flags=re.S,
    )
    head, _, body = svg.partition(">")
    # Both drawing libraries escape the text that they are given.
    return Markup(re.sub(r'\s(width|height)="[^"]*"', "", head) + ">" + body)
