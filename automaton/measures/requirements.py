"""Requirements as they are typed, such as "mttf >= 537"."""

import operator
import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from automaton.errors import UsageError
from automaton.measures.spelling import KINDS, parse_measure
from automaton.model.system import System
from automaton.model.units import kind_of_unit, parse_number

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_MIRRORED = str.maketrans("<>", "><")
_LIMITS = {
    "time": 'A time reads like "8h".',
    "rate": 'A rate reads like "2/y" or "50fit".',
    "probability": "Give a plain number, or per cent. Five minutes a year are 9.5e-6.",
}
_NEARLY_ONE = r"(reliability|availability|mean_availability)(\s*@.*)?"


@dataclass(frozen=True)
class Requirement:
    """If it `is_complement`, the `text` speaks of 1 less the `quantity`. `shortfall` is 1 less the
    limit as it was typed, which may have more nines than a double holds."""

    text: str
    quantity: str
    relation: str
    limit: float
    is_complement: bool = False
    shortfall: float = 0.0

    @classmethod
    def read(cls, text: str, system: System) -> "Requirement":
        plain = str(text).replace("≥", ">=").replace("≤", "<=").strip()
        parts = re.fullmatch(r"(.+?)\s*(>=|<=|>|<)\s*([^<>=\]]+)", plain)
        if parts is None:
            raise UsageError(f'"{text}" is not a requirement\n  Write one like "mttf >= 537".')
        quantity, relation, limit = parts.groups()
        if re.match(r"[-+.\d]", quantity) and not re.match(r'[-+.\d"]', limit):
            quantity, relation, limit = limit, relation.translate(_MIRRORED), quantity
        value = parse_number(limit := limit.strip('"'), system.time_unit, text)
        if kind_of_unit(limit) and quantity not in system.parameters:
            _check_unit(text, quantity, limit, system.time_unit)
        shortfall = 1 - value
        with suppress(ValueError):  # it has a unit, or is infinite
            shortfall = float(1 - Fraction(limit.rstrip("% ")) / (100 if "%" in limit else 1))
        return cls(text, quantity, relation, value, shortfall=shortfall)

    def sharpened(self) -> "Requirement":
        """Twelve nines leave a double four digits. The chance of failure keeps all of its own."""
        if not (0.9 <= self.limit <= 1 and re.fullmatch(_NEARLY_ONE, self.quantity)):
            return self
        opposite = re.sub("(reli|avail)", r"un\1", self.quantity, count=1)
        relation = self.relation.translate(_MIRRORED)
        return Requirement(self.text, opposite, relation, self.shortfall, True)

    @property
    def is_ceiling(self) -> bool:
        return self.relation[0] == "<"

    def holds(self, value: Any) -> Any:
        return _RELATIONS[self.relation](value, self.limit)


def _check_unit(text: str, quantity: str, limit: str, time_unit: str) -> None:
    try:
        needed = KINDS[parse_measure(quantity, time_unit).kind].unit
    except UsageError:  # a property, or a slip that shows when it is measured
        return
    if needed in _LIMITS and needed != (typed := kind_of_unit(limit)):
        raise UsageError(
            f'{text}: "{limit}" is a {typed}, but {quantity} is a {needed}\n  {_LIMITS[needed]}'
        )
