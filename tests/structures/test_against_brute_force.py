"""On random structures the diagram, enumeration and the chain of `as_model` all agree."""

import itertools
import math
import random
from fractions import Fraction

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from automaton import (
    Element,
    Structure,
    as_model,
    connected,
    cutsets,
    importance,
    k_of_n,
    parallel,
    scheme,
    series,
    solve,
)  # fmt: skip
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore::automaton.AutomatonWarning")
seeds = st.integers(0, 10**6)
many = settings(max_examples=2 * settings().max_examples)


class Pool:
    """Elements with fixed chances of failing, some of them tiny."""

    def __init__(self, rng):
        self.rng, self.chances = rng, {}

    def new(self):
        name = f"e{len(self.chances)}"
        self.chances[name] = Fraction(self.rng.choice(["0.5", "0.1", "0.003", "1e-9", "1e-15"]))
        return Element(name, unreliability=float(self.chances[name]))


def random_blocks(seed):
    rng = random.Random(seed)
    pool = Pool(rng)
    items = [
        (e, lambda up, name=e.name: name in up)
        for e in (pool.new() for _ in range(rng.randint(2, 6)))
    ]
    for _ in range(rng.randint(1, 6)):
        blocks, tests = zip(*[items[-1], *rng.choices(items, k=rng.randint(1, 3))], strict=True)
        k = rng.choice([1, len(blocks), rng.randint(0, len(blocks))])
        block = (
            parallel(blocks)
            if k == 1
            else series(*blocks)
            if k == len(blocks)
            else k_of_n(k, *blocks)
        )
        items.append((block, lambda up, tests=tests, k=k: sum(test(up) for test in tests) >= k))
        if seed % 3 == 0 and rng.random() < 0.4:
            block, test = rng.choice(items)
            items.append((~block, lambda up, test=test: not test(up)))
    return pool, *items[-1]


def random_scheme(seed):
    rng = random.Random(seed)
    pool, count = Pool(rng), rng.randint(2, 5)
    elements = [pool.new() for _ in range(count + 1)]
    equations = {}
    for i in range(count):
        a, b, c = (rng.choice([f"y{rng.randrange(count)}"] * 2 + [f"e{count}"]) for _ in range(3))
        equations[f"y{i}"] = rng.choice(
            [f"e{i} & ({a} | {b})", f"e{i} | {a} & {b}", f"{a} | {b} | {c}", f"e{i} & {a} | e0"]
        )

    def works(up):
        truth = {**dict.fromkeys(equations, False), **{e.name: e.name in up for e in elements}}
        for _ in range(count + 1):
            truth |= {name: eval(text, {}, truth) for name, text in equations.items()}
        return truth["y0"] and truth["y1"]

    return (
        pool,
        scheme("\n".join(f"{y} = {text}" for y, text in equations.items()), elements, "y0 & y1"),
        works,
    )


def random_network(seed):
    rng = random.Random(seed)
    pool, graph = Pool(rng), rng.choice([nx.Graph, nx.MultiGraph, nx.DiGraph, nx.MultiDiGraph])()
    count, used = rng.randint(2, 5), []

    def attributes(share):
        if rng.random() > share or len(pool.chances) > 8:
            return {}
        used.append(
            rng.choice(used) if used and seed % 4 == 0 and rng.random() < 0.3 else pool.new()
        )
        return {"element": used[-1]}

    for node in range(count):
        graph.add_node(node, **attributes(0.3))
    for _ in range(rng.randint(count, 9)):
        graph.add_edge(rng.randrange(count), rng.randrange(count), **attributes(0.9))
    terminals = rng.sample(range(count), rng.choice([0, 1, 2, 2, 2, min(3, count)]))

    def works(up):
        def alive(data):
            return "element" not in data or data["element"].name in up

        left = type(graph)((a, b) for a, b, data in graph.edges(data=True) if alive(data))
        left.add_nodes_from(graph)
        left.remove_nodes_from([node for node, data in graph.nodes(data=True) if not alive(data)])
        first, *others = terminals or graph
        return first in left and all(
            node in left and nx.has_path(left, first, node) for node in others
        )

    return pool, connected(graph, *terminals), works


def cases(names):
    return [
        frozenset(up)
        for size in range(len(names) + 1)
        for up in itertools.combinations(names, size)
    ]


@pytest.mark.parametrize("compiled", [False, True], ids=["python", "compiled"])
@pytest.mark.parametrize("make", [random_blocks, random_scheme, random_network])
def test_probability_importance_and_sets(make, compiled, monkeypatch):
    limit = -1 if compiled else math.inf
    monkeypatch.setattr("automaton.jit.kernel._STEPS_TO_LOAD", limit)
    monkeypatch.setattr("automaton.jit.kernel._STEPS_TO_COMPILE", limit)

    @many
    @given(seeds)
    def run(seed):
        pool, block, works = make(seed)
        structure = Structure("random", works=block)
        chances = {e.name: pool.chances[e.name] for e in structure.elements}
        truth = {up: bool(works(up)) for up in cases(chances)}

        def failing(**held):
            q = chances | held
            return sum(
                math.prod(1 - q[e] if e in up else q[e] for e in q) for up in truth if not truth[up]
            )

        solution, exact = solve(structure), failing()
        assert (solution.unreliability(), solution.reliability()) == close(
            (float(exact), float(1 - exact)), 1e-12
        )
        assert solve(as_model(structure)).unreliability(1) == close(float(exact), 1e-12)
        for name, row in importance(structure).iterrows():
            worst, best = failing(**{name: 1}), failing(**{name: 0})
            assert row.significance == close(float(worst - best))
            assert (row.positive_contribution, row.negative_contribution) == close(
                (float(exact - best), float(exact - worst))
            )
            if exact:
                assert row.risk_achievement_worth == close(float(worst / exact))
                assert row.risk_reduction_worth == close(float(exact / best) if best else math.inf)
                assert row.fussell_vesely == close(float(1 - best / exact))

        everything = frozenset(chances)
        for paths in (False, True):
            sets = [up if paths else everything - up for up in truth if truth[up] == paths]
            minimal = {s for s in sets if not any(other < s for other in sets)}
            found = cutsets(structure, paths=paths, limit=1000)
            assert found.count == len(found.sets) == len(minimal)
            assert {frozenset(s.elements) for s in found.sets} == minimal
            likelihoods = [s.probability for s in found.sets]
            assert likelihoods == close(sorted(likelihoods, reverse=True), 1e-12)

    run()


@given(seeds, st.booleans())
def test_measures_over_time_agree_with_the_chain(seed, repaired):
    rng = random.Random(seed)
    parts = [
        Element(
            f"e{i}",
            rate=10 ** rng.uniform(-9, -1),
            repair_rate=rng.random() if repaired else None,
            capacity=rng.choice([None, 0.9]),
        )
        for i in range(5)
    ]
    groups = [k_of_n(rng.randint(1, 2), *rng.sample(parts, 3)) for _ in range(2)]
    structure = Structure("random", works=rng.choice([series, parallel])(groups))
    diagram, chain, time = solve(structure), solve(as_model(structure)), 10 ** rng.uniform(-3, 4)
    kinds = [
        "unavailability",
        "pfd",
        "failure_frequency",
        "pfh",
        "unreliability",
        "density",
        "hazard",
    ]
    limits = ["unavailability", "mean_down_time"] if repaired else []
    for measure in [*(f"{kind}@{time}" for kind in kinds), *limits, "mttf", "life@0.3"]:
        assert diagram.measure(measure).value == close(chain.measure(measure).value), measure
