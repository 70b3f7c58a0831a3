"""Expressions as text, in the rule language's own spelling."""

from typing import Any

from automaton.model.operations import OPERATIONS
from automaton.model.traversal import post_order

_ATOM = 10
_MIRRORED = {"<": ">", "<=": ">="}

_Text = tuple[str, int]


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if isinstance(value, bool | int):
        return str(value)
    return repr(float(value)).removesuffix(".0")


def to_text(expression: Any, longest: int = 200) -> str:
    if expression.label:
        return str(expression.label)
    texts: dict[Any, _Text] = {}
    for node in post_order([expression], lambda x: x.args, _is_atom):
        text, level = _written(node, [texts.get(arg, ("", 0)) for arg in node.args])
        if len(text) > longest and node.args and not _is_atom(node):
            text = f"{text[: longest // 2]} … {text[-longest // 3 :]}"
        texts[node] = text, level
    return texts[expression][0]


def _is_atom(node: Any) -> bool:
    return node.op == "parameter" or bool(node.label)


def _written(node: Any, args: list[_Text]) -> _Text:
    if node.label:
        return (f'"{node.label}"' if node.op == "constant" else node.label), _ATOM
    if node.op in ("parameter", "variable", "time"):
        return ("TIME" if node.op == "time" else node.name), _ATOM
    if node.op == "constant":
        return number_text(node.value), 6 if node.value < 0 else _ATOM
    known = OPERATIONS.get(node.op)  # a file's format may have functions of its own
    sign, level = (known.sign, known.precedence) if known else (node.op, 0)
    if not level:
        return f"{sign}({', '.join(a[0] for a in args)})", _ATOM
    if len(args) == 1:
        return sign + _wrapped(args[0], level + 1), level
    left, right = args
    if node.op == "add" and left[0] == "0":  # what sum() starts with
        return right
    if sign in _MIRRORED and node.args[1].depends and not node.args[0].depends:
        sign, left, right = _MIRRORED[sign], right, left
    tight_left = node.op == "pow" or level == 1
    return f"{_wrapped(left, level + tight_left)} {sign} {_wrapped(right, level + 1)}", level


def _wrapped(operand: _Text, level: int) -> str:
    return operand[0] if operand[1] >= level else f"({operand[0]})"
