"""Networks beside RePyability, and fault trees beside SCRAM."""

import json
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path

import networkx

import automaton
from benchmarks.measuring import run
from benchmarks.table import Table, digits

GRID_10 = 0.9756616231415609


def _timed(work: Callable[[], float], repeats: int = 3) -> tuple[float, float]:
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - began)
    return min(seconds), value


def _our_grid(size: int, corners: tuple[int, int] = (0, 1)) -> float:
    graph = networkx.grid_2d_graph(size, size)
    networkx.set_edge_attributes(graph, 0.9, "reliability")
    ends = [(0, corners[0] * (size - 1)), (size - 1, corners[1] * (size - 1))]
    return automaton.solve(
        automaton.Structure("grid", works=automaton.connected(graph, *ends))
    ).reliability()


def _their_grid(size: int) -> float:
    from repyability.network import Network

    links = {f"{a}-{b}": (a, b, 0.1) for a, b in networkx.grid_2d_graph(size, size).edges}
    return float(Network(links, (0, 0), (size - 1, size - 1)).sf(1.0))


def grids(table: Table) -> None:
    (ours, value), (theirs, peer) = _timed(lambda: _our_grid(10)), _timed(lambda: _their_grid(10))
    table.check("10x10 grid", value, GRID_10)
    sure = f"{digits(value, GRID_10)}, {digits(peer, GRID_10)}"
    table.faster(
        "10x10 grid, in process",
        f"{ours:.2f} s",
        f"RePyability {theirs:.2f} s",
        theirs / ours,
        3,
        sure,
    )
    # The other diagonal is the same problem with other states and another order of links.
    seconds, value = _timed(lambda: _our_grid(12), 1)
    table.check("12x12 grid", value, mirrored := _our_grid(12, (1, 0)))
    print(
        f"| 12x12 grid, in process | {seconds:.2f} s | RePyability refuses 11x11 | | solve it | "
        f"yes | {digits(value, mirrored)} |"
    )


def fault_trees(table: Table, public: Path | None) -> None:
    if public is None or not shutil.which("scram"):
        print(
            "the Aralia trees need AUTOMATON_PUBLIC_MODELS and the program scram", file=sys.stderr
        )
        return
    rows = [
        row
        for row in json.loads((public / "expected.json").read_text())
        if "aralia" in row["model"]
    ]
    automaton.solve(
        automaton.load(public / "aralia/cea9601.xml")
    ).unavailability()  # warms the cache
    ours = theirs = 0.0
    for row in rows:
        path = public / row["model"]
        seconds, value = _timed(
            lambda path=path: automaton.solve(automaton.load(path)).unavailability(), 1
        )
        table.check(
            row["model"],
            value,
            row["expected"]["unavailability"],
            row["tolerance"]["unavailability"][0],
        )
        ours += seconds
        theirs += run(["scram", "--probability", "true", "--limit-order", "1", path], 3600).seconds
    table.faster(
        f"{len(rows)} Aralia trees, ours in process",
        f"{ours:.1f} s",
        f"SCRAM {theirs:.1f} s",
        theirs / ours,
        1,
    )
