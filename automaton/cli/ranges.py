"""Lists and ranges of values as they are typed: 1,2,3 or 0.5:0.99:50 or log:1e-8:1e-2:7."""

import re
from collections.abc import Callable
from typing import Any

from automaton.errors import LimitError, UsageError

MOST_POINTS = 1_000_000


def parse_values(text: str, read: Callable[[str], Any], what: str) -> list[Any]:
    """`read` turns the text of one value into that value."""
    if ":" not in text:
        items = [item.strip() for item in text.split(",")]
        if any(re.match(r"0\d", item) for item in items) or (items.count("0") > 1):
            raise UsageError(
                f'{what}: "{text}" seems to have decimal commas\n  Write 0.05, not 0,05.'
            )
        return [read(item) for item in items]
    parts = [part.strip() for part in text.split(":")]
    logarithmic = parts[0].lower() == "log"
    parts = parts[logarithmic:]
    if len(parts) != 3 or not parts[2].isdecimal() or int(parts[2]) < 2:
        raise UsageError(
            f'{what}: "{text}" is not a range\n'
            "  Write FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, with a count of 2 or more."
        )
    first, last, count = read(parts[0]), read(parts[1]), int(parts[2])
    if count > MOST_POINTS:
        raise LimitError(f"{what}: a range has at most {MOST_POINTS:,} points")
    if not all(isinstance(end, int | float) and abs(end) < float("inf") for end in (first, last)):
        raise UsageError(f"{what}: a range needs finite numbers at its ends")
    if logarithmic and not (first > 0 and last > 0):
        raise UsageError(f"{what}: a logarithmic range needs ends above 0")
    shares = (k / (count - 1) for k in range(1, count - 1))
    inner = (
        first ** (1 - s) * last**s if logarithmic else first + (last - first) * s for s in shares
    )
    values = [first, *(float(f"{value:.14g}") for value in inner), last]
    whole = isinstance(first, int) and isinstance(last, int) and all(v == int(v) for v in values)
    return [int(value) if whole else float(value) for value in values]
