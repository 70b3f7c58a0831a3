"""The Markov chains that the solvers work on.

A chain on n states is the matrix A of rates between distinct states, and the vector e of rates
out of the chain. With d = A 1 + e, a distribution p (a row vector) obeys

    dp/dt = p (A - diag d).

The exit rates stay a vector of their own. Recovering them from a diagonal would subtract, and
lose a failure rate of 1e-12 beside a repair rate of 1e4.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from automaton.arrays import Flags, Floats, Ints, Sparse


@dataclass(frozen=True, eq=False)
class Chain:
    rates: Sparse
    exit: Floats

    @property
    def size(self) -> int:
        return len(self.exit)

    @cached_property
    def outflow(self) -> Floats:
        return self.rates @ np.ones(self.size) + self.exit

    @cached_property
    def fastest(self) -> float:
        return float(self.outflow.max(initial=0.0))

    @cached_property
    def csr(self) -> tuple[Ints, Ints, Floats]:
        """Row starts, targets and rates, in the types for which the kernels are compiled."""
        targets = self.rates.indices.astype(np.int32, copy=False).view(np.uint32)
        return self.rates.indptr.astype(np.int64), targets, self.rates.data

    def within(self, keep: Flags) -> "Chain":
        """The chain on the states kept; a move to any other state is an exit."""
        if keep.all():
            return self
        rows = self.rates[keep]
        return Chain(rows[:, keep], self.exit[keep] + rows @ (~keep).astype(float))

    def killed_at(self, rate: float) -> "Chain":
        return Chain(self.rates, self.exit + rate)


def sparse_matrix(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]) -> Sparse:
    """Entries with one position add up."""
    position = (rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False))
    return sparse.csr_array((np.asarray(values, dtype=float), position), shape=shape)


def entry_rows(matrix: Sparse) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


@dataclass(frozen=True, eq=False)
class Jump:
    """A random step that happens at first, first + period, ...

    Each row of `moves` and its entry of `exit` sum to 1.
    """

    first: Fraction
    period: Fraction
    moves: Sparse
    exit: Floats


class Phase(Protocol):
    """The varying rates over a span of time, with a clock of its own.

    An offset counts from the beginning or, if it is negative, back from the end.
    """

    begin: Fraction
    length: Fraction

    @property
    def key(self) -> Hashable:
        """Phases with equal keys have the same length and rates."""

    @property
    def is_constant(self) -> bool: ...

    def rates(self, offsets: Floats) -> Floats: ...

    def by_group(self, offsets: Floats) -> Floats: ...

    def peaks(self, at_end: bool) -> bool:
        """Whether a rate shoots up, perhaps to infinity, very near the beginning or the end."""

    def knots(self, reach: float, from_end: bool) -> tuple[Floats, Floats]:
        """The distances up to `reach` at which a rate may still jump, bend or peak, and how far
        rounding may have moved each."""


class VaryingArcs(Protocol):
    """Transitions whose rates depend on time. A target of n or more is an exit.

    An arc's rate is its `share` of that of its `group`.
    """

    source: Ints
    target: Ints
    group: Ints
    share: Floats

    def rates(self, times: Floats) -> Floats:
        """For m times, the m rows of rates."""

    def phases(self, begin: Fraction, end: Fraction) -> Iterator[Phase]:
        """Those that fill this span. Their ends are exact."""

    def knots(self, end: float) -> Floats:
        """About when a rate may jump, bend or peak before `end`. Raises if that is too often."""

    def constant_after(self, time: float) -> bool:
        """Whether no rate changes any more."""

    @property
    def cycle(self) -> tuple[Fraction, Fraction] | None:
        """A time from which the rates repeat, and their period."""


@dataclass(frozen=True, eq=False)
class Gains:
    """k quantities, none of them negative, that a process earns as it runs.

    `state` (n by k) is earned in each unit of time, `arcs` by each passage along a varying
    arc, and `jumps` (n by k for each jump) by each jump from a state.
    """

    state: Floats
    arcs: Floats | None = None
    jumps: Sequence[Floats] = ()

    @property
    def count(self) -> int:
        return int(self.state.shape[1])

    @staticmethod
    def side_by_side(parts: "Sequence[Gains]") -> "Gains":
        if len(parts) == 1:
            return parts[0]
        count = max((len(part.arcs) for part in parts if part.arcs is not None), default=0)
        arcs = [np.zeros((count, part.count)) if part.arcs is None else part.arcs for part in parts]
        return Gains(
            np.hstack([part.state for part in parts]),
            np.hstack(arcs) if count else None,
            [np.hstack(each) for each in zip(*(part.jumps for part in parts), strict=True)],
        )


@dataclass(frozen=True, eq=False)
class Process:
    """A chain with its start, and with any scheduled jumps and varying rates."""

    chain: Chain
    start: Floats
    jumps: Sequence[Jump] = ()
    varying: VaryingArcs | None = None
