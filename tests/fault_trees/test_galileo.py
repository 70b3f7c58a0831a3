"""Galileo files: each construct against its closed form, and what is refused."""

import contextlib
import json
import math
import os
import random
import warnings
from pathlib import Path

import pytest

import automaton
from automaton import (
    AutomatonError,
    AutomatonWarning,
    ModelError,
    UsageError,
    as_model,
    load,
    solve,
)
from tests.support import MODELS, assert_honest, close, example

_FOLDER = os.environ.get("AUTOMATON_PUBLIC_MODELS")
ROWS = (
    json.loads(Path(_FOLDER, "galileo/expected.json").read_text()) if _FOLDER else [{"model": ""}]
)


@pytest.fixture
def tree(tmp_path):
    """The top is T. An event that the text leaves out has lambda=1 dorm=0."""

    def load(text, **settings):
        missing = [
            x
            for x in "ABCXZ"
            if f" {x}" in text and f"{x} " not in [s.strip()[:2] for s in text.split(";")]
        ]
        lines = ["toplevel T;", text, *(f"{x} lambda=1 dorm=0;" for x in missing)]
        (tmp_path / "t.dft").write_text("\n".join(lines), encoding="utf-8")
        return automaton.load(tmp_path / "t.dft", **settings)

    return load


@pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["model"])
def test_published_trees(public, row):
    found = solve(automaton.load(public / "galileo" / row["model"]))
    for measure, truth in row["expected"].items():
        assert found.measure(measure).value == close(float(truth), row["tolerance"][measure][0])


@pytest.mark.parametrize(
    ("text", "mttf"),
    [
        ("T csp A B; B lambda=1;", 2),
        ("T hsp A B; B lambda=1;", 1.5),
        ("T csp A B; B lambda=1 dorm=3;", 1.25),
        ("T wsp A B; B lambda=1 phases=2 dorm=0;", 3),
        ("T or A; A lambda=1 phases=2; F fdep X A;", 0.75),
        ("T and A F; F fdep X B;", 1),
        ("T 2of3 A B F; F fdep X C;", 1.5),
        ("T 2of3 A A B;", 1),
        ("T vot2 A; A lambda=1 repl=3;", 5 / 6),
        ("T wsp A B; B lambda=1 dorm=0 repl=3;", 4),
        ("T or A; A lambda=1/4 res=.5 cov=1 repair=0 interval=1;", 8),
        ("T or P Z; P pand-excl A A;", 1),
        ("T or P Z; P pand<= A A;", 0.5),
        ("T or P Z; P pand B A; F fdep A B;", 5 / 6),
        ("T and A B; A lambda=1 repair=4; B lambda=1 repair=4;", 3.5),
        ("T and A B; F fdep A B; G fdep B A;", 0.5),
        ("T prob=1;", 0),
    ],
)
def test_closed_forms(tree, text, mttf):
    assert solve(tree(text)).mttf() == close(mttf)


def test_laws_are_read_as_storm_reads_them(tree):
    with pytest.warns(AutomatonWarning, match="scale"):
        found = solve(tree("T csp A B; A shape=2 rate=3; B shape=2 rate=3;"))
    assert found.mttf() == close(6 * math.gamma(1.5), 1e-8)
    with pytest.warns(AutomatonWarning, match="logarithm"):
        assert solve(tree("T mean=1 stddev=0.5;")).mttf() == close(math.exp(1.125))


def test_a_race_takes_the_order_written_and_says_so(tree):
    for order, mttf in (("A B", 7 / 12), ("B A", 5 / 6)):
        with pytest.warns(AutomatonWarning, match='may matter to the gate "P"'):
            assert solve(tree(f"T or P Z; P pand A B; F fdep X {order};")).mttf() == close(mttf)
    with pytest.warns(AutomatonWarning, match="no dorm=.*: B"):
        assert solve(tree("T wsp A B; B lambda=1;")).mttf() == close(1.5)


def test_param_is_a_parameter(tree):
    model = tree("param x; T csp A B; B lambda=2 * x^2;")
    assert list(automaton.sweep(model, {"x": [0.5, 1]})["mttf"]) == close([3, 1.5])
    with pytest.raises(UsageError, match="no value for x"):
        solve(model)


def test_one_supply_that_fails_a_large_static_tree_is_an_or(tree):
    events = [f"e{k}" for k in range(200)]
    lines = [f"T and {' '.join(events)};", f"F pdep=0.25 X {' '.join(events)};"]
    found = solve(tree(" ".join([*lines, *(f"{e} lambda=5;" for e in events)])))
    supply = 0.25 * -math.expm1(-1)
    assert_honest(found.measure("unreliability@1"), supply + (1 - supply) * math.expm1(-5) ** 200)


def test_what_no_longer_matters_is_forgotten(tree):
    gates = " ".join(f"G{k} or a{k} b{k} c{k};" for k in range(6))
    events = " ".join(f"{x}{k} lambda={k + ord(x)};" for k in range(6) for x in "abc")
    assert len(automaton.explore(tree(f"T and G0 G1 G2 G3 G4 G5; {gates} {events}")).states) == 2**6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("T or A Q;", r't.dft:2:8: "Q" is not defined'),
        ("T or G; G and T A;", "cycle"),
        ("T 2of4 A B C;", "2:3:.*has 3 inputs"),
        ("T vot0 A B;", "1 to 2"),
        ("T xor A B;", 'no type of gate "xor"'),
        ("T or A; I 2insp4 A;", "an inspection"),
        ("T or A; R rdep=2 B A;", "a rate dependency"),
        ("T pand A B; A lambda=1 repair=1;", '"A" has a repair.*"T"'),
        ("T or A; A lambda=1 repair=1; F fdep X A;", "has a repair"),
        ("T lambda=1 cov=0.9;", "2:12: cov="),
        ("T lambda=1 prob=0.5;", "prob= together with lambda="),
        ('T aph="a.aut";', "aph="),
        ("T lamda=1;", 'Did you mean "lambda"'),
        ("T lambda=1 lambda=2;", "twice"),
        ("T lambda=-1;", "0 or more"),
        ("T lambda=0,5;", "decimal point"),
        ("T lambda=1e-999;", "outside the range"),
        ("T lambda=y;", "param y;"),
        ("T lambda=1; T lambda=2;", "defined already"),
        ("T or G\nG lambda=1;", "; missing"),
        ("T lambda=0.5", "ends in the middle"),
        ("T lambda=1; /* open", "no end"),
        ("T seq A B;", "no output"),
        ("T or G; G and A B; F fdep X G;", "only an event"),
        ("T wsp G H; G or A C; H or B C;", "overlaps"),
        ("T and G H; G wsp A B; H wsp A C;", "same first input"),
        ("T wsp A B; A prob=1;", "prob=1"),
        ("T and G H; G csp A C; H hsp B C; C lambda=1;", "dormancies 0 and 1"),
    ],
)
def test_refusals_name_their_cause(tree, text, message):
    with pytest.raises(ModelError, match=message):
        tree(text)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("fan", "Lüfter").encode("cp1252"),
        lambda text: (
            text.replace("=", " = ").replace(' "', '\n\t"').replace(";", " ;;").encode("utf-8-sig")
        ),
        lambda text: (
            text.replace(" csp ", "\u00a0CSP /* cold */ ").replace('"grid"', "“grid”").encode()
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*not in UTF-8")
def test_files_as_people_save_them(tmp_path, save):
    (tmp_path / "T.DFT").write_bytes(save((MODELS / "tunnel.dft").read_text()))
    assert solve(automaton.load(tmp_path / "T.DFT")).mttf() == close(
        solve(example("tunnel.dft")).mttf()
    )


def test_damage_is_refused_or_read_but_never_crashes(tmp_path):
    text, chance, read = (MODELS / "tunnel.dft").read_text(), random.Random(0), 0
    for _ in range(150):
        at = chance.randrange(len(text))
        damaged = (
            text[:at] + chance.choice(["", *'";=/*(0 \n']) + text[at + chance.choice([1, 1, 9]) :]
        )
        (tmp_path / "t.dft").write_text(damaged)
        with contextlib.suppress(AutomatonError), warnings.catch_warnings(action="ignore"):
            read += bool(automaton.load(tmp_path / "t.dft").tree())
    assert 20 < read < 130


def written(tmp_path, text, **settings):
    (tmp_path / "t.dft").write_text(text)
    return load(tmp_path / "t.dft", **settings)


@pytest.mark.filterwarnings("ignore:.*come together")
def test_ties_go_in_the_order_written(tmp_path):
    rest = "X or G2 A; A or C a; B or C b; C lambda=1; a lambda=0; b lambda=0; S lambda=1 dorm=0;"
    for inputs in ("G1 X", "X G1"):
        text = f"toplevel T; G2 wsp B S; G1 wsp A S; T and {inputs}; {rest}"
        assert solve(written(tmp_path, text)).mttf() == close(1)
    tree = written(tmp_path, "toplevel T; T pand A B; B prob=0.5; A prob=0.3;")
    assert solve(tree).unreliability(1) == 0


def test_a_parameter_keeps_its_attribute_s_range_and_survives_as_rules(tmp_path):
    text = "param x; param d; toplevel T; T csp A B; A lambda=1 res=x dorm=d; B lambda=1;"
    rules = as_model(written(tmp_path, text, x=0.5, d=0.5))
    assert solve(rules).mttf() == close(3)
    with pytest.raises(ModelError, match="res= is -1"):
        solve(rules, {"x": -1})
