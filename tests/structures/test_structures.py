"""The published studies, standby, laws and limits."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import stats

import automaton
from automaton import (
    TIME,
    AutomatonWarning,
    Element,
    LimitError,
    ModelError,
    Parameter,
    Structure,
    UsageError,
    as_model,
    connected,
    k_of_n,
    parallel,
    scheme,
    solve,
    standby,
)  # fmt: skip
from tests.support import MODELS, close, example


def units(count, **how):
    return [Element(f"u{i}", **how) for i in range(count)]


def solved(block):
    return solve(Structure("s", works=block))


def grid(size):
    graph = nx.grid_2d_graph(size, size)
    nx.set_edge_attributes(graph, 0.9, "reliability")
    return Structure("grid", works=connected(graph, (0, 0), (size - 1, size - 1)))


def test_two_nodes_and_a_channel():
    assert solve(example("two_nodes.py")).reliability(1000) == close(0.932976)
    cold = solve(example("two_nodes.py", m=3, cold_1=True), {"L1": 1e-3, "LP": 0, "L2": 0})
    assert cold.reliability(1000) == close(2.5 / math.e)
    assert solve(example("two_nodes.py"), {"free": 0.5}).reliability(1000) == close(0.932976 / 2)


def test_grouping_by_nodes_or_by_paths_gives_one_number():
    first, second, path = (
        units(2, reliability=0.9),
        [Element(f"v{i}", reliability=0.8) for i in range(3)],
        Element("p", reliability=0.95),
    )
    assert solved(parallel(a & path & b for a in first for b in second)).reliability() == close(
        0.932976
    )


def test_capacity_from_the_law_of_the_waiting_time():
    link = Element("link", reliability=0.9, capacity=(stats.expon(scale=2), 0, 3))
    assert solved(link).reliability() == close(0.9 * -math.expm1(-1.5))


def test_six_nodes():
    network = example("six_nodes.csv")
    found = automaton.routes(network)
    assert len(found.paths) == 74
    assert ("1-4", "1-2-6-5-3-4") in found.paths.index
    assert found.links["routes"].to_dict() == {
        "1-2": 22, "2-3": 27, "2-4": 26, "2-6": 27, "3-4": 29, "3-5": 31, "4-6": 29, "5-6": 31,
    }  # fmt: skip
    assert (found.loss.loc["1-4", "1-2"], found.loss.loc["all", "3-5"]) == (1, 31 / 74)
    assert solve(
        example("six_nodes.csv", terminals=[1, 4], link_reliability=0.9)
    ).reliability() == close(0.89793198)


@pytest.mark.parametrize(
    ("system", "rate", "alpha", "percent"),
    [
        (1, 0.004389, 2.900, 3.2),
        (2, 0.001598, 1.844, 8.2),
        (3, 0.003, 1, 0),
        (4, 0.004351, 1.842, 4.6),
    ],
)
def test_generalised_law(cli, system, rate, alpha, percent):
    found = cli(
        "fit",
        MODELS / "generalised_law.py",
        "-s",
        f"system={system}",
        "--times",
        "25:5000:200",
        "--json",
    ).json
    assert (
        round(found["rate"], 6),
        round(found["alpha"], 3),
        round(100 * found["deviation"], 1),
    ) == (rate, alpha, percent)


def test_communication_node():
    for variant, truth in (("plain", 0.43046721), ("reserved", 0.81), ("interchangeable", 0.99)):
        assert solve(example("communication_node.py", variant=variant)).reliability() == close(
            truth
        )
    reserved = example("communication_node.py", variant="reserved")
    row = automaton.importance(reserved).loc["x40"]
    assert (row.significance, row.positive_contribution, row.negative_contribution) == close(
        (0.9, 0.09, -0.81)
    )
    x3, x40 = sympy.symbols("x3 x40")
    assert automaton.formula(reserved, "logic").expression == x3 & x40
    assert automaton.formula(reserved, "polynomial").expression == x3 * x40


def test_route_power(cli):
    outcome = cli(
        "routes",
        MODELS / "modular_1.csv",
        MODELS / "modular_2.csv",
        "--traffic",
        MODELS / "modular_traffic.csv",
        "--link-reliability",
        "0.95",
        "--node-reliability",
        "0.92",
        "--json",
    )
    truths = [
        (2, [4, 4, 8, 8, 4, 8, 8, 8, 8, 4], 2.1330553997, 0.4371563892, 0.4521005353),
        (1, [12, 12, 10, 16, 4, 12, 24, 12, 24, 12], 1.2477047802, 0.4503347215, 0.4501802485),
    ]
    for layout, (rank, counts, *powers) in zip(outcome.json["layouts"], truths, strict=True):
        table = layout["tables"]["directions"]
        columns = dict(zip(table["columns"], zip(*table["rows"], strict=True), strict=True))
        assert (layout["rank"], list(columns["routes"])) == (rank, counts)
        assert [layout["route_power"], layout["exact_power"], columns["connectivity"][0]] == close(
            powers
        )
    assert "outside [0, 1]" in outcome.err
    assert "rank these layouts differently" in outcome.err


@pytest.mark.parametrize(("dormancy", "switch"), [(0, 1), (0.25, 0.9), (1, 1), (0, 0)])
def test_standby_pair(dormancy, switch):
    pair = solved(standby(*units(2, rate=0.01), dormancy=dormancy, switch=switch))
    assert pair.mttf() == close(100 * (1 + switch / (1 + dormancy)))


def test_a_failed_switch_over_tries_the_next_spare():
    assert solved(standby(*units(4, rate=1.0), switch=0.5)).mttf() == close(1 + 3 * 0.5)


def test_standby_of_trains_that_share_a_supply():
    supply, (a, b) = Element("supply", rate=0.1), units(2, rate=1.0)
    truth = math.exp(-0.2) * math.exp(-2) * (1 + 0.5 * 2)
    assert solved(standby(a & supply, b & supply, switch=0.5)).reliability(2) == close(truth)
    assert solved(supply & standby(a & supply, b, switch=0.5)).reliability(2) == close(truth)


@pytest.mark.slow
def test_rates_that_depend_on_time():
    a, b, c = units(3, rate=2 * TIME / 1e4)
    exposure = 50**2 / 1e4
    truth = math.exp(-exposure) * math.exp(-exposure) * (1 + exposure)
    assert solved(a & standby(b, c)).reliability(50) == close(truth)
    assert solved(a).mttf() == close(50 * math.sqrt(math.pi))


@pytest.mark.slow
def test_lifetime_laws():
    pair = parallel(units(2, law=stats.weibull_min(2.5, scale=1000)))
    for system in (Structure("s", works=pair), as_model(Structure("s", works=pair))):
        assert solve(system).reliability(1200) == close(0.370362305585503)
        assert solve(system).mttf() == close(1102.10740147882)
    narrow = Element("n", law=stats.norm(1e6, 3))
    assert solved(narrow).mttf() == close(1e6)
    assert solved(Element("h", law=stats.lognorm(3))).mttf() == close(math.exp(4.5))
    with pytest.raises(ModelError, match="can be negative"):
        as_model(Structure("s", works=narrow))
    with pytest.raises(automaton.SolverError):
        solved(Element("p", law=stats.pareto(1))).mttf()


def test_with_repair_reliability_is_not_the_diagrams_value():
    pair = Structure("s", works=parallel(units(2, rate=1e-3, repair_rate=0.1)))
    assert solve(pair).mttf() == close((3e-3 + 0.1) / 2e-6)
    assert solve(pair).unavailability() == close((1e-3 / 0.101) ** 2)
    assert solve(pair).unreliability(1e4) > 100 * solve(pair).unavailability(1e4)
    assert solve(as_model(pair, crews=1)).unavailability() == close(2e-4 / (1 + 2e-2 + 2e-4))


def test_with_negation_a_system_can_come_back():
    a, b = units(2, rate=1.0)
    either_way = solved(a | ~b)
    assert either_way.availability(1) == close(1 + math.expm1(-1) / math.e)
    assert either_way.unreliability(1) == close(-math.expm1(-2) / 2)


def test_hazard_where_doubles_cancel_or_underflow():
    coin, (b, c) = Element("coin", reliability=0.5), units(2, rate=1e-15)
    assert solved(parallel(b, c) & coin).hazard(1) == close(2e-30)
    assert solved(k_of_n(2, *units(3, rate=1.0))).hazard(1e6) == close(2.0)


def test_studies_work_on_structures():
    rate, k = Parameter("L", 0.01), Parameter("k", 2)
    voting = Structure("s", works=k_of_n(k, *units(3, rate=rate)))
    assert list(automaton.sweep(voting, {"k": [1, 2, 3]})["mttf"]) == close(
        [1100 / 6, 500 / 6, 200 / 6]
    )
    effects = automaton.sensitivity(voting)
    assert (effects.loc["L", "elasticity"], effects.loc["k", "one_less"]) == close((-1, 100), 1e-7)
    assert automaton.formula(voting, "mttf").expression == 5 / (6 * sympy.Symbol("L"))
    assert len(automaton.explore(voting).states) == 5
    assert solve(pickle.loads(pickle.dumps(voting))).mttf() == close(500 / 6)


def test_a_grid_of_100_nodes():
    assert solve(grid(10)).reliability() == close(0.9756616231415609, 1e-13)


def test_a_long_series_and_a_wide_vote():
    parts = units(3000, unreliability=1e-15)
    block = parts[0]
    for part in parts[1:]:
        block = block & part
    assert solved(block).unreliability() == close(3e-12)
    assert solved(k_of_n(90, *units(100, reliability=0.95))).reliability() == close(
        stats.binom.sf(89, 100, 0.95)
    )


def test_limits_give_a_clear_refusal():
    with pytest.raises(LimitError, match="decision diagram has outgrown"):
        solve(grid(12), max_states=10_000).reliability()
    with pytest.raises(LimitError, match="decision diagram has outgrown"):
        solve(
            Structure("s", works=k_of_n(100, *units(200, reliability=0.5))), max_states=5000
        ).reliability()
    with pytest.raises(LimitError, match="20,000 routes"):
        automaton.routes(grid(12))


def test_bad_structures_are_named():
    a = Element("a", reliability=0.9)
    with pytest.raises(ModelError, match='y1 -> y2 -> y1 passes through the negation of "y2"'):
        scheme("y1 = a & ~y2; y2 = y1", [a], "y1")
    with pytest.raises(ModelError, match='"b", which is no element'):
        scheme("y = a & b", [a], "y")
    with pytest.raises(ModelError, match="name of another element"):
        Structure("s", works=a | Element("a", reliability=0.5))
    with pytest.raises(ModelError, match="a & b"):
        _ = a and a
    with pytest.raises(ModelError, match="between 0 and 1"):
        solved(Element("a", reliability=1.5)).reliability()
    with pytest.raises(ModelError, match="of 2 blocks has k = 3"):
        solved(k_of_n(3, *units(2, rate=1))).mttf()
    with pytest.raises(UsageError, match="fixed probability"):
        solved(a).mttf()
    with pytest.warns(AutomatonWarning, match="reaches all nodes"):
        connected(nx.DiGraph([(1, 2)]))


def test_cut_sets_of_wearing_elements_come_in_the_order_of_early_life():
    a, b, c = Element("a", rate=1e-9), Element("b", rate=1e-3), Element("c", rate=1e-3)
    structure = Structure("s", works=a & (b | c))
    assert [s.elements for s in automaton.cutsets(structure, 100).sets] == [("b", "c"), ("a",)]
    assert automaton.cutsets(structure, 100).sets[0].probability == close(np.expm1(-0.1) ** 2)
    assert automaton.cutsets(structure).sets[0].probability is None


@pytest.mark.parametrize(
    ("law", "measure", "truth"),
    [
        (stats.fisk(1.5), "mttf", math.pi / 1.5 / math.sin(math.pi / 1.5)),
        (stats.fisk(3), "reliability@1e4", 1 / (1 + 1e12)),
        (stats.fisk(3), "unreliability@1e-4", 1 / (1 + 1e12)),
        (stats.fisk(3), "hazard@1e6", 3e12 / (1 + 1e18)),
        (stats.rice(1), "reliability@9", stats.ncx2(2, 1).sf(81)),
        (stats.triang(0.5), "reliability@0.99999", 2 * (1 - 0.99999) ** 2),
        (stats.triang(0.3), "mttf", 1.3 / 3),
        (stats.uniform(2, 4), "mttf", 4),
        (stats.invgauss(0.5), "mttf", 0.5),
        (stats.lomax(3), "mttf", 0.5),
    ],
)
def test_a_law_keeps_the_digits_of_its_tails(law, measure, truth):
    found = solve(Structure("s", works=Element("a", law=law))).measure(measure)
    assert found.value == close(truth)


@pytest.mark.parametrize("law", [stats.fisk(0.8), stats.fisk(1), stats.alpha(3)])
def test_a_law_with_no_mean_gets_no_finite_mttf(law):
    with pytest.raises(automaton.SolverError, match="may be infinite"):
        solve(Structure("s", works=Element("a", law=law))).mttf()


def test_a_spare_with_an_ageing_law_ages_while_it_waits_only_if_hot():
    first, second = (Element(name, law=stats.weibull_min(2)) for name in "uv")
    cold = solve(Structure("s", works=automaton.standby(first, second)))
    assert cold.mttf() == close(math.sqrt(math.pi))
    hot = solve(Structure("s", works=automaton.standby(first, second, dormancy=1)))
    assert hot.unreliability(1) == close(math.expm1(-1) ** 2, 1e-8)


def test_a_large_diagram_at_many_times():
    units = [Element(f"u{i}", rate=1e-3) for i in range(120)]
    times = np.linspace(100, 2000, 1503)
    solution = solve(Structure("vote", works=k_of_n(60, units)))
    alive = stats.binom(120, np.exp(-1e-3 * times))
    assert solution.reliability(times) == close(alive.sf(59))
    assert solution.unreliability(times) == close(alive.cdf(59))


def test_a_life_is_over_at_once_where_reliability_starts_at_its_level():
    system = Structure("s", works=Element("valve", reliability=0.9) & Element("pump", rate=1))
    for each in (system, as_model(system)):
        assert solve(each).measure("life@0.9").value == 0
