"""Rates that depend on TIME."""

import math

import mpmath as mp
import pytest
from hypothesis import given, settings

from automaton import TIME, Model, Rule, SolverError, UsageError, Variable, exp, floor, solve, where
from tests.support import assert_honest, close, example
from tests.support.chains import chains, flow

x = Variable("x", 1)


def unit(rate, *more, **options):
    rules = [Rule("fails", when=x == 1, rate=rate, then={x: 0}, earns={"failures": 1}), *more]
    return solve(Model("unit", state=[x], rules=rules, fails_when=x == 0), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "method"), [(0.2, "auto"), (1, "auto"), (12, "auto"), (2, "merson")]
)
def test_weibull_pair(shape, method):
    solution = solve(example("ageing.py"), {"shape": shape}, method=method)
    for time in (30.0 if method == "merson" else 1e-3, 900.0):
        assert_honest(
            solution.measure(f"unreliability@{time}"),
            mp.expm1(-((mp.mpf(time) / 1000) ** shape)) ** 2,
        )
    assert_honest(
        solution.measure("mttf"),
        1000 * mp.gamma(1 + 1 / mp.mpf(shape)) * (2 - 2 ** (-1 / mp.mpf(shape))),
    )


def test_life_and_hazard_of_a_weibull_unit():
    solution = unit(3 * TIME**2 / 1e6)
    assert solution.life(0.9) == close(100 * (-math.log(0.9)) ** (1 / 3))
    assert solution.hazard([0, 50]) == close([0, 3 * 50**2 / 1e6])


@pytest.mark.parametrize(
    ("rate", "exposure"),
    [
        (where((TIME > 5000) & (TIME < 5000.0009765625), 64, 1e-6), 1e-2 + (64 - 1e-6) / 1024),
        (where(TIME % 1000 < 0.25, 1e-2, 0), 10 * 0.25e-2),
        (1e-6 * floor(TIME / 2500), 1e-6 * 2500 * 6),
        (1e-6 + exp(-((TIME - 7000) ** 2)), 1e-2 + math.sqrt(math.pi)),
        (where(abs(TIME - 300) < 0.5, 1, 0), 1),
    ],
    ids=["short phase", "duty cycle", "staircase", "smooth pulse", "window"],
)
@pytest.mark.parametrize("method", ["radau", "merson"])
def test_no_phase_is_stepped_over(rate, exposure, method):
    assert unit(rate, method=method).unreliability(10_000) == close(-math.expm1(-exposure))


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 5)
@given(chains(shapes=["any", "basins", "rare"], span=(-14, 6), repair=True))
def test_two_phases_of_a_stiff_chain(chain):
    switch, n = chain.typical_time() / 30, chain.n
    rules = [
        Rule(
            r.name,
            when=r.when,
            rate=r.pace * where(switch > TIME, 1, 3 if k % 2 else 0.5),
            then=r.branches,
        )
        for k, r in enumerate(chain.rules())
    ]
    solution, early = solve(chain.model(rules=rules)), chain.generator(absorbing=False)
    chain.rates = {
        arc: rate * (3 if k % 2 else 0.5) for k, (arc, rate) in enumerate(chain.rates.items())
    }
    with mp.workdps(200):
        (a, spent_a), (b, spent_b) = (
            flow(early, switch),
            flow(chain.generator(absorbing=False), switch),
        )
        truths = {
            "unavailability": sum((a * b)[0, n:]),
            "pfd": sum((spent_a + a * spent_b)[0, n:]) / (2 * switch),
        }
    for name, truth in truths.items():
        assert_honest(solution.measure(f"{name}@{2 * switch!r}"), truth)


def test_after_the_last_phase_the_limits_are_those_of_constant_rates():
    repair = Rule("repair", when=x == 0, rate=0.1, then={x: 1})
    solution = unit(where(TIME < 100, 1e-2, 1e-9), repair)
    assert solution.mttf() == close(-math.expm1(-1) / 1e-2 + math.exp(-1) / 1e-9)
    assert solution.unavailability() == close(1e-9 / (0.1 + 1e-9))
    assert solution.measure("reward:failures").value == close(1e-10 / (0.1 + 1e-9))
    stops = unit(where(TIME < 100, 1e-2, 0))
    assert stops.mttf() == stops.life(0.1) == math.inf
    assert stops.cause("failure") == close(-math.expm1(-1))


def test_measures_that_make_no_sense_are_refused_with_the_reason():
    with pytest.raises(UsageError, match="no long run"):
        solve(example("ageing.py")).availability()
    with pytest.raises(UsageError, match="needs constant rates"):
        solve(example("ageing.py"), method="squaring").reliability(5)


@pytest.mark.parametrize(
    "fading", [exp(-TIME), 100 * exp(-TIME), 1 / (1 + TIME), 100 / (1 + TIME) ** 2]
)
def test_a_rate_that_dies_away_never_gives_a_finite_mttf(fading):
    try:
        mttf = unit(fading).mttf()
    except SolverError:
        mttf = math.inf
    assert mttf == math.inf


def test_ageing_between_scheduled_renewals():
    solution = unit(2e-4 * TIME, Rule("test", every=10, then={x: 1}))
    assert solution.unavailability(25) == close(-math.expm1(-1e-4 * (25**2 - 20**2)))
    assert solution.mttf() == close(math.sqrt(math.pi / 1e-4) / 2)


def test_a_rate_that_is_zero_in_a_state_makes_no_transition_there():
    count = Variable("count", 2)
    model = Model(
        "m",
        state=[count],
        rules=[Rule("r", rate=count * TIME, then={count: count - 1})],
        fails_when=count == 0,
    )
    assert solve(model).unavailability(1) == close(math.expm1(-0.5) ** 2)


def test_a_rate_that_is_one_minus_nearly_one():
    truth = -mp.expm1(-mp.quad(lambda t: -mp.expm1(-t / 10**12), [0, 10]))
    assert_honest(unit(1 - exp(-1e-12 * TIME)).measure("unreliability@10"), truth)


@pytest.mark.parametrize("more", [[], [Rule("idle", when=x == 1, every=10, then={})]])
@pytest.mark.parametrize("late", [0, 1 / (1 + TIME)])
def test_a_few_that_last_for_ever_are_not_overlooked(late, more):
    try:
        assert unit(where(TIME < 100, 1, late), *more).mttf() == math.inf
    except SolverError as error:
        assert "die away" in str(error)


def test_a_cause_that_begins_when_nearly_all_have_failed():
    rules = [
        Rule("early", when=x == 1, rate=1, then={x: 0}),
        Rule("late", when=x == 1, rate=where(TIME > 100, 1, 0), then={x: 2}),
    ]
    model = Model("m", state=[x], rules=rules, fails_when={"early": x == 0, "late": x == 2})
    assert_honest(solve(model).measure("cause:late"), mp.exp(-100) / 2)
