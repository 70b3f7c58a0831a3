"""The right-hand side of the Kolmogorov-Chapman equations, as the Runge-Kutta methods need it.

Every transition is an arc with the flow p_i a_ij(t), which leaves i and enters j.
"""

import numpy as np

from automaton.arrays import Flags, Floats, Sparse
from automaton.solvers.chain import Gains, Phase, Process, entry_rows, sparse_matrix
from automaton.solvers.connectivity import reached_from


class Equations:
    """Arcs among n states, where the target n stands for every exit."""

    def __init__(self, process: Process, gains: Gains) -> None:
        chain, self._varying, self._gains = process.chain, process.varying, gains
        self.size, self.gain_count = chain.size, gains.count
        leaking = np.flatnonzero(chain.exit)
        sources = [entry_rows(chain.rates), leaking]
        targets = [chain.rates.indices, np.full(len(leaking), self.size)]
        self.constant = np.append(chain.rates.data, chain.exit[leaking])
        if self._varying is not None:
            sources.append(self._varying.source)
            targets.append(np.minimum(self._varying.target, self.size))
        self.source = np.concatenate(sources).astype(np.intp)
        self.target = np.concatenate(targets).astype(np.intp)
        self.group = np.zeros(0, dtype=int) if self._varying is None else self._varying.group
        self.share = np.zeros(0) if self._varying is None else self._varying.share
        self.evaluations, self.earns_by_arcs = 0, gains.arcs is not None
        self.phase: Phase | None = None  # while one is set, times are offsets in it
        self._jumps, self._start = process.jumps, process.start
        self._was_open = np.arange(len(self.source)) < len(self.constant)

    def rates(self, times: Floats) -> Floats:
        """One row of the arcs' rates for each time."""
        constant = np.broadcast_to(self.constant, (len(times), len(self.constant)))
        if self._varying is None:
            return constant
        varying = (self.phase or self._varying).rates(times)
        self._was_open[len(self.constant) :] |= varying.any(axis=0)
        return np.concatenate([constant, varying], axis=1)

    def by_group(self, offsets: Floats) -> Floats:
        """Within the phase, one row of the groups' rates for each offset."""
        if self.phase is None:
            return np.zeros((len(offsets), 1))
        rates = self.phase.by_group(offsets)
        self._was_open[len(self.constant) :] |= np.asarray(rates.any(axis=0))[self.group]
        return rates

    def of_arcs(self, by_group: Floats) -> Floats:
        return np.asarray(by_group[..., self.group] * self.share)

    def fastest_events(self, begin: float, end: float) -> float:
        """About how often the fastest state would be left meanwhile."""
        times = begin + (end - begin) * np.sqrt([0.02, 0.1, 0.3, 0.5, 0.8])  # no ends of phases
        return self.fastest(self.rates(times)) * (end - begin)

    def reached(self) -> Flags:
        """The states to which a way has been open at any time looked at so far."""
        inner = self._was_open & (self.target < self.size)
        links = sparse_matrix(
            self.source[inner], self.target[inner], np.ones(inner.sum()), (self.size,) * 2
        )
        return reached_from(sum((jump.moves for jump in self._jumps), links), self._start > 0)

    def fastest(self, rates: Floats) -> float:
        return max(float(np.bincount(self.source, row, 1).max()) for row in rates)

    def slope(self, p: Floats, rates: Floats) -> Floats:
        self.evaluations += 1
        flow = p[self.source] * rates
        arriving = np.bincount(self.target, flow, self.size + 1)[: self.size]
        return arriving - np.bincount(self.source, flow, self.size)

    def exact_slopes(self, p: Floats, rates: Floats) -> Floats:
        """The slope for each row of `p`, with no false leak from rounding the sums of flows.

        Each flow is split into a part on a coarse grid, whose sums are exact, and a tiny rest.
        """
        self.evaluations += len(p)
        flow = p[:, self.source] * rates
        rows = (self.size + 1) * np.arange(len(p))[:, None]
        cells = np.concatenate([(self.target + rows).ravel(), (self.source + rows).ravel()])
        terms = np.concatenate([flow.ravel(), -flow.ravel()])
        length = (self.size + 1) * len(p)
        grid = np.ldexp(4.0, np.frexp(np.bincount(cells, np.abs(terms), length))[1])[cells]
        coarse = (grid + terms) - grid
        sums = np.bincount(cells, coarse, length) + np.bincount(cells, terms - coarse, length)
        return sums.reshape(len(p), -1)[:, : self.size]

    def jacobian(self, rates: Floats) -> Sparse:
        """The transpose of Q."""
        inner = self.target < self.size
        rows = np.append(self.target[inner], self.source)
        columns = np.append(self.source[inner], self.source)
        return sparse_matrix(rows, columns, np.append(rates[inner], -rates), (self.size,) * 2)

    def dense_jacobian(self, rates: Floats) -> Floats:
        n = self.size
        matrix = np.bincount(self.target * n + self.source, rates, (n + 1) * n).reshape(-1, n)
        return np.asarray(matrix[:n] - np.diag(np.bincount(self.source, rates, n)), dtype=float)

    def earning(self, p: Floats, rates: Floats) -> Floats:
        """The rate of each gain, for each row of `p`."""
        return self.in_states(p) + self.on_arcs(p, rates[:, len(self.constant) :])

    def in_states(self, p: Floats) -> Floats:
        return p @ self._gains.state

    def on_arcs(self, p: Floats, varying: Floats) -> Floats:
        if self._gains.arcs is None:
            return np.zeros((len(p), self.gain_count))
        return (p[:, self.source[len(self.constant) :]] * varying) @ self._gains.arcs

    def exposed(self, p: Floats, exposure: Floats) -> tuple[Floats, Floats]:
        """What a little more rate times time on each arc adds to p, and to the gains."""
        flow = (p[self.source] * exposure)[len(self.constant) :]
        arcs = self._gains.arcs
        return self.slope(p, exposure), np.zeros(self.gain_count) if arcs is None else flow @ arcs
