"""On random models with planted parts and symmetries, reduced and plain answers agree."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from automaton import AutomatonError, solve
from tests.support.planted import AT_TIMES, FOR_EVER, KINDS, MISSES, Planted

pytestmark = pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
SEEDS = st.integers(0, 10**6)


def compare(model, measures, **options):
    """The methods used. The true value lies within both errors, so these must overlap."""
    plain, other, methods = solve(model, reduce=False), solve(model, **options), {}
    for text in measures:
        try:
            truth = plain.measure(text)
        except AutomatonError:
            continue
        found = other.measure(text)
        gap = abs(found.value - truth.value) if found.value != truth.value else 0
        assert gap <= found.error + truth.error + 1e-15 * abs(truth.value), (text, found, truth)
        if "net" not in text:
            assert found.error <= options.get("rtol", 1e-8) * found.value + 1e-280, (text, found)
        methods[text] = found.method
    return methods


@pytest.mark.slow
@given(SEEDS, st.sampled_from([None, *MISSES]))
def test_independent_units(reducing, seed, miss):
    methods = compare(Planted(seed, miss=miss).model, [*AT_TIMES, *FOR_EVER, "life@0.9"])
    for text in ("unavailability@9", "pfd@9", "probability:busy", "reward:cost", "reward:net"):
        assert methods[text].startswith("independent parts"), text


@given(SEEDS, st.sampled_from([None, *MISSES]))
def test_units_that_share_a_crew(reducing, seed, miss):
    compare(Planted(seed, shared=True, miss=miss).model, [*AT_TIMES, *FOR_EVER])


@given(SEEDS)
def test_a_planted_symmetry_is_found(reducing, seed):
    model = Planted(seed, shared=True, kinds=("plain", "counter", "spare", "drawn")).model
    methods = compare(model, ["probability:busy", "reward:cost@9"])
    assert all(method.startswith("symmetry") for method in methods.values())


@pytest.mark.parametrize("seed", [1, 2, 8])
def test_units_that_age(reducing, seed):
    model = Planted(seed, kinds=KINDS[-1:]).model
    methods = compare(model, ["unreliability@9", "unavailability@9", "failure_frequency@9"])
    assert methods["unavailability@9"].startswith("independent parts")


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(SEEDS, st.booleans(), st.sampled_from([0.3, 1e-2, 1e-5]))
def test_the_error_of_truncation_holds_the_truth(cutting, seed, reduce, rtol):
    model = Planted(seed, shared=True, miss="rate").model
    measures = [text for text in (*AT_TIMES, *FOR_EVER, "life@0.9") if "net" not in text]
    methods = compare(model, measures, method="truncation", rtol=rtol, reduce=reduce)
    assert "truncation" in methods["unavailability@9"]
