"""What the readers that have a grammar share."""

import contextlib
import io
from pathlib import Path
from typing import Any

import lark

from automaton.jit import store


def parser_of(path: Path, **options: Any) -> lark.Lark:
    """Its tables are kept on disk, since building them takes longer than reading them."""
    grammar, options = path.read_text(encoding="utf-8"), {"parser": "lalr", **options}
    digest = store.digest(repr((grammar, options, lark.__version__)).encode())
    name = f"{path.stem}-grammar-{digest}"
    if tables := store.read(name):
        return lark.Lark.load(io.BytesIO(tables))
    parser, saved = lark.Lark(grammar, **options), io.BytesIO()
    parser.save(saved)
    with contextlib.suppress(OSError):
        store.write(name, saved.getvalue())
    return parser


def excerpt(line: str, column: int) -> str:
    """Two more lines for a message, which point at that column."""
    shown, left = "".join(sign if sign.isprintable() else " " for sign in line), max(0, column - 60)
    return f"\n  {shown[left : left + 100]}\n  {' ' * (column - 1 - left)}^"
