"""Runs us and our peers side by side, checks the answers, and prints a table in Markdown."""

import argparse
import compileall
import os
import sys
import tempfile
from pathlib import Path

import automaton
from benchmarks import bandwidth, decisions, everyday, galileo, simulated, structures, vast
from benchmarks.markov import Race
from benchmarks.table import Table

# Those that run in this process come last: a child inherits its peak of memory.
GROUPS = (
    "everyday",
    "first",
    "large",
    "transient",
    "reach",
    "repair",
    "sweeps",
    "prism",
    "vast",
    "clocks",
    "galileo",
    "decisions",
    "simulated",
    "bandwidth",
    "grids",
    "trees",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)}; by default all"
    )
    parser.add_argument(
        "--limit", type=float, default=120, help="seconds that Storm gets for a job"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    folder = os.environ.get("AUTOMATON_PUBLIC_MODELS")
    public = Path(folder).resolve() if folder else None
    compileall.compile_dir(Path(automaton.__file__).parent, quiet=2)  # as an install does
    table = Table()
    with tempfile.TemporaryDirectory() as scratch:
        race = Race(table, Path(scratch), arguments.limit, public)
        others = {
            "everyday": lambda: everyday.race(race),
            "first": lambda: everyday.first_run(race),
            "bandwidth": lambda: bandwidth.race(table),
            "vast": lambda: vast.race(race),
            "simulated": lambda: simulated.race(race),
            "galileo": lambda: galileo.race(race, public),
            "decisions": lambda: decisions.race(race, public),
            "grids": lambda: structures.grids(table),
            "trees": lambda: structures.fault_trees(table, public),
        }
        for group in sorted(arguments.groups or GROUPS, key=GROUPS.index):
            (others.get(group) or getattr(race, group))()
    if table.wrong:
        sys.exit("WRONG ANSWERS\n" + "\n".join(table.wrong))
    print("\nEvery answer of ours was checked, and is right.")


main()
