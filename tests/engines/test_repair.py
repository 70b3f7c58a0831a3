"""Availability, rewards and scheduled rules, against mpmath and closed forms."""

import math
from fractions import Fraction
from functools import cache

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from automaton import (
    AutomatonWarning,
    Branch,
    Model,
    Parameter,
    Rule,
    UsageError,
    Variable,
    solve,
    where,
)  # fmt: skip
from automaton.solution import inquiry_of
from automaton.summaries.horizons import plot_times
from tests.support import MODELS, assert_honest, close, example
from tests.support.chains import NEVER, chains, flow


def dot(p, weights):
    return sum(a * b for a, b in zip(p, weights, strict=True))


@given(chains(span=(-14, 6), repair=True), st.booleans())
def test_measures_over_time_and_rewards(chain, very_short):
    n, x, q = chain.n, chain.x, chain.generator(absorbing=False)
    time = 1e-9 if very_short else chain.typical_time()
    rules = [
        Rule(r.name, when=r.when, rate=r.pace, then=r.branches, earns={"cost": 2 + x, "loss": -1})
        for r in chain.rules()
    ]
    idle = Rule("false alarm", when=x == 0, rate=0.25, then={}, earns={"cost": 8})
    model = chain.model([idle], rules, rewards={"cost": x * x}, conditions={"odd": x % 2 == 1})
    states = range(n + 2)
    cost = [i * i - q[i, i] * (2 + i) + 2 * (i == 0) for i in states]
    down = [i >= n for i in states]
    crossing = [0 if i >= n else q[i, n] + q[i, n + 1] for i in states]
    with mp.workdps(300):
        p, spent = (list(matrix[0, :]) for matrix in flow(q, time))
        truths = {
            "unavailability": dot(p, down),
            "availability": sum(p[:n]),
            "mean_unavailability": dot(spent, down) / time,
            "mean_availability": sum(spent[:n]) / time,
            "failure_frequency": dot(p, crossing),
            "pfh": dot(spent, crossing) / time,
            "probability:odd": sum(p[1::2]),
            "reward:cost": dot(p, cost),
            "total_reward:cost": dot(spent, cost),
            "mean_reward:loss": dot(spent, [q[i, i] for i in states]) / time,
        }
    truths = {f"{name}@{time!r}": truth for name, truth in truths.items()}
    truths["reward:cost"] = dot(chain.discounted(absorbing=False), cost) * NEVER
    until_failure = dot(chain.discounted()[:n], cost[:n])
    truths["total_reward:cost"] = until_failure if until_failure < 1e308 else math.inf
    solution = solve(model)
    for measure, truth in truths.items():
        assert_honest(solution.measure(measure), truth)


def stepped(chain, jumps, end, absorbing):
    """The matrix from 0 to `end`, and the time spent, one event after another."""
    q, size = chain.generator(absorbing), chain.n + 2
    events = sorted(
        (first + k * period, order)
        for order, (first, period, _) in enumerate(jumps)
        for k in range(math.floor((end - first) / period) + 1)
    )
    matrix, spent, now = mp.eye(size), mp.zeros(size), Fraction(0)
    over = cache(lambda span: flow(q, mp.mpf(span.numerator) / span.denominator))
    for time, order in [*events, (end, None)]:
        if time > now:
            step, integral = over(time - now)
            matrix, spent, now = matrix * step, spent + matrix * integral, time
        if order is not None:
            leap = jumps[order][2].copy()
            for failed in (size - 2, size - 1) if absorbing else ():
                leap[failed, :] = mp.eye(size)[failed, :]
            matrix = matrix * leap
    return matrix, spent


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "uniformisation", "radau"])
@settings(max_examples=settings().max_examples // 3)
@given(chains(shapes=["any", "rare", "lost start"], span=(-14, 1), repair=True))
def test_scheduled_rules_at_a_time(method, chain):
    timetable = [
        (Fraction(1, 10), Fraction(1, 10)),
        (Fraction(1, 20), Fraction(3, 10)),
        (Fraction(0), Fraction(1, 5)),
    ]
    rules, jumps = [], []
    for k, (first, period) in enumerate(timetable[: chain.rng.randint(1, 3)]):
        rule, matrix = chain.random_jump(f"test {k}", float(period), float(first))
        rules.append(rule)
        jumps.append((first, period, matrix))
    solution, n = solve(chain.model(rules), method=method), chain.n
    end = chain.rng.choice([Fraction(3, 10), Fraction(77, 100)])
    with mp.workdps(150):
        p, spent = stepped(chain, jumps, end, absorbing=False)
        alive = stepped(chain, jumps, end, absorbing=True)[0]
    for name, truth in {
        "unavailability": sum(p[0, n:]),
        "pfd": sum(spent[0, n:]) * end.denominator / end.numerator,
        "reliability": sum(alive[0, :n]),
        "cause:b": alive[0, n + 1],
    }.items():
        assert_honest(solution.measure(f"{name}@{float(end)}"), truth)


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 3)
@given(chains(shapes=["any", "rare", "traps"], span=(-14, 1), repair=True))
def test_scheduled_rules_in_the_limit(chain):
    (a, leap_a), (b, leap_b) = chain.random_jump("a", 2), chain.random_jump("b", 3, 1)
    jumps, n = [(Fraction(2), Fraction(2), leap_a), (Fraction(1), Fraction(3), leap_b)], chain.n
    solution, truths = solve(chain.model([a, b])), {}
    with mp.workdps(330):
        slow = mp.mpf(10) ** -200
        for name, absorbing in (("mttf", True), ("unavailability", False)):
            cycle, spent = stepped(chain, jumps, Fraction(6), absorbing)
            total = (mp.inverse(mp.eye(n + 2) * (1 + slow) - cycle) * spent)[0, :]
            truths[name] = sum(total[:n]) if absorbing else sum(total[n:]) * slow / 6
    assert_honest(solution.measure("mttf"), truths["mttf"] if truths["mttf"] < 1e150 else math.inf)
    assert_honest(
        solution.measure("unavailability"),
        truths["unavailability"] * (truths["unavailability"] > 1e-150),
    )


def proof_tested_pair(rate, period, **more):
    up = Variable("up", 2)
    rules = [
        Rule("fails", when=up > 0, rate=up * rate, then={up: up - 1}),
        Rule("test", every=period, then={up: 2}, earns={"tests": 1}, **more),
    ]
    return Model("pair", state=[up], rules=rules, fails_when=up == 0)


@pytest.mark.parametrize("method", ["auto", "uniformisation"])
def test_an_mttf_of_a_trillion_periods(method):
    rate = mp.mpf("1e-6")
    lost = mp.expm1(-rate) ** 2
    lived = mp.quad(lambda t: 1 - mp.expm1(-rate * t) ** 2, [0, 1])
    solution = solve(proof_tested_pair(1e-6, 1), method=method)
    assert_honest(solution.measure("mttf"), lived / lost)
    assert_honest(solution.measure("reliability@1e12"), (1 - lost) ** 10**12)
    assert_honest(solution.measure("unavailability"), 1 - lived)
    assert solution.measure("pfh@1e6").value == close(float(lost))


def test_periods_far_apart_are_not_stepped_through():
    x = Variable("x", 0)
    rules = [
        Rule("poll", every=1 / 3600, then={}, earns={"polls": 1}),
        Rule("fails", when=x == 0, rate=1e-4, then={x: 1}),
        Rule("overhaul", every=8760, then={x: 0}),
    ]
    solution = solve(Model("m", state=[x], rules=rules, fails_when=x == 1))
    assert solution.unavailability() == close(1 + math.expm1(-0.876) / 0.876)
    assert solution.measure("total_reward:polls@10y").value == close(87600 * 3600)


def test_the_value_at_a_test_is_the_one_after_it_and_plots_show_both():
    solution = solve(proof_tested_pair(1.0, 0.1))
    assert solution.unavailability(0.3) == solution.unavailability(3 * 0.1) == 0
    times = plot_times(inquiry_of(solution), ["unavailability"], 0.35)
    assert solution.unavailability(times).max() == close(math.expm1(-0.1) ** 2)
    assert solution.measure("total_reward:tests@0.3").value == close(3.0)


def test_a_failure_on_demand_makes_life_a_step():
    x = Variable("x", 0)
    demand = Rule("demand", every=10, then=[Branch(0.25, {x: 1}), Branch(0.75, {})])
    solution = solve(Model("m", state=[x], rules=[demand], fails_when=x == 1))
    assert solution.mttf() == close(40.0)
    assert solution.life([0.9, 0.5]) == close([10.0, 30.0])


def test_instant_rules_earn_too_even_in_a_loop_and_at_the_start():
    x = Variable("x", 1)
    retry = [Branch(0.75, {}), Branch(0.25, {x: 0})]
    rules = [
        Rule("trip", when=x == 0, rate=0.5, then={x: 1}),
        Rule("restart", when=x == 1, mean_time=0, then=retry, earns={"tries": 1}),
    ]
    solution = solve(Model("m", state=[x], rules=rules))
    assert solution.measure("total_reward:tries@10").value == close(4 + 10 * 0.5 * 4)
    assert solution.measure("reward:tries").value == close(2.0)
    with pytest.raises(UsageError, match="fails_when"):
        solution.mttf()


def test_event_rewards_on_the_compiled_path():
    plant = example("plant.py", n=7)
    rules = [
        Rule(
            r.name,
            when=r.when,
            rate=r.pace,
            then=r.branches,
            earns={"calls": r.name == "repair in 0"},
        )
        for r in plant.rules
    ]
    weights = [1, 3 * 2e-4, 6 * 2e-4**2, 6 * 2e-4**3]
    found = solve(plant.replaced(rules=rules)).measure("reward:calls").value
    assert found == close(0.5 * sum(weights[1:]) / sum(weights))


def test_a_reward_that_cancels_says_so():
    x = Variable("x", 0)
    model = Model(
        "m",
        state=[x],
        rules=[Rule("flip", rate=1, then={x: 1 - x})],
        rewards={"net": where(x == 0, 1, -1)},
    )
    with pytest.warns(AutomatonWarning, match="small difference"):
        estimate = solve(model).measure("reward:net")
    assert abs(estimate.value) <= estimate.error < 1e-12


def test_long_run_distribution_with_several_closed_classes():
    x, share = Variable("x", 0), Parameter("share", 1e-12)
    rules = [
        Rule(
            "choose", when=x == 0, rate=1, then=[Branch(share, {x: 1}), Branch(1 - share, {x: 2})]
        ),
        Rule("swap", when=x >= 2, rate=x, then={x: 5 - x}),
    ]
    found = solve(Model("m", state=[x], rules=rules)).long_run_distribution()
    assert found == close(
        {(0,): 0, (1,): 1e-12, (2,): 0.6 * (1 - 1e-12), (3,): 0.4 * (1 - 1e-12)}, 1e-13
    )


def test_summaries_add_availability_only_where_the_model_recovers(cli):
    results = cli("solve", MODELS / "shutdown.py", "--json").json["results"]
    assert (results["pfd@8760"]["sil"], results["pfh@8760"]["sil"]) == ("SIL 4", "SIL 4")
    single = cli(
        "solve", MODELS / "shutdown.py", "-s", "N=1", "-m", "pfd@1y", "-m", "pfh@1y", "--json"
    )
    assert [result["sil"] for result in single.json["results"].values()] == ["SIL 3", "SIL 2"]
    assert "availability" in cli("solve", MODELS / "tmr.py", "--json").json["results"]
    assert "availability" not in cli("solve", MODELS / "switch.py", "--json").json["results"]


def test_the_tmr_and_disk_examples_match_their_closed_forms():
    fail, second, repair = 3e-4, 2e-4, 1 / 8
    mttf = (1 + 0.99 * fail / (second + repair)) / (fail * (1 - 0.99 * repair / (second + repair)))
    tmr = solve(example("tmr.py"))
    assert (tmr.mttf(), tmr.unavailability()) == close((mttf, 48 / (mttf + 48)))
    disks, bad = solve(example("disk_array.py"), {"parity": 1}), -math.expm1(-7 * 8e13 * 1e-15) / 24
    assert disks.cause("unreadable sector") == close(bad / (bad + 7e-6))
