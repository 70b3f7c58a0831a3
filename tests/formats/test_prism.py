"""The PRISM language: reading, properties, and export checked by import and by Storm."""

import math

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import mmread

import automaton
from automaton import ModelError, UsageError, solve
from tests.statespace.test_against_naive import RandomModel
from tests.support import MODELS, assert_honest, close, example
from tests.support.chains import chains
from tests.support.prism import storm

PAIR = """
// Two units and a crew.
ctmc
const double fail = 2 * half;  // used before it is declared
const double half = 0.05;
const int N;
const bool crewed = true;
global calls : [0..1];
formula broken = !a;

module A
  a : bool init true;
  [] !broken -> fail : (a'=false);
  [fix_a] broken -> 2 : (a'=true) + 1 : true;
endmodule
module B = A [a=b, fix_a=fix_b] endmodule
module Crew
  level : int init N;
  [fix_a] crewed -> (level > 0 ? 1.5 : 0) : true;
  [fix_b] crewed => level = N -> (level'=max(level, pow(2, 0), mod(-1, 2), func(floor, log(8, 4))));
  [] false <=> true -> (calls'=1);
endmodule
label "down" = !a & !b;
rewards "visits" [fix_a] true : 1; [] b : 10; endrewards
rewards a : 1; b : 1; endrewards
"""


@pytest.fixture
def prism(tmp_path):
    def write(text, name="model.prism", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_the_whole_language_on_a_model_with_closed_forms(prism):
    solution = solve(automaton.load(prism(PAIR), N=1, fails_when="down"))
    a, b = 0.1 / 3.1, 0.1 / 2.1  # each unit's unavailability
    for measure, truth in {
        'S=? [ "down" ]': a * b,
        "unavailability": a * b,
        "R{2}=? [ S ]": 2 - a - b,
        'R{"visits"}=? [ S ]': a * 4.5 + (1 - b) * 10 * 0.1 * (2 - a),
        "P=? [ F<=2 broken ]": -math.expm1(-0.2),
        "P=? [ G<=2 a ]": math.exp(-0.2),
        "P=? [ F=1 !a ]": a * -math.expm1(-3.1),
        "P=? [ a U !b ]": 0.5,
        "P=? [ G a ]": 0,
        "R{2}=? [ F !a | !b ]": 10,
        "R=? [ C ]": math.inf,
        "R=? [ F calls=1 ]": math.inf,
        'R=? [ F "init" ]': 0,
    }.items():
        assert solution.measure(measure).value == close(truth), measure


@pytest.mark.slow
@given(chains(span=(-6, 2), repair=True))
def test_until_and_always_over_every_kind_of_span(tmp_path_factory, chain):
    path = tmp_path_factory.mktemp("chain") / "chain.sm"
    commands = "".join(
        f"[] x={i} -> {rate!r} : (x'={j});\n" for (i, j), rate in chain.rates.items()
    )
    path.write_text(f"ctmc\nmodule m x : [0..9];\n{commands}endmodule")
    solution, size, early = solve(automaton.load(path)), chain.n + 2, chain.typical_time() / 10
    goal, banned = chain.n, chain.rng.choice([1, chain.n + 1, chain.n])

    def stopped(*states):
        q = chain.generator(absorbing=False)
        for state in states:
            q[state, :] = mp.zeros(1, size)
        return q

    def until(begin, span, avoid):
        p = mp.expm(stopped(*avoid) * begin)[0, :]
        for state in avoid if begin else ():
            p[state] = 0
        q, slow = stopped(goal, *avoid), mp.mpf(10) ** -100
        return (
            p
            * (mp.expm(q * span) if span < math.inf else slow * mp.inverse(slow * mp.eye(size) - q))
        )[goal]

    with mp.workdps(250):
        for bound, begin, span in (
            ("", 0, math.inf),
            (f"<={early}", 0, early),
            (f">={early}", early, math.inf),
            (f"[{early},{2 * early}]", early, early),
            (f"={early}", early, 0),
        ):
            truths = {
                f"x!={banned} U{bound} x={goal}": until(begin, span, [banned]),
                f"G{bound} x!={goal}": 1 - until(begin, span, []),
            }
            for path_formula, truth in truths.items():
                if truth > 1e-60:
                    assert_honest(solution.measure(f"P=? [ {path_formula} ]"), truth)


def test_a_properties_file(cli, prism):
    properties = prism(
        'const double T;\nlabel "bad" = !a;\n"soon": P=? [ F<=T "bad" ];\n// plain\n'
        'S=? [ "bad" ]\nR{2}=? [ I=0 ]\n',
        "p.props",
    )
    call = [prism(PAIR), "--properties", properties, "-s", "N=1", "--json"]
    results = cli("solve", *call, "-s", "T=2").json["results"]
    assert {name: r["value"] for name, r in results.items()} == close(
        {"soon": -math.expm1(-0.2), 'S=? [ "bad" ]': 0.1 / 3.1, "R{2}=? [ I=0 ]": 2}
    )
    rows = cli("sweep", *call, "--vary", "T=1,3", "--vary", "half=0.5,1", "-m", "soon").json["rows"]
    assert [row["soon"] for row in rows] == close([-math.expm1(-x) for x in (1, 2, 3, 6)])
    effects = cli("sensitivity", *call, "-s", "T=2.0", "-m", "soon").json["parameters"]
    assert next(e for e in effects if e["parameter"] == "half")["derivative"] == close(
        4 * math.exp(-0.2), 1e-6
    )
    assert "needs a value for T" in cli("solve", *call).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_how_the_file_was_saved_makes_no_difference(prism, encoding):
    path = prism((PAIR + "// Відмова\n").replace("\n", "\r\n"), encoding=encoding)
    assert len(automaton.explore(automaton.load(path, N=1)).states) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ctmc", "dtmc", ':3: the model type "dtmc"'),
        ("ctmc", "", "mdp"),
        ('label "down"', 'system A || B endsystem label "down"', ":23: a system"),
        ('label "down"', 'init a endinit label "down"', ":23: an init"),
        ("-> fail :", "-> fail ;", ':13:22: did not expect ";"'),
        ("-> fail :", "-> __import__('os') :", ":13:"),
        ("-> fail :", "-> fial :", ':13: "fial" is not declared. Did you mean "fail"'),
        ("[] !broken", "[] calls", ":13: calls is of the type int"),
        ("(calls'=1)", "(a'=true)", 'belongs to the module "A"'),
        ("0.05;", "fail;", "in terms of itself"),
        ("const int N;", "const int N = 1/2;", "type double"),
        ("a=b, ", "", '"a" is declared again'),
        ("false <=> true -> (calls'=1)", "true -> (calls'=calls+1)", "above its upper bound 1"),
    ],
)
def test_bad_models_are_refused_with_their_line(prism, old, new, message):
    with pytest.raises(ModelError) as caught:
        automaton.explore(automaton.load(prism(PAIR.replace(old, new))), {"N": 1})
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("filter(max, P=? [ F a ])", "filter"),
        ("P=? [ F a {b} ]", "filter"),
        ("P=? [ F P>0.5 [ F a ] ]", "nested"),
        ("P=? [ X a ]", "operator X"),
        ("Pmax=? [ F a ]", "Pmax"),
        ("P>=1.5 [ F a ]", "not between 0 and 1"),
        ("P=? [ F G a ]", "nested"),
        ("P=? [ a W b ]", "operator W"),
        ('S=? [ "dwn" ]', 'Did you mean "down"'),
        ("P=? [ F<= ]", "column 11"),
        ('R{"cost"}=? [ S ]', "no reward structure"),
        ("P=? [ F[2,1] a ]", "empty"),
        ("1 - P=? [ F a ] /", "did not expect the end"),
    ],
)
def test_other_properties_are_refused_by_name(prism, text, message):
    with pytest.raises(automaton.AutomatonError, match=message):
        solve(automaton.load(prism(PAIR), N=1)).measure(text)


def test_open_constants_must_be_set(prism):
    with pytest.raises(UsageError, match="--set N="):
        solve(automaton.load(prism(PAIR)))
    with pytest.raises(UsageError, match="whole number"):
        solve(automaton.load(prism(PAIR)), {"N": 1.5})


EXAMPLES = [
    ("switch.py", {"Tk": 0.01}, ["mttf", "hazard@100", "unavailability@100"]),
    ("plant.py", {"n": 3, "one_crew": True, "L": 0.01}, ["mttf", "unavailability"]),
    ("fleet.py", {"n": 2, "Tk": 1.0}, ["mttf", "unreliability@1000"]),
    ("backlog.py", {"N": 20}, ["mttf"]),
    ("tmr.py", {}, ["mttf", "reward:cost", "total_reward:cost", "probability:degraded"]),
    ("disk_array.py", {"L": 1e-3}, ["mttf", "cause:unreadable sector", "total_reward:rebuilds@1y"]),
]


@pytest.mark.parametrize("absorbing", [False, True])
@pytest.mark.parametrize(("name", "settings", "measures"), EXAMPLES)
def test_export_then_import_keeps_every_measure(tmp_path, name, settings, measures, absorbing):
    model, path = example(name, **settings), tmp_path / "out.prism"
    automaton.export(model, path, absorbing=absorbing)
    back = automaton.load(path)
    for measure in measures[:1] if absorbing else measures:
        assert solve(back).measure(measure).value == close(solve(model).measure(measure).value)
    assert automaton.explore(back).counts == automaton.explore(model).counts
    assert storm(path, 'R{"time"}=? [ F "failed" ]') == close(solve(model).mttf(), 1e-7)


@given(st.integers(0, 10**6), st.booleans())
def test_random_models_survive_export(tmp_path_factory, seed, absorbing):
    model, path = (
        RandomModel(seed, instant=False).model(0)[0],
        tmp_path_factory.mktemp("export") / "out.prism",
    )
    automaton.export(model, path, absorbing=absorbing)
    ours, back = solve(model), solve(automaton.load(path))
    for measure in ("mttf", "cause:b@0.3", *([] if absorbing else ["unavailability@0.3"])):
        assert back.measure(measure).value == close(ours.measure(measure).value)
    assert storm(path, 'P=? [ F<=0.3 "failed" ]') == pytest.approx(
        ours.unreliability(0.3), rel=1e-5, abs=1e-6
    )


@pytest.mark.parametrize(
    ("name", "setting", "reason"),
    [
        ("switch.py", "Tk=0", "is instant"),
        ("shutdown.py", "K=1", "every="),
        ("ageing.py", "shape=2", "TIME"),
    ],
)
def test_what_prism_cannot_express_is_refused_by_name(cli, tmp_path, name, setting, reason):
    status, _, err = cli("export", MODELS / name, "-s", setting, "-o", tmp_path / "out.prism")
    assert (status, reason in err, 'rule "' in err) == (2, True, True)
    assert not list(tmp_path.iterdir())


def test_matrix_market_with_its_table_of_states(cli, tmp_path):
    cli(
        "export",
        MODELS / "switch.py",
        "-s",
        "Tk=0",
        "-s",
        "Pk=1",
        "-s",
        "Lk=0",
        "-o",
        tmp_path / "q.mtx",
    )
    matrix = mmread(tmp_path / "q.mtx", spmatrix=False).toarray()
    assert matrix.diagonal(1) == close([k * 2.153723e-3 for k in (8, 7, 6, 5, 4, 3)], 1e-15)
    assert not matrix.sum(axis=1).any()
    lines = (tmp_path / "q.states.csv").read_text().splitlines()
    assert (lines[0], lines[1], lines[-1]) == (
        "row,V1,V2,V3,initial,failed",
        "1,5,3,1,1.0,",
        "7,,,,0.0,failure",
    )
