"""What may be varied: whole numbers, lists of choices, and continuous ranges."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from automaton.errors import LimitError, UsageError
from automaton.studies.probe import Probe

Design = tuple[Any, ...]
"""A place on each axis: the number of a choice, or a share of a continuous range."""

_MOST_CHOICES = 10**9
_SHORT = 100  # steps; a longer range between whole ends is continuous, unless it counts something
_WIDE = 20  # the ratio of a range's ends, from which it is searched by ratios


@dataclass(frozen=True)
class Axis:
    """It has `choices`, or else runs from `low` to `high`."""

    name: str
    choices: Sequence[Any] | None = None
    low: float = 0.0
    high: float = 1.0

    @property
    def is_continuous(self) -> bool:
        return self.choices is None

    @property
    def last(self) -> int:
        return 1 if self.choices is None else len(self.choices) - 1

    @property
    def is_ordered(self) -> bool:
        """Texts are not: which is better may hang on all else."""
        return not isinstance(self.choices, list) or all(isinstance(x, Real) for x in self.choices)

    def value(self, place: Any) -> Any:
        if self.choices is not None:
            return self.choices[place]
        low, high = self.low, self.high
        if not 0 < place < 1:
            return high if place >= 1 else low
        by_ratios = high > _WIDE * low > 0
        inner = low * (high / low) ** place if by_ratios else low + (high - low) * place
        return float(f"{inner:.14g}")


def axis_of(name: str, given: Any, probe: Probe) -> Axis:
    """A pair is a range. Any other collection lists the choices."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise UsageError(
            f"vary= needs (low, high) or a list of choices for {name}, not {given!r:.40}"
        )
    if isinstance(given, range):
        choices: Sequence[Any] = given if given.step > 0 else given[::-1]
    else:
        items = [x.item() if hasattr(x, "item") else x for x in given]
        items = [probe.in_numbers({name: x}, [name])[name] for x in items]
        if (
            isinstance(given, tuple)
            and len(items) == 2
            and not any(isinstance(x, str | bool) for x in items)
        ):
            return _range(
                name, *items, probe=probe, is_plain=all(isinstance(x, Integral) for x in given)
            )
        choices = sorted(set(items)) if all(isinstance(x, Real) for x in items) else items
    if not choices:
        raise UsageError(f"there is no choice for {name}")
    return Axis(name, choices)


def _range(name: str, low: float, high: float, *, probe: Probe, is_plain: bool) -> Axis:
    if not (
        isinstance(low, Real) and isinstance(high, Real) and -math.inf < low <= high < math.inf
    ):
        raise UsageError(f"the range for {name} must be finite and go upward, not {low} to {high}")
    declared = probe.model.settable().get(name)
    is_int = declared is not None and (isinstance(declared.value, int) or declared.kind is int)
    if probe.is_whole(name) or (is_int and is_plain and high - low <= _SHORT):
        whole = range(math.ceil(low), math.floor(high) + 1)
        if whole.stop - whole.start > _MOST_CHOICES:
            raise LimitError(f"{name} may have at most {_MOST_CHOICES:,} choices")
        if not whole:
            raise UsageError(f"{name} is a whole number, and there is none from {low} to {high}")
        return Axis(name, whole)
    return Axis(name, [low]) if low == high else Axis(name, None, float(low), float(high))
