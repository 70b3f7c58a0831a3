"""Markov models, as whole processes beside Storm."""

import json
import sys
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measuring import Run, best_of
from benchmarks.table import Table, digits

ROOT = Path(__file__).parents[1]
AUTOMATON = [sys.executable, "-m", "automaton"]
# Of Storm's solvers, the two that are ever the fastest here. Eigen's LU and state elimination
# take over a minute on each of these jobs.
SOLVERS = ("gmmxx", "native:gauss_seidel")
PLAIN = ("--no-reduce",)  # where Storm solves the whole chain, so do we
MTTF, FAILED_BY = 'T=? [ F "failed" ]', 'P=? [ F<=8760 "failed" ]'


class Answer(NamedTuple):
    run: Run
    values: list[float]

    @property
    def seconds(self) -> float:
        return self.run.seconds

    def __str__(self) -> str:
        return (
            f"{'' if self.run.finished else 'over '}{self.seconds:.2f} s, "
            f"{self.run.megabytes:,.0f} MB"
        )


class Race:
    def __init__(self, table: Table, scratch: Path, limit: float, public: Path | None) -> None:
        self.table, self.scratch, self.limit, self._public = table, scratch, limit, public
        self._truths = json.loads((ROOT / "tests/support/expected.json").read_text())

    def _call(
        self, command: str, model: str | Path, settings: dict[str, Any], *more: object
    ) -> list[object]:
        return [
            *AUTOMATON,
            command,
            ROOT / "models" / model,
            *(f"--set={n}={v}" for n, v in settings.items()),
            *more,
        ]

    def ours(
        self,
        model: str | Path,
        settings: dict[str, Any],
        *measures: str,
        more: tuple[str, ...] = (),
    ) -> Answer:
        command = (
            "sweep"
            if any(word.startswith("--vary") for word in more)
            else "solve"
            if measures
            else "check"
        )
        run = best_of(
            self._call(
                command, model, settings, "--json", *(f"--measure={m}" for m in measures), *more
            ),
            3600,
        )
        found = json.loads(run.output)
        if command == "sweep":
            return Answer(run, [row[measures[0]] for row in found["rows"]])
        values = [found["results"][m]["value"] for m in measures] or [found["states"]]
        for row in (row for row in self._truths if (row["model"], row["set"]) == (model, settings)):
            for measure, value in zip(measures or ["states"], values, strict=True):
                self.table.check(f"{model} {measure}", value, row["expected"].get(measure, value))
        return Answer(run, values)

    def second_opinion(
        self, model: str | Path, settings: dict[str, Any], measure: str, method: str
    ) -> float:
        """Where no exact value is known: the same measure by another of our methods."""
        call = self._call("solve", model, settings, "--json", "-m", measure, "--method", method)
        return float(json.loads(best_of(call, 3600, 1).output)["results"][measure]["value"])

    def exported(self, model: str, settings: dict[str, Any], absorbing: bool = True) -> Path:
        path = self.scratch / f"{len(list(self.scratch.iterdir()))}.prism"
        best_of(
            self._call("export", model, settings, "-o", path, *["--absorbing"] * absorbing), 3600, 1
        )
        return path

    def storm(
        self,
        files: list[Path],
        question: str = "",
        constants: str = "",
        solvers: tuple[str, ...] = ("default",),
        limit: float | None = None,
    ) -> Answer:
        """The fastest solver that gives a number at all, however few of its digits are right."""
        answers = []
        for solver in solvers:
            call = [
                sys.executable,
                Path(__file__).with_name("storm_job.py"),
                *files,
                "--constants",
                constants,
                "--solver",
                solver,
            ]
            run = best_of(
                [*call, *(["--property", question] if question else [])],
                min([limit or self.limit, *(a.seconds for a in answers)]),
                2,
            )
            values = json.loads(run.output.splitlines()[-1]) if run.finished else [float("nan")]
            if values[0] == values[0] or (not answers and not run.finished):
                answers.append(Answer(run, values))
        return min(answers, key=lambda answer: answer.seconds)

    def beside(
        self, job: str, ours: Answer, storm: Answer, target: float | None, truth: float
    ) -> None:
        self.table.check(job, ours.values[0], truth)
        theirs = digits(storm.values[0], truth) if storm.run.finished else "-"
        sure, ratio = f"{digits(ours.values[0], truth)}, {theirs}", storm.seconds / ours.seconds
        if target is None:
            self.table.plain(job, str(ours), f"Storm {storm}", f"{ratio:.1f}x faster", sure)
        else:
            self.table.faster(job, str(ours), f"Storm {storm}", ratio, target, sure)

    def large(self) -> None:
        plant = {"n": 13, "one_crew": True}
        file, explored = self.exported("plant.py", plant), self.ours("plant.py", plant)
        built = self.storm([file])
        self.beside("explore plant n=13, one crew", explored, built, 15, 3**13 + 1)
        self.table.within(
            "the same, peak memory",
            f"{explored.run.megabytes:,.0f} MB",
            f"Storm {built.run.megabytes:,.0f} MB",
            explored.run.megabytes / built.run.megabytes,
            1.25,
        )
        truth = self.second_opinion("plant.py", plant, "mttf", "gmres")
        self.beside(
            "mttf, the same",
            self.ours("plant.py", plant, "mttf", more=PLAIN),
            self.storm([file], MTTF, solvers=SOLVERS[:1]),
            15,
            truth,
        )
        ours, built = (
            self.ours("backlog.py", {}, "mttf"),
            self.storm([self.exported("backlog.py", {})]),
        )
        self.table.within(
            "mttf, backlog",
            str(ours),
            f"Storm's build {built}",
            ours.seconds / built.seconds,
            3,
            digits(ours.values[0], 500000500000),
        )

    def transient(self) -> None:
        for plant in ({"n": 10, "L": 1e-4}, {"n": 10, "one_crew": True}):
            ours = self.ours("plant.py", plant, "unreliability@8760", more=PLAIN)
            truth = self.second_opinion("plant.py", plant, "unreliability@8760", "krylov")
            job = f"unreliability@8760, plant n=10{', one crew' * ('one_crew' in plant)}"
            self.beside(
                job,
                ours,
                self.storm([self.exported("plant.py", plant)], FAILED_BY),
                None if "one_crew" in plant else 40,
                truth,
            )
        fleet = self.ours("fleet.py", {"n": 6}, "mttf", "unreliability@175200", more=PLAIN)
        self.table.within(
            "mttf and unreliability@175200, fleet n=6",
            str(fleet),
            "the row above",
            fleet.seconds / ours.seconds,
            15,
            digits(fleet.values[1], 0.266701296008144),
        )
        curve = best_of(
            self._call(
                "solve", "plant.py", plant, "-m", "unreliability", "--times", "8.76:8760:1000"
            ),
            600,
        )
        self.table.within(
            "a curve of 1,000 times, plant n=10, one crew",
            f"{curve.seconds:.2f} s",
            f"its last point {ours.seconds:.2f} s",
            curve.seconds / ours.seconds,
            1.5,
        )

    def reach(self) -> None:
        small, large = (self.ours("plant.py", {"n": n}, "mttf", more=PLAIN) for n in (13, 15))
        self.table.within(
            "mttf, plant n=15",
            str(large),
            f"n=13 {small}",
            large.seconds / small.seconds,
            15,
            digits(large.values[0], 3923460598.14474),
        )
        self.table.within(
            "the same, peak memory",
            f"{large.run.megabytes:,.0f} MB",
            "10 GB",
            large.run.megabytes / 10240,
            1,
        )
        # These have no row, but `ours` checks their answers.
        self.ours("plant.py", {"n": 15})
        self.ours("plant.py", {"n": 13}, "unreliability@8760", more=PLAIN)

    def repair(self) -> None:
        plant = {"n": 9, "one_crew": True}
        storm = self.storm(
            [self.exported("plant.py", plant, absorbing=False)], 'S=? [ "failed" ]', solvers=SOLVERS
        )
        truth = self.second_opinion("plant.py", plant, "unavailability", "gmres")
        self.beside(
            "long-run unavailability, plant n=9, one crew",
            self.ours("plant.py", plant, "unavailability"),
            storm,
            None,
            truth,
        )

    def sweeps(self) -> None:
        plant = {"n": 10, "one_crew": True}
        for job, model, settings, vary, target in (
            ("1,000-point sweep of switch", "switch.py", {}, "Lk=log:1e-8:1e-2:1000", 3),
            ("50-point sweep of plant n=10, one crew", "plant.py", plant, "L=2e-5:1e-3:50", 4),
        ):
            one, many = (
                self.ours(model, settings, "mttf"),
                self.ours(model, settings, "mttf", more=(f"--vary={vary}",)),
            )
            self.table.within(
                job, str(many), f"one solve {one.seconds:.2f} s", many.seconds / one.seconds, target
            )
        files = [self.exported("plant.py", plant | {"L": 2e-5 * k}) for k in range(1, 51)]
        truth = self.second_opinion("plant.py", plant | {"L": 2e-5}, "mttf", "gmres")
        self.beside("the same", many, self.storm(files, MTTF, solvers=SOLVERS[:1]), 10, truth)

    def clocks(self) -> None:
        unit = self.ours("switch.py", {}, "mttf")
        rows = json.loads((ROOT / "tests/support/laws.json").read_text())
        truths = {row["set"]["law"]: row["expected"].get("mttf") for row in rows[:4]}
        runs = {law: self.ours("crew.py", {"law": law}, "mttf") for law in truths}
        for law, ours in runs.items():
            self.table.check(f"crew.py {law}", ours.values[0], truths[law])
        swept = self.ours("replacement.py", {}, "mttf", more=("--vary=age=10:1000:100",))
        self.table.check("replacement.py", swept.values[39], 4058.298840637)
        for job, ours, target in (
            (
                "mttf, crew.py, the slowest of its four laws",
                max(runs.values(), key=lambda x: x.seconds),
                3,
            ),
            ("100-point sweep of replacement.py", swept, 6),
        ):
            beside = f"mttf of switch {unit.seconds:.2f} s"
            self.table.within(job, str(ours), beside, ours.seconds / unit.seconds, target)

    def prism(self) -> None:
        if self._public is None:
            print(
                "AUTOMATON_PUBLIC_MODELS is not set, so the PRISM models are left out",
                file=sys.stderr,
            )
            return
        # The second opinion is by another method; a number is published, or Storm's to ten digits.
        rows: list[tuple[str, str, str, str | float, int]] = [
            ("majority", "", "P=? [ F<=2100 EE>40 & CC<20 ]", 0.05429919316, 5),
            ("speed-ind", "", "P=? [ F<=2100 S2>80 & S3<20 ]", 0.04229449798, 5),
            ("kanban", "t=5", "", 2546432, 4),
            ("kanban", "t=4", 'R{"throughput"}=? [ S ]', "gmres", 4),
            ("cluster", "N=64", 'P=? [ F<=2000 !"minimum" ]', "krylov", 6),
            ("cluster", "N=128", 'S=? [ "premium" ]', "gmres", 6),
            ("tandem", "c=255", 'R{"customers"}=? [ S ]', "elimination", 3),
        ]
        for name, constant, question, known, target in rows:
            file = self._public / f"prism/{name}.prism"
            settings = dict([constant.split("=")]) if constant else {}
            ours = self.ours(
                file, settings, *filter(None, [question]), more=PLAIN if question else ()
            )
            truth = (
                self.second_opinion(file, settings, question, known)
                if isinstance(known, str)
                else known
            )
            storm = self.storm(
                [file],
                question,
                constant,
                SOLVERS if question.endswith(("S ]", '"premium" ]')) else ("default",),
            )
            self.beside(
                f"{name} {constant}".strip() + f", {f'`{question}`' if question else 'explore'}",
                ours,
                storm,
                target,
                truth,
            )
        largest = self.ours(
            self._public / "prism/kanban.prism", {"t": 5}, 'R{"throughput"}=? [ S ]'
        )
        self.table.check("kanban t=5 throughput", largest.values[0], 0.3071247593, 1e-6)
