"""Leaves that never fail, start failed or come back; ranges; and what a nested mission keeps."""

import math

import pytest

from automaton import (
    TIME,
    Branch,
    Element,
    Mission,
    Model,
    ModelError,
    Parameter,
    Phase,
    Rule,
    Structure,
    Variable,
    as_model,
    lookup,
    named,
    parallel,
    solve,
    standby,
    sweep,
    voted,
    where,
)
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore:in the long run")


def value(works, text):
    return solve(Structure("s", works=works)).measure(text).value


def one_step(rate, then=1, start=0):
    x = Variable("x", start)
    branches = [Branch(then, {x: 1}), Branch(1 - then, {x: 2})]
    rule = Rule("fails", when=x == 0, rate=rate, then=branches)
    return Model("m", state=[x], rules=[rule], fails_when=x == 1)


def test_what_may_never_fail_adds_nothing_to_the_long_run_frequency():
    pump = Element("pump", rate=1e-4, mttr=10)
    group = standby(Element("a", reliability=0.9), Element("b", reliability=0.9))
    assert value(group & pump, "failure_frequency") == close(0.99e-4 / 1.001)
    held = Element("M", model=one_step(0.1, 0.3))
    assert value(held | pump, "failure_frequency") == close(0.3e-4 / 1.001)


def test_a_negated_member_brings_a_standby_group_back():
    group = standby(Element("b", rate=0.2), ~Element("a", rate=0.1), dormancy=1)
    assert value(group, "unavailability@10") == close(-math.expm1(-2) / math.e)


def test_the_few_that_outlive_a_rate():
    works = Element("early", rate=where(TIME < 50, 1, 0)) | Element("z", rate=0.05)
    assert value(works, "mttf") == math.inf
    assert value(works, "availability") == close(math.exp(-50))


def test_a_model_that_starts_failed_has_no_hazard_to_ask_for():
    works = Element("M", model=one_step(0.1, start=1)) | Element("z", rate=0.05)
    assert value(works, "hazard@5") == close(0.05)


@pytest.mark.parametrize(("duration", "stress"), [("1ms", 3.6e5), ("10ns", 3.6e10)])
def test_a_short_phase_after_a_long_one(duration, stress):
    a, c = Element("a", rate=1), Element("c", rate=1e-9, mttr=1)
    cruise = Phase("cruise", "10y", works=a | c, stress=0)
    mission = Mission("m", phases=[cruise, Phase("shock", duration, works=a, stress=stress)])
    assert solve(mission).measure("unreliability").value == close(-math.expm1(-0.1))


@pytest.mark.parametrize("hidden", [lambda x: named("base", x), lambda x: lookup(9, [0] * 9 + [x])])
def test_shared_parameters_may_not_differ_behind_a_label(hidden):
    a, b = (Element(f"{x}", model=one_step(Parameter("L", hidden(x)))) for x in (0.1, 0.2))
    with pytest.raises(ModelError, match="Parameters are shared"):
        Structure("s", works=a & b)


def test_crews_and_stress_reach_into_a_nested_mission():
    def mission(rate):
        units = parallel(Element(f"r{i}", rate=rate, mttr=3) for i in range(3))
        return Mission("m", phases=[Phase("p", 20, works=units)])

    held = Element("M", model=mission(0.2))
    served = (as_model(x, crews=1) for x in (Structure("s", works=held), mission(0.2)))
    nested, direct = (solve(x).unreliability(20) for x in served)
    assert nested == close(direct)
    stressed = Mission("outer", phases=[Phase("all", 20, works=held, stress=2)])
    assert solve(stressed).unreliability(20) == close(solve(mission(0.4)).unreliability(20))


@pytest.mark.parametrize("convert", [lambda x: x, as_model])
def test_ranges_hold_as_rules_and_side_by_side(convert):
    unit, duration = Element("a", rate=0.1, mttr=1), Parameter("D", 1.0)
    phases = [Phase("p", 3, works=unit), Phase("q", duration, works=unit)]
    with pytest.raises(ModelError, match='"q" has the duration -1'):
        solve(convert(Mission("m", phases=phases)), {"D": -1})
    share = Parameter("C", 0.5)
    data = {"undetected": 0.01, "beta": 0.1, "proof_test": 5, "mttr": 2, "overhaul": 50}
    loop = convert(Structure("s", works=voted("v", 1, 2, coverage=share, **data)))
    with pytest.warns(match="failed"):
        table = sweep(loop, {"C": [0.5 + k / 300 for k in range(1, 300)]}, ["unavailability@9"])
    assert (table["unavailability@9"].isna() == (table["C"] > 1)).all()


@pytest.mark.parametrize("text", ["unreliability", "cause:climb", "cause:land@8.5", "hazard@4"])
def test_a_standby_group_goes_through_a_mission_s_diagram(text):
    a, b = Element("a", rate=0.1, reliability=0.95), Element("b", rate=0.2)
    c, d = Element("c", rate=0.03), Element("d", rate=0.07)
    pair = standby(a, b, dormancy=0.3, switch=0.9)
    phases = [
        Phase("wait", 2, works=c | d, stress=0.5),
        Phase("climb", 5, works=(pair | d) & c, stress={a: 3, d: 2}),
        Phase("check", 0, works=d | c),
        Phase("land", 2, works=pair),
    ]
    mission = Mission("m", phases=phases)
    found = solve(mission).measure(text)
    assert found.method == "decision diagram"
    assert found.value == close(solve(as_model(mission)).measure(text).value)
