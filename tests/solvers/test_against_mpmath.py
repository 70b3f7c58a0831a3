"""Every method on random stiff chains: right to 8 digits, and within its own error estimate."""

import math

import mpmath as mp
import pytest
from hypothesis import given

from automaton import SolverError, solve
from tests.support import assert_honest
from tests.support.chains import NEVER, chains


def check(solution, truths, may_refuse):
    """A forced method may refuse a chain that does not suit it, but may never be wrong."""
    delivered = 0
    for measure, truth in truths.items():
        try:
            estimate = solution.measure(measure)
        except SolverError:
            if not may_refuse:
                raise
            continue
        assert estimate.value >= 0
        assert_honest(estimate, truth)
        delivered += 1
    return delivered


def final_truths(chain):
    times = chain.discounted()
    mttf = sum(times[: chain.n])
    causes = {"cause:a": times[-2] * NEVER, "cause:b": times[-1] * NEVER}
    return {"mttf": mttf if mttf < 1e308 else math.inf, **causes}


def transient_truths(chain, time):
    with mp.workdps(400):
        p, q = chain.at(time), chain.generator()
        alive = sum(p[: chain.n])
        density = sum(p[i] * (q[i, chain.n] + q[i, chain.n + 1]) for i in range(chain.n))
        truths = {"reliability": alive, "unreliability": p[-2] + p[-1], "cause:b": p[-1]}
        truths |= {"density": density, "hazard": density / alive}
    return {f"{name}@{time!r}": value for name, value in truths.items()}


@pytest.mark.parametrize("method", ["auto", "regeneration", "gmres", "sparse elimination"])
def test_mttf_and_causes(method, monkeypatch):
    if method == "sparse elimination":
        monkeypatch.setattr("automaton.solvers.selection._DENSE", 0)
    delivered = []

    @given(chains())
    def run(chain):
        solution = solve(chain.model(), method=method.split()[-1])
        delivered.append(check(solution, final_truths(chain), method == "regeneration"))

    run()
    assert sum(delivered) >= 0.9 * 3 * len(delivered)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "span", "share"),
    [
        ("auto", (-12, 9), 1),
        ("krylov", (-12, 9), 0.9),
        ("uniformisation", (-12, 9), 0.3),
        ("uniformisation", (-3, 0.5), 0.95),
        ("chebyshev", (-12, 9), 0.1),
        ("chebyshev", (-3, 0.5), 0.8),
        ("radau", (-12, 9), 0.8),
        ("series", (-3, 0.5), 0.9),
        ("merson", (-2, 0), 0.9),
    ],
)
def test_time_curves(method, span, share, monkeypatch):
    monkeypatch.setattr("automaton.solvers.stepping.runge_kutta._MOST_EVALUATIONS", 60_000)
    monkeypatch.setattr("automaton.solvers.selection._MOST_WORK", 3e8)
    delivered = []

    @given(chains(span=span))
    def run(chain):
        truths = transient_truths(chain, chain.typical_time())
        if method in ("radau", "merson") and next(iter(truths.values())) < 1e-30:
            return  # stepping through a long decay is slow, and has its own test
        delivered.append(check(solve(chain.model(), method=method), truths, method != "auto"))

    run()
    assert sum(delivered) >= share * 5 * len(delivered)


@pytest.mark.parametrize("method", ["auto", "regeneration", "gmres"])
def test_long_run(method):
    delivered = []

    @given(chains(span=(-14, 9), repair=True))
    def run(chain):
        limit = [time * NEVER for time in chain.discounted(absorbing=False)]
        q, n = chain.generator(absorbing=False), chain.n
        frequency = sum(limit[i] * (q[i, n] + q[i, n + 1]) for i in range(n))
        truths = {"availability": sum(limit[:n]), "unavailability": sum(limit[n:])}
        truths["failure_frequency"] = frequency
        if frequency > 1e-300:
            truths["mean_up_time"] = truths["availability"] / frequency
            truths["mean_down_time"] = truths["unavailability"] / frequency
        solution = solve(chain.model(), method=method)
        delivered.append(check(solution, truths, method == "regeneration") / len(truths))

    run()
    assert sum(delivered) >= 0.9 * len(delivered)


@given(chains())
def test_life_is_where_reliability_falls(chain):
    solution = solve(chain.model())
    for level in (0.999999999, 0.9, 1e-6):
        life = solution.measure(f"life@{level}")
        if life.value == math.inf:
            assert sum(chain.discounted()[: chain.n]) * NEVER >= level
            continue
        assert life.error <= 1e-8 * life.value
        before, after = (
            sum(chain.at(life.value + s * mp.mpf(life.error))[: chain.n]) for s in (-1, 1)
        )
        assert before >= mp.mpf(str(level)) >= after
