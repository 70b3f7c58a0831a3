"""The likeliest sequences of events that lead from the start straight to failure.

A sequence's chance is the product, over its steps, of that rule's share of all that can happen
there. That is exact for constant rates. A schedule, a clock or a rate with TIME counts as its mean
rate, which is enough to rank them. The search takes the likeliest beginnings first.
"""

import heapq
import math
from collections import Counter
from itertools import count
from typing import NamedTuple

from automaton.errors import LimitError
from automaton.planning.inquiry import Inquiry
from automaton.reductions.clocks import skeleton
from automaton.statespace.frontier import paces
from automaton.statespace.interpreter import Fault, Stepper
from automaton.statespace.program import Program, Semantics, State
from automaton.statespace.ranges import Ranges

_WORK = 12_000_000  # instructions, about a second
_VISITS = 3  # to a state; more would only list the same events in more orders


class Sequence(NamedTuple):
    events: tuple[str, ...]
    cause: str
    chance: float


class Sequences(NamedTuple):
    """Unless `is_complete`, the search was cut short, and a likelier one may be missing."""

    listed: list[Sequence]
    is_exact: bool
    is_complete: bool


def sequences(inquiry: Inquiry, horizon: float, most: int = 10) -> Sequences:
    model = skeleton(inquiry.problem.written, inquiry.values)
    program = Program(meaning := Semantics(model, True), inquiry.values)
    stepper, rules = Stepper(program), [outcome.rule for outcome in meaning.outcomes]
    names = [
        rule.name + f" [{branch.probability}]" * (len(rule.branches) > 1)
        for rule, branch in meaning.outcomes
    ]
    speeds, ranges = paces(program, horizon).tolist(), Ranges(model, inquiry.values)
    for via, rule in enumerate(rules):
        speeds[via] *= 1 + (rule.timing == "every")  # on average, half a period has gone by
        if rule.timing == "after":
            speeds[via] = 1 / (ranges.typical_time(rule) or horizon)
    cost = (
        len(program.step.code) + len(rules) * (30 + len(model.state) + len(program.fate.code)) // 2
    )
    found: dict[tuple[tuple[str, ...], int], float] = {}
    visits, turn, least = Counter[State](), count(), 0.0
    waiting: list[tuple[float, int, tuple[State, ...], tuple[str, ...]]] = [
        (-1.0, 0, (program.start,), ())
    ]
    try:
        while waiting and -waiting[0][0] > least and visits.total() * cost < _WORK:
            minus, _, path, events = heapq.heappop(waiting)
            if visits[path[-1]] >= _VISITS or stepper.fate(path[-1]):
                continue
            visits[path[-1]] += 1
            steps = [step for step in stepper.successors(path[-1]) if step[2] != path[-1]]
            rates = [weight * (1 if stepper.instant else speeds[via]) for via, weight, _ in steps]
            total = math.fsum(rates) or 1.0
            for (via, _, after), rate in zip(steps, rates, strict=True):
                # Rounded, so that the order of equal ones is that of the rules.
                if (chance := float(f"{-minus * rate / total:.10g}")) <= least or after in path:
                    continue
                so_far = (*events, names[via])
                if fate := stepper.fate(after):
                    found[so_far, fate] = found.get((so_far, fate), 0.0) + chance
                    least = heapq.nlargest(most, found.values())[-1] * (len(found) >= most)
                else:
                    heapq.heappush(waiting, (-chance, next(turn) + 1, (*path, after), so_far))
    except Fault:
        raise LimitError("a rule has no meaning in a state on the way") from None
    best = sorted(found.items(), key=lambda pair: -pair[1])[:most]
    return Sequences(
        [Sequence(events, meaning.causes[fate - 1], chance) for (events, fate), chance in best],
        all(rule.has_constant_rate for rule in model.rules),
        not waiting or -waiting[0][0] <= least,
    )
