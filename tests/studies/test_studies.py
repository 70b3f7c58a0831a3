"""Sensitivity, requirements and closed forms."""

import math
import runpy

import mpmath as mp
import pytest
import sympy

import automaton
from automaton import (
    Element,
    LimitError,
    Model,
    Parameter,
    Rule,
    Structure,
    UsageError,
    Variable,
    find,
    formula,
    sensitivity,
    solve,
)
from tests.support import MODELS, close, example

SWITCH = {"L0": "2.153723e-3", "Lr": "2.153723e-3", "Lk": "1.8e-5", "Pk": "0.99", "Tk": 1e-3 / 3600}
IDEAL = {"Tk": 0, "Pk": 1, "Lk": 0}


def switch_in_mpmath(measure, L0, Lr, Lk, Pk, Tk):
    states = [(main, spare) for main in (5, 4, 3) for spare in (3, 2, 1, 0)]
    q = mp.zeros(12)
    for i, (main, spare) in enumerate(states):
        switching = (main < 5 and spare > 0) / Tk
        moves = [
            ((main - 1, spare), main * L0),
            ((main, spare - 1), spare * Lr + switching * (1 - Pk)),
        ]
        for target, rate in [*moves, ((main + 1, spare - 1), switching * Pk), (None, Lk)]:
            q[i, i] -= rate
            if target in states:
                q[i, states.index(target)] += rate
    return (
        mp.lu_solve(-q, mp.ones(12, 1))[0] if measure == "mttf" else 1 - sum(mp.expm(q * 100)[0, :])
    )


@pytest.mark.parametrize("measure", ["mttf", "unreliability@100"])
def test_six_digits_for_every_parameter_of_a_stiff_model(measure):
    table = sensitivity(example("switch.py"), measure)
    with mp.workdps(90):
        at = {name: mp.mpf(value) for name, value in SWITCH.items()}
        base = switch_in_mpmath(measure, **at)
        for name, value in at.items():
            step = value * mp.mpf(10) ** -25
            slope = (switch_in_mpmath(measure, **at | {name: value + step}) - base) / step
            assert table.loc[name, "derivative"] == close(float(slope), 1e-7)
            assert table.loc[name, "elasticity"] == close(float(slope * value / base), 1e-7)
    ranked = list(table["elasticity"].dropna().abs())
    assert ranked == sorted(ranked, reverse=True)
    assert math.isnan(table.loc["R", "derivative"])
    assert table.loc["R", "one_more"] == close(
        solve(example("switch.py"), {"R": 4}).measure(measure).value - float(base)
    )


def test_sensitivity_of_a_large_chain_and_at_the_ends_of_ranges():
    def stage(fail, repair):
        return mp.matrix(
            [
                [3 * fail, -3 * fail, 0],
                [-repair, 2 * fail + repair, -2 * fail],
                [0, -repair, fail + repair],
            ]
        )

    def unreliability(rate):
        return 1 - mp.fprod(
            sum(mp.expm(-100 * stage(rate * (1 + mp.mpf(i) / 10), 0.5 + i / 8))[0, :])
            for i in range(7)
        )

    with mp.workdps(50):
        truth = float(mp.diff(unreliability, mp.mpf("1e-4"), h=mp.mpf("1e-15")))
    assert sensitivity(example("plant.py", n=7), "unreliability@100").loc[
        "L", "derivative"
    ] == close(truth, 1e-6)
    with mp.workdps(90):
        at = {name: mp.mpf(value) for name, value in (SWITCH | {"Pk": 1, "Lk": 0}).items()}
        step, base = mp.mpf(10) ** -30, switch_in_mpmath("mttf", **at)
        truths = [
            float((switch_in_mpmath("mttf", **at | {n: at[n] + step}) - base) / step)
            for n in ("Pk", "Lk")
        ]
    table = sensitivity(example("switch.py"), "mttf", {"Pk": 1, "Lk": 0})
    assert list(table.loc[["Pk", "Lk"], "derivative"]) == close(truths, 1e-6)


def test_a_corner_has_no_derivative():
    x, period = Variable("x", 0), Parameter("T", 10.0)
    rules = [
        Rule("fails", when=x == 0, rate=0.01, then={x: 1}),
        Rule("test", every=period, then={x: 0}),
    ]
    row = sensitivity(Model("m", state=[x], rules=rules, fails_when=x == 1), "pfd@10").loc["T"]
    assert math.isnan(row.derivative)
    assert "corner" in row.note


def test_find(cli):
    model = example("switch.py")
    found = find(model, "Lk", "mttf >= 537", (0, 1e-2), {"Tk": 0, "Pk": 1})

    def mttf(switch):
        total, reached = 0, 1
        for rate in (k * mp.mpf("2.153723e-3") for k in (8, 7, 6, 5, 4, 3)):
            total, reached = total + reached / (rate + switch), reached * rate / (rate + switch)
        return total

    assert (found.met, found.value) == (
        "at most",
        close(float(mp.findroot(lambda x: mttf(x) - 537, (1e-4, 2e-4)))),
    )
    assert found.achieved >= 537
    fewest = cli(
        "find",
        MODELS / "switch.py",
        "--vary",
        "R=0:1000",
        "--require",
        "reliability@500>=0.9",
        "--json",
    ).json
    assert fewest["met"] == "at least"
    assert solve(model, {"R": fewest["value"] - 1}).reliability(500) < 0.9 <= fewest["achieved"]
    status, out, _ = cli("find", MODELS / "switch.py", "--vary", "Pk=0:1", "--require", "mttf>=1y")
    assert (status, "no Pk in the range meets" in out) == (1, True)
    assert find(model, "Pk", "mttf > 1", (0, 1)).met == "everywhere"


def value_of(found, model, settings, time=None):
    numbers = {
        sympy.Symbol(n): sympy.Rational(str(v))
        for n, v in solve(model, settings).parameters.items()
        if not isinstance(v, bool)
    }
    return float(found.expression.subs(numbers | {sympy.Symbol("t"): time or 0}).evalf(60))


def test_the_ideal_switch_is_a_sum_of_six_reciprocals():
    found = formula(example("switch.py"), "mttf", IDEAL)
    assert (
        found.text()
        == "MTTF = 1/(5*L0 + 3*Lr) + 1/(5*L0 + 2*Lr) + 1/(5*L0 + Lr) + 1/(5*L0) + 1/(4*L0) + "
        "1/(3*L0)"
    )
    assert found.latex().count(r"\frac{1}") == 6
    assert {"Pk = 1", "Tk = 0", "Lk = 0"} <= set(found.conditions)


@pytest.mark.parametrize(
    ("name", "settings", "measure"),
    [
        ("switch.py", {}, "mttf"),
        ("switch.py", {"Tk": 0}, "mttf"),
        ("switch.py", IDEAL, "reliability@300"),
        ("switch.py", {"Tk": 0, "Lr": 0}, "reliability@300"),
        ("switch.py", {"R": 1, "N": 4}, "unreliability@300"),
        ("tmr.py", {}, "mttf"),
        ("tmr.py", {}, "availability"),
        ("plant.py", {"n": 2, "one_crew": True}, "mttf"),
        ("plant.py", {"n": 1}, "unavailability"),
        ("two_nodes.py", {"free": 0.9}, "mttf"),
        ("two_nodes.py", {}, "reliability@500"),
        ("two_nodes.py", {"cold_1": True, "n": 1}, "reliability@500"),
    ],
)
def test_formulas_give_the_solvers_numbers(name, settings, measure):
    model, (kind, _, time) = example(name), measure.partition("@")
    found = formula(model, kind, settings)
    assert value_of(found, model, settings, time and int(time)) == close(
        solve(model, settings).measure(measure).value
    )


def test_rates_that_are_equal_only_in_value():
    x, a, b = Variable("x", 0), Parameter("a", 0.5), Parameter("b", 0.5)
    rules = [
        Rule("first", when=x == 0, rate=a, then={x: 1}),
        Rule("second", when=x == 1, rate=b, then={x: 2}),
    ]
    model = Model("m", state=[x], rules=rules, fails_when=x == 2)
    found = formula(model, "reliability")
    assert found.conditions == ("b = a",)
    assert value_of(found, model, {}, 2) == close(2 / math.e)


def test_formula_refuses_what_it_cannot_give():
    with pytest.raises(LimitError, match="too long"):
        formula(example("plant.py", n=13))
    with pytest.raises(LimitError, match="too long"):
        formula(example("plant.py", n=3))
    with pytest.raises(UsageError, match="no cycle"):
        formula(example("tmr.py"), "reliability")
    with pytest.raises(UsageError, match="constant rates"):
        formula(example("shutdown.py"))


def test_fit_reports_its_default_grid():
    found = automaton.fit(example("generalised_law.py", system=3))
    assert (found.rate, found.alpha) == close((0.003, 1), 1e-7)
    assert (len(found.times), found.times[-1]) == (200, 2500)


def test_the_switch_study_draws_its_figures(tmp_path):
    runpy.run_path(str(MODELS / "switch_study.py"))["main"](tmp_path)
    assert len([path for path in tmp_path.iterdir() if path.stat().st_size > 1000]) == 6


@pytest.mark.parametrize("tests", [8, 800, 8000, 64000])
def test_the_slope_to_a_period_is_not_fooled_by_the_sawtooth(tests):
    x, period = Variable("x", 0), Parameter("period", 100.0)
    rules = [
        Rule("fails", when=x == 0, rate=1e-4, then={x: 1}),
        Rule("test", when=x == 1, every=period, then={x: 0}),
    ]
    model = Model("tested", state=[x], rules=rules, fails_when=x == 1)
    found = sensitivity(model, f"unavailability@{100 * tests + 50}").loc["period", "derivative"]
    assert found == close(-tests * 1e-4 * math.exp(-0.005), 1e-6)


@pytest.mark.parametrize("years", [1, 10])
@pytest.mark.filterwarnings("ignore:the derivative for T1")
def test_a_horizon_on_a_test_does_not_hide_the_interval(years):
    """PFDavg goes as the interval, whatever its slope is at that one point."""
    table = automaton.sensitivity(example("shutdown.py"), f"pfd@{years}y")
    assert table.loc["T1", "wide_elasticity"] == close(1, 0.05)
    assert list(table.index).index("T1") < list(table.index).index("MTTR")
    assert list(table["wide_elasticity"].dropna().index) == ["T1"]


def test_a_probability_near_one_is_ranked_by_its_complement():
    a, b = (Element(n, reliability=Parameter(n, x)) for n, x in (("A", 0.952), ("B", 0.99)))
    table = sensitivity(Structure("s", works=a | b), "unreliability")
    assert table["elasticity"].tolist() == pytest.approx([-99, -0.952 / 0.048], rel=1e-6)
