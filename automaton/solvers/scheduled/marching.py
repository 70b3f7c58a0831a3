"""Chains with scheduled jumps that are too large for dense propagators.

The distribution is carried from one jump to the next by a transient solver. Once its shape is the
same at the start of each cycle, every further cycle loses the same share f of the survivors and
earns them the same g, so the rest is a geometric series: the total until failure is g / f.

A slow drift could pass for a settled shape. So a second distribution, started from a random
one, is carried along, and the two must meet: a chain that forgets its start has no slow drift.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from automaton import progress
from automaton.arrays import Floats
from automaton.errors import SolverError
from automaton.solvers import calendar
from automaton.solvers.chain import Gains, Phase, Process
from automaton.solvers.contract import UNDERFLOW, Maker, Output, Result, joined
from automaton.solvers.scheduled import phases
from automaton.solvers.scheduled.crossing import crossed
from automaton.solvers.transient.steps import Steps

_MOST_SPANS = 20_000
_MOST_KEPT = 2_000_000  # states, over the matrices of all phases


@dataclass(frozen=True, eq=False)
class _Moment:
    time: Fraction
    shape: Floats
    log_mass: float
    total: Floats  # the first entry is the chance of having left the chain
    error: float = 0.0  # relative, for all of these


class Marching:
    """`solver` makes a transient solver for a process without jumps. If it `may_step`, it is asked
    only for the spans that plain uniformisation does not suit."""

    def __init__(
        self, process: Process, gains: Gains, rtol: float, solver: Maker, may_step: bool
    ) -> None:
        self._may_step, self._steps = may_step, dict[Hashable, Steps]()
        process, self._asked = phases.with_cycle_marked(process, gains)
        self._process, self._gains = process, phases.with_exit(process, self._asked)
        self._chain, self._jumps = process.chain, process.jumps
        self._rtol, self._solver = rtol, solver
        self._period = calendar.common_period(self._jumps)
        self._method, self._spans = "", 0
        self._begin = self._fire(self._fresh(Fraction(0), process.start))

    def _fresh(self, time: Fraction, shape: Floats) -> _Moment:
        return _Moment(time, shape, 0.0, np.zeros(self._gains.count))

    def _fire(self, now: _Moment) -> _Moment:
        p, earned = calendar.after_jumps(self._jumps, self._gains, now.time, now.shape)
        mass = p.sum()
        log_mass = now.log_mass + math.log(mass) if mass else -math.inf
        total = now.total + math.exp(now.log_mass) * earned
        return _Moment(now.time, p / (mass or 1), log_mass, total, now.error)

    def _drift(self, now: _Moment, end: Fraction) -> _Moment:
        if end > now.time and self._process.varying is None:
            now = self._span(now, end - now.time, None)
        elif self._process.varying is not None:
            for phase in self._process.varying.phases(now.time, end):
                now = self._span(now, phase.length, phase)
        return now

    def _span(self, now: _Moment, length: Fraction, phase: Phase | None) -> _Moment:
        if now.log_mass == -math.inf:
            return replace(now, time=now.time + length)
        self._spans += 1
        progress.report("Stepping through the schedule", self._spans)
        if self._spans > _MOST_SPANS:
            raise SolverError(f"this large scheduled chain has not settled in {_MOST_SPANS} steps")
        end = self._crossed(now.shape, length, phase)
        self._method = joined(self._method, end.method)
        return _Moment(
            now.time + length, end.shape, now.log_mass + end.log_mass,
            now.total + math.exp(now.log_mass) * end.total, now.error + end.error,
        )  # fmt: skip

    def _crossed(self, shape: Floats, length: Fraction, phase: Phase | None) -> phases.Crossing:
        is_constant, key = (True, None) if phase is None else (phase.is_constant, phase.key)
        if is_constant and self._may_step:
            if key not in self._steps:
                if len(self._steps) * self._chain.size > _MOST_KEPT:
                    self._steps.clear()
                process, gains = phases.during(self._process, self._gains, phase, shape)
                self._steps[key] = Steps(process.chain, gains.state)
            if (end := crossed(self._steps[key], shape, float(length))) is not None:
                return end
        # Rounding alone limits the other methods, but Runge-Kutta spends all its tolerance.
        rtol = self._rtol if is_constant else self._rtol / 200
        within = phases.during(self._process, self._gains, phase, shape)
        return phases.across(self._solver(*within, rtol), length)

    def _through(self, now: _Moment, end: Fraction) -> _Moment:
        for firing in calendar.firings(self._jumps, now.time, end):
            now = self._fire(self._drift(now, firing))
        return self._drift(now, end)

    def _settled(self, now: _Moment, until: Fraction | None) -> tuple[_Moment, _Moment | None]:
        """Go on by whole cycles. If the shape settles, also give one cycle's effect on it."""
        now = self._through(now, max(now.time, *(jump.first for jump in self._jumps)))
        twin = np.random.default_rng(0).dirichlet(np.ones(self._chain.size))
        while now.log_mass > -math.inf and (until is None or now.time + self._period <= until):
            end = now.time + self._period
            cycle = self._through(self._fresh(now.time, now.shape), end)
            twin = self._through(self._fresh(now.time, twin), end).shape
            apart = np.maximum(np.abs(cycle.shape - now.shape), np.abs(cycle.shape - twin))
            gap = float((apart / (cycle.shape + UNDERFLOW / self._rtol)).max())
            now = self._repeated(now, cycle, 1)
            if gap <= max(self._rtol / 20, 2 * cycle.error):
                return now, replace(cycle, error=2 * cycle.error + 4 * gap)
            if until is None and now.log_mass < -700:
                break
        return now, None

    def _repeated(self, now: _Moment, cycle: _Moment, count: int) -> _Moment:
        lost = cycle.total[0]
        decay = math.log1p(-lost) if lost < 0.5 else cycle.log_mass
        worth = -math.expm1(count * decay) / lost if lost else count
        return _Moment(
            now.time + count * self._period, cycle.shape, now.log_mass + count * decay,
            now.total + math.exp(now.log_mass) * worth * cycle.total,
            now.error + cycle.error * (1 + min(-count * decay, 800)),
        )  # fmt: skip

    def at(self, times: Floats, output: Output) -> Result:
        now, moments, cycle = self._begin, [], None
        self._spans = -len(times)
        for time in times.tolist():
            end = max(now.time, calendar.on_calendar(self._jumps, time))
            if (
                cycle is None
                and end > max(now.time, *(j.first for j in self._jumps)) + 8 * self._period
            ):
                now, cycle = self._settled(now, end)
            if cycle is None:
                now = self._through(now, end)
                moments.append(now)
            else:
                count = (end - now.time) // self._period
                moments.append(self._through(self._repeated(now, cycle, count), end))
        relative = np.array([[moment.error] for moment in moments])
        if output is Output.LOG_MASS:
            return Result(np.array([[m.log_mass] for m in moments]), relative, self._method)
        value = np.array([m.total[1:] if output is Output.TOTAL else m.shape for m in moments])
        result = Result(value, value * relative + UNDERFLOW, self._method)
        if output is Output.MEAN:
            return phases.mean_rates(self._process, self._asked, times, result)
        return result

    def until_exit(self) -> Result:
        now, cycle = self._settled(self._begin, None)
        value, error = now.total[1:], now.error
        if cycle is not None:
            with np.errstate(all="ignore"):
                rest = np.where(cycle.total[1:] > 0, cycle.total[1:] / cycle.total[0], 0)
            value, error = value + math.exp(now.log_mass) * rest, error + cycle.error
        return Result(value, np.nan_to_num(value, posinf=0.0) * error, self._method)

    def long_run(self) -> Result:
        cycle = self._settled(self._begin, None)[1]
        assert cycle is not None  # nothing leaves the chain, so it settles or raises
        value = cycle.total[1:] / float(self._period)
        return Result(value, value * cycle.error, self._method)
