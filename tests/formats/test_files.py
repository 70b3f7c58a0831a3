"""Files as people save them, and output that is whole and harmless."""

import csv

import networkx as nx
import openpyxl
import pytest

import automaton
from automaton import ModelError, UsageError, solve
from automaton.formats import files
from automaton.formats.points import read_points
from automaton.formats.results import write_csv
from tests.support import MODELS, close, example

pytestmark = pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
POINTS = [{"Pk": 0.5, "Lk": 1.8e-5}, {"Pk": 0.95, "Lk": 0.018}]


def points_of(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_points(str(tmp_path / "t.csv"), example("switch.py"))[0]


@pytest.mark.parametrize(
    "content",
    [
        "Pk,Lk\n0.5,1.8e-5\n0.95,0.018\n",
        "Pk;Lk\r\n0,5;1,8E-05\r\n0,95;0,018\r\n".encode("utf-8-sig"),
        "Pk\tLk\n0,5\t1,8e-5\n0,95\t0,018".encode("utf-16"),
        "Pk\tLk\n0.5\t1.8e-5\n0.95\t0.018".encode("utf-16-le"),
        "Дослідження перемикача, 2026;\n\n PK ; l k \n0,5;1,8e-5\n;\n\n0,95;0,018\n".encode(
            "cp1251"
        ),
        'sep=,\n"Pk","Lk",\n"0,5","1,8e-5",\n95%,0.018,\n',
        ",Pk,Lk\n0,0.5,1.8e-5\n1,0.95,0.018\n",
        "Pk|Lk\r0.5|18000fit\r# a remark\r0.95|0.018\r",
        "PK,LK\n0.5,1.8e-5\n0.95,0.018\n",  # begins as a workbook does
    ],
    ids=range(9),
)
def test_tables_as_people_save_them(tmp_path, content):
    assert points_of(tmp_path, content) == POINTS


def test_one_column_with_decimal_commas_and_columns_of_labels(tmp_path):
    assert points_of(tmp_path, "Pk\n0,5\n0,95\n") == [{"Pk": 0.5}, {"Pk": 0.95}]
    assert points_of(tmp_path, "випадок;Pk\nгірший;0,5\n".encode("cp1251")) == [
        {"випадок": "гірший", "Pk": 0.5}
    ]
    assert points_of(tmp_path, "Pk;Tk\n0,5;1.234\n0,25;1 234,5") == [
        {"Pk": 0.5, "Tk": 1234},
        {"Pk": 0.25, "Tk": 1234.5},
    ]


def test_a_workbook(tmp_path, cli):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet()
    for row in (["Study"], [], [None, "pk", "LK"], [None, 0.5, 1.8e-5], [None, "0,95", 0.018]):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    rows = cli("sweep", MODELS / "switch.py", "--points", tmp_path / "t.xlsx", "--json").json[
        "rows"
    ]
    assert [{name: row[name] for name in ("Pk", "Lk")} for row in rows] == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Pk,Lk\n0,5,0,018\n", ":2: .* under no heading"),
        ("Tk;N\n1,234;5\n", ":2: .* could be 1.234 or 1234"),
        ("Pk,Lkk\n0.5,1\n", 'Did you mean "Lk"'),
        ("Pk,Lk\n0.5,\n", ':2: "Lk" is empty'),
        ("Pk,pk\n0.5,1\n", "two columns"),
        ("Pk,Lk\n0.5,1\nTotal,2\n", ":3: .* not a number"),
        ("a,b\n1,2\n", "no header"),
        ("Pk,Lk\n", "no rows"),
    ],
)
def test_ambiguous_tables_name_the_cause(tmp_path, content, message):
    with pytest.raises(UsageError, match=message):
        points_of(tmp_path, content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_rule_files_as_people_save_them(tmp_path, encoding):
    text = (MODELS / "switch.py").read_text() + "# Відмова\n"
    (tmp_path / "m.py").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert solve(automaton.load(tmp_path / "m.py")).mttf() == close(560.339861272059)


def test_a_name_in_an_unknown_encoding_is_not_guessed(tmp_path):
    (tmp_path / "m.py").write_bytes('x = 1\nname = "Відмова"'.encode("cp1251"))
    with pytest.raises(ModelError, match=":2: this line is not in UTF-8"):
        automaton.load(tmp_path / "m.py")


@pytest.mark.parametrize("ending", ["graphml", "gml", "dot", "csv"])
@pytest.mark.parametrize("directed", [False, True])
def test_networks_in_every_format(cli, tmp_path, ending, directed):
    graph, path = (nx.MultiDiGraph if directed else nx.MultiGraph)(), tmp_path / f"net.{ending}"
    links = [("a", "b", 0.5), ("a", "b", 0.75), ("b", "c", 0.9), ("c", "a", None)]
    graph.add_edges_from((a, b, {"reliability": p} if p else {}) for a, b, p in links)
    if ending == "csv":
        path.write_text(
            "From;To;Reliability;one way\n"
            + "".join(f"{a};{b};{p or ''};{directed}\n" for a, b, p in links)
        )
    else:
        {"graphml": nx.write_graphml, "gml": nx.write_gml, "dot": nx.nx_pydot.write_dot}[ending](
            graph, path
        )
    found = cli(
        "solve",
        path,
        "--terminals",
        "a,c",
        "--link-reliability",
        "0.2",
        "--node-reliability",
        "0.5",
        "--json",
    )
    through = 0.875 * 0.5 * 0.9
    assert found.json["results"]["reliability"]["value"] == close(
        0.25 * (through if directed else 0.2 + 0.8 * through)
    )


def test_a_network_with_no_values_is_not_called_perfect(cli):
    status, _, err = cli("solve", MODELS / "six_nodes.csv")
    assert (status, "--link-reliability" in err) == (2, True)


def test_text_in_csv_never_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "t.csv", ["=a", "b"], [["@x", -1.5], [" +1", "a;=b"]])
    text = (tmp_path / "t.csv").read_text()
    assert list(csv.reader(text.splitlines())) == [["'=a", "b"], ["'@x", "-1.5"], ["' +1", "a;=b"]]
    assert '"a;=b"' in text


def test_an_output_is_replaced_only_by_a_complete_one(tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    files.write(tmp_path / "t.csv", "precious")
    with pytest.raises(KeyboardInterrupt):
        write_csv(tmp_path / "t.csv", ["a"], rows())
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("t.csv", "precious")]
