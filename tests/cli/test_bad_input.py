"""Bad input gets a short message in the user's names, with its place, and no result."""

import pytest

from tests.support import MODELS, close

HEAD = """import math
import numpy as np
N, L = Parameter("N", 3), Parameter("L", 0.1)
V1, V2 = Variable("V1", 3), Variable("V2", 2)
"""
LINE = 6


def model(rule, fails="V1 == 0", state="V1, V2"):
    return (
        f'{HEAD}model = Model("m", state=[{state}], rules=[Rule("wear", {rule})], '
        f"fails_when={fails})\n"
    )


def wearing(when="V1 > 0", rate="L", then="{V1: V1 - 1}"):
    return model(f"when={when}, rate={rate}, then={then}")


HABITS = [
    (wearing(when="V1 > 0 and V2 > 0"), "(a > 0) & (b > 0)"),
    (wearing(when="V1 > 0 or V2 > 0"), "(a > 0) | (b > 0)"),
    (wearing(when="not V1 > 0"), "~(a > 0)"),
    (wearing(rate="L if V1 else 0"), "where("),
    (wearing(when="0 < V1 < 3"), "(0 < a) & (a < 3)"),
    (wearing(when="V1 > 0 & V2 > 0"), "parentheses"),
    (wearing(when="(V1 > 0) & V2 == 2"), "parentheses"),
    (wearing(when="V1 == N | V2 == 1"), "parentheses"),
    (wearing(when="~V1 > 0"), "parentheses"),
    (wearing(when="V1 in (1, 2)"), "any_of"),
    (wearing(when="any(v > 0 for v in (V1, V2))"), "any_of"),
    (wearing(when="V1"), "must be a condition"),
    (wearing(rate="min(V1, 2)"), "minimum()"),
    (wearing(rate="math.exp(L)"), "Import exp"),
    (wearing(rate="np.exp(L)"), "from automaton"),
    (wearing(rate="sum(L for _ in range(N))"), "def build("),
    (wearing(rate="L ^ 2"), "**"),
    (wearing(rate="(0,5)"), "decimal comma"),
    (wearing(rate="'0.5'"), "must be a number"),
    (wearing(then="{'V1': 0}"), "no quotes"),
    (wearing(when="TIME < 5"), "only in a rate"),
    (model("then={}"), "exactly one of"),
    (model("rate=1, then={V2: 0}", state="V1"), '"V2", which is missing from state'),
    (model("rate=1, then={}", state="V1, V1"), "twice"),
    (wearing(rate="Parameter('V2', 1)"), 'two things are named "V2"'),
    (wearing(rate="Lk"), "NameError"),
    (wearing(rate="1 / 0"), "ZeroDivisionError"),
    (wearing(rate="3 +"), "invalid syntax"),
]

IN_A_STATE = [
    (
        wearing(then="[Branch(0.5, {V1: V1 - 1}), Branch(where(V1 == 1, 0.4, 0.5), {})]"),
        "sum to 0.9,",
    ),
    (
        wearing(then="[Branch(where(V1 == 1, 2, 1), {V1: V1 - 1}), Branch(-(V1 == 1), {})]"),
        "probability 2",
    ),
    (wearing(rate="V1 - 1.5"), "negative rate -0.5"),
    (wearing(rate="where(V1 == 1, math.inf, 1)"), "infinite rate"),
    (wearing(rate="where(V1 == 1, math.nan, 1)"), "not a number"),
    (wearing(rate="1 / (V1 - 1)"), "divides by zero in 1 / (V1 - 1)"),
    (wearing(rate="1 + log(V1 - 1)"), "log(V1 - 1)"),
    (wearing(when="1 / (V1 - 1) > 0"), "condition that divides by zero"),
    (wearing(then="{V1: where(V1 == 1, 0.5, V1 - 1)}"), "0.5, which is not a whole number"),
    (wearing(then="{V1: V1 - 1, V2: V2 - 1}"), "sets V2 to -1, below its lower bound 0"),
    (model("mean_time=V1 - 1.5, then={V1: V1 - 1}"), "negative mean time"),
]


@pytest.mark.parametrize(("text", "advice"), HABITS, ids=range(len(HABITS)))
def test_mistakes_in_the_file(cli, rule_file, text, advice):
    path = rule_file(text)
    status, out, err = cli("solve", path)
    assert (status, out) == (2, "")
    assert f"{path}:{LINE}:" in err or f"{path}:{LINE - 1}:" in err
    assert advice in err
    assert len(err.splitlines()) <= 4


@pytest.mark.parametrize("patience", [0, 10**6], ids=["compiled", "python"])
@pytest.mark.parametrize(("text", "problem"), IN_A_STATE, ids=range(len(IN_A_STATE)))
def test_mistakes_in_one_state(cli, rule_file, monkeypatch, patience, text, problem):
    monkeypatch.setattr("automaton.statespace.explore.PATIENCE", patience)
    path = rule_file(text)
    status, out, err = cli("solve", path)
    assert (status, out) == (2, "")
    assert f'{path}:{LINE}: rule "wear"' in err
    assert problem in err
    assert "in state V1=1, V2=" in err
    assert "reached by: wear (2 times)" in err


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("x = 1", "defines no model"),
        ("def build(): return 3", "must return a Model"),
        ("def build(n): pass", "--set n="),
        ("raise SystemExit(0)", "SystemExit"),
        (wearing().replace('"V1", 3', '"V1", N / 2'), "N / 2 = 1.5"),
        (wearing().replace('"V1", 3', '"V1", 3, high=2'), "starts at 3, above its upper bound 2"),
        (model("rate=1, then={V1: V1 - 1}", fails="1 / V1 < 0"), "fails_when divides by zero"),
        (model("mean_time=0, then={V2: 3 - V2}"), "instant loop that cannot end"),
        (model("rate=1, then={V1: 2 * V1}"), "V1 keeps growing"),
        (model("every=0, then={}"), "period must be above 0"),
        (wearing(rate="0.001 - TIME"), "negative rate"),
        (
            HEAD + 'L = Parameter("L", 2)\n' + wearing().removeprefix(HEAD),
            'two things are named "L"',
        ),
    ],
    ids=range(12),
)
def test_other_bad_models(cli, rule_file, text, problem):
    status, out, err = cli("solve", rule_file(text), "--json")
    assert (status, out) == (2, "")
    assert problem in err


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("--set pk=0.9", 'Did you mean "Pk"'),
        ("--set Pk=0,9", "decimal point"),
        ("--set Pk", "NAME=VALUE"),
        ("--set Pk=nan", "not a number"),
        ("--set Pk=0.9 --set Pk=0.8", "twice"),
        ("--set Lk=1e-999", "outside the range"),
        ("--set Tk=3weeks", "not a unit"),
        ("--set N=4.5", "whole numbers"),
        ("-m mtff", 'Did you mean "mttf"'),
        ("-m reliability", "reliability@8760"),
        ("-m reliability@-1", "0 or later"),
        ("-m reliability@2/y", "is a rate"),
        ("-m mttf@5", "takes no time"),
        ("-m life@2", "(0, 1]"),
        ("-m cause:fire", "no cause"),
        ("-m reward:cost", "no reward"),
        ("-m mean_up_time", "keeps failing and recovering"),
        ("--method euler", "no method"),
        ("--rtol 1e-17", "finer than floating-point"),
        ("--times 0,5,0,7", "decimal commas"),
        ("--plot curve.jpg", ".svg"),
        ("--csv nowhere/table.csv", "no folder"),
    ],
)
def test_bad_calls(cli, arguments, advice):
    status, out, err = cli("solve", MODELS / "switch.py", *arguments.split())
    assert (status, out) == (2, "")
    assert advice in err


def test_merson_refuses_a_stiff_model_and_names_the_method_to_use(cli):
    status, out, err = cli("solve", MODELS / "switch.py", "--method", "merson", "-m", "life@0.5")
    assert (status, out) == (1, "")
    assert "--method radau" in err


def test_guarded_expressions_are_safe(cli, rule_file):
    rule = (
        "when=(V1 > 0) & (3 / V1 > 0), rate=where(V2 == 2, 1 / V1, 1 / (V2 - 2)), then={V1: V1 - 1}"
    )
    found = cli(
        "solve",
        rule_file(model(rule, fails="V1 == 0")),
        "-m",
        "mttf",
        "-m",
        "availability",
        "--json",
    )
    assert found.json["results"]["mttf"]["value"] == close(6.0)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (wearing(when="V1 > 9"), 'rule "wear" never fires'),
        (wearing(), 'the parameter "N" is never used'),
        (model("rate=1, then={V2: 3 - V2}"), "failure cannot be reached"),
        (wearing(when="V1 > 1"), "(V1=1, V2=2) has no way out"),
    ],
    ids=range(4),
)
def test_check_warns(cli, rule_file, text, warning):
    outcome = cli("check", rule_file(text), "--json")
    assert warning in outcome.err
    assert any(warning in said for said in outcome.json["warnings"])


def test_a_repair_after_failure_is_not_an_idle_rule(cli):
    assert cli("check", MODELS / "tmr.py", "--json").json["warnings"] == []


def test_infinite_mttf_is_strict_json(cli, rule_file):
    results = cli("solve", rule_file(wearing(when="V1 > 1")), "--json").json["results"]
    assert results["mttf"]["value"] == results["life@0.9"]["value"] == "inf"


REPAIRED = """
L, MTTR, up = Parameter("L", 1e-3), Parameter("MTTR", 8.0), Variable("up", 2)
rules = [Rule("f", rate=up * L + L, then={up: up - 1})]
rules += [Rule("r", when=up < 2, mean_time=MTTR, then={up: up + 1})]
model = Model("m", state=[up], rules=rules, fails_when=up == 0)
"""


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --set MTTR=2/y", "uses MTTR as a time"),
        ("solve -m MTBF", "mean_up_time"),
        ("solve -m pfd", "(pfd) needs an argument"),
        ("sensitivity -m mttf -m life@0.9", "only once"),
    ],
)
def test_a_slip_on_the_command_line_is_named(cli, rule_file, command, message):
    name, *rest = command.split()
    outcome = cli(name, rule_file(REPAIRED), *rest)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_time_is_no_rate(cli, rule_file):
    outcome = cli("solve", rule_file(REPAIRED.replace("L + L", "L")), "--set", "L=5y")
    assert "uses L as a rate" in outcome.err


def test_a_summary_says_why_it_has_no_availability(cli, rule_file):
    outcome = cli("solve", rule_file(REPAIRED))
    assert outcome.status == 0
    assert "availability is left out" in outcome.err
    assert "sets up to -1" in outcome.err


def test_a_unit_is_not_its_own_spare(cli, rule_file):
    path = rule_file('p = Element("p", rate=1)\nmodel = Structure("s", works=standby(p, p))')
    assert "its own spare" in cli("solve", path).err
