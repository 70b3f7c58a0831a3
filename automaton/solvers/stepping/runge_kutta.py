"""Adaptive integration of the Kolmogorov-Chapman equations by any Runge-Kutta method.

Step control is relative in every state, down to a floor, and the distribution is rescaled after
each step, so a probability of 1e-55 keeps its digits. No step crosses a scheduled jump or a knot
of a varying rate. Local control does not bound the global error, so each answer is computed at
two tolerances, and their difference is its error estimate. Where rounding may have moved a knot,
one of the two runs moves it that far.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from copy import copy
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from automaton import progress
from automaton.arrays import UNIT_ROUNDOFF, Flags, Floats
from automaton.errors import SolverError
from automaton.solvers import calendar
from automaton.solvers.chain import Gains, Phase, Process
from automaton.solvers.contract import LOG_SMALLEST, UNDERFLOW, Output, Result
from automaton.solvers.stepping.equations import Equations

_MOST_EVALUATIONS = 2_000_000
_FINEST = 3e-14  # below this, step control sees only rounding
_MOST_SAVED = 2_000_000  # probabilities kept so that a later call need not start from 0


class Step(NamedTuple):
    p: Floats
    error: Floats
    gained: Floats
    gained_error: Floats
    roundings: int = 1
    is_long: bool = False  # a state may lose nearly all in it, so only its end sets the scale


class Method(Protocol):
    name: str
    order: int
    longest: float  # of a step, as far as the last one shows

    def check(self, begin: float, end: float) -> None:
        """Raise at once if this span is hopeless."""

    def step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        """Rates are read no later than `latest`, since one may jump at the step's end."""


class Control(NamedTuple):
    tolerance: float
    floor: float  # below this probability, the tolerance is an absolute one
    blurred: bool = False


class Run:
    """One integration under one control. `p` sums to 1, and `log_mass` is its true scale."""

    def __init__(self, solver: "RungeKutta", control: Control) -> None:
        self._process, self._gains = solver.process, solver.gains
        self.equations, self._method = solver.equations, solver.method
        self._tolerance, self._floor, self._blurred = control
        self.p, self.log_mass, self.total = solver.process.start, 0.0, np.zeros(solver.gains.count)
        self.time, self._h, self.steps = Fraction(0), math.inf, 0
        self._longest = math.inf
        self.neglected = 0.0  # the errors allowed in states below the floor
        self._jump()

    def prepare(self, end: float) -> None:
        self.equations.evaluations = 0
        self._method.check(float(self.time), end)
        firings = sum(max(0, (end - j.first) / j.period) for j in self._process.jumps)
        if firings > _MOST_EVALUATIONS / 100:
            raise SolverError(f"Runge-Kutta would step through {firings:.2g} scheduled events")

    def advance(self, time: float, enough: Callable[["Run"], bool]) -> None:
        """Go on to `time`, or until `enough` says that the rest cannot matter."""
        jumps = self._process.jumps
        end = calendar.on_calendar(jumps, time)
        for firing in calendar.firings(jumps, self.time, end):
            if self._flow(firing, enough):
                return
            self._jump()
        self._flow(end, enough)

    def discard(self, states: Flags) -> None:
        self._accept(self.p * ~states, 0 * self.total)

    def _jump(self) -> None:
        self._accept(*calendar.after_jumps(self._process.jumps, self._gains, self.time, self.p))

    def _accept(self, p: Floats, gained: Floats) -> None:
        self.total = self.total + math.exp(self.log_mass) * gained
        p = np.maximum(p, 0)
        mass = p.sum()
        before, self.p = self.p, p / mass if mass else p
        if self.neglected and 0 < mass < 1:
            # A faint state's error counts for more as the others die and its share grows.
            known = before > UNDERFLOW
            growth = min(1 / mass, float((self.p[known] / before[known]).max()))
            self.neglected = min(1.0, self.neglected * max(1.0, growth))
        self.log_mass += math.log(mass) if mass else -math.inf

    def _flow(self, until: Fraction, enough: Callable[["Run"], bool]) -> bool:
        """Returns whether it stopped early."""
        arcs = self._process.varying
        try:
            if arcs is None:
                if self._span(self.time, 0.0, float(until - self.time), enough):
                    return True
            elif any(self._phase(phase, enough) for phase in arcs.phases(self.time, until)):
                return True
        finally:
            self.equations.phase = None
        self.time = until
        return False

    def _phase(self, phase: Phase, enough: Callable[["Run"], bool]) -> bool:
        if self.log_mass == -math.inf:
            return True
        self.equations.phase, length = phase, float(phase.length)
        # Only time that counts back from the end is fine enough for a peak there.
        reach = length / 2 if phase.peaks(True) else length
        knots, blurs = phase.knots(reach, False)
        first, is_scale_free = 0.0, phase.peaks(False) or not (phase.begin or phase.is_constant)
        if is_scale_free:
            first = self._negligible(min([reach, *knots[knots > 1e-280][:1]]))
        stops = [*zip(knots.tolist(), blurs.tolist(), strict=True), (reach, 0.0)]
        if self._spans(phase.begin, first, stops, enough, is_scale_free):
            return True
        if reach == length:
            return False
        knots, blurs = phase.knots(reach, True)
        stops = list(zip((-knots[::-1]).tolist(), blurs[::-1].tolist(), strict=True))
        last = self._negligible(-min([reach, *knots[knots > 1e-280][:1]]))
        stops = [*(stop for stop in stops if stop[0] < last), (last, 0.0)]
        return self._spans(phase.begin + phase.length, -reach, stops, enough, True)

    def _negligible(self, near: float) -> float:
        """An offset so near 0 that nothing happens within it, even at a rate that is infinite."""
        for offset in (near * 10.0 ** -np.arange(18.0, 600, 6)).tolist():
            offset = math.copysign(max(abs(offset), 1e-305), near)
            chance = abs(offset) * self.equations.fastest(self.equations.rates(np.array([offset])))
            if chance < 1e-2 * self._tolerance * self._floor or abs(offset) == 1e-305:
                break
        self.neglected += 100 * chance
        return offset

    def _spans(
        self, origin: Fraction, time: float, stops: list[tuple[float, float]],
        enough: Callable[["Run"], bool], is_scale_free: bool,
    ) -> bool:  # fmt: skip
        for stop, blur in stops:
            if stop > time:
                if self._span(origin, time, stop, enough, is_scale_free):
                    return True
                time = stop
                if blur and self._blurred:
                    before, after = self.equations.rates(stop + np.array([-blur, blur]))
                    moved, earned = self.equations.exposed(self.p, np.abs(after - before) * blur)
                    self._accept(self.p + moved, earned)
        return False

    def _span(
        self, origin: Fraction, time: float, stop: float,
        enough: Callable[["Run"], bool], is_scale_free: bool = False,
    ) -> bool:  # fmt: skip
        """Across smooth rates, from one offset to another."""
        latest = math.nextafter(stop, -math.inf)
        while time < stop and self.log_mass > -math.inf:
            if enough(self):
                self.time = origin + Fraction(time)
                return True
            # A power law has no scale but the distance from its origin.
            longest = (1e3 * time if time > 0 else -0.999 * time) if is_scale_free else math.inf
            time = self._try_step(origin, time, stop, max(time, latest), longest)
        return False

    def _try_step(
        self, origin: Fraction, time: float, stop: float, latest: float, longest: float
    ) -> float:
        h = min(self._h, stop - time, longest, self._longest)
        arrives = h >= stop - time
        h = stop - time if arrives else (time + h) - time
        if h <= 0 or self.equations.evaluations > _MOST_EVALUATIONS:
            raise SolverError(
                f"{self._method.name} cannot get past t = {origin + time:g} at this accuracy"
            )
        with np.errstate(all="ignore"):
            step = self._method.step(time, h, self.p, latest)
            self._longest, size = (
                max(h / 20, self._method.longest),
                np.maximum(self.p * (not step.is_long), np.abs(step.p)),
            )
            error = np.abs(step.error)
            ratio = (error / np.maximum(size, self._floor)).max()
            earned = self.total * np.exp(min(-self.log_mass, 700)) + np.abs(step.gained)
            slack = self._floor * ((float(origin) + time + h) * self._gains.state.max(axis=0) + 1)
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
        self.steps += step.roundings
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
        self.process, self.gains, self._rtol = process, gains, rtol
        self.equations = Equations(process, gains)
        self.method = method(self.equations)
        self.name = self.method.name
        self._saved: dict[Control, list[Run]] = {}
        self._checked_until = 0.0

    def confirmed(
        self, attempt: Callable[[Control], Result], is_met: Callable[[Result], bool]
    ) -> Result:
        """Repeat the attempt ever finer, until two in a row agree."""
        tolerance, floor = max(self._rtol / 20, 10 * _FINEST), 1e-12
        coarse = attempt(Control(tolerance, floor, blurred=True))
        for turn in range(8):
            # An attempt reports as its error only what it neglected below the floor.
            excess = 0.0 if is_met(coarse) else coarse.relative_error() / self._rtol
            floor = max(floor / float(np.clip(1e3 * excess, 1e2, 1e80)), 1e-285)
            if excess < 1e3 or turn == 0:
                tolerance = max(tolerance / 20, _FINEST)
            fine = attempt(Control(tolerance, floor, blurred=turn % 2 == 1))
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

    def _course(self, times: Floats, control: Control, to_the_end: bool) -> _Course:
        def enough(run: Run) -> bool:
            return not to_the_end and run.log_mass < LOG_SMALLEST - 5

        saved = self._saved.setdefault(control, [])
        if not saved:
            saved.append(Run(self, control))
        saved[0].prepare(float(times[-1]))
        run, seen = copy(saved[0]), []
        for time in times.tolist():
            # Go on from the latest point that any earlier call has reached.
            known = bisect_right(saved, time, key=lambda other: float(other.time)) - 1
            if saved[known].time > run.time:
                run = copy(saved[known])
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
        def attempt(control: Control) -> Result:
            course = self._course(times, control, output in (Output.MEAN, Output.SHAPE))
            reach: Floats | float = 1.0  # the most that a neglected probability could add
            if output is Output.LOG_MASS:
                value = np.minimum(course.log_mass, 0)
                reach = 1 + UNIT_ROUNDOFF * (64 + 4 * course.steps) / (course.neglected + UNDERFLOW)
                return Result(
                    value, (course.neglected + UNDERFLOW) * reach, self.name, course.steps
                )
            reached = (
                self.equations.reached() if course.neglected.any() else self.process.start >= 0
            )
            if output is Output.SHAPE:
                value, reach = course.shape, 1.0 * reached
            elif output is Output.TOTAL:
                value = np.maximum(course.total, 0)
                reach = self.gains.state[reached].max(axis=0) * times[:, None]
                reach = reach + self.largest_amount(reached)
            else:
                varies = self.gains.arcs is not None
                rates = self.equations.rates(times) if varies else np.zeros((len(times), 0))
                value = self.equations.earning(course.shape, rates)
                reach = self.equations.earning(reached + 0 * course.shape, rates)
            error = course.neglected * reach + 0 * value + UNDERFLOW
            return Result(value, error, self.name, course.steps)

        self.check_knots(float(times[-1]))
        return self.confirmed(attempt, lambda result: output.is_met(result, self._rtol))

    def check_knots(self, end: float) -> None:
        """Refuse at once a rate that changes its form too often to step through."""
        if self.process.varying is not None and end > self._checked_until:
            self.process.varying.knots(end)
            self._checked_until = end

    def largest_amount(self, states: Flags) -> Floats:
        """Of each gain, the most that one event in these states can earn."""
        amounts = [amount[states] for amount in self.gains.jumps]
        if self.gains.arcs is not None and self.process.varying is not None:
            amounts.append(self.gains.arcs[states[self.process.varying.source]])
        return np.vstack([np.zeros(self.gains.count), *amounts]).max(axis=0)
