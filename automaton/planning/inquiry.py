"""One system under one setting: reads measures as users spell them, and remembers their answers.

The rest of the package works with this. `Solution` is its public face.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from automaton.arrays import Floats
from automaton.attempts import step
from automaton.engines.budget import Budget
from automaton.engines.chain.engine import ChainEngine
from automaton.engines.contract import Problem
from automaton.engines.graphs import Explorer
from automaton.engines.options import RTOL, SIMULATION, TRUNCATION, Options
from automaton.errors import SolverError, UsageError, notify
from automaton.measures.meaning import checked_times, read
from automaton.measures.spelling import KINDS, Estimate, Measure
from automaton.model.model import Model
from automaton.model.system import System
from automaton.model.values import Values
from automaton.planning import vouching
from automaton.planning.planner import Planner
from automaton.planning.properties import property_value
from automaton.reductions.clocks import lowered, skeleton
from automaton.solvers.chain import sparse_matrix
from automaton.solvers.contract import Result
from automaton.statespace.explore import explore
from automaton.statespace.graph import StateGraph
from automaton.statespace.packing import Index

Settings = Mapping[str, Any]


def configured(
    model: System, parameters: Settings | None, complete: bool = True
) -> tuple[System, Values]:
    if not isinstance(model, System):
        raise UsageError(
            f"a Model or a Structure is needed, not {model!r:.60}\n  To read a file, use load()."
        )
    if parameters is not None and not isinstance(parameters, Mapping):
        raise UsageError(
            f'parameters must be a dictionary such as {{"L": 1e-4}}, not {parameters!r:.60}'
        )
    return model.configured(parameters, complete)


def as_rules(model: System, parameters: Settings | None, what: str) -> tuple[Model, Values]:
    """With its clocks as stages. `what` cannot be had of any others."""
    system, values = configured(model, parameters)
    rules = lowered(system.as_rules(values), values)
    for rule in rules.clocks[:1]:
        raise rule.error(
            f"{rule.why_no_rate}, so the model is no Markov chain, and has no {what}\n"
            "  Only Erlang and exponential laws become stages of one."
        )
    return rules, values


class Inquiry:
    def __init__(
        self, model: System, values: Values, options: Options, explorer: Explorer | None = None,
        budget: Budget | None = None,
    ) -> None:  # fmt: skip
        self.model, self.values, self.options = model, values, options
        self.planner = Planner(Problem.of(model, values, options, explorer, budget))
        self.problem, self.chain = self.planner.problem, self.planner.engine(ChainEngine)
        self._known: dict[str, Estimate] = {}
        self.effects: dict[str, Floats] = {}  # of a simulation's blocks, on each known measure
        self._skeletons: dict[bool, StateGraph] = {}
        self._is_in_a_study = explorer is not None  # which gives one notice for all its points
        self.inexact_method = ""  # the last that was used, if any

    def _vouched(self, what: str, compute: Callable[[], Result]) -> Result:
        budget, options = self.problem.budget, self.options
        uses = budget.uses
        with budget.portion():
            result = compute()
        if budget.uses == uses:
            return vouching.exact(result, what, options)
        if budget.is_interrupted and np.isfinite(result.error).all():
            notify(f"interrupted: {what} is the answer so far")
            options = replace(options, goal=RTOL)
        result = vouching.inexact(result, what, options)
        is_expected = (
            options.has_goal
            or options.method == SIMULATION
            or (options.method != "auto" and result.meets(options.goal))
            or (TRUNCATION in result.method and result.meets(10 * options.goal))
        )
        if not (self.inexact_method or is_expected or self._is_in_a_study):
            notify(vouching.notice(result.method))
        self.inexact_method = result.method
        return result

    def _result(self, measure: Measure, at: Floats | None) -> Result:
        return self._vouched(measure.title, partial(self.planner.result, measure, at))

    def of_part(self, system: System) -> "Inquiry":
        """Of another system under the same setting, and within the same budget."""
        return Inquiry(system, self.values, self.options, budget=self.problem.budget)

    def one_of(self, count: float) -> AbstractContextManager[None]:
        """Share the budget with so many questions still to come, this one included."""
        return self.problem.budget.portion(count)

    @property
    def parameters(self) -> dict[str, Any]:
        origin, values = self.model.origin, self.values
        asked = [p for p in origin.for_properties if p.name in values.settings]
        own = {p.name: values.plain(p) for p in (*self.model.parameters.values(), *asked)}
        given = origin.arguments.items()
        return {n: v for n, v in given if v is not None and repr(v) not in ("''", "()")} | own

    def measure(self, text: str) -> Estimate:
        if not isinstance(text, str) or text not in self._known:
            asked = read(self.model, text)
            with step(text):
                if isinstance(asked, Measure):
                    result = self._result(asked, asked.times)
                else:
                    result = self._vouched(text, partial(property_value, self.problem, asked))
            self._remember(text, result, 0)
        return self._known[text]

    def _remember(self, text: str, result: Result, at: int) -> None:
        value = result.value[at]
        if result.effects is not None:
            self.effects[text] = result.effects[:, at]
        plain = bool(value) if result.value.dtype == bool else float(value)
        self._known[text] = Estimate(
            plain, float(result.error[at]), result.method, result.kind.value
        )

    def anticipate(self, texts: Iterable[str]) -> None:
        """Solve together the measures that differ only in their time, which is much cheaper."""
        groups: dict[Measure, dict[str, float]] = {}
        for text in texts:
            asked = read(self.model, text)
            if isinstance(asked, Measure) and asked.argument is not None and asked.kind != "life":
                groups.setdefault(replace(asked, argument=None), {})[text] = asked.argument
        for measure, group in groups.items():
            if len(group) > 1:
                times, places = np.unique(list(group.values()), return_inverse=True)
                # If this fails, each is tried alone.
                with suppress(SolverError), step(", ".join(group)), self.one_of(len(groups) + 1):
                    found = self._result(measure, times)
                    for text, at in zip(group, places, strict=True):
                        self._remember(text, found, at)

    def curve(self, text: str, times: ArrayLike) -> Result:
        """In the shape and order of `times`."""
        measure = read(self.model, text)
        if not isinstance(measure, Measure) or KINDS[measure.kind].argument == "none":
            raise UsageError(f'"{text}" does not depend on a time, so it has no curve')
        if measure.argument is not None:
            raise UsageError(f'"{text}" has a time already; leave it out for a curve')
        given = checked_times(times, self.model.time_unit, measure.kind)
        if not given.size:
            return Result(given, given, "")
        distinct, place = np.unique(given, return_inverse=True)
        with step(f"the curve of {text}"):
            result, place = self._result(measure, distinct), place.reshape(given.shape)
        return result.giving(np.asarray(result.value[place]), np.asarray(result.error[place]))

    def own_graph(self, absorbing: bool) -> StateGraph:
        """That of the user's own states, which know nothing of stages and ages."""
        if not self.problem.written.has_clocks:
            return self.chain.regime(absorbing).graph
        if absorbing not in self._skeletons:
            model, limit = skeleton(self.problem.written, self.values), self.options.max_states
            self._skeletons[absorbing] = explore(
                model, self.values, absorbing=absorbing, max_states=limit
            )
        return self._skeletons[absorbing]

    def _on_own_states(self, result: Result, absorbing: bool) -> Result:
        """Sums over the stages and the marks. Columns of causes follow those of the states."""
        own, full = self.own_graph(absorbing), self.chain.regime(absorbing).graph
        if own is full:
            return result
        place: Any = (
            Index(own.vectors).find(full.vectors.table()[:, : len(own.model.state)])
            if own.size
            else []
        )
        place = np.append(place, own.numbering[own.size + full.reached_causes]).astype(int)
        sums = sparse_matrix(
            np.arange(len(place)), place, np.ones(len(place)), (len(place), len(own.states))
        )
        found = result.giving(result.value @ sums, result.error @ sums)
        return found if full.clocked is None else replace(found, gross=np.ones_like(found.value))

    def probabilities(self, t: ArrayLike, absorbing: bool = True) -> Floats:
        given = checked_times(t, self.model.time_unit)
        if not given.size:
            return np.zeros((*given.shape, len(self.own_graph(absorbing).states)))
        times, place = np.unique(given, return_inverse=True)

        def table() -> Result:
            parts = self.chain.distribution(times, absorbing)
            value, error = np.hstack([x.value for x in parts]), np.hstack([x.error for x in parts])
            return self._on_own_states(parts[0].giving(value, error), absorbing)

        return np.minimum(self._vouched("the state probabilities", table).value, 1)[
            place.reshape(given.shape)
        ]

    def long_run_distribution(self) -> dict[tuple[int, ...], float]:
        found = self._on_own_states(
            self.chain.regime(False).dynamics.long_run_distribution(), False
        )
        limit = vouching.exact(found, "the long run", self.options)
        vectors = map(tuple, self.own_graph(False).vectors.table().tolist())
        return dict(zip(vectors, limit.value.tolist(), strict=True))
