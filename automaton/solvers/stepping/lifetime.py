"""Totals until failure where rates vary with time, so that no linear system gives them.

The equations are integrated until the survivors can add nothing more. If the rates become
constant first, as after a last mission phase, the rest comes from the linear system again.

Few survivors may still add much: with the rate b / t, R(t) falls only as t^-b. On the scale of
u = ln t such rates are constant. With A = t Q(t), and w the gains, what remains after the time T is

    T p(T) (N + N^2 + N^3 + ...) w,    N = (-A)^-1.

For rates that do not fall as 1 / t, the truth lies between the values of this for A at various
later times. So the integration goes on until those values agree, or are all negligible.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import islice

import numpy as np

from automaton.arrays import Flags, Floats
from automaton.errors import ModelError, SolverError
from automaton.solvers.chain import Chain, Gains, Process, sparse_matrix
from automaton.solvers.connectivity import leading_to
from automaton.solvers.contract import Occupancy, OutOfRange, Result, joined
from automaton.solvers.linear import limits
from automaton.solvers.scheduled.phases import frozen
from automaton.solvers.stepping.runge_kutta import Control, Run, RungeKutta

_STRETCHES = (1.0, 30.0, 1e3, 1e8, 1e15, 1e60, 1e150)  # the later times, over the time reached
_SURELY_DEFINED = 1e15  # beyond this stretch, a rate of 0 may be a formula that has overflowed
_FEW = 1e-16  # survivors, at which the rest is first looked at
_MARGIN = 1e3  # where phases or jumps make the later rates only a sample
_MOST_TERMS = 500
_UNDERFLOW = -692.0


def until_exit(solver: RungeKutta, rtol: float, linear: Occupancy) -> Result:
    process, gains = solver.process, solver.gains
    arcs = process.varying
    assert arcs is not None

    @cache
    def last_change() -> float:
        """Infinite if the rates change their form for ever."""
        try:
            return math.inf if arcs.cycle else float(arcs.knots(1e140).max(initial=0.0))
        except SolverError:
            return math.inf

    traps, is_endless = _traps(solver)

    def attempt(control: Control) -> Result:
        run, horizon, few = Run(solver, control), 1e-6, math.log(_FEW)
        weighted_neglect = 0.0  # what was neglected, times how long its survivors could count
        while True:
            solver.check_knots(horizon)
            run.prepare(horizon)
            before, mass = run.neglected, math.exp(run.log_mass)
            run.advance(horizon, lambda now: now.log_mass < few - 10)  # noqa: B023
            weighted_neglect += (run.neglected - before) * mass
            if run.p[traps].any():
                run.total = np.where(is_endless, math.inf, run.total)
                if is_endless.all():
                    return Result(run.total, np.zeros(gains.count), solver.name, run.steps)
                run.discard(traps)
            mass = math.exp(run.log_mass)
            if not process.jumps and arcs.constant_after(float(run.time)):
                rates = arcs.rates(np.array([float(run.time)]))[0]
                rest = _constant_total(*frozen(process, gains, rates, run.p), linear, rtol / 4)
                value = run.total + max(mass, 1e-300) * rest.value
                error = mass * rest.error + run.neglected * np.nan_to_num(value, posinf=0.0)
                return Result(value, error, joined(solver.name, rest.method), run.steps)
            if run.log_mass < few and mass > 1e-300 and _has_surprises(process, run, last_change()):
                few = max(2 * run.log_mass, _UNDERFLOW)
            elif run.log_mass < few:
                least, most = mass * _remainder(process, gains, run, linear)
                amounts = solver.largest_amount(solver.equations.reached())
                error = (most - least) / 2 + _MARGIN * mass * amounts
                value = run.total + (least + most) / 2
                if (error <= control.tolerance * value).all() or mass < 1e-300:
                    lasting = gains.state.max(axis=0) * float(run.time)
                    error += run.neglected * value + weighted_neglect * (lasting + amounts)
                    return Result(value, error, solver.name, run.steps)
                few = max(2 * run.log_mass, _UNDERFLOW)
            if run.time >= horizon * (1 - 1e-9):
                horizon *= 2 if horizon < 1e12 else 100
            if horizon > (1e100 if run.log_mass > math.log(_FEW) else 1e140):
                raise SolverError("R(t) does not fall to 0, or too slowly to be integrated")

    return solver.confirmed(attempt, lambda result: result.meets(rtol))


def _traps(solver: RungeKutta) -> tuple[Flags, Flags]:
    """The states from which no exit can be reached, if each gain is earned in all of them or in
    none; and the gains that are earned there."""
    equations, gains, size = solver.equations, solver.gains, solver.equations.size
    ones = np.ones(len(equations.source))
    links = sparse_matrix(equations.source, equations.target, ones, (size + 1, size + 1))
    traps = ~leading_to(links, np.arange(size + 1) == size)[:size]
    is_endless = (gains.state[traps] > 0).all(axis=0)
    is_idle = ~gains.state[traps].any(axis=0) & (solver.largest_amount(traps) == 0)
    return traps & (is_endless | is_idle).all() & (not solver.process.jumps), np.asarray(is_endless)


def _has_surprises(process: Process, run: Run, last_change: float) -> bool:
    """Whether a later phase may do what no sample of the later rates shows."""
    if last_change < math.inf:
        return run.time < last_change
    return not np.any([rates for _, rates, _ in _later_rates(process, run.time)], axis=0).all()


def _constant_total(process: Process, gains: Gains, linear: Occupancy, rtol: float) -> Result:
    keep, chain = limits.reachable_part(process.chain, process.start)
    times = limits.time_spent(chain, process.start[keep], linear, rtol)
    return limits.weighted(times, gains.state[keep])


def _remainder(process: Process, gains: Gains, run: Run, linear: Occupancy) -> Floats:
    """Two rows: the least and the most of each gain that a survivor may still earn."""
    if run.log_mass == -math.inf:
        return np.zeros((2, gains.count))
    found, is_smooth = [], not process.jumps
    for stretch, rates, has_phases in _later_rates(process, run.time):
        is_smooth &= not has_phases
        late, earning = frozen(process, gains, rates, run.p)
        chain, state = late.chain, earning.state
        for jump, earned in zip(process.jumps, gains.jumps, strict=True):  # as a rate, roughly
            moves, pace = jump.moves.copy(), 1 / float(jump.period)
            moves.setdiag(0)
            chain = Chain(chain.rates + pace * moves, chain.exit + pace * jump.exit)
            state = state + pace * earned
        total = _total_in_log_time(chain, state, run.p, stretch * float(run.time), linear)
        if total is not None:
            found.append(float(run.time) * total)
        elif stretch == _SURELY_DEFINED:
            raise SolverError(
                "the rates die away, so a few systems fail very late or never; "
                "the mean may be infinite"
            )
        elif stretch < _SURELY_DEFINED:  # the survivors are long-lived: the integration must go on
            found.append(np.full((2, gains.count), 1e290))
    bounds = np.vstack(found)
    # What varying arcs earn changes with their rates, which the sum does not allow for.
    if is_smooth and gains.arcs is None:
        return np.array([bounds.min(axis=0), bounds.max(axis=0)])
    return np.array([0 * bounds[0], _MARGIN * np.minimum(bounds.max(axis=0), 1e290)])


def _later_rates(process: Process, now: Fraction) -> Iterator[tuple[float, Floats, bool]]:
    """For each stretch: the rates there, averaged over some phases, and whether it met any."""
    arcs = process.varying
    assert arcs is not None
    changes = next(arcs.phases(now, now * 10**151)).length < now * 10**150
    for stretch in _STRETCHES:
        begin = now * Fraction(stretch)
        near = list(islice(arcs.phases(begin, begin * Fraction(101, 100)), 64))
        lengths = np.array([float(phase.length) for phase in near])
        try:
            rates = [
                phase.rates(np.array([length / 2 * (len(near) > 1)]))[0]
                for phase, length in zip(near, lengths, strict=True)
            ]
        except ModelError:
            if stretch == 1:
                raise
            return  # a rate has grown past all bounds, or has no meaning so late
        yield stretch, lengths / lengths.sum() @ rates, changes


def _total_in_log_time(
    chain: Chain, gains: Floats, p: Floats, time: float, linear: Occupancy
) -> Floats | None:
    """Two rows that bound p (N + N^2 + ...) w, or None if that sum does not end."""
    keep, chain = limits.reachable_part(chain, p)
    term, total, gains = p[keep], np.zeros(keep.sum()), gains[keep]
    bounds = None
    for _ in range(_MOST_TERMS):
        try:
            following = limits.time_spent(chain, term, linear, 1e-12).value / time
        except OutOfRange:
            return None
        if not np.isfinite(following).all():
            return None
        total += following
        # As in `regeneration`: the ratios of one step bound those of all later ones.
        live = following > 1e-30 * total.sum()
        with np.errstate(all="ignore"):
            ratios = following[live] / term[live]
        low, high = (ratios.min(), ratios.max()) if live.any() else (0.0, 0.0)
        if low >= 1:
            return None
        if high < 1 - 1e-14:
            ends = np.array([low, high]) * (1 + np.array([-1e-15, 1e-15]))
            rest = ends / (1 - ends)
            bounds = (total + rest[:, None] * following) @ gains
            if (high - low) / (1 - high) ** 2 * following.sum() <= 1e-13 * total.sum():
                break
        term = following
    return bounds
