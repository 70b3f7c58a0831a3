"""Many points of small models, and uncertain fault trees beside SCRAM."""

import json
import re
import shutil
import sys
from pathlib import Path

from benchmarks.markov import AUTOMATON, Race
from benchmarks.measuring import best_of

_TREES = (("baobab1", 100_000), ("isp9605", 1_000_000), ("isp9605", 100_000))  # with the samples
_DEVIATE = r'\1<lognormal-deviate>\2<float value="2"/><float value="0.95"/></lognormal-deviate>'


def _many_points(race: Race) -> None:
    for model, measure, name, (low, high) in (
        ("uncertain.py", "unreliability@8760", "L", (1e-5, 1e-3)),
        ("shutdown.py", "pfd@10y", "T1", (730, 26280)),
    ):
        one = race.ours(model, {name: high}, measure)
        many = race.ours(model, {}, measure, more=(f"--vary={name}={low}:{high}:10000",))
        job = f"10,000 points of {model}, {measure}"
        race.table.check(job, many.values[-1], one.values[0])
        beside = f"one solve {one.seconds:.2f} s"
        race.table.within(job, str(many), beside, many.seconds / one.seconds, 8)


def _beside_scram(race: Race, source: Path, samples: int) -> None:
    """Each event gets a lognormal law around its value. The mean of the top is then its nominal."""
    path = race.scratch / source.name
    path.write_text(
        re.sub(r"(<define-basic-event[^>]*>\s*)(<float[^>]*>)", _DEVIATE, source.read_text())
    )
    more = ["--samples", samples, "--no-shares", "--json"]
    ours = best_of([*AUTOMATON, "uncertainty", path, *more], 600)
    found = json.loads(ours.output)["results"]["unavailability"]
    job = f"uncertainty of {source.stem}, {samples:,} samples"
    race.table.check(job, found["mean"], found["nominal"], found["error"] / found["nominal"])
    more = ["--uncertainty", "true", "--num-trials", samples, "--limit-order", 1]
    theirs = best_of(["scram", *more, path], race.limit)
    times = f"{ours.seconds:.2f} s", f"SCRAM {theirs.seconds:.2f} s"
    race.table.faster(job, *times, theirs.seconds / ours.seconds, 1)


def race(race: Race, public: Path | None) -> None:
    _many_points(race)
    if public is None or not shutil.which("scram"):
        print("uncertain trees need AUTOMATON_PUBLIC_MODELS and the program scram", file=sys.stderr)
        return
    for name, samples in _TREES:
        _beside_scram(race, public / "aralia" / f"{name}.xml", samples)
