"""What a study of uncertainty has found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from automaton.arrays import Floats
from automaton.summaries.figures import aligned, error_text, figure

PERCENTILES = (5, 50, 95)
_MOST_SHOWN = 12  # shares


class VarianceShare(NamedTuple):
    """`first_order` is the share of the variance that would go if this datum were known. `total` is
    what would be left if it alone were not. `error` holds for both."""

    parameter: str
    first_order: float
    total: float
    error: float


class Chance(NamedTuple):
    requirement: str
    chance: float
    error: float


@dataclass(frozen=True)
class Spread:
    """`error` is half the 99% interval of the mean. `samples` are the valid ones."""

    nominal: float
    mean: float
    error: float
    sd: float
    percentiles: Mapping[int, float]
    shares: Sequence[VarianceShare]
    samples: Floats = field(repr=False)
    heading: str = field(default="", repr=False)

    def rows(self) -> Iterator[list[str]]:
        yield ["nominal", f"{self.nominal:.10g}"]
        has_error = self.error == self.error
        yield [
            "mean",
            f"{figure(self.mean, self.error)} {error_text(self.error)}"
            if has_error
            else f"{self.mean:g}",
        ]
        yield ["sd", self._rough(self.sd, self.sd / 100)]
        gap = (self.percentiles[95] - self.percentiles[5]) / 100
        for level, value in self.percentiles.items():
            yield [f"{level}%", self._rough(value, min(gap, abs(value) / 100))]

    @staticmethod
    def _rough(value: float, step: float) -> str:
        return "-" if value != value else figure(value, step)


@dataclass(frozen=True)
class Band:
    times: Floats
    nominal: Floats
    mean: Floats
    percentiles: Mapping[int, Floats]
    heading: str = field(default="", repr=False)


@dataclass(frozen=True)
class Uncertainty:
    """All is over the valid samples. `invalid` counts the others, and `problem` tells of one."""

    model: str
    time_unit: str
    results: Mapping[str, Spread]
    requirements: Sequence[Chance]
    curves: Mapping[str, Band]
    samples: int
    invalid: int
    problem: str
    interrupted: bool

    def tables(self) -> Iterator[tuple[str, list[list[str]]]]:
        """Each with its title, which may be empty."""
        for measure, spread in self.results.items():
            yield measure, [["", *row] for row in spread.rows()]
            rows = [
                ["", name, *(f"{x:.{2 if error > 0.01 else 3}f}" for x in both), error_text(error)]
                for name, *both, error in spread.shares[:_MOST_SHOWN]
            ]
            rest = len(spread.shares) - len(rows)
            rows += [["", f"and {rest:,} more", "", "", ""]] * (rest > 0)
            if rows:
                yield "", [["", "share of the variance", "first order", "total", ""], *rows]
        if self.requirements:
            yield (
                "chance of being met",
                [
                    ["", text, figure(chance, error), error_text(error)]
                    for text, chance, error in self.requirements
                ],
            )
        for measure, band in self.curves.items():
            columns = [band.times, band.nominal, band.mean, *band.percentiles.values()]
            head = ["", f"t ({self.time_unit})", "nominal", "mean", *(f"{x}%" for x in PERCENTILES)]
            digits = 10 if band.mean.min() > 0.99 and band.mean.max() <= 1 else 3
            rows = [
                ["", f"{t:.10g}", *(f"{x:.{digits}g}" for x in row)]
                for t, *row in zip(*columns, strict=True)
            ]
            yield measure, [head, *rows]

    def __str__(self) -> str:
        invalid = f", of which {self.invalid:,} are invalid and left out" * bool(self.invalid)
        parts = [f"{self.model}: {self.samples:,} samples{invalid}"]
        parts += ["\n".join(filter(None, [title, aligned(rows)])) for title, rows in self.tables()]
        return "\n\n".join(parts)
