"""Studies of a simulated model, and single histories."""

import csv
import math

import pytest

from automaton import (
    AutomatonWarning,
    Branch,
    Parameter,
    Rule,
    SolverError,
    UsageError,
    find,
    load,
    plot_sweep,
    plot_trace,
    sensitivity,
    solve,
    sweep,
    trace,
)
from tests.support import MODELS
from tests.support.covered import model, pair, x, y

L, IDLE = Parameter("L", 1e-2), Parameter("idle", 1.0)
SIMULATED = {"method": "simulation", "rtol": 0.03}


def with_noise():
    system = pair(L, {"rate": 0.1})
    return system.replaced(
        rules=[*system.rules, Rule("flickers", rate=IDLE / 100, then={y: 1 - y})]
    )


def test_a_sweep_has_common_random_numbers_and_bands():
    """The steps are a tenth of the intervals, and yet the values fall at each."""
    system = model([Rule("ends", when=x == 0, rate=L, then={x: 1})], x == 1)
    table = sweep(system, {"L": [1e-2 * 1.001**k for k in range(6)]}, ["mttf"], **SIMULATED)
    assert (table["mttf"].diff()[1:] < 0).all()
    assert ((table["mttf"] - 1 / table["L"]).abs() < 1.5 * table["mttf error"]).all()
    assert plot_sweep(table).collections


@pytest.mark.filterwarnings("ignore:the derivative")
def test_sensitivity_tells_effects_from_chance():
    found = sensitivity(with_noise(), "mttf", **SIMULATED)
    truth = -(3 * 1e-2 + 2 * 0.1) / (2 * 1e-2**3)  # of (3 L + mu) / (2 L^2)
    assert abs(found.loc["L", "derivative"] - truth) <= 1.5 * found.loc["L", "error"] < -truth / 4
    assert abs(found.loc["idle", "derivative"]) <= 1.5 * found.loc["idle", "error"]


def test_find_gives_an_error_that_holds_the_value():
    found = find(with_noise(), "L", "mttf >= 650", (0.005, 0.05), **SIMULATED)
    assert found.met == "at most" and abs(found.value - 0.01) <= found.error < 0.002


@pytest.mark.slow
def test_find_does_not_take_chance_for_a_change():
    with pytest.warns(AutomatonWarning, match="lies within the error"):
        found = find(with_noise(), "idle", "mttf >= 650", (0.5, 2), **SIMULATED)
    assert found.value is None or found.error >= 0.75


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    system, options = load(MODELS / "crew.py"), {"n_workers": 1, "dashboard_address": None}
    with distributed.LocalCluster(
        processes=False, protocol="tcp", host="127.0.0.1", **options
    ) as own:
        found = solve(system, scheduler=own.scheduler_address, **SIMULATED).measure("mttf")
        assert own.scheduler.n_tasks > 0
    assert found == solve(system, **SIMULATED).measure("mttf")


def test_a_history_follows_the_rules(cli, tmp_path):
    call = "trace", MODELS / "crew.py", "-s", "L=0.02", "--until", "500"
    found, up, repair = cli(*call, "--json").json, 4, None
    for event in found["events"]:
        is_repair = event["rule"] == "repair ends"
        assert event["changes"] == {"up": up + (1 if is_repair else -1)}
        assert not is_repair or event["time"] == pytest.approx(repair + 24, 1e-12)
        repair = event["time"] if is_repair or up == 4 else repair
        up = event["changes"]["up"]
        assert bool(event["failed"]) == (up < 2)
    assert len(found["events"]) > 10 and found["end"] == 500
    assert cli(*call).out == cli(*call).out != cli(*call, "--seed", "1").out
    assert "stopped after 3 events" in cli(*call, "--limit", "3").out
    assert cli(*call, "--csv", tmp_path / "t.csv", "--plot", tmp_path / "t.svg").status == 0
    rows = list(csv.reader((tmp_path / "t.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0] == ["time", "event", "failed", "up"] and len(rows) == len(found["events"]) + 2


def test_the_typical_way_to_a_rare_failure():
    """Three failures in a row are a thousand times as likely as the common cause."""
    outcomes = [Branch(1e-15, {x: 3}), Branch(1 - 1e-15, {x: x + 1})]
    rules = [
        Rule("fails", when=x < 3, rate=1e-6, then=outcomes),
        Rule("is repaired", when=x > 0, rate=1, then={x: x - 1}),
    ]
    found = trace(model(rules, x == 3), to_failure=True)
    assert found["x"].tolist() == [0, 1, 2, 3] and found.index[-1][1:] == ("fails", "failure")
    assert len(plot_trace(found).get_yticks()) == 1
    assert trace(model(rules, x == 3), until=50, to_failure=True).index[-1][0] <= 50


def test_a_history_ends_at_failure_if_the_rules_do_not_go_on():
    system = model([Rule("fails", rate=1, then={x: 1, y: y - x})], x == 1)
    with pytest.warns(AutomatonWarning, match="ends at its first failure"):
        assert trace(system, until=100)["x"].tolist() == [0, 1]


def test_bad_traces():
    system = model([Rule("flickers", rate=1, when=x == 0, then={x: 1})], x == 2)
    for options in ({}, {"until": -1}, {"until": math.inf}, {"until": 1, "limit": 0}):
        with pytest.raises(UsageError, match="a trace"):
            trace(system, **options)
    with pytest.raises(UsageError, match="what failure is"):
        trace(system.replaced(fails_when=None), to_failure=True)
    with pytest.raises(SolverError, match="no way to a failure"):
        trace(system, to_failure=True)
