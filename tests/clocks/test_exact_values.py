"""Clocks against closed forms, mpmath, and the reference rows."""

import json
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from automaton import (
    Beta,
    Element,
    Erlang,
    Gamma,
    Lognormal,
    Model,
    Parameter,
    Rule,
    SolverError,
    Structure,
    Uniform,
    Variable,
    Weibull,
    any_of,
    as_model,
    importance,
    k_of_n,
    parallel,
    sensitivity,
    series,
    solve,
    standby,
)
from tests.support import MODELS, ROOT, assert_honest, close, example

pytestmark = pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
ROWS = json.loads((ROOT / "tests/support/laws.json").read_text())


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}-{row['set']}")
def test_reference_values(cli, row):
    call = [
        *(f"--set={n}={v}" for n, v in row["set"].items()),
        *(f"-m{m}" for m in row["expected"]),
    ]
    results = cli("solve", MODELS / row["model"], *call, "--json").json["results"]
    for measure, truth in row["expected"].items():
        value, error = results[measure]["value"], results[measure]["error"]
        assert abs(value - truth) <= error + 1e-12 * truth, measure  # the truth has 13 digits
        assert error <= 1e-9 * truth, measure


def pair(law, rate, **more):
    up = Variable("up", 2)
    rules = [
        Rule("fails", when=up > 0, rate=rate, then={up: up - 1}),
        Rule("repair", when=up < 2, after=law, then={up: up + 1}, **more),
    ]
    return Model("cold pair", state=[up], rules=rules, fails_when=up == 0)


SURVIVALS = {
    "fixed": (8, lambda t: 1, [0, 8]),
    "uniform": (Uniform(2, 5), lambda t: min(1, (5 - t) / 3), [0, 2, 5]),
    "weibull": (Weibull(0.3, 2),
                lambda t: mpmath.exp(-((t / 2) ** 0.3)), [0, 1, 100, 1e4, 1e6, 1e8]),
    "sharp": (Weibull(60, 2), lambda t: mpmath.exp(-((t / 2) ** 60)), [0, 1.5, 1.9, 2, 2.1, 2.3]),
    "gamma": (Gamma(0.5, 3), lambda t: mpmath.erfc(mpmath.sqrt(t / 3)), [0, 1, 30, 400]),
    "beta": (Beta(0.5, 0.5), lambda t: 2 / mpmath.pi * mpmath.acos(mpmath.sqrt(t)), [0, 0.5, 1]),
    "kinked": (stats.triang(0.25, scale=4),
               lambda t: 1 - t * t / 4 if t < 1 else (4 - t) ** 2 / 12, [0, 1, 4]),
    "heavy": (stats.lomax(1.5), lambda t: (1 + t) ** -1.5, [0, *10.0 ** np.arange(0, 17)]),
    "shifted": (stats.expon(3, 2), lambda t: min(1, mpmath.exp((3 - t) / 2)), [0, 3, 20, 200]),
}  # fmt: skip


@pytest.mark.parametrize("rate", [0.3, 1e-12])
@pytest.mark.parametrize("name", SURVIVALS)
def test_a_cold_pair_with_any_repair(name, rate):
    law, survival, cuts = SURVIVALS[name]
    with mpmath.workdps(30):
        hit = rate * mpmath.quad(lambda t: survival(t) * mpmath.exp(-rate * t), cuts)
    assert_honest(solve(pair(law, rate)).measure("mttf"), (1 + 1 / hit) / rate)


def test_curves_through_jumps_and_kinks():
    """With a fixed repair, the number of cycles completed by a time is a Poisson sum."""
    x = Variable("x", 0)
    rules = [
        Rule("fails", when=x == 0, rate=0.1, then={x: 1}),
        Rule("repair", when=x == 1, after=4, then={x: 0}),
    ]
    solution = solve(Model("unit", state=[x], rules=rules, fails_when=x == 1))
    for t, rel in ((1, 1e-9), (3.9, 1e-7), (4, 1e-3), (8, 1e-7), (10, 1e-9), (100, 1e-9)):
        truth = sum(stats.poisson.pmf(k, 0.1 * (t - 4 * k)) for k in range(int(t // 4) + 1))
        assert_honest(solution.measure(f"availability@{t}"), truth, rel)
    assert_honest(solution.measure("unavailability@1e12"), 4 / 14)


def test_fixed_delays_from_the_start_are_followed_exactly():
    solution = solve(example("replacement.py"), {"shape": 3})
    kept = math.exp(-(0.4**3))
    for t, age, cycles in ((400, 400, 0), (401, 400, 0), (402, 0, 1), (4120, 100, 10)):
        assert_honest(
            solution.measure(f"reliability@{t}"), kept**cycles * math.exp(-((age / 1000) ** 3))
        )
    model = example("replacement.py")
    model = model.replaced(conditions={"serviced": model.state[0] == 1})
    found = solve(model, {"scale": 1e9}).curve("probability:serviced", [400, 401.9, 1204, 1205])
    assert found == close(np.ones(4))


def test_a_cycle_that_is_nearly_regular_is_not_smoothed_away():
    x = Variable("x", 0)
    rules = [Rule("turns", after=Gamma(40_000.5, 1 / 40_000.5), then={x: 1 - x})]
    found = solve(Model("m", state=[x], rules=rules, fails_when=x == 1)).measure(
        "unavailability@301.5"
    )
    passed = stats.gamma.cdf(301.5, 40_000.5 * np.arange(1, 320), scale=1 / 40_000.5)
    assert abs(found.value - passed @ (-1.0) ** np.arange(319)) <= found.error + 1e-11 < 0.1


def test_rare_curves_keep_their_digits():
    late, early = 1e9, 1e3
    solution = solve(example("crew.py", law="erlang"), {"L": 1e-7})
    forced = solve(example("crew.py", law="erlang"), {"L": 1e-7}, method="renewal")
    assert forced.unreliability([early, late]) == close(solution.unreliability([early, late]), 1e-8)


def test_twenty_thousand_states_under_the_clock():
    """A queue with a fixed service time is empty 1 - load of the time (Pollaczek, Khinchine)."""
    n = Variable("n", 0)
    rules = [
        Rule("arrival", when=n < 20_000, rate=0.9, then={n: n + 1}),
        Rule("service", when=n > 0, after=1, then={n: n - 1}),
    ]
    solution = solve(
        Model("queue", state=[n], rules=rules, fails_when=n > 0, rewards={"length": n})
    )
    assert solution.availability() == close(0.1)
    assert solution.measure("reward:length").value == close(0.9 + 0.81 / 0.2)


@pytest.mark.parametrize("renews_all", [True, False])
@pytest.mark.slow
def test_an_overhaul_over_sixteen_thousand_states(renews_all):
    x, rates = [Variable(f"x{i}", 0) for i in range(14)], [1e-3 * (1 + i / 7) for i in range(14)]
    rules = [Rule("fails", when=v == 0, rate=r, then={v: 1}) for v, r in zip(x, rates, strict=True)]
    rules += [Rule("repair", when=v == 1, rate=1, then={v: 0}) for v in x[1:]]
    rules += [
        Rule("overhaul", after=Uniform(2, 4), then=dict.fromkeys(x if renews_all else x[:1], 0))
    ]
    model = Model("m", state=x, rules=rules, fails_when=x[0] == 1)
    hit = mpmath.quad(lambda t: min(1, (4 - t) / 2) * -mpmath.expm1(-t / 1000), [0, 2, 4]) / 3
    assert_honest(solve(model, reduce=False).measure("unavailability"), hit)


def test_a_paused_repair_goes_on_where_it_stopped():
    x, away = Variable("x", 0), Variable("away", 0)

    def model(resumes):
        rules = [
            Rule("fails", when=x == 0, rate=0.01, then={x: 1}),
            Rule("repair", when=(x == 1) & (away == 0), after=5, resumes=resumes, then={x: 0}),
            Rule("called away", when=(x == 1) & (away == 0), rate=0.2, then={away: 1}),
            Rule("back", when=away == 1, mean_time=3, then={away: 0}),
        ]
        return solve(Model("m", state=[x, away], rules=rules, fails_when=x == 1))

    assert_honest(model(True).measure("mean_down_time"), 5 + 5 * 0.2 * 3)
    assert_honest(model(False).measure("mean_down_time"), math.expm1(1) * (5 + 3))


def test_a_heartbeat_restarts_a_watchdog():
    x = Variable("x", 0)
    rules = [
        Rule("heartbeat", rate=2, then={}, restarts=["timeout"]),
        Rule("timeout", after=15, then={x: 1}),
    ]
    assert_honest(
        solve(Model("m", state=[x], rules=rules, fails_when=x == 1)).measure("mttf"),
        math.expm1(30) / 2,
    )


def test_clocks_that_are_due_together_fire_in_the_order_declared():
    a, b = Variable("a", 0), Variable("b", 0)
    rules = [
        Rule("a", when=a == 0, after=5, then={a: 1}),
        Rule("b", when=b == 0, after=5, then={b: 1 + a}),
    ]
    for order, cause in ((rules, "after"), (rules[::-1], "before")):
        solution = solve(
            Model("m", state=[a, b], rules=order, fails_when={"before": b == 1, "after": b == 2})
        )
        assert (solution.cause(cause), solution.mttf()) == close((1, 5))
        assert solution.unreliability([4.999, 5]).tolist() == close([0, 1])


def test_a_law_reads_the_state_in_which_its_clock_starts():
    """The delay would be 0 later on, and that does not cut it short."""
    x, y = Variable("x", 0), Variable("y", 0)
    rules = [
        Rule("drifts", when=y == 0, rate=1, then={y: 1}),
        Rule("ends", when=x == 0, after=7 * (1 - y), then={x: 1}),
    ]
    assert solve(Model("m", state=[x, y], rules=rules, fails_when=x == 1)).mttf() == close(7)


def test_delays_of_zero_and_of_infinity():
    assert solve(example("replacement.py"), {"age": math.inf}).mttf() == close(
        1000 * math.gamma(1.4)
    )
    assert solve(example("crew.py"), {"T": 0}).mttf() == math.inf


def test_a_rule_that_fires_once():
    x, count = Variable("x", 0), Variable("count", 0, high=2)
    rules = [
        Rule("wears", when=x < 2, rate=0.1, then={x: x + 1}),
        Rule("overhaul", at=5, when=x == 1, then={x: 0}, earns={"cost": 3}),
        Rule("first", at=0, then={count: count + 1}),
        Rule("late", at=1e6 + 0.1, then={count: count + 1}),
    ]
    solution = solve(
        Model("m", state=[x, count], rules=rules, fails_when=x == 2, rewards={"count": count})
    )
    alive = 1.5 * math.exp(-0.5)
    assert solution.reliability(12) == close(alive * 1.7 * math.exp(-0.7))
    assert solution.mttf() == close(20 - 25 * math.exp(-0.5) + 20 * alive)
    assert solution.measure("total_reward:cost@1000").value == close(1.5 * math.exp(-0.5))
    assert solution.curve("reward:count", [0, 1e6, 1e7]) == close(np.array([1, 1, 2]))


@pytest.mark.slow
def test_parts_in_series_each_with_its_own_crew():
    def crews(law):
        ups, rules = [Variable(f"up{i}", 2) for i in range(2)], []
        for i, up in enumerate(ups):
            rules += [
                Rule("fails", when=up > 0, rate=up * 1e-3 * (i + 1), then={up: up - 1}),
                Rule("repair", when=up < 2, after=law, then={up: up + 1}),
            ]
        return Model("m", state=ups, rules=rules, fails_when=any_of(up == 0 for up in ups))

    by_parts, whole = solve(crews(Erlang(2, 10)), method="renewal"), solve(crews(Erlang(2, 10)))
    for text in ("mttf", "unreliability@1000", "unavailability", "failure_frequency", "pfd@100"):
        assert by_parts.measure(text).method.startswith("independent parts + renewal")
        assert_honest(by_parts.measure(text), whole.measure(text).value, 1e-7)


def test_parts_that_fixed_delays_keep_in_step_are_not_multiplied():
    x, rules = [Variable(f"x{i}", 0) for i in range(2)], []
    for v in x:
        rules += [
            Rule("stops", when=v == 0, after=9, then={v: 1}),
            Rule("starts", when=v == 1, after=1, then={v: 0}),
        ]
    model = Model("m", state=x, rules=rules, fails_when=sum(x) == 2)
    value, error, method = solve(model, rtol=0.01).measure("unavailability")
    assert method == "simulation" and abs(value - 0.1) <= 1.5 * error  # the product is 0.01


def test_elements_that_are_renewed():
    life, repair = 1000 * math.gamma(1.5), 10
    units = [
        Element(f"e{i}", law=Weibull(2, 1000), repair_law=Lognormal(mean=repair, sd=5))
        for i in range(3)
    ]
    bank, q = Structure("bank", works=k_of_n(2, *units)), repair / (life + repair)
    for system in (bank, as_model(bank)):
        assert_honest(solve(system).measure("unavailability"), 3 * q**2 - 2 * q**3)
        assert_honest(solve(system).measure("failure_frequency"), 6 * q * (1 - q) / (life + repair))
    assert importance(bank)["significance"].tolist() == close([2 * q * (1 - q)] * 3)
    line = Structure("line", works=series(*units))
    assert_honest(solve(line).measure("mttf"), life / math.sqrt(3))
    by_scipy = Element("e", law=stats.weibull_min(2, scale=1000), repair_rate=0.1)
    assert_honest(solve(Structure("one", works=by_scipy)).measure("unavailability"), q)


def test_spares_age_only_in_service():
    def group(**more):
        return standby(*(Element(name, law=Weibull(2, 100)) for name in "ab"), **more)

    life = 100 * math.gamma(1.5)
    assert_honest(solve(Structure("cold", works=group())).measure("mttf"), 2 * life)
    with mpmath.workdps(25):

        def density(t):
            return 2 * t / 1e4 * mpmath.exp(-((t / 100) ** 2))

        kept = mpmath.quad(lambda t: density(t) * mpmath.exp(-0.25 * t / life), [0, 100, 1000])
        both = mpmath.quad(lambda t: density(t) * -mpmath.expm1(-(((50 - t) / 100) ** 2)), [0, 50])
    assert solve(Structure("warm", works=group(dormancy=0.25))).mttf() == close(
        life * (1 + float(kept))
    )
    other = Element("c", rate=1e-3)
    found = solve(Structure("mixed", works=parallel(group(), other))).measure("unreliability@50")
    assert_honest(found, both * -math.expm1(-0.05))
    longer = solve(Structure("long", works=series(group(), other))).measure("mttf")
    hit = mpmath.quad(lambda t: density(t) * mpmath.exp(-t / 1000), [0, 100, 1000])
    assert_honest(longer, 1000 * (1 - hit**2))


@pytest.mark.parametrize("copies", [1, 7])
@pytest.mark.slow
def test_short_windows_of_one_part_are_in_the_integral(copies):
    """A pump is serviced for 2 h after each 700 h. Seven backups make the whole too large."""
    backups = [Element(f"backup {i}", rate=1e-4) for i in range(copies)]
    plant = Structure("s", works=parallel(Element("pump", law=700, repair_law=2), *backups))
    windows = ([702 * k - 2, 702 * k] for k in range(1, 13))
    truth = sum(mpmath.quad(lambda t: (-mpmath.expm1(-t / 10_000)) ** copies, x) for x in windows)
    for system in (plant, as_model(plant)):
        assert_honest(solve(system).measure("pfd@8760"), truth / 8760)


@pytest.mark.parametrize("laws", [(Uniform(20, 20.1), Uniform(30, 30.1)), (Erlang(1, 0.01), 50)])
@pytest.mark.slow
def test_a_narrow_peak_at_no_set_time_is_never_stepped_over(monkeypatch, laws):
    x, y = Variable("x", 0), Variable("y", 0)
    rules = [
        Rule(f"step {k}", when=x == k, after=law, then={x: k + 1}) for k, law in enumerate(laws)
    ]
    rules += [Rule("other", when=y == 0, rate=0.01, then={y: 1})]
    model = Model("m", state=[x, y], rules=rules, fails_when={"A": x == 2, "B": y == 1})
    truth = solve(model, reduce=False).cause("A")
    assert truth == close(math.exp(-0.5), 2e-3)
    monkeypatch.setattr("automaton.engines.graphs.SMALL", 1)
    assert_honest(solve(model).measure("cause:A"), truth, 1)


def test_a_way_out_of_step_that_the_times_rule_out():
    busy, rules = [Variable(f"x{i}", 1) for i in range(2)], []
    for x in busy:
        rules += [
            Rule("tick", when=x < 2, after=10, then={x: x + 1}),
            Rule("done", when=x == 1, after=Uniform(1, 2), then={x: 0}),
            Rule("reset", when=x == 2, rate=1, then={x: 1}),
        ]
    model = Model("m", state=busy, rules=rules, fails_when=(busy[0] > 0) & (busy[1] > 0))
    value, error, method = solve(model, rtol=0.02).measure("unavailability")
    # Both are busy for the lesser of two uniform times in each 10.
    assert method == "simulation" and abs(value - 4 / 30) <= 1.5 * error


def test_the_mean_that_lies_past_the_last_age():
    def life(law, **options):
        x = Variable("x", 0)
        model = Model(
            "m", state=[x], rules=[Rule("ends", after=law, then={x: 1})], fails_when=x == 1
        )
        return solve(model, **options).measure("mttf")

    assert_honest(life(stats.pareto(1.2)), 6)
    assert_honest(life(stats.pareto(1.035), rtol=1e-4), 1.035 / 0.035, 1e-4)
    assert_honest(life(Gamma(1e8 + 0.5, 1)), 1e8 + 0.5)
    with pytest.raises(SolverError, match="seems infinite"):
        life(stats.pareto(1.0), rtol=0.1)


def test_a_tie_of_two_delays_has_no_derivative():
    x, first = Variable("x", 0), Parameter("first", 5.0)
    rules = [Rule("a", after=first, then={x: 1}), Rule("b", after=5, then={x: 2})]
    model = Model("m", state=[x], rules=rules, fails_when={"A": x == 1, "B": x == 2})
    assert "jumps" in sensitivity(model, "cause:A").loc["first", "note"]
