"""Labelled transitions between states that take time: a search with its instant states gone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from automaton.arrays import Flags, Floats, Ints
from automaton.errors import ModelError
from automaton.model.expressions import Expr
from automaton.model.values import Undefined
from automaton.solvers.chain import entry_rows, sparse_matrix
from automaton.statespace.diagnosis import describe_state, endless_loop_error
from automaton.statespace.instant import EndlessLoop, settle
from automaton.statespace.packing import States
from automaton.statespace.program import Program
from automaton.statespace.search import Search


@dataclass(frozen=True, eq=False)
class Transitions:
    """Arcs, each made by one branch. With n states, the target n + c is the cause c.

    `start` is the distribution over those n + c targets. `bonus` has, for each reward, what
    instant rules earn after each arc, and `start_bonus` what they earn before time begins.
    """

    states: States
    source: Ints
    target: Ints
    weight: Floats
    via: Ints
    start: Floats
    bonus: dict[str, Floats]
    start_bonus: dict[str, float]


def evaluate(program: Program, states: States, expression: Expr, what: str) -> Floats:
    """The value of an expression in each state."""
    tape = program.tape([expression])
    result = np.empty(len(states))
    chunk = max(256, 4_000_000 // (len(tape.code) + len(tape.used_inputs) + 1))
    for first in range(0, len(states), chunk):
        part = states[first : first + chunk]
        result[first : first + chunk] = tape.run(part.reader())[0]
    if not np.isfinite(result).all():
        vector = states.vector(int(np.argmin(np.isfinite(result))))
        value = program.values.exact(
            expression, dict(zip(program.model.state, vector, strict=True))
        )
        reason = value.reason if isinstance(value, Undefined) else "is infinite"
        raise ModelError(
            f"{program.model.state[0].location.file}: {what} {reason}\n"
            f"  in state {describe_state(program.model, vector)}\n  Guard it with where()."
        )
    return result


def amounts(program: Program, states: States, source: Ints, via: Ints, reward: str) -> Floats:
    """What each arc's own rule earns of a reward."""
    earned = np.zeros(len(source))
    for number, (rule, _) in enumerate(program.semantics.outcomes):
        if reward in rule.earns:
            arcs = via == number
            what = f'what rule "{rule.name}" earns of "{reward}"'
            earned[arcs] = evaluate(program, states[source[arcs]], rule.earns[reward], what)
    return earned


def resolve(program: Program, search: Search) -> Transitions:
    assert search.via is not None and search.instant is not None
    count, causes = len(search.states), len(program.semantics.causes)
    source, via, weight = search.source(), search.via, search.weight
    target = np.where(search.target < 0, count - 1 - search.target, search.target)
    if search.instant.any():
        return _without_instant_states(program, search, source, target, search.instant)
    start = np.zeros(count + causes)
    start[max(0, search.start_fate - 1)] = 1
    return Transitions(search.states, source, target, weight, via, start, {}, {})


def _without_instant_states(
    program: Program, search: Search, source: Ints, target: Ints, instant: Flags
) -> Transitions:
    assert search.via is not None
    via, weight = search.via, search.weight
    count = int(instant.sum())
    # Renumber: the instant states, then the others, then the causes.
    lasting = np.concatenate([~instant, np.ones(len(program.semantics.causes), dtype=bool)])
    number = np.where(lasting, count + np.cumsum(lasting), np.cumsum(~lasting)) - 1
    at_once = instant[source]
    rows, shares = number[source[at_once]], weight[at_once]
    rewards = program.model.reward_names
    earned = np.zeros((count, len(rewards)))
    for k, name in enumerate(rewards):
        own = amounts(program, search.states, source[at_once], via[at_once], name)
        earned[:, k] = np.bincount(rows, shares * own, minlength=count)
    steps = sparse_matrix(rows, number[target[at_once]], shares, (count, len(lasting)))
    try:
        ends, earned = settle(steps, earned)
    except EndlessLoop as loop:
        state = int(np.flatnonzero(instant)[loop.state])
        raise endless_loop_error(program, search, state) from None

    ends = sparse.vstack([ends, sparse.eye_array(len(lasting) - count)], format="csr")
    earned = np.vstack([earned, np.zeros((len(lasting) - count, len(rewards)))])
    timed = np.flatnonzero(~at_once)
    outcomes = ends[number[target[timed]]]
    arcs = timed[entry_rows(outcomes)]
    return Transitions(
        search.states[~instant],
        number[source[arcs]] - count,
        outcomes.indices,
        weight[arcs] * outcomes.data,
        via[arcs],
        ends[[number[0]]].toarray()[0],
        {name: earned[number[target[arcs]], k] for k, name in enumerate(rewards)},
        {name: float(earned[number[0], k]) for k, name in enumerate(rewards)},
    )
