"""The command `trace`."""

from typing import TYPE_CHECKING, Annotated, Any

from automaton.cli import console
from automaton.cli.declaring import Option
from automaton.cli.inputs import Input
from automaton.cli.options import PLOT_FORMATS, Csv, Plot
from automaton.formats.results import write_csv
from automaton.model.units import parse_number

if TYPE_CHECKING:
    from automaton.studies.trace import History


def trace(
    given: Input,
    until: Annotated[str | None, Option(metavar="TIME", help="When the history ends.")] = None,
    to_failure: Annotated[
        bool, Option("--to-failure", help="Show a typical way to the first failure, however rare.")
    ] = False,
    seed: Annotated[int, Option(metavar="N", help="Each gives another history.")] = 0,
    limit: Annotated[int, Option(metavar="N", help="The most events to show.")] = 1000,
    plot: Plot = None,
    csv: Csv = None,
) -> None:
    """Simulate one history, and print it event by event."""
    from automaton.studies.trace import frame_of, history

    given.output(plot, PLOT_FORMATS)
    given.output(csv)
    model = given.load()
    end = None if until is None else parse_number(until, model.time_unit, "--until", time=True)
    found = history(model, None, end, to_failure, seed, limit)
    if csv:
        rows = [[found.begin, "start", found.start_cause or "", *found.start]]
        rows += [[x.time, x.rule.name, x.cause or "", *x.state] for x in found.events]
        write_csv(csv, ["time", "event", "failed", *(v.name for v in found.model.state)], rows)
    if plot:
        from automaton.views import canvas
        from automaton.views.trace import lanes_of, plot_trace

        frame = frame_of(found)
        ax = canvas.panels(height=1.5 + 0.4 * max(3, len(lanes_of(frame))))[0]
        canvas.save(plot_trace(frame, ax=ax), plot)
    if given.json:
        console.show_json(_document(found))
    elif not csv:
        _show(found)
    given.wrote(csv, plot)


def _document(found: "History") -> dict[str, Any]:
    names = [v.name for v in found.model.state]
    events = [
        {
            "time": x.time,
            "rule": x.rule.name,
            "changes": {n: new for n, (_, new) in own.items()},
            "failed": x.cause,
        }
        for x, own in zip(found.events, found.changes(), strict=True)
    ]
    return {
        "model": found.model.name,
        "time_unit": found.model.time_unit,
        "begin": found.begin,
        "start": dict(zip(names, found.start, strict=True)),
        "events": events,
        "end": found.end,
        "notes": found.notes,
    }


def _show(found: "History") -> None:
    from automaton.errors import brief
    from automaton.statespace.diagnosis import describe_state

    def verdict(cause: str | None, before: str | None) -> str:
        if cause and not before:
            return "FAILED" + f": {cause}" * (len(found.model.causes) > 1)
        return "works again" if before and not cause else ""

    rows, before = [[found.begin, "start", "", verdict(found.start_cause, None)]], found.start_cause
    console.show(f"{found.model.name}, from {describe_state(found.model, found.start)}\n")
    for event, own in zip(found.events, found.changes(), strict=True):
        changes = brief((f"{name}: {old} -> {new}" for name, (old, new) in own.items()), 6)
        rows.append(
            [event.time, event.rule.name, changes or "no change", verdict(event.cause, before)]
        )
        before = event.cause
    console.show_table(rows, [f"t ({found.model.time_unit})", "event", "changes", ""], digits=8)
    for note in found.notes:
        console.show(note)
