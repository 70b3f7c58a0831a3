"""Totals until failure where rates vary with time, so that no linear system gives them.

The equations are integrated until the survivors can add nothing more. If the rates become
constant first, as after a last mission phase, the rest comes from the linear system again.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from automaton.arrays import Floats
from automaton.errors import ModelError, SolverError
from automaton.solvers.chain import Chain, Gains, Process, sparse_matrix
from automaton.solvers.connectivity import leading_to, reached_from
from automaton.solvers.contract import Result, joined
from automaton.solvers.runge_kutta import Run, RungeKutta

_FAR_FUTURE = 1e15  # times the time reached
_NEGLIGIBLE = 1e-12  # survivors, beside the floor of the step control


def frozen(process: Process, gains: Gains, time: float, p: Floats) -> tuple[Process, Gains]:
    """The process that goes on from `p` at `time`, with its rates as they are then."""
    arcs, chain = process.varying, process.chain
    assert arcs is not None
    rates, n = arcs.rates(np.array([time]))[0], chain.size
    inner = (arcs.target < n) & (arcs.target != arcs.source) & (rates > 0)
    moves = sparse_matrix(arcs.source[inner], arcs.target[inner], rates[inner], (n, n))
    exit = chain.exit + np.bincount(arcs.source, rates * (arcs.target >= n), n)
    state = gains.state.copy()
    if gains.arcs is not None:
        np.add.at(state, arcs.source, rates[:, None] * gains.arcs)
    return Process(Chain(chain.rates + moves, exit), p), replace(gains, state=state, arcs=None)


def until_exit(
    solver: RungeKutta, rtol: float, constant_total: Callable[[Process, Gains], Result]
) -> Result:
    """`constant_total` gives the totals of a process with constant rates."""
    process, gains = solver.process, solver.gains
    arcs = process.varying
    assert arcs is not None

    def attempt(tolerance: float, floor: float) -> Result:
        def spent(run: Run) -> bool:
            return run.log_mass < math.log(_NEGLIGIBLE * floor)

        run, horizon = Run(solver, tolerance, floor), 1e-6
        while not spent(run):
            if not process.jumps and arcs.constant_after(horizon):
                run.prepare(horizon)
                run.advance(horizon, lambda _: False)
                rest = constant_total(*frozen(process, gains, horizon, run.p))
                mass = math.exp(run.log_mass)
                value = run.total + max(mass, 1e-300) * rest.value
                error = mass * rest.error + run.neglected * np.nan_to_num(value, posinf=0.0)
                return Result(value, error, joined(solver.name, rest.method), run.steps)
            horizon *= 2
            if horizon > 1e100:
                raise SolverError("R(t) does not fall to 0, or too slowly to be integrated")
            run.prepare(horizon)
            run.advance(horizon, spent)
        if _may_last_for_ever(process, gains, run):
            raise SolverError("the rates die away, so a few systems fail very late or never")
        # Were the survivors to live a thousand times as long again, they would add this.
        left = 1e3 * math.exp(run.log_mass) + run.neglected
        scale = np.maximum(gains.state.max(axis=0) * float(run.time), run.total)
        for each in [*gains.jumps, *([] if gains.arcs is None else [gains.arcs])]:
            scale = np.maximum(scale, each.max(axis=0, initial=0.0))
        return Result(run.total, left * scale, solver.name, run.steps)

    return solver.confirmed(attempt, lambda result: result.meets(rtol))


def _may_last_for_ever(process: Process, gains: Gains, run: Run) -> bool:
    for stretch in (1e3, _FAR_FUTURE):
        try:
            late = frozen(process, gains, stretch * float(run.time), run.p)[0].chain
        except ModelError:  # a rate has grown past all bounds, or has no meaning so late
            return False
        moves = sum((jump.moves for jump in process.jumps), late.rates)
        # A rate that falls as 1 / t, or faster, leaves a tail whose integral may be infinite.
        leaves = late.exit * _FAR_FUTURE * float(run.time) > (2 if stretch == _FAR_FUTURE else 0)
        for jump in process.jumps:
            leaves |= jump.exit > 0
        if not leading_to(moves, leaves)[reached_from(moves, run.p > 0)].all():
            return True
    return False
