"""Many small chains of one shape, solved side by side as stacks of dense matrices.

The methods are those of `squaring`, `periodic` and `gth`, and as free of subtraction. With n
states, a row has n + 2 entries: the states, the exit, and one gain. Spans compose as in
`propagator`, but with no exponents, so what is below 1e-280 is lost.

The chains share one pattern of jumps, which each runs through at a pace of its own. NaN marks a
result that these methods cannot give.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse

from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.attempts import Declined
from automaton.solvers import calendar
from automaton.solvers.chain import Jump
from automaton.solvers.connectivity import closed_classes
from automaton.solvers.linear.gth import mean_times

_MOST_STEPS = 150  # firings before the cycle, and again in it

Step = tuple[float, Floats]
"""A length in the pattern's time, and the span up to and with the jumps at its end."""


def _then(first: Floats, second: Floats) -> Floats:
    both = first[..., :-2] @ second
    both[..., -2:] += first[..., -2:]
    both /= both[..., :-1].sum(axis=-1, keepdims=True)
    return both


@dataclass(frozen=True, eq=False)
class Stack:
    """`start` has one row for each chain, and the others n. `scale` stretches the `pattern`.

    The diagonal of `rates` is 0. `leaps` go with the jumps of the pattern.
    """

    start: Floats
    rates: Floats
    pattern: Sequence[Jump]
    leaps: Sequence[Floats]
    scale: Floats

    def __getitem__(self, chosen: np.ndarray) -> "Stack":
        leaps = [leap[chosen] for leap in self.leaps]
        own = {"start": self.start, "rates": self.rates, "scale": self.scale}
        return replace(self, leaps=leaps, **{name: x[chosen] for name, x in own.items()})

    @property
    def size(self) -> int:
        return int(self.rates.shape[1])

    @cached_property
    def _outflow(self) -> Floats:
        return self.rates[..., :-1].sum(axis=-1)

    def rounding(self, condition: Floats | float) -> Floats:
        """A generous relative error, for a value that is e**-condition small."""
        return np.asarray(500 * UNIT_ROUNDOFF * (condition + 4 + self.size))

    def _flow(self, durations: Floats) -> Floats:
        n, pace = self.size, 1.1 * self._outflow.max(axis=1) + 1e-280
        jumps = np.minimum(pace * durations, 1e30)
        squarings = max(0, math.ceil(math.log2(16 * float(jumps.max(initial=0)) + 1e-300)))
        step = self.rates / pace[:, None, None]
        step[:, range(n), range(n)] = 1 - self._outflow / pace[:, None]
        mean = np.where(jumps < 1e30, jumps / 2.0**squarings, np.nan)[:, None, None]
        term = mean * step
        total = term + np.eye(n, n + 2)
        for k in range(2, 200):  # Poisson's weights, but for the factor that normalising brings
            gained, term = term[..., -2:], term[..., :-2] @ step
            term[..., -2:] += gained
            term *= mean / k
            total += term
            if k > 7 and not (term > UNIT_ROUNDOFF / 4 * total).any():
                break
        total /= total[..., :-1].sum(axis=-1, keepdims=True)
        for _ in range(squarings):
            total = _then(total, total)
        return total

    def _steps(self, begin: Fraction, times: Iterator[Fraction]) -> list[Step]:
        flows, steps = dict[Fraction, Floats](), []
        for time in islice(times, _MOST_STEPS + 1):
            if (length := time - begin) not in flows:
                flows[length] = self._flow(float(length) * self.scale)
            span, begin = flows[length], time
            for k in calendar.due(self.pattern, time):
                span = _then(span, self.leaps[k])
            steps.append((float(length), span))
        if len(steps) > _MOST_STEPS:
            raise Declined("the schedule is too long")
        return steps

    @cached_property
    def _schedule(self) -> tuple[list[Step], list[Step], Floats, float]:
        """The steps up to the last first firing, those of one cycle, that cycle, and its length."""
        begin, period = max(j.first for j in self.pattern), calendar.common_period(self.pattern)
        lead_in = self._steps(Fraction(0), calendar.firings(self.pattern, Fraction(-1), begin))
        steps = self._steps(begin, calendar.firings(self.pattern, begin, begin + period))
        cycle = steps[0][1]
        for _, span in steps[1:]:
            cycle = _then(cycle, span)
        return lead_in, steps, cycle, float(period)

    def at(self, time: float) -> tuple[Floats, Floats]:
        """Each chain's row then; and the relative error of the time since its last jump."""
        if not self.pattern:
            return _then(self.start, self._flow(np.full(len(self.scale), time)))[:, 0], np.zeros(1)
        lead_in, steps, cycle, period = self._schedule
        whole = time / self.scale
        row, left, slack = self.start, whole.copy(), whole * 2.0**-50
        goes_on, margin = np.ones(len(left), dtype=bool), np.full(len(left), np.inf)

        def take(length: float, span: Floats, is_taken: np.ndarray) -> None:
            nonlocal row
            row = np.where(is_taken[:, None, None], _then(row, span), row)
            left[is_taken] -= length

        def walk(some: list[Step]) -> None:
            for length, span in some:
                short = np.where(goes_on & (left + slack < length), length - left, np.inf)
                np.minimum(margin, short, out=margin)
                goes_on[short < np.inf] = False
                take(length, span, goes_on)

        walk(lead_in)
        counts = np.where(goes_on & (whole < 2**50 * period), (left + slack) // period, 0)
        left -= counts * period
        for level in range(int(counts.max()).bit_length()):
            cycle = _then(cycle, cycle) if level else cycle
            take(0, cycle, counts // 2**level % 2 == 1)
        walk(steps)
        left[np.abs(left) <= slack] = 0
        # Within rounding of a jump, it takes fractions to tell on which side the time lies.
        is_clear = (margin > 64 * slack) & ((left == 0) | (left > 64 * slack))
        is_clear &= whole < 2**50 * period
        row = _then(row, self._flow(np.where(is_clear, left, 0) * self.scale))[:, 0]
        doubt = np.where(left > 0, slack / np.where(left > 0, left, 1), 0)
        return np.where(is_clear[:, None], row, np.nan), doubt

    def _sampled(self) -> tuple[Floats, Floats, Floats]:
        """A start and rates with the same mean visits, and the time that a visit stands for."""
        if not self.pattern:
            return self.start, self.rates, np.ones(1)
        (lead_in, _, cycle, period), row = self._schedule, self.start
        for _, span in lead_in:
            row = _then(row, span)
        return row, cycle, period * self.scale

    def until_exit(self) -> Floats:
        """The gain over all time, if every state is sure to lead out."""
        start, rates, _ = self._sampled()
        visits = start[..., :-2] @ mean_times(rates[..., :-2], rates[..., -2])
        return start[:, 0, -1] + (visits[:, 0] * rates[..., -1]).sum(axis=1)

    def long_run(self) -> Floats:
        """Its rate, from the time between returns to a state, if all lead to that one."""
        _, rates, time = self._sampled()
        links = sparse.csr_array(rates[0, :, :-2])
        home = int(np.argmax(closed_classes(links, np.zeros(self.size, dtype=bool)) >= 0))
        others = np.arange(self.size) != home
        away = rates[:, others]
        inner, back = away[..., :-2][..., others], away[..., home]
        visits = (rates[:, [home], :-2][..., others] @ mean_times(inner, back))[:, 0]
        gain = rates[:, home, -1] + (visits * away[..., -1]).sum(axis=1)
        return gain / (1 + visits.sum(axis=1)) / time
