"""Models on the far side of the tuning's guesses. Each has a harmless path that is easy to see."""

import math

import pytest
from scipy import stats

from automaton import (
    TIME,
    Lognormal,
    Model,
    Rule,
    SolverError,
    Uniform,
    Variable,
    solve,
    where,
)
from tests.support.covered import model, x, y


def test_a_rare_large_earning_beside_a_common_small_one(simulated, holds):
    rules = [
        Rule("starts", when=x == 0, rate=1, then={x: 1}),
        Rule("ends", when=x == 1, rate=1, then={x: 0}, earns={"cost": 1}),
        Rule("blows up", when=x == 1, rate=1e-9, then={x: 0}, earns={"cost": 1e10}),
    ]
    holds(simulated(model(rules, None), "reward:cost"), 5.5)


@pytest.mark.parametrize(
    "timing",
    [{"every": 100}, {"at": 900}, {"rate": where((TIME > 900) & (TIME < 900.001), 1e4, 0)}],
    ids=["every", "at", "pulse"],
)
def test_a_brief_state_that_counts_only_at_a_set_time(simulated, holds, timing):
    rules = [
        Rule("demand", when=y == 0, rate=0.01, then={y: 1}),
        Rule("is met", when=y == 1, rate=3600, then={y: 0}),
        Rule("test", when=y == 1, **timing, then={x: 1}),
        Rule("other", rate=1e-9, then={x: 1}),
    ]
    system = model(rules, x == 1)
    holds(simulated(system, "unreliability@1050"), solve(system).unreliability(1050))


def test_a_brief_state_beside_a_lasting_one(simulated, holds):
    rules = [
        Rule("blip", when=y == 0, rate=1e-4, then={y: 1}),
        Rule("ends", when=y == 1, rate=1e4, then={y: 0}),
        Rule("breaks", rate=1e-12, then={x: 1}),
    ]
    holds(simulated(model(rules, x + y > 0), "unavailability@1e4"), 2e-8)


def test_wear_that_mostly_pauses(simulated, holds):
    """It needs 100 h of service, in spells of 1 h that are 99 h apart."""
    rules = [
        Rule("starts", when=y == 0, mean_time=99, then={y: 1}),
        Rule("stops", when=y == 1, rate=1, then={y: 0}),
        Rule("wears out", when=y == 1, after=100, resumes=True, then={x: 1}),
        Rule("breaks", rate=1e-12, then={x: 1}),
    ]
    holds(simulated(model(rules, x == 1), "mttf"), 100 + 101 * 99)


@pytest.mark.parametrize("padding", [0, 6])
@pytest.mark.slow
def test_histories_that_fail_at_different_rates_for_good(simulated, padding):
    """With the padding, the two suppliers share a colour."""
    a, b, *rest = (Variable(f"v{i}", 0) for i in range(2 + padding))
    rules = [Rule("picks", when=a + b == 0, rate=1, then={v: 1}) for v in (a, b)]
    rules += [Rule("idles", when=v > 0, rate=1, then={v: 0}) for v in rest]
    rules += [
        Rule("fails", when=(v == 1) & (x < 3), rate=r, then={x: x + 1})
        for v, r in ((a, 1e-3), (b, 3e-3))
    ]
    rules += [Rule("is repaired", when=x > 0, rate=1, then={x: x - 1})]
    system = Model("m", state=[x, a, b, *rest], rules=rules, fails_when=x + sum(rest) >= 3)
    with pytest.raises(SolverError, match="has not settled"):
        simulated(system, "mttf", 0.05, budget=0.5)


@pytest.mark.parametrize(
    ("first", "time", "truth"),
    [({"after": Uniform(99.9, 100.1)}, 150, 5), ({"rate": 0.01}, 50, 0.01)],
)
def test_a_density_that_changes_fast_behind_a_delay(simulated, holds, first, time, truth):
    rules = [
        Rule("begins", when=x == 0, **first, then={x: 1}),
        Rule("ends", when=x == 1, after=50, then={x: 2}),
    ]
    holds(simulated(model(rules, x == 2), f"density@{time}", 0.2), truth)


@pytest.mark.parametrize("law", [Lognormal(mean=100, error_factor=100), stats.lomax(1.3, scale=30)])
def test_a_heavy_tail_that_seldom_runs_is_not_cut_off(simulated, law):
    rules = [
        Rule("flickers", rate=1, then={y: 1 - y}),
        Rule("fails", when=(x == 0) & (y == 1), rate=2e-9, then={x: 1}),
        Rule("is repaired", when=x == 1, after=law, then={x: 0}),
    ]
    with pytest.raises(SolverError, match="has not settled"):
        simulated(model(rules, x == 1), "unavailability", 0.05, budget=1)


def test_a_steep_pole(simulated, holds):
    system = model([Rule("ends", rate=1e-7 * TIME**-0.9, then={x: 1})], x == 1)
    holds(simulated(system, "unreliability@1000"), -math.expm1(-1e-6 * 1000**0.1))
