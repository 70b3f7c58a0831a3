"""Parses Galileo text into statements, and says where something is wrong."""

import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import lark

from automaton.errors import ModelError
from automaton.formats.grammars import excerpt, parser_of
from automaton.model.location import Location

_WANTED = {
    "QUOTED": "a name", "BARE": "a name", "NUMBER": "a number", "SEMICOLON": ";", "RPAR": ")",
    "TYPE": "a gate's type", "KEY": "an attribute such as lambda=",
}  # fmt: skip


@cache
def _parser() -> lark.Lark:
    return parser_of(Path(__file__).with_name("galileo.lark"))


def name_of(token: Any) -> str:
    """Without its quotes, and with accents in the one form in which they compare equal."""
    return unicodedata.normalize("NFC", token[1:-1] if token.type == "QUOTED" else str(token))


def keyword(token: Any) -> str:
    return str(token).partition("=")[0].strip().lower()


@dataclass(frozen=True)
class Text:
    path: str
    text: str

    def location(self, token: Any) -> Location:
        return Location(self.path, token.line, token.column)

    def _at(self, line: int, column: int, message: str) -> ModelError:
        first, newline, advice = message.partition("\n")
        shown = excerpt(self.text.split("\n")[line - 1], column)
        return ModelError(f"{self.path}:{line}:{column}: {first}{shown}{newline}{advice}")

    def error(self, token: Any, message: str) -> ModelError:
        return self._at(token.line, token.column, message)

    def statements(self) -> list[Any]:
        try:
            return list(_parser().parse(self.text).children)
        except lark.UnexpectedInput as error:
            raise self._unexpected(error) from None

    def _unexpected(self, error: Any) -> ModelError:
        token, line, column = getattr(error, "token", None), error.line, error.column
        if token is not None and token.type == "$END":
            message = "the file ends in the middle of a statement\n  Each one ends in ;"
            return self._at(token.end_line or 1, token.end_column or 1, message)
        at = error.pos_in_stream
        rest, before = self.text[at:].partition("\n")[0], self.text[:at]
        names = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
        wanted = sorted({_WANTED[name] for name in names if name in _WANTED})
        found = (rest.split() or [rest])[0][:30]
        found = f"U+{ord(found[0]):04X}" if not found[0].isprintable() else found
        message = f"did not expect {found}" + f"; expected {' or '.join(wanted)}" * bool(wanted)
        earlier = before.rpartition("\n")[0].rpartition(";")[2].split("\n")
        if rest.startswith("/*"):
            message = "this comment has no end"
        elif rest.startswith('"') and rest.count('"') % 2:
            message = "a quote on this line has no partner"
        elif any(text.partition("//")[0].strip() for text in earlier):
            message += "\n  Is a ; missing at the end of an earlier line?"
        elif "NUMBER" in names and "," in found:
            message += "\n  Use a decimal point."
        return self._at(line, column, message)
