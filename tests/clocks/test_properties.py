"""Stages against a naive chain, the embedded chain against stages, and changes of the unit."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from automaton import Erlang, Gamma, Lognormal, Model, Rule, Uniform, Variable, Weibull, solve
from automaton.solvers.renewal import embedded, powers
from tests.support import assert_honest, close
from tests.support.clocked import SHAPES, Clocked

pytestmark = pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
SEEDS = st.integers(0, 10**6)
FOR_EVER = (
    "mttf",
    "cause:high",
    "total_reward:cost",
    "unavailability",
    "failure_frequency",
    "reward:cost",
)
AT_TIMES = (
    "unreliability@7",
    "reliability@7",
    "hazard@7",
    "unavailability@7",
    "pfh@7",
    "total_reward:cost@7",
    "unreliability@1e5",
)


def agree(model, measures, rel=1e-8):
    by_stages, by_renewal = solve(model), solve(model, method="renewal")
    for text in measures:
        truth, found = by_stages.measure(text), by_renewal.measure(text)
        assert "renewal" not in truth.method
        assert abs(found.value - truth.value) <= found.error + truth.error, (text, found, truth)
        assert found.value == close(truth.value, rel), text
    assert "renewal" in by_renewal.measure("mttf").method


@given(SEEDS, st.sampled_from(SHAPES))
def test_stages_against_a_naive_chain(seed, shape):
    case = Clocked(seed, shape)
    solution = solve(case.model())
    assert (solution.mttf(), solution.unavailability()) == close(case.naive(), 1e-11)


@given(SEEDS, st.sampled_from(SHAPES[:-1]))
def test_the_embedded_chain_against_stages(seed, shape):
    agree(Clocked(seed, shape).model(), FOR_EVER)


@settings(max_examples=settings().max_examples // 3)
@given(SEEDS, st.sampled_from(SHAPES[:3]))
def test_the_renewal_equations_against_stages(seed, shape):
    agree(Clocked(seed, shape).model(), AT_TIMES)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["dense", "sparse", "on demand"])
@pytest.mark.parametrize(("seed", "shape"), [(1, "one at a time"), (2, "race"), (3, "pauses")])
def test_each_way_through_many_states(monkeypatch, way, seed, shape):
    monkeypatch.setattr(embedded, "_FEW", 0)
    monkeypatch.setattr(embedded.tables, "is_affordable", lambda *_: False)
    monkeypatch.setattr(powers, "_MOST_DENSE", 0 if way == "sparse" else 10**6)
    monkeypatch.setattr(embedded, "_WRITING_WORK", 0 if way == "on demand" else 1e12)
    agree(Clocked(seed, shape).model(), ["mttf", "cause:high", "reward:cost"])


@given(st.floats(-9, 1), st.floats(-3, 3), st.sampled_from(["auto", "renewal"]), st.integers(0, 3))
def test_an_exponential_clock_is_a_rate(exponent, mean_exponent, method, spelling):
    rate, mean, up = 10**exponent, 10**mean_exponent, Variable("up", 2)
    law = [Erlang(1, mean), Weibull(1, mean), Gamma(1, mean), stats.expon(scale=mean)][spelling]
    rules = [
        Rule("fails", when=up > 0, rate=up * rate, then={up: up - 1}),
        Rule("repair", when=up < 2, after=law, then={up: up + 1}),
    ]
    found = solve(Model("pair", state=[up], rules=rules, fails_when=up == 0), method=method)
    load = rate * mean
    assert_honest(found.measure("mttf"), (3 * load + 1) / (2 * load * rate))
    assert_honest(found.measure("unavailability"), 2 * load**2 / (1 + 2 * load + 2 * load**2))


LAWS = [
    lambda k, mean: mean,
    lambda k, mean: Weibull(0.4 * k, mean),
    lambda k, mean: Lognormal(mean=mean, error_factor=1 + k),
    lambda k, mean: Uniform(mean / (1 + k), 2 * mean),
]


@given(SEEDS, st.sampled_from(SHAPES[:-1]), st.sampled_from(LAWS), st.sampled_from([1e-7, 3600]))
def test_scaling_all_times_scales_the_answers(seed, shape, law, unit):
    case = Clocked(seed, shape)
    plain, scaled = solve(case.model(law)), solve(case.model(law, unit))
    for text, power in (("mttf", 1), ("cause:high", 0), ("unavailability", 0), ("reward:cost", -1)):
        a, b = plain.measure(text), scaled.measure(text)
        assert b.value == close(a.value * unit**power), text
