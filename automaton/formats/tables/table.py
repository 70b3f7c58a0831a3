"""A table's rows, and their cells as text or as numbers."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from automaton.errors import UsageError, brief, notify, suggest
from automaton.formats.numbers import bounded_number, check_length
from automaton.formats.tables.workbooks import COVERED, Unreadable

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_FORMATTED = re.compile(r"\d+[.,]00+|\d([.,]\d+)?[eE]\+\d\d")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(REF|VALUE|DIV/0|NUM|NULL|SPILL|CALC)!)")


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
        # A cell's format may have respelled a number, but both could be meant as names.
        for name in dict.fromkeys(names):
            plain = unicodedata.normalize("NFKC", name)
            if _FORMATTED.fullmatch(plain):
                plain = f"{float(plain.replace(',', '.')):.15g}"
            if plain != name and plain in seen:
                notify(f'{self.path}: "{name}" and "{plain}" look alike, but each is a {what}')
                break

    def text(self, row: Row, column: str) -> str:
        if column not in row.cells:
            raise self.error(row, f'"{column}" is empty')
        cell = row.cells[column]
        if isinstance(cell, Unreadable):
            raise self.error(row, f'"{column}" {cell.reason}')
        if _SPREADSHEET_ERROR.fullmatch(str(cell)):
            raise self.error(row, f'"{column}" holds the spreadsheet error {cell}')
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
        cell, what = row.cells.get(column), f'{self.path}:{row.line}: "{column}"'
        if isinstance(cell, int | float):
            check_length(str(cell), what)
            return cell
        written = self.text(row, column)
        check_length(written, what)
        text = _without_spaces(written)
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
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
        return bounded_number(text, time_unit, what)

    def refuse_numeric_others(self, known: list[str]) -> None:
        """A column of numbers under an unknown heading is a typo, and must not be passed over."""
        for heading in self.others:
            own = (row.cells.get(heading, COVERED) for row in self.rows)
            cells = [cell for cell in own if cell is not COVERED]
            if cells and all(map(may_be_number, cells)):
                counting = list(map(str, cells)) == [str(k + 1) for k in range(len(cells))]
                if not (
                    counting
                    and folded(heading)
                    in ("#", "no", "no.", "n°", "id", "nr", "row", "point", "case")
                ):
                    raise UsageError(
                        f'{self.path}: there is no use for the column "{heading}". '
                        f"{suggest(heading, known)}"
                    )


def may_be_number(cell: Any) -> bool:
    is_unknown = isinstance(cell, Unreadable) and cell is not COVERED
    return is_unknown or bool(re.match(r"[-+−]?[.,]?\d", str(cell)))


def _without_spaces(text: str) -> str:
    text = text.lstrip("'").replace("\N{MINUS SIGN}", "-")
    return re.sub(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s(?=%)", "", text)


def folded(text: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text)).casefold()
