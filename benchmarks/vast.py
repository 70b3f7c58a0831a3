"""Models far past the limit on states. Storm gets the same job, and a time limit."""

import json
import sys

from benchmarks.markov import FAILED_BY, MTTF, ROOT, Answer, Race
from benchmarks.measuring import best_of
from benchmarks.table import digits

_RACKS = {"racks": 24, "disks": 12, "L": 1e-5}
_JOBS = (
    ("plant.py", {"n": 200}, "mttf", MTTF, 5),
    ("racks.py", _RACKS, "unreliability@43800", 'P=? [ F<=43800 "failed" ]', 8),
    ("generators.py", {"spread": 0.1, "load": 2000}, "unavailability", 'S=? [ "failed" ]', 5),
    ("loop.py", {}, "pfd@10y", "", 3),
)
_ONE_YEAR = 0.01232742, 0.01232806  # of the data centre, from all states with four failed units


def race(race: Race) -> None:
    table, rows = race.table, json.loads((ROOT / "tests/support/vast.json").read_text())
    for model, settings, measure, question, target in _JOBS:
        own = (row for row in rows if (row["model"], row["set"]) == (model, settings))
        truth, ours = next(own)["expected"][measure], race.ours(model, settings, measure)
        unit = race.ours("switch.py", {}, "mttf")  # each time, since the machine drifts
        job = f"{measure}, {model} {' '.join(f'{n}={v}' for n, v in settings.items())}".strip()
        table.check(job, ours.values[0], truth)
        storm = "PRISM has no schedules"
        if question:
            file = race.exported(model, settings, absorbing=False)
            storm = _outcome(race.storm([file], question, limit=race.limit / 10))
        beside = f"mttf of switch {unit.seconds:.2f} s; {storm}"
        sure = digits(ours.values[0], truth)
        table.within(job, str(ours), beside, ours.seconds / unit.seconds, target, sure)

    plant = {"n": 13, "one_crew": True}
    unit = race.ours("plant.py", plant, "mttf")
    ours = race.ours("datacentre.py", {}, "unreliability@8760", more=("--rtol=1e-5",))
    job = "unreliability@8760, datacentre.py, to 1e-5"
    table.check(job, ours.values[0], sum(_ONE_YEAR) / 2, 1 - 2 * _ONE_YEAR[0] / sum(_ONE_YEAR))
    storm = _outcome(
        race.storm(
            [race.exported("datacentre.py", {}, absorbing=False)], FAILED_BY, limit=race.limit / 10
        )
    )
    beside = f"mttf of plant n=13 {unit.seconds:.2f} s; {storm}"
    table.within(job, str(ours), beside, ours.seconds / unit.seconds, 4)
    memory = ours.run.megabytes
    table.within("the same, peak memory", f"{memory:,.0f} MB", "4 GB", memory / 4096, 1)
    row = next(row for row in rows if not row["set"] and "within" in row)
    ours = race.ours(row["model"], {}, "unavailability", more=(f"--rtol={row['within']}",))
    job = f"unavailability, {row['model']}, to 1e-4"
    table.check(job, ours.values[0], row["expected"]["unavailability"], row["within"])
    table.within(job, str(ours), "the budget, 60 s", ours.seconds / 60, 1)
    _exploring(race)


def _outcome(storm: Answer) -> str:
    return (
        f"Storm {storm}"
        if storm.run.finished
        else f"Storm has no answer after {storm.seconds:.0f} s"
    )


def _exploring(race: Race) -> None:
    wide, narrow = json.loads(
        best_of([sys.executable, "-m", "benchmarks.exploring"], 600, 1).output
    )
    job = "exploring datacentre.py up to four failed units, for each transition"
    race.table.within(job, f"{wide:.0f} ns", f"plant n=13 {narrow:.0f} ns", wide / narrow, 2)
