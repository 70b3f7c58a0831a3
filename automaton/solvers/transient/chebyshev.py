"""p(t) by Chebyshev polynomials of P = I + Q / L: about 8 sqrt(L t) steps in place of L t.

For 0 <= q <= 1, let v_0 = p, v_1 = (1 + q) p P, and v_(k+1) = (1 + q) v_k P - q v_(k-1), where v_0
counts twice. To multiply by P is then to take one step of a walk on k, which goes up or down with
the odds 1 to q. So

    p(t) = sum_k w_k(L t) v_k,

where w(x) is the distribution of that walk after a Poisson number of steps with the mean x. With
q = 0 this is uniformisation. With q = 1 the walk has no drift, and gets only sqrt(L t) far; but
where the chain has modes that turn, the v_k then grow, and their sum cancels. So time is cut into
stretches, and one that cancels is taken again with a q that suits the growth seen.

Whatever the modes are, the sum obeys dp/dt = p Q but for a residual, which is known in every
state: the last two vectors give that of the cut, and the sum without signs that of rounding. As
far as the residual is small beside the distribution itself, it is a relative error. The rest is
stray probability, and counts for all that it could earn.
"""

import math
from typing import NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import UNDERFLOW, Output, Result
from automaton.solvers.transient.steps import Steps

_ROUNDING = 4 * UNIT_ROUNDOFF  # of a step
_CANCELLING = 2.0  # up to so many times the sum, the sum without signs makes a relative error
_FIRST = 40.0  # steps of plain uniformisation, which smooth a sharp start
_GROWTH = 12.0  # of time in one stretch
_BLOCK = 24  # steps between looks at the vectors
_MOST_STEPS = 40_000
_TIMES_AT_ONCE = 400


def least_error(steps: float) -> float:
    """At a time that uniformisation would reach in so many steps."""
    return 2 * _CANCELLING * _ROUNDING * steps


def walk(means: Floats, q: float) -> tuple[Floats, Floats]:
    """A row for each k and a column for each mean: w_k, and its integral up to that mean."""
    top = float(means.max())
    count = int(top * (1 - q) / (1 + q) + 13 * math.sqrt(top) + 60)
    up = (top if len(means) == 1 else means) / (1 + q)  # a plain number is many times faster
    ratios = [0 * up]
    for k in range(count, 0, -1):  # Miller's recurrence for w_k / w_(k-1)
        ratios.append(up / (k + q * up * ratios[-1]))
    with np.errstate(divide="ignore"):
        logs = np.log(np.array([1 + 0 * up, *ratios[:0:-1]]).reshape(count + 1, -1))
    # Summing outward from the peak keeps the digits of the weights that count.
    rising = np.cumsum(np.maximum(np.roll(logs, -1, axis=0), 0)[::-1], axis=0)[::-1]
    weights = np.exp(np.cumsum(np.minimum(logs, 0), axis=0) - rising)
    weights /= np.append(1, 1 + q ** np.arange(1.0, count + 1)) @ weights  # w_(-k) = q^k w_k
    tails = (1 + q) * np.cumsum(weights[:0:-1], axis=0)
    integrals = [0 * up]
    for tail in tails[:, 0].tolist() if len(means) == 1 else tails:
        integrals.append(tail + q * integrals[-1])
    return weights, np.array(integrals[::-1]).reshape(count + 1, -1)


class _Stretch(NamedTuple):
    """`earned` has the mass and the gains of each v_k. The errors are those by its end."""

    begin: float
    end: float
    q: float
    scale: float  # of its vectors
    total: Floats  # at its beginning
    earned: Floats
    relative: float
    stray: float


class _Grows(Exception):
    """The sum would cancel too much."""


class Chebyshev:
    def __init__(self, process: Process, gains: Gains, rtol: float, steps: Steps) -> None:
        self._steps, self._rtol, self._vector = steps.twin(), rtol, process.start
        self._largest = gains.state.max(axis=0, initial=0.0)
        exit = process.chain.exit[:, None]
        with np.errstate(all="ignore"):  # what is earned only by leaving is earned only once
            self._most = np.max(gains.state / exit, axis=0, initial=0.0, where=gains.state > 0)
        nothing = np.zeros(gains.count)
        self._last = _Stretch(0.0, 0.0, 0.0, 1.0, nothing, np.zeros((0, 0)), 0.0, 0.0)
        self._stretches: list[_Stretch] = []
        self._scale, self._total, self._width, self._work = 1.0, nothing, 0.0, 0
        self._sizes: list[float] = []  # of the latest stretch's vectors, block by block

    def _widen(self, q: float, least: float) -> None:
        """The polynomials stay small in an ellipse, whose half-width is (1 - q) / (1 + q)."""
        late = np.log(self._sizes[-4:])
        growth = math.exp(max(0.0, float(late[-1] - late[0]) / (_BLOCK * max(1, len(late) - 1))))
        self._width = min(1.0, max(least, 0.9 * (growth - q / growth) / (1 + q), self._width))

    def _reach(self, time: float) -> None:
        pace, is_new = self._steps.pace, True
        while (now := self._last.end) < time:
            left = math.ceil(math.log(time / now, _GROWTH)) if now else 0
            end = (
                max(1.5 * now, time if left == 1 else now * (time / now) ** (1 / left))
                if now
                else _FIRST / pace
            )
            ahead = pace * (end - now)
            if is_new and ahead * self._width > 20 * math.sqrt(ahead):
                self._width = 0.0  # what grew may have died away, and to try costs little
            q, is_new = (1 - self._width) / (1 + self._width) if now else 0.0, False
            if self._work + ahead * self._width + 8 * math.sqrt(ahead) > _MOST_STEPS:
                raise SolverError("the chain has modes that turn too fast for Chebyshev's method")
            try:
                self._stretches.append(stretch := self._across(now, end, q))
            except _Grows:
                self._widen(q, 1.5 * self._width + 0.01)
                continue
            self._last, is_new = stretch, True

    def _across(self, begin: float, end: float, q: float) -> _Stretch:
        steps, mean = self._steps, self._steps.pace * (end - begin)
        weights = np.hstack(walk(np.array([mean]), q))[:, [0, 1, 1]]
        sums, earned = weights[0][:, None] * self._vector, [steps.begin(self._vector)[None]]
        steps.before[:], self._sizes, done = 0, [1.0], 0
        while True:
            count = min(_BLOCK if done else 1, len(weights) - 1 - done)
            earned.append(steps.run(count, q, weights[done + 1 : done + 1 + count], sums))
            if not done:
                steps.before[:] *= 2
            done, self._work = done + count, self._work + count
            progress.report("Summing Chebyshev polynomials", self._work)
            self._sizes.append(float(np.abs(steps.now).sum()) + 1e-300)
            cut = 2 * weights[done - 1, 1] * self._sizes[-1]
            if cut <= self._rtol / 1e3 and cut <= self._rtol / 1e3 * self._rarity(weights, earned):
                break
            if done == len(weights) - 1 or not cut * _ROUNDING < self._rtol / 30 + mean * 1e-14:
                raise _Grows
        if q and _ROUNDING * (sums[2].sum() - _CANCELLING * sums[1].sum()) > self._rtol / 300:
            raise _Grows
        residual = _ROUNDING * bool(q) * sums[2] + 2 * weights[done - 1, 1] * (
            np.abs(steps.now) + np.abs(steps.before)
        )
        relative = _CANCELLING * _ROUNDING * (mean + done)
        held = np.maximum(np.minimum(sums[0], sums[1] / mean), 0)
        stray = np.maximum(residual - relative * held, 0).sum() + np.maximum(-sums[0], 0).sum()
        table, last, vector = np.concatenate(earned), self._last, np.maximum(sums[0], 0)
        stretch = _Stretch(
            begin, end, q, self._scale, self._total, table,
            last.relative + relative, last.stray + self._scale * float(stray),
        )  # fmt: skip
        if not (mass := float(vector.sum())) > 1e-6:
            raise SolverError("too few survive for a sum with signs")
        self._total = self._total + self._scale * weights[: done + 1, 1] @ table[:, 1:] / steps.pace
        self._vector, self._scale = vector / mass, self._scale * mass
        return stretch

    def _rarity(self, weights: Floats, earned: list[Floats]) -> float:
        """At the end of a stretch: how much less the mean gain is than that of a stray state."""
        table = np.concatenate(earned)[:, 1:]
        means = weights[: len(table), 0] @ table / (self._largest + 1e-300)
        return max(1e-14, float(np.min(means, initial=1, where=self._largest > 0)))

    def _values(self, stretch: _Stretch, times: Floats, output: Output) -> tuple[Floats, Floats]:
        """Masses and rates of gain, or else totals; and their sums without signs."""
        pace, table = self._steps.pace, stretch.scale * stretch.earned
        weights = walk(pace * (times - stretch.begin), stretch.q)[output is Output.TOTAL]
        weights, table = weights[: len(table)].T, table[: len(weights)]
        if output is not Output.TOTAL:
            return weights @ table, weights @ np.abs(table)
        return stretch.total + weights @ table[:, 1:] / pace, weights @ np.abs(table[:, 1:]) / pace

    def _at(self, times: Floats, output: Output) -> tuple[Floats, Floats, Floats, Floats]:
        """With the errors' relative part and the stray probability, as columns."""
        which = np.searchsorted([stretch.end for stretch in self._stretches], times)
        value, gross = np.empty((2, len(times), len(self._largest) + (output is not Output.TOTAL)))
        for k in np.unique(which).tolist():
            own = np.flatnonzero(which == k)
            for some in np.array_split(own, len(own) // _TIMES_AT_ONCE + 1):
                value[some], gross[some] = self._values(self._stretches[k], times[some], output)
        errors = np.array([(stretch.relative, stretch.stray) for stretch in self._stretches])[which]
        return value, gross, errors[:, :1], errors[:, 1:]

    def at(self, times: Floats, output: Output) -> Result:
        if output is Output.SHAPE:
            raise SolverError("a sum with signs leaves no digits to the faintest states")
        self._reach(max(float(times[-1]), 1e-300))
        value, gross, relative, stray = self._at(times, output)
        # A residual may come early in its stretch, and so act as the value would at twice the time.
        earlier = self._at(times / 2, output)[0]
        with np.errstate(all="ignore"):
            lead = np.where(times[:, None] > self._stretches[0].end, value / earlier, 1)
        error = relative * np.fmax(np.abs(lead), 1) * np.abs(value) + 64 * _ROUNDING * gross
        if output is Output.TOTAL:
            error += stray * np.minimum(self._most, times[:, None] * self._largest)
            return Result(np.maximum(value, 0), error + UNDERFLOW, "chebyshev", self._work)
        error += stray * np.append(1, self._largest)
        mass, doubt = value[:, :1], error[:, :1] / value[:, :1]
        if output is Output.LOG_MASS:
            return Result(np.minimum(np.log(mass), 0), doubt, "chebyshev", self._work)
        mean = np.maximum(value[:, 1:], 0) / mass
        return Result(mean, error[:, 1:] / mass + doubt * mean + UNDERFLOW, "chebyshev", self._work)
