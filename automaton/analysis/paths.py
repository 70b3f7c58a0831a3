"""Answers properties about paths and rewards with the same graphs and solvers as any measure.

"A until B" is a reliability question: the model fails by the cause "reached" where B holds, and
by the cause "missed" where neither does. Both outcomes are summed directly, so neither is found
by subtracting from 1.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from automaton.analysis import quantities
from automaton.analysis.choice import Options
from automaton.analysis.dynamics import Dynamics, exact, exponential
from automaton.analysis.quantities import Quantity
from automaton.analysis.regime import Regime
from automaton.arrays import Flags, Floats
from automaton.errors import UsageError
from automaton.model.expressions import Expr, parameters_in
from automaton.model.model import Model
from automaton.model.properties import Expectation, LongRun, Property, Until
from automaton.model.values import Values
from automaton.solvers.chain import Chain, Process
from automaton.solvers.connectivity import leading_to, reached_from
from automaton.solvers.contract import Result, joined


def _added(*parts: Result) -> Result:
    value, error = np.sum([p.value for p in parts], 0), np.sum([p.error for p in parts], 0)
    return Result(
        value, error, joined(*(p.method for p in parts if p.error.any())) or parts[0].method
    )


@lru_cache(maxsize=32)  # a sweep knows a graph again by its model
def _stopped_model(model: Model, asked: Until | Expectation) -> Model:
    if isinstance(asked, Expectation):
        return model.replaced(fails_when={"reached": asked.bound})
    return model.replaced(fails_when={"reached": asked.goal, "missed": ~asked.meanwhile})


class PathQuestions:
    def __init__(
        self,
        model: Model,
        values: Values,
        options: Options,
        regime: Callable[[Model, bool], Regime],
    ) -> None:
        self._model, self._values, self._options, self._regime = model, values, options, regime

    def answer(self, asked: Property) -> Result:
        read = parameters_in(part for part in vars(asked).values() if isinstance(part, Expr))
        for parameter in (p for p in read if p.is_open and p.name not in self._values.settings):
            raise UsageError(
                f"the property needs a value for {parameter.name}\n  Give one with --set."
            )
        if isinstance(asked, Expectation):
            return self._expectation(asked)
        if isinstance(asked, LongRun):
            whole = self._regime(self._model, False)
            result = whole.dynamics.long_run(Quantity(1.0 * self._holds(asked.condition)))
        else:
            result = self._until(asked)
        return Result(np.clip(result.value, 0, 1), result.error, result.method)

    def _holds(self, condition: Expr) -> Flags:
        return self._regime(self._model, False).graph.evaluate(condition, "the property") == 1

    def _time(self, bound: Expr) -> float:
        time = self._values(bound)
        if not time >= 0:
            raise UsageError(f"a property's time must be 0 or more, but {bound} is {time:g}")
        return time

    def _stopped(self, asked: Until | Expectation) -> Regime:
        return self._regime(_stopped_model(self._model, asked), True)

    def _expectation(self, asked: Expectation) -> Result:
        if asked.kind == "until":
            regime = self._stopped(asked)
            chain = regime.graph.process.chain
            if not leading_to(chain.rates, chain.exit > 0).all():
                return exact(math.inf)  # by definition, if the goal may never be reached
            return regime.dynamics.until_exit(regime.quantity("reward", asked.reward))
        regime, time = self._regime(self._model, False), np.array([self._time(asked.bound)])
        if asked.kind == "at":
            if time[0] == math.inf:
                raise UsageError("I=t needs a finite time; for the long run, use S")
            return regime.dynamics.rate(
                Quantity(quantities.holding(regime.graph, asked.reward)), time
            )
        earnings = regime.quantity("reward", asked.reward)
        if asked.kind == "long run":
            return regime.dynamics.long_run(earnings)
        if time[0] == math.inf:
            return regime.dynamics.until_exit(earnings)
        return regime.dynamics.total(earnings, time)

    def _until(self, asked: Until) -> Result:
        earliest, latest = self._time(asked.earliest), self._time(asked.latest)
        if not earliest <= latest or earliest == math.inf:
            raise UsageError(f"the span of time from {earliest:g} to {latest:g} is empty")
        if earliest > 0:
            return self._delayed_until(asked, earliest, latest)
        regime = self._stopped(asked)
        outcome = regime.quantity("failures", "missed" if asked.complement else "reached")
        return self._outcome(
            regime.dynamics, regime.graph.process.chain, outcome, latest, asked.complement
        )

    def _outcome(
        self, dynamics: Dynamics, chain: Chain, ending: Quantity, span: float, or_undecided: bool
    ) -> Result:
        """The chance of one ending within the span; with `or_undecided`, or of none at all."""
        if span < math.inf:
            time = np.array([span])
            ended = dynamics.total(ending, time)
            return (
                _added(ended, exponential(dynamics.log_survival(ending, time)))
                if or_undecided
                else ended
            )
        hopeless = ~leading_to(chain.rates, chain.exit > 0)
        if not or_undecided or not hopeless.any():
            return dynamics.until_exit(ending)
        start = dynamics.start
        lost = (ending.state + chain.rates @ (1.0 * hopeless))[~hopeless]
        rest = Dynamics(Process(chain.within(~hopeless), start[~hopeless]), self._options)
        return rest.until_exit(Quantity(lost, start=ending.start + start[hopeless].sum()))

    def _delayed_until(self, asked: Until, earliest: float, latest: float) -> Result:
        """First survive in `meanwhile` until the span opens, then go on from that distribution."""
        process = self._regime(self._model, False).graph.process
        allowed, goal, time = (
            self._holds(asked.meanwhile),
            self._holds(asked.goal),
            np.array([earliest]),
        )
        chain = process.chain.within(allowed)
        waiting = Dynamics(Process(chain, process.start[allowed]), self._options)
        straying = Quantity(chain.exit, start=float(process.start[~allowed].sum()))
        strayed = [waiting.total(straying, time)] if asked.complement else []
        if latest == earliest:
            return _added(
                waiting.rate(Quantity(1.0 * (goal != asked.complement)[allowed]), time), *strayed
            )

        then = waiting.distribution(straying, time)
        start: Floats = np.zeros(len(allowed))
        start[allowed] = then.value[0]
        undecided = allowed & ~goal
        undecided[undecided] = reached_from(
            process.chain.within(undecided).rates, start[undecided] > 0
        )
        target = ~allowed & ~goal if asked.complement else goal
        ending = Quantity(
            (process.chain.rates @ (1.0 * target))[undecided], start=start[target].sum()
        )
        chain = process.chain.within(undecided)
        dynamics = Dynamics(Process(chain, start[undecided]), self._options)
        rest = self._outcome(dynamics, chain, ending, latest - earliest, asked.complement)
        error = rest.error + rest.value * then.relative_error()
        return _added(Result(rest.value, error, joined(then.method, rest.method)), *strayed)
