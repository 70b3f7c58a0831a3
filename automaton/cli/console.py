"""Results go to standard output; progress and warnings go to standard error."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from automaton import progress

_QUIET_SECONDS = 0.7  # a bar for shorter work would only flicker


def harmless(text: str) -> str:
    """Control characters in a user's names must not drive the terminal."""
    return "".join(
        c if (c >= " " and not "\x7f" <= c <= "\x9f") or c in "\n\t" else repr(c)[1:-1]
        for c in text
    )


def show(text: str = "") -> None:
    _bar.hide()
    print(harmless(text), flush=True)


def remark(text: str) -> None:
    _bar.hide()
    print(harmless(text), file=sys.stderr)


def show_json(document: Any) -> None:
    from automaton.formats.results import to_json

    _bar.hide()
    print(to_json(document))


def show_table(rows: Iterable[Sequence[Any]], header: Sequence[str] = (), digits: int = 10) -> None:
    from automaton.summaries.figures import aligned

    cells = [
        [_cell(value, digits) for value in row] for row in [*([header] if header else []), *rows]
    ]
    show(aligned(cells))


def _cell(value: Any, digits: int) -> str:
    if value is None or value != value:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(str(value).split("\n"))


class _Bar:
    def __init__(self) -> None:
        self._display: Any = None
        self._task: tuple[str, Any] = ("", None)
        self.began = 0.0

    def update(self, task: str, done: float, total: float | None) -> None:
        if time.monotonic() - self.began < _QUIET_SECONDS:
            return
        if self._display is None:
            from rich import console
            from rich import progress as bars

            self._display = bars.Progress(
                "{task.description}",
                bars.BarColumn(),
                "{task.completed:,.0f}",
                bars.TimeElapsedColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._display.start()
            self._task = "", None
        if self._task[0] != task:
            if self._task[1] is not None:
                self._display.remove_task(self._task[1])
            self._task = task, self._display.add_task(task, total=total)
        self._display.update(self._task[1], completed=done, total=total)

    def hide(self) -> None:
        if self._display is not None:
            self._display.stop()
            self._display = None


_bar = _Bar()


@contextmanager
def progress_bar() -> Iterator[None]:
    _bar.began = time.monotonic()
    try:
        with progress.listening(_bar.update if sys.stderr.isatty() else None):
            yield
    finally:
        _bar.hide()
