"""The measures of a model of rules, from its two state graphs.

Reliability measures use the absorbing graph, which ends at the first failure. Availability and
rewards use the recovering one, where rules keep firing in failed states.
"""

import math
from collections.abc import Callable, Collection
from fractions import Fraction
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from automaton.analysis.checks import inspect, recovering_graph
from automaton.analysis.choice import Options
from automaton.analysis.dynamics import exponential
from automaton.analysis.measures import Measure
from automaton.analysis.paths import PathQuestions
from automaton.analysis.regime import Regime, named_conditions
from automaton.analysis.solution import (
    LIFE_CURVES,
    LIFE_MEASURES,
    MOST_CORNERS,
    REPAIR_MEASURES,
    Solution,
    checked_times,
)
from automaton.arrays import Floats
from automaton.errors import AutomatonError, LimitError, UsageError, notify, suggest
from automaton.model.model import Model
from automaton.model.printing import number_text
from automaton.model.properties import Property
from automaton.model.values import Values
from automaton.solvers import calendar
from automaton.solvers.connectivity import closed_classes, has_cycle
from automaton.solvers.contract import Result
from automaton.statespace.explore import explore
from automaton.statespace.graph import StateGraph

Explorer = Callable[[Model, Values, bool], StateGraph]

_UNTIL_FAILURE = {"mttf", "reliability", "unreliability", "density", "hazard", "cause"}
_OF_REWARDS = {"reward", "mean_reward", "total_reward"}


class MarkovSolution(Solution):
    model: Model

    def __init__(
        self, model: Model, values: Values, options: Options, explorer: Explorer | None = None
    ) -> None:
        super().__init__(model, values, options)
        self._explorer = explorer or self._explore
        self._regimes: dict[tuple[Model, bool], Regime] = {}

    def _explore(self, model: Model, values: Values, absorbing: bool) -> StateGraph:
        return explore(model, values, absorbing=absorbing, max_states=self._options.max_states)

    def _regime(self, model: Model, absorbing: bool) -> Regime:
        key = (model, True) if absorbing and model.causes else (self.model, False)
        if key not in self._regimes:
            self._regimes[key] = Regime(self._explorer(key[0], self._values, key[1]), self._options)
        return self._regimes[key]

    @property
    def absorbing(self) -> Regime:
        return self._regime(self.model, True)

    @property
    def recovering(self) -> Regime:
        return self._regime(self.model, False)

    def _names(self) -> Collection[str]:
        return {*named_conditions(self.model), *self.model.reward_names}

    def _check(self, measure: Measure, at: Floats | None) -> None:
        super()._check(measure, at)
        kind, model = measure.kind, self.model
        until_failure = kind == "total_reward" and at is None
        if not model.causes and (until_failure or kind not in {*_OF_REWARDS, "probability"}):
            raise UsageError(
                f'"{kind}" needs to know what failure is, but the model does not say\n'
                "  Give it fails_when= (for a PRISM file, --fails-when)."
            )
        if measure.name is not None:
            known: dict[str, Collection[str]] = {
                "cause": model.causes,
                "probability": named_conditions(model),
            }
            names = known.get(kind, model.reward_names)
            if measure.name not in names:
                what = {"cause": "cause", "probability": "condition"}.get(kind, "reward")
                raise UsageError(
                    f'there is no {what} "{measure.name}". {suggest(measure.name, names)}'
                )

    def _compute(self, measure: Measure, times: Floats | None) -> Result:
        kind = measure.kind
        if kind in _UNTIL_FAILURE:
            return self._first_failure(measure, times)
        if kind == "total_reward" and times is None:
            return self.absorbing.dynamics.until_exit(
                self.absorbing.quantity("reward", measure.name)
            )
        if kind in ("mean_up_time", "mean_down_time"):
            return mean_period(kind, lambda other: self._compute(Measure(other), None))
        dynamics = self.recovering.dynamics
        counted = kind.removeprefix("mean_").removeprefix("total_")
        quantity = self.recovering.quantity(counted, measure.name)
        if times is None:
            return dynamics.long_run(quantity)
        if kind == counted:
            return dynamics.rate(quantity, times)
        total = dynamics.total(quantity, times)
        return (
            total
            if kind == "total_reward"
            else averaged(total, times, lambda: dynamics.rate(quantity, times[:1]))
        )

    def _first_failure(self, measure: Measure, times: Floats | None) -> Result:
        dynamics = self.absorbing.dynamics
        if measure.kind == "mttf":
            return dynamics.until_exit(self.absorbing.quantity("time"))
        failures = self.absorbing.quantity("failures", measure.name)
        if times is None:
            return dynamics.until_exit(failures)
        if measure.kind == "reliability":
            return exponential(self._log_reliability(times))
        if measure.kind == "density":
            return dynamics.rate(failures, times)
        if measure.kind == "hazard":
            if not dynamics.mass or (
                self.absorbing.graph.scheduled
                and self._log_reliability(times).value[-1] == -math.inf
            ):
                raise UsageError(
                    "there is no hazard at a time by which the system has surely failed"
                )
            return dynamics.given_survival(failures, times)
        return dynamics.total(failures, times)

    def _log_reliability(self, times: Floats) -> Result:
        return self.absorbing.dynamics.log_survival(self.absorbing.quantity("failures"), times)

    def _time_scale(self) -> float:
        graph = self.absorbing.graph
        outflow = graph.process.chain.outflow
        scales = [float(s.jump.period) for s in graph.scheduled]
        if outflow.any():
            scales.append(1 / float(outflow[outflow > 0].min()))
        return max(scales, default=1.0)

    def _settling_scale(self) -> float:
        graph = self.recovering.graph
        if graph.scheduled:
            return 4 * float(max(scheduled.jump.period for scheduled in graph.scheduled))
        if graph.ageing is not None and self.model.causes:
            return 3 * self.life(0.5)
        outflow = graph.process.chain.outflow[graph.down if graph.down.any() else slice(None)]
        return 10 / float(outflow[outflow > 0].min()) if outflow.any() else 5 * self._time_scale()

    def _inspect(self, absorbing: bool) -> tuple[dict[str, int], list[str]]:
        graph = self._regime(self.model, absorbing).graph
        return graph.counts, inspect(graph)

    def _overview(self) -> tuple[dict[str, int], list[str], list[str]]:
        model, graph = self.model, self.absorbing.graph
        if not model.causes:
            named = [f"reward:{name}" for name in model.reward_names]
            named += [f"probability:{name}" for name in model.conditions]
            return graph.counts, named if graph.ageing is None else [], []
        measures = list(LIFE_MEASURES)
        if len(model.causes) > 1:
            measures += [f"cause:{name}" for name in model.causes]
        if self._recovers():
            measures += [*REPAIR_MEASURES, *(f"reward:{name}" for name in model.reward_names)]
            if jumps := self.recovering.graph.process.jumps:
                interval = number_text(float(max(jump.period for jump in jumps)))
                measures += [f"pfd@{interval}", f"pfh@{interval}"]
        return graph.counts, measures, list(LIFE_CURVES) if graph.size else []

    def _recovers(self) -> bool:
        """Whether the system keeps failing and coming back, as far as a quick look can tell."""
        if self.absorbing.graph.ageing is not None or not len(self.absorbing.graph.reached_causes):
            return False
        if (self.model, False) not in self._regimes:
            try:
                graph = recovering_graph(self.absorbing.graph)
            except AutomatonError as error:
                if isinstance(error, LimitError):
                    notify(
                        "availability is left out of the summary: its graph is far larger. Ask "
                        "for it with --measure."
                    )
                elif has_cycle(self.absorbing.graph.links[0]):  # so it is meant to be repaired
                    notify(
                        "availability is left out, since rules go on firing in failed states: "
                        f"{error}"
                    )
                return False
            self._regimes[self.model, False] = Regime(graph, self._options)
        graph = self.recovering.graph
        if not (graph.links[0] @ (1.0 * ~graph.down))[graph.down].any() or graph.ageing is not None:
            return False
        label = closed_classes(graph.links[0], np.zeros(graph.size, dtype=bool))
        return bool((np.intersect1d(label[graph.down], label[~graph.down]) >= 0).any())

    def _corners(self, end: float) -> Floats:
        times = [np.zeros(0)]
        for regime in self._regimes.values():
            process = regime.graph.process
            firings = calendar.firings(
                process.jumps, Fraction(0), Fraction(end) * (1 + Fraction(1, 2**51))
            )
            times.append(np.array([float(time) for time in islice(firings, MOST_CORNERS + 1)]))
            if process.varying is not None:
                times.append(process.varying.knots(end))
        return np.unique(np.concatenate(times))

    def _property(self, asked: Property) -> Result:
        return PathQuestions(self.model, self._values, self._options, self._regime).answer(asked)

    def probabilities(self, t: ArrayLike, *, absorbing: bool = True) -> Floats:
        regime, given = self.absorbing if absorbing else self.recovering, checked_times(t)
        graph = regime.graph
        if not given.size:
            return np.zeros((*given.shape, len(graph.states)))
        times, place = np.unique(given, return_inverse=True)
        working = regime.dynamics.distribution(regime.quantity("failures"), times)
        columns = [self._vouched(working, "the state probabilities").value]
        for cause in graph.reached_causes:
            name = graph.program.semantics.causes[cause]
            columns.append(self._evaluate(Measure("cause", name), times).value[:, None])
        return np.hstack(columns)[place.reshape(given.shape)]

    def long_run_distribution(self) -> dict[tuple[int, ...], float]:
        limit = self._vouched(self.recovering.dynamics.long_run_distribution(), "the long run")
        vectors = map(tuple, self.recovering.graph.vectors.table().tolist())
        return dict(zip(vectors, limit.value.tolist(), strict=True))


def averaged(total: Result, times: Floats, at_zero: Callable[[], Result]) -> Result:
    """The mean rate up to each time. Over no time at all, that is the rate itself."""
    mean = total.scaled(1 / np.where(times > 0, times, 1))
    if times[0] == 0:
        first = at_zero()
        mean.value[0], mean.error[0] = first.value[0], first.error[0]
    return mean


def mean_period(kind: str, long_run: Callable[[str], Result]) -> Result:
    """The mean up or down time: that state's share of the long run, over the failure frequency."""
    frequency = long_run("failure_frequency")
    if not frequency.value[0] > 0:
        raise UsageError(
            f'"{kind}" needs a system that keeps failing and recovering, and this one does not\n'
            "  For the time to its first failure, ask for mttf."
        )
    share = long_run("availability" if kind == "mean_up_time" else "unavailability")
    value = share.value / frequency.value
    return Result(value, (share.error + value * frequency.error) / frequency.value, share.method)
