"""Rates one small graph at many points, and makes a stack of chains of it."""

import numpy as np

from automaton.arrays import UNIT_ROUNDOFF, Flags, Floats
from automaton.attempts import Declined
from automaton.engines.contract import Problem
from automaton.engines.many.contract import Batch, are_as_at
from automaton.measures.questions import Counted, Form, Question
from automaton.model.expressions import Constant, Expr
from automaton.solvers.stacks import Stack
from automaton.statespace.explore import explore
from automaton.statespace.many_values import ManyValues

_MOST_STATES = 64  # instant ones included; past that, a point costs about as much alone
_CELLS = 400_000  # of a stack, so that it stays near the cache
_LOST = 1e-285


class SmallChain:
    """The graph under the values of `problem`."""

    def __init__(self, problem: Problem, absorbing: bool) -> None:
        rules, self._values = problem.rules, problem.values
        if problem.system.without_rate or rules.clocks or any(rule.ages for rule in rules.rules):
            raise Declined("its rates are not constant")
        limit = min(_MOST_STATES, problem.options.max_states or _MOST_STATES)
        graph = self._graph = explore(
            rules, self._values, absorbing=absorbing, labelled=True, max_states=limit
        )
        assert graph.search is not None and graph.search.via is not None
        assert graph.search.instant is not None
        if not graph.size:
            raise Declined("it has failed at the start")
        self._search, self._via = graph.search, graph.search.via
        self._instant = graph.search.instant
        self._source, self._meaning = graph.search.source(), graph.program.semantics
        self._shaping = [*rules.shaping_expressions(), self._meaning.instant]
        laws = (rule.law for rule in problem.written.clocks if rule.law is not None)
        self._shaping += [
            x for law in laws for n, x in law.arguments.items() if n in ("shape", "stages")
        ]
        layers = {scheduled.rule: k for k, scheduled in enumerate(graph.scheduled, 1)}
        rule_of = [self._meaning.outcomes[via].rule for via in self._via.tolist()]
        # A scheduled rule that never comes due has arcs, but no jump.
        self._layer = np.array([layers.get(x, -(x.timing == "every")) for x in rule_of], dtype=int)
        self._shaping += [
            x
            for r in rules.rules
            if r.timing == "every" and r not in layers
            for x in (r.pace, r.first)
            if x is not None
        ]

    def answer(self, many: ManyValues, question: Question) -> Batch:
        found, count = Batch.empty(many.count), len(self._instant)
        each = count * (count * (1 + len(self._graph.scheduled)) + len(self._meaning.weights))
        for first in range(0, many.count, width := max(16, _CELLS // each)):
            with np.errstate(all="ignore"):
                some = slice(first, first + width)
                found.put(some, self._answer(many.part(some), question))
        return found

    def _answer(self, many: ManyValues, question: Question) -> Batch:
        found, state = Batch.empty(many.count), self._graph.model.state
        fits, (scale, is_in_step) = are_as_at(self._values, many, self._shaping), self._pace(many)
        table = np.array(many.on_states(self._meaning.weights, state, self._search.states))
        weights = table[self._via, self._source]
        fits &= (weights != 0).all(axis=0) & is_in_step
        found.is_faulty[:] = fits & ~((table >= 0) & (table < np.inf)).all(axis=(0, 1))
        found.fits[:] = found.is_faulty | (fits & ((table != 0).sum(axis=(0, 1)) == len(weights)))
        stack = self._stack(many, question, weights, scale)
        parts = stack.start, stack.rates, *stack.leaps
        gains = np.hstack([x[..., -1].reshape(many.count, -1) for x in parts])
        is_sound = found.fits & ~found.is_faulty & ((gains >= 0) & (gains < np.inf)).all(axis=1)
        if is_sound.any():
            value, condition, doubt = _solved(stack[is_sound], question)
            doubt = doubt + many.doubt[is_sound] * (condition + 2 * stack.size)
            found.value[is_sound] = value
            found.error[is_sound] = value * (stack.rounding(condition) + doubt) + _LOST
        return found

    def _pace(self, many: ManyValues) -> tuple[Floats, Flags]:
        """How far each point stretches the schedule, and whether it stretches all of it alike."""
        scale, is_in_step = np.ones(many.count), np.ones(many.count, dtype=bool)
        for k, (rule, jump) in enumerate((x.rule, x.jump) for x in self._graph.scheduled):
            scale = scale if k else scale * many(rule.pace) / float(jump.period)
            first = rule.pace if rule.first is None else rule.first
            for time, own in ((rule.pace, jump.period), (first, jump.first)):
                gap = np.abs(many(time) - scale * float(own))
                is_in_step &= gap <= 4 * UNIT_ROUNDOFF * scale * float(own)
        return scale, is_in_step & (scale > 0) & (scale < np.inf)

    def _earned(self, many: ManyValues, question: Question) -> Floats | float:
        """By each arc of the search."""
        search, meaning, name = self._search, self._meaning, question.name or ""
        if question.counted is Counted.FAILURES and meaning.absorbing:
            cause = search.target == -1 - meaning.causes.index(name) if name else search.target < 0
            return 1.0 * cause[:, None]
        if question.counted is not Counted.REWARD:
            return 0.0
        amounts = [rule.earns.get(name, Constant(0)) for rule, _ in meaning.outcomes]
        table = many.on_states(amounts, meaning.model.state, search.states)
        return np.array(table)[self._via, self._source]

    def _held(self, many: ManyValues, question: Question) -> Floats | float:
        """By each state, in a unit of time."""
        graph, counted, name = self._graph, question.counted, question.name or ""
        if counted in (Counted.UP, Counted.DOWN):
            return 1.0 * (graph.down == (counted is Counted.DOWN))
        if counted is Counted.FAILURES:
            return 0.0
        model = graph.model
        named = model.named_conditions if counted is Counted.CONDITION else model.rewards
        own: Expr = named.get(name, Constant(0))
        return many.on_states([own], model.state, graph.vectors)[0].T

    def _stack(self, many: ManyValues, question: Question, weights: Floats, scale: Floats) -> Stack:
        """The rows of the rates, of each jump and of the start are one array, to settle as one."""
        graph, count, layers = self._graph, len(self._instant), 1 + len(self._graph.scheduled)
        rows = np.zeros((layers * count + 1, count + 2, many.count))
        kept = self._layer >= 0
        place = (self._layer * count + self._source)[kept]
        target = np.where(self._search.target < 0, count, self._search.target)[kept]
        np.add.at(rows, (place, target), weights[kept])
        np.add.at(rows[:, -1], place, (weights * self._earned(many, question))[kept])
        idle = np.setdiff1d(np.arange(count, layers * count), place)
        rows[idle, idle % count], rows[-1, 0] = 1, 1
        for k in np.flatnonzero(self._instant):
            rows[k, k] = 0
            onward = rows[k] / rows[k, :-1].sum(axis=0)
            into = np.flatnonzero(rows[:, k].any(axis=1))
            rows[into] += rows[into, k][:, None] * onward
            rows[:, k] = 0
        lasting = np.flatnonzero(~self._instant)
        rows = np.moveaxis(rows[:, np.append(lasting, [count, count + 1])], -1, 0)
        rates, *leaps = (np.ascontiguousarray(rows[:, k * count + lasting]) for k in range(layers))
        rates[:, range(graph.size), range(graph.size)] = 0
        rates[..., -1] += self._held(many, question)
        if question.counted is Counted.FAILURES and not self._meaning.absorbing:
            for own in (rates, *leaps):
                own[..., -1] = (own[..., :-2] @ (1.0 * graph.down)) * ~graph.down
        return Stack(rows[:, -1:], rates, graph.process.jumps, leaps, scale)


def _solved(stack: Stack, question: Question) -> tuple[Floats, Floats | float, Floats | float]:
    """The values, how ill they are conditioned, and any further relative error."""
    if question.times is None:
        return stack.until_exit() if question.form is Form.TOTAL else stack.long_run(), 0.0, 0.0
    row, doubt = stack.at(float(question.times[0]))
    if question.form is Form.TOTAL:
        return row[:, -1], 0.0, 0.0
    alive, value = row[:, :-2].sum(axis=1), (row[:, :-2] * stack.rates[..., -1]).sum(axis=1)
    condition = np.abs(np.log(alive + _LOST)) + np.abs(np.log(value + _LOST))
    if question.form is Form.RATE_IF_ALIVE:
        value = np.where(alive > 1e-100, value / alive, np.nan)
    return value, condition, doubt * (stack.size + condition)
