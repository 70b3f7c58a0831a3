"""The best design, against brute force and closed forms."""

import csv
import json
import math
import random
from itertools import product

import numpy as np
import pytest

import automaton
from automaton import (
    AutomatonWarning,
    Element,
    Lognormal,
    Parameter,
    Structure,
    Uniform,
    UsageError,
    optimise,
    progress,
    series,
    voted,
)
from tests.support import MODELS, close, example


def allocation(seed, stages, leak=0.0):
    """With a `leak`, each unit may also fail the whole, so that more units can be worse."""
    chance = random.Random(seed)
    q, prices, weights = (
        np.array([draw() for _ in range(stages)])
        for draw in (
            lambda: chance.uniform(0.05, 0.4),
            lambda: chance.uniform(1, 10),
            lambda: chance.randint(1, 9),
        )
    )
    counts = [Parameter(f"n{k}", 1) for k in range(stages)]
    works = series(
        Element(f"s{k}", reliability=(1 - q[k] ** n) * (1 - leak) ** n)
        for k, n in enumerate(counts)
    )
    cost, weight = (
        Parameter(name, sum(x * n for x, n in zip(own, counts, strict=True)))
        for name, own in (("cost", prices), ("weight", weights))
    )
    model = Structure("allocation", works=works)
    grid = np.array(list(product(range(1, 6), repeat=stages)))
    truth = ((1 - q**grid) * (1 - leak) ** grid).prod(axis=1), grid @ prices, grid @ weights
    return model, {f"n{k}": (1, 5) for k in range(stages)}, (cost, weight), *truth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_six_stages_take_a_tenth_of_the_designs(seed):
    model, vary, (price, mass), reliability, cost, weight = allocation(seed, 6)
    if seed % 2:
        need = float(np.quantile(reliability, 0.6 + seed / 10)) - 1e-9
        found = optimise(model, vary, minimise=price, require=f"reliability>={need}")
        assert found.value == close(cost[reliability >= need].min())
    else:
        money, load = float(np.median(cost)) + 1e-6, int(np.quantile(weight, 0.4))
        found = optimise(
            model, vary, maximise="reliability", require=[price <= money, mass <= load]
        )
        assert found.value == close(reliability[(cost <= money) & (weight <= load)].max())
    assert (found.proof, found.evaluations <= 5**6 / 10) == ("monotone", True)


@pytest.mark.parametrize("seed", range(3))
def test_more_units_can_be_worse(seed):
    model, vary, (price, _), reliability, cost, _ = allocation(seed, 5, leak=0.01)
    money = float(np.quantile(cost, 0.7)) + 1e-6
    found = optimise(model, vary, maximise="reliability", require=price <= money)
    assert found.value == close(reliability[cost <= money].max())


def test_two_aims_give_every_design_that_no_other_beats():
    model, vary, (price, _), reliability, cost, _ = allocation(7, 4)
    order = np.argsort(cost)
    best_so_far = np.maximum.accumulate(reliability[order])
    front = order[np.diff(best_so_far, prepend=0) > 0]
    found = optimise(model, vary, minimise=price, maximise="reliability")
    assert [own.values["cost"] for own in found.front] == close(list(cost[front]))


def test_if_nothing_will_do_the_nearest_is_shown(cli):
    call = [
        "optimise",
        MODELS / "allocation.py",
        "--vary=pumps=1:3",
        "--vary=filters=1,2,4",
        "--minimise=cost",
    ]
    status, out, _ = cli(*call, "--require=reliability@1y>0.99", "--json")
    found = json.loads(out)
    assert (status, found["best"], found["nearest"]["design"]) == (
        1,
        None,
        {"pumps": 3, "filters": 4},
    )
    assert "NOT MET" in cli(*call, "--require=reliability@1y>0.99").out


def test_the_best_age_of_replacement(cli):
    call = ["--vary=age=50:3000", "--minimise=reward:cost", "--json"]
    found = cli("optimise", MODELS / "replacement.py", *call).json
    assert found["best"] == {"age": close(355.332, 2e-6)}
    assert (found["value"], found["proof"]) == (close(0.00469615555469), "local")


def pair_of_tests():
    """Its unavailability is 1e-15 (a + 4 b) / 2, to first order."""
    a, b = Parameter("a", 100.0), Parameter("b", 100.0)
    works = series(Element("x", unreliability=0.5e-15 * a), Element("y", unreliability=2e-15 * b))
    return Structure("s", works=works), a, b


def test_two_intervals_share_one_limit():
    model, a, b = pair_of_tests()
    visits = Parameter("visits", 1 / a + 1 / b)
    found = optimise(
        model, {"a": (1, 1e4), "b": (1, 1e4)}, minimise=visits, require="unreliability<=3e-13"
    )
    assert found.best == close({"a": 200, "b": 100}, 1e-4)
    assert found.value == close(0.015, 1e-6)
    assert found.front[0].requirements[0].value <= 3e-13


def test_a_trade_off_between_continuous_aims(tmp_path):
    model, a, b = pair_of_tests()
    visits = Parameter("visits", 1 / a + 1 / b)
    found = optimise(model, {"a": (1, 1e4), "b": (1, 1e4)}, minimise=[visits, "unreliability"])
    products = [math.prod(own.values.values()) / 4.5e-15 for own in found.front]
    assert len(products) >= 10
    assert min(products) > 1 - 1e-9
    assert sum(x < 1.001 for x in products) >= 8


def test_choices_counts_and_ranges_together():
    n, interval, grade = Parameter("n", 1), Parameter("T", 8760.0), Parameter("grade", 1.0)
    group = voted("v", 1, n, undetected=1e-6 / grade, beta=0, proof_test=interval, mttr=0)
    cost = Parameter("cost", n * (grade + 8760 / interval))
    vary = {"n": (1, 3), "grade": [1, 2, 5, 10], "T": ("30d", "10y")}
    found = optimise(
        Structure("s", works=group), vary, minimise=cost, require="unavailability<=1e-4"
    )

    def longest(n, grade):
        from scipy.integrate import quad
        from scipy.optimize import brentq

        def excess(time):
            return (
                quad(lambda u: (-math.expm1(-1e-6 / grade * time * u)) ** n, 0, 1, epsabs=0)[0]
                - 1e-4
            )

        return 87600 if excess(87600) <= 0 else brentq(excess, 1, 87600)

    costs = [
        k * (g + 8760 / t)
        for k, g in product((1, 2, 3), vary["grade"])
        if (t := longest(k, g)) >= 720
    ]
    assert found.value == close(min(costs), 1e-7)


def test_a_limit_that_is_just_met_does_not_rest_on_rounding():
    n = Parameter("n", 1)
    model = Structure("s", works=Element("e", unreliability=0.1**n))
    for relation, count in ((">=", 3), (">", 4)):
        assert optimise(
            model, {"n": (1, 9)}, minimise="n", require=f"reliability{relation}0.999"
        ).best == {"n": count}


def test_a_requirement_can_be_asked_to_hold_surely():
    rate = Parameter("L", 1e-6, uncertainty=Lognormal(median=1e-6, error_factor=3))
    model = Structure("s", works=Element("e", unreliability=rate * Parameter("T", 1.0)))
    found = optimise(
        model, {"T": (1, 1e4)}, maximise="T", require="unreliability<3e-3", chance=0.95
    )
    assert found.value == close(1000, 0.01)


def test_invalid_designs_are_counted(cli):
    status, out, err = cli(
        "optimise", MODELS / "switch.py", "--vary=Pk=0.5,0.9,1.5", "--maximise=mttf", "--json"
    )
    assert (status, '"Pk": 0.9' in out, "1 of 3 designs have no value" in err) == (0, True, True)


def test_a_search_that_is_cut_short_says_so():
    model, vary, (price, _), *_ = allocation(1, 6)

    def interrupt(task, done, total):
        if done > 20:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.warns(AutomatonWarning, match="interrupted"):
        found = optimise(model, vary, minimise=price, require="reliability>0.01")
    assert (found.proof, found.interrupted, found.evaluations > 10) == ("none", True, True)
    assert optimise(model, vary, minimise=price, budget=1e-9).proof == "none"


def test_the_trade_off_is_written_and_drawn(cli, tmp_path):
    call = ["--vary=pumps=1:3", "--vary=drives=1:3", "--minimise=cost", "--maximise=reliability@1y"]
    found = cli(
        "optimise",
        MODELS / "allocation.py",
        *call,
        "--json",
        "--csv",
        tmp_path / "f.csv",
        "--plot",
        tmp_path / "f.svg",
    ).json
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text().splitlines()))
    assert (
        [float(row["cost"]) for row in rows]
        == [own["values"]["cost"] for own in found["front"]]
        == [29, 38, 47, 52, 61, 75]
    )
    assert (tmp_path / "f.svg").stat().st_size


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ({"Pk": (0, 1)}, {}, "one aim or two"),
        ({"Pq": (0, 1)}, {"maximise": "mttf"}, 'Did you mean "Pk"'),
        ({"Pk": (1, 0)}, {"maximise": "mttf"}, "go upward"),
        ({"Pk": (0, 1)}, {"maximise": "price"}, "Nor is it a parameter"),
        ({"Pk": (0, 1)}, {"maximise": "mttf", "require": "mttf"}, "not a requirement"),
        ({"Pk": (0, 1)}, {"maximise": "mttf", "chance": 0.9}, "nothing here is uncertain"),
    ],
)
def test_a_bad_call_is_named(vary, more, message):
    with pytest.raises(UsageError, match=message):
        automaton.optimise(example("switch.py"), vary, **more)


def test_a_law_may_read_what_is_varied():
    quality = Parameter("Q", 1.0)
    law = Lognormal(median=1e-4 / quality, error_factor=3)
    unit = Structure("s", works=Element("a", rate=Parameter("L", 1e-4, uncertainty=law)))
    found = optimise(
        unit, {"Q": [1, 2, 4, 8, 16]}, minimise="Q", require="unreliability@1000<0.05", chance=0.95
    )
    verdict = found.front[0].requirements[0]
    assert found.best == {"Q": 8}
    assert abs(verdict.value + math.expm1(-0.3 / 8)) <= verdict.error < 0.01


def test_a_mean_over_samples_has_their_error():
    chance = Parameter("q", 0.1, uncertainty=Uniform(0, 0.2))
    unit = Structure("s", works=Element("a", unreliability=chance**2 / Parameter("n", 1)))
    found = optimise(unit, {"n": [1, 2]}, minimise="unreliability", chance=0.5)
    assert 1e-9 < abs(found.value - 0.04 / 6) <= found.front[0].errors["unreliability"] < 1e-4


def test_a_cost_that_is_just_met_leaves_the_rest_to_be_refined():
    n, a = Parameter("n", 1), Parameter("a", 100.0)
    unit = Structure("s", works=Element("x", unreliability=(5e-7 * a + 0.04 / a) / n))
    vary, cost = {"n": (1, 4), "a": (1.0, 87600.0)}, Parameter("cost", 10 * n)
    found = optimise(unit, vary, minimise="unreliability", require=[cost <= 30, cost >= 20])
    assert found.value == close(2 * math.sqrt(2e-8) / 3)


def test_twelve_nines_are_judged_by_the_chance_of_failure():
    unit = Structure("s", works=Element("a", rate=Parameter("L", 1e-12), mttr=1))
    rates = [k * 1e-13 for k in range(1, 30, 2)]
    found = optimise(unit, {"L": rates}, maximise="L", require="availability>=0.999999999999")
    assert found.best == {"L": rates[4]}


def test_a_ridge_is_followed():
    a, b = Parameter("a", 1.0), Parameter("b", 1.0)
    cost = Parameter("cost", 1 + 10 * abs(a - b) + abs(a + b - 30))
    unit = Structure("s", works=Element("x", rate=1))
    found = optimise(unit, {"a": (0.1, 100.0), "b": (0.1, 100.0)}, minimise=cost)
    assert found.value == pytest.approx(1, rel=1e-3)
