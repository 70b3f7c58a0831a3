"""Small, ordinary jobs beside our own smallest one; how they grow; and the first run of all."""

import json
import math
import os
import tempfile

from benchmarks.markov import AUTOMATON, PLAIN, ROOT, Race
from benchmarks.measuring import best_of, run

_AGED, _SINK = ROOT / "tests/reports/aged.py", ROOT / "tests/reports/one_sink.py"
_LOOP = ROOT / "benchmarks/wider_loop.py"


def _aged(units: int, time: float) -> float:
    """The chance that three or more have failed, from the units' own."""
    exactly = [1.0] + [0.0] * units
    for i in range(units):
        q = -math.expm1(-((time / (20000 + 2000 * i)) ** 2))
        exactly = [a * (1 - q) + b * q for a, b in zip(exactly, [0, *exactly], strict=False)]
    return math.fsum(exactly[3:])


def race(race: Race) -> None:
    table, scratch, models = race.table, race.scratch, ROOT / "models"

    def beside_the_unit(job: str, seconds: float, target: float) -> None:
        unit = race.ours("switch.py", {}, "mttf").seconds  # each time, since the machine drifts
        table.within(
            job, f"{seconds:.2f} s", f"mttf of switch {unit:.2f} s", seconds / unit, target
        )

    def grown(job: str, seconds: float, base: float, work: float) -> None:
        table.within(job, f"{seconds:.2f} s", f"the small one {base:.2f} s", seconds / base, work)

    loop = race.ours("loop.py", {"one_crew": True}, "pfd@10y")
    table.check("loop.py, one crew", loop.values[0], 0.0006438911095223)
    beside_the_unit("pfd@10y, loop.py, one crew, 3,000 states", loop.seconds, 5)
    wider = race.ours(_LOOP, {}, "pfd@10y", more=PLAIN)
    table.check("the wider loop", wider.values[0], loop.values[0])
    grown("the same at 30,000 states, with 13 times the arcs", wider.seconds, loop.seconds, 13)
    longer = race.ours("loop.py", {"one_crew": True}, "pfd@100y")
    table.check("loop.py for 100 years", longer.values[0], 0.0006440492705891, 1e-4)
    grown("the same over 100 years", longer.seconds, loop.seconds, 10)

    aged = {}
    for units, time in ((10, 8760), (14, 8760), (10, 87600)):
        found = race.ours(_AGED, {"mu": 0, "n": units}, f"unavailability@{time}", more=PLAIN)
        table.check(f"aged.py n={units}", found.values[0], _aged(units, time))
        aged[units, time] = found.seconds
    beside_the_unit("unavailability@8760, aged.py, 1,024 states", base := aged[10, 8760], 6)
    grown("the same at 16,384 states, with 22 times the arcs", aged[14, 8760], base, 22)
    grown("the same over 10 years", aged[10, 87600], base, 10)

    for job, words, target in (
        ("report of shutdown.py, pfd@10y", ["report", models / "shutdown.py", "-m", "pfd@10y"], 6),
        ("the summary of fleet.py", ["solve", models / "fleet.py"], 8),
        ("the summary of backlog.py", ["solve", models / "backlog.py"], 20),
        ("graph of one_sink.py, 300 states", ["graph", _SINK, "--limit", 300], 8),
    ):
        output = {"report": ["-o", scratch / "r.html"], "graph": ["-o", scratch / "g.svg"]}
        ours = best_of([*AUTOMATON, *words, *output.get(str(words[0]), [])], 120)
        table.check(job, ours.finished, 1)
        beside_the_unit(job, ours.seconds, target)


def first_run(race: Race) -> None:
    call = [*AUTOMATON, "solve", ROOT / "models/plant.py", "-s", "n=12", "-s", "one_crew=true"]
    warm = best_of(call := [*call, "-m", "mttf", "--json"], 120)
    with tempfile.TemporaryDirectory() as empty:
        cold = run(call, 120, os.environ | {"AUTOMATON_CACHE_DIR": empty})
    values = (json.loads(own.output)["results"]["mttf"]["value"] for own in (cold, warm))
    race.table.check("the first run", *values)
    wait, unit = cold.seconds - warm.seconds, race.ours("switch.py", {}, "mttf").seconds
    job = "the first large model's wait for the compiler: mttf, plant n=12"
    race.table.within(job, f"{wait:.2f} s", f"mttf of switch {unit:.2f} s", wait / unit, 10.7)
