"""A part of a fault tree as rules: one for each event, with all that its failure does to the gates.

Dependents fail by instant rules, in the order written. Where they set nothing off in turn and
nothing can hold them back, they are worked into their trigger's own rule. That leaves no instant
states, and no order to hide a symmetry.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from automaton.model.expressions import Constant, Expr, Variable, where
from automaton.model.location import reading
from automaton.model.rules import Branch, Rule
from automaton.structures.blocks import Block
from automaton.structures.dynamic.forgetting import Forgetting
from automaton.structures.dynamic.logic import NO, YES
from automaton.structures.dynamic.races import may_start_failed
from automaton.structures.dynamic.spares import SpareModules
from automaton.structures.dynamic.steps import Moment, Steps, phases
from automaton.structures.dynamic.wiring import Wiring, as_written
from automaton.structures.element_rules import hazard_of, life_of
from automaton.structures.elements import Element

_MOST_TO_FORGET = 300  # events; the rules grow as their square
_UNTOSSED, _ARMED = 2, 1


class _Forcing(NamedTuple):
    """A dependency or, with no trigger, an event's chance of having failed at the start."""

    source: Block
    trigger: Block | None
    dependents: Sequence[Element]
    chances: tuple[Expr, Expr] | None  # that it acts, and that it does not
    coin: Variable | None = None


class PartRules:
    """`written` has the events in the order in which they were declared."""

    def __init__(
        self, wiring: Wiring, modules: SpareModules, part: Collection[Block],
        written: Sequence[Element], fresh: Callable[[str], str],
    ) -> None:  # fmt: skip
        steps = self._steps = Steps(wiring, modules, part, fresh)
        self._logic, self._now = steps.logic, steps.now
        self._restrictions = [x for x in wiring.restrictions if x in part]
        self._forcings = [self._with_coin(x) for x in _forcings(wiring, part, written)]
        self._forgetting = None
        if len(steps.events) <= _MOST_TO_FORGET:
            triggerings = [(x.trigger, x.dependents, x.coin) for x in self._forcings]
            self._forgetting = Forgetting(steps, triggerings, self._restrictions)
        self._restricted = wiring.under(self._restrictions)
        sensed = wiring.under(x.trigger for x in self._forcings if x.trigger is not None)
        self._is_folded = all(
            x.trigger is not None
            and x.coin is None
            and not wiring.under(x.dependents) & (sensed | self._restricted)
            for x in self._forcings
        )
        self._goes_on = self._logic.no(self._now.failed.get(wiring.top, NO))
        self.state = list(self._now.value)
        self.works = {x: ~self._now.failed[x] for x in part if x in self._now.failed}

    def _with_coin(self, forcing: _Forcing) -> _Forcing:
        if forcing.chances is None:
            return forcing
        name = f"coin of {forcing.source!r}"
        coin = self._steps.new_variable(forcing.source, name, _UNTOSSED, _UNTOSSED, False)
        return forcing._replace(coin=coin)

    def _changes(self, after: Moment) -> dict[Variable, Expr]:
        is_over = after.failed.get(self._steps.wiring.top) is YES
        values = after.value if is_over or not self._forgetting else self._forgetting.tidied(after)
        return {v: value for v, value in values.items() if value is not self._now.value[v]}

    def _failure(self, event: Element) -> tuple[Expr, dict[Variable, Expr]]:
        """Whether the restrictions allow it, and what it changes."""
        steps, logic = self._steps, self._logic
        after, broken = steps.after(self._now, event), []
        for restriction in self._restrictions:
            if steps.wiring.support[restriction] & steps.wiring.bit[event]:
                inputs = steps.inputs(restriction, after.failed)
                if restriction.kind == "mutex":
                    broken.append(logic.at_least(logic.number(2), inputs))
                else:
                    broken += (logic.all(b, logic.no(a)) for a, b in pairwise(inputs))
        for forcing in self._forcings if self._is_folded else ():
            assert forcing.trigger is not None
            if (fires := after.failed[forcing.trigger]) is not self._now.failed[forcing.trigger]:
                for dependent in forcing.dependents:
                    after = steps.after(after, dependent, fires)
        return logic.no(logic.any(*broken)), self._changes(after)

    def rules(self) -> list[Rule]:
        events, rules = self._steps.events, list[Rule]()
        failures = {event: self._failure(event) for event in events}
        for forcing in () if self._is_folded else self._forcings:
            with reading(vars(forcing.source)["location"]):
                rules += self._forced(forcing, failures)
        # TIME and clocks do not mix, so lives count from time 0 only if all of them can.
        lives = [event for event in events if event.law is not None and phases(event) is None]
        is_ageing = all(
            hazard_of(event) is not None
            and event not in self._steps.modules.of
            and failures[event][0] is YES
            for event in lives
        )
        for event in as_written(events):  # which is how fixed lives that end together take turns
            with reading(vars(event)["location"]):
                rules += self._timed(event, *failures[event], is_ageing)
        return rules

    def _forced(
        self, forcing: _Forcing, failures: dict[Element, tuple[Expr, dict[Variable, Expr]]]
    ) -> Iterator[Rule]:
        logic, now, (source, trigger, dependents, chances, coin) = self._logic, self._now, forcing
        is_due = logic.all(self._goes_on, YES if trigger is None else now.failed[trigger])
        if coin is not None and chances is not None:
            outcomes = [now.copy(), now.copy()]
            outcomes[0].value[coin], outcomes[1].value[coin] = map(logic.number, (_ARMED, 0))
            yield Rule(
                f"{source!r} {'at the start' if trigger is None else 'is set off'}",
                when=is_due & (coin == _UNTOSSED),
                mean_time=0,
                then=map(Branch, chances, map(self._changes, outcomes)),
            )
            is_due = logic.all(self._goes_on, logic.compare("eq", coin, _ARMED))
        for event in dependents:
            is_allowed, changes = failures[event]
            name = "has failed at the start" if trigger is None else f"fails with {trigger!r}"
            when = logic.all(is_due, logic.no(now.failed[event]), is_allowed)
            yield Rule(f"{event.name} {name}", when=when, mean_time=0, then=changes)

    def _timed(
        self, event: Element, is_allowed: Expr, changes: dict[Variable, Expr], is_ageing: bool
    ) -> Iterator[Rule]:
        steps, logic, own = self._steps, self._logic, self._steps.variable[event]
        is_active, dormancy = steps.is_active(event, self._now), steps.modules.dormancy.get(event)
        runs, load = self._goes_on, None
        if isinstance(dormancy, Constant) and dormancy.value in (0, 1):
            runs = logic.all(runs, YES if dormancy.value else is_active)
        elif dormancy is not None:
            load = where(is_active, 1, dormancy)
        name, count, rate = f"{event.name} fails", phases(event), event.rate
        when = logic.all(runs, logic.compare("eq", own, 1), is_allowed)
        if count is not None:
            rate = count / event.law.mean
        elif event.law is not None and is_ageing:
            rate = hazard_of(event)
        elif (
            event.law is not None
        ):  # it ages as fast as it is loaded, and not while it is held back
            pauses = is_allowed is not YES
            clock = Rule(name, when=when, after=life_of(event), resumes=pauses, then=changes)
            yield clock.replaced(speed=load)
        if rate is None or (isinstance(rate, Constant) and rate.value == 0):
            return
        rate = rate if load is None else load * rate
        if count is not None and not (isinstance(count, Constant) and count.value == 1):
            yield Rule(f"{event.name} wears", when=runs & (own > 1), rate=rate, then={own: own - 1})
        yield Rule(name, when=when, rate=rate, then=changes)


def _forcings(
    wiring: Wiring, part: Collection[Block], written: Sequence[Element]
) -> Iterator[_Forcing]:
    for event in (x for x in written if x in part and may_start_failed(x)):
        assert event.initially is not None
        chance = event.initially[1]
        is_certain = isinstance(chance, Constant) and chance.value == 1
        yield _Forcing(event, None, [event], None if is_certain else event.initially[::-1])
    for dependency in (x for x in wiring.dependencies if x in part):
        chance = dependency.probability
        chances = None if dependency.is_certain else (chance, 1 - chance)
        yield _Forcing(dependency, dependency.parts[0], dependency.dependents, chances)
