"""Things in a model that are legal, but more often mistakes than meant."""

import numpy as np

from automaton.arrays import Flags
from automaton.errors import AutomatonError, brief
from automaton.model.expressions import parameters_in
from automaton.model.rules import Rule
from automaton.model.system import System
from automaton.solvers.connectivity import leading_to
from automaton.statespace.explore import explore
from automaton.statespace.graph import StateGraph


def recovering_graph(graph: StateGraph) -> StateGraph:
    """The graph in which rules keep firing after failure, unless it is far larger than this one."""
    limit = int(np.clip(30 * graph.size, 5000, 1_100_000))
    return explore(graph.model, graph.program.values, absorbing=False, max_states=limit)


def unused_parameters(system: System) -> list[str]:
    """One that follows from others is a result in itself, such as a cost, and so they are used."""
    derived = [p for p in system.origin.unused if p.args[0].args]
    used = {*parameters_in(derived), *system.parameters_of_laws}
    idle = (p for p in system.origin.unused if p not in used)
    return [f'{p.location}: the parameter "{p.name}" is never used' for p in idle]


def inspect(graph: StateGraph) -> list[str]:
    return [*_idle_rules(graph), *unused_parameters(graph.model), *_dead_ends(graph)]


def _idle_rules(graph: StateGraph) -> list[str]:
    def idle(fired: Flags) -> list[Rule]:
        active = {
            o.rule for o, on in zip(graph.program.semantics.outcomes, fired, strict=True) if on
        }
        return [rule for rule in graph.model.rules if rule not in active]

    rules, scope = idle(graph.fired), ""
    if rules and graph.program.semantics.absorbing:
        try:  # a repair that starts only after failure is no mistake
            rules = idle(recovering_graph(graph).fired)
        except AutomatonError:
            scope = " before the system fails"
    return [f"{rule.place} never fires{scope}" for rule in rules]


def _dead_ends(graph: StateGraph) -> list[str]:
    moves, exits = graph.links
    causes = graph.program.semantics.causes
    reached = {causes[c] for c in graph.reached_causes}
    found = []
    if causes and not reached:
        found.append("failure cannot be reached, so MTTF is infinite")
    else:
        found += [
            f'the failure "{cause}" cannot be reached' for cause in causes if cause not in reached
        ]
    if causes and not graph.size:
        found.append("the system has failed at the start, so MTTF is 0")
    failing = exits @ np.ones(exits.shape[1]) > 0
    stuck = (np.diff(moves.indptr) == 0) & ~failing & ~graph.down
    if stuck.any():
        result = ", so MTTF is infinite" if causes else ""
        found.append(f"{_some(graph, stuck)} no way out{result}")
    elif reached and (safe := ~leading_to(moves, failing)).any():
        found.append(f"{_some(graph, safe)} no way to failure, so MTTF is infinite")
    return found


def _some(graph: StateGraph, chosen: Flags) -> str:
    states = np.flatnonzero(chosen)
    named = brief([f"({graph.describe(int(state))})" for state in states[:3]])
    if len(states) == 1:
        return f"the working state {named} has"
    return f"{len(states):,} working states, such as {named}, have"
