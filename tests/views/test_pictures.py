"""Graphs, equations and plots say what is true, and a user's names stay text in all of them."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

import automaton
from automaton import AutomatonWarning, solve
from tests.support import AWKWARD, AWKWARD_MODEL, MODELS, close, example


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("switch.py", {}),
        ("switch.py", {"Tk": 0}),
        ("plant.py", {"n": 2, "one_crew": True}),
        ("disk_array.py", {}),
    ],
)
def test_the_equations_are_those_of_the_generator(name, settings):
    model = example(name, **settings)
    equations, generator = automaton.equations(model), automaton.explore(model).generator.toarray()
    numbers = {
        sympy.Symbol(n): v for n, v in solve(model).parameters.items() if n in model.parameters
    }
    unknowns = [equation.lhs.expr for equation in equations]
    found = sympy.Matrix([equation.rhs for equation in equations]).jacobian(unknowns).subs(numbers)
    transposed = np.array(found, dtype=float).T
    assert transposed == close(generator, 1e-12)


def test_state_probabilities_of_a_chain_with_closed_forms():
    solution, rate = solve(example("switch.py"), {"Tk": 0, "Pk": 1, "Lk": 0}), 2.153723e-3
    first = math.exp(-800 * rate)
    assert solution.probabilities(100)[:2] == close([first, 8 * (math.exp(-700 * rate) - first)])
    assert solution.probabilities([0, 100, 5000]).sum(axis=1) == close([1, 1, 1])


def test_scheduled_and_ageing_rules_are_shown_as_what_they_are(cli):
    text = cli("equations", MODELS / "shutdown.py").out
    assert 'At t = T1, 2*T1, ... "proof test" takes place' in text
    assert "P1(t+) = 0\nP2(t+) = P1(t-) + P2(t-)" in text
    assert "T1" not in text.partition("At t")[0]
    assert 'label=" every T1 ", style=dashed' in cli("graph", MODELS / "shutdown.py").out
    assert "(t/scale)**(shape - 1)" in cli("equations", MODELS / "ageing.py").out
    assert "t/" in cli("graph", MODELS / "ageing.py", "--labels", "numbers").out


@pytest.mark.parametrize(
    ("ending", "magic"),
    [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_graph_formats(cli, tmp_path, ending, magic):
    assert cli("graph", MODELS / "switch.py", "-o", tmp_path / f"g.{ending}").status == 0
    assert (tmp_path / f"g.{ending}").read_bytes().startswith(magic)


def test_labels_and_the_cut_of_a_large_graph(tmp_path):
    graph, path = automaton.explore(example("switch.py")), tmp_path / "g.svg"
    for labels, label in (("rates", "5·L0"), ("numbers", "0.01077"), ("events", "switch fails")):
        graph.draw(path, labels=labels)
        assert {"(5, 3, 1)", "failed", label} <= {text.strip() for text in texts(path)}
    with pytest.warns(AutomatonWarning, match="nearest the start"):
        automaton.explore(example("plant.py", n=8)).draw(path)
    assert any("of 6,562" in text for text in texts(path))


def test_to_networkx():
    graph = automaton.explore(example("tmr.py")).to_networkx()
    assert dict(graph.nodes(data="state")) == {0: (3,), 1: (2,), 2: "failure"}
    rates = {(a, b): rate for a, b, rate in graph.edges(data="rate")}
    assert rates == close({(0, 1): 2.97e-4, (0, 2): 3e-6, (1, 0): 0.125, (1, 2): 2e-4})


def test_awkward_names_stay_text(cli, rule_file, tmp_path):
    path = rule_file(AWKWARD_MODEL)
    assert cli("graph", path, "--labels", "events", "-o", tmp_path / "g.svg").status == 0
    assert {AWKWARD, f"failed: cause {AWKWARD}"} <= {
        text.strip() for text in texts(tmp_path / "g.svg")
    }
    assert AWKWARD in cli("check", path).out
    latex = cli("equations", path, "--latex").out
    assert (
        r"\textquotedbl{}a\textbackslash{}N\textquotedbl{} "
        r"\textless{}b\textgreater{}\$x\_1\textasciicircum{}\$" in latex
    )
    assert r"\lambda" in latex
    for call in (
        ["solve"],
        ["sensitivity"],
        ["sweep", "--vary", "λ=1,2", "--vary", f"rate {AWKWARD}=1,2"],
    ):
        assert cli(call[0], path, *call[1:], "--plot", tmp_path / "p.png").status == 0
    automaton.export(automaton.load(path), tmp_path / "out.prism")
    back = solve(automaton.load(tmp_path / "out.prism"), {"λ": 3})
    assert back.cause(f"cause {AWKWARD}") == close(0.4)


def test_control_characters_do_not_reach_the_terminal(cli, rule_file):
    assert (
        "\x1b" not in cli("check", rule_file(AWKWARD_MODEL.replace('"Відмова"', '"\\x1b[2J"'))).out
    )


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("pump_station.py", "2/3"),
        ("communication_node.py", "y40"),
        ("cooling.xml", "AND"),
        ("six_nodes.csv", "0.98"),
    ],
)
def test_each_kind_of_structure_gets_its_picture(tmp_path, name, label):
    settings = {"link_reliability": 0.9} if name.endswith("csv") else {}
    automaton.draw(example(name, **settings), tmp_path / "s.svg")
    assert label in texts(tmp_path / "s.svg")


def test_plots_take_and_return_axes():
    model, ax = example("switch.py"), Figure().subplots()
    table = automaton.sweep(model, {"Lk": [1e-8, 1e-5, 1e-2], "R": [1, 3]})
    assert automaton.plot_sweep(table, ax=ax) is ax
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "MTTF (h)")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["R = 1", "R = 3"]
    assert list(ax.lines[1].get_ydata()) == list(table["mttf"][1::2])
    line = automaton.plot_curve(solve(model), ax=Figure().subplots()).lines[0]
    assert line.get_ydata() == close(solve(model).reliability(line.get_xdata()))


@pytest.mark.parametrize(
    "call",
    [
        "sweep switch.py --vary Lk=0,1e-3 --times 0:1000:20",
        "solve switch.py --states --times 2000",
        "fit generalised_law.py",
        "importance communication_node.py",
    ],
)
def test_commands_write_their_plots(cli, tmp_path, call):
    command, name, *rest = call.split()
    assert cli(command, MODELS / name, *rest, "--plot", tmp_path / "p.pdf").status == 0
    assert (tmp_path / "p.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_each_thing_richly():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(MODELS / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": MODELS}}).execute()
    shown = [
        set(cell.outputs[0].data) - {"text/plain"} for cell in notebook.cells if cell.get("outputs")
    ]
    assert shown[:5] == [
        {"text/html"},
        {"image/svg+xml"},
        {"text/latex"},
        {"text/latex"},
        {"text/html"},
    ]


def test_points_that_differ_in_more_than_x_are_not_joined():
    points = [{"Pk": 0.9, "Lk": 1e-5}, {"Pk": 0.99, "Lk": 1e-3}]
    ax = automaton.plot_sweep(automaton.sweep(example("switch.py"), points))
    assert ax.lines[0].get_linestyle() == "None"
    assert [note.get_text() for note in ax.texts] == ["Lk = 1e-05", "Lk = 0.001"]
