"""No link, value or direction of a graph file vanishes in silence."""

import networkx as nx
import pytest

import automaton
from automaton import AutomatonWarning, LimitError, ModelError, UsageError
from tests.support import close
from tests.support.networks import REPORTS, arcs, graphml, loaded, reliability, written

LINKS = ["--link-reliability", "0.9"]
AB = '<edge source="a" target="b"/>'
GML_NODES = 'node [ id 0 label "a" ] node [ id 1 label "b" ]'
ONE_WAY = '<key id="o" for="edge" attr.name="one_way" attr.type="boolean"/>'


@pytest.mark.parametrize(
    ("name", "options", "expected", "notice"),
    [
        ("drawn.graphml", ["--terminals", "n0,n1", *LINKS], 0.981, "no arrowheads"),
        ("oneway_undirected.graphml", ["--terminals", "a,c"], 0, "cannot be connected"),
        ("oneway_undirected.graphml", ["--terminals", "c,a"], 0.9, ""),
        ("oneway_undirected.graphml", ["--terminals", "a,c", "--undirected"], 0.9, ""),
        ("nested.graphml", ["--terminals", "a,c"], 1 - 0.5 * (1 - 0.9**3), "groups are not nodes"),
        ("nested.graphml", [], 0.9**3 + 3 * 0.1 * 0.81 * 0.5, "groups are not nodes"),
        ("default_all.graphml", ["--terminals", "a,c"], 0.72, "links only"),
        ("idmix.graphml", ["--terminals", "a,c"], 0.99, ""),
        ("labels.graphml", ["--terminals", "North,South", *LINKS], 0.981, ""),
        ("labels.graphml", ["--terminals", "0,2", *LINKS], 0.981, ""),
        ("bare_word.gml", LINKS, 0.9, ""),
        ("sndlib.xml", LINKS, 0.972, ""),
        ("hidden_sheet.xlsx", ["--terminals", "a,c"], 0.9, 'the sheet "current"'),
        ("hidden_sheet.xlsx", ["--sheet", "old"], 0.5, 'the sheet "old"'),
        ("hash.csv", [], 0.5, "lines 2, 3"),
    ],
)
def test_reported_files(cli, name, options, expected, notice):
    found = cli("solve", REPORTS / name, *options, "--json")
    assert found.json["results"]["reliability"]["value"] == close(expected)
    assert notice in found.err if notice else not found.err


def drawn(at_source, at_target):
    return graphml(
        '<edge source="b" target="a"><data key="g"><y:PolyLineEdge>'
        f'<y:Arrows source="{at_source}" target="{at_target}"/></y:PolyLineEdge></data></edge>',
        default="directed",
    )


def gml(edge, head="directed 1", creator=""):
    return f"{creator} graph [ {head} {GML_NODES} edge [ source 1 target 0 {edge} ] ]"


YED = 'Creator "yFiles"'
DIRECTIONS = [
    ("graphml", graphml(AB + '<edge source="b" target="a" directed="true"/>'), "a-b b>a", ""),
    (
        "graphml",
        graphml(AB + '<edge source="b" target="a" directed="false"/>', default="directed"),
        "a>b b-a",
        "",
    ),
    (
        "graphml",
        graphml(
            AB + '<edge source="b" target="a"><data key="o">False</data></edge>',
            ONE_WAY.replace("/>", "><default>true</default></key>"),
        ),
        "a>b b-a",
        "",
    ),
    (
        "graphml",
        graphml(
            AB + '<node id="s"><graph edgedefault="directed"><node id="c"/>'
            '<edge source="c" target="a"/></graph></node>'
        ),
        "a-b c>a",
        "groups",
    ),
    ("graphml", drawn("none", "standard"), "b>a", ""),
    ("graphml", drawn("delta", "none"), "a>b", ""),
    ("graphml", drawn("standard", "standard"), "b-a", ""),
    ("graphml", drawn("none", "none"), "b-a", "no arrowheads"),
    ("gml", gml(""), "b>a", ""),
    ("gml", gml("one_way 1", ""), "b>a", ""),
    ("gml", gml("oneway 1", "directed 0"), "b>a", ""),  # igraph drops the underscore
    ("gml", gml("directed 1", ""), "b>a", ""),  # Gephi's mixed graphs
    ("gml", gml("directed 0"), "b-a", ""),
    ("gml", gml('graphics [ fill "#000000" ]'), "b>a", ""),
    ("gml", gml('graphics [ fill "#000000" ]', creator=YED), "b-a", "no arrowheads"),
    ("gml", gml('graphics [ targetArrow "standard" ]', creator=YED), "b>a", ""),
    ("gml", gml('graphics [ sourceArrow "standard" ]', creator=YED), "a>b", ""),
    ("gml", gml('graphics [ arrow "both" ]'), "b-a", ""),
    ("gml", gml('graphics [ arrow "last" ]', "directed 0"), "b>a", "one arrowhead"),
    ("dot", "digraph { a -> b -> c; c -> a [dir=both] }", "a>b b>c c-a", ""),
    ("dot", "digraph { a -> b [dir=back]; a -> b [dir=none] }", "a-b b>a", ""),
    ("dot", "digraph { edge [arrowhead=none]; a -> b }", "a-b", "no arrowheads"),
    ("dot", "digraph { a -> b [dir=both, arrowhead=none] }", "b>a", ""),
    ("dot", "graph { a -- b; b -- a [dir=forward] }", "a-b b>a", ""),
    ("dot", "graph { a -- b; b -- a [one_way=true] }", "a-b b>a", ""),
    ("dot", "digraph { subgraph x { edge [dir=both]; a -> b } b -> c }", "a-b b>c", ""),
    ("dot", "graph { a\xa0-- b; b -- 10.0.0.1 }", "a-b b-10.0.0.1", ""),
    ("dot", "graph { a:n -- {b c}; a -- b };", "a-b a-b a-c", ""),
    ("dot", "/* x */ strict graph { a -- b; b -- a }", "a-b", "merges 1 repeated"),
    ("dot", "graph { a -- b [style=invis] }", "a-b", "style=invis"),
    ("csv", "Source,Target,Type\na,b,Directed\nb,c,Undirected", "a>b b-c", ""),
    ("csv", "source,target,direction\na,b,forward", "a-b", 'no use is made of "direction"'),
]


@pytest.mark.parametrize(("ending", "text", "links", "notice"), DIRECTIONS, ids=lambda x: x[:9])
def test_directions(tmp_path, ending, text, links, notice):
    path = written(tmp_path, f"n.{ending}", text)
    structure, said = loaded(path, terminals="a")
    assert arcs(structure) == links.split()
    assert notice in said if notice else not said
    assert arcs(loaded(path, undirected=True)[0]) == sorted(links.replace(">", "-").split())


def test_the_flags_for_directions(tmp_path):
    path = written(tmp_path, "n.graphml", graphml('<edge source="b" target="a"/>'))
    assert arcs(loaded(path, directed=True)[0]) == ["b>a"]
    with pytest.raises(UsageError, match="not both"):
        automaton.load(path, directed=True, undirected=True)
    path = written(tmp_path, "n.dot", "digraph { a -> b -> a }")
    assert "count as parallel" in loaded(path, undirected=True)[1]


def test_a_two_way_street_of_osmnx_is_not_doubled(tmp_path):
    graph = nx.MultiDiGraph()
    graph.add_edges_from(["ab", "ba"], osmid="7", oneway="False")
    nx.write_graphml(graph, tmp_path / "n.graphml")
    assert arcs(loaded(tmp_path / "n.graphml")[0]) == ["a>b", "b>a"]


HALF = '<data key="r">0.5</data>'
THREE_QUARTERS = [
    (
        "graphml",
        graphml(f'<edge id="e" source="a" target="b">{HALF}</edge>' * 2),
    ),
    (
        "graphml",
        graphml(
            '<node id="c"><port name="p"/></node><!-- <edge/> -->'
            f'<edge source="a" target="b"><desc>x</desc>{HALF}<data key="w">n/a</data></edge>'
            '<edge source="c" sourceport="p" target="b"><data key="r">1</data></edge>'
            '<edge source="a" target="c"><data key="r">50%</data></edge>',
            '<key id="w" attr.name="weight" attr.type="int"/><key id="v" attr.type="vector"/>',
        ),
    ),
    ("xml", graphml(f'<edge source="a" target="b">{HALF}</edge>' * 2)),
    (
        "graphml",
        graphml(
            f'<edge source="a" target="b">{HALF}</edge>' + AB,
            '<key id="d" for="edge" attr.name="Unreliability"><default>0.5</default></key>',
        ),
    ),
    (
        "gml",
        f'# graph [ "\ncomment "graph [ multigraph 0 ]" graph [ {GML_NODES} name "Київ\n&amp;"\n'
        f"edge [ source 0 target 1 key 0 reliability 5e-1 x INF y {'9' * 5000} ] # ]\n"
        'edge [ id "e1" source 00 target 1 key 0 Reliability "0.5" LinkLabel "10 Gb/s" ] ]',
    ),
    (
        "gml",
        'Creator "igraph" Version 1 graph [ node [ id 0 name "a" reliability NaN ] '
        'node [ id 1 name "b" reliability 0.75 ] edge [ source 1 target 0 reliability 1 ] ]',
    ),
    (
        "gml",
        f"graph [ {GML_NODES} node [ id 2 isGroup 1 ] node [ id 3 graph [ node [ id 4 ] "
        "edge [ source 4 target 1 reliability 1 ] ] ] edge [ source 0 target 4 reliability .75 ] ]",
    ),
    ("dot", "graph { edge [reliability=0.5]; a -- b; a -- b }"),
    ("dot", "graph { { edge [reliability=5e-1]; a -- b } a -- b [unreliability=50%] }"),
    ("dot", "graph { a -- b [reliability=0.5]; edge [reliability=0.5]; b -- a }"),
    ("dot", 'graph { charset=latin1; x [label=<<b>}"</b>>]; a--x--Ж; Ж--b [reliability=.75] }'),
    ("dot", 'graph { 1 [label="a"]; 2 [label="b\\n"]; 1--2 [reliability="0.75"] } // end'),
]


@pytest.mark.parametrize(("ending", "text"), THREE_QUARTERS, ids=lambda x: x[:9])
def test_values_among_what_has_no_bearing(tmp_path, ending, text):
    structure, said = loaded(written(tmp_path, f"n.{ending}", text), terminals="a,b")
    assert reliability(structure) == close(0.75)
    assert "no use" not in said


LABELS = ["Washington, DC", "None", "None", "0"]


@pytest.mark.parametrize("ending", ["graphml", "yed.graphml", "gml"])
def test_labels_as_terminals(tmp_path, ending):
    if ending == "gml":
        nodes = "".join(f'node [ id {k} label "{text}" ] ' for k, text in enumerate(LABELS))
        text = f"graph [ {nodes}{''.join(f'edge [ source {k} target {k + 1} ]' for k in range(3))}]"
    else:
        label = "<y:ShapeNode><y:NodeLabel>{}<y:LabelModel/></y:NodeLabel></y:ShapeNode>"
        key = 'yfiles.type="nodegraphics"' if "yed" in ending else 'attr.name="label"'
        text = graphml(
            "".join(
                f'<node id="{k}"><data key="n">{label.format(text) if "yed" in ending else text}'
                "</data></node>"
                for k, text in enumerate(LABELS)
            )
            + "".join(f'<edge source="{k}" target="{k + 1}"/>' for k in range(3)),
            f'<key id="n" for="node" {key}/>',
        )
    path = written(tmp_path, f"n.{ending}", text)
    structure, _ = loaded(path, terminals="Washington, DC,2", link_reliability=0.9)
    assert reliability(structure) == close(0.81)
    assert automaton.routes(structure, {("Washington, DC", "3"): 1}).exact_power == close(0.729)
    assert "also the label" in loaded(path, terminals="0,1")[1]
    with pytest.raises(ModelError, match=r'(?s)2 nodes have the label "None".*: 1, 2'):
        loaded(path, terminals="None,3")


@pytest.mark.parametrize(
    ("ending", "text", "notice"),
    [
        ("gml", gml("reliabilty 0.9"), 'no use is made of "reliabilty"'),
        ("gml", gml("data [ reliability 0.9 ]"), 'no use is made of "reliability"'),
        ("dot", "graph { a -- b [MTBF=100] }", 'no use is made of "MTBF"'),
        ("dot", "graph { reliability=0.9; a -- b }", "of a whole graph"),
        ("graphml", graphml(AB + '<edge source="a" target="B"/>'), "not declared: B"),
        (
            "graphml",
            graphml(
                '<node id="s"><graph><node id="c"/></graph></node><edge source="a" target="s"/>'
            ),
            "a link to a group",
        ),
        ("csv", "source,target\na,b\n#a,b\n", "read as nodes"),
        ("csv", "from,to\na,b\n\nfrom,to,name\nb,c,x\n", ":1: the table here is skipped"),
        ("csv", 'from,to,name\na,b,"x\nb,c,y"\n', ":2: quotation marks make one cell"),
    ],
    ids=lambda x: x[:9],
)
def test_what_is_not_taken_as_written_gets_a_notice(tmp_path, ending, text, notice):
    assert notice in loaded(written(tmp_path, f"n.{ending}", text))[1]


@pytest.mark.parametrize(
    ("ending", "text", "message"),
    [
        ("graphml", graphml('<hyperedge><endpoint node="a"/></hyperedge>'), ":5: <hyperedge>"),
        ("graphml", graphml('<node id="c"><locator/></node>'), "another file"),
        ("graphml", graphml("</graph><graph>"), "holds 2 graphs"),
        ("graphml", graphml(f'<node id="c">{AB}</node>'), "no place in <node>"),
        ("graphml", graphml(f'<node id="c"><port name="p">{HALF}</port></node>'), "cannot fail"),
        ("graphml", graphml(f'<node id="a">{HALF}</node>'), "two different nodes"),
        ("graphml", graphml(AB, default="direct"), "not directed or undirected"),
        ("graphml", "<gexf/>", "is a GEXF graph"),
        ("xml", '<?xml version="1.0"?><!-- x --><svg/>', "is an SVG picture"),
        ("xml", "<project/>", "root element is <project>"),
        ("xml", "<network><links/></network>", "XML of another kind"),
        ("xml", "<network><networkStructure/><demands/></network>", "no links"),
        ("xml", "<opsa-me", "not well-formed"),
        ("gml", "<gml:FeatureCollection/>", "XML of another kind"),
        ("gml", gml("one_way maybe"), "neither yes nor no"),
        ("gml", gml("reliability 0.9 reliability 0.8"), "two values"),
        ("gml", gml("reliability 90"), "90 cannot be the reliability of the link 1-0"),
        ("gml", gml("") * 2, "holds 2"),
        ("gml", gml("") + " edge [ source 0 target 1 ]", "no place in this file"),
        ("gml", gml("").replace("edge", "egde"), '"egde" has no place'),
        ("gml", gml("").replace("source 1", "source 7"), '"7", which is no node'),
        ("dot", "graph { a -- b }\ngraph { b -- c }", ":2: there is more after"),
        ("dot", "graph { sw-1 -- sw-2 }", "sw-1 as two names"),
        ("dot", "graph { a -- }", "syntax error"),
        ("dot", "digraph { a -> b [dir=backward] }", "not one of"),
        ("csv", 'from,to,name\na,b,"x\nb,c,y\n', ":2: a quotation mark"),
        ("csv", "from,to\na,b\nb,#N/A\n", ":3: .* spreadsheet error #N/A"),
        ("csv", "from,to,rate\na,b,1e308/s\n", "outside the range"),
    ],
    ids=lambda x: x[:9],
)
def test_refusals_name_the_cause(tmp_path, ending, text, message):
    with pytest.raises((ModelError, UsageError), match=message):
        loaded(written(tmp_path, f"n.{ending}", text))


MANY = " ".join(f"n{k}" for k in range(2000))


@pytest.mark.parametrize(
    ("ending", "text", "limit"),
    [
        ("graphml", graphml('<node id="n"><graph>' * 9999), "200 deep"),
        ("xml", "<network>" + "<a>" * 9999, "200 deep"),
        ("gml", "graph [ " * 9999, "200 deep"),
        ("dot", "graph " + "{" * 9999, "200 deep"),
        ("dot", f"graph {{ {{{MANY}}} -- {{{MANY}}} }}", "1,000,000 links"),
        ("gml", gml("rate 0." + "0" * 9999 + "1"), "100 characters"),
        ("dot", f"graph {{ a -- b [rate={'9' * 9999}] }}", "100 characters"),
        ("csv", f"from,to,rate\na,b,{'9' * 9999}", "100 characters"),
        ("csv", f"from,to,rate\na,b,{'9' * 200_000}", "131,072 characters"),
    ],
    ids=lambda x: x[:9],
)
def test_limits(tmp_path, ending, text, limit):
    with pytest.raises((LimitError, ModelError), match=limit):
        loaded(written(tmp_path, f"n.{ending}", text))


def test_one_node_in_two_encodings_and_with_padding(tmp_path):
    text = "from,to\nKöln,Zürich\nZürich\0,Genève\n".encode() + "Köln,Bern\n".encode("cp1252")
    structure, said = loaded(written(tmp_path, "n.csv", text))
    assert list(structure.works.nodes) == ["Köln", "Zürich", "Genève", "Bern"]
    assert ":4: bytes that are not UTF-8" in said


def test_sndlib_as_published(tmp_path):
    text = (REPORTS / "sndlib.xml").read_text()
    text = text.replace("</target>", "</target><setupCost>1.0</setupCost>").replace(
        "</network>",
        '<demands><demand id="D"><source>A</source><target>B</target></demand></demands></network>',
    )
    structure, said = loaded(written(tmp_path, "n.xml", text))
    assert ([link.name for link in structure.works.links], said) == (["L1", "L3", "L2"], "")


def test_connected_warns_of_terminals_that_nothing_joins():
    graph = nx.DiGraph()
    graph.add_edge(1, 2, reliability=0.9)
    with pytest.warns(AutomatonWarning, match='"2" does not reach "1"; some links are one-way'):
        automaton.connected(graph, 2, 1)
    graph.add_node(3)
    with pytest.warns(AutomatonWarning, match='"1" does not reach "3"$'):
        automaton.connected(graph.to_undirected())


@pytest.mark.parametrize("two", ["2E+00", "2.00", "\N{FULLWIDTH DIGIT TWO}"])
def test_a_node_that_a_cell_format_has_respelled_gets_a_warning(cli, tmp_path, two):
    path = tmp_path / "links.csv"
    path.write_text(f"source,target\n1,2\n{two},3\n1,3\n", encoding="utf-8")
    outcome = cli("solve", path, "--link-reliability", "0.9")
    assert f'"{two}" and "2" look alike' in outcome.err
