"""The one reader of tables: CSV and its relatives as people save them, and xlsx.

The header is found by the names that the caller expects, which also settles the separator and
the code page. Whatever could mean two things is refused with its line.
"""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from automaton.errors import UsageError, brief, notify, suggest
from automaton.formats import files
from automaton.model.units import parse_setting

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50  # rows
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

_Lines = list[tuple[int, list[Any]]]


class Row(NamedTuple):
    line: int
    cells: dict[str, Any]  # by column, without the empty ones


@dataclass(frozen=True)
class Table:
    """`columns` are the expected names that were found, and `others` the remaining headings."""

    path: str
    columns: list[str]
    others: list[str]
    rows: list[Row]
    separator: str

    def error(self, row: Row, message: str) -> UsageError:
        return UsageError(f"{self.path}:{row.line}: {message}")

    def require(self, *columns: str) -> None:
        for column in columns:
            if column not in self.columns:
                raise UsageError(
                    f'{self.path}: there is no column "{column}" among '
                    f"{brief([*self.columns, *self.others])}"
                )

    def refuse_near_twins(self, names: list[str], what: str) -> None:
        """Names that differ only in case or spaces are more likely one thing than two."""
        seen: dict[str, str] = {}
        for name in names:
            twin = seen.setdefault(" ".join(name.casefold().split()), name)
            if twin != name and len(name) > 1:
                raise UsageError(
                    f'{self.path}: "{twin}" and "{name}" look like one {what}\n'
                    "  Spell it one way, or rename one."
                )

    def text(self, row: Row, column: str) -> str:
        if column not in row.cells:
            raise self.error(row, f'"{column}" is empty')
        cell = row.cells[column]
        # pandas writes the whole number 5 as 5.0 once its column has had a gap.
        return re.sub(r"^(\d+)[.,]0$", r"\1", str(cell))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number in the table uses in a way that can only be decimal."""
        cells = (row.cells.get(column) for row in self.rows for column in self.columns)
        texts = (_without_spaces(cell) for cell in cells if isinstance(cell, str))
        found = (
            re.fullmatch(r"[-+]?\d*([.,])\d+([eE][-+]?\d+|%)?", t)
            for t in texts
            if not _GROUPED.fullmatch(t)
        )
        return {match[1] for match in found if match}

    def number(self, row: Row, column: str, time_unit: str = "h") -> float | int | bool:
        cell = row.cells.get(column)
        if isinstance(cell, int | float):
            return cell
        written = self.text(row, column)
        text = _without_spaces(written)
        if grouped := _GROUPED.fullmatch(text):
            usual = {"."} if self.separator != ";" else set()
            decimal = self._decimal_marks or usual & {grouped[1]}
            if len(decimal) != 1:
                raise self.error(
                    row,
                    f'"{written}" in "{column}" could be {text.replace(",", ".")} or '
                    f"{text.replace(grouped[1], '')}\n"
                    "  Write it with no separator, or with one more digit.",
                )
            text = text if grouped[1] in decimal else text.replace(grouped[1], "")
        elif grouped := re.fullmatch(
            r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", text
        ):
            text = text.replace(grouped[1], "")
        text = text.replace(",", ".")
        if re.fullmatch(r"[-+]?[\d.]*\d%", text) and text.count(".") < 2:
            return float(Decimal(text[:-1]) / 100)
        return parse_setting(text, time_unit, f'{self.path}:{row.line}: "{column}"')

    def refuse_numeric_others(self, known: list[str]) -> None:
        """A column of numbers under an unknown heading is a typo, and must not be passed over."""
        for heading in self.others:
            cells = [str(row.cells[heading]) for row in self.rows if heading in row.cells]
            if cells and all(re.match(r"[-+−]?[.,]?\d", cell) for cell in cells):
                counting = cells == [str(k + 1) for k in range(len(cells))]
                if not (
                    counting
                    and _folded(heading)
                    in ("#", "no", "no.", "n°", "id", "nr", "row", "point", "case")
                ):
                    raise UsageError(
                        f'{self.path}: there is no use for the column "{heading}". '
                        f"{suggest(heading, known)}"
                    )


def _without_spaces(text: str) -> str:
    text = text.lstrip("'").replace("\N{MINUS SIGN}", "-")
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s(?=%)", "", text)


def _folded(text: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text)).casefold()


def read_table(path: str, expected: Mapping[str, str], data: bytes | None = None) -> Table:
    """`expected` maps each heading that may appear to the name of its column."""
    data = files.read_bytes(path) if data is None else data
    by_fold: dict[str, set[str]] = {}
    for heading, name in expected.items():
        by_fold.setdefault(_folded(heading), set()).add(name)

    def score(cells: list[Any]) -> tuple[int, int]:
        matches = sum(isinstance(cell, str) and _folded(cell) in by_fold for cell in cells)
        return matches, len(cells) * (matches > 0)

    best: tuple[tuple[int, int], _Lines, str, str] = ((0, 0), [], "", "")
    for lines, separator, remark in _readings(data, path):
        for at, (_, cells) in enumerate(lines[:_HEADER_WITHIN]):
            if score(cells) > best[0]:
                best = score(cells), lines[at:], separator, remark
    _, lines, separator, remark = best
    if not lines:
        raise UsageError(f"{path}: found no header row\n  Its headings may be: {brief(expected)}.")
    if remark:
        notify(remark)
    (header_line, headings), *body = lines

    def name_of(heading: str) -> str:
        names = (
            {expected[heading]} if heading in expected else by_fold.get(_folded(heading), {heading})
        )
        if len(names) > 1:
            raise UsageError(
                f'{path}:{header_line}: "{heading}" could be any of {brief(sorted(names))}'
            )
        return next(iter(names))

    names = [name_of(str(heading)) if heading is not None else "" for heading in headings]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise UsageError(f'{path}:{header_line}: there are two columns for "{twice[0]}"')
    if len(names) == 1 and separator:  # one column has no separator, so a comma is a decimal one
        body = [(line, [",".join(cell or "" for cell in cells)]) for line, cells in body]
    rows = [_row(path, line, names, cells) for line, cells in body if cells != headings]
    if not rows:
        raise UsageError(f"{path}: there are no rows below the header")
    known = set(expected.values())
    return Table(
        path,
        [n for n in names if n in known],
        [n for n in names if n and n not in known],
        rows,
        separator,
    )


def _row(path: str, line: int, names: list[str], cells: list[Any]) -> Row:
    for at, cell in enumerate(cells):
        # A first column with no heading is an index, as pandas and R write one.
        if cell is not None and at > 0 and (at >= len(names) or not names[at]):
            raise UsageError(
                f'{path}:{line}: "{cell}" stands under no heading\n'
                "  If the numbers have decimal commas, separate the columns with semicolons."
            )
    return Row(
        line, {n: cell for n, cell in zip(names, cells, strict=False) if n and cell is not None}
    )


def _tidied(rows: Iterator[tuple[int, Any]]) -> _Lines:
    lines = []
    for line, row in rows:
        cells = [
            (
                unicodedata.normalize("NFC", c).replace("\u200b", "").replace("\ufeff", "").strip()
                or None
            )
            if isinstance(c, str)
            else c
            for c in row
        ]
        while cells and cells[-1] is None:
            cells.pop()
        is_comment = isinstance(cells[0], str) and cells[0].startswith("# ") if cells else False
        if cells and not is_comment:
            lines.append((line, cells))
    return lines


def _readings(data: bytes, path: str) -> Iterator[tuple[_Lines, str, str]]:
    """Each way to read the file: its rows, its separator, and what to say of its encoding."""
    if data.startswith(b"PK\x03\x04"):
        yield from ((sheet, "", "") for sheet in _sheets(data, path))
        return
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(f"{path} is in the old .xls format\n  Save it as .xlsx or CSV.")
    for text, remark in files.plausible_texts(data, path):
        for separator in _SEPARATORS:
            reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
            try:
                yield _tidied((reader.line_num, row) for row in reader), separator, remark
            except csv.Error:
                continue


def _sheets(data: bytes, path: str) -> list[_Lines]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on styles
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state a wrong size
            return [
                _tidied(enumerate(sheet.iter_rows(values_only=True), 1))
                for sheet in book.worksheets
            ]
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise UsageError(f"{path} is not a readable .xlsx workbook") from None
