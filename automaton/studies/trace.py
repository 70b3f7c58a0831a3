"""One history of a model, event by event."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from automaton.arrays import Floats
from automaton.engines.contract import Problem
from automaton.engines.options import Options
from automaton.engines.simulation.subjects import Subject
from automaton.errors import ModelError, SolverError, UsageError, notify
from automaton.measures.meaning import checked_times, validate
from automaton.measures.questions import Counted, Form, Question
from automaton.model.model import Model
from automaton.model.rules import Rule
from automaton.model.system import System
from automaton.planning.inquiry import Settings, configured
from automaton.simulation.loops.memory import DONE, FOUND, LOGGED
from automaton.simulation.loops.scoring import AIMS, FAILED
from automaton.simulation.simulator import Block, marks_at, stream

if TYPE_CHECKING:
    import pandas

LIMIT = 1000  # events
_FAILURES = 15  # among which the most typical is chosen
_SHORT, _LONG = 400, 2**18  # steps of a history


class Event(NamedTuple):
    """`cause` is that of the failure that the system is in once the event has settled."""

    time: float
    rule: Rule
    state: tuple[int, ...]
    cause: str | None


@dataclass(frozen=True)
class History:
    """It is shown from `begin`, in the state `start`, to `end`."""

    model: Model
    start: tuple[int, ...]
    start_cause: str | None
    events: list[Event]
    begin: float
    end: float
    notes: tuple[str, ...] = ()

    def changes(self) -> list[dict[str, tuple[int, int]]]:
        states, names = (
            [self.start, *(x.state for x in self.events)],
            [v.name for v in self.model.state],
        )
        return [
            {name: (a, b) for name, a, b in zip(names, before, after, strict=True) if a != b}
            for before, after in pairwise(states)
        ]


def _replayed(subject: Subject, firings: Floats, end: float) -> History:
    program, meaning, model = subject.program, subject.program.semantics, subject.model
    step = program.tape([*meaning.assignments, meaning.instant, meaning.cause]).python()
    first, names = np.cumsum([0, *map(len, meaning.assigned)]), [None, *model.causes]

    def cause(outputs: list[float], before: str | None) -> str | None:
        return names[int(outputs[-1])] if outputs[-2] == 0 and outputs[-1] >= 0 else before

    state, events = list(program.start), []
    outputs = step(state)
    at_start = now = cause(outputs, None)
    for time, number in firings.tolist():
        for k, v in enumerate(meaning.assigned[branch := int(number)]):
            state[v] = outputs[first[branch] + k]
        now = cause(outputs := step(state), now)
        events.append(Event(time, meaning.outcomes[branch].rule, tuple(map(int, state)), now))
    return History(model, tuple(map(int, program.start)), at_start, events, 0.0, end)


def _subject(problem: Problem, absorbs: bool) -> Subject:
    return Subject(problem, Question(Form.TOTAL, Counted.FAILURES, absorbs))


def _as_it_comes(subject: Subject, until: float, limit: int) -> History:
    for steps in ((4 * limit + 100) * 8**k for k in range(4)):  # some steps are no events
        block = Block(subject.seed, marks_at([until]), 0, 1, steps, log_rows=int(steps) + 1)
        run = subject.plain.run(block, is_brief=True)
        if run.status == DONE or run.events > limit:
            break
    history = _replayed(subject, run.record.log[: min(run.events, limit)], until)
    if run.status == DONE and run.events <= limit:
        return history
    end = history.events[-1].time if run.events > limit else run.time
    note = f"stopped after {len(history.events):,} events; --limit shows more"
    return replace(history, end=end, notes=(note,))


def _frequent_failures(subject: Subject, until: float) -> list[Floats]:
    """The firings of plain histories, if most of them fail soon."""
    found = []
    for k in range(2 * _FAILURES):
        block = Block(
            subject.seed, marks_at([until]), k, k + 1, _SHORT, log_rows=_SHORT + 1, sought=0
        )
        if (run := subject.plain.run(block, is_brief=True)).status == FOUND:
            found.append(run.firings())
        if len(found) == _FAILURES or (run.status not in (DONE, FOUND)) or k >= 2 * len(found) + 3:
            break
    return found if len(found) == _FAILURES else []


def _rare_failures(subject: Subject, until: float) -> tuple[list[Floats], bool]:
    """Drawn by weight from a run with splitting; and whether `until` had to be cut short."""
    run = subject.scout(marks_at([until]), 4, _LONG / 8)
    horizon = until if run.status == DONE else min(until, 5000 / subject.pace(run, until))
    marks, steps = marks_at([horizon]), min(run.steps / 4, 5000 if horizon < until else math.inf)
    marks[:, AIMS + FAILED] = 1
    for pilot in subject.pilots(horizon if horizon < math.inf else subject.ranges.slowest_time()):
        way = subject.steering(pilot, pilot.explore(marks, None, steps), marks, None)
        aimed = marks.copy()
        aimed[:, AIMS:] *= way.aims
        for most in (3e5, 3e6, 2e7):
            block = Block(stream(subject.seed, 1), aimed, 0, 2**40, most)
            if total := way.simulator.run(block).record.tally[0, FAILED]:
                levels = total * (np.arange(_FAILURES) + 0.5) / _FAILURES
                runs = [way.simulator.run(block._replace(log_rows=_LONG, sought=x)) for x in levels]
                if found := [x.firings() for x in runs if x.memory[LOGGED] <= _LONG]:
                    return found, horizon < until
    within = f" by {until:g} {subject.model.time_unit}" * (until < math.inf)
    raise SolverError(
        f"no way to a failure{within} was found\n  `check` says whether there is one."
    )


def _last_episode(history: History, limit: int) -> History:
    """From the last time that it was in its start state."""
    events, rest = history.events, history.events[:-1]
    first = max((k + 1 for k, x in enumerate(rest) if x.state == history.start), default=0)
    if not (first := max(first, len(events) - limit)):
        return history
    before = events[first - 1]
    back = ", after which it is back in its start state" * (before.state == history.start)
    note = f"{first:,} earlier event{'s are' if first > 1 else ' is'} left out{back}"
    return replace(
        history, start=before.state, events=events[first:], begin=before.time, notes=(note,)
    )


def _to_failure(subject: Subject, until: float, limit: int) -> History:
    failures, is_cut = _frequent_failures(subject, until), False
    if not failures:
        failures, is_cut = _rare_failures(subject, until)
    episodes = [
        _last_episode(_replayed(subject, x, x[-1, 0] if len(x) else 0.0), limit) for x in failures
    ]
    colours = subject.sorter.rule_colours
    kinds = [
        frozenset(Counter(colours[x.rule] for x in own.events if x.rule in colours).items())
        for own in episodes
    ]
    kind, count = Counter(kinds).most_common(1)[0]
    chosen = episodes[kinds.index(kind)]
    if is_cut and chosen.begin:  # the time before it is no typical one
        shift = chosen.events[0].time
        events = [x._replace(time=x.time - shift) for x in chosen.events]
        note = "failure is rare, so time counts from the beginning of the episode that leads to it"
        chosen = replace(chosen, events=events, begin=0.0, end=chosen.end - shift, notes=(note,))
    like = f"{count} of {len(episodes)} failures drawn came about by such events"
    return replace(chosen, notes=(*chosen.notes, like))


def history(
    model: System,
    parameters: Settings | None,
    until: float | str | None,
    to_failure: bool,
    seed: int,
    limit: int,
) -> History:
    if isinstance(until, str):
        until = float(checked_times(until, model.time_unit))
    if until is None and not to_failure:
        raise UsageError("a trace needs an end\n  Give --until TIME (until=), or --to-failure.")
    if until is not None and not (isinstance(until, Real) and 0 <= until < math.inf):
        raise UsageError(f"a trace needs a finite time to end at, 0 or later, not {until!r}")
    if not isinstance(limit, Integral) or not 1 <= limit <= 100_000:
        raise UsageError(f"a trace shows from 1 to 100,000 events, not {limit!r}")
    problem, end = (
        Problem.of(*configured(model, parameters), Options(seed=seed)),
        math.inf if until is None else float(until),
    )
    if reason := problem.lack_of_rules(
        Question(Form.TOTAL, Counted.FAILURES, True, measure="trace")
    ):
        raise UsageError(reason.partition("\n")[0])
    if to_failure:
        validate(problem.system, "unreliability@0")
        return _to_failure(_subject(problem, True), end, limit)
    try:
        return _as_it_comes(_subject(problem, False), end, limit)
    except ModelError as error:
        found = _as_it_comes(_subject(problem, True), end, limit)
        if not (found.events[-1].cause if found.events else found.start_cause):
            raise
        notify(f"the history ends at its first failure, since rules go on firing after it: {error}")
        return replace(found, end=found.events[-1].time if found.events else 0.0)


def trace(
    model: System,
    parameters: Settings | None = None,
    *,
    until: float | str | None = None,
    to_failure: bool = False,
    seed: int = 0,
    limit: int = LIMIT,
) -> "pandas.DataFrame":
    """One simulated history `until` a time, or a typical way `to_failure`, however rare that is.

    Its index has the time, the rule and the cause of any failure; its columns are the variables
    after each event. The first row is the start.
    """
    return frame_of(history(model, parameters, until, to_failure, seed, limit))


def frame_of(found: History) -> "pandas.DataFrame":
    import pandas

    labels: list[Any] = [(found.begin, "start", found.start_cause or "")]
    labels += [(x.time, x.rule.name, x.cause or "") for x in found.events]
    frame = pandas.DataFrame(
        [found.start, *(x.state for x in found.events)],
        pandas.MultiIndex.from_tuples(labels, names=["time", "event", "failed"]),
        [v.name for v in found.model.state],
    )
    model = found.model
    frame.attrs = {
        "model": model.name,
        "time_unit": model.time_unit,
        "end": found.end,
        "notes": found.notes,
    }
    return frame
