"""A process with varying rates, taken one phase at a time.

If the rates repeat, the end of their cycle is marked by a jump that does nothing. The solvers for
scheduled jumps then see the whole pattern, and need only know how to cross one phase.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from automaton.arrays import Floats
from automaton.solvers.chain import Chain, Gains, Jump, Phase, Process, VaryingArcs, sparse_matrix
from automaton.solvers.contract import Output, Result, Transient

MOST_PHASES = 20_000  # up to the end of the first cycle


def short_cycle(process: Process) -> tuple[Fraction, Fraction] | None:
    """The cycle of the rates, unless it has too many phases to take one by one."""
    arcs = process.varying
    if arcs is None or arcs.cycle is None:
        return None
    beyond = islice(arcs.phases(Fraction(0), sum(arcs.cycle, Fraction(0))), MOST_PHASES, None)
    return None if next(beyond, None) else arcs.cycle


def is_stepwise(process: Process) -> bool:
    """Whether the rates are constant in every phase, given that they have a short cycle."""
    arcs = process.varying
    assert arcs is not None and arcs.cycle is not None
    return all(p.is_constant for p in arcs.phases(Fraction(0), sum(arcs.cycle, Fraction(0))))


def with_cycle_marked(process: Process, gains: Gains) -> tuple[Process, Gains]:
    if process.varying is None or process.varying.cycle is None:
        return process, gains
    (start, period), size = process.varying.cycle, process.chain.size
    mark = Jump(start + period, period, sparse.eye_array(size, format="csr"), np.zeros(size))
    return (
        replace(process, jumps=[*process.jumps, mark]),
        replace(gains, jumps=[*gains.jumps, 0 * gains.state]),
    )


def with_exit(process: Process, gains: Gains) -> Gains:
    """The gains behind one more, which is the chance of having left the chain."""
    arcs = None
    if process.varying is not None:
        leaves = 1.0 * (process.varying.target >= process.chain.size)
        own = np.zeros((len(leaves), gains.count)) if gains.arcs is None else gains.arcs
        arcs = np.column_stack([leaves, own])
    jumps = [np.column_stack([j.exit, g]) for j, g in zip(process.jumps, gains.jumps, strict=True)]
    return Gains(np.column_stack([process.chain.exit, gains.state]), arcs, jumps)


def frozen(process: Process, gains: Gains, rates: Floats, p: Floats) -> tuple[Process, Gains]:
    """The process that goes on from `p` with these rates on its varying arcs, and no jumps."""
    arcs, chain = process.varying, process.chain
    assert arcs is not None
    n = chain.size
    inner = (arcs.target < n) & (arcs.target != arcs.source) & (rates > 0)
    moves = sparse_matrix(arcs.source[inner], arcs.target[inner], rates[inner], (n, n))
    exit = chain.exit + np.bincount(arcs.source, rates * (arcs.target >= n), n)
    state = gains.state.copy()
    if gains.arcs is not None:
        np.add.at(state, arcs.source, rates[:, None] * gains.arcs)
    return Process(Chain(chain.rates + moves, exit), p), Gains(state)


class _Alone:
    """The varying arcs of one phase, as if it began at time 0."""

    cycle = None

    def __init__(self, arcs: VaryingArcs, phase: Phase) -> None:
        self.source, self.target, self._phase = arcs.source, arcs.target, phase
        self.group, self.share = arcs.group, arcs.share

    def rates(self, times: Floats) -> Floats:
        return self._phase.rates(times)

    def phases(self, begin: Fraction, end: Fraction) -> Iterator[Phase]:
        """It is only ever crossed whole, so the rounding of its length does no harm."""
        return iter([self._phase] * (2 * begin < end))

    def knots(self, end: float) -> Floats:
        return self._phase.knots(end, False)[0]

    def constant_after(self, time: float) -> bool:
        return False


def during(process: Process, gains: Gains, phase: Phase | None, p: Floats) -> tuple[Process, Gains]:
    """The process between two jumps, from `p` at the beginning of the phase."""
    if phase is None or process.varying is None:
        return Process(process.chain, p), Gains(gains.state)
    if phase.is_constant:
        return frozen(process, gains, phase.rates(np.zeros(1))[0], p)
    alone = Process(process.chain, p, varying=_Alone(process.varying, phase))
    return alone, Gains(gains.state, gains.arcs)


class Crossing(NamedTuple):
    shape: Floats
    log_mass: float
    total: Floats
    error: float  # relative, in all of these
    method: str


def across(solver: Transient, length: Fraction) -> Crossing:
    outputs = (Output.SHAPE, Output.LOG_MASS, Output.TOTAL)
    shape, mass, total = (solver.at(np.array([float(length)]), output) for output in outputs)
    error = max(shape.relative_error(), total.relative_error(), float(mass.error[0, 0]))
    return Crossing(shape.value[0], float(mass.value[0, 0]), total.value[0], error, shape.method)


def mean_rates(process: Process, gains: Gains, times: Floats, shape: Result) -> Result:
    """The rate of each gain, from the distribution at each time."""
    both = np.array([shape.value, shape.error])
    earned = both @ gains.state
    if gains.arcs is not None and process.varying is not None:
        earned += (both[:, :, process.varying.source] * process.varying.rates(times)) @ gains.arcs
    return Result(earned[0], earned[1], shape.method, shape.work)
