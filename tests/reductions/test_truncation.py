"""Truncation on chains with no end, with rare regions that are hard to leave, and in studies."""

import math
import pickle

import pytest

import automaton
from automaton import (
    AutomatonWarning,
    LimitError,
    Model,
    Parameter,
    Rule,
    SolverError,
    Variable,
    maximum,
    solve,
    where,
)
from tests.support import MODELS, assert_honest, close, example


def queue(load, fails=lambda n: n >= 30, service=lambda n: 1):
    n = Variable("n", 0)
    rules = [
        Rule("arrival", rate=Parameter("load", load), then={n: n + 1}),
        Rule("service", when=n > 0, rate=service(n), then={n: n - 1}),
    ]
    return Model("queue", state=[n], rules=rules, fails_when=fails(n), rewards={"length": n})


def test_a_queue_with_no_cap(cutting):
    with pytest.raises(LimitError, match="n"):
        solve(queue(0.5)).unavailability()
    solution = solve(queue(0.5), method="truncation", rtol=1e-9)
    assert_honest(solution.measure("unavailability"), 0.5**30)
    assert_honest(solution.measure("reward:length"), 1)
    servers = solve(queue(3, lambda n: n == 0, lambda n: n), method="truncation", rtol=1e-9)
    assert_honest(servers.measure("unavailability@2"), math.exp(3 * math.expm1(-2)))
    assert servers.measure("unavailability@2").error_kind == "bound"


@pytest.mark.slow
@pytest.mark.parametrize("load", [1, 1.1])
def test_a_queue_that_never_settles_has_no_long_run(load):
    with pytest.raises(SolverError, match="no sure digit"):
        solve(queue(load), method="truncation", max_states=20_000).measure("reward:length")


@pytest.mark.slow
@pytest.mark.parametrize("slowness", [1e3, 1e12, 1e20])
@pytest.mark.parametrize("rtol", [0.1, 1e-4])
def test_a_rare_region_that_is_long_lived(cutting, slowness, rtol):
    """With six units down, the crew is overwhelmed and all but stops."""
    x = [Variable(f"x{i}", 0) for i in range(9)]
    pace = where(sum(x) >= 6, 1 / slowness, 1)
    rules = [
        Rule("fails", when=v == 0, rate=1e-3 * (1 + i / 9), then={v: 1}) for i, v in enumerate(x)
    ]
    rules += [Rule("repair", when=v == 1, rate=pace, then={v: 0}) for v in x]
    model = Model("m", state=x, rules=rules, fails_when=sum(x) >= 2, rewards={"deep": sum(x) > 7})
    cut, whole = solve(model, method="truncation", rtol=rtol), solve(model)
    for text in ("unavailability", "failure_frequency", "reward:deep", "pfd@1e12"):
        assert_honest(cut.measure(text), whole.measure(text).value, 2 * rtol)


def test_with_no_tolerance_the_best_answer_comes_with_a_notice():
    with pytest.warns(AutomatonWarning, match="best answer within the budget"):
        found = solve(example("datacentre.py"), budget=1e-3).measure("unreliability@8760")
    value, error, method = found
    assert (method, found.error_kind) == ("truncation", "bound")
    assert value - error <= 0.01232806 and value + error >= 0.01232742
    assert pickle.loads(pickle.dumps(found)).error_kind == "bound"


def test_a_tolerance_that_is_missed_is_refused_with_the_best_answer(cli):
    call = "solve", MODELS / "datacentre.py", "-m", "unreliability@8760", "--budget", "1ms"
    status, _, err = cli(*call, "--rtol", "1e-9")
    assert status == 1
    assert "The best answer was 0.01" in err
    assert len(cli(*call).out.split()[1]) <= len("0.0123")
    assert cli(*call[:-1], "0").status == 2


def test_a_run_that_reaches_its_tolerance_repeats_exactly():
    model = example("datacentre.py")
    first, second = (
        solve(model, rtol=1e-2, budget=b).measure("unreliability@8760") for b in (600, 6000)
    )
    assert first == second


@pytest.mark.filterwarnings("ignore:the derivative")
def test_studies_carry_the_errors(cutting):
    model, options = queue(0.5, lambda n: n >= 3), {"method": "truncation", "rtol": 1e-6}
    table = automaton.sweep(model, {"load": [0.2, 0.5]}, ["unavailability"], **options)
    assert (
        abs(table["unavailability"] - table["load"] ** 3) <= table["unavailability error"]
    ).all()
    slope = automaton.sensitivity(model, "unavailability", **options).loc["load"]
    assert abs(slope["derivative"] - 0.75) <= slope["error"] < 0.01
    found = automaton.find(model, "load", "unavailability <= 0.027", (0.1, 0.6), **options)
    assert found.met == "at most"
    assert abs(found.value - 0.3) <= found.error + 1e-12
    assert found.value == close(0.3, 1e-5)


def with_bystanders(x, rules, cap=1000, **more):
    """Two further queues take up the room that the first would need."""
    y, z = Variable("y", 0), Variable("z", 0)
    for n, before in ((y, x), (z, y)):
        rules = [
            *rules,
            Rule("arrival", when=n < cap, rate=0.1, then={n: n + 1}),
            Rule("service", when=n > 0, rate=where(before > 0, 1, 1.1), then={n: n - 1}),
        ]
    return Model("queues", state=[x, y, z], rules=rules, **more)


def test_a_queue_that_clogs_far_from_the_beaten_track(cutting):
    x = Variable("x", 0)
    rules = [
        Rule("arrival", when=x < 400, rate=0.8, then={x: x + 1}),
        Rule("service", when=x > 0, rate=where(x > 200, 0.4, 1), then={x: x - 1}),
    ]
    model = with_bystanders(x, rules, cap=2, fails_when=x > 20)
    found = solve(model, method="truncation", rtol=1e-3, budget=600).measure("unavailability")
    assert_honest(found, 1, 1e-3)  # it is clogged all but 1e-41 of the time


def test_a_penalty_that_begins_outside_the_first_region(cutting):
    plain = queue(0.7)
    model = plain.replaced(rewards={"cost": 1 + 1e6 * maximum(plain.state[0] - 45, 0)})
    found = solve(model, method="truncation", rtol=1e-3).measure("reward:cost")
    assert_honest(found, 1 + 1e6 * 0.7**46 / 0.3, 1e-3)
    assert_honest(
        solve(model, method="truncation", rtol=1e-3).measure("reward:cost@5000"),
        1 + 1e6 * 0.7**46 / 0.3,
        1e-3,
    )


def test_a_rare_event_that_sets_off_a_long_instant_loop(cutting):
    x, jobs = Variable("x", 0), Variable("jobs", 0)
    rules = [
        Rule("arrival", when=x < 12, rate=0.3, then={x: x + 1}),
        Rule("service", when=x > 0, rate=1, then={x: x - 1}),
        Rule("crash", when=x == 12, rate=1, then={x: 0, jobs: 3000}),
        Rule("discard", when=jobs > 0, mean_time=0, then={jobs: jobs - 1}, earns={"cost": 1}),
    ]
    model, text = (
        Model("m", state=[x, jobs], rules=rules, rewards={"cost": 1}),
        "total_reward:cost@100",
    )
    found = solve(model, method="truncation", rtol=1e-4).measure(text)
    assert_honest(found, solve(model).measure(text).value, 1e-4)


def test_a_life_that_the_bounds_cannot_decide_is_refused():
    n = Variable("n", 1)
    rules = [Rule("birth", rate=1.5 * n, then={n: n + 1}), Rule("death", rate=n, then={n: n - 1})]
    model = Model("branching", state=[n], rules=rules, fails_when=n == 0)
    with pytest.raises(SolverError):
        solve(model, method="truncation", max_states=50).life(0.2)


def test_a_counter_that_its_condition_bounds_is_no_runaway(monkeypatch):
    monkeypatch.setattr("automaton.statespace.search.MOST_STATES", 5000)
    x = Variable("x", 0)
    model = with_bystanders(
        x, [Rule("wears", when=x < 1000, rate=1, then={x: x + 1})], fails_when=x > 999
    )
    model = model.replaced(conditions={"new": x == 0})
    assert_honest(solve(model, rtol=1e-6).measure("probability:new@2"), math.exp(-2), 1e-6)


def test_truncation_goes_first_where_listing_would_be_slow(monkeypatch):
    model = example("plant.py", n=7, one_crew=True)
    truth = solve(model).measure("unavailability")
    monkeypatch.setattr("automaton.engines.truncation.engine._SLOW_TO_LIST", 1000)
    found = solve(model).measure("unavailability")
    assert "truncation" in found.method
    assert abs(found.value - truth.value) <= found.error + truth.error < 1e-8 * truth.value
