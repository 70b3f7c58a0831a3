"""Steps by a power series: uniformisation carried over to rates that vary.

Within a step of length h, each rate is fitted by a polynomial in x = t / h. With L above the
largest outflow, let I + Q(t) / L = sum_j P_j x^j, and m = L h. Then

    p(h) = sum_k poisson(k; m) v_k,    v_(k+1) = sum_j v_(k-j) P_j k! / ((k - j)! m^j).

The sum goes on until it has converged in every state, so the errors are the misfit of the
polynomials and rounding. A step may therefore span hundreds of the fastest mean times, at little
more than one product for each. The misfit is measured between the fitted points, and at both ends.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy import sparse

from automaton.arrays import UNIT_ROUNDOFF, Floats, Sparse
from automaton.errors import SolverError
from automaton.solvers.chain import sparse_matrix
from automaton.solvers.stepping.equations import Equations
from automaton.solvers.stepping.runge_kutta import Step
from automaton.solvers.transient.uniformisation import log_poisson

_TERMS = 10
_LONGEST = 1500.0  # mean times of the fastest state in one step
_SWING = 2.0  # an outflow's change in a step, times its length: the sum cancels as e to that power
_DECAY = 20.0  # the most that ln R(t) falls in a step, so that it stays far from underflow
_BLOCK = 12  # terms between looks at the sum
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * _TERMS + 1))) / 2  # every other one is fitted
_AT_POINTS = chebyshev.chebvander(2 * _POINTS - 1, _TERMS - 1)
_FIT = np.linalg.inv(_AT_POINTS[1::2])


@cache
def _as_powers(width: int) -> Floats:
    each = (chebyshev.Chebyshev.basis(j, [0, 1]).convert(kind=Polynomial) for j in range(width))
    return np.array([np.pad(own.coef, (0, width - 1 - j)) for j, own in enumerate(each)]).T


def _fitted(samples: Floats) -> tuple[Floats, Floats]:
    """A row for each power that is needed and a column for each group; and each group's misfit."""
    series, noise = _FIT @ (samples[1::2] - samples[1]), 8 * UNIT_ROUNDOFF * samples.max(axis=0)
    series[0] += samples[1]
    width = 1 + np.flatnonzero((np.abs(series) > noise).any(axis=1)).max(initial=0)
    misfit = np.abs(_AT_POINTS[:, :width] @ series[:width] - samples).max(axis=0)
    powers = _as_powers(int(width)) @ series[:width]
    # Rounding is harmless only as far as it is small beside the rate at every point.
    rounding = 4 * UNIT_ROUNDOFF * np.abs(powers).sum(axis=0)
    return powers, np.maximum(misfit + rounding - 64 * UNIT_ROUNDOFF * samples.min(axis=0), 0)


def _weights(mean: float, width: int) -> Floats:
    """A column for each k. The rows give p(h), and then the integral of p x^j over m x."""
    counts = np.arange(mean + 13 * math.sqrt(mean) + 150 + width)
    chances = np.exp(log_poisson(counts, mean))
    more, factor, rows = np.append(np.cumsum(chances[:0:-1])[::-1], 0), 1.0, [chances[:-width]]
    for j in range(width):
        rows.append(factor * more[j : j - width])
        factor = factor * (counts[:-width] + j + 1) / mean
    return np.array(rows)


class Series:
    name, order = "series", _TERMS

    def __init__(self, equations: Equations, most_terms: float) -> None:
        self._most_terms = most_terms
        self._equations, self.longest = equations, math.inf
        size, constant, source = equations.size, equations.constant, equations.source
        self._varying, self._is_inner = slice(len(constant), None), equations.target < size
        self._steady_outflow = np.bincount(source[: len(constant)], constant, size)
        moving = (source != equations.target)[self._varying] * equations.share
        shape = size, int(equations.group.max(initial=0)) + 1
        self._outflow = sparse_matrix(source[self._varying], equations.group, moving, shape)
        self._patterns: dict[int, tuple[Sparse, Sparse]] = {}

    def check(self, begin: float, end: float) -> None:
        if (steps := self._equations.fastest_events(begin, end)) > self._most_terms:
            raise SolverError(
                f"the model is too stiff for a series, which would need {steps:.1e} terms"
            )

    def _pattern(self, width: int) -> tuple[Sparse, Sparse]:
        """The transposed P_j side by side, the last first; and how its entries follow from a 1, the
        groups' coefficients and the diagonals."""
        equations, (size, groups) = self._equations, self._outflow.shape
        steady = np.arange(len(equations.source)) < self._varying.start
        is_moving = self._is_inner & (equations.source != equations.target)
        amounts = np.append(equations.constant, equations.share)
        group = np.append(np.zeros(self._varying.start, dtype=int), equations.group)
        states, parts = np.arange(size), []
        for j in range(width):
            own, first = is_moving & (~steady | (j == 0)), (width - 1 - j) * size
            reads = np.where(steady, 0, 1 + j * groups + group)[own]
            parts.append(
                (equations.target[own], first + equations.source[own], reads, amounts[own])
            )
            parts.append(
                (states, first + states, 1 + width * groups + j * size + states, np.ones(size))
            )
        rows, columns, reads, amounts = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(rows, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=size))).astype(np.int32)
        entries = amounts[order], columns[order].astype(np.int32), starts
        filling = amounts[order], reads[order], np.arange(len(order) + 1)
        inputs = 1 + width * (groups + size)
        return (
            sparse.csr_array(entries, shape=(size, width * size)),
            sparse.csr_array(filling, shape=(len(order), inputs)),
        )

    def _sums(
        self, matrix: Sparse, p: Floats, mean: float, weights: Floats
    ) -> tuple[Floats, Floats, int]:
        """The weighted sums of the v_k, the error of the first, and the number of terms."""
        width, done = matrix.shape[1] // len(p), 0
        terms, sums, gross = (
            np.zeros((width + _BLOCK, len(p))),
            weights[:, :1] * p,
            weights[0, 0] * p,
        )
        terms[width - 1], lags = p, np.arange(width - 1)
        while True:
            falling = np.maximum(done + np.arange(_BLOCK)[:, None] - lags, 0) / mean
            factors = np.cumprod(np.column_stack([np.ones(_BLOCK), falling]), axis=1)[:, ::-1, None]
            for k in range(_BLOCK):
                terms[width + k] = matrix @ (terms[k : width + k] * factors[k]).ravel()
            own, done = weights[:, done + 1 : done + 1 + _BLOCK], done + _BLOCK
            sums += own @ terms[width:]
            gross += (latest := own[0] @ np.abs(terms[width:]))
            terms[:width] = terms[_BLOCK:]
            is_last = done + _BLOCK >= weights.shape[1]
            if is_last or (done > mean and (latest <= 1e-15 * gross + 1e-300).all()):
                cancelled = 16 * UNIT_ROUNDOFF * np.maximum(gross - 2 * np.abs(sums[0]), 0)
                return sums, cancelled + latest * is_last, done

    def step(self, time: float, h: float, p: Floats, latest: float) -> Step:
        equations, nothing = self._equations, np.full(self._equations.gain_count, np.nan)
        powers, misfit = _fitted(equations.by_group(np.minimum(time + h * _POINTS, latest)))
        width, outflows = len(powers), (self._outflow @ powers.T).T
        outflows[0] += self._steady_outflow
        highest = float((outflows[0] + np.maximum(outflows[1:].sum(axis=0), 0)).max())
        swing = h * float(np.abs(outflows[1:]).sum(axis=0).max())
        self.longest = min(_LONGEST / (highest + 1e-300), h * math.sqrt(_SWING / (swing + 1e-300)))
        if not h <= 1.5 * self.longest:
            return Step(p, np.full(len(p), np.nan), nothing, nothing)
        pace = max(1.02 * highest, 1 / h)
        if width not in self._patterns:
            self._patterns[width] = self._pattern(width)
        matrix, filling = self._patterns[width]
        outflows[0] -= pace
        matrix.data = filling @ np.concatenate([[1], powers.ravel(), -outflows.ravel()]) / pace
        weights = _weights(pace * h, width if equations.earns_by_arcs else 1)
        sums, error, terms = self._sums(matrix, p, pace * h, weights)
        equations.evaluations += terms // 8
        if (decay := -math.log(max(sums[0].sum(), 1e-300))) > 1:
            self.longest = min(self.longest, h * _DECAY / decay)
        if decay > 2 * _DECAY:
            return Step(p, np.full(len(p), np.nan), nothing, nothing)
        spent, exposure = sums[1:] / pace, equations.of_arcs(misfit / 2)
        gained = equations.in_states(spent[0])
        gained += equations.on_arcs(spent, equations.of_arcs(powers[: len(spent)])).sum(axis=0)
        source, target = equations.source[self._varying], equations.target[self._varying]
        error += np.bincount(target, np.abs(spent[0])[source] * exposure, len(p) + 1)[:-1]
        error += np.bincount(source, exposure, len(p)) * h * np.abs(sums[0])
        doubt = equations.in_states(h / 2 * error)
        doubt += equations.on_arcs(np.abs(spent[:1]), exposure[None])[0]
        return Step(sums[0], error, gained, doubt, 1 + int(2 * pace * h), is_long=True)
