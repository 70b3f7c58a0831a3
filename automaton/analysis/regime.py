"""A state graph together with its solvers."""

import numpy as np

from automaton.analysis import quantities
from automaton.analysis.choice import Options
from automaton.analysis.dynamics import Dynamics
from automaton.analysis.quantities import Quantity
from automaton.model.expressions import Expr
from automaton.model.model import Model
from automaton.statespace.graph import StateGraph


class Regime:
    """Keeps each quantity, so that measures that count the same thing share a solver's work."""

    def __init__(self, graph: StateGraph, options: Options) -> None:
        self.graph, self.dynamics = graph, Dynamics(graph.process, options)
        self._quantities: dict[tuple[str, str | None], Quantity] = {}

    def quantity(self, kind: str, name: str | None = None) -> Quantity:
        if (kind, name) not in self._quantities:
            self._quantities[kind, name] = self._count(kind, name or "")
        return self._quantities[kind, name]

    def _count(self, kind: str, name: str) -> Quantity:
        graph = self.graph
        if kind == "time":
            return Quantity(np.ones(graph.size))
        if kind == "failures":
            return quantities.failures(
                graph, list(graph.model.causes).index(name) if name else None
            )
        if kind == "reward":
            return quantities.earnings(graph, name)
        if kind == "probability":
            return Quantity(graph.evaluate(named_conditions(graph.model)[name], f'"{name}"'))
        if kind == "failure_frequency":
            return quantities.crossings(graph, graph.down)
        return Quantity(1.0 * (graph.down == (kind == "unavailability")))


def named_conditions(model: Model) -> dict[str, Expr]:
    rewards = {name: reward for name, reward in model.rewards.items() if reward.is_condition}
    return {**model.causes, **rewards, **model.conditions}
