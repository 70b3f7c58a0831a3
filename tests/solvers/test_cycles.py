"""Cyclic and nearly periodic chains, whose modes turn fast and decay slowly, under every method."""

import random

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from automaton import Branch, Model, Rule, SolverError, Variable, load, solve
from automaton.solvers.chain import Chain
from automaton.solvers.linear import gmres
from automaton.solvers.linear.elimination import Plan
from tests.support import ROOT, assert_honest, close


class Ring:
    """A clock of k stages that may skip some, beside a fast cycle. Few systems may have one."""

    def __init__(self, seed, most_stages, stiffness):
        rng = random.Random(seed)
        self.k = k = rng.randint(most_stages // 4, most_stages)
        self.steps = {1: float(k), rng.choice([2, 3, k - 1]): k * rng.choice([1e-6, 1e-2])}
        self.time = round(rng.uniform(0.02, 0.4) * k, 2)
        self.loss, self.share = 10 ** rng.uniform(-12, 0) / self.time, rng.choice([1, 1e-6])
        self.fast = k * 10 ** rng.uniform(0, stiffness)

    def __repr__(self):
        return str(vars(self))

    def model(self):
        x, y, mode = Variable("x", 0), Variable("y", 0), Variable("mode", 0)
        draw = [Branch(self.share, {mode: 1}), Branch(1 - self.share, {mode: 2})]
        rules = [
            Rule("draw", when=mode == 0, mean_time=0, then=draw),
            Rule("fast", rate=self.fast * (1 + y), then={y: (y + 1) % 3}),
            Rule("lost", when=mode < 3, rate=self.loss, then={mode: 3, x: 0}),
            *(
                Rule(f"+{step}", when=mode == 1, rate=rate, then={x: (x + step) % self.k})
                for step, rate in self.steps.items()
            ),
        ]
        watched = {"early": (mode == 2) | ((mode == 1) & (x < self.k // 3))}
        return Model("ring", state=[x, y, mode], rules=rules, fails_when=mode == 3, rewards=watched)

    def truths(self):
        """The generator of the clock is circulant, so its modes are the roots of unity."""
        with mp.workdps(40):
            k, t, now, total = self.k, mp.mpf(str(self.time)), 0, 0
            for j in range(k):
                root = mp.expjpi(mp.mpf(2 * j) / k)
                rate = sum(r * (root**step - 1) for step, r in self.steps.items()) - self.loss
                weight = (1 - root ** -(k // 3)) / (1 - 1 / root) if j else mp.mpf(k // 3)
                weight = self.share * weight / k + (0 if j else 1 - mp.mpf(self.share))
                now += weight * mp.exp(rate * t)
                total += weight * mp.expm1(rate * t) / rate
        return {"reward:early": now.real, "total_reward:early": total.real}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "stages", "stiffness", "share"),
    [
        ("auto", 600, 5, 1),
        ("krylov", 600, 5, 0.8),
        ("squaring", 100, 8, 1),
        ("uniformisation", 100, 0.5, 1),
        ("radau", 20, 6, 1),
        ("merson", 12, 0, 1),
    ],
)
def test_a_clock_of_many_stages(method, stages, stiffness, share):
    delivered = []

    @settings(max_examples=settings().max_examples // 6)
    @given(st.integers(0, 10**6))
    def run(seed):
        ring = Ring(seed, stages, stiffness)
        solution = solve(ring.model(), method=method)
        for measure, truth in ring.truths().items():
            try:
                assert_honest(solution.measure(f"{measure}@{ring.time}"), truth)
                delivered.append(1)
            except SolverError:
                delivered.append(0)

    run()
    assert sum(delivered) >= share * len(delivered)


@pytest.mark.parametrize(
    ("stages", "time", "method", "truth"),
    [
        (1000, 8760, "auto", 0.0006874466291594626),
        (1000, 43800, "auto", 0.0008433909394422943),
        (200, 17520, "krylov", 0.0008437047040505658),
    ],
)
def test_a_weekly_test_timed_by_an_erlang_clock(stages, time, method, truth):
    model = load(ROOT / "tests/reports/erlang_clock.py", k=stages, n=2)
    assert_honest(solve(model, method=method).measure(f"unavailability@{time}"), truth)


def test_a_wave_along_a_line_has_no_mode_that_turns():
    x, y = Variable("x", 0), Variable("y", 0)
    rules = [
        Rule("tick", when=x < 400, rate=1, then={x: x + 1}),
        Rule("flicker", rate=1e5, then={y: 1 - y}),
    ]
    model = Model("line", state=[x, y], rules=rules, conditions={"on": x % 60 < 30})
    with mp.workdps(40):
        chances = [mp.exp(n * mp.log(250) - 250 - mp.loggamma(n + 1)) for n in range(400)]
        truth = sum(chance for n, chance in enumerate(chances) if n % 60 < 30)
    assert_honest(solve(model, method="krylov").measure("probability:on@250"), truth)


def test_gmres_finds_a_slow_mode_that_its_preconditioner_has_dropped():
    """Two hubs, joined only by rare passages between their rims, and a plan that knows no homes."""
    rim, rates = 40, {}
    for hub in (0, rim + 1):
        for i in range(hub + 1, hub + rim + 1):
            rates |= {(hub, i): 1.0, (i, hub): 1.0}
    rates |= {(1, rim + 2): 1e-15, (rim + 3, 2): 3e-15}
    size = 2 * rim + 2
    matrix = sparse.csr_array((list(rates.values()), tuple(zip(*rates, strict=True))), (size, size))
    exit, start = np.zeros((2, size))
    exit[[0, rim + 1]], start[[0, rim + 1]] = 1e-16, 0.5
    order = np.array([*range(1, rim + 1), *range(rim + 2, size), 0, rim + 1])
    times, _ = gmres.Solver(Chain(matrix, exit), Plan(order, np.full(size, -1))).solve(start, 1e-11)
    # The hubs' times add up to 1e16, and 0.5 + 3e-15 b = (1e-15 + 1e-16) a.
    assert times[0] == close(30.5 / 4.1e-15)
