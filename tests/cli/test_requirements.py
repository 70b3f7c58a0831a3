"""Verdicts, which allow for the error, and the sequences of events that lead to failure."""

import json

import pytest

from automaton import Element, Structure, solve
from automaton.solution import inquiry_of
from automaton.summaries.sequences import sequences
from tests.support import MODELS, close, example


@pytest.mark.parametrize(("limit", "status"), [("1e-5", 0), ("1e-6", 1)])
def test_the_exit_status_tells_whether_a_design_passes(cli, limit, status):
    outcome = cli("solve", MODELS / "shutdown.py", "--require", f"pfd@10y<{limit}", "--json")
    assert outcome.status == status
    document = json.loads(outcome.out)
    assert [x["is_met"] for x in document["requirements"]] == [not status]
    assert list(document["results"]) == ["pfd@10y"]


def test_a_limit_within_the_error_is_undecided():
    solution = solve(example("switch.py"), method="simulation", rtol=0.05)
    value, error, _ = solution.measure("mttf")
    assert solution.verdict(f"mttf > {value - error / 2}").word == "UNDECIDED"
    assert solution.verdict(f"mttf > {value - 2 * error}").is_met


@pytest.mark.parametrize(("rate", "is_met"), [(0.99e-15, True), (1.01e-15, False)])
def test_fifteen_nines(rate, is_met):
    solution = solve(Structure("s", works=Element("a", rate=rate, mttr=1)))
    found = solution.verdict("availability >= 0.999999999999999")
    assert (found.is_met, found.is_decided) == (is_met, True)


def test_sequences_come_likeliest_first_with_their_chances():
    a, b = Element("a", rate=1, mttr=0.1), Element("b", rate=2, mttr=1)
    found = sequences(inquiry_of(solve(Structure("s", works=a | b))), 100.0)
    assert [x.events for x in found.listed] == [("b fails", "a fails"), ("a fails", "b fails")]
    assert [x.chance for x in found.listed] == close([2 / 3 / 2, 1 / 3 * 2 / 12])


@pytest.mark.parametrize(
    ("rate", "text", "is_met"),
    [
        (1.05e-16, "availability >= 0.9999999999999999", False),
        (1e-24, "availability >= 99.999999999999999%", True),
        (1e-24, "availability < 0.99999999999999999", False),
    ],
)
def test_more_nines_than_a_double_holds(rate, text, is_met):
    found = solve(Structure("s", works=Element("a", rate=rate, mttr=1))).verdict(text)
    assert (found.is_met, found.is_decided) == (is_met, True)


@pytest.mark.parametrize("text", ["unavailability<5min", "mttf>50fit", "1y > pfh@1y"])
def test_a_limit_with_the_wrong_kind_of_unit_is_refused(cli, text):
    outcome = cli("solve", MODELS / "shutdown.py", "--require", text)
    assert outcome.status == 2
    assert ", but " in outcome.err
