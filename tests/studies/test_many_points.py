"""Points that are solved side by side, against the same points solved one by one."""

import math

import numpy as np
import pytest

from automaton import (
    Branch,
    Element,
    Model,
    Parameter,
    Rule,
    Structure,
    Variable,
    Weibull,
    exp,
    k_of_n,
    solve,
    standby,
    sweep,
)
from automaton.engines.options import Options
from automaton.studies.probe import Probe
from automaton.studies.runner import Rows, Runner
from tests.support import close, example

LIFE = ["mttf", "reliability@500", "unreliability@500", "hazard@500", "density@30"]
REPAIR = ["unavailability", "unavailability@900", "pfd@3y", "pfh@3y", "mean_down_time"]


def assert_side_by_side(model, columns, measures, alone=0):
    count = len(next(iter(columns.values())))
    rows = Rows(count, len(measures))
    with Runner(Probe(model, None, columns, Options()), measures, None, count) as runner:
        runner.run(columns, rows, lambda done: None)
    assert rows.alone <= alone
    for k in range(count):
        single = solve(model, {name: own[k] for name, own in columns.items()})
        for value, error, text in zip(rows.value[k], rows.error[k], measures, strict=True):
            truth = single.measure(text)
            assert abs(value - truth.value) <= error + truth.error, (k, text)
            assert error <= 1e-9 * value + 1e-280


def spread(low, high, count=10):
    return np.geomspace(low, high, count).tolist()


@pytest.mark.parametrize(
    ("name", "columns", "measures"),
    [
        ("switch.py", {"Lk": spread(1e-14, 1e-2), "Tk": spread(1e-9, 10)}, LIFE),
        ("switch.py", {"Tk": [0] * 10, "Pk": [1 - 10.0**-k for k in range(3, 13)]}, LIFE),
        ("switch.py", {"N": [5, 6] * 5, "Lk": [0] * 10, "L0": spread(1e-9, 1e-2)}, LIFE[:2]),
        ("shutdown.py", {"T1": [730, 876, 8760, 26280, *spread(3.3, 1e5, 6)]}, [*REPAIR, "mttf"]),
        ("tmr.py", {"C": spread(0.5, 0.9999)}, ["total_reward:cost@1y", "reward:cost", *REPAIR]),
        ("pump_station.py", {"L": spread(1e-9, 1), "start": spread(0.1, 0.99)}, REPAIR[:2]),
        ("flight.py", {"cruise": spread(0.01, 1e4)}, ["unreliability", "reliability@5"]),
        ("servers.py", {"rebuild": spread(1, 1e4)}, ["unavailability", "failure_frequency@9"]),
        ("safety_loop.py", {"T1": [8760] * 10, "stroke": [730] * 10}, ["unavailability@9000"]),
    ],
)
def test_gallery_models(name, columns, measures):
    assert_side_by_side(example(name), columns, measures)


def test_staggered_imperfect_tests_with_earnings_and_instant_rules():
    period, found = Parameter("T", 100.0), Parameter("found", 0.9)
    a, b = Variable("a", 1), Variable("b", 1)
    rules = [Rule("mend", when=a == 2, mean_time=0, then={a: 1}, earns={"cost": 7 * found})]
    for v, first, mended in ((a, period, 2), (b, period / 3, 1)):
        test = [Branch(found, {v: mended}), Branch(1 - found, {})]
        rules += [
            Rule(f"{v} sticks", when=v == 1, rate=1e-3, then={v: 0}),
            Rule(f"{v} test", when=v == 0, every=period, first=first, then=test, earns={"cost": 1}),
        ]
    model = Model("m", state=[a, b], rules=rules, fails_when=a + b == 0)
    columns = {"T": [30, 90, 300, 900, 5000, *spread(1.7, 700, 5)], "found": spread(0.2, 0.99)}
    measures = [*REPAIR[:4], *LIFE[:3], "total_reward:cost@900", "reward:cost", "total_reward:cost"]
    assert_side_by_side(model, columns, measures)


def test_a_diagram_with_every_kind_of_leaf():
    x = Parameter("x", 1.0)
    parts = [
        Element("fixed", unreliability=1 - exp(-x * 1e-9)),
        Element("worn", law=Weibull(1 + x, 900)),
        Element("steady", rate=1e-4),
        standby(Element("a", rate=1e-3 * x), Element("b", rate=1e-3), dormancy=x / 9),
    ]
    assert_side_by_side(Structure("s", works=k_of_n(2, parts)), {"x": spread(0.01, 3)}, LIFE[1:4])


def test_a_repair_rate_of_zero_changes_the_method():
    repair = Parameter("mu", 0.0)
    pair = Element("a", rate=0.01, repair_rate=repair) | Element("b", rate=0.01, repair_rate=repair)
    assert_side_by_side(Structure("s", works=pair), {"mu": [0] * 5 + spread(0.01, 1, 5)}, LIFE[1:3])


def test_a_long_sweep_keeps_exact_decimals_and_explains_its_failures():
    up, cover = Variable("up", 1), Parameter("C", 0.5)
    rule = Rule("fails", when=up == 1, rate=1 - cover, then={up: 0})
    values = [*np.linspace(0, 0.9, 300), 0.999999999999, 1, 1.5]
    with pytest.warns(match="1 of 303 points failed"):
        table = sweep(Model("m", state=[up], rules=[rule], fails_when=up == 0), {"C": values})
    assert list(table["mttf"][299:302]) == close([10, 1e12, math.inf])
    assert "-0.5" in table["error"][302]


@pytest.mark.parametrize("mending", [lambda t: {"every": t}, lambda t: {"mean_time": t}])
def test_a_first_point_without_repair_is_no_pattern_for_those_with_it(mending):
    x, span = Variable("x", 0), Parameter("T", 100.0)
    rules = [
        Rule("fails", when=x == 0, rate=2e-3, then={x: 1}),
        Rule("is mended", when=x == 1, then={x: 0}, **mending(span)),
    ]
    held = Element("m", model=Model("s", state=[x], rules=rules, fails_when=x == 1))
    pair = Structure("pair", works=held | Element("c", rate=2e-3))
    assert_side_by_side(pair, {"T": [math.inf, *spread(10, 200)]}, ["unreliability@900"], alone=11)
