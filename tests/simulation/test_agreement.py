"""Simulated values agree with tables, with the exact engines, and with a naive simulator."""

import json
import math
import random

import numpy as np
import pytest
from scipy import stats

from automaton import (
    TIME,
    Element,
    Erlang,
    Model,
    Parameter,
    Rule,
    Structure,
    Variable,
    Weibull,
    as_model,
    exp,
    k_of_n,
    load,
    maximum,
    parallel,
    series,
    solve,
    standby,
    where,
)
from automaton.simulation.hazards import table_of
from automaton.solvers.renewal.distributions import distribution
from tests.support import MODELS, ROOT, naive
from tests.support.clocked import SHAPES, Clocked
from tests.support.covered import cases, model, pair, x, y
from tests.support.planted import KINDS, Planted

ROWS = json.loads((ROOT / "tests/support/simulated.json").read_text())
QUICK = [row for row in ROWS if row["model"] not in ("datacentre.py", "plant.py")]


@pytest.mark.slow
@pytest.mark.parametrize("row", QUICK, ids=lambda row: f"{row['model']}{row['set']}")
def test_the_table(cli, row):
    settings = (f"--set={name}={value}" for name, value in row["set"].items())
    measures = (f"--measure={text}" for text in row["expected"])
    options = "--method=simulation", f"--rtol={row['within']}", "--budget=10min", "--json"
    results = cli("solve", MODELS / row["model"], *settings, *measures, *options).json["results"]
    for text, truth in row["expected"].items():
        value, error = results[text]["value"], results[text]["error"]
        assert abs(value - truth) <= 1.5 * error and error <= row["within"] * value
        assert results[text]["error_kind"] == "confidence"


@pytest.mark.slow
@pytest.mark.parametrize("name", cases())
def test_coverage(name):
    """Three misses in three runs have a chance of one in a million."""
    case = cases()[name]
    truth, found = case.exact(), [case.simulated(seed) for seed in range(3)]
    assert sum(abs(each.value - truth) > each.error for each in found) < 3
    assert all(
        abs(each.value - truth) < 2 * each.error <= 2 * case.rtol * each.value for each in found
    )


@pytest.mark.parametrize("seed", range(1, 3))
def test_random_models_with_every_kind_of_rule(simulated, holds, seed):
    system = Planted(seed, shared=seed % 2, kinds=KINDS).model
    for text in ("unavailability@9", "pfh@9", "unreliability@9", "total_reward:cost@9", "hazard@9"):
        if truth := solve(system).measure(text).value:
            holds(simulated(system, text), truth)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_random_clocks_against_their_stages(simulated, holds, shape):
    clocked = Clocked(3, shape)
    exact = solve(clocked.model())
    for text, truth in zip(("mttf", "unavailability"), clocked.naive(), strict=True):
        holds(simulated(clocked.model(), text), truth)
    text = dict(zip(SHAPES, ("cause:high", "reward:cost", "density@3") * 2, strict=False))[shape]
    holds(simulated(clocked.model(), text), exact.measure(text).value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "laws"), [*((shape, naive.LAWS) for shape in SHAPES), ("pauses", naive.OTHER_LAWS)]
)
def test_random_clocks_against_a_naive_simulator(simulated, holds, shape, laws):
    clocked, rng = Clocked(2, shape), random.Random(0)
    runs = np.array([naive.history(clocked, laws, 12.345, rng) for _ in range(1500)])
    system = clocked.model(lambda stages, scale: laws[stages][0](scale))
    for text, own in (
        ("pfd@12.345", runs[:, 0] / 12.345),
        ("total_reward:cost@12.345", runs[:, 1]),
    ):
        assert own.any()
        holds(simulated(system, text, 0.03), own.mean(), 4 * stats.sem(own))


@pytest.mark.parametrize(
    ("rate", "exposure"),
    [
        (1e-6 * TIME**-0.7, 1e-6 * 100**0.3 / 0.3),
        (where(TIME > 50, 1e-7 * (TIME - 50) ** -0.5, 0), 2e-7 * 50**0.5),
        (where(TIME % 24 < 8, 0.01, 0), 0.36),
        (1e-5 * exp(-(((TIME - 70) * 1000) ** 2)), 1e-8 * math.sqrt(math.pi)),
        (where(10 * (y + 2) > TIME, 1e-3, 1e-9), 0.02),
    ],
)
def test_rates_in_time(simulated, holds, rate, exposure):
    system = model([Rule("ends", when=x == 0, rate=rate, then={x: 1})], x == 1)
    holds(simulated(system, "unreliability@100", 0.02), -math.expm1(-exposure))


@pytest.mark.slow
def test_every_measure_of_one_model(simulated, holds):
    system = load(MODELS / "tmr.py")
    for text in (
        "life@0.9", "life@0.2", "reliability@1e4", "density@100", "hazard@2e6", "availability",
        "mean_availability@100", "failure_frequency", "failure_frequency@50", "mean_down_time",
        "probability:degraded@24", "reward:cost@5", "total_reward:cost", "total_reward:cost@1e12",
    ):  # fmt: skip
        holds(simulated(system, text), solve(system).measure(text).value)


def test_a_curve_from_time_0_to_far_times():
    system, times = pair(1e-5, {"rate": 1}), [0, 0.01, 1, 1e3, 1e9, 2e10]
    found = solve(system, method="simulation", rtol=0.05).unreliability(times)
    assert found == pytest.approx(solve(system).unreliability(times), 0.075, 0)


def test_the_density_of_what_a_delay_ends(simulated, holds):
    rules = [
        Rule("begins", when=x == 0, rate=0.1, then={x: 1}),
        Rule("ends", when=x == 1, after=5, then={x: 2}),
    ]
    holds(simulated(model(rules, x == 2), "density@12"), 0.1 * math.exp(-0.7))


def test_rules_that_are_due_together_fire_as_declared(simulated):
    rules = [
        Rule("ticks", when=y < 5, after=0.1, then={y: y + 1}),
        Rule("looks", at=0.3, then={x: y}),
        Rule("too late", every=0.3, when=x == 0, then={x: 9}),
    ]
    assert simulated(model(rules, None, rewards={"x": x}), "reward:x@0.3").value == 3


def test_a_short_clock_late_in_a_long_life(simulated, holds):
    system = pair(1e-13, {"after": 1e-3})
    holds(simulated(system, "mttf"), 1 / (2e-13 * 1e-16))


@pytest.mark.slow
def test_structures(simulated, holds):
    def units(**more):
        return [Element(f"u{i}", law=Erlang(2, 1000 * (1 + i)), **more) for i in range(3)]

    valve = Element("valve", reliability=1 - 1e-6)
    shared = Structure("s", works=k_of_n(2, *units(repair_law=Erlang(2, 5))))
    for system, text in (
        (Structure("s", works=series(valve, standby(*units(), switch=0.999))), "unreliability@50"),
        (as_model(shared, crews=1), "unavailability"),
        (Structure("s", works=parallel(valve, Element("b", reliability=0.999))), "unreliability"),
    ):
        holds(simulated(system, text), solve(system).measure(text).value)


def test_prism_properties(simulated, holds, tmp_path):
    (tmp_path / "m.sm").write_text(
        "ctmc module m x : [0..3]; [] x<3 -> 0.001 : (x'=x+1); [] x>0 -> 1 : (x'=x-1); endmodule"
    )
    system = load(tmp_path / "m.sm")
    for text in ("P=? [ F<=100 x=3 ]", "S=? [ x=3 ]"):
        holds(simulated(system, text), solve(system).measure(text).value)


def test_clocks_that_overlap_are_simulated_unasked(cli):
    status, out, err = cli("solve", MODELS / "renewed.py", "-m", "unreliability@1y", "--budget=1")
    assert status == 0 and "simulation" in out and "99% intervals" in err


@pytest.mark.slow
def test_a_wide_truncation_gives_way(holds):
    """Of 40 units, some 8 are down at any time. They share their crews only in name."""
    down, rate = [Variable(f"d{i}", 0) for i in range(40)], Parameter("L", 0.25)
    rules = []
    for i, v in enumerate(down):
        pace, sharing = 1 + i / 40, maximum(1, sum(down) / 40)
        rules += [
            Rule("fails", when=v == 0, rate=rate * pace, then={v: 1}),
            Rule("is repaired", when=v == 1, mean_time=sharing / pace, then={v: 0}),
        ]
    system = Model("m", state=down, rules=rules, fails_when=sum(down) > 19)
    found = solve(system, rtol=0.1, budget=600).measure("unavailability")
    holds(found, stats.binom(40, 0.2).sf(19))


@pytest.mark.parametrize(
    ("family", "numbers", "law"),
    [
        ("Gamma", {"shape": 0.3, "scale": 2.0}, stats.gamma(0.3, scale=2)),
        ("Erlang", {"stages": 400, "mean": 4.0}, stats.gamma(400, scale=0.01)),
        ("Uniform", {"low": 99.0, "high": 101.0}, stats.uniform(99, 2)),
        ("Beta", {"a": 2.0, "b": 0.5}, stats.beta(2, 0.5)),
        (stats.pareto(1.5), {}, stats.pareto(1.5)),
    ],
)
def test_tables_of_hazards(family, numbers, law):
    table = table_of(distribution(family, numbers))
    for chance in (1e-7, 0.01, 0.5):
        assert law.cdf(table.age_at(-math.log1p(-chance))) == pytest.approx(chance, 2e-5)
    assert law.sf(table.age_at(-math.log(1e-4))) == pytest.approx(1e-4, 1e-4)


def test_a_weibull_life_far_in_its_tail(simulated, holds):
    system = model([Rule("ends", when=x == 0, after=Weibull(3, 1), then={x: 1})], x == 1)
    holds(simulated(system, "reliability@3", 0.2), math.exp(-27))
