"""Symbolic results as plain text and as LaTeX. A user's names stay text in both."""

import re
import unicodedata
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

_ESCAPES = {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\textquotedbl{}",
    "[": "{[}", "]": "{]}", **{sign: "\\" + sign for sign in "&%$#_{}"},
}  # fmt: skip
_CAPITALS = {
    "Gamma",
    "Delta",
    "Theta",
    "Lambda",
    "Xi",
    "Pi",
    "Sigma",
    "Upsilon",
    "Phi",
    "Psi",
    "Omega",
}


def _greek(letter: str) -> str | None:
    name = unicodedata.name(letter.replace("\N{MICRO SIGN}", "μ"), "")
    match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name.replace("LAMDA", "LAMBDA"))
    if match is None or match[2] in ("OMICRON", "HETA", "SHO", "SAN", "KOPPA", "SAMPI", "STIGMA"):
        return None
    word = match[2].lower() if match[1] == "SMALL" else match[2].title()
    return "\\" + word if word.islower() or word in _CAPITALS else None


def latex_text(text: str) -> str:
    def escaped(character: str) -> str:
        greek = _greek(character)
        return rf"\ensuremath{{{greek}}}" if greek else _ESCAPES.get(character, character)

    return "".join(map(escaped, " ".join(text.split())))


def name_parts(name: str) -> tuple[str, str]:
    """L0 and λk have a subscript, as on paper; any other name is one word."""
    match = re.fullmatch(r"([^\W\d_])([0-9]+|[a-z])", name)
    return (
        (match[1], match[2]) if match and (match[1].isascii() or _greek(match[1])) else (name, "")
    )


def latex_name(name: str) -> str:
    head, subscript = name_parts(name.rstrip("′"))
    letter = (
        (head if head.isascii() and head.isalpha() else _greek(head)) if len(head) == 1 else None
    )
    text = (letter or rf"\textit{{{latex_text(head)}}}") + (
        f"_{{{subscript}}}" if subscript else ""
    )
    return text + "'" * (len(name) - len(name.rstrip("′")))


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if isinstance(symbol, Moment):
            return f"{latex_name(symbol.name[:-1])}^{{{symbol.name[-1]}}}"
        return latex_name(symbol.name)


class _Text(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, number: Any) -> str:
        return f"{float(number):.15g}"

    def _print_Derivative(self, derivative: Any) -> str:
        return f"d{derivative.expr.func}/d{derivative.variables[0]}"

    def _print_Piecewise(self, cases: Any) -> str:
        (value, test), *rest = cases.args
        other = self._print(sympy.Piecewise(*rest))
        return f"where({self._print(test)}, {self._print(value)}, {other})"


class Moment(sympy.Symbol):  # type: ignore[misc]
    """A time just before (t-) or just after (t+) a scheduled event."""


def to_latex(expression: Any) -> str:
    return str(_Latex({"mul_symbol": r"\,"}).doprint(expression))


def to_plain(expression: Any) -> str:
    return str(_Text().doprint(expression))


def latex_document(title: str, body: str) -> str:
    """A whole document. Cyrillic compiles with pdflatex; other scripts need lualatex and a font."""
    cyrillic = re.search("[\u0400-\u04ff]", title + body) is not None
    return "\n".join([
        r"\documentclass{article}",
        r"\usepackage{amsmath,iftex}",
        rf"\ifPDFTeX\usepackage[{'T1,T2A' if cyrillic else 'T1'}]{{fontenc}}"
        r"\else\usepackage{fontspec}\fi",
        r"\usepackage[margin=2cm]{geometry}",
        r"\allowdisplaybreaks",
        r"\begin{document}",
        rf"\section*{{{latex_text(title)}}}",
        body,
        r"\end{document}",
        "",
    ])  # fmt: skip
