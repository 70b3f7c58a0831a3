"""The options that several commands share: what to compute, with what effort, and where to."""

from dataclasses import dataclass
from typing import Annotated, Any

from automaton.cli.declaring import Option
from automaton.cli.inputs import Input
from automaton.errors import UsageError
from automaton.model.units import parse_number

Measures = Annotated[
    list[str] | None,
    Option(
        "--measure",
        "-m",
        metavar="M",
        help="A measure, such as mttf, reliability@8760, life@0.9, "
        "unavailability or pfd@1y. Repeat it for more.",
    ),
]
TextFile = Annotated[
    str | None, Option("--output", "-o", metavar="PATH", help="A .txt or .tex file.")
]
Latex = Annotated[bool, Option("--latex", help="Print LaTeX.")]
Plot = Annotated[str | None, Option(metavar="PATH", help="Write a plot: .svg, .png or .pdf.")]
Csv = Annotated[str | None, Option(metavar="PATH", help="Write the table as CSV.")]
TableSheet = Annotated[
    str | None, Option(metavar="NAME", help="The sheet to read, if TABLE is a workbook.")
]
Absorbing = Annotated[
    bool,
    Option(
        "--absorbing/--no-absorbing",
        help="Merge the failed states, as for reliability; or keep rules firing in them, as for "
        "availability.",
    ),
]
At = Annotated[
    str | None, Option(metavar="TIME", help="For elements that wear out, the time to look at.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
PLOT_FORMATS = ("svg", "png", "pdf")


@dataclass
class Effort:
    """The options of the commands that compute measures. Each is an argument of `solve`."""

    method: Annotated[
        str,
        Option(metavar="NAME", help="auto; renewal; truncation; simulation; for times: squaring, "
               "uniformisation, chebyshev, krylov, series, merson, radau; for MTTF and the long "
               "run: elimination, regeneration, gmres."),
    ] = "auto"  # fmt: skip
    rtol: Annotated[
        float | None,
        Option(metavar="X", help="The relative tolerance.  [default: 1e-9, or else the best "
               "answer within the budget]"),
    ] = None  # fmt: skip
    no_reduce: Annotated[
        bool, Option("--no-reduce", help="Use no symmetry, and do not split into parts.")
    ] = False
    budget: Annotated[
        str | None,
        Option(metavar="TIME", help="What truncation and simulation may spend: 30, 30s or 5min.  "
               "[default: 60s]"),
    ] = None  # fmt: skip
    seed: Annotated[int, Option(metavar="N", help="Of a simulation's random numbers.")] = 0

    def options(self, given: Input) -> dict[str, Any]:
        budget = (
            None if self.budget is None else parse_number(self.budget, "s", "--budget", time=True)
        )
        chosen = {"rtol": self.rtol, "budget": budget, "max_states": given.max_states}
        return {"method": self.method, "reduce": not self.no_reduce, "seed": self.seed} | {
            name: value for name, value in chosen.items() if value is not None
        }


Uncertain = Annotated[
    list[str] | None,
    Option(
        metavar="'NAME=LAW'", help="A parameter's law: 'L=Lognormal(median=1e-4, error_factor=3)'."
    ),
]
Require = Annotated[
    list[str] | None,
    Option(metavar="'M<X'", help="A requirement, in quotes: 'pfd@10y<1e-3'. Repeat it for more."),
]


def laws_of(items: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or []:
        name, equals, _ = item.partition("(")[0].rpartition("=")
        if not (equals and name.strip()) or name.strip() in found:
            raise UsageError(f'--uncertain takes NAME=LAW, once for each name; not "{item}"')
        found[name.strip()] = item[len(name) + 1 :]
    return found
