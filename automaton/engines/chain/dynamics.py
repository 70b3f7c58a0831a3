"""What a process does with a quantity that it earns.

Of a quantity, one may ask its rate at a time, its total up to a time, its total until the process
ends, and its long-run rate. Here each goes to the solvers that suit the kind of process: constant
rates, scheduled jumps, or rates that vary with time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from automaton.arrays import Floats
from automaton.engines.chain.quantities import Quantity
from automaton.engines.options import Options
from automaton.errors import NoLongRun, SolverError
from automaton.solvers.chain import Gains, Process
from automaton.solvers.contract import ErrorKind, Output, Result, joined
from automaton.solvers.linear import limits
from automaton.solvers.scheduled import phases
from automaton.solvers.selection import Solvers, linear_solver

_NO_SOLVER = "graph analysis"
_LARGE = 20_000  # states


def exact(value: Floats | float) -> Result:
    values = np.atleast_1d(np.asarray(value, dtype=float))
    return Result(values, np.zeros_like(values), _NO_SOLVER, kind=ErrorKind.BOUND)


class Dynamics:
    """The start may sum to less than 1: the rest has left the process before time 0."""

    def __init__(self, process: Process, options: Options) -> None:
        self.start, self.mass = process.start, float(process.start.sum())
        self._process = replace(process, start=process.start / (self.mass or 1))
        self._method, self._rtol = options.solver, options.rtol / 2
        self._linear = linear_solver(options.solver)
        self._solvers: dict[Quantity, tuple[Solvers, slice, Floats]] = {}
        self._rough_limit: Result | None = None

    def share(self, quantities: Sequence[Quantity]) -> None:
        """Have one run of a solver serve all these."""
        parts = [quantity.split(len(self._process.jumps)) for quantity in quantities]
        gains = Gains.side_by_side([own for own, _ in parts])
        solver, first = Solvers(self._method, self._process, gains, self._rtol), 0
        for quantity, (own, signs) in zip(quantities, parts, strict=True):
            self._solvers[quantity] = solver, slice(first, first := first + own.count), signs

    def _ask(self, quantity: Quantity, ask: Callable[[Solvers], Result], nets: bool) -> Result:
        if quantity not in self._solvers:
            self.share([quantity])
        solver, own, signs = self._solvers[quantity]
        found = ask(solver)
        if not nets:
            return found
        return netted(
            replace(found, value=found.value[..., own], error=found.error[..., own]), signs
        )

    def _at(self, quantity: Quantity, times: Floats, output: Output) -> Result:
        nets = output in (Output.MEAN, Output.TOTAL)
        return self._ask(quantity, lambda solver: solver.at(times, output), nets)

    @cached_property
    def _leaks(self) -> bool:
        process = self._process
        arcs = process.varying
        ageing = arcs is not None and bool((arcs.target >= process.chain.size).any())
        exits = [process.chain.exit, *(jump.exit for jump in process.jumps)]
        return ageing or any(exit.any() for exit in exits)

    def log_survival(self, companion: Quantity, times: Floats) -> Result:
        """The log of the chance to be in the process. It shares the work for `companion`."""
        if not self.mass or not self._leaks:
            return exact(np.full(len(times), math.log(self.mass) if self.mass else -math.inf))
        result = self._at(companion, times, Output.LOG_MASS)
        return result.giving(result.value[:, 0] + math.log(self.mass), result.error[:, 0])

    def given_survival(self, quantity: Quantity, times: Floats) -> Result:
        if not quantity.state.any() and quantity.arcs is None:
            return exact(np.zeros(len(times)))
        return self._at(quantity, times, Output.MEAN)

    def rate(self, quantity: Quantity, times: Floats) -> Result:
        if not self._leaks and self.mass:
            return self.given_survival(quantity, times).scaled(self.mass)
        survival = exponential(self.log_survival(quantity, times))
        value, error, alive = 0 * times, 0 * times, survival.value > 0
        if not alive.any():
            return survival
        mean = self.given_survival(quantity, times[alive])
        value[alive] = mean.value * survival.value[alive]
        error[alive] = (
            mean.error * survival.value[alive] + np.abs(mean.value) * survival.error[alive]
        )
        return mean.giving(value, np.where(alive, error, survival.error))

    def distribution(self, companion: Quantity, times: Floats) -> Result:
        survival = exponential(self.log_survival(companion, times))
        if not self.mass:
            return exact(np.zeros((len(times), self._process.chain.size)))
        shape, mass = self._at(companion, times, Output.SHAPE), survival.value[:, None]
        error = shape.error * mass + shape.value * survival.error[:, None]
        return shape.giving(shape.value * mass, error)

    def total(self, quantity: Quantity, times: Floats) -> Result:
        parts = [quantity.state, *quantity.jumps, quantity.arcs]
        if not self.mass or not any(part is not None and part.any() for part in parts):
            return exact(np.full(len(times), quantity.start))
        return self._at(quantity, times, Output.TOTAL).scaled(self.mass, quantity.start)

    @cached_property
    def time_spent(self) -> Result:
        """In each state, for constant rates."""
        return limits.time_spent(self._process.chain, self._process.start, self._linear, self._rtol)

    def until_exit(self, quantity: Quantity) -> Result:
        if not self.mass:
            return exact(quantity.start)
        process = self._process
        gains, signs = quantity.split(len(process.jumps))
        if process.varying is None and not process.jumps:
            result = limits.weighted(self.time_spent, gains.state)
        elif process.varying is not None and not self._leaks and gains.state.min(axis=0).all():
            result = exact(np.full(gains.count, math.inf))
        else:
            result = self._ask(quantity, lambda solver: solver.until_exit(self._linear), True)
            return result.scaled(self.mass, quantity.start)
        return netted(result, signs).scaled(self.mass, quantity.start)

    @cached_property
    def _has_cycle(self) -> bool:
        return self._process.varying is not None and phases.short_cycle(self._process) is not None

    @cached_property
    def _settling_time(self) -> float:
        """A time after which no rate varies."""
        arcs = self._process.varying
        assert arcs is not None
        for power in range(-20, 330):
            if not self._process.jumps and arcs.constant_after(2.0**power):
                return 2.0**power
        raise NoLongRun

    @cached_property
    def _limit(self) -> Result:
        process = self._process
        if process.varying is None:
            return limits.long_run(process.chain, process.start, self._linear, self._rtol)
        nothing = Quantity(np.zeros(process.chain.size))
        then = self._at(nothing, np.array([self._settling_time]), Output.SHAPE)
        rates = process.varying.rates(np.array([self._settling_time]))[0]
        late = phases.frozen(process, Gains(nothing.state[:, None]), rates, then.value[0])[0]
        keep, chain = limits.reachable_part(late.chain, late.start)
        inner = limits.long_run(chain, late.start[keep], self._linear, self._rtol)
        value, error = np.zeros((2, len(keep)))
        value[keep], error[keep] = inner.value, inner.error + inner.value * then.relative_error()
        return Result(value, error, joined(then.method, inner.method))

    def long_run_distribution(self) -> Result:
        if not (self._process.jumps or self._has_cycle):
            return self._limit
        size, jumps = self._process.chain.size, len(self._process.jumps)
        if size > 4000:
            raise SolverError(
                "the whole long-run distribution of a scheduled model takes at most 4,000 states"
            )
        return self._long_run(Gains(np.eye(size), jumps=[np.zeros((size, size))] * jumps))

    def long_run(self, quantity: Quantity) -> Result:
        gains, signs = quantity.split(len(self._process.jumps))
        return netted(self._long_run(gains), signs)

    def _long_run(self, gains: Gains) -> Result:
        process = self._process
        if process.varying is not None and not self._has_cycle:
            rates = process.varying.rates(np.array([self._settling_time]))[0]
            gains = phases.frozen(process, gains, rates, process.start)[1]
        elif process.jumps or self._has_cycle:
            return Solvers(self._method, process, gains, self._rtol).long_run()
        elif process.chain.size > _LARGE and "_limit" not in vars(self):
            # The faintest states take the longest to settle, and the first gains may not need them.
            if self._rough_limit is None:
                solve = linear_solver(
                    self._method, np.column_stack([gains.state, 1 + 0 * process.start])
                )
                self._rough_limit = limits.long_run(process.chain, process.start, solve, self._rtol)
            if (found := limits.weighted(self._rough_limit, gains.state)).meets(2 * self._rtol):
                return found
        return limits.weighted(self._limit, gains.state)


def netted(parts: Result, signs: Floats) -> Result:
    with np.errstate(invalid="ignore"):
        value = np.atleast_1d((parts.value * signs).sum(axis=-1))
    if np.isnan(value).any() and np.isinf(parts.value).all():
        raise SolverError("the total has no value: both its gains and its losses are infinite")
    error = np.atleast_1d(parts.error.sum(axis=-1))
    return replace(parts, value=value, error=error, gross=np.atleast_1d(parts.value.sum(axis=-1)))


def exponential(logarithm: Result) -> Result:
    with np.errstate(all="ignore"):
        value = np.exp(logarithm.value)
        doubt = np.nan_to_num(logarithm.error, nan=np.inf, posinf=1e300)
        highest = np.exp(np.minimum(logarithm.value + doubt, 0))
        error = np.where(doubt < 1, value * np.expm1(np.minimum(doubt, 1)), highest)
    underflow = (value < 1e-300) & (logarithm.value > -np.inf)
    return logarithm.giving(value, np.where(underflow, error + 1e-320, error))
