"""Every error and warning that a user can cause."""

import difflib
import warnings
from collections.abc import Iterable


class AutomatonError(Exception):
    """Root of all errors that a user can cause."""


class ModelError(AutomatonError):
    """The model, or the file that holds it, is wrong."""


class UsageError(AutomatonError):
    """The model may be sound, but the call is not."""


class LimitError(AutomatonError):
    """The input is past a stated limit."""


class TooManyStates(LimitError):
    """The state space is finite, as far as can be told, but too large to list."""


class SolverError(AutomatonError):
    """A computation could not deliver its result to the accuracy asked."""


class AutomatonWarning(UserWarning):
    """Something to know about a result that is still right."""


def notify(message: str) -> None:
    warnings.warn(message, AutomatonWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if near:
        return f'Did you mean "{folded[near[0]]}"?'
    if not names:
        return "There are none."
    return f"Choose from: {brief(names)}."


def brief(items: Iterable[str], most: int = 12) -> str:
    """A comma-separated list that stays short."""
    listed = list(items)
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


class NoLongRun(UsageError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "this model has no long run, since a rate keeps changing with TIME\n"
            "  Ask for the measure at a time, as in unavailability@8760."
        )
