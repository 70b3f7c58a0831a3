"""Voted groups against closed forms, a loop written by hand, and Annex B of IEC 61508-6."""

from itertools import product
from math import comb, factorial

import mpmath as mp
import pytest

from automaton import ModelError, Parameter, Structure, as_model, series, solve, sweep, voted
from tests.support import MODELS, assert_honest, close, example

YEAR, MTTR = 8760.0, 8.0


def group(k, n, **data):
    return solve(Structure("g", works=voted("g", k, n, **{"proof_test": YEAR, "mttr": 0} | data)))


def first_order(k, n, rate, diagnosed, beta):
    """PFDavg and PFH where failures are rare, with each channel's chance taken at each moment."""
    hidden, seen, lost = rate * (1 - diagnosed), rate * diagnosed, n - k + 1

    def mean(power):
        def down(t):
            return (1 - beta) * hidden * (t + MTTR) + (1 - beta / 2) * seen * MTTR

        return comb(n, lost) * mp.quad(lambda t: down(t) ** power, [0, YEAR]) / YEAR

    outage = MTTR * sum(1 / j for j in range(lost, n + 1))  # until k of n are back
    common = beta / 2 * seen * outage + beta * hidden * (YEAR / 2 + outage)
    return mean(lost) + common, (lost * mean(lost - 1) * (1 - beta) + beta) * hidden


def annex_b(k, n, rate, diagnosed, beta):
    """The same. As in its tables, detected failures have half the share of common causes."""
    hidden, seen = rate * (1 - diagnosed), rate * diagnosed
    down = [(1 - diagnosed) * (YEAR / (j + 2) + MTTR) + diagnosed * MTTR for j in range(n - k + 1)]
    if k == n:
        return n * rate * down[0], n * hidden
    alone, ways = (1 - beta / 2) * seen + (1 - beta) * hidden, factorial(n) / factorial(k - 1)
    last_but_one = ways * mp.fprod(alone * time for time in down[:-1])
    common = beta / 2 * seen * MTTR + beta * hidden * (YEAR / 2 + MTTR)
    return last_but_one * alone * down[-1] + common, (last_but_one * (1 - beta) + beta) * hidden


@pytest.mark.parametrize(("k", "n"), [(1, 1), (1, 2), (2, 2), (2, 3), (1, 3)])
def test_annex_b_is_near_and_on_the_safe_side(k, n):
    rate, share, beta = Parameter("rate", 1.0), Parameter("share", 0.5), Parameter("beta", 0.1)
    data = {"undetected": rate * (1 - share), "detected": rate * share, "mttr": MTTR}
    data |= {"beta": beta, "beta_detected": beta / 2, "proof_test": YEAR}
    grid = {"rate": [5e-8, 2.5e-6, 2.5e-5], "share": [0, 0.6, 0.99], "beta": [0.02, 0.2]}
    pfd, pfh = (
        sweep(Structure("g", works=voted("g", k, n, **data, trips=trips)), grid, [measure])[measure]
        for trips, measure in ((False, "pfd@10y"), (True, "pfh@10y"))
    )
    for point, *ours in zip(product(*grid.values()), pfd, pfh, strict=True):
        exposure = n * point[0] * ((1 - point[1]) * YEAR + 2 * MTTR)
        for own, printed, rare in zip(
            ours, annex_b(k, n, *point), first_order(k, n, *point), strict=True
        ):
            assert own == close(float(rare), 0.001 + exposure), point
            assert 0.7 < own / printed < 1.001, point


def test_the_loop_equals_one_written_by_hand():
    loop = solve(example("safety_loop.py"))
    assert loop.measure("pfd@10y").value == close(0.0006397836912308)
    assert loop.unavailability() == close(0.0006398551187103)


def test_one_crew_shares_its_effort_among_the_channels():
    data = {"undetected": 0, "detected": 0.5, "beta_detected": 0, "proof_test": 1, "mttr": 1}
    pair = series(voted("a", 1, 2, **data), voted("b", 1, 1, **data))
    # The chain is reversible, and with i and j failed weighs (i + j)! C(2, i) / 2^(i + j).
    weights = {
        (i, j): factorial(i + j) * (1 + (i == 1)) / 2 ** (i + j) for i in range(3) for j in (0, 1)
    }
    found = solve(as_model(Structure("s", works=pair), crews=1))
    assert found.availability() == close((weights[0, 0] + weights[1, 0]) / sum(weights.values()))
    assert [share.name for share in found.shares("unavailability")] == ["a", "b"]


def test_shares_are_the_groups_own_values(cli):
    found = cli("solve", MODELS / "safety_loop.py", "--json").json["results"]
    logic = group(1, 2, undetected=5e-8, detected=4.95e-6, beta=0.02, beta_detected=0.01, mttr=8)
    for measure in ("pfd@8760", "pfh@8760"):
        shares = {row["name"]: row for row in found[measure]["shares"]}
        assert shares["logic"]["value"] == close(logic.measure(measure).value)
        assert sum(row["share"] for row in shares.values()) == close(1)
    assert "64.3%" in cli("solve", MODELS / "safety_loop.py", "-m", "pfd@1y").out


def test_staggered_tests_of_a_pair():
    rate, half = mp.mpf("2e-5"), YEAR / 2
    both = mp.quad(lambda t: mp.expm1(-rate * t) * mp.expm1(-rate * (t + half)), [0, half]) / half
    assert_honest(
        group(1, 2, undetected=2e-5, beta=0, staggered=True).measure("unavailability"), both, 1e-8
    )


@pytest.mark.parametrize("staggered", [False, True])
def test_partial_tests_coverage_and_overhaul(staggered):
    """To first order, each share of the failures waits for half the interval of its test."""
    data = {"partial_test": 730, "partial_coverage": 0.5, "coverage": 0.9, "overhaul": "5y"}
    found = group(1, 1, undetected=1e-15, staggered=staggered, **data)
    assert found.unavailability() == close(1e-15 * (0.5 * 730 + 0.4 * YEAR + 0.1 * 5 * YEAR) / 2)
    never = group(1, 1, undetected=1e-15, coverage=0.9, staggered=staggered)
    assert never.measure("pfd@20y").value == close(1e-15 * (0.9 * YEAR + 0.1 * 20 * YEAR) / 2)


@pytest.mark.parametrize(
    ("k", "data", "message"),
    [
        (1, {}, "needs beta="),
        (3, {"beta": 0}, "k=3\n  It must be whole, from 1 to 2"),
        (1, {"beta": 10}, "beta=10"),
        (1, {"beta": 0, "partial_test": 730}, "together"),
        (1, {"beta": 0, "partial_test": 730, "partial_coverage": 0.9, "coverage": 0.8}, "to 0.8"),
        (1, {"beta": 0, "mttr": "8/h"}, "is a rate"),
    ],
)
def test_bad_data_is_named(k, data, message):
    with pytest.raises(ModelError, match=message):
        group(k, 2, undetected=1e-6, **data).measure("pfd@1y")
