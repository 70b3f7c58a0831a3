"""What a simulation says when it has not seen enough, and when the rules are unsound."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from automaton import (
    TIME,
    AutomatonWarning,
    Branch,
    Lognormal,
    ModelError,
    Rule,
    SolverError,
    UsageError,
    load,
    progress,
    solve,
)
from automaton.simulation.confidence import BLOCKS, half_width
from automaton.summaries.figures import figure
from tests.support import MODELS
from tests.support.covered import model, pair, x, y

CYCLE = [
    Rule("fails", when=x == 0, rate=0.01, then={x: 1}),
    Rule("is repaired", when=x == 1, rate=1, then={x: 0}),
]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("automaton.engines.simulation.sampling._FOR_NOTHING", 1e6)
    monkeypatch.setattr("automaton.engines.simulation.sampling._GRACE", 1.0)


@pytest.mark.slow
def test_no_failure_gives_an_upper_bound(impatient, simulated):
    system = model(CYCLE, x == 2)
    for text in ("unreliability@100", "unavailability", "failure_frequency", "density@5"):
        value, error, _ = solve(system, method="simulation").measure(text)
        assert value == 0 and 0 < error < 0.1
    with pytest.raises(SolverError, match="never seen, so it is below"):
        simulated(system, "unreliability@100")
    with pytest.raises(SolverError, match="MTTF is above"):
        simulated(system, "mttf", budget=2)


def test_a_history_that_stands_still_proves_an_infinite_mttf(simulated):
    ends = [Branch(1e-12, {x: 2}), Branch(1 - 1e-12, {x: 1})]
    system = model([Rule("ends", when=x == 0, rate=1, then=ends)], x == 1)
    assert simulated(system, "mttf")[:2] == (math.inf, 0)


@pytest.mark.parametrize("events", [1, 2, 5])
def test_few_events_get_at_least_the_poisson_interval(events):
    blocks = 1.0 * (np.arange(BLOCKS) < events)[:, None]
    error, skew = half_width(blocks - blocks.mean())
    assert error[0] * BLOCKS >= stats.chi2(2 * events + 2).ppf(0.995) / 2 - events
    assert skew[0] == pytest.approx(events**-0.5, 0.25)


def test_a_sample_that_rests_on_a_few_histories_says_so(monkeypatch):
    """With the splitting taken away, and no time for a second round."""
    from automaton.simulation.tuning import Pilot

    refine = Pilot.refine
    monkeypatch.setattr(Pilot, "refine", lambda *a: refine(*a)._replace(is_guided=False, steps=1))
    system = model([Rule("ends", when=x == 0, rate=2e-5, then={x: 1})], x == 1)
    with pytest.warns(AutomatonWarning, match="rests on a few histories"):
        value, error, _ = solve(system, method="simulation", budget=1e-9).measure("unreliability@1")
    assert error >= value > 0 and error > 2e-5 - value


@pytest.mark.parametrize(
    ("rules", "text"),
    [
        ([Rule("wears for good", when=y == 0, rate=1e-13, then={y: 1})], "unavailability"),
        ([Rule("wears for good", when=y == 0, at=1e13, then={y: 1})], "unavailability"),
        ([Rule("wears for good", when=y == 0, after=1e13, then={y: 1})], "unavailability"),
    ],
)
def test_a_change_that_no_history_lives_to_see(impatient, simulated, rules, text):
    worn = Rule("fails when worn", when=(x == 0) & (y == 1), rate=1, then={x: 1})
    with pytest.raises(SolverError, match="has not settled"):
        simulated(model([*CYCLE, *rules, worn], x == 1), text, budget=1)


def test_a_queue_that_grows_for_ever(impatient, simulated):
    rules = [
        Rule("arrives", rate=1.1, then={x: x + 1}),
        Rule("leaves", when=x > 0, rate=1, then={x: x - 1}),
    ]
    with pytest.raises(SolverError, match="has not settled"):
        simulated(model(rules, None, rewards={"length": x}), "reward:length", budget=1)


def test_a_slow_start_is_outlasted(simulated, holds):
    worn = Rule("fails when worn", when=(x == 0) & (y == 1), rate=0.09, then={x: 1})
    rules = [*CYCLE, worn, Rule("wears for good", when=y == 0, rate=1e-3, then={y: 1})]
    holds(simulated(model(rules, x == 1), "unavailability", 0.01), 1 / 11)


def test_a_rate_that_keeps_changing_has_no_long_run(simulated):
    with pytest.raises(UsageError, match="no long run"):
        simulated(pair(1e-6 * TIME, {"rate": 1}), "unavailability")


@pytest.mark.parametrize(
    "rule",
    [
        Rule("bad", when=x == 1, rate=1e-9, then={y: y - 1}),
        Rule("bad", when=x == 1, rate=y - 1, then={y: 1}),
        Rule("bad", when=x == 1, rate=1 / y, then={y: 1}),
        Rule("bad", when=x == 1, rate=1, then={y: 0.5}),
        Rule("bad", when=x == 1, after=0.5, then=[Branch(0.5, {}), Branch(0.4, {})]),
        Rule("bad", when=x == 1, mean_time=0, then={}),
        Rule("bad", when=x / (x - 1) > 5, every=1, then={}),
    ],
)
def test_a_fault_gets_the_message_of_exploration(simulated, rule):
    system = model([*CYCLE, rule], x + y > 5)
    with pytest.raises(ModelError) as explored:
        solve(system, max_states=100).measure("unreliability@500")
    with pytest.raises(ModelError) as found:
        simulated(system, "unreliability@500")
    lines = [str(error.value).splitlines() for error in (explored, found)]
    assert lines[0][::2] == lines[1][::2] and "in state x=1, y=0, reached by" in lines[1][1]


def test_faults_of_laws_and_of_rates_in_time(simulated):
    law = Rule("bad", when=x == 1, after=Lognormal(median=y, error_factor=2), then={x: 0})
    with pytest.raises(ModelError, match=r'"bad" has after=.* median 0.*\n  in state x=1, y=0'):
        simulated(model([CYCLE[0], law], x == 2), "unreliability@500")
    with pytest.raises(ModelError, match=r'"bad" has the negative rate .* at TIME'):
        simulated(model([Rule("bad", rate=5 - TIME, then={})], x == 2), "unreliability@9")


def test_a_history_that_makes_no_progress(simulated):
    system = model([Rule("doubles", rate=(x + 1) ** 2, then={x: x + 1})], y == 1)
    with pytest.raises(SolverError, match=r'(?s)no progress in time.*"doubles"'):
        simulated(system, "unreliability@1000")


def test_a_run_repeats_exactly_on_any_workers(simulated, monkeypatch):
    system = load(MODELS / "crew.py", L=1e-6)
    first = simulated(system, "mttf", 0.01)
    with ThreadPoolExecutor(5) as pool:
        assert simulated(system, "mttf", 0.01, executor=pool) == first
    monkeypatch.setattr("automaton.machine.cores", lambda: 1)
    assert simulated(system, "mttf", 0.01) == first != simulated(system, "mttf", 0.01, seed=1)


def test_ctrl_c_gives_the_answer_so_far(holds):
    def press(task, *_):
        if "per cent" in task:
            raise KeyboardInterrupt

    solution = solve(load(MODELS / "switch.py"), method="simulation", rtol=1e-6)
    with progress.listening(press), pytest.warns(AutomatonWarning, match="answer so far"):
        holds(solution.measure("mttf"), 560.3398613)


@pytest.mark.parametrize(("value", "error"), [(1.447e14, 3.2e12), (3.04e10, 1e8), (0.94, 0.05)])
def test_the_digits_shown_lie_well_within_the_interval(value, error):
    assert 0 <= abs(float(figure(value, error)) - value) <= error / 4


def test_ctrl_c_on_the_command_line_keeps_what_is_done(cli, monkeypatch):
    def press(task, *_):
        if "per cent" in task:
            raise KeyboardInterrupt

    monkeypatch.setattr("automaton.progress.report", press)
    options = "--method=simulation", "--rtol=1e-6", "-m", "mttf", "-m", "life@0.5"
    status, out, err = cli("solve", MODELS / "switch.py", *options)
    assert status == 130 and out.startswith("mttf") and "answer so far" in err
