"""Random trees against an interpreter that follows the definition step by step."""

import random
import warnings

import pytest

import automaton
from automaton import ModelError, as_model, solve
from tests.support import close
from tests.support.galileo import Naive, random_tree

REFUSALS = ("overlaps", "same first input", "has failed already")


def agrees(seed, size, folder):
    """False for a tree that breaks the rules on spare modules."""
    tree, path = random_tree(seed, size), folder / "random.dft"
    path.write_text(tree.text())
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            model = automaton.load(path)
        except ModelError as error:
            assert any(reason in str(error) for reason in REFUSALS), error
            return False
    truth = Naive(tree).solve()
    for own in (model, as_model(model)):  # by modules, and as one chain
        solution = solve(own)
        assert (solution.mttf(), solution.unreliability(1)) == close(truth, 1e-8), tree.text()
    if not any("order of failures" in str(warning.message) for warning in said):
        for choose in (lambda pending: pending[-1], random.Random(seed).choice):
            assert Naive(tree, choose).solve() == close(truth, 1e-8), tree.text()
    return True


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 120, 30))
def test_random_trees_agree_and_every_race_is_announced(first, tmp_path):
    assert sum(agrees(seed, 4 + seed % 3, tmp_path) for seed in range(first, first + 30)) >= 20
