"""Chebyshev stretches, the series for varying rates, over-relaxation, and the second core."""

import math

import mpmath
import numpy as np
import pytest
from scipy import sparse, stats

from automaton import TIME, Model, Rule, SolverError, Variable, explore, solve, where
from automaton.solvers.chain import Chain, Gains, Process
from automaton.solvers.contract import Output
from automaton.solvers.linear import regeneration
from automaton.solvers.transient.chebyshev import Chebyshev, walk
from automaton.solvers.transient.steps import Steps
from tests.support import assert_honest, close, example


def chebyshev(chain, gains):
    start = np.eye(1, chain.size)[0]
    return Chebyshev(Process(chain, start), Gains(gains), 1e-9, Steps(chain, gains))


def test_the_weights_are_those_of_a_difference_of_two_counts():
    weights = walk(np.array([700.0]), 0.8)[0][:250, 0]
    assert weights == close(stats.skellam(700 / 1.8, 700 * 0.8 / 1.8).pmf(np.arange(250)))


@pytest.mark.parametrize("compiled", [False, True])
def test_a_far_time_takes_few_products(compiled, monkeypatch):
    """Each of n units is down with a chance of its own, whatever the others do."""
    for name in ("_TO_LOAD", "_TO_COMPILE", "_SHARED_ABOVE"):
        monkeypatch.setattr(f"automaton.solvers.transient.steps.{name}", 500 if compiled else 1e99)
    n, down = 400, np.arange(401.0)
    rates = sparse.diags_array([0.002 * (n - down[:-1]), 0.003 * down[1:]], offsets=[1, -1])
    times = np.array([3, 30, 500, 20_000])
    solver = chebyshev(Chain(rates.tocsr(), np.zeros(n + 1)), down[:, None])
    found, truth = solver.at(times, Output.MEAN), -0.4 * n * np.expm1(-0.005 * times)
    assert (np.abs(found.value[:, 0] - truth) <= found.error[:, 0]).all()
    assert found.meets(1e-9)
    assert found.work < 1.2 * 20_000 / 2  # half of what uniformisation takes


@pytest.mark.parametrize(("cores", "leak"), [(1, 0.0), (2, 0.0), (7, 0.0), (2, 30.0), (7, 30.0)])
def test_any_number_of_cores_share_the_steps_without_losing_a_row(cores, leak, monkeypatch):
    """With a leak the mass fades, and all must stop at the same step."""
    monkeypatch.setattr("automaton.machine.cores", lambda: cores)
    for name, value in {"_TO_LOAD": 0, "_TO_COMPILE": 0, "_SHARED_ABOVE": 0, "_CHUNK": 500}.items():
        monkeypatch.setattr(f"automaton.solvers.transient.steps.{name}", value)
    rng, size = np.random.default_rng(1), 5000
    rates = sparse.triu(sparse.random_array((size, size), density=2e-3, rng=rng), 1)
    chain, gains = Chain((rates + rates.T).tocsr(), np.full(size, leak)), rng.random((size, 2))
    steps, start = Steps(chain, gains), np.full(size, 1 / size) * rng.random(size)
    vectors = [start]
    while len(vectors) <= 60 and vectors[-1].sum() >= 1e-6:
        now = vectors[-1]
        vectors.append(now + (now @ chain.rates - now * chain.outflow) / steps.pace)
    truth = np.array(vectors[1:]) @ np.column_stack([np.ones(size), gains])
    for _ in range(10):
        steps.begin(start)
        assert steps.run(60) == close(truth)
        assert steps.now == close(vectors[-1])


@pytest.mark.parametrize("stages", [3, 40, 600])
def test_a_ring_that_turns_is_right_or_refused(stages):
    ring = sparse.csr_array(np.roll(np.eye(stages), 1, axis=1))
    found = chebyshev(Chain(ring, np.zeros(stages)), np.eye(stages, 1)).at(
        np.array([3000.0]), Output.MEAN
    )
    truth = stats.poisson(3000).pmf(np.arange(0, 6000, stages)).sum()
    assert abs(found.value[0, 0] - truth) <= found.error[0, 0] + 2e-12 * truth
    assert found.meets(1e-9) or stages == 600


def test_a_long_decay_is_left_to_other_methods():
    chain = Chain(sparse.csr_array([[0, 1.0], [1, 0]]), np.array([0.1, 0]))
    with pytest.raises(SolverError):
        chebyshev(chain, np.ones((2, 1))).at(np.array([5000.0]), Output.LOG_MASS)


@pytest.mark.parametrize("shape", [0.7, 2, 2.5])
def test_the_series_on_units_that_age(shape):
    units = [Variable(f"u{i}", 1) for i in range(4)]
    rate = shape / 1000 * (TIME / 1000) ** (shape - 1)
    rules = [Rule(f"{u} fails", when=u == 1, rate=rate, then={u: 0}) for u in units]
    model = Model("m", state=units, rules=rules, fails_when=sum(units) == 0)
    solution = solve(model, method="series")
    for time in (1, 3000):
        assert_honest(
            solution.measure(f"unreliability@{time}"), math.expm1(-((time / 1000) ** shape)) ** 4
        )


def test_a_rate_that_dies_away_within_one_long_step():
    x, rate = Variable("x", 0), 1e-6 * (1 - TIME / 100) ** 9
    rules = [
        Rule("f", when=x == 0, rate=rate, then={x: 1}),
        Rule("r", when=x == 1, rate=1, then={x: 0}),
    ]
    model = Model("m", state=[x], rules=rules, fails_when=x == 1)
    with mpmath.workdps(40):  # to first order; the second is 1e-6 of what is long forgotten
        truth = mpmath.quad(lambda s: 1e-24 * s**9 * mpmath.exp(-s), [0, 10, 30, 100])
    assert solve(model, method="series").unavailability(100) == close(float(truth))


def test_the_series_keeps_a_hazard_past_underflow():
    x = Variable("x", 0)
    rule = Rule("f", when=x == 0, rate=where(TIME < 10, 0.5, 1), then={x: 1})
    model = Model("m", state=[x], rules=[rule], fails_when=x == 1)
    assert solve(model, method="series").hazard(1300) == close(1)


def test_over_relaxation_is_proven(monkeypatch):
    """Queues that do not meet have a product form, and time in a cycle is proportional to it."""
    one = sparse.diags_array([np.full(7, 0.9), np.ones(7)], offsets=[1, -1])
    rates = sparse.kronsum(sparse.kronsum(one, 1.3 * one), sparse.kronsum(0.7 * one, one)).tolil()
    exit, rates[:, 0] = rates[:, [0]].toarray()[:, 0], 0
    chain, start = Chain(sparse.csr_array(rates), exit), np.eye(1, 8**4)[0]
    truth = 0.9 ** np.indices((8,) * 4).sum(axis=0).ravel() / chain.outflow[0]
    outcomes, attempt = [], regeneration.accelerated
    monkeypatch.setattr(
        regeneration, "accelerated",
        lambda *given: outcomes.append(attempt(*given[:-1], 10_000)) or outcomes[-1],
    )  # fmt: skip
    found = regeneration.occupancy(chain, start, 1e-9)
    assert outcomes[0][0] is not None
    assert (np.abs(found.value - truth) <= found.error).all()
    assert found.meets(1e-9)


def test_watched_gains_spare_the_faint_states_and_keep_their_errors():
    size = 300
    rates = sparse.diags_array([np.full(size - 1, 0.3), [0, *[1] * (size - 2)]], offsets=[1, -1])
    chain, start = Chain(rates.tocsr(), np.eye(1, size, 1)[0]), np.eye(1, size)[0]
    found = regeneration.occupancy(chain, start, 1e-9, watched=np.ones((size, 1)))
    assert (np.abs(found.value - 0.3 ** (np.arange(size) - 1)) <= found.error).all()
    assert found.error.sum() <= 2e-9 * found.value.sum()


@pytest.mark.parametrize("cores", [1, 2])
def test_states_get_the_same_numbers_on_any_number_of_cores(cores, monkeypatch):
    plain = explore(example("plant.py", n=7, one_crew=True))
    monkeypatch.setattr("automaton.statespace.explore.PATIENCE", 1)
    monkeypatch.setattr("automaton.statespace.compiled._BATCH", 8)
    monkeypatch.setattr("automaton.statespace.compiled._WAITING", 500)
    monkeypatch.setattr("automaton.machine.cores", lambda: cores)
    graph = explore(example("plant.py", n=7, one_crew=True))
    assert list(graph.states) == list(plain.states)
    assert abs(graph.generator - plain.generator).max() < 1e-14
