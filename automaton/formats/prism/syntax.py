"""Parses PRISM text into trees, and refuses by name what is not supported."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import lark

from automaton.errors import LimitError, ModelError
from automaton.formats.grammars import excerpt, parser_of
from automaton.formats.prism.words import DEEPEST, KEYWORDS, OPTIMA
from automaton.model.location import Location

TOKEN = re.compile(r'"[^"\n]*"|\d*\.\d\w*|\w+|<<|!=|\S')
OPERATORS = {"chance": "P", "expectation": "R", "long_run": "S"}  # by their names in the grammar

_OTHER_TYPES = (
    "dtmc", "probabilistic", "mdp", "nondeterministic", "pta", "pomdp", "popta", "smg", "ctmdp",
    "csg", "lts", "ma",
)  # fmt: skip
_OTHER_OPERATORS = (("E", "["), ("A", "["), ("multi", "("), ("min", "="), ("max", "="))
_BLOCKS = {
    "system": "a system ... endsystem block is not supported; modules are composed in parallel",
    "init": "an init ... endinit block is not supported; give each variable its own init",
    "invariant": "the block invariant is not supported",
    "player": "the block player is not supported",
    "observables": "the block observables is not supported",
}
_SHOWN = {
    "NAME": "a name",
    "NUMBER": "a number",
    "STRING": "a quoted name",
    "TYPE": "a type",
    "PRIMED": "an update such as (x'=1)",
    "$END": "the end",
    "CALL": "a function",
    "RATE": "rate",
}


@cache
def _parser() -> lark.Lark:
    grammar = Path(__file__).with_name("prism.lark")
    return parser_of(grammar, start=["model", "expression"], propagate_positions=True)


def without_comments(text: str) -> str:
    return re.sub(r'("[^"\n]*")|//[^\n]*', lambda found: found[1] or "", text)


def place(tree: Any, file: str) -> Location:
    return Location(file, 0 if file.startswith("the ") else getattr(tree.meta, "line", 0))


def keyword_error(word: str, where: Location) -> ModelError:
    return where.error(f'"{word}" is a keyword of PRISM, so it cannot be a name')


def in_place(text: str, origin: Location) -> str:
    """The text on the lines that it has in its file. A tree's positions count in this."""
    return "\n" * max(0, origin.line - 1) + text


def too_deep(text: str) -> int:
    """The first line on which brackets nest past the limit, or 0."""
    signs = re.sub(r'"[^"\n]*"|//[^\n]*|[^][()\n"/]+|["/]', "", text)
    depths = accumulate((sign in "([") - (sign in ")]") for sign in signs)
    at = next((i for i, depth in enumerate(depths) if depth > DEEPEST), None)
    return 0 if at is None else signs.count("\n", 0, at) + 1


def parse(text: str, start: str, origin: Location, any_depth: bool = False) -> Any:
    """`origin` is where the text begins."""
    text = in_place(text, origin)

    def at(line: int) -> Location:
        return Location(origin.file, line if origin.line else 0)

    if not any_depth and (line := too_deep(text)):
        raise LimitError(f"{at(line)}: brackets nest deeper than the limit of {DEEPEST:,}")
    try:
        return _parser().parse(text, start=start)
    except lark.UnexpectedInput as caught:
        error: Any = caught
    # Only text that does not parse is searched for other features, so no name is taken for one.
    bare = without_comments(text)
    tokens = list(TOKEN.finditer(bare))
    words = [token[0] for token in tokens]

    def place_of(i: int) -> Location:
        return at(bare.count("\n", 0, tokens[i].start()) + 1)

    if start != "model":
        for i, message in _not_in_properties(words):
            raise place_of(i).error(message)
        raise _syntax_error(error, text, at)
    if (word := getattr(error, "token", "")) in _OTHER_TYPES:
        raise at(error.line).error(f'the model type "{word}" is not supported; only ctmc is')
    for i, message in _not_in_models(words):
        raise place_of(i).error(message)
    for i in _keywords_declared(words):
        raise keyword_error(words[i], place_of(i))
    raise _syntax_error(error, text, at)


def _not_in_models(words: list[str]) -> Iterator[tuple[int, str]]:
    latest: dict[str, int] = {}
    for i, word in enumerate(words):
        latest[word], block = i, word.removeprefix("end")
        if block != word and block in _BLOCKS and block in latest:
            yield latest[block], _BLOCKS[block]
        if word == "clock" and words[i - 1] == ":":
            yield i, "a clock variable is not supported"


def _keywords_declared(words: list[str]) -> Iterator[int]:
    for i, word in enumerate(words):
        after = words[i + 1 : i + 3]
        introduced = words[i - 1] in ("const", "int", "double", "bool", "formula")
        is_variable = after in ([":", "["], [":", "bool"], [":", "int"])
        if word in KEYWORDS and (is_variable or (introduced and after[:1] in (["="], [";"]))):
            yield i


def _not_in_properties(words: list[str]) -> Iterator[tuple[int, str]]:
    depth = temporal = 0
    for i, (before, word, after) in enumerate(
        zip(["", *words], words, [*words[1:], ""], strict=False)
    ):
        depth += (word == "[") - (word == "]")
        temporal = 0 if word in OPERATORS.values() else temporal + (word in ("F", "G", "U"))
        if word == "filter" or (word == "{" and depth > 0 and before != "R"):
            yield i, "a filter is not supported"
        elif (
            word in OPTIMA
            or (word, after) in _OTHER_OPERATORS
            or (word in ("T", "LRA") and words[i + 1 : i + 3] == ["=", "?"])
        ):
            yield i, f"the operator {word} is not supported"
        elif word in ("X", "W") or (word == "R" and depth > 0 and after not in "{=<>"):
            yield i, f"the path operator {word} is not supported"
        elif temporal > 1:
            yield i, f"the nested path operator {word} is not supported"


def _syntax_error(error: Any, text: str, at: Any) -> ModelError:
    lines, token = text.split("\n"), getattr(error, "token", None)
    line, column = error.line, error.column
    found = (
        f'"{token or error.char}"'
        if token is None or token.type != "$END"
        else "the end of the text"
    )
    if token is not None and token.type == "$END":
        line, column = token.end_line or 1, token.end_column or 1
    spelled = {terminal.name: terminal.pattern.value for terminal in _parser().terminals}
    names = getattr(error, "accepts", None) or getattr(error, "allowed", None) or ()
    wanted = sorted(
        _SHOWN.get(name) or spelled.get(name, name)
        for name in names
        if not name.startswith("__IGNORE")
    )
    hint = f"; expected {' or '.join(wanted)}" if 0 < len(wanted) <= 6 else ""
    if token is None and not " " < error.char <= "~":
        found = f"the character U+{ord(error.char):04X}"
        hint = "; outside quotes and comments, PRISM takes plain ASCII only"
    place = f"{at(line)}:{column}" if at(line).line else f"{at(line)}, column {column}"
    return ModelError(f"{place}: did not expect {found}{hint}{excerpt(lines[line - 1], column)}")
