"""Models inside structures, against the product of their chains."""

import math
import pickle
import random
from functools import reduce
from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import expm

import automaton
from automaton import (
    AutomatonWarning,
    Element,
    Model,
    ModelError,
    Parameter,
    Rule,
    Structure,
    UsageError,
    Variable,
    as_model,
    capacity,
    importance,
    k_of_n,
    parallel,
    sensitivity,
    series,
    solve,
    standby,
)
from tests.support import MODELS, assert_honest, close, example


def chain(rates, name="chain"):
    """It has failed in its last state."""
    s = Variable("s", 0)
    arcs = [(i, j, x) for i, row in enumerate(rates) for j, x in enumerate(row) if x is not None]
    rules = [Rule(f"{i} to {j}", when=s == i, rate=x, then={s: j}) for i, j, x in arcs]
    return Model(name, state=[s], rules=rules, fails_when=s == len(rates) - 1)


def stages(rate):
    return chain([[None, rate, None], [None, None, rate], [None] * 3])


def test_the_blade_chassis():
    found = solve(example("blades.py"))
    for measure, truth in {
        "unavailability": 1.963031565388e-07,
        "failure_frequency": 7.735465868155e-08,
        "unavailability@3": 1.2891056286987e-07,
        "failure_frequency@3": 6.8255061277055e-08,
    }.items():
        assert found.measure(measure).value == close(truth)


@pytest.mark.parametrize("seed", range(8))
def test_nested_chains_against_their_product(seed):
    chance, size = random.Random(seed), 3

    def rate(i, j):
        return chance.uniform(0.1, 2) if j > i or (j < i and seed % 4) else None

    tables = [[[rate(i, j) for j in range(size)] for i in range(size)] for _ in range(2)]
    a, b = (chain(table) for table in tables)
    join, test = [(parallel, max), (series, min)][seed % 2]
    pair = Structure("pair", works=join(Element("a", model=a), Element("b", model=b)))
    whole = Structure(
        "whole", works=k_of_n(2, Element("a", model=a), *(Element(n, model=pair) for n in "xy"))
    )

    own = [np.nan_to_num(np.array(tables[k], dtype=float)) for k in (0, 0, 1, 0, 1)]
    rates = reduce(lambda x, y: np.kron(x, np.eye(len(y))) + np.kron(np.eye(len(x)), y), own)
    states = np.array(list(product(range(size), repeat=5))) < size - 1
    up = np.array([int(s[0]) + test(s[1:3]) + test(s[3:]) >= 2 for s in states])
    generator = rates - np.diag(rates.sum(axis=1))
    p, inner = expm(0.7 * generator)[0], generator[up][:, up]
    for model in (whole, as_model(whole), pickle.loads(pickle.dumps(whole))):
        found = solve(model)
        assert found.unavailability(0.7) == close(p[~up].sum())
        assert found.measure("failure_frequency@0.7").value == close(
            p[up] @ rates[up][:, ~up].sum(axis=1)
        )
        assert found.reliability(0.7) == close(expm(0.7 * inner)[0].sum())
        assert found.mttf() == close(np.linalg.solve(-inner, np.ones(up.sum()))[0])
    assert [v.name for v in as_model(whole).state] == ["a.s", "x.a.s", "x.b.s", "y.a.s", "y.b.s"]


def test_forty_levels_of_pairs_need_no_rules():
    model = Structure("0", works=Element("e", rate=1e-15, repair_rate=1))
    for level in range(40):
        model = Structure(str(level), works=Element("l", model=model) & Element("r", model=model))
    found = solve(model, rtol=1e-2).measure("unavailability")
    assert abs(found.value + math.expm1(-(2**40) * math.log1p(1e-15))) <= found.error
    with pytest.raises(automaton.LimitError, match="as rules"):
        as_model(model)


def test_importance_sees_one_element_and_sensitivity_its_parameters():
    inner = stages(Parameter("L", 0.5))
    whole = Structure("w", works=Element("a", model=inner) | Element("b", model=inner))
    table, failed = importance(whole, 2), 1 - 2 / math.e
    assert table["significance"].to_dict() == close({"a": failed, "b": failed})
    assert sensitivity(whole, "mttf").loc["L", "elasticity"] == close(-1, 1e-6)


def test_a_file_loaded_twice_shares_its_parameters_and_keeps_its_settings():
    def pair(first, second):
        parts = (Element(n, model=example("tmr.py", **x)) for n, x in (("a", first), ("b", second)))
        return Structure("pair", works=series(*parts))

    alone = solve(example("tmr.py"), {"C": 0.5}).reliability(1000)
    assert solve(pair({}, {}), {"C": 0.5}).reliability(1000) == close(alone**2)
    assert solve(pair({"C": 0.5}, {"C": 0.5})).reliability(1000) == close(alone**2)
    with pytest.raises(ModelError, match="Parameters are shared"):
        pair({"C": 0.5}, {})


def test_settings_of_a_loaded_part_survive_the_outer_file(rule_file):
    inner = f"load({str(MODELS / 'tmr.py')!r}, C=0.5)"
    outer = automaton.load(rule_file(f'model = Structure("s", works=Element("a", model={inner}))'))
    assert solve(outer).mttf() == close(solve(example("tmr.py"), {"C": 0.5}).mttf())


def test_a_model_whose_rules_stop_making_sense_after_failure_can_be_in_series():
    left = Variable("left", 2)
    careless = Model(
        "m", state=[left], rules=[Rule("f", rate=1, then={left: left - 1})], fails_when=left == 0
    )
    a, b = (Element(name, model=careless) for name in "ab")
    assert solve(Structure("s", works=a & b)).mttf() == close(1.25)
    with pytest.raises(ModelError, match="below its lower bound"):
        solve(Structure("s", works=a | b)).mttf()


def test_a_model_waits_as_a_cold_spare_and_is_repaired_meanwhile():
    cold = standby(*(Element(name, model=stages(0.5)) for name in "ab"))
    assert solve(Structure("s", works=cold)).mttf() == close(8)
    unit = chain([[None, 0.1], [2, None]])
    with pytest.raises(ModelError, match="repairs="):
        solve(Structure("s", works=standby(*(Element(n, model=unit) for n in "ab")))).mttf()
    named = standby(*(Element(n, model=unit, repairs="1 to 0") for n in "ab"))
    assert solve(Structure("s", works=named)).mttf() == close((2 * 0.1 + 2) / 0.1**2)
    with pytest.warns(AutomatonWarning, match="do not serve a"):
        as_model(Structure("s", works=Element("a", model=unit)), crews=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: series(stages(1)), "is no block"),
        (lambda: Element("a", model=stages(1), rate=1), "no other data"),
        (lambda: Element("a", model=stages(1).replaced(fails_when=None)), "what failure is"),
        (lambda: Element("a", model=stages(1), repairs=["mend"]), "no timed rule"),
        (
            lambda: Structure("s", works=Element("a", model=stages(1)), time_unit="y"),
            "same time_unit",
        ),
        (lambda: Element("a", mttf=10, rate=1), "both mttf= and rate="),
        (lambda: Element("a", reliability=0.9, test_interval=10), "goes only with"),
        (lambda: capacity(1, [Element("a", rate=1)]), "block: weight"),
    ],
)
def test_slips_are_named(make, message):
    with pytest.raises(ModelError, match=message):
        make()


@pytest.mark.parametrize("seed", range(6))
def test_capacity_against_every_combination(seed):
    chance = random.Random(seed)
    tenths, p = [chance.randint(0, 9) for _ in range(7)], [chance.random() for _ in range(7)]
    need = sum(chance.sample(tenths, 4))  # so that some sums meet it exactly
    members = {Element(f"e{k}", reliability=p[k]): tenths[k] / 10 for k in range(7)}
    model = Structure("s", works=capacity(Parameter("demand", 0), members))
    truth = sum(
        math.prod(x if on else 1 - x for x, on in zip(p, ups, strict=True))
        for ups in product((0, 1), repeat=7)
        if np.dot(ups, tenths) >= need
    )
    assert solve(model).reliability() == close(1)
    for own in (model, as_model(model)):
        assert solve(own, {"demand": need / 10}).reliability(0) == close(truth)


def test_crews_serve_by_priority():
    first, second = Element("first", mttf=4, mttr=1), Element("second", mttf=2, mttr=1)
    rates = mp.matrix([[0, 0.25, 0.5, 0], [1, 0, 0, 0.5], [1, 0, 0, 0.25], [0, 0, 1, 0]])
    balance = (rates - mp.diag(rates * mp.ones(4, 1))).T
    balance[0, :] = mp.ones(1, 4)
    both = mp.lu_solve(balance, [1, 0, 0, 0])[3]
    pair = Structure("s", works=first | second)
    assert_honest(solve(as_model(pair, crews=1, priority=[first])).measure("unavailability"), both)
    nested = Structure("n", works=Element("x", model=pair))
    assert solve(as_model(nested, crews=1, priority=["x.first"])).unavailability() == close(
        float(both)
    )
    with pytest.raises(UsageError, match='Did you mean "first"'):
        as_model(pair, crews=1, priority=["frist"])


@pytest.mark.parametrize("count", [2, 20])
def test_tested_elements_are_down_together(count):
    """The mean of the product, not the product of the means."""
    rates = [mp.mpf(k + 1) / 1000 for k in range(count)]
    parts = [Element(f"e{k}", rate=float(x), test_interval=100) for k, x in enumerate(rates)]
    truth = mp.quad(lambda t: mp.fprod(-mp.expm1(-x * t) for x in rates), [0, 50, 100]) / 100
    found = solve(Structure("s", works=parallel(*parts)))
    for measure in ("unavailability", "pfd@300"):
        assert_honest(found.measure(measure), truth)
    with pytest.raises(UsageError, match="needs a time"):
        importance(found.model)


def test_a_repair_begins_at_the_test():
    part = Element("e", mttf=50, mttr=2, test_interval=100, first_test=30)
    found, hidden = solve(Structure("s", works=part)), -math.expm1(-30 / 50)
    assert found.unavailability(29.5) == close(-math.expm1(-29.5 / 50))
    mended = hidden * 0.5 * (math.exp(-3 / 50) - math.exp(-1.5)) / (0.5 - 1 / 50)
    assert found.availability(33) == close(math.exp(-33 / 50) + mended)
