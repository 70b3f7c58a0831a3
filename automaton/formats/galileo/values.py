"""The values in a Galileo file: numbers, parameters, and arithmetic on them."""

import math
from collections.abc import Mapping
from typing import Any

from automaton.errors import suggest
from automaton.formats.galileo.syntax import Text, keyword, name_of
from automaton.model.expressions import Constant, Expr, Parameter, parameters_in
from automaton.model.limits import Limit
from automaton.model.values import Undefined, Values, as_float


class Arithmetic:
    def __init__(self, text: Text, parameters: Mapping[str, Parameter]) -> None:
        self._text, self._parameters = text, parameters
        self.limits: list[Limit] = []  # of the values that have parameters

    def value(self, key: Any, tree: Any, least: float = 0, most: float = math.inf) -> Expr:
        """That of an attribute. Where it has no parameter, it is checked and becomes a constant."""
        done: dict[int, Expr] = {}
        for node in tree.iter_subtrees() if hasattr(tree, "children") else ():
            args = (done[id(x)] if id(x) in done else self._atom(x) for x in node.children)
            done[id(node)] = Expr(str(node.data), *args)
        found = done[id(tree)] if done else self._atom(tree)
        if parameters_in([found]):
            place = self._text.location(key)
            self.limits.append(Limit(found, f"{keyword(key)}= is ", place, least, most))
            return found
        exact, what = Values().exact(found), f"{keyword(key)}="
        if isinstance(exact, Undefined):
            raise self._text.error(key, f"{what} {exact.reason}")
        if not (least <= as_float(exact) <= most and math.isfinite(as_float(exact))):
            need = f"from {least:g} to {most:g}" if most < math.inf else f"{least:g} or more"
            need = "finite" if least == -math.inf else need
            raise self._text.error(key, f"{what} is {as_float(exact):g}, and must be {need}")
        return found if isinstance(found, Constant) else Constant(exact)

    def count(self, key: Any, tree: Any, most: int) -> int:
        found = self.value(key, tree, 1, most)
        if not isinstance(found, Constant) or found.value % 1:
            raise self._text.error(key, f"{keyword(key)}= must be a whole number")
        return int(found.value)

    def _atom(self, token: Any) -> Expr:
        if token.type == "NUMBER":
            number, digits = float(token), token.lower().partition("e")[0]
            if number == math.inf or (number == 0) != (not digits.strip("0.")):
                raise self._text.error(token, "this is outside the range of floating-point numbers")
            return Constant(int(number) if token.isdigit() and number < 2**53 else number)
        if (name := name_of(token)) not in self._parameters:
            near = suggest(name, self._parameters)
            advice = near if near.endswith("?") else f"Declare it: param {name};"
            raise self._text.error(
                token, f'"{name}" is neither a number nor a parameter\n  {advice}'
            )
        return self._parameters[name]
