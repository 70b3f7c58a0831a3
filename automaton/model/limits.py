"""Ranges of parameters, outside which rules would still run and mean something else."""

import math
from typing import NamedTuple

from automaton.model.expressions import Expr, Operand, floor
from automaton.model.location import Location
from automaton.model.values import Values


class Limit(NamedTuple):
    """`what` is said just before the value, as in 'phase "climb" has the duration '."""

    value: Expr
    what: str
    location: Location
    least: float = 0
    most: Operand = math.inf
    is_whole: bool = False

    @property
    def holds(self) -> Expr:
        value = self.value
        is_within = (value >= self.least) & (value <= self.most) & (value < math.inf)
        return is_within & (floor(value) == value) if self.is_whole else is_within

    def check(self, values: Values) -> None:
        value = values(self.value)
        most = values(self.most) if isinstance(self.most, Expr) else float(self.most)
        if not self.least <= value <= most or value == math.inf or (self.is_whole and value % 1):
            need = f"from {self.least:g} to {most:g}"
            need = need if most < math.inf else f"finite, and {self.least:g} or more"
            raise self.location.error(
                f"{self.what}{value:g}\n  It must be {'whole, ' * self.is_whole}{need}."
            )
