"""What the methods for many points share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from automaton.arrays import Flags, Floats
from automaton.measures.questions import Question
from automaton.model.expressions import Expr
from automaton.model.system import System
from automaton.model.values import Values
from automaton.statespace.many_values import ManyValues


class Batch(NamedTuple):
    """A value is NaN where it was not found. `is_faulty` marks points that surely have none.

    `fits` marks those that have the shape of the point that served as the pattern.
    """

    value: Floats
    error: Floats
    is_faulty: Flags
    fits: Flags

    @classmethod
    def empty(cls, count: int) -> "Batch":
        return cls(
            np.full(count, np.nan), np.full(count, np.nan), *np.zeros((2, count), dtype=bool)
        )

    def put(self, points: np.ndarray | slice, other: "Batch") -> None:
        for own, new in zip(self, other, strict=True):
            own[points] = new


Ask = Callable[[System, Values, ManyValues, Question], Batch]
"""Answers at the points that have the same shape as under those values."""


def are_as_at(pattern: Values, many: ManyValues, roots: list[Expr]) -> Flags:
    """The points at which these expressions read the same numbers as under `pattern`."""
    fits = np.ones(many.count, dtype=bool)
    for node in many.varying(roots):
        fits &= many(node) == pattern(node)
    return fits
