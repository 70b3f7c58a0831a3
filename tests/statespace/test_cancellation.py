"""Rates that are a small difference of large terms."""

import mpmath as mp
import pytest

from automaton import (
    AutomatonWarning,
    Branch,
    Model,
    Parameter,
    Rule,
    Variable,
    exp,
    log,
    minimum,
    solve,
    where,
)
from tests.support import close

x = Variable("x", 3)
near = Parameter("near", 0.999999999999)
TINY = mp.mpf(10) ** -12


@pytest.mark.parametrize(
    ("rate", "truth"),
    [
        (1 - exp(-1e-12 * x), lambda: 1 - mp.exp(-3 * TINY)),
        (exp(1e-12 * x) - 1, lambda: mp.exp(3 * TINY) - 1),
        (0.3 - 0.3 * exp(-1e-12 * x), lambda: (1 - mp.exp(-3 * TINY)) * 3 / 10),
        (1 - near**x, lambda: 1 - (1 - TINY) ** 3),
        (1 - (1 - 1e-12 * x) ** 4, lambda: 1 - (1 - 3 * TINY) ** 4),
        (1 - near * exp(-1e-12 * x), lambda: 1 - (1 - TINY) * mp.exp(-3 * TINY)),
        (1 - (1 - 1e-12 * x) * near**x, lambda: 1 - (1 - 3 * TINY) * (1 - TINY) ** 3),
        (1 - where(x == 3, near, 0.5), lambda: TINY),
        (1 - minimum(near, x), lambda: TINY),
        (1 - where(x == 3, 0.3, 0) - where(x > 0, 0.699999999999, 0), lambda: TINY),
        (1 - (where(x == 3, 0.3, 0) + where(x > 0, 0.699999999999, 0)), lambda: TINY),
        (1 - 1 / (1 + 1e-12 * x), lambda: 1 - 1 / (1 + 3 * TINY)),
        (log(1 + 1e-12 * x), lambda: mp.log(1 + 3 * TINY)),
        (5 - (-x) ** 2 / 3 - exp(x) / 100, lambda: 2 - mp.exp(3) / 100),
    ],
    ids=range(14),
)
def test_a_rate_keeps_its_digits(rate, truth):
    rules = [Rule("fails", when=x == 3, rate=rate, then={x: 0})]
    found = solve(Model("m", state=[x], rules=rules, fails_when=x == 0)).mttf()
    with mp.workdps(50):
        assert found == close(float(1 / truth()), 1e-13)


def test_so_does_a_branch():
    covered = near**x
    rules = [
        Rule("f", when=x == 3, rate=1, then=[Branch(covered, {}), Branch(1 - covered, {x: 0})])
    ]
    found = solve(Model("m", state=[x], rules=rules, fails_when=x == 0)).mttf()
    assert found == close(1 / (3e-12 - 3e-24), 1e-13)


def test_a_difference_that_cannot_be_saved_is_warned_of():
    rules = [Rule("f", when=x == 3, rate=exp(-1e-12 * x) - exp(-2e-12 * x), then={x: 0})]
    with pytest.warns(AutomatonWarning, match="nearly equal terms"):
        solve(Model("m", state=[x], rules=rules, fails_when=x == 0)).mttf()
