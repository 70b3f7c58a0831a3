"""Adaptive integration of the Kolmogorov-Chapman equations by any Runge-Kutta method.

Step control is relative in every state, down to a floor, and the distribution is rescaled after
each step, so a probability of 1e-55 keeps its digits. No step crosses a scheduled jump or a knot
of a varying rate. Local control does not bound the global error, so each answer is computed at
two tolerances, and their difference is its error estimate.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from copy import copy
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Floats
from automaton.errors import SolverError
from automaton.solvers import calendar
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import LOG_SMALLEST, UNDERFLOW, Output, Result
from automaton.solvers.equations import Equations

_MOST_EVALUATIONS = 2_000_000
_FINEST = 3e-14  # below this, step control sees only rounding
_MOST_SAVED = 2_000_000  # probabilities kept so that a later call need not start from 0


class Step(NamedTuple):
    p: Floats
    error: Floats
    gained: Floats
    gained_error: Floats


class Method(Protocol):
    name: str
    order: int

    def check(self, begin: float, end: float) -> None:
        """Raise at once if this span is hopeless."""

    def step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        """Rates are read no later than `latest`, since one may jump at the step's end."""


class Run:
    """One integration at one tolerance. `p` sums to 1, and `log_mass` is its true scale."""

    def __init__(self, solver: "RungeKutta", tolerance: float, floor: float) -> None:
        self._process, self._gains = solver.process, solver.gains
        self.equations = Equations(solver.process, solver.gains)
        self._method = solver.method(self.equations)
        self._tolerance, self._floor = tolerance, floor
        self.p, self.log_mass, self.total = solver.process.start, 0.0, np.zeros(solver.gains.count)
        self.time, self._h, self.steps = Fraction(0), math.inf, 0
        self.neglected = 0.0  # the errors allowed in states below the floor
        self.knots, self._knots_end, self._steady_until = np.zeros(0), 0.0, 0.0
        self._jump()

    def prepare(self, end: float) -> None:
        self.equations.evaluations = 0
        self._method.check(float(self.time), end)
        firings = sum(max(0, (end - j.first) / j.period) for j in self._process.jumps)
        if firings > _MOST_EVALUATIONS / 100:
            raise SolverError(f"Runge-Kutta would step through {firings:.2g} scheduled events")
        if self._process.varying is not None and end > self._knots_end:
            self.knots, self._knots_end = self._process.varying.knots(end), end

    def advance(self, time: float, enough: Callable[["Run"], bool]) -> None:
        """Go on to `time`, or until `enough` says that the rest cannot matter."""
        jumps = self._process.jumps
        end = calendar.on_calendar(jumps, time)
        for firing in calendar.firings(jumps, self.time, end):
            if self._flow(firing, enough):
                return
            self._jump()
        self._flow(end, enough)

    def _jump(self) -> None:
        self._accept(*calendar.after_jumps(self._process.jumps, self._gains, self.time, self.p))

    def _accept(self, p: Floats, gained: Floats) -> None:
        self.total = self.total + math.exp(self.log_mass) * gained
        p = np.maximum(p, 0)
        mass = p.sum()
        self.p = p / mass if mass else p
        self.log_mass += math.log(mass) if mass else -math.inf

    def _flow(self, until: Fraction, enough: Callable[["Run"], bool]) -> bool:
        begin, end = float(self.time), float(until)
        inside = self.knots[slice(*np.searchsorted(self.knots, [begin, end], side="right"))]
        for stop in [*inside.tolist(), end]:
            time, latest = begin or self._first_moment(stop), math.nextafter(stop, 0)
            while time < stop and self.log_mass > -math.inf:
                if enough(self):
                    return True
                time = self._try_step(time, stop, max(time, latest))
                self.time = Fraction(time)
            begin = stop
        self.time = until
        return False

    def _first_moment(self, stop: float) -> float:
        """A time so short that nothing has happened, even at a rate that is infinite at 0."""
        if self._process.varying is None or stop == 0:
            return 0.0
        times = np.maximum(stop * 10.0 ** -np.arange(18.0, 300, 6), 1e-305)
        for time in times.tolist():
            chance = time * self.equations.fastest(self.equations.rates(np.array([time])))
            if chance < 1e-2 * self._tolerance * self._floor:
                break
        self.neglected += 100 * chance
        self._steady_until = self._steady_start(time, stop)
        return float(time)

    def _steady_start(self, first: float, stop: float) -> float:
        """How long the rates keep the values that they have at the first moment."""
        start, steady = self.equations.rates(np.array([first])), 0.0
        for time in (stop * 10.0 ** -np.arange(16.5, 0, -2)).tolist():
            if not np.array_equal(self.equations.rates(np.array([time])), start):
                break
            steady = time
        return steady

    def _try_step(self, time: float, stop: float, latest: float) -> float:
        h = min(self._h, stop - time)
        if self._process.varying is not None:
            # Near 0, a power law has no scale but the time itself.
            h = min(h, max(1e3 * time, self._steady_until))
        arrives = h >= stop - time
        h = stop - time if arrives else (time + h) - time
        if h <= 0 or self.equations.evaluations > _MOST_EVALUATIONS:
            raise SolverError(f"{self._method.name} cannot get past t = {time:g} at this accuracy")
        with np.errstate(all="ignore"):
            step = self._method.step(time, h, self.p, latest)
            size = np.maximum(self.p, np.abs(step.p))
            error = np.abs(step.error)
            ratio = (error / np.maximum(size, self._floor)).max()
            earned = self.total * np.exp(min(-self.log_mass, 700)) + np.abs(step.gained)
            slack = self._floor * (time + h) * (self._gains.state.max(axis=0) + 1 / (time + h))
            ratio = np.max(np.abs(step.gained_error) / (earned + slack), initial=ratio)
            ratio = np.nan_to_num(ratio / self._tolerance, nan=1e300, posinf=1e300)
            factor = float(np.clip(0.8 * ratio ** (-1 / (self._method.order + 1)), 0.05, 6))
        if ratio > 1:
            self._h = h * (factor if ratio < 1e4 else min(factor, 0.1))
            return time
        if not arrives or factor < 1 or self._h == math.inf:
            self._h = h * factor
        self.neglected += float(error[size < self._floor].sum())
        self._accept(step.p, step.gained)
        self.steps += 1
        if self.steps % 200 == 0:
            progress.report("Integrating", self.steps)
        return stop if arrives else time + h


class _Course(NamedTuple):
    """What a run saw at each time."""

    log_mass: Floats
    shape: Floats
    total: Floats
    neglected: Floats
    steps: int


class RungeKutta:
    def __init__(
        self, method: Callable[[Equations], Method], process: Process, gains: Gains, rtol: float
    ) -> None:
        self.method, self.process, self.gains, self._rtol = method, process, gains, rtol
        self._equations = Equations(process, gains)
        self.name = method(self._equations).name
        self._saved: dict[tuple[float, float], list[Run]] = {}

    def confirmed(
        self, attempt: Callable[[float, float], Result], is_met: Callable[[Result], bool]
    ) -> Result:
        """Repeat `attempt(tolerance, floor)` ever finer, until two in a row agree."""
        tolerance, floor = max(self._rtol / 20, 10 * _FINEST), 1e-12
        coarse = attempt(tolerance, floor)
        for turn in range(8):
            # An attempt reports as its error only what it neglected below the floor.
            excess = 0.0 if is_met(coarse) else coarse.relative_error() / self._rtol
            floor = max(floor / float(np.clip(1e3 * excess, 1e2, 1e80)), 1e-285)
            if excess < 1e3 or turn == 0:
                tolerance = max(tolerance / 20, _FINEST)
            fine = attempt(tolerance, floor)
            with np.errstate(invalid="ignore"):
                change = np.where(fine.value == coarse.value, 0, np.abs(fine.value - coarse.value))
            # Two runs may agree by chance, so the tolerance itself counts too.
            least = 8 * tolerance + UNIT_ROUNDOFF * (64 + 2 * fine.work)
            error = 2 * change + fine.error + least * np.nan_to_num(np.abs(fine.value), posinf=0.0)
            result = Result(fine.value, error, fine.method, fine.work)
            if is_met(result) or (tolerance == _FINEST and is_met(fine)):
                break
            coarse = fine
        return result

    def _course(self, times: Floats, tolerance: float, floor: float, to_the_end: bool) -> _Course:
        def enough(run: Run) -> bool:
            return not to_the_end and run.log_mass < LOG_SMALLEST - 5

        saved = self._saved.setdefault((tolerance, floor), [])
        if not saved:
            saved.append(Run(self, tolerance, floor))
        saved[0].prepare(float(times[-1]))
        run, seen = copy(saved[0]), []
        for time in times.tolist():
            # Go on from the latest point that any earlier call has reached.
            known = bisect_right(saved, time, key=lambda other: float(other.time)) - 1
            if saved[known].time > run.time:
                run = copy(saved[known])
                run.knots = saved[0].knots
            run.advance(time, enough)
            seen.append(copy(run))
            if run.time > saved[known].time and len(saved) * len(run.p) < _MOST_SAVED:
                saved.insert(known + 1, seen[-1])
        rows = ((run.log_mass, run.p, run.total, run.neglected) for run in seen)
        log_mass, shape, total, neglected = map(np.array, zip(*rows, strict=True))
        return _Course(
            log_mass[:, None], shape, total, neglected[:, None], max(r.steps for r in seen)
        )

    def at(self, times: Floats, output: Output) -> Result:
        def attempt(tolerance: float, floor: float) -> Result:
            course = self._course(times, tolerance, floor, output in (Output.MEAN, Output.SHAPE))
            reach: Floats | float = 1.0  # the most that a neglected probability could add
            if output is Output.LOG_MASS:
                value = np.minimum(course.log_mass, 0)
                reach = 1 + UNIT_ROUNDOFF * (64 + 4 * course.steps) / (course.neglected + UNDERFLOW)
                return Result(
                    value, (course.neglected + UNDERFLOW) * reach, self.name, course.steps
                )
            if output is Output.SHAPE:
                value = course.shape
            elif output is Output.TOTAL:
                value = np.maximum(course.total, 0)
                reach = self.gains.state.max(axis=0) * times[:, None] + self._largest_amount()
            else:
                varies = self.gains.arcs is not None
                rates = self._equations.rates(times) if varies else np.zeros((len(times), 0))
                value = self._equations.earning(course.shape, rates)
                reach = self._equations.earning(np.ones_like(course.shape), rates)
            error = course.neglected * reach + 0 * value + UNDERFLOW
            return Result(value, error, self.name, course.steps)

        return self.confirmed(attempt, lambda result: output.is_met(result, self._rtol))

    def _largest_amount(self) -> Floats:
        amounts = [*self.gains.jumps, *([] if self.gains.arcs is None else [self.gains.arcs])]
        return np.max(
            [0 * self.gains.state[0], *(amount.max(axis=0) for amount in amounts)], axis=0
        )
