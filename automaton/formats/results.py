"""Results as strict JSON, and as CSV that no spreadsheet will run."""

import csv
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from automaton.formats import files


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(document: Any, indent: int | None = 2) -> str:
    """Infinity becomes "inf", and a missing number null."""
    return json.dumps(_plain(document), allow_nan=False, indent=indent, default=str)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(
            ("\t", "\r")
        )
        return "'" + value if is_formula else value
    return _plain(value)


def write_csv(path: files.PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # Excel reads a header in another script correctly only after a byte-order mark.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with files.replacing(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        # A spreadsheet that splits at semicolons must not find a formula inside a text either.
        plain, quoted = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in ([header], rows):
            for cells in row:
                risky = any(
                    isinstance(cell, str) and (";" in cell or "\t" in cell) for cell in cells
                )
                (quoted if risky else plain).writerow([_cell(cell) for cell in cells])
