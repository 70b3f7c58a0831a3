"""Numbers as people type them, with units of time and rate."""

import math
import re
from fractions import Fraction

from automaton.errors import UsageError, suggest

YEAR = 8760 * 3600  # seconds
_SECONDS = {
    "ns": Fraction(1, 10**9), "us": Fraction(1, 10**6), "µs": Fraction(1, 10**6),
    "μs": Fraction(1, 10**6), "ms": Fraction(1, 1000), "s": Fraction(1), "min": Fraction(60),
    "h": Fraction(3600), "d": Fraction(86400), "y": Fraction(YEAR),
}  # fmt: skip
_LONG_NAMES = {
    "sec": "s", "second": "s", "minute": "min", "hr": "h", "hour": "h",
    "day": "d", "yr": "y", "year": "y",
}  # fmt: skip
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?)\s*(/?)\s*([^\W\d_]*)")


def seconds_in(unit: str) -> Fraction | None:
    return _SECONDS.get(_LONG_NAMES.get(unit.lower().removesuffix("s"), unit))


def kind_of_unit(text: str) -> str | None:
    """Whether a number's unit makes it a "rate" or a "time"."""
    match = _NUMBER.fullmatch(text.strip())
    if match is None or not match[3]:
        return None
    return "rate" if match[2] or match[3].lower() == "fit" else "time"


def has_unit(value: object) -> bool:
    """Whether it is text with a unit of time or rate, or in per cent."""
    return isinstance(value, str) and (kind_of_unit(value) is not None or "%" in value)


def parse_number(text: str, time_unit: str, what: str, *, time: bool = False) -> float | int:
    """Read `5`, `1e-3`, `10ms`, `2/y`, `50fit` or `99%` in terms of `time_unit`."""
    typed = text.strip().replace("\N{MINUS SIGN}", "-")
    if typed.lower().lstrip("+") in ("inf", "infinity"):
        return math.inf
    if not time and re.fullmatch(r"[-+]?(\d{1,99}\.?|\d{0,99}\.\d{1,99})\s*%", typed):
        return float(Fraction(typed[:-1].strip()) / 100)
    match = _NUMBER.fullmatch(typed)
    if match is None or (match[2] and not match[3]):
        advice = "Write a number such as 0.95 or 1e-6, a time such as 8h, or a rate such as 2/y."
        if re.match(r"[-+]?\d*,\d", typed):
            advice = f"Use a decimal point and no thousands separator: {typed.replace(',', '.')}."
        raise UsageError(f'{what}: "{text}" is not a number\n  {advice}')
    digits, per, unit = match.groups()
    if not math.isfinite(float(digits)) or (float(digits) == 0) != (Fraction(digits) == 0):
        raise UsageError(f'{what}: "{text}" is outside the range of floating-point numbers')
    if not unit:
        return int(digits) if digits.lstrip("+-").isdigit() else float(digits)
    value = Fraction(digits)
    if unit.lower() == "fit" and not per:
        value, per, unit = value / 10**9, "/", "h"
    given, own = seconds_in(unit), seconds_in(time_unit)
    if given is None:
        raise UsageError(f'{what}: "{unit}" is not a unit. {suggest(unit, [*_SECONDS, "fit"])}')
    if per and time:
        raise UsageError(f'{what}: "{text}" is a rate, but a time is needed')
    if own is None:
        raise UsageError(
            f'{what}: cannot convert "{text}", since the model counts time in "{time_unit}"\n'
            "  Give a plain number."
        )
    return float(value * own / given if per else value * given / own)


def parse_setting(text: str, time_unit: str, what: str) -> float | int | bool:
    """Read a number, or true or false."""
    truth = {"true": True, "false": False}.get(text.strip().lower())
    return parse_number(text, time_unit, what) if truth is None else truth
