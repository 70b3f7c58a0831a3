"""Units, tables and names in rule files."""

import math

import pytest

import automaton
from automaton import Model, ModelError, Parameter, Rule, UsageError, Variable, lookup, named, solve
from tests.support import close


def unit(rate="50fit", time_unit="h", mean_time="8h"):
    up = Variable("up", 1)
    rules = [
        Rule("fails", when=up == 1, rate=Parameter("L", rate), then={up: 0}),
        Rule("mended", when=up == 0, mean_time=mean_time, then={up: 1}),
    ]
    return Model("unit", state=[up], rules=rules, fails_when=up == 0, time_unit=time_unit)


@pytest.mark.parametrize(("time_unit", "hours"), [("h", 1), ("y", 8760), ("s", 1 / 3600)])
def test_units_follow_the_model(time_unit, hours, tmp_path):
    model = unit(time_unit=time_unit)
    found = solve(model)
    assert found.mttf() == close(2e7 / hours)
    assert found.unavailability() == close(4e-7 / (1 + 4e-7))
    assert found.unreliability(["1y", 0]) == close([-math.expm1(-8760 * 5e-8), 0])
    assert solve(model, {"L": "2/y"}).reliability("6h") == close(math.exp(-12 / 8760))
    assert list(automaton.sweep(model, {"L": ["1/d"]}).iloc[0]) == close([hours / 24, 24 / hours])
    assert automaton.find(model, "L", "mttf >= 1y", ("1fit", "1/h")).value == close(
        hours / 8760, 1e-6
    )
    automaton.export(model, tmp_path / "m.prism")
    again = automaton.load(tmp_path / "m.prism", fails_when="up=0")
    assert solve(again).unavailability() == close(found.unavailability())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: unit("8h"), '"8h" is a time, but the model uses L as a rate'),
        (lambda: unit(mean_time="2/y"), "is a rate"),
        (lambda: unit("5 furlongs"), "is not a unit"),
        (lambda: unit(2 * "8"), "Quotes are for a number with a unit"),
        (lambda: unit(time_unit="cycles"), "cannot convert"),
    ],
)
def test_a_wrong_unit_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_a_setting_of_the_wrong_kind_is_refused():
    with pytest.raises(UsageError, match="is a time"):
        solve(unit(), {"L": "8h"})


def ladder(table, **more):
    step = Variable("step", 0)
    pace = named("pace", 2 * lookup(step, table, **more))
    rule = Rule("climbs", when=step < 3, rate=pace, then={step: step + 1})
    return Model("ladder", state=[step], rules=[rule], fails_when=named("done", step == 3))


def test_a_table_is_read_by_state():
    assert solve(ladder([1, Parameter("b", 2), "4/h"])).mttf() == close(0.875)
    assert solve(ladder({1: 5}, default=1)).mttf() == close(1.1)
    formula = automaton.formula(ladder([1, Parameter("b", 2), 1])).expression
    assert float(formula.subs("b", 5)) == close(1.1)
    with pytest.raises(ModelError, match=r"no entry in its table(.|\n)*step=2"):
        solve(ladder([1, 2])).mttf()


def test_a_name_shows_in_the_tree_and_in_messages():
    tree = ladder([1, 2, 3]).tree()
    for line in ("let pace = 2 * lookup(step, [1, 2, 3])", "rate pace:", "fails when done"):
        assert line in tree
    with pytest.raises(ModelError, match="pace"):
        solve(ladder([1, -1, 1])).mttf()
