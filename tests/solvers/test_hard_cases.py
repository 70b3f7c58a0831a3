"""Cases built to fool each stopping rule, and the edges of the range of doubles."""

import contextlib
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad

from automaton import Branch, Model, Rule, SolverError, Variable, explore, solve
from automaton.solvers.chain import Chain, Gains, Process
from automaton.solvers.contract import Output
from automaton.solvers.linear import regeneration
from automaton.solvers.stepping.equations import Equations
from automaton.solvers.stepping.merson import Merson
from automaton.solvers.stepping.radau import Radau
from automaton.solvers.transient.steps import Steps
from automaton.solvers.transient.uniformisation import Uniformisation
from tests.support import assert_honest, close, example

mp.mp.dps = 120


def chain_model(rates, failed):
    x = Variable("x", 0)
    rules = [Rule(f"{i}>{j}", when=x == i, rate=r, then={x: j}) for (i, j), r in rates.items()]
    return Model("chain", state=[x], rules=rules, fails_when=x == failed)


def exact_curves(rates, failed, time):
    q = mp.zeros(failed + 1)
    for (i, j), rate in rates.items():
        q[i, j] += rate
        q[i, i] -= mp.mpf(rate)
    p = mp.expm(q * time)[0, :]
    alive = sum(p[:failed])
    return {
        "unreliability": p[failed],
        "hazard": sum(p[i] * q[i, failed] for i in range(failed)) / alive,
    }


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "uniformisation", "krylov", "radau"])
def test_a_hazard_that_sits_on_a_plateau_and_then_rises(method):
    """A fast pair fixes the hazard at once, while wear creeps down a long line of stages."""
    rates = {(0, 1): 1e-3, (1, 0): 1.0, (1, 14): 1e-6, (0, 2): 1e-5, (13, 14): 1.0}
    rates |= {(i, i + 1): 2e-3 for i in range(2, 13)}
    solution = solve(chain_model(rates, 14), method=method)
    for time in (60.0, 200.0, 20000.0):
        for name, truth in exact_curves(rates, 14, time).items():
            assert_honest(solution.measure(f"{name}@{time}"), truth)
    assert solution.hazard(20000) > 1000 * solution.hazard(200)


@pytest.mark.parametrize("method", ["auto", "uniformisation", "krylov"])
def test_a_drift_too_slow_to_see_in_one_step(method):
    """Half starts in each of two basins, and moves between them at 1e-11 of the fastest rate."""
    rates = {(0, 1): 1.0, (0, 3): 1.0, (1, 2): 1.0, (2, 1): 1.0, (3, 4): 1.0, (4, 3): 1.0}
    rates |= {(2, 3): 1e-11, (4, 5): 1e-13}
    solution = solve(chain_model(rates, 5), method=method)
    assert_honest(solution.measure("hazard@1e5"), exact_curves(rates, 5, 1e5)["hazard"])
    if method == "uniformisation":
        with pytest.raises(SolverError):
            solution.hazard(1e12)
    else:
        assert_honest(solution.measure("hazard@1e12"), exact_curves(rates, 5, 1e12)["hazard"])


@pytest.mark.parametrize("method", ["regeneration", "gmres"])
def test_tiny_increments_that_add_up_to_most_of_the_mttf(method):
    """A basin entered once in 1e12 starts, and left after 1e15: each sweep adds next to nothing."""
    rates = {(0, 3): 1.0, (0, 1): 1e-12, (1, 2): 1.0, (2, 1): 1.0, (2, 3): 1e-15}
    truth = (1 + mp.mpf(1e-12) * (2 / mp.mpf(1e-15) + 1)) / (1 + mp.mpf(1e-12))
    assert_honest(solve(chain_model(rates, 3), method=method).measure("mttf"), truth)


def test_two_runge_kutta_runs_cannot_agree_on_a_false_zero():
    """One Merson step reaches four states ahead, and so sees no failure twelve ahead."""
    model = chain_model({(i, i + 1): 1.0 for i in range(12)}, 12)
    truth = mp.gammainc(12, 0, mp.mpf(1e-3), regularized=True)
    assert_honest(solve(model, method="merson").measure("unreliability@0.001"), truth)


@pytest.mark.parametrize("method", ["auto", "krylov"])
@pytest.mark.parametrize("time", [1e6, 1e9, 1e30])
def test_hazard_where_reliability_underflows(method, time):
    solution = solve(example("switch.py"), method=method)
    assert solution.reliability(time) == 0
    assert solution.unreliability(time) == close(1.0)
    assert solution.hazard(time) == close(3 * 2.153723e-3 + 1.8e-5)


@pytest.mark.parametrize(("stages", "time"), [(6, 1e4), (6, 1e25), (400, 1e4)])
def test_hazard_of_equal_stages_far_into_the_tail(stages, time):
    terms = [mp.mpf(time) ** k / mp.factorial(k) for k in range(stages)]
    model = chain_model({(i, i + 1): 1.0 for i in range(stages)}, stages)
    assert_honest(solve(model).measure(f"hazard@{time}"), terms[-1] / sum(terms))


@pytest.mark.parametrize("method", ["auto", "uniformisation", "krylov", "radau", "merson"])
def test_times_may_be_unsorted_repeated_zero_and_tiny(method):
    times = np.array([[5.0, 0.0, 1e-100], [5.0, 0.3, 1e-7]])
    solution = solve(chain_model({(0, 1): 2.0}, 1), method=method)
    assert solution.unreliability(times) == close(-np.expm1(-2 * times))
    assert solution.reliability(times) == close(np.exp(-2 * times))
    assert solution.hazard(times) == close(np.full((2, 3), 2.0))
    assert isinstance(solution.reliability(5), float)


def test_radau_keeps_its_digits_deep_in_a_stiff_tail():
    assert solve(example("switch.py"), method="radau").reliability(20000) == close(
        2.92376022314848e-55
    )


def test_an_mttf_beyond_doubles_is_refused_not_infinite():
    for depth in (1500, 30_000):
        with pytest.raises(SolverError, match="1e308"):
            solve(example("backlog.py"), {"N": depth, "S": 2.0}).mttf()


@pytest.mark.parametrize("depth", [1500, 30_000])
def test_a_long_run_whose_start_is_beyond_all_likelihood(depth):
    solution = solve(example("backlog.py"), {"N": depth, "A": 2.0})
    assert solution.unavailability() == close(0.5)


def test_mttf_is_the_integral_of_reliability():
    solution = solve(example("switch.py"))
    assert quad(solution.reliability, 0, 10_000, epsrel=1e-12, limit=200)[0] == close(
        solution.mttf()
    )


@pytest.mark.parametrize(("method", "order"), [(Merson, 4), (Radau, 9)])
def test_measured_order_of_convergence(method, order):
    rates = sparse.csr_array([[0, 1.0], [0.5, 0]])
    process = Process(Chain(rates, np.array([0, 2.0])), np.array([1.0, 0]))
    stepper = method(Equations(process, Gains(np.ones((2, 1)))))
    truth = mp.expm(mp.matrix([[-1, 1], [0.5, -2.5]]) * 2)[0, 1]
    errors = []
    for steps in (32, 64) if method is Merson else (2, 4):
        p = process.start
        for k in range(steps):
            p = getattr(stepper, "single_step", stepper.step)(
                2 * k / steps, 2 / steps, p, math.inf
            ).p
        errors.append(abs(p[1] - truth))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.5)


def test_work_stays_small_on_a_reliable_plant():
    process = explore(example("plant.py", n=7)).process
    assert regeneration.occupancy(process.chain, process.start, 1e-10).work <= 12
    gains = Gains(process.chain.exit[:, None])
    solver = Uniformisation(process, gains, 1e-9, Steps(process.chain, gains.state))
    assert solver.at(np.linspace(1, 8760, 1000), Output.TOTAL).work <= 1000


def test_large_coupled_chains_agree_across_methods():
    """Twenty calm regions with rare passages between them, and a fast flicker in every state."""
    plant = example("plant.py", n=3, one_crew=True)
    mode, load, units = Variable("mode", 0), Variable("load", 0), plant.state[0]
    model = Model(
        "regions",
        state=[*plant.state, mode, load],
        rules=[
            *plant.rules,
            Rule("shift", when=units == 1, rate=1e-3 * (1 + mode), then={mode: (mode + 1) % 16}),
            Rule("flicker", rate=1e3, then=[Branch(0.5, {load: 1 - load}), Branch(0.5, {})]),
            Rule(
                "shock", when=(units > 0) & (load == 1), rate=1e-5 * mode, then={units: units - 1}
            ),
        ],
        fails_when=plant.causes,
    )
    assert solve(model, method="gmres").mttf() == close(solve(model, method="elimination").mttf())
    dense = solve(model, method="squaring").unreliability([1e3, 1e10])
    assert solve(model, method="krylov").unreliability([1e3, 1e10]) == close(dense)


def test_late_times_on_a_large_plant_match_the_product_of_its_stages():
    """Pruning and the plateau, against n independent stages."""
    times, rate = [1.0, 1e4, 1e8, 3e10], mp.mpf("1e-4")
    solution = solve(example("plant.py", n=10), reduce=False)

    def log_reliability(time):
        total = 0
        for i in range(10):
            f, r = rate * mp.mpf(1 + i / 10), 0.5 + i / 8
            q = mp.matrix([[-3 * f, 3 * f, 0], [r, -2 * f - r, 2 * f], [0, r, -f - r]])
            total += mp.log(sum(mp.expm(q * time)[0, :]))
        return total

    for time in times:
        assert_honest(solution.measure(f"unreliability@{time}"), -mp.expm1(log_reliability(time)))
        assert_honest(solution.measure(f"reliability@{time}"), mp.exp(log_reliability(time)))
        assert_honest(
            solution.measure(f"hazard@{time}"), -mp.diff(log_reliability, time, h=mp.mpf("1e-30"))
        )
        assert solution.measure(f"hazard@{time}").method == "uniformisation"


def test_a_rare_trap_fools_neither_pruning_nor_the_plateau():
    """One start in 1e13 is a golden sample that never fails. In the end, only those are left."""
    plant, golden = example("plant.py", n=8), Variable("golden", 0)
    rules = [
        Rule(r.name, when=r.when & (golden == 1), rate=r.pace, then=r.branches) for r in plant.rules
    ]
    draw = [Branch(1e-13, {golden: 2}), Branch(1 - 1e-13, {golden: 1})]
    rules += [
        Rule("draw", when=golden == 0, rate=1, then=draw),
        Rule("age", when=golden >= 2, rate=1, then={golden: 5 - golden}),
    ]
    mixed = solve(plant.replaced(state=[*plant.state, golden], rules=rules))
    with contextlib.suppress(SolverError):  # a refusal is honest; the 1e-60 of the main body is not
        assert mixed.reliability(1e12) == close(1e-13)
    assert mixed.reliability(1e10) == close(solve(plant).reliability(1e10), 1e-8)
