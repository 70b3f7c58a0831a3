"""How long a summary waits for a result that nobody has asked for by name."""

from collections.abc import Iterator
from contextlib import contextmanager

from automaton import progress
from automaton.jit import working_clock
from automaton.planning.inquiry import Inquiry

_SECONDS, _OF_THE_BUDGET = 3.0, 1 / 20
_TIMES_THE_REST = 1.5


class TooSlow(BaseException):
    """Like Ctrl-C, it passes all who would try another method."""


class Patience:
    """The first result takes what it needs. Truncation and simulation have their budget."""

    def __init__(self, inquiry: Inquiry, factor: float) -> None:
        self._inquiry, self._spent = inquiry, 0.0
        self._least = factor * max(_SECONDS, inquiry.options.budget * _OF_THE_BUDGET)

    @contextmanager
    def waiting(self) -> Iterator[None]:
        inquiry, began = self._inquiry, working_clock()
        allowed = max(self._least, _TIMES_THE_REST * self._spent)
        is_exempt = not self._spent or inquiry.options.method != "auto"

        def check() -> None:
            if working_clock() - began > allowed and not inquiry.problem.budget.uses:
                raise TooSlow

        with progress.watching(None if is_exempt else check):
            yield
        self._spent += working_clock() - began + 1e-9
