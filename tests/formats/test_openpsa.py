"""Open-PSA fault trees."""

import itertools
import math
import re
import shutil
import subprocess

import mpmath as mp
import pytest

import automaton
from automaton import AutomatonWarning, ModelError, solve
from tests.support import close
from tests.support.openpsa import T, events, numbers, op, tree


@pytest.fixture
def xml(tmp_path):
    def write(text, name="tree.xml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("tag", "names", "occurs"),
    [
        ("and", "abc", all),
        ("or", "abc", any),
        ("not", "a", lambda x: not x[0]),
        ("nand", "abc", lambda x: not all(x)),
        ("nor", "abc", lambda x: not any(x)),
        ("xor", "abc", lambda x: sum(x) % 2),
        ("iff", "ab", lambda x: x[0] == x[1]),
        ("imply", "ab", lambda x: not x[0] or x[1]),
        ('atleast min="2"', "abc", lambda x: sum(x) >= 2),
        ('cardinality min="0" max="1"', "abc", lambda x: sum(x) <= 1),
        ('cardinality min="2" max="3"', "abc", lambda x: sum(x) >= 2),
    ],
)
def test_connectives(xml, tag, names, occurs):
    chances = dict(zip(names, (0.1, 0.2, 0.3), strict=False))
    path = xml(
        tree(
            f"<{tag}>{events(names)}</{tag.split()[0]}>",
            **{n: numbers(q) for n, q in chances.items()},
        )
    )
    cases = (x for x in itertools.product([0, 1], repeat=len(names)) if occurs(x))
    truth = sum(
        math.prod(q if on else 1 - q for on, q in zip(x, chances.values(), strict=True))
        for x in cases
    )
    assert solve(automaton.load(path)).unavailability() == close(truth)


def with_repair(time):
    q, p = mp.matrix([[-1e-3, 1e-3, 0], [0, 0, 0], [0.1, 0, -0.1]]), mp.matrix([[1, 0, 0]])
    for span in (30, 100, 100):
        p = p * mp.expm(q * span) * mp.matrix([[1, 0, 0], [0, 0, 1], [0, 0, 1]])
    return float(1 - (p * mp.expm(q * (time - 230)))[0])


LAWS = [
    (f"<exponential>{numbers(1e-18)}{T}</exponential>", 2.5e-16),
    (f"<exponential>{numbers(1e-18, 10)}</exponential>", 1e-17),
    (f"<sub>{numbers(1)}<exp><neg><mul>{numbers(1e-18)}{T}</mul></neg></exp></sub>", 2.5e-16),
    (f"<GLM>{numbers(0.1, 0.001, 0.003)}{T}</GLM>", 0.25 - 0.15 / math.e),
    (f"<Weibull>{numbers(1000, 2, 50)}{T}</Weibull>", -math.expm1(-0.04)),
    (f"<Weibull>{numbers(1000, 2, 500)}{T}</Weibull>", 0),
    (f"<periodic-test>{numbers(0.001, 100, 30)}{T}</periodic-test>", -math.expm1(-0.02)),
    (f"<periodic-test>{numbers(0.001, 0.1, 100, 30)}{T}</periodic-test>", with_repair(250)),
    (
        f"<div><sin><div><pi/>{numbers(6)}</div></sin><mean>{numbers(1, 3)}</mean><sqrt>"
        f"{numbers(4)}</sqrt></div>",
        0.125,
    ),
    (
        f"<switch><case><gt>{T}{numbers(300)}</gt>{numbers(0.9)}</case><case><bool value='true'/>"
        f"{numbers(0.2)}</case>{numbers(0)}</switch>",
        0.2,
    ),
]


@pytest.mark.parametrize(("law", "truth"), LAWS, ids=range(len(LAWS)))
def test_laws_and_arithmetic(xml, law, truth):
    assert solve(automaton.load(xml(tree(events("a"), a=law)))).unavailability(250) == close(truth)


def test_the_mean_over_a_saw_tooth(xml):
    law = f"<periodic-test>{numbers(0.001, 100, 100)}{T}</periodic-test>"
    solution = solve(automaton.load(xml(tree(events("a"), a=law))))
    assert solution.measure("pfd@1000").value == close(1 + math.expm1(-0.1) / 0.1)
    with pytest.raises(automaton.UsageError, match="unavailability@T"):
        solution.unavailability()


def test_a_deviate_stands_for_its_mean(xml):
    bins = f"<bin>{numbers(0.2, 1)}</bin><bin>{numbers(0.4, 3)}</bin>"
    histogram = f"<histogram>{numbers(0)}{bins}</histogram>"
    laws = {
        "a": f"<beta-deviate>{numbers(1, 3)}</beta-deviate>",
        "b": histogram,
        "c": f"<lognormal-deviate>{numbers(-3, 2)}</lognormal-deviate>",
    }
    with pytest.warns(AutomatonWarning, match="3 random deviates"):
        model = automaton.load(xml(tree(f"<and>{events('abc')}</and>", **laws)))
    assert solve(model).unavailability() == close(0.25 * 0.25 / math.e)


GROUPS = [
    ("beta-factor", {3: 0.2}, [0.08, 0, 0.02]),
    ("MGL", {2: 0.2, 3: 0.1}, [0.08, 0.009, 0.002]),
    ("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1}, [0.05, 0.1 / 7, 0.15 / 7]),
    ("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1}, [0.07, 0.02, 0.01]),
]


@pytest.mark.parametrize(("kind", "factors", "chances"), GROUPS)
def test_common_cause_groups(xml, kind, factors, chances):
    levels = "".join(f'<factor level="{k}">{numbers(f)}</factor>' for k, f in factors.items())
    group = (
        f'<define-CCF-group name="g" model="{kind}"><members>{events("abc")}</members>'
        f"<distribution>{numbers(0.1)}</distribution><factors>{levels}</factors>"
        "</define-CCF-group>"
    )
    path = xml(tree(f"<or>{events('abc')}</or>", group))
    truth = 1 - math.prod((1 - q) ** count for q, count in zip(chances, (3, 3, 1), strict=True))
    assert solve(automaton.load(path)).unavailability() == close(truth)
    if shutil.which("scram"):
        report = subprocess.run(
            ["scram", "--probability", "true", "--ccf", "true", path],
            capture_output=True,
            text=True,
        )
        assert float(
            re.search(r'sum-of-products[^>]*probability="([^"]+)"', report.stdout)[1]
        ) == close(truth, 1e-5)


def test_several_files_with_parameters_and_house_events(cli, xml):
    first = xml(tree(f'<and>{events("a")}<event name="h"/></and>'))
    second = xml(
        '<opsa-mef><model-data><define-house-event name="h"><constant value="true"/>'
        "</define-house-event>"
        f'<define-parameter name="q">{numbers(0.1)}</define-parameter>'
        '<define-basic-event name="a"><parameter name="q"/></define-basic-event></model-data>'
        "</opsa-mef>",
        "data.xml",
    )
    assert (
        cli("solve", first, second, "-s", "q=0.3", "--json").json["results"]["unavailability"][
            "value"
        ]
        == 0.3
    )
    assert "another file" in cli("solve", first).err


@pytest.mark.parametrize("gate_first", [False, True])
@pytest.mark.slow
def test_a_chain_of_5000_gates(cli, xml, gate_first):
    def gate(i):
        inputs = [f'<gate name="g{i + 1}"/>' * (i < 4999), events([f"e{i}"])]
        return (
            f'<define-gate name="g{i}"><or>'
            f"{''.join(inputs if gate_first else inputs[::-1])}</or></define-gate>"
        )

    path = xml(
        tree(
            '<gate name="g0"/>',
            "".join(map(gate, range(5000))),
            **{f"e{i}": numbers(1e-9) for i in range(5000)},
        )
    )
    assert solve(automaton.load(path)).unavailability() == close(
        -math.expm1(5000 * math.log1p(-1e-9))
    )
    assert cli("cutsets", path, "--count", "--json").json == {"count": 5000}


SOUND = tree(events("a"), a=numbers(0.1))
LAUGHS = '<!DOCTYPE x [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            tree(events("a"), "<define-substitution/>", a=numbers(0.1)),
            ":5: <define-substitution> is not supported",
        ),
        (
            SOUND.replace("</opsa-mef>", "<define-alignment name='e'/></opsa-mef>"),
            "<define-alignment> is not supported",
        ),
        (
            tree(events("a"), a="<extern-function name='f'/>"),
            ":4: <extern-function> is not supported",
        ),
        (
            tree(events("a"), a=f"<periodic-test>{numbers(*[1] * 10)}{T}</periodic-test>"),
            "with 11 arguments",
        ),
        (tree(f"<pand>{events('a')}</pand>", a=numbers(0.1)), ":3: <pand> is not supported"),
        (tree('<gate name="top"/>'), "depends on itself"),
        (tree(events("a"), a=numbers(0.1, 0.2)), "exactly one"),
        (tree(events("a"), a=numbers("0,1")), "decimal point"),
        (tree(events("a"), a=numbers(1.5)), "between 0 and 1"),
        (SOUND[:-5], "not well-formed"),
        ('<!DOCTYPE x [<!ENTITY e SYSTEM "secret.txt">]>' + SOUND, "external"),
        (LAUGHS + SOUND, "refers to another"),
        (
            f'<!DOCTYPE x [<!ENTITY a "{"a" * 999}">]>'
            + tree(events("a"), f"<label>{'&a;' * 5000}</label>"),
            "expand the file",
        ),
        (tree("<not>" * 500 + events("a") + "</not>" * 500, a=numbers(0.1)), "nested more than"),
    ],
    ids=range(14),
)
def test_what_is_unsupported_or_unsafe_is_refused(xml, text, message):
    with pytest.raises(ModelError) as caught:
        solve(automaton.load(xml(text))).unavailability()
    assert message in str(caught.value)


SAWTOOTH = 1 + math.expm1(-7.2e-3) / 7.2e-3


@pytest.mark.parametrize(
    ("chance", "mean"),
    [
        (op("ite", op("lt", op("mod", T, 720), 4), 1, 1e-4), (4 + 716e-4) / 720),
        (op("ite", op("and", op("gt", T, 5000), op("lt", T, 5024)), 1, 1e-4), (24 + 0.8616) / 8640),
        (op("ite", op("gt", T, 8630), 0.5, 1e-4), (5 + 0.863) / 8640),
        (op("periodic-test", 1e-5, 720, 720, op("add", T, 100)), SAWTOOTH),
        (op("exponential", 1e-5, op("mod", T, 720)), SAWTOOTH),
        (op("ite", op("gt", op("exponential", 1e-4, T), -math.expm1(-0.863)), 1, 0), 10 / 8640),
        (op("sub", 0.5, op("mul", 0.5, op("exp", op("mul", -1e-16, T)))), 0.25e-16 * 8640),
    ],
    ids=range(7),
)
def test_a_mean_misses_no_step_or_window(xml, chance, mean):
    solution = solve(automaton.load(xml(tree(events("a"), a=chance))))
    assert solution.measure("pfd@8640").value == close(mean)


def test_a_mean_is_refused_where_its_steps_cannot_be_found(xml):
    chance = op("ite", op("gt", op("sin", T), 0.9999), 1, 0)
    with pytest.raises(automaton.SolverError, match="cannot be found"):
        solve(automaton.load(xml(tree(events("a"), a=chance)))).measure("pfd@100")
