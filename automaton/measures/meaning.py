"""Which measures make sense for a system. Nothing is computed here."""

import numpy as np
from numpy.typing import ArrayLike

from automaton.arrays import Floats
from automaton.errors import UsageError
from automaton.measures.spelling import ALIASES, KINDS, Measure, is_property, parse_measure
from automaton.model.properties import Property
from automaton.model.system import System
from automaton.model.units import parse_number

OF_A_MISSION = ("reliability", "unreliability", "cause")  # which refer to its end, with no @T
_NAMES = {"cause": "cause", "probability": "condition"}  # any other name is that of a reward


def read(system: System, text: str) -> Measure | Property:
    origin = system.origin
    if isinstance(text, str) and (
        text in origin.named_measures or is_property(text, origin.read_property is not None)
    ):
        if origin.read_property is None:
            raise UsageError(f'"{text}" is a PRISM property, which needs a PRISM model')
        return origin.read_property(text)
    return parse_measure(
        text, system.time_unit, {*system.names("condition"), *system.names("reward")}
    )


def validate(system: System, text: str) -> None:
    """Raise if the measure is misspelt, or makes no sense for this system."""
    if isinstance(asked := read(system, text), Measure):
        check(system, asked, asked.times)


def after_the_end(mission_time: float) -> float:
    """All has stopped by then, and no last phase is lost in the rounding of the sum."""
    return mission_time * (1 + 2**-44)


def check(system: System, measure: Measure, at: Floats | None) -> None:
    kind, is_chance = measure.kind, KINDS[measure.kind].unit == "probability"
    if at is not None:
        checked_times(at, system.time_unit, kind)
    elif system.mission_time is not None and kind in OF_A_MISSION:
        pass
    elif KINDS[kind].argument == "needed" and not (
        system.is_timeless and is_chance and not kind.startswith("mean_")
    ):
        example = "@0.9" if kind == "life" else "@8760"
        named = f":{measure.name}" if measure.name else ""
        alias = next((f" ({a})" for a in ALIASES if ALIASES[a] == kind), "")
        raise UsageError(f'"{kind}"{alias} needs an argument, as in {kind}{named}{example}')
    needs_failure = (
        not KINDS[kind].named or kind == "cause" or (kind, at is None) == ("total_reward", True)
    )
    if needs_failure and not system.names("cause"):
        raise UsageError(
            f'"{kind}" needs to know what failure is, but the model does not say\n'
            "  Give it fails_when= (for a PRISM file, --fails-when)."
        )
    what = _NAMES.get(kind, "reward")
    if measure.name is not None and measure.name not in system.names(what):
        raise system.unknown_name(what, measure.name)
    if system.is_timeless and not is_chance and not system.has_lives:
        raise UsageError(
            f'"{kind}" needs time, but every element here has a fixed probability\n'
            "  Ask for reliability or unreliability, or give the elements rates."
        )


def default_measure(system: System) -> str:
    """The one to study if none is named."""
    if system.mission_time is not None:
        return "unreliability"
    if system.is_fault_tree and not system.has_lives:
        return "unavailability" if system.is_timeless else "unavailability@8760"
    return (
        "unreliability" if system.is_timeless else next(iter(system.origin.named_measures), "mttf")
    )


def heading(system: System, text: str) -> str:
    """A measure's title with its unit, for a column or an axis."""
    asked = read(system, text)
    if not isinstance(asked, Measure):
        return text
    unit = asked.unit(system.time_unit)
    title = asked.title if asked.argument is None else text
    return f"{title} ({unit})" if unit else title


def has_curve(system: System, text: str) -> bool:
    """Whether it could take a time, and has none yet."""
    return isinstance(asked := read(system, text), Measure) and asked.has_curve


def checked_times(times: ArrayLike, time_unit: str, kind: str = "") -> Floats:
    """Any of them may be text with a unit."""

    def number(time: object) -> object:
        if isinstance(time, str):
            return parse_number(time, time_unit, kind or "a time", time=kind != "life")
        return time

    try:
        if np.asarray(times).dtype.kind in "UO":
            times = np.frompyfunc(number, 1, 1)(np.array(times, dtype=object))
        given = np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise UsageError(f"times must be numbers, not {times!r:.60}") from None
    sound = (given > 0) & (given <= 1) if kind == "life" else (given >= 0) & (given < np.inf)
    if not sound.all():
        need = "a level of reliability in (0, 1]" if kind == "life" else "a finite time, 0 or later"
        raise UsageError(f"{kind or 'this'} needs {need}, not {given[~sound].flat[0]:g}")
    return given + 0.0
