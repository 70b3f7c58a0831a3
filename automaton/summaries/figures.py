"""Numbers and tables as text."""

import math
from collections.abc import Sequence


def share_text(share: float) -> str:
    return "" if math.isnan(share) else f"{100 * share:.3g}%"


def aligned(cells: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def size_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{n:,} {what if n != 1 else what[:-1]}" for what, n in counts.items())


def error_text(error: float) -> str:
    """Rounded up, so that a bound stays one."""
    if not 0 < error < math.inf:
        return f"± {error}" if error else "exact"
    shown = float(f"{error:.0e}")
    return f"± {shown if shown >= error else shown + 10.0 ** math.floor(math.log10(shown)):.0e}"


def figure(value: float, error: float = 0.0) -> str:
    """A number to ten digits, or to as many as its error allows."""
    if isinstance(value, bool):
        return str(value).lower()
    if value == 0 and 0 < error < 1e-280:
        return "< 1e-280" if error > 1e-300 else "< 1e-300"
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.{1 if error == math.inf else 10}g}"
    # Rounding must move it by much less than the error, or what is shown could miss the truth.
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error / 2)) + 1
    return f"{value:.{min(10, max(1, digits))}g}"
