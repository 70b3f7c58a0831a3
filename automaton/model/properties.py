"""Questions about paths and rewards, as a property language asks them."""

import math
from dataclasses import dataclass
from typing import Literal

from automaton.model.expressions import Constant, Expr

START, NEVER = Constant(0), Constant(math.inf)


@dataclass(frozen=True, eq=False)
class LongRun:
    """The long-run probability of a condition."""

    condition: Expr


@dataclass(frozen=True, eq=False)
class Until:
    """The chance that `goal` holds at some time in a span, and `meanwhile` at all times before.

    With `complement`, the chance that this does not happen.
    """

    meanwhile: Expr
    goal: Expr
    earliest: Expr = START
    latest: Expr = NEVER
    complement: bool = False


@dataclass(frozen=True, eq=False)
class Expectation:
    """A reward at the time `bound`, up to it, until the condition `bound`, or in the long run."""

    reward: str
    kind: Literal["at", "up to", "until", "long run"]
    bound: Expr = NEVER


Property = LongRun | Until | Expectation
