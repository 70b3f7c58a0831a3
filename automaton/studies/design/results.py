"""What a search for the best design has found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from automaton.summaries.figures import aligned, error_text, figure
from automaton.summaries.verdicts import Verdict

PROOFS = {
    "exhaustive": "Proven best: every design was tried.",
    "monotone": "Proven best, provided that the aims and requirements keep the trends in each "
    "parameter that they had in all the designs tried.",
    "local": "Not proven best: continuous ranges were scanned, and the best places refined. "
    "A better design may lie in a dip that the scan missed.",
    "none": "Not proven best: the search was cut short. A larger --budget goes on.",
}


class Candidate(NamedTuple):
    """A design, the value of each aim there, and how it fares with each requirement."""

    design: Mapping[str, Any]
    values: Mapping[str, float]
    errors: Mapping[str, float]
    requirements: Sequence[Verdict]


def _text(value: Any, error: float = 0.0) -> str:
    if error > 1e-7 * abs(value if isinstance(value, float) else 1):
        return f"{figure(value, error)} {error_text(error)}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _setting(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Optimum:
    """`front` holds the designs that no other beats, by the first aim; `best` is its first.

    If none meets the requirements, it is empty and `nearest` is given. `proof` is a key of
    `PROOFS`. `invalid` counts the designs that had no value.
    """

    model: str
    front: Sequence[Candidate]
    nearest: Candidate | None
    evaluations: int
    proof: str
    invalid: int
    interrupted: bool
    chance: float | None = None
    headings: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def best(self) -> Mapping[str, Any] | None:
        return self.front[0].design if self.front else None

    @property
    def value(self) -> float | None:
        return next(iter(self.front[0].values.values())) if self.front else None

    @property
    def assumption(self) -> str:
        said = PROOFS[self.proof]
        if not self.front:
            said = said.replace("Proven best", "Proven").replace("Not proven best", "Not proven")
        if self.chance is not None:
            said += f" Aims are means, and requirements hold with a chance of {self.chance:g}."
        return said

    def __str__(self) -> str:
        shown = self.front[0] if self.front else self.nearest
        assert shown is not None
        if len(shown.values) > 1 and self.front:
            rows = [[*shown.design, *shown.values]]
            for own in self.front:
                aims = (_text(x, own.errors[name]) for name, x in own.values.items())
                rows.append([*map(_setting, own.design.values()), *aims])
        else:
            rows = [[name, _setting(x), ""] for name, x in shown.design.items()]
            rows += [
                [n, _text(x, shown.errors[n]), ""]
                for n, x in shown.values.items()
                if n not in shown.design
            ]
            rows += [[x.requirement, _text(x.value, x.error), x.word] for x in shown.requirements]
        head = [] if self.front else ["No design meets the requirements. The nearest:", ""]
        return "\n".join(
            [*head, aligned(rows), "", f"{self.evaluations:,} evaluations. {self.assumption}"]
        )
