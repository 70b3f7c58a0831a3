"""Dynamic fault trees, as whole processes beside Storm at its fastest setting that is right."""

import json
import sys
from pathlib import Path

from benchmarks.markov import Answer, Race
from benchmarks.measuring import best_of

_QUESTION = 'Tmin=? [ F "failed" ]'
_SETTINGS = ("smd", "sd", "md", "d", "s")  # see storm_tree.py
_BESIDE_STORM = ("hecs.false-4-3", "mcs.1-1-5-false", "ftpp_standard")
_BEYOND_STORM = ("mcs.3-2-3-false", "mcs.1-1-10-false", "ftpp_large")


def _storm(path: Path, settings: tuple[str, ...], truth: float, limit: float) -> Answer:
    job, best = Path(__file__).with_name("storm_tree.py"), None
    for setting in settings:
        run = best_of([sys.executable, job, path, _QUESTION, setting], limit)
        value = json.loads(run.output.splitlines()[-1])[0] if run.finished else float("nan")
        if abs(value - truth) <= 1e-6 * truth and run.seconds <= limit:
            best, limit = Answer(run, [value]), run.seconds
    return best or Answer(run._replace(finished=False), [value])


def race(race: Race, public: Path | None) -> None:
    if public is None:
        print("| Galileo trees: skipped, since AUTOMATON_PUBLIC_MODELS is not set |")
        return
    rows = json.loads((public / "galileo/expected.json").read_text())
    truths = {row["model"].removesuffix(".dft"): row["expected"].get("mttf") for row in rows}
    for name in (*_BESIDE_STORM, *_BEYOND_STORM):
        path, job = public / "galileo" / f"{name}.dft", f"mttf, {name}"
        ours = race.ours(path, {}, "mttf")
        if name in _BESIDE_STORM:
            storm = _storm(path, _SETTINGS, truths[name], race.limit)
            race.beside(job, ours, storm, 2, truths[name])
            continue
        # No exact value is published. Simulation runs other rules, by another method.
        rough = race.ours(path, {}, "mttf", more=("--method=simulation", "--rtol=0.003"))
        race.table.check(job, ours.values[0], rough.values[0], 0.003)
        storm = _storm(path, _SETTINGS[:1], ours.values[0], race.limit / 10)
        beside = f"Storm {storm}" if storm.run.finished else "Storm has no right answer"
        beside += f" after {storm.seconds:.0f} s" * (not storm.run.finished)
        race.table.within(job, str(ours), f"the budget, 60 s; {beside}", ours.seconds / 60, 1)
