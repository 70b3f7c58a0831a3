"""Requirements as they are typed, such as "mttf >= 537"."""

import operator
import re
from dataclasses import dataclass
from typing import Any

from automaton.errors import UsageError
from automaton.model.units import parse_number
from automaton.model.values import exact

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_MIRRORED = str.maketrans("<>", "><")
_NEARLY_ONE = r"(reliability|availability|mean_availability)(\s*@.*)?"


@dataclass(frozen=True)
class Requirement:
    """If it `is_complement`, the `text` speaks of 1 less the `quantity`."""

    text: str
    quantity: str
    relation: str
    limit: float
    is_complement: bool = False

    @classmethod
    def read(cls, text: str, time_unit: str) -> "Requirement":
        plain = str(text).replace("≥", ">=").replace("≤", "<=").strip()
        parts = re.fullmatch(r"(.+?)\s*(>=|<=|>|<)\s*([^<>=\]]+)", plain)
        if parts is None:
            raise UsageError(f'"{text}" is not a requirement\n  Write one like "mttf >= 537".')
        quantity, relation, limit = parts.groups()
        if re.match(r"[-+.\d]", quantity) and not re.match(r'[-+.\d"]', limit):
            quantity, relation, limit = limit, relation.translate(_MIRRORED), quantity
        return cls(text, quantity, relation, parse_number(limit.strip('"'), time_unit, text))

    def sharpened(self) -> "Requirement":
        """Twelve nines leave a double four digits. The chance of failure keeps all of its own."""
        if not (0.9 <= self.limit <= 1 and re.fullmatch(_NEARLY_ONE, self.quantity)):
            return self
        opposite = re.sub("(reli|avail)", r"un\1", self.quantity, count=1)
        relation = self.relation.translate(_MIRRORED)
        return Requirement(self.text, opposite, relation, float(1 - exact(self.limit)), True)

    @property
    def is_ceiling(self) -> bool:
        return self.relation[0] == "<"

    def holds(self, value: Any) -> Any:
        return _RELATIONS[self.relation](value, self.limit)
