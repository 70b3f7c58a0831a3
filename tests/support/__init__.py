"""What the tests share: paths, comparisons and independent references."""

from pathlib import Path

import pytest

import automaton

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "models"

AWKWARD = '"a\\N" <b>$x_1^$ &amp; </script><img src=x onerror=alert(1)>'
AWKWARD_MODEL = f"""
name = {AWKWARD!r}
a, b, x = Parameter("λ", 1.0, name), Parameter("rate " + name, 2.0), Variable("Відмова", 0, name)
rules = [Rule("first", when=x == 0, rate=a, then={{x: 1}})]
rules += [Rule(name, when=x == 0, rate=b, then={{x: 2}})]
causes = {{"_first": x == 1, "cause " + name: x == 2}}
model = Model(name, state=[x], rules=rules, fails_when=causes)
"""


def example(name, **settings):
    return automaton.load(MODELS / name, **settings)


def close(expected, rel=1e-9):
    """Relative error alone: an absolute tolerance would pass any rare probability."""
    return pytest.approx(expected, rel=rel, abs=0)


def assert_honest(estimate, truth, rel=1e-8):
    """The value is right, and its true error is within the one that it reports."""
    truth = float(truth)
    if truth == estimate.value:
        return
    assert abs(estimate.value - truth) <= estimate.error + 2.3e-16 * abs(truth), (estimate, truth)
    assert abs(estimate.value - truth) <= rel * abs(truth) + 1e-280, (estimate, truth)
