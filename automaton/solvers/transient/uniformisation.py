"""p(t) by uniformisation: the method for large chains that are not too stiff.

With L above the largest outflow, P = I + Q / L has no negative entry, and

    p(t) = sum_k poisson(k; L t) v_k,    v_k = p(0) P^k.

Only the gains v_k W are kept, so any number of times costs one pass. The sum stops where the
Poisson tail is negligible beside the value itself.

The pass may stop far sooner. If lo <= v_(k+1) / v_k <= hi in every state, the same holds at all
later steps, so the rest of the sequence is geometric to within (hi - lo) a step. That bound is
multiplied by all the steps that remain, so a slow drift is never mistaken for a settled state.
Very faint states need not have settled: since probability never grows, all that they hold is
counted as error instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.solvers.chain import Chain, Gains, Process
from automaton.solvers.contract import UNDERFLOW, ErrorKind, Output, Result
from automaton.solvers.transient.steps import MARGIN, Steps

_ROUNDING = 4 * UNIT_ROUNDOFF  # for each step
_REVIEW = 25


def steps_needed(chain: Chain, time: float) -> float:
    mean = MARGIN * chain.fastest * time
    return mean + 9 * math.sqrt(mean) + 30


def log_poisson(counts: Floats, mean: float) -> Floats:
    """By the saddle-point form, which keeps its digits where the mean is a million."""
    k = np.maximum(counts, 16.0)
    series = (
        1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - 1 / 1188 / k**2) / k**2) / k**2) / k**2
    ) / k
    ratio = np.log1p((k - mean) / mean) if mean > 1 else np.log(k) - math.log(mean)
    result = (k - mean) - k * ratio - series - np.log(2 * np.pi * k) / 2
    few = counts < 16
    result[few] = counts[few] * math.log(mean) - mean - _LOG_FACTORIAL[counts[few].astype(int)]
    return np.asarray(result)


_LOG_FACTORIAL = np.array([math.lgamma(k + 1) for k in range(16)])


class _Settling(NamedTuple):
    spread: float  # hi / lo - 1, among the states that are not faint
    stray: float  # what the faint ones could add to a gain in one step, relative to it
    decay: float
    holds_for_every_state: bool


class Uniformisation:
    """A call gives up after `most_steps` real steps, unless the sequence has settled by then."""

    def __init__(self, process: Process, gains: Gains, rtol: float, steps: Steps) -> None:
        self._chain, self._steps, self._most_steps = process.chain, steps, math.inf
        self._pace, self._rtol, self._start = steps.pace, rtol, process.start
        self._largest = gains.state.max(axis=0, initial=0.0)
        self._log_scale = 0.0
        self._log_mass: list[float] = []
        self._means: list[Floats] = []
        self._spreads: list[float] = []
        self._settling = _Settling(math.inf, 0.0, 0.0, False)
        self._record(steps.begin(process.start)[None])

    @property
    def _vector(self) -> Floats:
        return self._steps.now

    def _record(self, sums: Floats) -> None:
        self._log_mass += (self._log_scale + np.log(sums[:, 0])).tolist()
        self._means += list(sums[:, 1:] / sums[:, :1])

    def _extend(self, last: int, every_state: bool, noise: float = 4 * _ROUNDING) -> None:
        while (done := len(self._log_mass) - 1) < last:
            allowed, drift = self._rtol / 8 / (last - done), self._drift(last - done, every_state)
            if drift <= allowed + min(self._settling.spread, noise):
                return
            if last > self._most_steps and (done >= self._most_steps or self._is_hopeless(done)):
                raise SolverError(f"uniformisation has not settled after {done:,} steps")
            if (mass := math.exp(self._log_mass[-1] - self._log_scale)) < 1e-3:
                self._vector[:] /= mass
                self._log_scale = self._log_mass[-1]
            self._record(sums := self._steps.run(min(_REVIEW if done else 1, last - done)))
            progress.report("Uniformising", done, last)
            self._review(self._steps.before, max(1, last - done - len(sums)), every_state)

    def _is_hopeless(self, done: int) -> bool:
        """Whether it would not settle in twice its steps, at the pace of the latter half so far."""
        spreads = self._spreads
        if 12 * done < self._most_steps or len(spreads) < 4 or spreads[-1] < 1e-3:
            return False
        gained = math.log(min(spreads[len(spreads) // 2], 1e300) / min(spreads[-1], 1e300))
        return 4 * done >= self._most_steps or 25 * done / 2 > 2 * self._most_steps * gained > 0

    def _review(self, before: Floats, remaining: int, every_state: bool) -> None:
        after, mass = self._vector, self._vector.sum()
        with np.errstate(all="ignore"):
            # How much more a stray probability could count in a gain than an average one does.
            leverage = float(
                np.max(self._largest / self._means[-1], initial=1, where=self._largest > 0)
            )
            faint = (
                self._rtol
                / 100
                / leverage
                / remaining
                / len(after)
                * math.exp(self._decay() * remaining)
            )
            live = np.maximum(before, after) > max(UNDERFLOW, 0 if every_state else faint * mass)
            ratio = after[live] / before[live]
            spread = float(np.nan_to_num(ratio.max() / ratio.min() - 1, nan=np.inf))
        stray = 0.0 if live.all() else float((before[~live] + after[~live]).sum() / mass + 1e-320)
        self._spreads.append(spread)
        self._settling = _Settling(
            spread,
            stray * leverage if stray else 0.0,
            self._decay(),
            every_state or bool(live.all()),
        )

    def _drift(self, ahead: int, every_state: bool) -> float:
        """A bound on the relative error that each of so many extrapolated steps adds."""
        spread, stray, decay, holds_for_every_state = self._settling
        if every_state and not holds_for_every_state:
            return math.inf
        return spread + (stray * math.exp(min(-decay * ahead, 709)) if stray else 0.0)

    def _decay(self) -> float:
        return math.log1p(-(self._vector @ self._chain.exit) / self._vector.sum() / self._pace)

    def settle(
        self, end: float, every_state: bool, most_steps: float
    ) -> tuple[float, float, float, float]:
        """Step on until the distribution is settled to rounding error.

        Returns a time by which it is, the rate of leaving from then on, the drift in a step, and
        the relative error that faint states could add by the time `end`.
        """
        self._most_steps, last = most_steps, int(min(self._pace * end + 10_000, 1e300))
        self._extend(last, every_state, noise=16 * _ROUNDING)
        done, (spread, *_) = len(self._log_mass), self._settling
        stray = (self._drift(last, every_state) - spread) * last
        begin = (done + 45 * math.sqrt(done) + 2200) / self._pace
        return begin, -math.expm1(self._decay()) * self._pace, max(spread, _ROUNDING), stray

    def _sequence(self, last: int, every_state: bool) -> tuple[Floats, Floats, Floats]:
        """Log masses, means and relative errors of steps 0 to `last` at least."""
        if last * _ROUNDING > self._rtol * 4:
            raise SolverError(f"uniformisation would need {last:.2g} steps, and lose its digits")
        self._extend(last, every_state)
        done = len(self._log_mass)
        ahead = np.arange(1.0, max(0, last + 1 - done) + 1)
        log_mass = np.append(self._log_mass, self._log_mass[-1] + ahead * self._decay())
        means = np.vstack([self._means, np.tile(self._means[-1], (len(ahead), 1))])
        drift = np.append(np.zeros(done), ahead * min(self._drift(len(ahead), every_state), 1.0))
        return log_mass, means, drift + _ROUNDING * (np.arange(len(drift)) + 32)

    def at(self, times: Floats, output: Output, most_steps: float = math.inf) -> Result:
        self._most_steps, expected = most_steps, self._pace * times
        if not expected[-1] < 1e15:
            raise SolverError("the chain is too stiff for uniformisation over this time")
        # A rare event needs more of the Poisson tail; 40 deviations leave less than 1e-300.
        for deviations, extra in ((9, 30), (20, 80), (40, 250)):
            if output is Output.SHAPE and deviations < 40:
                continue
            reach = deviations * np.sqrt(expected) + extra
            result = self._summed(expected, reach, output)
            if output.is_met(result, self._rtol):
                break
        return replace(result, kind=ErrorKind.BOUND)

    def _summed(self, expected: Floats, reach: Floats, output: Output) -> Result:
        log_mass, means, relative = self._sequence(
            int(expected[-1] + reach[-1]) + 1, output is Output.SHAPE
        )
        if output is Output.TOTAL:
            earned = np.exp(log_mass)[:, None] * means / self._pace
            totals = np.vstack([0 * earned[0], np.cumsum(earned[:-1], axis=0)])
        decaying = output is not Output.TOTAL and log_mass[-1] < -1
        values, errors, windows = [], [], []
        for mean, margin in zip(expected, reach, strict=True):
            low, high = max(0, int(mean - margin)), int(mean + margin) if mean else 0
            if decaying and low:  # the survivors are those that took few steps
                coarse = np.arange(0, low + 1, max(1, int(margin) // 8))
                peak = coarse[np.argmax(log_poisson(1.0 * coarse, mean) + log_mass[coarse])]
                low = max(0, int(peak - margin))
            steps = slice(low, high + 1)
            log_weight = log_poisson(np.arange(low, high + 1.0), mean) if mean else np.zeros(1)
            if output is not Output.TOTAL:
                log_weight += log_mass[steps]
            weight = np.exp(log_weight - log_weight.max())
            log_total = log_weight.max() + math.log(weight.sum())
            weight /= weight.sum()
            # Beyond the window the weights fall faster than geometrically.
            cut = (weight[-1] * (high > 0) + weight[0] * (low > 0)) * (margin + 1)
            if output is Output.LOG_MASS:
                value, error = np.array([min(log_total, 0.0)]), np.array([cut + relative[high]])
            elif output is Output.TOTAL:
                value = weight @ totals[steps]
                error = value * relative[high] + cut * self._largest * 2 * high / self._pace
            else:
                value = weight @ means[steps]
                error = value * 2 * relative[high] + cut * self._largest
            values.append(value)
            errors.append(error + UNDERFLOW)
            windows.append((low, weight, 2 * relative[high]))
        if output is Output.SHAPE:
            return self._shapes(windows)
        return Result(np.array(values), np.array(errors), "uniformisation", len(self._log_mass))

    def _shapes(self, windows: list[tuple[int, Floats, float]]) -> Result:
        shapes, steps = np.zeros((len(windows), len(self._start))), self._steps.twin()
        steps.begin(self._start)
        last = min(len(self._log_mass), max(low + len(w) for low, w, _ in windows)) - 1
        for k in range(last + 1):
            for shape, (low, weight, _) in zip(shapes, windows, strict=True):
                if k == last:
                    shape += weight[max(0, k - low) :].sum() * steps.now
                elif 0 <= k - low < len(weight):
                    shape += weight[k - low] * steps.now
            mass = steps.run(1)[0, 0]
            steps.now[:] /= mass
        relative = np.array([[window[2]] for window in windows])
        return Result(shapes, shapes * relative + UNDERFLOW, "uniformisation", last)
