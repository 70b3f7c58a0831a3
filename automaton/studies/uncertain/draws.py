"""The uncertain data of a system, and their values at points of the unit cube."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from automaton.arrays import Floats
from automaton.errors import ModelError, UsageError, brief, notify, suggest
from automaton.model import laws
from automaton.model.drawn import law_of_datum
from automaton.model.expressions import Expr, Measured, walk
from automaton.model.laws import Histogram, Law
from automaton.model.location import Location, reading
from automaton.model.system import System
from automaton.model.traversal import post_order
from automaton.model.units import kind_of_unit, parse_number
from automaton.model.values import Values
from automaton.solvers.renewal.distributions import as_scipy, median_and_sigma
from automaton.statespace.many_values import ManyValues

_NAMES = ("Lognormal", "Normal", "Uniform", "Beta", "Gamma", "Weibull", "Erlang", "observed")
_TYPED = {name.lower(): getattr(laws, name) for name in _NAMES}
_ALIKE = ("median", "mean", "sd", "low", "high", "scale")  # in their unit, to the datum
_EXAMPLE = "Lognormal(median=1e-4, error_factor=3)"


class _Datum(NamedTuple):
    title: str
    law: Law
    place: Location


def read_law(text: str, name: str, system: System) -> Law:
    """Such as "Beta(198, 2)". An argument is a number, with any unit, or a parameter's name."""
    parts = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.S)
    if parts is None:
        raise UsageError(f'{name}: "{text}" is not a law\n  Write one like {_EXAMPLE}.')
    if (make := _TYPED.get(parts[1].lower())) is None:
        raise UsageError(f'{name}: there is no law "{parts[1]}". {suggest(parts[1], _NAMES)}')
    known_names, positional, named = system.settable(), list[Any](), dict[str, Any]()
    for item in filter(str.strip, parts[2].split(",")):
        key, _, typed = (x.strip().strip("\"'") for x in item.rpartition("="))
        value: Any = known_names.get(typed)
        if value is None:
            value = parse_number(typed, system.time_unit, name)
            value = typed if kind_of_unit(typed) else value
        if key in named:
            raise UsageError(f"{name}: {key}= is given twice")
        if key:
            named[key] = value
        else:
            positional.append(value)
    try:
        return make(*positional, **named)
    except TypeError as error:
        raise UsageError(f"{name}: {str(error).replace('.__init__', '')}") from None


class Draws:
    """`given` laws come first. Else a parameter that has been set, or is `fixed`, is certain."""

    def __init__(
        self, system: System, values: Values, given: Mapping[str, Any], fixed: set[str]
    ) -> None:
        self._values, known, data = values, system.settable(), dict[str, _Datum]()
        for name, law in given.items():
            if name not in known:
                is_argument = name in system.origin.arguments
                advice = "Make it a Parameter." if is_argument else suggest(name, known)
                raise UsageError(f'there is no parameter "{name}" to be uncertain. {advice}')
            with reading(place := Location("--uncertain", 0)):
                typed = read_law(law, name, system) if isinstance(law, str) else law
                data[name] = _Datum(name, law_of_datum(typed, name, place), place)
        declared = [p for p in known.values() if p.uncertainty is not None and p.name not in data]
        declared = [p for p in declared if p.name not in fixed]
        if pinned := [p.name for p in declared if p.name in values.settings]:
            notify(f"a parameter that is set is not sampled: {brief(pinned)}")
        for p in (p for p in declared if p.name not in pinned):
            data[p.name] = _Datum(
                p.name, law_of_datum(p.uncertainty, p.name, p.location), p.location
            )
        hidden = {*data, *values.settings, *fixed}
        roots = [x for own in (system, *system.models) for x in own.expressions()]
        used = {node.setting for node in walk(roots, lambda node: node.setting in hidden)}
        deviates = [own for own in system.deviates.values() if own.name in used]
        owners = Counter(own.owner for own in deviates)
        for own in deviates:
            title = own.owner if owners[own.owner] == 1 else own.name
            data[own.name] = _Datum(title, own.uncertainty, own.location)
        if not data:
            raise UsageError(
                "nothing here is uncertain\n  Give a Parameter uncertainty=, or add "
                f'--uncertain "NAME={_EXAMPLE}".'
            )
        self._data = {name: data[name] for name in [*known, *system.deviates] if name in data}
        self.names, self.titles = list(self._data), [own.title for own in self._data.values()]
        self.dependents = [
            self._data[name].title for name in self.names if set(self._read_by(name)) - {name}
        ]
        for name in self.names:
            _check_units(system, name, self._data[name].law)
        self._order = post_order(self.names, self._read_by, None)
        self.columns(np.full((1, len(data)), 0.5), is_strict=True)

    def _read_by(self, name: str) -> list[str]:
        roots: list[Expr] = list(self._data[name].law.arguments.values())
        read = walk(roots, lambda node: node.setting in self._data)
        return [node.setting for node in read if node.setting in self._data]

    def columns(self, cube: Floats, is_strict: bool = False) -> dict[str, Floats]:
        """`cube` has a column for each datum. A law may read others, or its own nominal value."""
        found, place = {" ": cube[:, 0]}, {name: k for k, name in enumerate(self.names)}
        many = ManyValues(self._values, found)  # the column with no name gives the count
        for name in self._order:
            title, law, where = self._data[name]
            if self._read_by(name):  # what it has learned of who reads which column is out of date
                many = ManyValues(self._values, dict(found))
            numbers = {key: many(argument) for key, argument in law.arguments.items()}
            with np.errstate(all="ignore"):
                found[name] = _quantiles(law, numbers, cube[:, place[name]])
            if is_strict and not np.isfinite(found[name]).all():
                raise ModelError(
                    f'{where}: "{title}" has the law {law}, whose arguments are not valid'
                )
        return {name: found[name] for name in self.names}


def _check_units(system: System, name: str, law: Law) -> None:
    """Refuses a time for a rate, and the reverse."""
    for key, given in law.arguments.items():
        if key in _ALIKE and isinstance(given, Measured) and name not in system.deviates:
            system.number_for(name, given.label)


def _quantiles(law: Law, numbers: dict[str, Any], shares: Floats) -> Floats:
    from scipy import special

    if isinstance(law, Histogram):
        table = np.array([np.broadcast_to(x, len(shares)) for x in numbers.values()])
        low, high, weight = table[0::3], table[1::3], table[2::3]
        ends = np.cumsum(weight, axis=0) / weight.sum(axis=0)
        at = np.minimum((ends < shares).sum(axis=0), len(ends) - 1), np.arange(len(shares))
        return high[at] - (high - low)[at] * (ends[at] - shares) / weight[at] * weight.sum(axis=0)
    # These two are quicker so, and may have no spread at all.
    if law.family == "Normal":
        sd = np.where(numbers["sd"] >= 0, numbers["sd"], np.nan)
        return numbers["mean"] + sd * special.ndtri(shares)
    if law.family == "Lognormal":
        median, sigma = median_and_sigma(numbers)
        is_sound = (sigma >= 0) & (median >= 0) & (numbers.get("sd", 0) >= 0)
        return np.where(is_sound, median, np.nan) * np.exp(sigma * special.ndtri(shares))
    return np.asarray(as_scipy(law.family, numbers).ppf(shares), dtype=float)
