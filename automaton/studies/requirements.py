"""Requirements as they are typed, such as "mttf >= 537"."""

import operator
import re
from dataclasses import dataclass
from typing import Any

from automaton.errors import UsageError
from automaton.model.units import parse_number

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


@dataclass(frozen=True)
class Requirement:
    text: str
    quantity: str
    relation: str
    limit: float

    @classmethod
    def read(cls, text: str, time_unit: str) -> "Requirement":
        plain = str(text).replace("≥", ">=").replace("≤", "<=")
        parts = re.fullmatch(r"(.+?)\s*(>=|<=|>|<)\s*([^<>=\]]+)", plain)
        if parts is None:
            raise UsageError(f'"{text}" is not a requirement\n  Write one like "mttf >= 537".')
        return cls(
            text, parts[1].strip(), parts[2], parse_number(parts[3].strip('"'), time_unit, text)
        )

    @property
    def is_ceiling(self) -> bool:
        return self.relation[0] == "<"

    def holds(self, value: Any) -> Any:
        return _RELATIONS[self.relation](value, self.limit)
